"""The exceptions that the command line turns into a message."""


class InputError(ValueError):
    """A file or an option cannot be used. The message names the cause and the remedy.

    Raised through a public function, the message names keywords. `with_flags` always names flags.
    """

    def __init__(self, message: str = "", *more: object) -> None:
        super().__init__(message, *more)
        self.with_flags = message


class ReportError(RuntimeError):
    """A notebook failed to run or render, for another reason than its input."""

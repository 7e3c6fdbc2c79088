"""The exceptions that the command line turns into a message."""


class InputError(ValueError):
    """A file or an option cannot be used. The message names the cause and the remedy."""


class ReportError(RuntimeError):
    """A notebook failed to run or render, for another reason than its input."""

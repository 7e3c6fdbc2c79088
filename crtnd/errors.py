"""The one exception that users are expected to meet."""


class InputError(ValueError):
    """A file or an option cannot be used. The message names the cause and the remedy."""

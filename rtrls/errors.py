"""The errors that rtrls raises on purpose. Each message gives a cause and a remedy."""


class InputError(ValueError):
    """A setting, an argument or a file that cannot be used. The commands exit with 2."""


class SourceError(OSError):
    """The instrument could not be opened, or failed during a run. The commands exit with 1."""

"""The two ways in which the simulator ends early."""


class UsageError(ValueError):
    """A bad flag or file. The message is one sentence with the cause and the remedy."""


class Stop(Exception):
    """Ends the run from wherever it waits. The message is the `ended` entry of the books."""

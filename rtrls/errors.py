"""The errors that rtrls raises on purpose. Each message gives a cause and a remedy."""

import errno
import sys


class InputError(ValueError):
    """A setting, an argument or a file that cannot be used. The commands exit with 2."""


class SourceError(OSError):
    """The instrument could not be opened, or failed during a run. The commands exit with 1."""


def is_broken_pipe(error: OSError) -> bool:
    """Windows calls a write to a pipe whose reader has gone an invalid argument."""
    is_windows_way = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or is_windows_way

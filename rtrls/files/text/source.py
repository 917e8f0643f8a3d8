"""The bytes of a file or of standard input, unpacked if they are gzip."""

import gzip
import io
import os
import re
import stat
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Protocol, cast

from rtrls.errors import InputError

BLOCK_BYTES = 1 << 18
_GZIP_MAGIC = b"\x1f\x8b"
_EXPORT = "export its data as CSV"
_UNPACK = "unpack it first"
_OTHER_FORMATS = (
    (rb"PK\x03\x04", "a zip archive, or a damaged workbook", _UNPACK),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"\x89HDF|\x93NUMPY|PAR1\x15|TDSm|MATLAB \d\.\d MAT|SQLite format", "binary", _EXPORT),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "compressed, but not by gzip", _UNPACK),
    (rb"(?s).{257}ustar[ \x00]", "a tar archive", _UNPACK),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)|\{\\rtf", "XML, HTML or rich text", _EXPORT),
)


class Blocked(Protocol):
    """What a log's text is read from."""

    name: str
    size: int | None
    bytes_read: int
    packing: list[str]
    is_text: bool

    def blocks(self) -> Iterator[bytes]: ...
    def close(self) -> None: ...


class Source:
    """Reads forward only, so a pipe serves as well as a file."""

    def __init__(self, path: str | Path) -> None:
        self._owns_file = path != "-"
        self.name = repr(str(path)) if self._owns_file else "standard input"
        self._file = _open(path) if self._owns_file else _standard_input()
        self.size = _remaining_bytes(self._file)
        self.bytes_read = 0  # as stored, so that it ends at `size` for gzip too
        self.packing: list[str] = []
        self.is_text = True
        self._peeked = b""

    def close(self) -> None:
        if self._owns_file:
            self._file.close()

    def read(self, count: int) -> bytes:
        """The next stored bytes."""
        if self._peeked:
            data, self._peeked = self._peeked[:count], self._peeked[count:]
            return data
        data = self._file.read(count)
        self.bytes_read += len(data)
        return data

    def peek(self) -> bytes:
        """The first stored bytes, before any is read."""
        try:
            self._peeked = self.read(BLOCK_BYTES)
        except OSError as error:
            raise _unreadable(self.name, error) from None
        return self._peeked

    def rewound(self) -> BinaryIO:
        """After `peek`, for a library that jumps about in a file. A pipe is read into memory."""
        if self.size is None or not self._owns_file:
            whole = self._peeked + self._file.read()
            self.close()
            self._file, self._owns_file, self.size = io.BytesIO(whole), True, len(whole)
        self._file.seek(0)
        return self._file

    def blocks(self) -> Iterator[bytes]:
        try:
            yield from self._unpacked_blocks()
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(
                f"The gzip data in {self.name} is cut short or damaged; copy the file again, or "
                "read what is left of it with `gzip -dc FILE | rtrls fit - ...`."
            ) from None
        except OSError as error:
            raise _unreadable(self.name, error) from None

    def _unpacked_blocks(self) -> Iterator[bytes]:
        self._peeked = self.read(BLOCK_BYTES)
        self.packing = ["gzip"] * self._peeked.startswith(_GZIP_MAGIC)
        stream = gzip.GzipFile(fileobj=cast(BinaryIO, self), mode="rb") if self.packing else self
        block = stream.read(BLOCK_BYTES)
        for magic, kind, remedy in _OTHER_FORMATS:
            if re.match(magic, block):
                raise InputError(f"The content of {self.name} is {kind}, not a table; {remedy}.")
        while block:
            yield block
            block = stream.read(BLOCK_BYTES)


def _open(path: str | Path) -> BinaryIO:
    name = repr(str(path))
    if os.path.isdir(path):
        raise InputError(f"{name} is a folder; name a file in it.")
    try:
        return open(path, "rb")
    except FileNotFoundError:
        raise InputError(f"There is no file {name}; check the path.") from None
    except OSError as error:
        raise _unreadable(name, error) from None


def _standard_input() -> BinaryIO:
    if sys.stdin is None:
        raise InputError("Standard input is closed; pipe a table in, or name a file.")
    return sys.stdin.buffer


def _unreadable(name: str, error: OSError) -> InputError:
    cause = error.strerror or error
    return InputError(f"Cannot read {name} ({cause}); check the path and its permissions.")


def _remaining_bytes(file: BinaryIO) -> int | None:
    try:
        status = os.fstat(file.fileno())
        return status.st_size - file.tell() if stat.S_ISREG(status.st_mode) else None
    except OSError:
        return None

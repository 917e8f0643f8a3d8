"""Opening a file as whatever it holds."""

import contextlib
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

from rtrls.errors import InputError
from rtrls.files import typed, workbook
from rtrls.files.arrays import ArraySource, Typed
from rtrls.files.settings import FileSettings
from rtrls.files.sources import Source
from rtrls.files.text import source
from rtrls.files.text.log import TextLog
from rtrls.wire.channels import Asked
from rtrls.wire.settings import TextSettings


class _Format(NamedTuple):
    name: str
    start: bytes  # a pattern of its first bytes
    member: str | None  # a pattern of a name in it, if it is a zip archive
    read: Callable[[BinaryIO, Asked], Typed] | None  # None for a workbook


_ZIP = rb"PK\x03\x04"
_FORMATS = (
    _Format("a workbook", _ZIP, r"xl/workbook\.(xml|bin)|content\.xml", None),
    _Format("a workbook", rb"\xd0\xcf\x11\xe0", None, None),
    _Format("Parquet", rb"PAR1\x15", None, typed.read_parquet),
    _Format("a NumPy array", rb"\x93NUMPY", None, typed.read_numpy),
    _Format("a NumPy archive", _ZIP, r".*\.npy", typed.read_numpy),
    _Format("a MATLAB file", rb"MATLAB \d\.\d MAT", None, typed.read_matlab),
)


def open_source(path: Any, file: FileSettings, text: TextSettings, asked: Asked) -> Source:
    """`path` may be a DataFrame."""
    if not isinstance(path, str | os.PathLike):
        _refuse_unused("a DataFrame", file.given() | text.given(), {"columns"})
        return ArraySource(typed.read_frame(path), text.columns, asked, lambda: None)
    opened = source.Source(os.fspath(path))
    try:
        for each in _FORMATS:
            if re.match(each.start, opened.peek()) and _has_member(opened, each.member):
                return _open_as(each, opened, file, text, asked)
        _refuse_unused("a text file", file.given(), set(file.given()) - {"sheet"})
        return TextLog(opened, file, text, asked)
    except BaseException:
        opened.close()
        raise


def _has_member(opened: source.Source, pattern: str | None) -> bool:
    try:
        names = zipfile.ZipFile(opened.rewound()).namelist() if pattern else []
    except zipfile.BadZipFile:
        return False
    return pattern is None or any(re.fullmatch(pattern, name) for name in names)


def _open_as(
    kind: _Format, opened: source.Source, file: FileSettings, text: TextSettings, asked: Asked
) -> Source:
    given = file.given() | text.given()
    if kind.read is None:
        _refuse_unused(kind.name, given, set(given) - {"encoding", "delimiter", "line_end"})
        with _as_refusal(opened.name, kind.name), contextlib.closing(opened):
            return _open_sheet(io.BytesIO(opened.rewound().read()), opened.name, file, text, asked)
    _refuse_unused(kind.name, given, {"columns"})
    with _as_refusal(opened.name, kind.name):
        table = kind.read(opened.rewound(), asked)

    def batches() -> Iterator[Any]:
        with _as_refusal(opened.name, kind.name):
            yield from table.batches

    return ArraySource(table._replace(batches=batches()), text.columns, asked, opened.close)


def _open_sheet(
    book: BinaryIO, name: str, file: FileSettings, text: TextSettings, asked: Asked
) -> Source:
    """The first that has the columns asked for. Failing that, the first table's error will do."""
    text, file = text.replace(delimiter=workbook.DELIMITER), file.replace(encoding="utf-8")
    logs, errors = [], []
    for sheet in workbook.sheets(book, name, file.sheet):
        try:
            logs.append(TextLog(sheet, file, text, asked))
        except InputError as error:
            errors.append(error)
            continue
        if logs[-1].channels.locate(asked.columns) is not None:
            return logs[-1]
    if not logs:
        raise errors[0] if errors else InputError(f"There is no sheet in {name}.")
    return logs[0]


def _refuse_unused(kind: str, given: dict[str, Any], usable: set[str]) -> None:
    for name in sorted(given.keys() - usable):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {kind}; leave it out.")


@contextlib.contextmanager
def _as_refusal(name: str, kind: str) -> Iterator[None]:
    """Each library has exceptions of its own, of many kinds, for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {name} as {kind} ({cause}); copy it again, or export its data as CSV."
        ) from None

"""Finding a recording's columns by name, since pandas or a spreadsheet may have moved them."""

import csv
import re
from collections.abc import Sequence

from rtrls.errors import InputError

# What pandas calls its index, on saving and after reading that again.
_INDEX = re.compile(r"|index|level_\d+|Unnamed: [\d.]+")


def cells_of(header: str) -> list[str]:
    return next(csv.reader([header]))


def find_columns(
    found: Sequence[str], written: Sequence[str], channels: int, file: str
) -> list[int]:
    """Where each written column is now. The first `channels` of them may have been renamed."""
    unclaimed: dict[str, list[int]] = {}
    for at, name in enumerate(found):
        unclaimed.setdefault(name, []).append(at)
    places = [unclaimed[name].pop(0) if unclaimed.get(name) else None for name in written]
    missing = [column for column, at in enumerate(places) if at is None]
    strangers = sorted(
        at for name, spare in unclaimed.items() for at in spare if not _INDEX.fullmatch(name)
    )
    if missing and (missing[-1] >= channels or len(missing) != len(strangers)):
        raise InputError(
            f"{file} has lost its column {written[missing[-1]]!r}; delete {written[-1]!r} too, "
            "and `rtrls fit` reads it as a plain table."
        )
    return [strangers.pop(0) if at is None else at for at in places]

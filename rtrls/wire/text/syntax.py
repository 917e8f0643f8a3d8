"""A dialect: how a source's lines are ended, trimmed and split. `Syntax` is its compiled form."""

import math
from typing import NamedTuple

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers, Matrix
from rtrls.wire.alphabet import SPACE, byte_kinds
from rtrls.wire.settings import BLANKS, DELIMITER_NAMES, LONGEST_PUNCTUATION_BYTES
from rtrls.wire.text.words import key

ANY_SEPARATOR = ",;| \t"  # as a delimiter: any run of these, as serial plotters accept
DELIMITER, OPENING, CLOSING, LINE_END = range(4)
# A row of `Syntax.conditions`.
POSITION, LABEL, TEXT, VALUE = range(4)


class Condition(NamedTuple):
    """From --where. Conditions on one field are alternatives."""

    position: int  # of the field, from 1; or 0 to find it by its label
    label: bytes
    text: str


class Dialect(NamedTuple):
    delimiter: str | None  # None, with labels, for commas, semicolons, bars and tabs alike
    has_labels: bool = False
    line_end: bytes = b""
    opening: bytes = b""  # punctuation around each line, as in `$1 2 3;`
    closing: bytes = b""
    has_prefix: bool = False  # a logger's stamp and level
    has_checksum: bool = False  # NMEA's `*hh`
    verifies_checksum: bool = False
    joins_signs: bool = True  # `-   18.19` is one number
    joins_commas: bool = False  # a comma between digits separates nothing
    has_loose_labels: bool = False  # `x 1.5`, `R+1.5` and `1:5`
    carries_labels: bool = False  # a value is on the line after its label
    is_teleplot: bool = False  # also without the >
    splits_records: bool = False  # each object of a JSON array is a line
    conditions: tuple[Condition, ...] = ()

    @property
    def splits_prose(self) -> bool:
        """Whether any sentence falls into cells, so that a count of cells says little."""
        return self.delimiter in (BLANKS, ANY_SEPARATOR)

    def __str__(self) -> str:
        names = DELIMITER_NAMES | {ANY_SEPARATOR: "comma, semicolon or space"}
        delimiter = f"{names.get(self.delimiter or '', repr(self.delimiter))} delimiter"
        parts = ["a logger's prefix"] * self.has_prefix
        parts += [f"lines ending in {self.line_end.decode('latin-1')!r}"] * bool(self.line_end)
        return ", ".join([*parts, "labelled values" if self.has_labels else delimiter])


class Syntax(State):
    has_labels: bool
    has_runs: bool  # separators in a row count as one
    keeps_tabs: bool  # they separate, so the ends of a line are not trimmed of them
    has_prefix: bool
    has_checksum: bool
    verifies_checksum: bool
    joins_signs: bool
    joins_commas: bool
    has_loose_labels: bool
    carries_labels: bool
    is_teleplot: bool
    splits_records: bool
    condition_count: int
    kinds: Integers  # of each byte
    lengths: Integers  # of each piece of `punctuation`
    punctuation: Bytes
    conditions: Matrix  # those on one field lie together


def new_syntax(conditions: int) -> Syntax:
    return Syntax(
        kinds=np.zeros(256),
        lengths=np.zeros(LINE_END + 1),
        punctuation=np.zeros((LINE_END + 1) * LONGEST_PUNCTUATION_BYTES),
        conditions=np.zeros((conditions, VALUE + 1)),
    )


def set_dialect(syntax: Syntax, dialect: Dialect) -> None:
    for name, value in dialect._asdict().items():
        if isinstance(value, bool):
            setattr(syntax, name, value)
    delimiter = dialect.delimiter or ""
    syntax.has_runs, syntax.keeps_tabs = (
        dialect.splits_prose,
        delimiter == "\t" and not dialect.has_labels,
    )
    if dialect.has_labels:
        syntax.kinds = byte_kinds(delimiter.strip(" ") if delimiter else ",;|")
        if delimiter and delimiter != "\t":
            syntax.kinds[ord("\t")] = SPACE
    else:
        syntax.kinds = byte_kinds(delimiter + "\t" if dialect.splits_prose else "")
    pieces = delimiter.encode(), dialect.opening, dialect.closing, dialect.line_end
    syntax.lengths[:] = [len(piece) for piece in pieces]
    padded = b"".join(piece.ljust(LONGEST_PUNCTUATION_BYTES) for piece in pieces)
    syntax.punctuation = np.frombuffer(padded, np.uint8)
    syntax.condition_count = len(dialect.conditions)
    for row, (position, label, text) in zip(
        syntax.conditions, sorted(dialect.conditions), strict=False
    ):
        row[:] = position, key(label), key(text.lstrip("$").encode()), as_float(text)


def as_float(text: str) -> float:
    """The number that a value of --where stands for, or NaN."""
    try:
        return float(text)
    except ValueError:
        return math.nan


@kernel
def stands_at(syntax: Syntax, piece: int, text: Bytes, at: int) -> bool:
    """Whether a piece of the punctuation is there. An empty one is nowhere."""
    length, done = syntax.lengths[piece], 0
    if at < 0:
        return False
    while (
        done < length
        and text[at + done] == syntax.punctuation[piece * LONGEST_PUNCTUATION_BYTES + done]
    ):
        done += 1
    return (done == length) & (length > 0)

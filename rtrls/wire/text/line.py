"""One line of text, and the fields that it has been split into."""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Vector
from rtrls.wire.alphabet import KINDS
from rtrls.wire.inbox import MAX_CHANNELS, MAX_LINE_BYTES
from rtrls.wire.numbers import NOT_NEGATIVE

FieldTable = Annotated[NDArray[np.int64], types.int64[:, ::1]]

# The columns of `Line.fields`. Starts and ends are places in `Line.text`.
CONTENT, FORMS, START, END, UNIT_START, UNIT_KEY, LABEL_START, LABEL_END, LABEL_KEY = range(9)
# A field's content. MISSING is nan, NA and the like; a STAMP starts like a number but is none.
EMPTY, MISSING, NUMBER, STAMP, WORD = range(5)
# A number's forms, as bits: the decimal marks with which it can be read, and those with which its
# one separator stands for thousands.
WITH_POINT, WITH_COMMA, THOUSANDS_WITH_POINT, THOUSANDS_WITH_COMMA, SPACED, GROUPED = (
    1 << bit for bit in range(6)
)

# A scan may look this far beyond the end of a line.
SPARE_BYTES = 32
_ROOM_FOR_KEYS = 3


class Capacity(NamedTuple):
    line_bytes: int = MAX_LINE_BYTES
    fields: int = MAX_CHANNELS


class Line(State):
    read_cell: Callable[[Any, int, int, int], None]  # (line, field, start, end)
    number: int  # from 1
    length: int
    prefix_start: int
    start: int  # what is left after trimming
    end: int
    count: int  # of fields; one more than the capacity if there are too many
    follows_blank: bool
    is_fragment: bool  # the link may have opened in the middle of it
    is_printable: bool
    is_comment: bool
    is_damaged: bool  # its own frame or checksum says so
    is_filtered: bool  # by --where
    had_colours: bool
    is_marked: bool  # by Teleplot's >
    has_caption: bool  # its heading stands by itself, and is not the start of a label
    heading_key: int
    heading_start: int
    heading_end: int
    values: Vector
    fields: FieldTable
    text: Bytes  # the line, and behind it the nested keys of JSON, written out


def new_line(capacity: Capacity) -> Line:
    return Line(
        values=np.zeros(capacity.fields + 1),
        fields=np.zeros((capacity.fields + 1, LABEL_KEY + 1)),
        text=np.zeros((1 + _ROOM_FOR_KEYS) * (capacity.line_bytes + SPARE_BYTES)),
    )


@kernel
def skip(text: Bytes, at: int, end: int, kinds: int) -> int:
    while at < end and KINDS[text[at & NOT_NEGATIVE]] & kinds:
        at += 1
    return at


@kernel
def skip_back(text: Bytes, start: int, end: int, kinds: int) -> int:
    while end > start and KINDS[text[(end - 1) & NOT_NEGATIVE]] & kinds:
        end -= 1
    return end

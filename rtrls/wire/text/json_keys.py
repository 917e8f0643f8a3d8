"""A line of JSON to its fields. A nested key is `motor.rpm`, and an array's entry is `acc[0]`."""

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers
from rtrls.wire.alphabet import BLANK, CLOSER, KINDS, MARKER, OPENER
from rtrls.wire.numbers import COMMA, POINT, ZERO
from rtrls.wire.text import line as field
from rtrls.wire.text.line import SPARE_BYTES, Line, skip, skip_back
from rtrls.wire.text.words import key_of

_OPEN_BRACE, _CLOSE_BRACE, _OPEN, _CLOSE, _BACKSLASH = b"{}[]\\"
_QUOTE_KIND = OPENER | CLOSER
_DEEPEST, _LONGEST_PATH_BYTES = 16, 256
_IN_OBJECT = -1


class Path(State):
    """Where in its objects and arrays a value is."""

    length: int
    depth: int
    ends: Integers  # how long the path is at each depth
    indices: Integers
    text: Bytes


def new_path() -> Path:
    nothing = np.zeros(_DEEPEST)
    return Path(ends=nothing, indices=nothing, text=np.zeros(_LONGEST_PATH_BYTES + SPARE_BYTES))


@kernel
def json_start(line: Line) -> int:
    """Where the JSON begins, after any topic or tag; or −1 if there is none."""
    text, at = line.text, line.start
    while at < line.end and text[at] != _OPEN_BRACE:
        at += 1
    if at == line.end or KINDS[text[skip(text, at + 1, line.end, BLANK)]] != _QUOTE_KIND:
        return -1
    before = skip_back(text, line.start, at, BLANK)
    return before - 1 if before > line.start and text[before - 1] == _OPEN else at


@kernel
def _append_index(path: Path) -> None:
    index, start = path.indices[path.depth - 1], path.ends[path.depth - 1]
    end = start + 2 + (index >= 10) + (index >= 100) + (index >= 1000) + (index >= 10000)
    path.text[start], path.text[end] = _OPEN, _CLOSE
    for at in range(end - 1, start, -1):
        path.text[at], index = ZERO + index % 10, index // 10
    path.length = end + 1


@kernel
def _append_key(path: Path, text: Bytes, start: int, end: int) -> None:
    at = path.ends[path.depth - 1]
    path.text[at] = POINT
    at += at > 0
    while (start < end) & (at <= _LONGEST_PATH_BYTES):
        path.text[at] = text[start]
        start, at = start + 1, at + 1
    path.length = at


@kernel
def _token(text: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """The start and end of a string or a bare value, and what follows it."""
    quote, stop = text[at], at + 1
    if KINDS[quote] == _QUOTE_KIND:
        while stop < end and text[stop] != quote:
            stop += 1 + (text[stop] == _BACKSLASH)
        return at + 1, min(stop, end), stop + 1
    while stop < end and (text[stop] != COMMA) & (KINDS[text[stop]] & (CLOSER | MARKER) == 0):
        stop += 1
    return at, stop, stop


@kernel
def _add_field(line: Line, path: Path, start: int, end: int, free: int) -> int:
    """The path is written out at `free`. Returns where the next one can go."""
    if (free + path.length > len(line.text)) | (line.count == len(line.values)):
        line.is_damaged = True
        return free
    for at in range(path.length):
        line.text[free + at] = path.text[at]
    row = line.fields[line.count]
    row[field.LABEL_START], row[field.LABEL_END] = free, free + path.length
    row[field.LABEL_KEY] = key_of(path.text, 0, path.length)
    line.read_cell(line, line.count, start, end)
    line.count += 1
    return free + path.length


@kernel
def split_json(line: Line, path: Path, at: int, splits_records: bool) -> None:
    """Where records are split, the keys of one begin anew, and the line ends with it."""
    text, end, free = line.text, line.end, line.length + SPARE_BYTES
    line.count = path.depth = path.length = last_depth = 0
    topic_end = skip_back(text, line.start, at, BLANK | MARKER)
    if topic_end > line.start:
        line.read_cell(line, 0, at, at)
        line.fields[0, field.LABEL_START], line.fields[0, field.LABEL_END] = line.start, topic_end
        line.fields[0, field.LABEL_KEY], line.count = key_of(text, line.start, topic_end), 1
    expects_key = False
    while (at < end) & (path.length <= _LONGEST_PATH_BYTES):
        byte, after = text[at], at + 1
        is_in_array = path.depth > 0 and path.indices[path.depth - 1] != _IN_OBJECT
        if (byte == _OPEN_BRACE) | (byte == _OPEN):
            if path.depth == _DEEPEST:
                break
            expects_key = byte == _OPEN_BRACE
            if expects_key & is_in_array & splits_records:
                path.length, last_depth = 0, path.depth
            path.ends[path.depth], path.indices[path.depth] = path.length, _IN_OBJECT * expects_key
            path.depth += 1
            if not expects_key:
                _append_index(path)
        elif (byte == _CLOSE_BRACE) | (byte == _CLOSE):
            path.depth -= 1
            if path.depth <= last_depth:
                return
        elif byte == COMMA:
            expects_key = not is_in_array
            if is_in_array:
                path.indices[path.depth - 1] += 1
                _append_index(path)
        elif KINDS[byte] & (BLANK | MARKER) == 0:
            start, stop, after = _token(text, at, end)
            if expects_key:
                _append_key(path, text, start, stop)
            else:
                free = _add_field(line, path, start, stop, free)
            expects_key = False
        at = after
    line.is_damaged = True  # It was cut short, or is nested beyond all reason.

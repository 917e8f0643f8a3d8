"""The lines received during discovery, each tokenized once, with the times at which they came."""

import bisect
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from rtrls.errors import InputError
from rtrls.wire.fields import Field, read_fields
from rtrls.wire.inbox import MAX_CHANNELS, MAX_LINE_BYTES
from rtrls.wire.settings import WireSettings
from rtrls.wire.tokenizer import NO_KEY, Tokenizer, set_punctuation

_LINE = re.compile(rb"[^\r\n]+")
_FIRST_LOOK_LINES = 32
_COMMA_NUMBER = rb"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?"
# A comma that cannot be inside a number, or a point that is.
_AGAINST_COMMAS = re.compile(rb"(?<!\d),|,(?!\d)|,\d+,|\d\.\d")
_ENDS_IN_A_NUMBER = re.compile(rb"(^|[:=;\t|]) *[-+]?\d[^a-df-zA-DF-Z]*$")
_LAST_FIELD_BYTES = 64
_SPACED_COMMA_ROW = re.compile(rb"%s(?: +%s)+" % (_COMMA_NUMBER, _COMMA_NUMBER))
_NOT_A_TIME_SERIES = re.compile(rb">(:|3D\|)|>.*\|(.*,)?(xy|t)\b")


class Slot(NamedTuple):
    """What stays the same about a field from one sample to the next."""

    label_key: int
    unit_key: int
    is_number: bool


class Shape(NamedTuple):
    slots: tuple[Slot, ...]  # sorted, and only the numbers, if labelled
    is_labelled: bool
    is_teleplot: bool
    is_prose: bool  # words and numbers with only spaces between them


class Line(NamedTuple):
    text: bytes  # without padding; empty if it is unprintable
    fields: list[Field]
    slots: list[Slot]
    has_only_spaces: bool
    shape: Shape | None  # None if it cannot be a sample


class Survey:
    def __init__(
        self, tokenizer: Tokenizer, settings: WireSettings, clock_ns: Callable[[], int]
    ) -> None:
        self._tokenizer, self._settings, self._clock_ns = tokenizer, settings, clock_ns
        self.clear()

    def clear(self) -> None:
        self._received = b""
        self._read_ends: list[int] = []
        self._read_times_ns: list[int] = []
        self._spans: list[tuple[int, int]] = []
        self._lines: list[Line] = []
        self._decimal_marks = ""
        self._has_fragment = False

    def update(self, received: bytes, whole_first_line: bool) -> None:
        has_fragment = not whole_first_line and received[:1] not in b"\r\n"
        if not received.startswith(self._received) or has_fragment != self._has_fragment:
            self.clear()
        self._received, self._has_fragment = received, has_fragment
        self._read_ends.append(len(received))
        self._read_times_ns.append(self._clock_ns())
        start = self._spans[-1][1] if self._spans else 0
        end = max(received.rfind(b"\n", start), received.rfind(b"\r", start))
        self._spans += [found.span() for found in _LINE.finditer(received, start, max(end, start))]

    def looks(self) -> Iterator[tuple[list[Line], bool]]:
        """Ever more of the lines, and whether that is all, since the first few often suffice."""
        count = _FIRST_LOOK_LINES
        while count < len(self._spans):
            if count > len(self._lines):
                yield self._first(count), False
            count *= 4
        yield self._first(len(self._spans)), True

    def last_whole_line(self) -> Line | None:
        """The line that what has been received ends with, unless that is unfinished."""
        if not self._spans or self._received[self._spans[-1][1] :].strip():
            return None
        return self._parse(len(self._spans) - 1)

    def pause_before_ns(self, index: int) -> int:
        first_byte, previous_ending = self._spans[index][0], self._spans[index - 1][1]
        now, before = (bisect.bisect(self._read_ends, at) for at in (first_byte, previous_ending))
        return self._read_times_ns[now] - self._read_times_ns[before]

    def check_limits(self, agreeing_lines: int) -> None:
        too_wide = sum(
            sum(slot.is_number for slot in line.slots) > MAX_CHANNELS // 2
            for line in self._lines
            if len(line.slots) > MAX_CHANNELS
        )
        if too_wide >= agreeing_lines:
            raise InputError(f"The lines have more than {MAX_CHANNELS} fields; send fewer.")
        long_lines = [self._received[a:b] for a, b in self._spans if b - a > MAX_LINE_BYTES]
        if sum(line.isascii() and b"\0" not in line for line in long_lines) >= 2:
            raise InputError(
                f"The lines are longer than {MAX_LINE_BYTES} bytes; send fewer fields or digits."
            )

    def _first(self, count: int) -> list[Line]:
        recent = range(max(count - _FIRST_LOOK_LINES, self._has_fragment), count)
        marks = _find_decimal_marks([self._raw(index) for index in recent], self._settings)
        if marks != self._decimal_marks:
            self._decimal_marks, self._lines = marks, []
            set_punctuation(self._tokenizer, self._settings.delimiter, marks)
        self._lines += [self._parse(index) for index in range(len(self._lines), count)]
        return self._lines[:count]

    def _raw(self, index: int) -> bytes:
        start, end = self._spans[index]
        return self._received[start:end]

    def _parse(self, index: int) -> Line:
        raw, tokenizer = self._raw(index), self._tokenizer
        fields = read_fields(tokenizer, raw) if len(raw) <= MAX_LINE_BYTES else []
        if not fields or not tokenizer.is_printable:
            return Line(b"", [], [], False, None)
        keys = (
            each[: len(fields)].tolist() for each in (tokenizer.label_keys, tokenizer.unit_keys)
        )
        slots = list(map(Slot, *keys, (field.value is not None for field in fields)))
        text, has_only_spaces = raw[tokenizer.start : tokenizer.end], tokenizer.has_only_spaces
        shape = None if index < self._has_fragment else _shape_of(text, slots, has_only_spaces)
        return Line(text, fields, slots, has_only_spaces, shape)


def _shape_of(text: bytes, slots: list[Slot], has_only_spaces: bool) -> Shape | None:
    numbers = [slot for slot in slots if slot.is_number]
    if not numbers or len(slots) > MAX_CHANNELS or text.startswith((b"#", b"//")):
        return None
    if text.startswith(b">"):
        is_sample = all(slot.label_key for slot in slots) and not _NOT_A_TIME_SERIES.match(text)
        return Shape(tuple(sorted(numbers)), True, True, False) if is_sample else None
    if any(slot.label_key for slot in numbers):
        return Shape(tuple(sorted(numbers)), True, False, False)
    bare = tuple(slot._replace(label_key=NO_KEY) if slot.label_key else slot for slot in slots)
    return Shape(bare, False, False, has_only_spaces and len(numbers) < len(slots))


def _find_decimal_marks(lines: list[bytes], settings: WireSettings) -> str:
    """A comma is a decimal mark where something else separates the numbers of most rows."""
    if settings.decimal == "," or settings.delimiter == ",":
        return settings.decimal or "."
    separators = (settings.delimiter or ";\t|").encode()
    rows = [line.strip(b"\0 \t;") for line in lines]
    rows = [row for row in rows if _ENDS_IN_A_NUMBER.search(row[-_LAST_FIELD_BYTES:])]
    divided = [row for row in rows if any(byte in row for byte in separators)]
    agreeing = [row for row in divided if not _AGAINST_COMMAS.search(row)]
    if 2 * len(agreeing) > len(rows):
        if 2 * sum(b"," in row for row in agreeing) > len(rows):
            return ","
        # Whole numbers leave it open, so take whichever mark comes.
        if settings.delimiter or any(b"," in row or b";" in row for row in agreeing):
            return ".,"
    spaced = sum(b"," in row and bool(_SPACED_COMMA_ROW.fullmatch(row)) for row in rows)
    if settings.delimiter is None and spaced > max(len(rows) / 2, 1):
        raise InputError(
            "In lines such as `1,5 2,5` a comma may be a decimal mark or a separator; "
            "give --decimal , or --delimiter , to say which."
        )
    return "."

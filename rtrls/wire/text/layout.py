"""What discovery finds: which lines are samples, and which of their fields is which channel."""

import abc
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from rtrls.text import command_line
from rtrls.wire.channels import Asked, Channels
from rtrls.wire.messages import as_text
from rtrls.wire.text.decoder import TextDecoder
from rtrls.wire.text.headers import BOOT_TALK
from rtrls.wire.text.line import NUMBER, WORD
from rtrls.wire.text.survey import Field, Seen
from rtrls.wire.text.syntax import Dialect
from rtrls.wire.text.template import ANY_DIGITS, Pattern
from rtrls.wire.text.words import is_common_unit

_PLAIN_NUMBER = re.compile(rb"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?")
_TELEPLOT_STAMP = re.compile(rb"(?<=:)[\d.]+:$")
# A date that can be in only one order, or a time that can only be hours, minutes and seconds.
_PLAIN_TIME = re.compile(r"\d:\d+[:.,]\d|\d[ T_]\d+:\d|^\d{4}\D|[A-Za-z]{3}")


@dataclass(kw_only=True)
class Layout(abc.ABC):
    dialect: Dialect
    channels: Channels
    lines: list[Seen]  # all that were surveyed
    rows: list[Seen]  # those that carry its samples
    start: Seen  # where its part of the source begins
    rounds: int  # how many samples have been seen
    numbers: int  # in one sample
    is_vouched_for: bool  # by a header, or by the names that were asked for
    notes: list[str] = field(default_factory=list)

    @property
    def weight(self) -> int:
        """How many numbers it explains."""
        return self.rounds * self.numbers

    @property
    def may_be_banner(self) -> bool:
        """With loose labels, any sentence that has a number is a sample."""
        is_talk = self.dialect.has_loose_labels or all(map(is_like_a_banner, self.rows[:8]))
        return is_talk and not self.is_vouched_for

    def serves(self, asked: Asked) -> bool:
        found = self.channels.locate(asked.columns)
        if found is None:
            return False
        words = self.channels.words
        return words.isdisjoint(found) and self.channels.dates not in found[: len(asked.numbers)]

    def where_flag(self, row: Seen, tag: int) -> str:
        """The flag that chooses lines of this one's kind. Without a tag, its caption tells."""
        for each in self.fields_of(tag, [row]) if tag >= 0 else ():
            named = self.channels.names[tag] if tag < len(self.channels) else ""
            return command_line(
                ["--where", f"{each.label or named or tag + 1}={each.text.lstrip('$')}"]
            )
        return command_line(["--where", f"1={row.heading}"])

    @abc.abstractmethod
    def fields_of(self, channel: int, lines: Sequence[Seen]) -> list[Field]:
        """What the channel holds in those of the lines that are its own."""

    @abc.abstractmethod
    def check(self, asked: Asked) -> None:
        """Raise InputError if it is ambiguous in a way that touches what was asked for."""

    @abc.abstractmethod
    def is_plain_to_see(self, asked: Asked, *, is_flowing: bool) -> bool:
        """Whether more lines could hardly show another layout."""

    @abc.abstractmethod
    def configure(self, decoder: TextDecoder, required: Collection[int]) -> list[str]:
        """Set the decoder to it, but for the forms of its numbers. Returns notes for the user."""

    @abc.abstractmethod
    def patterns(self, unit_keys: Sequence[int]) -> list[tuple[Pattern, Seen]]:
        """For the decoder's template, each with its line; none if the lines cannot be read so."""

    @abc.abstractmethod
    def describe(self) -> list[str]: ...


def is_like_a_banner(line: Seen) -> bool:
    """Like `Version 1.2` or `rst:1, boot:3`."""
    words = [each.text for each in line.fields if each.content == WORD and each.text[:1].isalpha()]
    numbers = sum(each.is_number for each in line.fields)
    has_many_words = sum(not is_common_unit(word.encode()) for word in words) >= numbers
    return not line.is_marked and (has_many_words or bool(BOOT_TALK.search(as_text(line.text))))


def unit_of_dates(example: str) -> str:
    """They are read as seconds, but `12:30` may be hours and minutes, and `01/02/03` a month on."""
    return "s" if _PLAIN_TIME.search(example) else ""


def pattern_of(
    line: Seen, channels: Sequence[tuple[Field, int]], dialect: Dialect
) -> Pattern | None:
    """The line's fixed text around these fields, if they are all its numbers, and plain ones."""
    whole, pieces = line.whole, []
    is_special = (
        dialect.line_end or dialect.has_checksum or dialect.splits_records or dialect.carries_labels
    )
    if is_special or line.had_colours or ANY_DIGITS in whole or not channels:
        return None
    if len(channels) != sum(each.is_number for each in line.fields):
        return None
    at, fixed = line.start, re.sub(rb"\d+", ANY_DIGITS, whole[: line.start])
    for each, channel in channels:
        number = _PLAIN_NUMBER.match(whole, each.start, each.unit_start)
        fixed += whole[at : each.start]
        if (
            each.content != NUMBER
            or not number
            or whole[number.end() : each.unit_start].strip(" §".encode())
        ):
            return None
        if fixed[-1:].isalnum():
            return None  # Only the line's other words say where such a label ends.
        is_teleplot = line.is_marked or dialect.is_teleplot
        stamp = _TELEPLOT_STAMP.search(fixed) if is_teleplot else None
        if stamp:
            fixed = fixed[: stamp.start()] + re.sub(rb"\d+", ANY_DIGITS, stamp[0])
        pieces.append((fixed, channel))
        at, fixed = number.end(), b""
    return pieces, whole[at:]

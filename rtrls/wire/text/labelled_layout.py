"""A labelled stream: `a=1 b=2`, `Thrust: 0.01lbs, RPM: 0`, `>name:value`, JSON."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rtrls.errors import InputError
from rtrls.wire.channels import Asked, miscounted
from rtrls.wire.messages import as_name
from rtrls.wire.settings import TextSettings
from rtrls.wire.text import kinds
from rtrls.wire.text.columns import NO_CHANNEL
from rtrls.wire.text.decoder import TextDecoder, judge_in_rounds
from rtrls.wire.text.layout import Layout, pattern_of
from rtrls.wire.text.line import NUMBER
from rtrls.wire.text.survey import Field, Seen
from rtrls.wire.text.template import Pattern
from rtrls.wire.text.words import NO_KEY

_ROUNDS_FOR_KINDS, _ROUNDS_FOR_CERTAINTY = 8, 8
_ONE_NUMBER = re.compile(r"[-+]?(\d+,\d+|\d{1,3},\d{3}\.\d+)(?![\d.]).*")


class Slot(NamedTuple):
    """What stays the same about a field from one sample to the next."""

    label_key: int
    heading_key: int  # where lines of several headings share the label; else NO_KEY
    unit_key: int


# The slots of a line's numbers, in order of their keys, and whether it has Teleplot's mark.
Form = tuple[tuple[Slot, ...], bool]


class Place(NamedTuple):
    """Where a channel's field is."""

    slot: Slot
    form: Form  # of the line that has it
    repeat: int = 0  # how many fields before it have the same label, or none
    is_number: bool = True


@dataclass(kw_only=True)
class LabelledLayout(Layout):
    settings: TextSettings
    cycle: tuple[Form, ...]  # the lines of one sample
    repeats: int  # how many samples came straight after another
    places: list[Place]  # of the channels, and then of the words that tell kinds of line apart
    labels: list[str]  # of the places
    always_sent: int  # how many channels every sample has
    examples: list[Seen]  # a line of each form in the cycle
    forms: dict[Seen, Form]
    other_names: list[str]  # on lines that are not its own

    def fields_of(self, channel: int, lines: Sequence[Seen]) -> list[Field]:
        found = (self.field_on(line, channel) for line in lines)
        return [each for each in found if each is not None]

    def field_on(self, line: Seen, channel: int) -> Field | None:
        slot, form, repeat, is_number = self.places[channel]
        if slot.heading_key not in (NO_KEY, line.heading_key):
            return None
        is_by_order = (
            len(self.cycle) > 1 and [place.slot[:2] for place in self.places].count(slot[:2]) > 1
        )
        if is_by_order and self.forms.get(line, form) != form:
            return None
        like = [
            each
            for each in line.fields
            if each.label_key == slot.label_key and (each.is_number or not is_number)
        ]
        return like[repeat] if repeat < len(like) else None

    def check(self, asked: Asked) -> None:
        given = self.settings.columns
        if not set(given) <= set(self.channels.names):
            raise miscounted("--columns", len(given), self.always_sent)
        for name in asked.names:
            if not self.channels.called(name) and self.other_names:
                others = ", ".join(map(repr, self.other_names[:20]))
                raise InputError(
                    f"The columns asked for do not all come in one sample: {name!r} is not among "
                    f"{self.channels.listed()}, and other lines have {others}."
                )

    def is_plain_to_see(self, asked: Asked, *, is_flowing: bool) -> bool:
        if (
            self._find_tag(()) is not None
            and self.rounds < _ROUNDS_FOR_KINDS
            and not self.dialect.conditions
        ):
            tags = {each.text for each in self.fields_of(self._find_tag(()) or 0, self.rows)}
            if is_flowing or len(tags) > 1:
                return False
        return (
            not is_flowing
            or self.rounds >= _ROUNDS_FOR_CERTAINTY
            or self.repeats >= min(len(self.cycle), 2)
        )

    def configure(self, decoder: TextDecoder, required: Collection[int]) -> list[str]:
        for channel in required:
            self._check_comma(channel, required)
        rounds, columns, count = decoder.rounds, decoder.columns, len(self.places)
        decoder.judge, columns.count = judge_in_rounds, count
        decoder.header.length = decoder.header.last_line = 0
        decoder.rows.is_in_other_table, decoder.rows.opening_channel = False, NO_CHANNEL
        decoder.template.allows_commas = self.dialect.joins_commas
        rounds.spans_lines, rounds.needs_mark = len(self.cycle) > 1, self.cycle[0][1]
        rounds.is_teleplot = rounds.needs_mark or self.dialect.is_teleplot
        keys = [place.slot[:2] for place in self.places]
        rounds.label_keys[:count], rounds.heading_keys[:count] = zip(*keys, strict=True)
        filtering = {as_name(each.label) for each in self.dialect.conditions}
        rounds.must_report[:count] = [
            # Fields without a label of their own are told apart by order, so none may be absent.
            channel in required
            or key[0] == NO_KEY
            or keys.count(key) > 1
            or self.labels[channel] in filtering - {""}
            for channel, key in enumerate(keys)
        ]
        tag = None if self.dialect.conditions else self._find_tag(required)
        columns.tag_channel = NO_CHANNEL if tag is None else tag
        if tag is not None:
            lines = [line for line in self.rows if self.field_on(line, tag)]
            tags = [each.text for each in self.fields_of(tag, lines)]
            values = [[each.value for each in self.fields_of(at, self.rows)] for at in required]
            if kinds.are_kinds(tags, values):
                raise kinds.refuse_kinds(self.labels[tag], tags, lines)
        return []

    def patterns(self, unit_keys: Sequence[int]) -> list[tuple[Pattern, Seen]]:
        has_words = len(self.places) > len(self.channels)
        asks_for_number = any(
            re.fullmatch(r"[-+.\deE]+", each.text) for each in self.dialect.conditions
        )
        is_spread = len(self.cycle) > 1 and (has_words or bool(self.dialect.conditions))
        if asks_for_number or is_spread or self.channels.dates is not None:
            return []
        patterns, channel = [], 0
        for line in self.examples:
            numbers = [(each, at) for at, each in enumerate(numbers_on(line), start=channel)]
            pattern = pattern_of(line, numbers, self.dialect)
            if pattern is None or any(each.unit_key != unit_keys[at] for each, at in numbers):
                return []
            patterns.append((pattern, line))
            channel += len(numbers)
        return patterns

    def describe(self) -> list[str]:
        if len(self.cycle) == 1:
            return []
        return [f"several lines a sample, beginning at {self.channels.label(0)!r}"]

    def _find_tag(self, required: Collection[int]) -> int | None:
        unused = (at for at in range(len(self.places)) if at not in required)
        return next(
            (
                at
                for at in unused
                if kinds.is_tag_name(self.labels[at]) and not self._leads_list(at)
            ),
            None,
        )

    def _leads_list(self, channel: int) -> bool:
        """As in `motor: 217,467.65`, where the label is a heading."""
        return self.labels[channel + 1 : channel + 2] == [""]

    def _check_comma(self, channel: int, required: Collection[int]) -> None:
        """`T: 21,5` is one number or two, unless a point, a third number or the user tells."""
        if self.settings.decimal or self.settings.delimiter or channel >= len(self.labels):
            return
        channel -= channel > 0 and not self.labels[channel]
        is_pair = (
            self.labels[channel] and self._leads_list(channel) and not self._leads_list(channel + 1)
        )
        is_only_label = sum(map(bool, self.labels)) == 1
        if not is_pair or (is_only_label and channel + 1 in required):
            return
        pairs = []
        for line in self.rows:
            whole, part = self.field_on(line, channel), self.field_on(line, channel + 1)
            if whole and part and whole.content == NUMBER:
                pairs.append((line, f"{whole.text},{part.text}"))
        if pairs and all(
            _ONE_NUMBER.fullmatch(pair) and pair.encode() in line.text for line, pair in pairs
        ):
            raise InputError(
                f"In {pairs[0][0].quoted()}, {pairs[0][1]!r} may be one number or two; give "
                "--decimal comma for a decimal comma, --delimiter comma for two numbers, or "
                "--delimiter semicolon for thousands."
            )


def numbers_on(line: Seen) -> list[Field]:
    """A dash between words is no missing value."""
    return [
        each
        for each in line.fields
        if each.is_number and (each.label_key or any(map(str.isalnum, each.text)))
    ]

"""The layouts that the lines so far could have, and how far each can be trusted."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rtrls.wire.channels import Channels, is_position, miscounted
from rtrls.wire.headers import Header, find_header
from rtrls.wire.rounds import Cycle, find_cycle
from rtrls.wire.settings import WireSettings
from rtrls.wire.survey import Line, Shape, Slot

_SHAPES_TRIED = 8
_ROUNDS_FOR_AN_ERROR = 3
_ROUNDS_DESPITE_DOUBT = 5
_ROUNDS_FOR_CERTAINTY = 8
_ROUNDS_OF_PROGRESS_MESSAGES = 20
_BOOT_TALK = re.compile(
    rb"(?<![0-9.])0x|"
    rb"\b(rst|reset|boot|ver|version|firmware|fw|build|baud|rev|configsip|clock div)\b",
    re.IGNORECASE,
)


@dataclass
class Layout:
    cycle: Cycle  # the lines of one sample
    first_line: Line
    slots: list[Slot]
    names: list[str]
    header: Header | None
    wanted: list[int] | None  # the wanted channels, if all are there
    rounds: int  # how many samples have been seen
    repeats: int  # how many of them came straight after another
    last_index: int  # of its last line
    is_named: bool  # a header or the user vouches for it
    may_be_banner: bool

    @property
    def has_wanted(self) -> bool:
        return self.wanted is not None and all(self.slots[at].is_number for at in self.wanted)


class LayoutSearch:
    def __init__(self, lines: list[Line], wanted: Sequence[str], settings: WireSettings) -> None:
        self._lines, self._wanted, self._settings = lines, wanted, settings
        self._named = [column for column in wanted if not is_position(column)]
        self._places: dict[Shape, list[int]] = {}
        for index, line in enumerate(lines):
            if line.shape:
                self._places.setdefault(line.shape, []).append(index)

    def settle(self, final: bool) -> Layout | None:
        """The best layout, if it is safe to stop looking."""
        layouts = [self.layout_of(cycle, repeats) for cycle, repeats in self._cycles(final).items()]
        best = max(filter(_is_credible, layouts), key=_merit, default=None)
        if best is None:
            return None
        if best.has_wanted:
            return best if final or self._is_steady(best) else None
        if best.may_be_banner and best.rounds < _ROUNDS_OF_PROGRESS_MESSAGES:
            return None
        agreeing = best.rounds + (best.header is not None and not best.first_line.has_only_spaces)
        is_agreed = final and agreeing >= (2 if len(best.slots) > 1 else _ROUNDS_FOR_AN_ERROR)
        if best.rounds >= _ROUNDS_FOR_AN_ERROR or is_agreed:
            self._refuse_miscount(best)
        is_short_row = best.header is not None and len(best.header.names) > len(best.slots)
        return best if is_agreed and not is_short_row else None

    def layout_of(self, cycle: Cycle, repeats: int) -> Layout:
        places = [self._places[shape] for shape in cycle]
        examples = [self._lines[indices[0]] for indices in places]
        header = None
        if cycle[0].is_labelled:
            names, slots = self._labelled_channels(examples)
        else:
            header = find_header(self._lines, places[0][0], self._wanted, self._settings.delimiter)
            slots = list(cycle[0].slots)
            fits = header and len(header.names) == len(slots)
            names = header.names if header and fits else [""] * len(slots)
        renamed = _rename(names, self._settings.columns, cycle[0].is_labelled)
        wanted = None if renamed is None else Channels(renamed).locate(self._wanted)
        is_named = not (cycle[0].is_labelled or cycle[0].is_prose) and any(renamed or ())
        is_asked_for = bool(self._named) and wanted is not None and not self._settings.columns
        # Two lines of prose can look like a header and its row.
        has_header = header is not None and any(names) and not cycle[0].is_prose
        return Layout(
            cycle=cycle,
            first_line=examples[0],
            slots=slots,
            names=renamed or names,
            header=header,
            wanted=wanted,
            rounds=min(map(len, places)),
            repeats=repeats,
            last_index=max(indices[-1] for indices in places),
            is_named=is_named,
            may_be_banner=not (is_asked_for or has_header) and all(map(_may_be_banner, examples)),
        )

    def _cycles(self, final: bool) -> dict[Cycle, int]:
        """Each cycle worth trying, and its repeats."""
        commonest = sorted(self._places, key=lambda shape: -len(self._places[shape]))
        latest = sorted(self._places, key=lambda shape: -self._places[shape][-1])
        shapes = [line.shape for line in self._lines if line.shape]
        cycles: dict[Cycle, int] = {}
        for shape in dict.fromkeys(commonest[:_SHAPES_TRIED] + latest[:_SHAPES_TRIED]):
            cycles[(shape,)] = 0 if shape.is_labelled else len(self._places[shape]) - 1
            if shape.is_labelled:
                cycle, repeats = find_cycle(_of_its_kind(shapes, shape), shape)
                cycles[cycle] = repeats
        if final and shapes and shapes[-1].is_labelled:
            cycles.setdefault(self._lone_round(_of_its_kind(shapes, shapes[-1])), 0)
        return cycles

    def _lone_round(self, sequence: list[Shape]) -> Cycle:
        """The last lines, from a device that sends one sample and waits for the answer."""
        members = {sequence[-1]: None}
        for shape in reversed(sequence[:-1]):
            if shape in members or _may_be_banner(self._lines[self._places[shape][0]]):
                break
            members[shape] = None
        alone = (sequence[-1],)
        if len(sequence[-1].slots) > 1 and self.layout_of(alone, 0).has_wanted:
            return alone
        return tuple(reversed(members))

    def _labelled_channels(self, examples: list[Line]) -> tuple[list[str], list[Slot]]:
        channels = [
            (field.label, slot)
            for line in examples
            for field, slot in zip(line.fields, line.slots, strict=True)
            if slot.is_number
        ]
        if len(examples) == 1:
            # Fields that only some lines add.
            own = {slot for _, slot in channels}
            wider = (shape for shape in self._places if shape.is_labelled and own < {*shape.slots})
            for shape in sorted(wider, key=lambda shape: -len(self._places[shape]))[:1]:
                line = self._lines[self._places[shape][0]]
                keys = {slot.label_key for slot in own}
                channels += [
                    (field.label, slot)
                    for field, slot in zip(line.fields, line.slots, strict=True)
                    if slot.is_number and slot.label_key and slot.label_key not in keys
                ]
        return [name for name, _ in channels], [slot for _, slot in channels]

    def _is_steady(self, layout: Layout) -> bool:
        if layout.rounds >= _ROUNDS_FOR_CERTAINTY:
            return True
        if layout.last_index < max(indices[-1] for indices in self._places.values()):
            return False  # Other data has followed, which may be the real thing.
        if layout.is_named and not any(slot.unit_key for slot in layout.slots):
            return True
        return layout.repeats >= min(len(layout.cycle), 2)

    def _refuse_miscount(self, layout: Layout) -> None:
        columns, header = self._settings.columns, layout.header
        if columns and list(columns) != layout.names and layout.wanted is None:
            if _rename(layout.names, columns, layout.cycle[0].is_labelled) is None:
                raise miscounted("--columns", len(columns), len(layout.slots))
        elif header and not any(layout.names):
            is_short_row = len(header.names) > len(layout.slots)
            if layout.rounds >= _ROUNDS_FOR_AN_ERROR or not is_short_row:
                raise miscounted("The header", len(header.names), len(layout.slots))


def _of_its_kind(shapes: list[Shape], like: Shape) -> list[Shape]:
    return [
        shape for shape in shapes if shape.is_labelled and shape.is_teleplot == like.is_teleplot
    ]


def _rename(
    names: list[str], columns: tuple[str, ...] | None, is_labelled: bool
) -> list[str] | None:
    """Apply --columns to every channel or to the unnamed ones; None if it fits neither."""
    if not columns or len(columns) == len(names):
        return list(columns or names)
    if is_labelled and len(columns) == Counter(names)[""]:
        given = iter(columns)
        return [name or next(given) for name in names]
    return None


def _may_be_banner(line: Line) -> bool:
    if line.shape and line.shape.is_teleplot:
        return False
    words = sum(field.value is None and field.text[:1].isalpha() for field in line.fields)
    numbers = sum(slot.is_number for slot in line.slots)
    return words >= numbers or bool(_BOOT_TALK.search(line.text))


def _is_credible(layout: Layout) -> bool:
    return not layout.may_be_banner or layout.rounds >= _ROUNDS_DESPITE_DOUBT


def _merit(layout: Layout) -> tuple[bool, int, int, int]:
    numbers = sum(slot.is_number for shape in layout.cycle for slot in shape.slots)
    # A round of several lines beats its own parts, even when the last one is still unfinished.
    weight = (layout.rounds + (layout.repeats > 0 and len(layout.cycle) > 1)) * numbers
    return layout.has_wanted, weight, layout.repeats, layout.last_index

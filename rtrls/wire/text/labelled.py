"""Finding which labelled lines make up a sample, under one dialect."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from rtrls.wire.channels import Asked, Channels
from rtrls.wire.settings import TextSettings
from rtrls.wire.text import kinds
from rtrls.wire.text.labelled_layout import Form, LabelledLayout, Place, Slot, numbers_on
from rtrls.wire.text.layout import is_like_a_banner, unit_of_dates
from rtrls.wire.text.line import STAMP, WORD
from rtrls.wire.text.survey import Field, Seen, Survey
from rtrls.wire.text.syntax import Dialect
from rtrls.wire.text.words import NO_KEY

Cycle = tuple[Form, ...]

_FORMS_TRIED = 8
_NOT_A_TIME_SERIES = re.compile(rb">?(:|3D\|)|.*\|(.*,)?(xy|t)\b")
_DATE_OR_TIME = re.compile(r"[\d/.-]*[ T]?\d\d?:\d\d:\d\d.*|\d{4}-\d\d-\d\d.*")


class LabelledSearch:
    def __init__(
        self, survey: Survey, dialect: Dialect, asked: Asked, settings: TextSettings
    ) -> None:
        self._dialect, self._asked, self._settings = dialect, asked, settings
        self._lines = survey.lines(dialect)
        labelled = [line for line in self._lines if self._has_labelled_number(line)]
        self._shared = _shared_labels(labelled)
        self.forms = {line: self._form_of(line) for line in labelled}
        self._having: defaultdict[Form, list[Seen]] = defaultdict(list)
        for line, form in self.forms.items():
            self._having[form].append(line)

    def layouts(self, *, is_flowing: bool) -> list[LabelledLayout]:
        cycles = self._cycles(is_flowing)
        return [self.layout_of(cycle, repeats) for cycle, repeats in cycles.items()]

    def layout_of(self, cycle: Cycle, repeats: int) -> LabelledLayout:
        examples = [self._having[form][0] for form in cycle]
        found = [(line, each, True) for line in examples for each in numbers_on(line)]
        always_sent = len(found)
        found += self._sometimes_sent(cycle) if len(cycle) == 1 else []
        dates = self._dates(examples)
        count = len(found) + len(dates)
        found += dates + self._tags(examples)
        places, seen = [], Counter[tuple[Seen, int]]()
        for line, each, is_number in found:
            places.append(
                Place(
                    self._slot(line, each), self.forms[line], seen[line, each.label_key], is_number
                )
            )
            seen[line, each.label_key] += 1
        channels = self._channels(
            [(line, each) for line, each, _ in found[:count]], always_sent, bool(dates)
        )
        own = set(cycle) | {place.form for place in places}
        others = [line for form, (line, *_) in self._having.items() if form not in own]
        other_names = {self._name(line, each): None for line in others for each in numbers_on(line)}
        rows = [line for line, form in self.forms.items() if form in own]
        is_asked_for = bool(self._asked.names) and channels.locate(self._asked.columns) is not None
        return LabelledLayout(
            dialect=self._dialect,
            channels=channels,
            lines=self._lines,
            rows=rows,
            start=self._first_line(rows[0], {place.slot.label_key for place in places}),
            rounds=len(rows) if len(cycle) == 1 else min(len(self._having[form]) for form in cycle),
            numbers=always_sent,
            is_vouched_for=is_asked_for and not self._settings.columns,
            settings=self._settings,
            cycle=cycle,
            repeats=repeats,
            places=places,
            labels=[each.label for _, each, _ in found],
            always_sent=always_sent,
            examples=examples,
            forms=self.forms,
            other_names=[name for name in other_names if name and name not in channels.names],
        )

    def _has_labelled_number(self, line: Seen) -> bool:
        is_teleplot = (line.is_marked or self._dialect.is_teleplot) and line.contents
        is_all_labelled = all(each.label_key for each in line.fields)
        if is_teleplot and (_NOT_A_TIME_SERIES.match(line.text) or not is_all_labelled):
            return False
        return any(each.label_key for each in numbers_on(line))

    def _slot(self, line: Seen, field: Field) -> Slot:
        heading_key = line.heading_key if field.label_key in self._shared else NO_KEY
        return Slot(field.label_key, heading_key, field.unit_key)

    def _form_of(self, line: Seen) -> Form:
        return tuple(sorted(self._slot(line, each) for each in numbers_on(line))), line.is_marked

    def _name(self, line: Seen, field: Field) -> str:
        label = field.label.removesuffix("->").rstrip()
        return f"{line.heading} {label}" if field.label_key in self._shared else label

    def _cycles(self, is_flowing: bool) -> dict[Cycle, int]:
        """Each cycle worth trying, and its repeats."""
        having, sequence = self._having, list(self.forms.values())
        commonest = sorted(having, key=lambda form: -len(having[form]))
        latest = list(dict.fromkeys(reversed(sequence)))
        wanted = [form for form in commonest if self._has_wanted(having[form][0])]
        cycles: dict[Cycle, int] = {}
        for form in dict.fromkeys(
            commonest[:_FORMS_TRIED] + latest[:_FORMS_TRIED] + wanted[:_FORMS_TRIED]
        ):
            cycles.setdefault((form,), 0)
            cycle, repeats = _cycle_around([each for each in sequence if each[1] == form[1]], form)
            if not any(set(cycle) == set(known) and len(known) > 1 for known in cycles):
                cycles[cycle] = repeats
        if sequence and not is_flowing:
            cycles.setdefault(
                self._lone_round([each for each in sequence if each[1] == sequence[-1][1]]), 0
            )
        return cycles

    def _has_wanted(self, line: Seen) -> bool:
        names = Channels([self._name(line, each) for each in numbers_on(line)])
        return any(names.called(name) for name in self._asked.names)

    def _lone_round(self, sequence: list[Form]) -> Cycle:
        """The last lines, from a device that sends one sample and waits for the answer."""
        members = {sequence[-1]: None}
        for form in reversed(sequence[:-1]):
            if form in members or is_like_a_banner(self._having[form][0]):
                break
            members[form] = None
        alone = (sequence[-1],)
        if (
            len(alone[0][0]) > 1
            and self._asked.columns
            and self.layout_of(alone, 0).serves(self._asked)
        ):
            return alone
        return tuple(reversed(members))

    def _sometimes_sent(self, cycle: Cycle) -> list[tuple[Seen, Field, bool]]:
        """The fields that only some lines add."""
        own = set(cycle[0][0])
        wider = [form for form in self._having if own < set(form[0]) and form[1] == cycle[0][1]]
        if not wider:
            return []
        line, keys = (
            self._having[max(wider, key=lambda form: len(self._having[form]))][0],
            {slot.label_key for slot in own},
        )
        added = {
            each.label_key: each
            for each in numbers_on(line)
            if each.label_key not in {NO_KEY, *keys}
        }
        return [(line, each, True) for each in added.values()]

    def _dates(self, examples: list[Seen]) -> list[tuple[Seen, Field, bool]]:
        found = [
            (line, each, False)
            for line in examples
            for each in line.fields
            if each.label_key and each.content == STAMP and _DATE_OR_TIME.fullmatch(each.text)
        ]
        named = [
            entry for entry in found if Channels([entry[1].label]).called(str(self._asked.time))
        ]
        return (named or found)[:1]

    def _tags(self, examples: list[Seen]) -> list[tuple[Seen, Field, bool]]:
        filtering = {each.label for each in self._dialect.conditions}
        return [
            (line, each, False)
            for line in examples
            for each in line.fields
            if each.label
            and each.content == WORD
            and (kinds.is_tag_name(each.label) or each.raw_label in filtering)
        ]

    def _channels(
        self, found: list[tuple[Seen, Field]], always_sent: int, has_dates: bool
    ) -> Channels:
        names = [self._name(line, each) for line, each in found]
        every_name = {
            self._name(line, each)
            for line, *_ in self._having.values()
            for each in numbers_on(line)
        }
        endings = Counter(ending for name in every_name for ending in _endings(name))
        aliases = {
            at: [f"{line.heading} {each.label}"] * line.has_caption
            + [
                ending
                for ending in _endings(name)
                if endings[ending] == 1 or sum(ending in _endings(other) for other in names) > 1
            ]
            for at, ((line, each), name) in enumerate(zip(found, names, strict=True))
            if name
        }
        units = {at: each.unit for at, (_, each) in enumerate(found) if each.unit}
        if has_dates:
            units[len(found) - 1] = unit_of_dates(found[-1][1].text)
        names = _renamed(names, self._settings.columns, always_sent)
        return Channels(
            names, aliases, units, dates=len(found) - 1 if has_dates else None, is_filtered=True
        )

    def _first_line(self, first_row: Seen, label_keys: set[int]) -> Seen:
        """What is left of a sample before the first whole one is its own too."""
        start = self._lines.index(first_row)
        while start > 0 and any(
            each.label_key in label_keys - {NO_KEY} for each in self._lines[start - 1].fields
        ):
            start -= 1
        return self._lines[start]


def _shared_labels(lines: Sequence[Seen]) -> set[int]:
    """The labels that alternating lines share, as in `Accel X: 1 Y: 2` and `Gyro X: 3 Y: 4`.

    Each then takes its line's heading into its name, so that the two are not one signal.
    """
    headings: defaultdict[int, list[int]] = defaultdict(list)
    firsts: defaultdict[int, set[int]] = defaultdict(set)
    for line in lines:
        keys = [each.label_key for each in line.fields if each.label_key]
        is_word_first = line.fields[0].label_key == NO_KEY and line.has_caption
        for label_key in keys if is_word_first else keys[1:]:
            headings[label_key].append(line.heading_key)
            firsts[label_key].add(NO_KEY if is_word_first else keys[0])
    shared = set()
    for label_key, seen in headings.items():
        changes = sum(one != other for one, other in itertools.pairwise(seen))
        recurs = 2 * len(set(seen)) <= len(seen) or len(seen) < 4
        if recurs and 2 * changes >= len(seen) and firsts[label_key].isdisjoint(headings):
            shared.add(label_key)
    return shared


def _cycle_around(sequence: list[Form], anchor: Form) -> tuple[Cycle, int]:
    """What most often lies between one `anchor` and the next, and how often it does."""
    places = [place for place, form in enumerate(sequence) if form == anchor]
    cycles: Counter[Cycle] = Counter()
    for start, end in itertools.pairwise(places):
        # A line that comes at a faster rate belongs to no round.
        counts = Counter(sequence[start:end])
        cycles[tuple(form for form, count in counts.items() if count == 1)] += 1
    return max(cycles.items(), key=lambda item: (item[1], len(item[0])), default=((anchor,), 0))


def _endings(name: str) -> list[str]:
    """`rpm` will do for `motor.rpm` or `Motor rpm`, if it can be nothing else."""
    return [name[found.end() :] for found in re.finditer(r"[. ](?=[^\W\d])", name)]


def _renamed(names: list[str], given: Sequence[str], always_sent: int) -> list[str]:
    """--columns names every channel, or those without a label."""
    if len(given) in (len(names), always_sent):
        return [*given, *names[len(given) :]]
    if given and len(given) == names.count(""):
        unused = iter(given)
        return [name or next(unused) for name in names]
    return names

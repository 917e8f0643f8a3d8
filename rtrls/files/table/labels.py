"""What the first lines of a labelled log show: its labels, and how lines make up a sample."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

from rtrls.files.table.cells import TEXT, content, numeral
from rtrls.files.table.options import TableOptions
from rtrls.files.table.text import is_comment

if TYPE_CHECKING:
    from rtrls.wire.fields import Field

_CLOCK = re.compile(r"(?<![\w:])(?:[\d-]+T)?\d\d?:\d\d(?::\d\d)?")
_LABEL_AND_NUMBER = re.compile(
    r"""(?:(?:[^\W\d]|[%)\]"'])\d{0,3} ?[:=]\s*|\d ?[:=] +)[-+−]?\.?\d"""
)
_SEPARATING_COMMA = re.compile(r",(?!\d)")
_PROGRESS = re.compile(r"\s+\d+/\d+$")  # as in "Reading 7/50: 52.4"


class Key(NamedTuple):
    """A field's place in a line."""

    label: str
    repeat: int = 0  # how many fields before it have the same label
    after: int = 0  # for a bare number: its place among those that follow that label

    @property
    def name(self) -> str:
        return "" if self.after else self.label


Cells = dict[Key, str]


def first_label(line: str) -> str | None:
    """Roughly, the start of a labelled line. It spares other files the tokenizer's start-up."""
    if is_comment(line):
        return None
    text = _CLOCK.sub("", line)
    match = _LABEL_AND_NUMBER.search(text)
    return re.sub(r"[\d.+-]", "", text[: match.end()]) if match else None


class LabelSplitter:
    def __init__(self, options: TableOptions) -> None:
        from rtrls.wire.fields import split_fields  # imports Numba

        self._split_fields = split_fields
        self._delimiter = options.delimiter
        self._decimal = options.decimal or "."
        self._shared: set[str] = set()

    def learn_headings(self, lines: Sequence[str]) -> None:
        """Find the labels that alternating lines share, as in "Accel X: 1 Y: 2", "Gyro X: 3 Y: 4".

        Each then takes its line's heading into its name, so that the two are not one signal.
        """
        headings: defaultdict[str, list[str]] = defaultdict(list)
        for line in lines:
            labels = [_plain(field.label) for field in self._fields(line) if field.label]
            for label in labels[1:]:
                headings[label].append(labels[0])
        for label, seen in headings.items():
            changes = sum(one != other for one, other in itertools.pairwise(seen))
            recurring = 2 * len(set(seen)) <= len(seen)
            if recurring and 2 * changes > len(seen) and headings.keys().isdisjoint(seen):
                self._shared.add(label)

    def split(self, line: str) -> Cells:
        """The text of each labelled field and of each bare number; nothing if no label is there."""
        cells: Cells = {}
        key, heading = Key(""), ""
        for field in self._fields(line):
            if field.label:
                label = _plain(field.label)
                key = Key(f"{heading} {label}" if heading and label in self._shared else label)
                heading = heading or (label.rsplit(" ", 1)[0] if field.text else label)
                while key in cells:
                    key = Key(key.label, key.repeat + 1)
            elif field.value is None:
                continue
            else:
                key = Key(key.label, key.repeat, key.after + 1)
            if field.unit and not numeral(field.text):
                cells[key] = field.text.removesuffix(field.unit).rstrip(" §")
            elif field.text:
                cells[key] = field.text
        return cells if key.label else {}

    def _fields(self, line: str) -> "list[Field]":
        if self._decimal == "," and self._delimiter is None:
            line = _SEPARATING_COMMA.sub(";", line)
        return self._split_fields(line.encode(), self._delimiter, self._decimal)


def _plain(label: str) -> str:
    return _PROGRESS.sub("", label) if "/" in label else label


def numeric_keys(cells: Cells) -> list[Key]:
    return [key for key, cell in cells.items() if content(cell) not in TEXT]


def cycle_around(anchor: Key, lines: Sequence[Sequence[Key]]) -> list[Key]:
    """The keys that usually come round with `anchor`, in the order in which they are printed.

    `lines` holds the keys on each line, and none for a blank or text line.
    """
    starts = [at for at, keys in enumerate(lines) if anchor in keys]
    turns = [
        tuple(dict.fromkeys(itertools.chain(*lines[start:stop])))
        for start, stop in itertools.pairwise([*starts, len(lines)])
    ]
    counts = Counter(itertools.chain(*turns))
    orders = Counter(tuple(key for key in turn if 2 * counts[key] >= len(turns)) for turn in turns)
    order = max(orders, key=lambda keys: (len(keys), orders[keys]))
    begin = order.index(_opening_key(set(order), lines))
    return [*order[begin:], *order[:begin]]


def _opening_key(regular: Collection[Key], lines: Sequence[Sequence[Key]]) -> Key:
    """The key that a dividing line usually precedes, else the one that the log begins with."""
    leading = [next((key for key in keys if key in regular), None) for keys in lines]
    counts = Counter(filter(None, leading))
    divided = Counter(
        key for above, key in zip(lines, leading[1:], strict=False) if key and not above
    )
    openers = [key for key in counts if divided[key] > max(1, 0.8 * counts[key] - 1)]
    if len(openers) == 1:
        return openers[0]
    first = next(filter(None, leading))
    # A capture may begin in the middle of a line, so look for where that line would have begun.
    like_first = Counter(
        key for keys, key in zip(lines, leading, strict=True) if key and first in keys
    )
    return like_first.most_common(1)[0][0]

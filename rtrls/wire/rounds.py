"""Devices that spread one sample over several labelled lines: which lines, and which is first."""

import itertools
import logging
import re
from collections import Counter

from rtrls.wire.survey import Line, Shape, Survey

Cycle = tuple[Shape, ...]

_PATIENCE_ROUNDS = 16
_LEAST_PAUSE_NS = 200_000
_TELEPLOT_STAMP = re.compile(rb">[^:]*:(\d+(?:\.\d+)?):")
_log = logging.getLogger("rtrls")


def find_cycle(sequence: list[Shape], anchor: Shape) -> tuple[Cycle, int]:
    """What most often lies between one `anchor` and the next, and how often it does."""
    places = [place for place, shape in enumerate(sequence) if shape == anchor]
    cycles: Counter[Cycle] = Counter()
    for start, end in itertools.pairwise(places):
        # A line that comes at a faster rate belongs to no round.
        counts = Counter(sequence[start:end])
        cycles[tuple(shape for shape, count in counts.items() if count == 1)] += 1
    return max(cycles.items(), key=lambda item: (item[1], len(item[0])), default=((anchor,), 0))


def find_round_start(
    cycle: Cycle, lines: list[Line], survey: Survey, whole_first_line: bool, final: bool
) -> Shape | None:
    """The line that opens a round, or None until there is evidence.

    The order of the lines cannot tell, since a, b, a, b is also b, a, b, a.
    """
    shapes = set(cycle)
    members = [
        (at, line.shape) for at, line in enumerate(lines) if line.shape and line.shape in shapes
    ]
    steps = _stamp_steps(members, lines)
    by_stamps = _after_longest(steps, least=0)
    if by_stamps and not any(step for step, shape in steps if shape != by_stamps):
        return by_stamps  # The lines of a round share one stamp.
    first_index, first_shape = members[0]
    is_text = [bool(line.text) and line.shape is None for line in lines]
    follows_banner = any(is_text[1:first_index]) and not any(is_text[first_index:])
    if whole_first_line or follows_banner:
        return first_shape
    pauses = [(survey.pause_before_ns(at) * 1.0, shape) for at, shape in members[1:]]
    if start := by_stamps or _after_longest(pauses, least=_LEAST_PAUSE_NS):
        return start
    is_overdue = len(members) >= _PATIENCE_ROUNDS * len(cycle)
    if is_overdue and (start := _after_most(pauses)):
        return start
    if not (final or is_overdue):
        return None
    last = survey.last_whole_line()
    ends_a_line = last is not None and last.shape in shapes
    if is_overdue or not ends_a_line:
        _log.warning(
            "The link opened while one value a line was streaming without a pause, so rtrls had to "
            "guess which line starts a sample; check the channels' order, or reset the device."
        )
    if last and last.shape and ends_a_line:
        return cycle[(cycle.index(last.shape) + 1) % len(cycle)]
    return first_shape


def _stamp_steps(members: list[tuple[int, Shape]], lines: list[Line]) -> list[tuple[float, Shape]]:
    stamps = [(_TELEPLOT_STAMP.match(lines[at].text), shape) for at, shape in members]
    return [
        (float(now[1]) - float(before[1]), shape)
        for (before, _), (now, shape) in itertools.pairwise(stamps)
        if before and now
    ]


def _after_longest(pauses: list[tuple[float, Shape]], least: float) -> Shape | None:
    """The line that, twice at least, came after a far longer pause than any other line did."""
    ranked = sorted(pauses, key=lambda pause: -pause[0])
    if len(ranked) < 3 or ranked[0][1] != ranked[1][1]:
        return None
    pause, shape = ranked[1]
    rival = max((other for other, owner in ranked if owner != shape), default=0.0)
    return shape if pause > max(3 * rival, least) else None


def _after_most(pauses: list[tuple[float, Shape]]) -> Shape | None:
    """The line that most of the waiting was for."""
    totals: dict[Shape, float] = {}
    for pause, shape in pauses:
        totals[shape] = totals.get(shape, 0.0) + pause
    shape = max(totals, key=totals.__getitem__)
    return shape if totals[shape] > 0.7 * sum(totals.values()) else None

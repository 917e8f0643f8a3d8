"""Which line opens a sample that is spread over several labelled lines.

Their order cannot tell, since a, b, a, b is also b, a, b, a.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable

from rtrls.wire.base import Flow
from rtrls.wire.text.discovery import Discovery
from rtrls.wire.text.labelled_layout import Form, LabelledLayout
from rtrls.wire.text.layout import Layout
from rtrls.wire.text.survey import Seen, Survey

_GUESSED = (
    "The link opened while one value a line was streaming without a pause, so rtrls had to guess "
    "which line starts a sample; check the channels' order, or reset the device."
)
_PATIENCE_ROUNDS = 16
_LEAST_PAUSE_NS = 200_000
_TELEPLOT_STAMP = re.compile(rb">?[^:]*:(\d+(?:\.\d+)?):")

Members = list[tuple[Seen, Form]]


def with_round_start(
    layout: LabelledLayout, discovery: Discovery, pause_before_ns: Callable[[Seen], int], flow: Flow
) -> LabelledLayout | None:
    """The layout, turned to begin at the opening line; or None until there is evidence."""
    if len(layout.cycle) == 1:
        return layout
    start, is_guess = _find_start(layout, discovery.survey, pause_before_ns, flow)
    if start is None:
        return None
    turned = discovery.turned(layout, layout.cycle.index(start))
    turned.notes += [_GUESSED] * is_guess
    return turned


def _find_start(
    layout: LabelledLayout, survey: Survey, pause_before_ns: Callable[[Seen], int], flow: Flow
) -> tuple[Form | None, bool]:
    received = survey.received
    cycle, lines = layout.cycle, layout.lines
    members = [(line, layout.forms[line]) for line in lines if layout.forms.get(line) in cycle]
    if divided := _after_dividers(lines, dict(members)):
        return divided, False
    steps = _stamp_steps(members)
    by_stamps = _after_longest(steps, least=0)
    if by_stamps and not any(step for step, form in steps if form != by_stamps):
        return by_stamps, False  # The lines of a round share one stamp.
    first_line, first_form = members[0]
    if has_dividers(layout, received) and layout.rounds < 3 and flow != Flow.ENDED:
        return None, False
    first = lines.index(first_line)
    is_text = [bool(line.text) and line not in layout.forms for line in lines]
    follows_banner = any(is_text[1:first]) and not any(is_text[first:])
    pauses = [(float(pause_before_ns(line)), form) for line, form in members[1:]]
    by_pauses = _after_longest(pauses, least=_LEAST_PAUSE_NS)
    if survey.is_whole or follows_banner:
        return first_form, False
    if start := by_stamps or by_pauses:
        return start, False
    is_overdue = len(members) >= _PATIENCE_ROUNDS * len(cycle)
    if is_overdue and (start := _after_most(pauses)):
        return start, False
    if not (flow or is_overdue):
        return None, False
    last_line, last_form = members[-1]
    if received[last_line.end_offset :].strip():
        return first_form, True
    return cycle[(cycle.index(last_form) + 1) % len(cycle)], is_overdue


def has_dividers(layout: Layout, received: bytes) -> bool:
    """Whether a blank line has come since its first line, so that a round may have begun before."""
    return bool(re.search(rb"\n[ \r]*\n", received[layout.rows[0].end_offset - 1 :]))


def _after_dividers(lines: list[Seen], members: dict[Seen, Form]) -> Form | None:
    """The one line that a blank line or some text nearly always stands before."""
    divided, counts = Counter[Form](), Counter[Form]()
    for above, line in itertools.pairwise(lines[lines.index(next(iter(members))) :]):
        if line in members:
            counts[members[line]] += 1
            is_text = not any(each.is_number for each in above.fields) and not above.is_filtered
            divided[members[line]] += line.follows_blank or is_text
    openers = [
        form for form in counts if divided[form] > max(0.8 * counts[form] - 1, counts[form] > 2)
    ]
    if len(openers) > 1:  # Each part of the round has a title; a blank line may still set it off.
        blanks = Counter(form for line, form in members.items() if line.follows_blank)
        openers = [form for form in openers if 2 * blanks[form] > counts[form]]
    return openers[0] if len(openers) == 1 else None


def _stamp_steps(members: Members) -> list[tuple[float, Form]]:
    stamps = [(_TELEPLOT_STAMP.match(line.text), form) for line, form in members]
    return [
        (float(now[1]) - float(before[1]), form)
        for (before, _), (now, form) in itertools.pairwise(stamps)
        if before and now
    ]


def _after_longest(pauses: list[tuple[float, Form]], least: float) -> Form | None:
    """The line that, twice at least, came after a far longer pause than any other line did."""
    ranked = sorted(pauses, key=lambda pause: -pause[0])
    if len(ranked) < 3 or ranked[0][1] != ranked[1][1]:
        return None
    pause, form = ranked[1]
    rival = max((other for other, owner in ranked if owner != form), default=0.0)
    return form if pause > max(3 * rival, least) else None


def _after_most(pauses: list[tuple[float, Form]]) -> Form | None:
    """The line that most of the waiting was for."""
    totals: dict[Form, float] = {}
    for pause, form in pauses:
        totals[form] = totals.get(form, 0.0) + pause
    form = max(totals, key=totals.__getitem__)
    return form if totals[form] > 0.7 * sum(totals.values()) else None

"""Several kinds of line, or several devices, in one stream. Pooled, they make a wrong model."""

import itertools
import math
import re
from collections.abc import Hashable, Sequence

from rtrls.errors import InputError
from rtrls.text import command_line
from rtrls.wire.text.survey import Seen

_TAG_NAME = re.compile(
    r"(?i)(\w+[ _.]?)??(id|node|board|dev(ice)?|sensor|addr(ess)?|src|source|sender)"
    r"|ch(an(nel)?)?|unit|motor|axis|tag|type|kind|name|topic|msg"
)
_MOST_KINDS = 16
_LEAST_RETURNS = 3
# Kinds differ if a value moves this many times further between them than within one.
_FAR_APART = 3.0


def is_tag_name(name: str) -> bool:
    return bool(_TAG_NAME.fullmatch(name)) and name.lower() not in ("pid", "valid", "grid")


def comes_back(tags: Sequence[Hashable]) -> bool:
    """Whether a few values take turns, as kinds do, and do not follow each other as states do."""
    runs = [tag for tag, _ in itertools.groupby(tags)]
    returns = len(runs) - len(set(runs))
    return len(set(runs)) <= _MOST_KINDS and returns >= max(_LEAST_RETURNS, len(tags) // 50)


def are_kinds(tags: Sequence[Hashable], columns: Sequence[Sequence[float]]) -> bool:
    """Whether they come in a fixed order, or the values of the used columns jump between them."""
    if not comes_back(tags):
        return False
    periods = range(2, min(_MOST_KINDS, len(tags) // 2) + 1)
    matches = (
        sum(a == b for a, b in zip(tags, tags[period:], strict=False)) / (len(tags) - period)
        for period in periods
    )
    changes = [before != after for before, after in itertools.pairwise(tags)]
    if sum(changes) > 0.3 * len(changes) and any(share > 0.9 for share in matches):
        return True
    return any(_jumps(column, changes) for column in columns if len(column) == len(tags))


def several_kinds(column: str, tags: Sequence[str], lines: Sequence[Seen]) -> str:
    """`tags` holds the tag of each of the lines."""
    examples = dict(zip(reversed(tags), reversed(lines), strict=True))
    first, second = list(dict.fromkeys(tags))[:2]
    flag = command_line(["--where", f"{column}={first.lstrip('$')}"])
    return (
        f"There are several kinds of line, such as {examples[first].quoted()} and "
        f"{examples[second].quoted()}; choose one, as with {flag}, or repeat --where to pool them."
    )


def refuse_kinds(column: str, tags: Sequence[str], lines: Sequence[Seen]) -> InputError:
    return InputError(several_kinds(column, tags, lines))


def _jumps(column: Sequence[float], changes: list[bool]) -> bool:
    steps = [abs(after - before) for before, after in itertools.pairwise(column)]
    between, within = (
        [
            step
            for step, changed in zip(steps, changes, strict=True)
            if changed == is_change and math.isfinite(step)
        ]
        for is_change in (True, False)
    )
    if not (between and within):
        return bool(between)
    return sum(between) / len(between) > _FAR_APART * sum(within) / len(within)

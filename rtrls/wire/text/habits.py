"""What the decoder learns of a source as it goes, about the lines between samples."""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Vector

_TEXTS_KEPT, _TAGS_KEPT = 16, 8
# A tag that holds for no more lines than this, and then gives way to an earlier one, is a kind.
_SHORT_RUN = 4
_USUAL_LEEWAY = 3


class Habits(State):
    samples: int
    rehearsed: int  # those of them that were read before the start
    # For the texts that came most often: in how many spaces between samples, and in which last.
    keys: Integers
    counts: Integers
    last_seen: Integers
    tag: float
    tag_run: int
    tag_returns: int
    tag_changes: int
    earlier_tags: Vector
    filtered: int
    filtered_run: int
    last_filtered_run: int


def new_habits() -> Habits:
    texts = dict.fromkeys(("keys", "counts", "last_seen"), np.zeros(_TEXTS_KEPT))
    return Habits(earlier_tags=np.zeros(_TAGS_KEPT), **texts)


def forget_habits(habits: Habits) -> None:
    habits.samples = habits.keys[:] = habits.counts[:] = 0
    forget_counts(habits)


def forget_counts(habits: Habits) -> None:
    """For the bytes that were rehearsed, and are now to be read for good."""
    habits.tag = habits.earlier_tags[:] = np.nan
    habits.tag_returns = habits.filtered = habits.filtered_run = 0
    habits.last_seen[:], habits.rehearsed = -1, habits.samples


@kernel
def is_routine(habits: Habits, key: int, precedents: int) -> bool:
    """Whether a text comes between nearly every two samples, and so stands in place of none."""
    slot = 0
    for at in range(_TEXTS_KEPT):
        if (habits.keys[at] == key) | (
            (habits.keys[slot] != key) & (habits.counts[at] < habits.counts[slot])
        ):
            slot = at
    if habits.keys[slot] != key:
        habits.keys[slot], habits.counts[slot], habits.last_seen[slot] = key, 0, -1
    habits.counts[slot] += habits.last_seen[slot] != habits.samples
    habits.last_seen[slot] = habits.samples
    earlier = habits.counts[slot] - 1
    return (earlier >= precedents) & (habits.samples - earlier < precedents + habits.samples // 10)


@kernel
def note_tag(habits: Habits, tag: float) -> None:
    if tag != habits.tag:
        for earlier in habits.earlier_tags:
            if (earlier == tag) & (habits.tag_run <= _SHORT_RUN):
                habits.tag_returns += 1
                break
        habits.earlier_tags[habits.tag_changes % _TAGS_KEPT] = habits.tag
        habits.tag, habits.tag_run, habits.tag_changes = tag, 0, habits.tag_changes + 1
    habits.tag_run += 1


@inline_kernel
def note_sample(habits: Habits, tag: float) -> bool:
    """Returns whether far more lines than usual were filtered out before it, as in a pause."""
    habits.samples += 1
    if tag == habits.tag:
        habits.tag_run += 1
    else:
        note_tag(habits, tag)
    run, usual = habits.filtered_run, habits.last_filtered_run
    habits.filtered_run, habits.last_filtered_run = 0, run
    return (run > 2 * usual + _USUAL_LEEWAY) & (habits.samples > 2)

"""What may change while the loop runs: at Python's request, or on a schedule."""

from collections.abc import Sequence

from rtrls.control.step import Step
from rtrls.jit.compile import inline_kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, SharedFloat, SharedInt, Vector
from rtrls.kernels.feed import FROZEN, RESET
from rtrls.runtime.settings import SCHEDULED, Change

_SETPOINT, _FORGETTING, _FROZEN = map(SCHEDULED.index, ("setpoint", "forgetting", "frozen"))


class Knobs(State):
    stop: SharedInt
    forgetting: SharedFloat
    frozen: SharedInt
    resets: SharedInt
    resets_done: int
    changes_done: int
    times_s: Vector
    kinds: Integers
    values: Vector


def new_knobs(forgetting: float, schedule: Sequence[Change]) -> Knobs:
    return Knobs(
        forgetting=forgetting,
        times_s=[time_s for time_s, _, _ in schedule],
        kinds=[SCHEDULED.index(what) for _, what, _ in schedule],
        values=[value for _, _, value in schedule],
    )


@inline_kernel
def turn_knobs(knobs: Knobs, step: Step, time_s: float) -> int:
    """Make the changes that are due, and return the events that they add to this sample."""
    events = 0
    while knobs.changes_done < len(knobs.times_s) and knobs.times_s[knobs.changes_done] <= time_s:
        kind, value = knobs.kinds[knobs.changes_done], knobs.values[knobs.changes_done]
        knobs.changes_done += 1
        if kind == _SETPOINT:
            step.controller.setpoint = value
        elif kind == _FORGETTING:
            knobs.forgetting = value
        elif kind == _FROZEN:
            knobs.frozen = value != 0.0
        else:
            events |= RESET
    resets = knobs.resets
    events |= RESET * (resets != knobs.resets_done) | FROZEN * knobs.frozen
    knobs.resets_done = resets
    step.model.forgetting = knobs.forgetting
    return events

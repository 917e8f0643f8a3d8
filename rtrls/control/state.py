"""The state of a controller, and what every law shares: the trip, the limits and the slew limit."""

import math
from collections.abc import Callable
from typing import Any

from rtrls.control.excitation import Excitation, next_level
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import SharedFloat
from rtrls.kernels.feed import RESET
from rtrls.kernels.model import Model

# The settling time that is assumed where none is given, or until the period is known.
DEFAULT_SETTLE_SAMPLES = 40.0
BITS_A_SETTLING_TIME = 10.0


class Controller(State):
    """For each sample the loop calls `advise`, steps the model, and calls `decide` and `applied`.

    `decide` is left out for the older samples of a backlog.
    """

    period_s: float  # 0 until it is known
    setpoint: SharedFloat
    safe_output: float
    frozen: bool
    # Advice on how the model should learn the coming sample.
    skip_learning: bool
    forgetting: float  # 0 for the model's own
    weight: float
    tripped: bool

    advise: Callable[[Any, Model, float, int], None]  # (controller, model, y, events)
    decide: Callable[[Any, Model, float], float]  # (controller, model, y)
    applied: Callable[[Any, Model, float, float], None]  # (controller, model, y, command in force)
    # The law's parts of `decide` and `applied`. What it proposes may be anything, NaN too.
    propose: Callable[[Any, Any, Model, float], float]  # (law, controller, model, y)
    review: Callable[[Any, Any, Model, float, float], None]

    kind: int  # a place in `settings.LAWS`, or past its end for the user's own law
    low: float
    high: float
    slew: float
    trip_low: float
    trip_high: float
    settle_s: float  # 0 if not given
    dither: float
    events: int
    command: float  # the last one decided, before the encoder rounds it
    undithered: float  # the same without dither or probing: what the law may take to have been sent
    probe: float  # what the law wants added to its next command
    saturated: int
    held: int  # samples for which the law had no finite answer
    signal: Excitation
    law: State


@kernel
def settle_samples(controller: Controller) -> float:
    if controller.settle_s > 0.0 and controller.period_s > 0.0:
        return controller.settle_s / controller.period_s
    return DEFAULT_SETTLE_SAMPLES


@kernel
def advise(controller: Controller, model: Model, y: float, events: int) -> None:
    controller.events = events
    if y < controller.trip_low or y > controller.trip_high:
        controller.tripped = True
    if events & RESET:
        controller.skip_learning, controller.forgetting = False, 0.0


@kernel
def _limited(controller: Controller, wanted: float, last: float) -> float:
    if controller.slew > 0.0:
        step = controller.slew * controller.period_s
        wanted = min(max(wanted, last - step), last + step)
    return min(max(wanted, controller.low), controller.high)


@kernel
def decide(controller: Controller, model: Model, y: float) -> float:
    if controller.tripped:
        return controller.safe_output
    wanted = controller.propose(controller.law, controller, model, y)
    if not math.isfinite(wanted):
        controller.held += 1
        return controller.command
    controller.saturated += not controller.low <= wanted <= controller.high
    controller.undithered = _limited(controller, wanted, controller.undithered)
    added = controller.probe
    if controller.dither > 0.0:
        bit = settle_samples(controller) / BITS_A_SETTLING_TIME
        added += controller.dither * next_level(controller.signal, bit)
    controller.command = _limited(controller, controller.undithered + added, controller.command)
    return controller.command


@kernel
def applied(controller: Controller, model: Model, y: float, command: float) -> None:
    controller.review(controller.law, controller, model, y, command)


@kernel
def review_nothing(
    law: State, controller: Controller, model: Model, y: float, command: float
) -> None:
    """For a law that does not learn."""

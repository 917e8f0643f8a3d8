"""Running `poles` and `gmv`. A copy of the plant follows the set point; a regulator does the rest.

    the copy       A·ξ = u − feedback,   its output is z⁻ᵈ·B·ξ,   and it asks for following·ξ ∝ r
    the regulator  (H·fast + z⁻ᵈ·W)·δ·feedback = −S·(y − the copy's output)

The copy is given what was really sent, so it takes up all that the limits withhold, and the
regulator never meets them. That is Teel and Kapoor's anti-windup. It also makes the copy an
observer, so a new law takes over without a bump by running through the recent samples.
"""

import math

import numpy as np

from rtrls.control.laws.law import Tuning
from rtrls.control.plant.model import DELAYS
from rtrls.control.plant.polynomials import TERMS, applied_to, push
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector


class Memory(State):
    y_base: float  # where the copy is at rest
    u_base: float
    shaped: float  # the set point after its filter
    feedback: float
    error: float
    now: int  # in the rings
    partial: Vector  # differences of ξ
    errors: Vector  # differences of error/fast
    changes: Vector  # differences of z⁻ᵈ·δ·feedback/fast
    past_outputs: Vector  # B·ξ
    past_changes: Vector  # δ·feedback


def new_memory() -> Memory:
    filters = dict.fromkeys(("partial", "errors", "changes"), np.zeros(TERMS))
    return Memory(past_outputs=np.zeros(DELAYS), past_changes=np.zeros(DELAYS), **filters)


@kernel
def start_at_rest(memory: Memory, y: float, command: float) -> None:
    memory.y_base, memory.u_base = y, command
    memory.feedback = memory.error = 0.0
    for at in range(DELAYS):
        memory.past_outputs[at] = memory.past_changes[at] = 0.0
    for power in range(TERMS):
        memory.partial[power] = memory.errors[power] = memory.changes[power] = 0.0


@kernel
def observe(memory: Memory, tuning: Tuning, command: float, y: float) -> None:
    """`command` has been in force up to the reading y, which may be NaN."""
    plant, law, order = tuning.plant, tuning.law, tuning.plant.order
    push(memory.partial, plant.a, order, command - memory.u_base - memory.feedback)
    memory.past_outputs[memory.now] = applied_to(plant.b, memory.partial, order)
    now = memory.now = (memory.now + 1) & (DELAYS - 1)
    delayed = (now - plant.delay) & (DELAYS - 1)
    if not math.isnan(y):
        memory.error = y - memory.y_base - memory.past_outputs[delayed]
    push(memory.errors, law.fast, order, memory.error)
    push(memory.changes, law.fast, order, memory.past_changes[delayed])
    change = -applied_to(law.s, memory.errors, order) - applied_to(law.w, memory.changes, order)
    for lag in range(1, plant.delay):
        change -= law.h[lag] * memory.past_changes[(now - lag) & (DELAYS - 1)]
    memory.past_changes[now] = change
    memory.feedback += change


@kernel
def command_for(memory: Memory, tuning: Tuning, setpoint: float) -> float:
    plant, law = tuning.plant, tuning.law
    memory.shaped = setpoint + law.shaping * (memory.shaped - setpoint)
    command, partial = law.following[0] / plant.b[0] * (memory.shaped - memory.y_base), 0.0
    for power in range(plant.order):
        partial += law.following[power] - plant.a[power]
        command -= partial * memory.partial[power]
    return memory.u_base + memory.feedback + command

"""The test signal that runs at the start, and whenever the plant must be learned again.

Nothing is known of the gain, so the signal grows from next to nothing until the output answers.
"""

import math

from rtrls.control.excitation import Excitation, next_level
from rtrls.control.tuning.gate import LearningGate
from rtrls.jit.compile import kernel
from rtrls.jit.state import State

# Amplitudes, as shares of the span of the limits.
_FAINTEST = 2e-7
_FAINT = 5e-4
_MODEST = 0.05
_LARGEST = 0.5
# How far the output has gone, as shares of its way to the set point.
_FAR_ENOUGH = 0.02
_TOO_FAR = 0.25
_SILENT_SAMPLES = 2
_STEP_OVER_NOISE = 8.0
_STEP_OVER_RESOLUTION = 3.0
# Bits start short, which shows a quick plant soonest, and lengthen to show a slow one.
_SAMPLES_TO_LENGTHEN = 15.0


class Probe(State):
    given: float  # the user's amplitude, or 0
    span: float
    delay: float
    in_closed_loop: bool
    is_seen: bool  # there are rows enough for the estimate to judge the response
    shows: bool  # the estimate has begun to see the signal in the output
    amplitude: float
    age: float  # samples; 0 while it is off
    start: float  # the measured value when it began
    furthest: float
    has_turned: bool
    largest_step: float
    idle_step: float  # the largest before the signal could show
    signal: Excitation


@kernel
def next_probe(probe: Probe, gate: LearningGate, setpoint: float, settle: float) -> float:
    if probe.age == 0.0:
        probe.amplitude = max(0.25 * probe.amplitude, _FAINTEST * probe.span)
        probe.start, probe.largest_step, probe.furthest = gate.y, 0.0, 0.0
        probe.has_turned = False
    probe.age += 1.0
    probe.largest_step = max(probe.largest_step, gate.step)
    if probe.age <= _SILENT_SAMPLES + 2:
        probe.idle_step = probe.largest_step
    if probe.age <= _SILENT_SAMPLES:
        return 0.0

    idle = max(_STEP_OVER_NOISE * probe.idle_step, _STEP_OVER_RESOLUTION * gate.quantum)
    moved, way = abs(gate.y - probe.start), abs(setpoint - probe.start)
    # A plant that runs away by itself takes ever larger steps too, but never turns back.
    probe.has_turned |= probe.furthest - moved > 0.5 * idle
    is_answered = (
        probe.shows or probe.has_turned or (probe.largest_step > idle and not probe.is_seen)
    )
    is_receding = moved > max(probe.furthest, _TOO_FAR * way)
    probe.furthest = max(probe.furthest, moved)
    doubling = (
        probe.delay + 1.0 if probe.amplitude > _FAINT * probe.span else math.sqrt(probe.delay)
    )
    if is_answered and is_receding and way > idle:
        probe.amplitude *= 0.8
    if probe.in_closed_loop:
        doubling += gate.depth
    if is_receding and moved > idle and probe.is_seen and not (is_answered or probe.in_closed_loop):
        doubling = probe.delay  # The plant is running away by itself.
    elif probe.amplitude > _MODEST * probe.span or (
        is_answered and probe.furthest >= _FAR_ENOUGH * way
    ):
        doubling += 0.25 * settle + gate.depth
    probe.amplitude = min(probe.amplitude * math.exp(0.7 / doubling), _LARGEST * probe.span)
    length = min(1.0 + probe.age / _SAMPLES_TO_LENGTHEN, 0.25 * settle)
    amplitude = probe.given if probe.given > 0.0 else probe.amplitude
    return amplitude * next_level(probe.signal, length)

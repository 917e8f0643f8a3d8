"""Which samples a self-tuning law learns from, and what it makes of a surprise.

A loop that holds its set point shows only noise, and learning from that is what makes adaptive
controllers drift and burst. So learning runs while the output moves, and for a while after.
"""

import math

from rtrls.control.tuning.companion import Companion
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector

# White noise passes this, in squared deviations, about once in twenty million samples.
ALARM = 30.0
_LOUD_ALARM = 100.0
_MOVED = 10.0  # deviations
_BIAS_RATE = 0.1
_LEAST_SPARE_ROWS = 5.0
_GAIN_DOUBT = 0.5
_LEAST_KEPT = 1e-3
# Six printed digits, or a float32 and what a filter makes of it.
_ROUNDING = 2e-6
_LEVEL_MEMORY = 0.9
_WIDENING = 0.25
# In settling times.
_SHORTEST_MEMORY = 4.0
_RESTLESS = 4.0


class LearningGate(State):
    depth: int  # the longest lag of a row
    y: float  # the last finite measured value
    step: float  # its size of change
    level: float  # its recent size; 0 before the first
    least_step: float
    repeats: bool
    quantum: float  # the least step, once the value has been seen to stay the same
    known: int  # samples since the last gap
    follows_last: bool  # the last sample made a row too
    wander: float  # how far noise alone moves the output in closed loop, in its own deviations
    band: float  # a move within this is noise
    restless_for: float  # samples learned since anything explained why the output moves
    slack: float  # widens the band to take in a lasting disturbance, such as hum
    anchor: float  # where the output was when it last moved further
    bias: float  # the mean of the recent surprises
    is_excited: bool
    open_for: float  # samples; learning stops when this has run out
    blank_for: int
    wary_for: float
    telling_for: float  # as `open_for`, but a faint alarm does not count
    shock: float  # of the last alarm, until the user's model has been told
    changes: int


@kernel
def note_measurement(gate: LearningGate, y: float) -> float:
    """Returns the variance below which an error is only rounding."""
    gate.step = abs(y - gate.y) if gate.level > 0.0 else 0.0
    gate.repeats |= gate.step == 0.0 and gate.level > 0.0
    if gate.step > 0.0 and not 0.0 < gate.least_step < gate.step:
        gate.least_step = gate.step
    gate.quantum = gate.least_step * gate.repeats
    gate.y, gate.level = y, max(abs(y), _LEVEL_MEMORY * gate.level) + 1e-100
    rounding = max(_ROUNDING * gate.level, gate.quantum / math.sqrt(12.0))
    return rounding * rounding


@kernel
def learn(
    gate: LearningGate,
    companion: Companion,
    outputs: Vector,
    inputs: Vector,
    settle: float,
    forgetting: float,
) -> bool:
    """Show the companion the newest sample, and say whether its estimate changed."""
    settle += gate.depth
    gate.open_for -= 1.0
    gate.wary_for -= 1.0
    gate.telling_for -= 1.0
    if gate.blank_for > 0:
        gate.blank_for -= 1
        return False
    z = companion.take_row(companion, outputs, inputs, gate.follows_last)
    gate.follows_last = True
    spare_rows = companion.rows - companion.most_columns
    z = z if spare_rows > _LEAST_SPARE_ROWS and math.isfinite(z) else 0.0
    gate.bias += _BIAS_RATE * (z - gate.bias)
    shock = max(z * z, gate.bias * gate.bias * (2.0 / _BIAS_RATE - 1.0))

    gate.band = _MOVED * (1.0 + gate.slack) * gate.wander * math.sqrt(companion.variance)
    has_moved = abs(gate.y - gate.anchor) > gate.band
    if has_moved:
        gate.anchor = gate.y
        if gate.restless_for > _RESTLESS * settle:
            gate.slack += _WIDENING * (1.0 + gate.slack)
    # A variance from few rows is itself uncertain.
    if shock > ALARM * (1.0 + 20.0 / max(spare_rows, 1.0)):
        # Most changes are of the load or the gain. Only a second surprise casts doubt on the rest.
        is_first = gate.wary_for < 0.0
        kept = 1.0 if is_first else max(1.0 / math.sqrt(shock), _LEAST_KEPT)
        companion.doubt(companion, _GAIN_DOUBT, kept)
        # The rows that straddle the change, or hold a spike, fit neither plant.
        gate.blank_for = companion.most_columns // 2 if is_first else 0
        gate.wary_for, gate.open_for = settle, 2.0 * settle
        gate.follows_last, gate.bias, gate.shock = False, 0.0, shock
        gate.changes += is_first
        gate.restless_for = gate.slack = 0.0
        if shock > _LOUD_ALARM:
            gate.telling_for = gate.open_for
        return False
    if has_moved or gate.is_excited:
        if gate.open_for < 0.0:
            companion.doubt(companion, 0.0, 1.0)
        gate.open_for = gate.telling_for = max(gate.open_for, settle)
    if gate.open_for < 0.0:
        return False
    gate.restless_for = 0.0 if gate.is_excited else gate.restless_for + 1.0
    companion.learn(companion, max(forgetting, 1.0 - 1.0 / (_SHORTEST_MEMORY * settle)))
    return True

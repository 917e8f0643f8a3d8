"""The test signal that runs until a model has been proven.

It has two parts. A slow *wave* shows the sign and the gain, and turns so that its running sum stays
small. Quick, random *bursts* show the delay, and tell the command's effect from a drift.

Nothing is known of the gain, so both grow from next to nothing. A plant may answer a third of a
settling time late, and the growth in that time is what can throw the output. Once a fit hears the
signal, its gains set the amplitudes.
"""

import math

from rtrls.control.excitation import Excitation, next_level
from rtrls.control.plant.model import Plant, gain_at
from rtrls.control.screen import Screen
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State

# Amplitudes, as shares of the span of the limits. Limits are seldom a hundred times too wide, so
# below `_FAINT` the growth is quicker the fainter the signal is.
_FAINTEST, _FAINT, _BOLD, _LARGEST = 2e-8, 2e-3, 0.05, 0.5
# Nepers in a pace.
_GROWTH, _GENTLE_GROWTH, _GROWTH_WHEN_FAINT = 5.0, 2.0, 5.0
_GROWTH_WHEN_URGENT, _MOST_URGENT_A_ROW = 15.0, 0.125
_SAMPLES_TO_HEAR = 8.0
_SLOWING, _MOST_SLOWING = 1.5, 50.0
# The output should swing by this share of its way to the set point, or by this many deviations.
_AIM, _AIM_OVER_NOISE = 0.06, 4.5
_AIM_OF_DRIFT = 0.3
# A drift is beyond doubt at this many deviations, and times the swing, and after so many rows.
_SURE_DRIFT, _SURE_OVER_SWING, _SURE_OF_NOISE = 30.0, 3.0, 10.0
_URGENT = 0.25  # of the way to the set point
_LEAST_ROOM = 8.0  # aims, for a signal on one side
# Times the aim.
_FAR_BELOW, _MOVED, _FULL, _BURST_AIM, _WIDE_SWING = 0.3, 0.4, 0.6, 0.7, 2.5
# The bursts: over the wave at first, and at most of the span. The wave's share of a full signal.
_FIRST_RATIO, _LARGEST_BURST, _WAVE_SHARE = 14.0, 0.2, 0.6
# In paces.
_BIT, _LONGEST_HALF_WAVE, _PAUSE, _AIM_DOUBLES_AFTER = 0.05, 0.28, 0.3, 3.0
# The running sums at which the wave turns. Were they alike, a delay could pass for the other sign.
_TURNS = (0.06, 0.12, 0.03, 0.1, 0.05, 0.08, 0.04)


class Probe(State):
    given: float  # the user's amplitude, or 0
    span: float
    room: float  # on the nearer side of the command that it is added to
    start: float  # the reading when it began
    ripple: float  # of the output at rest, if that is known, as a standard deviation
    is_hurried: bool  # the plant seems too slow for the pace
    is_informed: bool  # by a model in use, so there is no need to start from nothing
    age: float
    slowing: float  # what the pace is multiplied by
    aim: float
    wave: float  # amplitudes
    burst: float
    wave_gain: float  # of the plant; 0 until it is heard
    burst_gain: float
    dead_band: float
    waking: float  # the whole amplitude when the output first moved
    ripe_for: float  # with the output moving as much as it should
    sign: float
    turns: int
    turned_for: float
    balance: float  # the wave's running sum
    bit: float
    bit_for: float
    is_urgent: bool
    is_self_moving: bool  # the output went on past the set point without the signal
    withheld_for: float
    withheld_at: float
    has_moved: bool
    is_still: bool  # the reading has been exactly the same for a while
    noise: float  # of the sensor, before the signal could pass for it
    highest: float  # these four fade
    lowest: float
    rise: float
    fall: float
    swing: float  # how far the output has lately gone both up and down, which no drift does
    paused_for: float
    unanswered_for: float  # at its largest
    signal: Excitation


@inline_kernel
def _hurry(probe: Probe) -> None:
    """The output is leaving by itself: there is no time to lose, and its move is no answer."""
    probe.wave, probe.burst = _FAINT * probe.span / _FIRST_RATIO, _FAINT * probe.span
    probe.has_moved, probe.waking, probe.paused_for = True, 0.0, 0.0


@inline_kernel
def begin_probe(probe: Probe, y: float, screen: Screen, ripple: float) -> None:
    probe.noise, probe.ripple = screen.noise, ripple
    probe.start, probe.sign, probe.has_moved, probe.slowing = y, 1.0, False, 1.0
    probe.wave, probe.burst = _FAINTEST * probe.span, _FIRST_RATIO * _FAINTEST * probe.span
    probe.is_urgent = probe.is_self_moving = False
    if screen.was_drifting:
        _hurry(probe)
    probe.highest = probe.lowest = y
    probe.rise = probe.fall = probe.swing = 0.0
    probe.age = probe.balance = probe.paused_for = probe.unanswered_for = 0.0


@kernel
def wave_gain(plant: Plant, pace: float) -> float:
    angle = min(math.pi / (_LONGEST_HALF_WAVE * pace), 1.0)
    return max(gain_at(plant, angle), gain_at(plant, 1.4 * angle), gain_at(plant, 2.0 * angle))


@kernel
def _bit_samples(pace: float) -> float:
    return max(math.floor(_BIT * pace + 0.5), 1.0)


@inline_kernel
def hear(probe: Probe, plant: Plant, pace: float) -> None:
    angle = min(math.pi / (2.0 * _bit_samples(pace)), 1.5)
    probe.wave_gain, probe.dead_band = wave_gain(plant, pace), plant.dead_band
    probe.burst_gain = max(gain_at(plant, angle), gain_at(plant, 1.5 * angle))


@inline_kernel
def _grow(probe: Probe, pace: float) -> None:
    largest, whole = _LARGEST * probe.span, probe.wave + probe.burst
    nepers = _GENTLE_GROWTH if probe.wave > _BOLD * probe.span else _GROWTH
    nepers += _GROWTH_WHEN_FAINT * max(math.log(_FAINT * probe.span / whole), 0.0)
    if probe.is_urgent and probe.wave_gain == 0.0:
        nepers += min(_GROWTH_WHEN_URGENT, _MOST_URGENT_A_ROW * pace)
    growth = math.exp(nepers / (pace + _SAMPLES_TO_HEAR))
    # A plant that ignores a bold signal may be slow, and not weak.
    if probe.is_hurried or (probe.wave > _BOLD * probe.span and probe.wave_gain == 0.0):
        probe.slowing = min(probe.slowing * math.exp(_SLOWING / pace), _MOST_SLOWING)
    growth = growth if probe.paused_for < 0.0 else 1.0
    wave, burst = probe.wave * growth, probe.burst * growth
    if probe.wave * probe.wave_gain < _FAR_BELOW * probe.aim and probe.wave_gain > 0.0:
        wave *= growth
    if probe.is_informed and probe.age == 1.0:
        wave = probe.dead_band + probe.aim / probe.wave_gain
        probe.wave = burst = wave
    if probe.dead_band > 0.0:
        enough = max(probe.waking, probe.dead_band + probe.aim / probe.wave_gain)
        wave, burst = (
            min(wave, max(enough - burst, probe.wave)),
            min(burst, max(enough, probe.burst)),
        )
    elif probe.wave_gain > 0.0:
        wave = max(min(wave, probe.aim / probe.wave_gain), _FAINTEST * probe.span)
        # A burst that changed its size half way would not sum to zero.
        most = _BURST_AIM * probe.aim / probe.burst_gain
        burst = min(burst, most if probe.bit_for == 0.0 else max(most, probe.burst))
    if probe.has_moved and probe.noise == 0.0 and probe.waking > _BOLD * probe.span:
        # It stood quite still until now, so it has friction, and a little more will move it a lot.
        burst = min(burst, max(probe.waking, probe.burst))
    if probe.given:
        wave, burst = _WAVE_SHARE * probe.given, (1.0 - _WAVE_SHARE) * probe.given
    probe.wave = min(wave, _WAVE_SHARE * largest)
    # What does not fit about the command would shift the signal's mean, so the bursts give way.
    room = 0.0 if probe.given else min(probe.room - probe.wave, _LARGEST_BURST * probe.span)
    least = probe.wave * (1.0 / _WAVE_SHARE - 1.0)
    probe.burst = min(max(burst, least * (not probe.has_moved)), max(room, least))
    is_unheard = probe.wave_gain == 0.0 or probe.is_still
    if probe.given or wave > probe.wave or (is_unheard and wave == _WAVE_SHARE * largest):
        probe.unanswered_for += 1.0 if is_unheard else 0.25


@inline_kernel
def _follow_swing(probe: Probe, y: float, pace: float) -> None:
    kept = 1.0 - 1.0 / pace
    probe.highest = y + kept * max(probe.highest - y, 0.0)
    probe.lowest = y - kept * max(y - probe.lowest, 0.0)
    probe.rise = max(kept * probe.rise, y - probe.lowest)
    probe.fall = max(kept * probe.fall, probe.highest - y)
    probe.swing = min(probe.rise, probe.fall)


@inline_kernel
def _watch(probe: Probe, y: float, setpoint: float, screen: Screen, pace: float) -> None:
    if probe.wave + probe.burst < _FAINT * probe.span or screen.noise < probe.noise:
        probe.noise = screen.noise
    noise = max(probe.noise, screen.quantum / 3.0, probe.ripple)
    probe.age, probe.paused_for = probe.age + 1.0, probe.paused_for - 1.0
    _follow_swing(probe, y, pace)
    # An output that has drifted far off needs a model soon, more than a gentle probe.
    drift = max(min(probe.start, setpoint) - y, y - max(probe.start, setpoint)) - probe.swing
    probe.aim = max(_AIM * abs(setpoint - probe.start), _AIM_OVER_NOISE * noise)
    probe.aim = max(
        probe.aim * max(probe.age / (_AIM_DOUBLES_AFTER * pace), 1.0), _AIM_OF_DRIFT * drift
    )

    is_faint = probe.wave + probe.burst < _FAINT * probe.span
    is_leaving = drift > max(_SURE_OVER_SWING * probe.swing, _SURE_DRIFT * noise) and noise > 0.0
    is_leaving &= drift > _URGENT * abs(setpoint - probe.start)
    is_leaving &= probe.age >= _SURE_OF_NOISE and (is_faint or screen.was_drifting)
    if is_leaving and not probe.is_urgent:
        probe.is_urgent = True
        if is_faint:
            _hurry(probe)
    probe.waking = probe.waking if probe.has_moved else probe.wave + probe.burst
    has_moved = abs(y - probe.start) > max(_MOVED * probe.aim, _AIM_OVER_NOISE * noise)
    is_wide = probe.swing > _WIDE_SWING * probe.aim > 0.0
    if is_wide or (has_moved and not probe.has_moved):
        # What has been sent may not all have shown yet.
        probe.paused_for = _PAUSE * pace
    probe.has_moved |= has_moved or probe.wave_gain > 0.0
    is_full = probe.wave * probe.wave_gain > _FULL * probe.aim or is_wide or drift > probe.aim
    is_full |= probe.dead_band > 0.0 or probe.unanswered_for > 0.0
    probe.ripe_for = probe.ripe_for + is_full if probe.wave_gain > 0.0 else 0.0


@inline_kernel
def is_withheld(probe: Probe, y: float, setpoint: float, pace: float) -> bool:
    """A signal on one side heats or fills the plant, and stops while that is past its set point."""
    way = setpoint - probe.start
    gone = (y - probe.start) * math.copysign(1.0, way)
    if probe.is_self_moving or gone <= max(abs(way), _LEAST_ROOM * probe.aim):
        probe.withheld_for, probe.withheld_at = 0.0, gone
        return False
    probe.withheld_for += 1.0
    if probe.withheld_for > pace / 2:
        probe.is_self_moving, probe.withheld_for, probe.withheld_at = (
            gone > probe.withheld_at,
            0.0,
            gone,
        )
    return True


@kernel
def next_probe(probe: Probe, y: float, setpoint: float, screen: Screen, pace: float) -> float:
    bit = _bit_samples(pace)
    if not 0.0 < probe.bit_for < 4.0 * bit:
        probe.bit, probe.bit_for = next_level(probe.signal, 1.0), 0.0
    _watch(probe, y, setpoint, screen, pace)
    _grow(probe, pace)
    is_due = probe.sign * probe.balance > _TURNS[probe.turns % len(_TURNS)] * pace * probe.wave
    if is_due or probe.turned_for >= _LONGEST_HALF_WAVE * pace:
        probe.sign, probe.turns, probe.turned_for = -probe.sign, probe.turns + 1, 0.0
    burst = probe.burst * (-probe.bit if bit <= probe.bit_for < 3.0 * bit else probe.bit)
    probe.turned_for, probe.bit_for = probe.turned_for + 1.0, probe.bit_for + 1.0
    probe.balance += probe.sign * probe.wave
    return probe.sign * probe.wave + burst

"""The state of a self-tuning law, and the part of it that runs before the reply is sent.

The tuner works in *rows*. A row is a sample, or the mean of several where a settling time holds
more than `MOST_ROWS_A_SETTLING` of them. That bounds the record, the delays and the rounding.
"""

import math
from collections.abc import Callable
from typing import Any

from rtrls.control.laws.feedforward import Feedforward
from rtrls.control.laws.fixed import Pid, next_command
from rtrls.control.laws.law import Tuning
from rtrls.control.laws.linear import Memory, command_for, observe, start_at_rest
from rtrls.control.plant.record import DRIVE, NEW_STATE, READING, append, slot
from rtrls.control.screen import Screen
from rtrls.control.state import Control
from rtrls.control.tuning.learner import Learner
from rtrls.control.tuning.motion import Motion
from rtrls.control.tuning.probe import Probe
from rtrls.control.tuning.stages import IS_CLOSED
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.kernels.feed import GAP
from rtrls.kernels.model import Model

MOST_ROWS_A_SETTLING = 250.0


class Row(State):
    """Sums over the samples so far, and at last their means."""

    samples: int
    readings: int
    reading: float
    sent: float
    drive: float
    has_gap: bool


class Tuner(State):
    stage: int
    reason: int
    stride: int  # samples in a row; 0 until the period is known
    least_delay: int
    is_pid: bool
    is_running: bool  # the law has a memory
    base: float  # the command about which it probes and widens its range
    reach: float  # how far from there the command may go
    leash: float  # and how far the output may be asked to go beyond where it has been probed
    wanted: float
    probe_level: float  # for the next row
    asked: float  # the set point that the law gets
    y: float  # of the newest row that had a reading
    still_for: float  # rows for which that has been exactly the same
    sent: float
    is_sensed: bool  # this sample has been taken
    late_sent: float  # what goes with a suspect reading
    late_drive: float
    late_gap: bool
    has_new_row: bool  # that the supervisor has not seen

    # The supervisor's own.
    stage_age: float  # rows
    age: float  # the same, or since the set point changed
    next_round: float
    excited_for: float
    refuted_for: float  # infinite while the model predicts
    is_stuck: bool  # the reading is still, though the model says that it should move
    retries: int  # of the probe, after a first model that misled
    taken_at: float  # the reading at which a law last took over from the probe
    setpoint: float
    proven_way: float  # the longest journey that has ended at rest
    is_confirmed: bool  # the model has predicted the closed loop
    is_given: bool  # it came from the user's estimator
    is_vouched: bool  # so it has the whole range at once
    known_stride: int  # that of a plant which was known at the start
    changes: int
    stirred: float  # the recent size of the command's changes
    shock: bool  # the user's model has yet to be told of a change

    offset: Callable[[Feedforward, float, int], None]
    sense: Callable[[Any, Control], None]
    take_over: Callable[[Any, Control], None]
    learn_on: Callable[[Learner], int]
    next_probe: Callable[[Probe, float, float, Screen, float], float]
    row: Row
    pid: Pid
    motion: Motion
    probe: Probe
    memory: Memory
    learner: Learner


@inline_kernel
def _ask(tuner: Tuner, control: Control, tuning: Tuning) -> None:
    """A ramp's future is known, so the law is asked for it as far ahead as the output lags."""
    ahead = max(tuning.law.lead, 0.0) * tuner.stride * control.period_s * control.ramp
    tuner.asked = min(max(control.setpoint, control.reference - ahead), control.reference + ahead)
    low, high = min(tuner.probe.start, tuner.taken_at), max(tuner.probe.start, tuner.taken_at)
    tuner.asked = min(max(tuner.asked, low - tuner.leash), high + tuner.leash)


@kernel
def _add_sample(
    tuner: Tuner, control: Control, y: float, sent: float, drive: float, has_gap: bool
) -> None:
    row, learner, record = tuner.row, tuner.learner, tuner.learner.regression.record
    row.samples, row.sent, row.drive = row.samples + 1, row.sent + sent, row.drive + drive
    row.has_gap |= has_gap and tuner.stride <= 1
    if not math.isnan(y):
        row.readings, row.reading = row.readings + 1, row.reading + y
    if row.samples < tuner.stride:
        return
    y, drive = row.reading / row.readings, row.drive / row.samples
    tuner.still_for = tuner.still_for + 1.0 if y == tuner.y else 0.0
    tuner.y, tuner.has_new_row = y if row.readings else tuner.y, True
    if learner.regression.disturbance_delay >= 0:
        tuner.offset(learner.forward, control.disturbance, learner.tuning.plant.delay)
    record.mark = max(record.mark, NEW_STATE * row.has_gap)
    append(record, y, row.sent / row.samples, drive, learner.forward.last)
    control.probe = tuner.probe_level
    if IS_CLOSED[tuner.stage] and not tuner.is_pid and (tuner.is_running or row.readings):
        if not tuner.is_running:
            start_at_rest(tuner.memory, y, drive)
            tuner.is_running, tuner.memory.shaped = True, y
        observe(tuner.memory, learner.tuning, drive, y)
        _ask(tuner, control, learner.tuning)
        if not control.guard.low < control.undithered < control.guard.high:
            # The set point's own filter must not wind up either.
            low, high = min(tuner.y, tuner.asked), max(tuner.y, tuner.asked)
            tuner.memory.shaped = min(max(tuner.memory.shaped, low), high)
        tuner.wanted = command_for(tuner.memory, learner.tuning, tuner.asked)
    row.samples = row.readings = 0
    row.reading = row.sent = row.drive = 0.0
    row.has_gap = False


@kernel
def sense(tuner: Tuner, control: Control) -> None:
    """Take the newest sample, once. A suspect one waits for its verdict."""
    screen, has_gap = control.screen, control.events & GAP != 0
    drive, tuner.is_sensed = control.command - tuner.learner.forward.command, True
    if screen.settles:
        if tuner.learner.regression.record.end == 1 and not math.isnan(screen.late_reading):
            tuner.is_running = tuner.pid.started = False  # It was the very first that was wild.
        _add_sample(
            tuner, control, screen.late_reading, tuner.late_sent, tuner.late_drive, tuner.late_gap
        )
    if screen.is_suspect:
        tuner.late_sent, tuner.late_drive, tuner.late_gap = tuner.sent, drive, has_gap
    else:
        _add_sample(tuner, control, control.reading, tuner.sent, drive, has_gap)


@kernel
def propose_tuned(tuner: Tuner, control: Control, model: Model) -> float:
    tuner.sense(tuner, control)
    offsetting = tuner.learner.forward.command
    if math.isnan(control.reading):
        return math.nan
    if not IS_CLOSED[tuner.stage]:
        return tuner.base
    if tuner.is_pid:
        _ask(tuner, control, tuner.learner.tuning)
        sent = control.undithered - offsetting if tuner.pid.started else tuner.wanted
        # Its gains are for a sample, so it runs as `fixed-pid` would, whatever the stride.
        tuner.wanted = next_command(tuner.pid, control.reading, tuner.asked, sent, 1.0)
    return min(max(tuner.wanted + offsetting, tuner.base - tuner.reach), tuner.base + tuner.reach)


@kernel
def take_over(tuner: Tuner, control: Control) -> None:
    """Give a new law the memory of having watched the recent rows."""
    record, tuning, pid = tuner.learner.regression.record, tuner.learner.tuning, tuner.pid
    was_closed, tuner.is_running = tuner.is_running, False
    if tuner.is_pid:
        law, tuner.is_running = tuning.law, True
        tuner.wanted = control.undithered - tuner.learner.forward.command
        pid.kp, pid.ki, pid.kd = law.kp, law.ki / tuner.stride, law.kd * tuner.stride
        pid.started = False
        return
    for row in range(max(record.first, record.unbroken), record.end):
        y, drive = record.values[slot(row), READING], record.values[slot(row), DRIVE]
        if not (tuner.is_running or math.isnan(y)):
            tuner.is_running = True
            start_at_rest(tuner.memory, y, drive)
        if tuner.is_running:
            observe(tuner.memory, tuning, drive, y)
    if not was_closed:
        tuner.memory.shaped, tuner.wanted = tuner.y, tuner.base

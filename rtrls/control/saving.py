"""A controller as named values, for the state file that docs/formats.md describes.

The *tuning* is what has been learned of the plant. It travels with the estimator, so that a later
run, which finds the rig in another condition, can start from it. The *progress* is all the rest,
with which a `Controller` goes on exactly where it was.
"""

import logging
import math
from typing import Any

import numpy as np

from rtrls.control.guard import FAULTS
from rtrls.control.laws.design import RUNGS
from rtrls.control.laws.margins import spread_out
from rtrls.control.plant import record as records
from rtrls.control.plant.model import DELAYS, EQUATION_NOISE, MOST_DELAY, Plant
from rtrls.control.plant.polynomials import MOST_ORDER
from rtrls.control.screen import FIRST_READINGS
from rtrls.control.settings import LAWS
from rtrls.control.state import Control, settle_samples
from rtrls.control.tuning import stages
from rtrls.control.tuning.learner import IDLE, OFFSETTING, REDESIGNING
from rtrls.control.tuning.tuner import MOST_ROWS_A_SETTLING, Tuner
from rtrls.errors import InputError
from rtrls.jit.state import State
from rtrls.jit.state_lowering import Kind

_SAME_PERIOD = 0.02
# What follows from the settings, and what only holds a calculation in progress.
_UNSAVED = {
    *("kind", "is_pid", "shapes", "law_bytes", "plant_bytes", "tuning_bytes", "now"),
    *("work", "equations", "factoring", "grid", "width", "state", "sizes", "pending", "sums"),
    "values",
}
_RINGS = {"past": 1, "past_outputs": 0, "past_changes": 1}  # from `now` to the oldest
_NAMES = {"stage": [stage.name for stage in stages.STAGES.values()]}
# Kernels index and loop by these.
_RANGES = {
    "order": (0, MOST_ORDER),
    "most_order": (1, MOST_ORDER),
    "terms": (0, MOST_ORDER + 1),
    "delay": (0, 2 * MOST_DELAY),
    "colour": (-1, EQUATION_NOISE + 1),
    "reason": (0, len(stages.REASONS) - 1),
    "fault": (0, len(FAULTS)),
    "suspicion": (0, len(FAULTS)),
    "step": (IDLE, REDESIGNING),
    "trial_delay": (0, MOST_DELAY),
    "rung": (0, RUNGS - 1),
    "stride": (-MOST_DELAY, 2**40),
    "disturbance_delay": (-1, MOST_DELAY),
}
_log = logging.getLogger("rtrls")


def tuning_of(control: Control) -> dict[str, Any] | None:
    """None unless a self-tuning law is in force. Give it a copy if the loop is running."""
    tuner = control.law
    if not (isinstance(tuner, Tuner) and stages.IS_CLOSED[tuner.stage]):
        return None
    learner, screen = tuner.learner, control.screen
    feeds_forward = learner.regression.disturbance_delay >= 0
    return {
        "law": LAWS[control.kind],
        "period_s": control.period_s,
        "stride": tuner.stride,
        "settings": {
            "setpoint": control.setpoint,
            "limits": [control.low, control.high],
            "trip": [control.trip_low, control.trip_high],
            "safe_output": control.safe_output,
            "slew": control.slew,
            "ramp": control.ramp,
        },
        "plant": _described(learner.tuning.plant),
        "design": _described(learner.tuning.law),
        "feedforward": _described(learner.forward.path) if feeds_forward else None,
        "sensor": {"noise": screen.noise, "quantum": screen.quantum},
        "guard": {
            "patience": control.guard.patience * control.is_guarded,
            "dead_band": control.guard.dead_band,
            "is_strict": control.guard.is_strict,
            "coasts": control.guard.coasts,
        },
        "proven_way": tuner.proven_way,
        "least_move": tuner.probe.aim,
    }


def resume(control: Control, saved: dict[str, Any]) -> None:
    """Give a new tuner the saved plant. Its law is designed afresh, for the present settings."""
    tuner = control.law
    assert isinstance(tuner, Tuner)
    try:
        period_s, stride = float(saved["period_s"]), max(int(saved["stride"]), 1)
        control.period_s = control.period_s or period_s
        is_same_rate = not period_s or abs(control.period_s / period_s - 1.0) < _SAME_PERIOD
        if not is_same_rate or settle_samples(control) > 2 * MOST_ROWS_A_SETTLING * stride:
            _log.warning(
                "The saved tuning is for another rate or --settle, so probing starts anew."
            )
            return
        learner, screen = tuner.learner, control.screen
        _fill(learner.tuning.plant, saved["plant"])
        _check_plant(learner.tuning.plant, 1)
        if saved["feedforward"] and learner.regression.disturbance_delay >= 0:
            _fill(learner.forward.path, saved["feedforward"])
        screen.noise, screen.quantum = saved["sensor"]["noise"], saved["sensor"]["quantum"]
        screen.is_scaled, control.guard.dead_band = True, saved["guard"]["dead_band"]
        tuner.stride = tuner.known_stride = stride
        tuner.proven_way, tuner.probe.aim = saved["proven_way"], saved["least_move"]
        tuner.is_vouched = tuner.is_confirmed = tuner.proven_way > 0.0
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError("The saved tuning is damaged; use another copy.") from error


def progress_of(control: Control) -> dict[str, Any]:
    progress = _described(control)
    if isinstance(control.law, Tuner):
        record = control.law.learner.regression.record
        progress["rows"] = record.values[np.arange(record.first, record.end) % records.ROWS]
    return progress


def restore_progress(control: Control, progress: dict[str, Any]) -> None:
    """Raises LookupError, TypeError or ValueError if it is damaged."""
    _fill(control, progress)
    if not 0 <= control.screen.count <= FIRST_READINGS:
        raise ValueError("count")
    if not isinstance(control.law, Tuner):
        return
    learner, design = control.law.learner, control.law.learner.design
    record, search = learner.regression.record, learner.search
    starts = (record.first, record.unbroken, record.stretch, learner.start, search.start)
    spans = (max(learner.split, learner.end) - learner.start, search.end - search.start)
    is_kept = 0 <= record.end - record.first <= records.ROWS and max(spans) <= records.ROWS
    if not is_kept or min(*starts, learner.split, learner.end, search.end) < 0:
        raise ValueError("rows")
    if learner.step == OFFSETTING and learner.regression.disturbance_delay < 0:
        raise ValueError("step")
    if not (0 <= design.shape <= design.shapes and learner.settle <= MOST_ROWS_A_SETTLING):
        raise ValueError("design")
    record.values[np.arange(record.first, record.end) % records.ROWS] = progress["rows"]
    for plant in (learner.tuning.plant, learner.former.plant, design.result.plant, search.best):
        _check_plant(plant, 0)
    if design.speed > 0.0:
        spread_out(design.grid, design.result.plant, design.speed)


def _check_plant(plant: Plant, least_order: int) -> None:
    is_sized = plant.order >= least_order and least_order <= plant.delay <= MOST_DELAY
    if not is_sized or (least_order and not math.isfinite(plant.a.sum() + plant.b.sum())):
        raise ValueError("plant")


def _saved_fields(state: State) -> list[tuple[str, Kind]]:
    return [
        (name, field.kind)
        for name, field in state._fields.items()
        if name not in _UNSAVED and field.kind not in (Kind.STAGE, Kind.LINK)
    ]


def _described(state: Any) -> dict[str, Any]:
    described = {}
    for name, kind in _saved_fields(state):
        value = getattr(state, name)
        if kind is Kind.NESTED:
            value = _described(value)
        elif name in _RINGS:
            value = np.roll(value, -state.now - _RINGS[name])  # the oldest first
        elif kind is Kind.ARRAY:
            value = value.copy()
        described[name] = _NAMES[name][value] if name in _NAMES else value
    return described


def _fill(state: Any, described: dict[str, Any]) -> None:
    for name, kind in _saved_fields(state):
        value: Any = _NAMES[name].index(described[name]) if name in _NAMES else described[name]
        if name in _RANGES and not _RANGES[name][0] <= value <= _RANGES[name][1]:
            raise ValueError(name)
        if kind is Kind.NESTED:
            _fill(getattr(state, name), value)
        elif kind is Kind.ARRAY and np.shape(value) != getattr(state, name).shape:
            raise ValueError(name)
        elif name in _RINGS:
            setattr(state, name, np.roll(value, (state.now + _RINGS[name]) % DELAYS))
        else:
            setattr(state, name, value)

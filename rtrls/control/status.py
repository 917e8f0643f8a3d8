"""What a controller says of itself."""

import copy
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from rtrls.control.guard import FAULTS, SOUND
from rtrls.control.laws.fixed import OpenLoop, Pid
from rtrls.control.laws.law import Tuning, new_tuning
from rtrls.control.plant.shifts import in_shifts, output_error_covariance, swapped
from rtrls.control.screen import noise_band
from rtrls.control.settings import DERIVATIVE_LAG, LAWS, PID_FORM
from rtrls.control.state import Control, settle_samples
from rtrls.control.tuning import stages
from rtrls.control.tuning.tuner import Tuner
from rtrls.estimators.checks import Array

NO_MILESTONE: tuple[int, ...] = (SOUND, 0, 0, 0)
_RECORDED = {"stage", "reason", "fault", "designs", "model", "margins", "gains", "feedforward"}
_POINTS = 3000
_TOLD_FROM_INTEGRATOR = 3.0  # standard errors
_LOWEST_ANGLE = 1e-5
# T is a series, which is cut where this share of its sum is left.
_NEGLIGIBLE_TAIL, _MOST_TERMS = 1e-4, 4000
_WILD_DEVIATIONS = 8.0
_LEAST_PATIENCE, _PATIENT_SETTLING_TIMES = 200, 4
# A response that takes this share of the delay margin is worth a warning.
_NEAR_DELAY_MARGIN = 0.5


def describe(control: Control) -> dict[str, Any]:
    """The status, ready for JSON. Give it a copy if the loop is running."""
    law, is_ramped = control.law, control.ramp > 0.0 and not math.isnan(control.reference)
    patience_s = control.guard.patience * control.period_s
    status: dict[str, Any] = {
        "law": (*LAWS, "user")[control.kind],
        "phase": "exciting" if isinstance(law, OpenLoop) else "controlling",
        "setpoint": _finite(control.reference if is_ramped else control.setpoint),
        "target": _finite(control.setpoint),
        "command": control.command,
        "last_command": control.undithered,
        "saturated": control.saturated,
        "held": control.held,
        "passed_over": control.screen.passed_over,
        "tripped": control.fault != SOUND,
        "fault": fault_of(control),
        "guard_s": (control.guard_s or patience_s or None) if control.is_guarded else None,
        "margins": None,
    }
    if isinstance(law, Pid):
        status |= _describe_pid(law.kp, law.ki, law.kd, law.weight)
    if isinstance(law, Tuner):
        status |= _describe_tuner(law, control)
    return status


def milestone(control: Control) -> tuple[int, ...]:
    """Changes whenever the status has news for a recording. It may be read while the loop runs."""
    law = control.law
    if not isinstance(law, Tuner):
        return (control.fault, 0, 0, 0)
    return control.fault, law.stage, law.learner.designs, law.learner.rollbacks


def as_recorded(control: Control) -> dict[str, Any]:
    return {name: value for name, value in describe(control).items() if name in _RECORDED}


def fault_of(control: Control) -> str | None:
    if control.fault == SOUND:
        return None
    return FAULTS[control.fault].format(y=control.fault_reading, u=control.fault_command)


def doubts(
    control: Control, status: dict[str, Any], samples: int, response_s: float
) -> Iterator[str]:
    patience = max(_LEAST_PATIENCE, _PATIENT_SETTLING_TIMES * settle_samples(control))
    if isinstance(control.law, Tuner) and status["phase"] == "exciting" and samples > patience:
        yield "The output does not answer the probing; check the actuator, and --y."
    if status["setpoint"] is not None and control.saturated > max(patience, samples / 4):
        yield "The command has long been at a limit; the set point may be out of reach of --limits."
    if status.get("stage") == "retuning" and control.law.age * control.law.stride > patience:  # type: ignore[attr-defined]
        yield "No model fits the plant as it is now, so probing goes on; try a longer --settle."
    # A quiet sensor's first flicker is passed over too, and is no fault.
    if control.screen.wildest > noise_band(control.screen, _WILD_DEVIATIONS):
        yield f"Lone wild readings passed over: {status['passed_over']:,}; check the sensor."
    yield from delay_doubts(status["margins"], response_s)


def delay_doubts(margins: dict[str, float | None] | None, response_s: float) -> Iterator[str]:
    """`response_s` is the 99th percentile of the response time."""
    delay_s = (margins or {}).get("delay_s")
    if delay_s and response_s > _NEAR_DELAY_MARGIN * delay_s:
        yield (
            f"Replies take up to {response_s * 1e3:.3g} ms, which is near the loop's delay margin "
            f"of {delay_s * 1e3:.3g} ms; give a longer --settle, or see `rtrls latency`."
        )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _describe_pid(kp: float, ki: float, kd: float, weight: float) -> dict[str, Any]:
    return {"kp": kp, "ki": ki, "kd": kd, "gains": [kp, ki, kd, weight], "form": PID_FORM}


def _describe_tuner(tuner: Tuner, control: Control) -> dict[str, Any]:
    stage, learner = stages.STAGES[tuner.stage], tuner.learner
    status: dict[str, Any] = {
        "phase": stage.phase,
        "stage": stage.name,
        "reason": stages.REASONS[tuner.reason],
        "learning": not (control.frozen or tuner.stage == stages.HOLDING),
        "range": [control.guard.low, control.guard.high],
        "designs": learner.designs,
        "refused": learner.refused,
        "rollbacks": learner.rollbacks,
        "changes": tuner.changes,
    }
    if learner.regression.disturbance_delay >= 0:
        status["feedforward"] = learner.forward.path.gain
    if stages.IS_CLOSED[tuner.stage]:
        # The period is measured if no rate is given, and its last digits then never rest.
        period_s = float(f"{control.period_s:.12g}")
        design = _describe_design(
            learner.tuning.block.tobytes(), tuner.is_pid, tuner.stride, period_s
        )
        status |= {name: copy.copy(value) for name, value in design.items()}
        status["designed_from"] = "model" if tuner.is_given else "companion"
    return status


@functools.lru_cache(maxsize=8)
def _describe_design(block: bytes, is_pid: bool, stride: int, period_s: float) -> dict[str, Any]:
    tuning = new_tuning()
    tuning.block[:] = np.frombuffer(block, np.uint8)
    row_s, law = stride * period_s, tuning.law
    a, b = in_shifts(tuning.plant)
    r, s, t = _pid_polynomials(tuning) if is_pid else _placed_polynomials(tuning)
    status: dict[str, Any] = {}
    for name, row in zip("ABRST", (a, b, np.convolve(r, [1, -1]), s, t), strict=True):
        status[name] = np.kron(row, np.eye(1, stride)[0])[: len(row) * stride - stride + 1].tolist()
    status |= {"margins": _margins(tuning, r, s, row_s), "model": _describe_plant(tuning, row_s)}
    if is_pid and row_s > 0.0:
        status |= _describe_pid(law.kp, law.ki / row_s, law.kd * row_s, 0.0)
    return status


def _pid_polynomials(tuning: Tuning) -> tuple[Array, Array, Array]:
    kp, ki, kd = tuning.law.kp, tuning.law.ki, tuning.law.kd
    lag = DERIVATIVE_LAG * kd / kp if kp else 0.0
    r = np.array([1.0, lag]) / (1.0 + lag)
    s = polynomial.polyadd(np.convolve([ki, kp], r), [0.0, 0.0, kd / (1.0 + lag)])
    r = swapped(np.trim_zeros(r, "b"))
    return r, swapped(np.asarray(s, float)), ki * r


def _placed_polynomials(tuning: Tuning) -> tuple[Array, Array, Array]:
    plant, law, count = tuning.plant, tuning.law, tuning.plant.order + 1
    fast, s = swapped(law.fast[:count]), swapped(law.s[:count])
    w = np.r_[np.zeros(plant.delay), swapped(law.w[: count - 1])]
    r = polynomial.polyadd(np.convolve(law.h[: plant.delay], fast), w)
    # The copy's path from the set point is rational, and T is its series.
    angles = np.linspace(0.0, np.pi, _MOST_TERMS + 1)
    delta = 1.0 - np.exp(-1j * angles)
    slow, quick, following = (
        polynomial.polyval(delta, p) for p in (law.slow, law.fast, law.following)
    )
    shaping = (1.0 - law.shaping) / (1.0 - law.shaping * (1.0 - delta))
    t = np.fft.irfft(slow * quick * shaping * following[0] / (following * plant.b[0]))
    left = np.cumsum(np.abs(t[::-1]))[::-1]
    t = t[: max(np.count_nonzero(left > _NEGLIGIBLE_TAIL * abs(law.s[0])), 1)][:_MOST_TERMS]
    return np.asarray(r, float), s, np.r_[t, s.sum() - t.sum()]


def _margins(tuning: Tuning, r: Array, s: Array, row_s: float) -> dict[str, float | None]:
    """None stands for no limit."""
    plant, angles = tuning.plant, np.geomspace(_LOWEST_ANGLE, np.pi, _POINTS)
    shift = np.exp(-1j * angles)
    delta, at = 1.0 - shift, polynomial.polyval
    loop = shift**plant.delay * at(delta, plant.b) * at(shift, s)
    loop /= at(delta, plant.a) * at(shift, r) * delta
    turned = _at_zeros(loop.imag, loop.real)
    turned = np.r_[turned, loop[-1].real]
    turned = turned[(turned < 0.0) & (turned > -1.0)]
    level = np.log(np.abs(loop))
    spare = np.mod(_at_zeros(level, np.unwrap(np.angle(loop))) + np.pi, 2 * np.pi)
    delay = np.min(spare / _at_zeros(level, angles), initial=np.inf)
    return {
        "gain": _finite(np.min(-1.0 / turned, initial=np.inf)),
        "phase_deg": _finite(
            np.degrees(np.min(np.minimum(spare, 2 * np.pi - spare), initial=np.inf))
        ),
        "delay_s": _finite(delay * row_s) if row_s else None,
        "peak_sensitivity": _finite(1.0 / np.abs(1.0 + loop).min()),
    }


def _at_zeros(level: Array, values: Array) -> Array:
    """The values, interpolated, where the level changes its sign."""
    at = np.flatnonzero(level[:-1] * level[1:] < 0.0)
    return values[at] + (values[at + 1] - values[at]) * level[at] / (level[at] - level[at + 1])


def _describe_plant(tuning: Tuning, row_s: float) -> dict[str, Any]:
    """In the terms of `rtrls.OE`."""
    plant = tuning.plant
    a, b = in_shifts(plant)
    has_gain = plant.a[0] ** 2 > _TOLD_FROM_INTEGRATOR**2 * plant.covariance[0, 0]
    return {
        "estimator": "OE",
        "nb": plant.terms,
        "nf": plant.order,
        "nk": plant.delay,
        "theta": [*b[plant.delay :].tolist(), *a[1:].tolist()],
        "stderr": np.sqrt(np.abs(np.diag(output_error_covariance(plant)))).tolist(),
        "period_s": row_s or None,
        "dc_gain": _finite(plant.b[0] / plant.a[0]) if has_gain else None,
        "dead_time_s": tuning.law.dead_time * row_s or None,
        "noise": math.sqrt(plant.variance),
        "samples": plant.rows,
    }

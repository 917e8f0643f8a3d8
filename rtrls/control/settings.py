"""What a user says about the control of a loop, and the checks on it."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.estimators.base import Estimator
from rtrls.estimators.polynomial import PolynomialModel

SELF_TUNED = ("poles", "gmv", "pid", "pi")
SIGNALS = ("prbs", "steps", "chirp")
LAWS = (*SELF_TUNED, "fixed-pid", *SIGNALS)
# The design runs between two samples, so its size is bounded.
MAX_ORDER = 12
MAX_INPUT_TERMS = 32
MAX_DELAY = 256


@dataclass(frozen=True)
class ControlSettings:
    """Each field is a keyword of `rtrls.Loop` and a flag of `rtrls run`."""

    control: str | Callable[..., float]
    limits: tuple[float, float] | None = None
    setpoint: float | None = None
    settle: float | None = None  # seconds
    safe_output: float | None = None
    slew: float | None = None  # units of the command a second
    trip: tuple[float, float] | None = None  # on the measured value
    dither: float = 0.0
    excitation: str = "prbs"
    amplitude: float | None = None
    seed: int = 0
    gains: tuple[float, float, float] | None = None  # kp, ki in 1/s, kd in s
    control_state: checks.Array | None = None


def check_control(settings: ControlSettings, estimator: Estimator) -> ControlSettings:
    """The same settings as plain floats, with the safe output filled in."""
    law = settings.control
    if not callable(law) and not (isinstance(law, str) and law in LAWS):
        raise InputError(f"control must be one of {', '.join(LAWS)} or a function, not {law!r}.")
    if settings.limits is None:
        raise InputError(
            "Control needs limits; give the lowest and highest command, such as 0,100."
        )
    low, high = _range("limits", settings.limits)
    if not math.isfinite(high - low):
        raise InputError(f"limits must be finite, not {low:g},{high:g}.")
    checked = dataclasses.replace(
        settings,
        limits=(low, high),
        setpoint=_optional(checks.finite_number, "setpoint", settings.setpoint),
        settle=_optional(checks.positive_number, "settle", settings.settle),
        safe_output=_safe_output(settings.safe_output, low, high),
        slew=_optional(checks.positive_number, "slew", settings.slew),
        trip=_optional(_range, "trip", settings.trip),
        dither=checks.finite_number("dither", settings.dither),
        amplitude=_optional(checks.positive_number, "amplitude", settings.amplitude),
        seed=checks.whole_number("seed", settings.seed, 0, 2**63 - 1),
        gains=_gains(settings),
    )
    _check_excitation(checked, (high - low) / 2)
    _check_setpoint(checked)
    _check_state(checked)
    if law in SELF_TUNED:
        _check_model(str(law), estimator)
    return checked


def _optional(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def _range(name: str, value: Any) -> tuple[float, float]:
    low, high = checks.vector(name, value, 2).tolist()
    if not low < high:
        raise InputError(f"{name} must be a low value and then a higher one, not {low:g},{high:g}.")
    return low, high


def _safe_output(value: Any, low: float, high: float) -> float:
    if value is None:
        return min(max(0.0, low), high)
    safe = checks.finite_number("The safe output", value)
    if not low <= safe <= high:
        raise InputError(f"The safe output {safe:g} must lie within the limits {low:g},{high:g}.")
    return safe


def _gains(settings: ControlSettings) -> Any:
    if settings.control != "fixed-pid":
        if settings.gains is not None:
            raise InputError("gains belong to the control fixed-pid; choose it or leave them out.")
        return None
    if settings.gains is None:
        raise InputError("fixed-pid needs gains; give kp, ki and kd, or let pid tune itself.")
    return tuple(checks.vector("gains", checks.finite("gains", settings.gains), 3).tolist())


def _check_excitation(settings: ControlSettings, half_span: float) -> None:
    if settings.excitation not in SIGNALS:
        raise InputError(
            f"excitation must be one of {', '.join(SIGNALS)}, not {settings.excitation!r}."
        )
    for name, size in (("dither", settings.dither), ("amplitude", settings.amplitude or 0.0)):
        if not 0.0 <= size <= half_span:
            raise InputError(
                f"{name} must be from 0 to {half_span:g}, half the span of the limits, "
                f"not {size:g}."
            )


def _check_setpoint(settings: ControlSettings) -> None:
    law, setpoint, trip = settings.control, settings.setpoint, settings.trip
    if setpoint is None:
        if isinstance(law, str) and law not in SIGNALS:
            raise InputError(f"The control {law} needs a setpoint; give the value to hold.")
    elif trip is not None and not trip[0] <= setpoint <= trip[1]:
        raise InputError(
            f"The setpoint {setpoint:g} must lie within the trip range {trip[0]:g},{trip[1]:g}."
        )


def _check_state(settings: ControlSettings) -> None:
    state = settings.control_state
    if state is None:
        return
    if not callable(settings.control):
        raise InputError("control_state belongs to a law of your own; give a function as control.")
    is_vector = isinstance(state, np.ndarray) and state.dtype == np.float64 and state.ndim == 1
    if not (is_vector and state.flags.writeable):
        raise InputError("control_state must be a writable 1-D float64 array, such as np.zeros(2).")


def _check_model(law: str, estimator: Estimator) -> None:
    if not isinstance(estimator, PolynomialModel) or (estimator.inputs, estimator.outputs) != (
        1,
        1,
    ):
        raise InputError(
            f"The control {law} needs an ARX or ARMAX model with one input and one output, "
            "such as ARX 2,2,1."
        )
    if estimator.na > MAX_ORDER or estimator.nb > MAX_INPUT_TERMS or estimator.nk > MAX_DELAY:
        raise InputError(
            f"The control {law} takes na up to {MAX_ORDER}, nb up to {MAX_INPUT_TERMS} and nk up "
            f"to {MAX_DELAY}; use a smaller model or a lower rate."
        )

"""Building a controller from its settings, and reading one out."""

import math
import pkgutil
from typing import Any

import numpy as np

from rtrls.control import state
from rtrls.control.excitation import new_excitation
from rtrls.control.laws.design import GAINS, A, B, R, S, T, new_design
from rtrls.control.laws.fixed import FixedPid, OpenLoop, propose_fixed_pid, propose_signal
from rtrls.control.laws.poles import placement_stages
from rtrls.control.laws.user_law import UserLaw, attach, new_user_law, propose_user_law
from rtrls.control.settings import DESIGNS, LAWS, SELF_TUNED, SIGNALS, ControlSettings
from rtrls.control.state import Controller
from rtrls.control.tuning import supervisor
from rtrls.control.tuning.companion import new_companion
from rtrls.control.tuning.gate import LearningGate, learn
from rtrls.control.tuning.probe import Probe, next_probe
from rtrls.control.tuning.redesign import redesign
from rtrls.control.tuning.tuner import REFERENCE, Tuner, propose_tuned
from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.oe import OE
from rtrls.estimators.polynomial import PolynomialModel

# The design runs between two samples, so its size is bounded.
_MOST_ORDER, _MOST_INPUT_TERMS, _MOST_DELAY = 12, 32, 256
# A model is trusted from the start if its gain is this many standard errors from zero.
_TRUSTED_DEVIATIONS = 5.0


def make_controller(
    settings: ControlSettings, estimator: Estimator, *, period_s: float, extra_delay: int = 0
) -> Controller:
    """Check, allocate and compile. `extra_delay` is added to the model's nk."""
    assert settings.limits is not None
    (low, high), function = settings.limits, settings.control
    trip_low, trip_high = settings.trip or (-math.inf, math.inf)
    controller = Controller(
        period_s=period_s,
        setpoint=math.nan if function in SIGNALS else settings.setpoint or 0.0,
        safe_output=settings.safe_command,
        weight=1.0,
        advise=state.advise,
        decide=state.decide,
        applied=state.applied,
        kind=LAWS.index(function) if isinstance(function, str) else len(LAWS),
        low=low,
        high=high,
        slew=settings.slew or 0.0,
        trip_low=trip_low,
        trip_high=trip_high,
        settle_s=settings.settle or 0.0,
        dither=settings.dither,
        command=settings.safe_command,
        undithered=settings.safe_command,
        signal=new_excitation(settings.excitation, settings.seed + 1),
        **{"review": state.review_nothing} | _law_fields(settings, estimator, extra_delay),
    )
    if callable(function):
        assert isinstance(controller.law, UserLaw)
        attach(controller.law, function)
    return controller


def _law_fields(settings: ControlSettings, estimator: Any, extra_delay: int) -> dict[str, Any]:
    name = settings.control
    if callable(name):
        law = new_user_law(name, estimator.n * estimator.outputs, settings.control_state)
        return {"law": law, "propose": propose_user_law}
    if name in SELF_TUNED:
        _check_model(name, estimator)
        tuner = _new_tuner(settings, estimator, estimator.nk + extra_delay)
        return {"law": tuner, "propose": propose_tuned, "review": supervisor.review_tuned}
    if settings.gains is not None:
        kp, ki, kd = settings.gains
        return {"law": FixedPid(kp=kp, ki=ki, kd=kd), "propose": propose_fixed_pid}
    assert settings.limits is not None
    low, high = settings.limits
    signal = OpenLoop(
        middle=low + (high - low) / 2,
        amplitude=settings.amplitude or (high - low) / 2,
        signal=new_excitation(str(name), settings.seed),
    )
    return {"law": signal, "propose": propose_signal}


def _check_model(law: str, estimator: Estimator) -> None:
    # The tuner reads θ as [a…, b…].
    is_single = estimator.inputs == estimator.outputs == 1 and not isinstance(estimator, OE)
    if not (isinstance(estimator, PolynomialModel) and is_single):
        raise InputError(
            f"The control {law} needs an ARX or ARMAX model with one input and one output, "
            "such as ARX 2,2,1."
        )
    if estimator.na > _MOST_ORDER or estimator.nb > _MOST_INPUT_TERMS or estimator.nk > _MOST_DELAY:
        raise InputError(
            f"The control {law} takes na up to {_MOST_ORDER}, nb up to {_MOST_INPUT_TERMS} and nk "
            f"up to {_MOST_DELAY}; use a smaller model or a lower rate."
        )


def _new_tuner(settings: ControlSettings, estimator: Any, delay: int) -> Tuner:
    if delay < 1:
        raise InputError(
            "A command cannot affect the sample that it answers; give the model nk of 1 or more."
        )
    na, nb, model = estimator.na, estimator.nb, estimator._model
    companion = new_companion(na, nb, delay)
    lags = companion.lags.tolist()
    law = DESIGNS[str(settings.control)]
    design = new_design(
        max(lags),
        sum(lag < 0 for lag in lags),
        delay,
        make=pkgutil.resolve_name(f"rtrls.control.laws.{law.make}"),
        may_filter=law.may_filter,
        derivative=law.derivative,
        **(placement_stages() if law.places_poles else {}),
    )
    assert settings.limits is not None
    return Tuner(
        delay=delay,
        informed=_knows_gain(estimator),
        has_sharp_prior=len(model.prior_rows) > 0 and _knows_gain(_emptied(estimator)),
        window_forgetting=1.0 - 1.0 / (model.window.horizon + 1) if model.window.horizon else 1.0,
        learn=learn,
        redesign=redesign,
        next_probe=next_probe,
        columns=[lags.index(lag) for lag in (*range(1, na + 1), *range(-delay, -delay - nb, -1))],
        own_theta=np.zeros(len(lags)),
        past=np.zeros((REFERENCE + 1, design.kept.shape[1] + 1)),
        gate=LearningGate(depth=max(map(abs, lags)), wander=1.0),
        probe=Probe(
            span=settings.limits[1] - settings.limits[0],
            delay=delay,
            given=settings.amplitude or 0.0,
            signal=new_excitation(settings.excitation, settings.seed),
        ),
        design=design,
        companion=companion,
    )


def _emptied(estimator: Any) -> Any:
    return type(estimator)(**estimator._current_arguments())


def _knows_gain(estimator: Any) -> bool:
    """Whether a prior or earlier samples leave no doubt about the sign of B(1)."""
    if estimator.rank < estimator.n:
        return False
    inputs = slice(estimator.na, estimator.na + estimator.nb)
    noise = estimator.noise_variance if estimator.samples > 2 * estimator.n else 1.0
    variance = noise * estimator.covariance[inputs, inputs].sum()
    return bool(estimator.theta[inputs].sum() ** 2 > _TRUSTED_DEVIATIONS**2 * variance)


def copy_state_back(controller: Controller, settings: ControlSettings) -> None:
    """Write the state of a user's law into the array that they gave as `control_state`."""
    if isinstance(controller.law, UserLaw) and settings.control_state is not None:
        settings.control_state[:] = controller.law.state


def describe(controller: Controller) -> dict[str, Any]:
    """The status, ready for JSON. Give it a copy if the loop is running."""
    law = controller.law
    status: dict[str, Any] = {
        "law": (*LAWS, "user")[controller.kind],
        "phase": "exciting" if isinstance(law, OpenLoop) else "controlling",
        "setpoint": None if math.isnan(controller.setpoint) else controller.setpoint,
        "command": controller.command,
        "saturated": controller.saturated,
        "held": controller.held,
        "tripped": controller.tripped,
    }
    if isinstance(law, FixedPid):
        status |= {"kp": law.kp, "ki": law.ki, "kd": law.kd}
    if isinstance(law, Tuner):
        status |= {"designs": law.designs, "refused": law.refused, "changes": law.gate.changes}
        status["learning"] = not controller.frozen and law.gate.open_for >= 0.0
        status |= _describe_design(law, controller) if law.designs else {"phase": "exciting"}
    return status


def _describe_design(tuner: Tuner, controller: Controller) -> dict[str, Any]:
    kept, period_s = tuner.design.kept, controller.period_s
    rows = {
        "A": kept[A],
        "B": kept[B],
        "R": np.convolve(kept[R], [1, -1]),
        "S": kept[S],
        "T": kept[T],
    }
    status: dict[str, Any] = {name: np.trim_zeros(row, "b").tolist() for name, row in rows.items()}
    status["designed_from"] = "model" if tuner.follows_model else "companion"
    if LAWS[controller.kind] in ("pi", "pid") and period_s > 0.0:
        kp, ki, kd = kept[GAINS, :3].tolist()
        status |= {"kp": kp, "ki": ki / period_s, "kd": kd * period_s}
    return status

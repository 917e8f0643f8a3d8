"""Making a controller's state from its settings."""

import importlib
import math
from typing import Any

import numpy as np

from rtrls.control import saving, state
from rtrls.control.excitation import new_excitation
from rtrls.control.given import give_plant
from rtrls.control.guard import new_guard
from rtrls.control.laws import feedforward
from rtrls.control.laws.design import new_design
from rtrls.control.laws.fixed import OpenLoop, Pid, propose_fixed_pid, propose_signal
from rtrls.control.laws.linear import new_memory
from rtrls.control.laws.user_law import UserLaw, attach, new_user_law, propose_user_law
from rtrls.control.plant.model import MOST_DELAY
from rtrls.control.screen import new_screen
from rtrls.control.settings import DESIGNS, LAWS, OFF, SELF_TUNED, SIGNALS, ControlSettings
from rtrls.control.state import Control
from rtrls.control.tuning import learner, supervisor
from rtrls.control.tuning.motion import Motion
from rtrls.control.tuning.probe import Probe, next_probe
from rtrls.control.tuning.tuner import Row, Tuner, propose_tuned, sense, take_over
from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.polynomial import PolynomialModel


def make_control(
    settings: ControlSettings,
    estimator: Estimator,
    *,
    period_s: float,
    command_input: int | None = 0,
    extra_delay: int = 0,
) -> Control:
    """Check, allocate and compile. `extra_delay` is added to the model's nk."""
    assert settings.limits is not None
    (low, high), function = settings.limits, settings.control
    trip_low, trip_high = settings.trip or (-math.inf, math.inf)
    guard_s = settings.guard if isinstance(settings.guard, float) else 0.0
    is_tuned = function in SELF_TUNED
    control = Control(
        period_s=period_s,
        setpoint=math.nan if function in SIGNALS else settings.setpoint or 0.0,
        reference=math.nan,
        disturbance=math.nan,
        safe_output=settings.safe_command,
        advise=state.advise_guarded if is_tuned or guard_s else state.advise,
        decide=state.decide,
        kind=LAWS.index(function) if isinstance(function, str) else len(LAWS),
        low=low,
        high=high,
        slew=settings.slew or 0.0,
        ramp=settings.ramp or 0.0,
        holds_ramp=is_tuned,
        trip_low=trip_low,
        trip_high=trip_high,
        settle_s=settings.settle or 0.0,
        guard_s=guard_s,
        is_guarded=bool(guard_s) or (is_tuned and settings.guard != OFF),
        dither=settings.dither,
        command=settings.first_command,
        undithered=settings.first_command,
        signal=new_excitation(settings.excitation, settings.seed + 1),
        screen=new_screen(),
        guard=new_guard(low, high, settings.safe_command, is_strict=bool(guard_s)),
        **{"review": state.review_nothing} | _law_fields(settings, estimator),
    )
    if callable(function):
        assert isinstance(control.law, UserLaw)
        attach(control.law, function)
    if is_tuned:
        _inform(control, settings, estimator, command_input or 0, extra_delay)
    return control


def _law_fields(settings: ControlSettings, estimator: Estimator) -> dict[str, Any]:
    name = settings.control
    if callable(name):
        law = new_user_law(name, estimator.n * estimator.outputs, settings.control_state)
        return {"law": law, "propose": propose_user_law}
    if name in SELF_TUNED:
        tuner = _new_tuner(settings)
        return {"law": tuner, "propose": propose_tuned, "review": supervisor.review_tuned}
    if settings.gains is not None:
        gains = dict(zip(("kp", "ki", "kd", "weight"), (*settings.gains, 1.0), strict=False))
        pid = Pid(**gains, is_bumpless=settings.start_output is not None)
        return {"law": pid, "propose": propose_fixed_pid}
    assert settings.limits is not None
    low, high = settings.limits
    signal = OpenLoop(
        middle=low + (high - low) / 2,
        amplitude=settings.amplitude or (high - low) / 2,
        signal=new_excitation(str(name), settings.seed),
    )
    return {"law": signal, "propose": propose_signal}


def _new_tuner(settings: ControlSettings) -> Tuner:
    assert settings.limits is not None
    law, span = DESIGNS[str(settings.control)], settings.limits[1] - settings.limits[0]
    kind = getattr(importlib.import_module(f"rtrls.control.laws.{law.module}"), law.fields)
    design = new_design(span=span, follows_ramps=settings.ramp is not None, **kind())
    signal = new_excitation(settings.excitation, settings.seed)
    rounds = learner.new_learner(design)
    rounds.regression.resting_command = settings.safe_command
    return Tuner(
        is_pid=law.is_pid,
        base=settings.first_command,
        wanted=settings.first_command,
        sent=settings.first_command,
        reach=math.inf,
        leash=math.inf,
        setpoint=math.nan,
        sense=sense,
        take_over=take_over,
        learn_on=learner.learn_on,
        next_probe=next_probe,
        row=Row(),
        pid=Pid(),
        motion=Motion(),
        probe=Probe(span=span, given=settings.amplitude or 0.0, signal=signal),
        memory=new_memory(),
        learner=rounds,
    )


def feed_forward(tuner: Tuner) -> None:
    """From now on, learn and offset the measured disturbance."""
    tuner.offset, tuner.learner.scan_on = feedforward.offset, feedforward.scan_on
    regression = tuner.learner.regression
    regression.disturbance_delay = max(regression.disturbance_delay, 0)


def _inform(
    control: Control, settings: ControlSettings, estimator: Any, column: int, extra_delay: int
) -> None:
    """Tell the tuner what the user's model knows: a tuning, a plant, or only a likely delay."""
    tuner = control.law
    assert isinstance(tuner, Tuner)
    _check_model(settings, estimator, column)
    tuner.least_delay = int(np.broadcast_to(estimator.nk, estimator.inputs)[column]) + extra_delay
    if tuner.least_delay < 1:
        raise InputError(
            "A command cannot affect the sample that it answers; give the model nk of 1 or more."
        )
    if settings.feedforward is not None:
        feed_forward(tuner)
    if estimator._tuning is not None:
        saving.resume(control, estimator._tuning)
    elif estimator.inputs == 1:
        give_plant(control, estimator, extra_delay)
    if tuner.learner.tuning.plant.order and supervisor.keep_time(tuner, control):
        supervisor.start_known(tuner, control)


def _check_model(settings: ControlSettings, estimator: Estimator, column: int) -> None:
    most_inputs = 1 + (settings.feedforward is not None)
    is_single = 1 <= estimator.inputs <= most_inputs and estimator.outputs == 1
    if not (isinstance(estimator, PolynomialModel) and is_single):
        raise InputError(
            f"The control {settings.control} needs an ARX, ARMAX or OE model with one input and "
            "one output, such as ARX 2,2,1."
        )
    if np.broadcast_to(estimator.nk, estimator.inputs)[column] > MOST_DELAY:
        raise InputError(
            f"The control {settings.control} takes nk up to {MOST_DELAY}; use a lower rate."
        )


def copy_state_back(control: Control, settings: ControlSettings) -> None:
    """Write the state of a user's law into the array that they gave as `control_state`."""
    if isinstance(control.law, UserLaw) and settings.control_state is not None:
        settings.control_state[:] = control.law.state

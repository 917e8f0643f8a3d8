"""A controller without a link, for callers that read the sensor and drive the actuator."""

import math
import os
from typing import Any, Self

import numpy as np

from rtrls.control import saving, status
from rtrls.control.building import copy_state_back, feed_forward, make_control
from rtrls.control.plant.shifts import output_error_covariance
from rtrls.control.settings import ControllerSettings
from rtrls.control.step import answer_at_once, new_step
from rtrls.control.tuning.tuner import Tuner
from rtrls.errors import InputError
from rtrls.estimators import checks, state_file
from rtrls.estimators.base import Estimator
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.oe import OE
from rtrls.jit.callback import CallbackError
from rtrls.kernels.feed import FROZEN, GAP, RESET
from rtrls.kernels.model import start_over
from rtrls.settings import values


class Controller:
    """Answers each reading with a command, by the live loop's own compiled step.

        ctl = rtrls.Controller(rtrls.ARX(2, 2), rate=10, control="poles", setpoint=200,
                               settle=60, limits=(0, 255))
        while True:
            heater.write(ctl.step(sensor.read()))

    `rate` is the number of steps in a second. The other settings are the control flags of
    `rtrls run`. `model` is updated in place; its input is the command, and then the disturbance.
    """

    def __init__(self, model: Estimator, **settings: Any) -> None:
        if not (isinstance(model, Lagged) and model.outputs == 1 and 1 <= model.inputs <= 2):
            raise InputError(
                "A Controller needs a model from the command to one output, such as "
                f"rtrls.ARX(2, 2), not {model!r}."
            )
        chosen = ControllerSettings.from_keywords(settings, "Controller")
        self.model, self._settings, self._rate = model, chosen.control, chosen.pace.rate
        if (
            model.inputs == 2
            and self._settings.is_self_tuned
            and self._settings.feedforward is None
        ):
            self._settings = self._settings.replace(feedforward=True)
        self._linked = model._changeable()
        if (self._linked.lags.delays[self._linked.lags.signals == 0] == 0).any():
            raise InputError(
                "A command cannot affect the sample that it answers; give nk of 1 or more."
            )
        self._control = make_control(self._settings, model, period_s=1.0 / self._rate)
        self._step = new_step(self._linked, self._control, 0)
        self._answer, self._handle = answer_at_once.unchecked, self._step.handle
        self._takes_disturbance = self._settings.feedforward is not None or model.inputs == 2
        self._events = GAP * (self._linked.lags.since_gap > 0)
        self._is_stepping = False

    def step(self, y: float, d: float | None = None) -> float:
        """The command for the reading `y`. `d` is a measured disturbance, if there is one.

        NaN stands for a missing reading. Once the guard has tripped, this is the safe output.
        """
        reading = y if type(y) is float else values.as_number("y", y)
        disturbance = math.nan if d is None else self._disturbance(d)
        if self.model._users or self.model._model is not self._linked:
            self._step.model = self._linked = self.model._changeable()
        if self._is_stepping:
            raise RuntimeError(
                "This controller is in the middle of a step; call it from one place."
            )
        events, self._events, self._is_stepping = self._events, self._events & FROZEN, True
        if events & RESET:
            self._linked.start_over = start_over
        try:
            return self._answer(self._handle, reading, disturbance, events)
        except CallbackError as unwound:
            raise unwound.cause() from None
        finally:
            self._is_stepping = False
            if self._settings.control_state is not None:
                copy_state_back(self._control, self._settings)

    @property
    def setpoint(self) -> float:
        return self._control.setpoint

    @setpoint.setter
    def setpoint(self, value: float) -> None:
        self._control.setpoint = checks.finite_number("setpoint", value)

    @property
    def frozen(self) -> bool:
        """While true, the estimate and the design stay as they are."""
        return bool(self._events & FROZEN)

    @frozen.setter
    def frozen(self, is_frozen: bool) -> None:
        self._events = self._events & ~FROZEN | FROZEN * bool(is_frozen)

    @property
    def status(self) -> dict[str, Any]:
        """What `control` holds in the JSON of `rtrls run`."""
        return status.describe(self._control)

    @property
    def plant(self) -> OE | None:
        """A copy of the model that the law in force was designed from; None until there is one."""
        found, tuner = self.status.get("model"), self._control.law
        if found is None or not isinstance(tuner, Tuner):
            return None
        plant, model = tuner.learner.tuning.plant, OE(found["nb"], found["nf"], found["nk"])
        spreads, directions = np.linalg.eigh(output_error_covariance(plant))
        variance = plant.variance or 1.0
        least = max(spreads.max(), 1e-30) * np.finfo(float).eps
        root = (directions * np.sqrt(variance / np.maximum(spreads, least))).T
        rows = max(plant.rows, 2 * model.n)
        model._adopt_optimum(found["theta"], root, variance * (rows - model.n), rows)
        return model

    def gap(self) -> None:
        """Samples were lost before the next one."""
        self._events |= GAP

    def reset_adaptation(self) -> None:
        """At the next step, forget all data and learn the plant again."""
        self._events |= RESET

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole controller, atomically and without pickle. `rtrls.load` reads it."""
        state_file.write(path, self._document())

    def _document(self) -> dict[str, Any]:
        if callable(self._settings.control):
            raise InputError("A law of your own cannot be saved; save the model and control_state.")
        document = self.model._document()
        if tuning := saving.tuning_of(self._control):
            document["state"]["tuning"] = tuning
        settings = self._settings.given() | {"rate": self._rate}
        progress = saving.progress_of(self._control) | {"events": self._events}
        return document | {"controller": {"settings": settings, "progress": progress}}

    @classmethod
    def _restored(cls, model: Estimator, saved: dict[str, Any]) -> Self:
        controller = cls(model, **saved["settings"])
        saving.restore_progress(controller._control, saved["progress"])
        controller._events = saved["progress"]["events"] & (GAP | RESET | FROZEN)
        return controller

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._restored, (self.model, self._document()["controller"])

    def _disturbance(self, d: float) -> float:
        if not self._takes_disturbance:
            self._settings, self._takes_disturbance = self._settings.replace(feedforward=True), True
            assert isinstance(self._control.law, Tuner)
            feed_forward(self._control.law)
        return values.as_number("d", d)

"""What a user says about the control of a loop."""

import math
import runpy
from collections.abc import Callable
from typing import Any, NamedTuple

from rtrls.errors import InputError
from rtrls.settings import values
from rtrls.settings.declare import Group, flag_of, setting
from rtrls.settings.values import Value


class Tuned(NamedTuple):
    """A self-tuning law. Its kernel is named, not imported, so that `--help` is quick."""

    make: str  # in `control.laws`
    places_poles: bool = True
    may_filter: bool = False
    derivative: bool = False


DESIGNS = {
    "poles": Tuned("poles:make_poles", may_filter=True),
    "gmv": Tuned("gmv:make_gmv", places_poles=False, may_filter=True),
    "pid": Tuned("pid:make_pid", derivative=True),
    "pi": Tuned("pid:make_pid"),
}
SELF_TUNED = tuple(DESIGNS)
SIGNALS = ("prbs", "steps", "chirp")
LAWS = (*SELF_TUNED, "fixed-pid", *SIGNALS)


def _law(flag: str, given: Any) -> str | Callable[..., float]:
    """The name of a law, a function, or FILE.py:FUNCTION."""
    if callable(given) or (isinstance(given, str) and given in LAWS):
        return given
    path, _, name = str(given).rpartition(":")
    if not path.endswith(".py"):
        raise InputError(f"{flag} must be one of {', '.join(LAWS)} or a function, not {given!r}.")
    try:
        function = runpy.run_path(path).get(name)
    except Exception as error:
        raise InputError(f"Cannot load the control law from {path}: {error}.") from None
    if not callable(function):
        raise InputError(f"{path} has no function {name!r}; name one that it defines.")
    return function


def _law_state(flag: str, given: Any) -> Any:
    import numpy as np

    if isinstance(given, str):
        return np.array(values.as_numbers(flag, given))
    is_vector = isinstance(given, np.ndarray) and given.dtype == np.float64 and given.ndim == 1
    if not (is_vector and given.flags.writeable):
        raise InputError("control_state must be a writable 1-D float64 array, such as np.zeros(2).")
    return given


class ControlSettings(Group, title="Control"):
    control: str | Callable[..., float] | None = setting(
        Value("LAW", _law), f"{', '.join(LAWS)}, or FILE.py:FUNCTION."
    )
    setpoint: float | None = setting(values.number("R"), "The value to hold.")
    settle: float | None = setting(values.positive("SECONDS"), "The settling time to aim for.")
    limits: tuple[float, float] | None = setting(
        values.RANGE, "The range of the command. Required."
    )
    safe_output: float | None = setting(
        values.number("U"), "Sent on every way out; 0, or the limit nearest it."
    )
    slew: float | None = setting(
        values.positive("RATE"), "The most that the command may change in a second."
    )
    trip: tuple[float, float] | None = setting(
        values.RANGE, "Stop safely if the output leaves this range."
    )
    excitation: str = setting(
        values.choice(*SIGNALS), "The signal for start-up and dither.", default="prbs"
    )
    amplitude: float | None = setting(values.positive("U"), "The size of the excitation.")
    dither: float = setting(values.number("U"), "Keep adding excitation of this size.", default=0.0)
    seed: int = setting(values.whole("N", 0, 2**63 - 1), "The seed of the excitation.", default=0)
    gains: tuple[float, float, float] | None = setting(
        values.vector("KP,KI,KD"), "The gains of fixed-pid."
    )
    control_state: Any = setting(Value("V,…", _law_state), "The first state of your own law.")

    @property
    def safe_command(self) -> float:
        assert self.limits is not None
        low, high = self.limits
        return min(max(0.0, low), high) if self.safe_output is None else self.safe_output

    def check(self) -> None:
        if self.control is None:
            for name in self.given():
                raise InputError(f"{flag_of(name)} is for a controller; give --control too.")
            return
        self._check_limits()
        self._check_setpoint()
        if self.control == "fixed-pid" and self.gains is None:
            raise InputError("fixed-pid needs gains; give kp, ki and kd, or let pid tune itself.")
        if self.control != "fixed-pid" and self.gains is not None:
            raise InputError("gains belong to the control fixed-pid; choose it or leave them out.")
        if self.control_state is not None and not callable(self.control):
            raise InputError(
                "control_state belongs to a law of your own; give a function as control."
            )

    def _check_limits(self) -> None:
        if self.limits is None:
            raise InputError(
                "Control needs limits; give the lowest and highest command, such as 0,100."
            )
        low, high = self.limits
        if not math.isfinite(high - low):
            raise InputError(f"limits must be finite, not {low:g},{high:g}.")
        if not low <= self.safe_command <= high:
            raise InputError(
                f"The safe output {self.safe_command:g} must lie within the limits "
                f"{low:g},{high:g}."
            )
        for name, size in (("dither", self.dither), ("amplitude", self.amplitude or 0.0)):
            if not 0.0 <= size <= (high - low) / 2:
                raise InputError(
                    f"{name} must be from 0 to {(high - low) / 2:g}, half the span of the limits, "
                    f"not {size:g}."
                )

    def _check_setpoint(self) -> None:
        law, setpoint, trip = self.control, self.setpoint, self.trip
        if setpoint is None:
            if isinstance(law, str) and law not in SIGNALS:
                raise InputError(f"The control {law} needs a setpoint; give the value to hold.")
        elif trip is not None and not trip[0] <= setpoint <= trip[1]:
            raise InputError(
                f"The setpoint {setpoint:g} must lie within the trip range {trip[0]:g},{trip[1]:g}."
            )

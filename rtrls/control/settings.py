"""What a user says about the control of a loop."""

import dataclasses
import math
import runpy
from collections.abc import Callable
from typing import Any, NamedTuple

from rtrls.errors import InputError
from rtrls.settings import values
from rtrls.settings.declare import Bundle, Group, flag_of, setting
from rtrls.settings.values import Value


class Tuned(NamedTuple):
    """A self-tuning law. Its kernels are named, not imported, so that `--help` is quick."""

    module: str  # in `control.laws`
    fields: str  # the function there that gives its fields of `Design`
    is_pid: bool = False  # so `fixed.py` runs it, and not `linear.py`


DESIGNS = {
    "poles": Tuned("placement", "poles"),
    "gmv": Tuned("placement", "gmv"),
    "pid": Tuned("pid", "pid", is_pid=True),
    "pi": Tuned("pid", "pi", is_pid=True),
}
SELF_TUNED = tuple(DESIGNS)
SIGNALS = ("prbs", "steps", "chirp")
OFF = "off"
# A PID's derivative is smoothed over this share of the derivative time, kd/kp.
DERIVATIVE_LAG = 0.1
PID_FORM = f"u = kp·(b·r − y) + ki·∫(r − y)·dt − kd·dy/dt, smoothed over {DERIVATIVE_LAG}·kd/kp"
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


def _gains(flag: str, given: Any) -> tuple[float, ...]:
    found = values.as_numbers(flag, given)
    if len(found) not in (3, 4) or not all(map(math.isfinite, found)):
        raise InputError(f"{flag} must be 3 numbers, KP,KI,KD, or 4 with the weight B; all finite.")
    return found


def _guard(flag: str, given: Any) -> float | str:
    if given is False or (isinstance(given, str) and given == OFF):
        return OFF
    try:
        return values.SECONDS.read(flag, given)
    except InputError:
        raise InputError(
            f"{flag} must be a positive number of seconds or off, not {given!r}."
        ) from None


def _disturbance(flag: str, given: Any) -> values.Column | None:
    """A `Controller` has no columns, and takes true."""
    return given or None if isinstance(given, bool) else values.as_column(flag, given)


class ControlSettings(Group, title="Control"):
    control: str | Callable[..., float] | None = setting(
        Value("LAW", _law), f"{', '.join(LAWS)}, or FILE.py:FUNCTION.", everyday=True
    )
    setpoint: float | None = setting(values.number("R"), "The value to hold.", everyday=True)
    settle: float | None = setting(
        values.positive("SECONDS"), "The settling time to aim for.", everyday=True
    )
    limits: tuple[float, float] | None = setting(
        values.RANGE, "The range of the command. Required.", everyday=True
    )
    safe_output: float | None = setting(
        values.number("U"), "Sent on every way out; 0, or the limit nearest it.", everyday=True
    )
    start_output: float | None = setting(
        values.number("U"), "The command now in force, to take over from without a bump."
    )
    ramp: float | None = setting(
        values.positive("RATE"), "The most that the set point moves in a second."
    )
    feedforward: Any = setting(
        values.COLUMN._replace(read=_disturbance),
        "A measured disturbance, whose effect is learned and offset.",
    )
    guard: float | str | None = setting(
        Value("SECONDS|off", _guard),
        "How long the output may fail to answer the command; automatic if the law tunes itself.",
    )
    slew: float | None = setting(
        values.positive("RATE"), "The most that the command may change in a second."
    )
    trip: tuple[float, float] | None = setting(
        values.RANGE, "Stop safely if the output leaves this range.", everyday=True
    )
    excitation: str = setting(
        values.choice(*SIGNALS), "The signal for start-up and dither.", default="prbs"
    )
    amplitude: float | None = setting(values.positive("U"), "The size of the excitation.")
    dither: float = setting(values.number("U"), "Keep adding excitation of this size.", default=0.0)
    seed: int = setting(values.whole("N", 0, 2**63 - 1), "The seed of the excitation.", default=0)
    gains: tuple[float, ...] | None = setting(
        Value("KP,KI,KD[,B]", _gains), "The gains of fixed-pid, and its set point's weight."
    )
    control_state: Any = setting(Value("V,…", _law_state), "The first state of your own law.")

    @property
    def safe_command(self) -> float:
        assert self.limits is not None
        low, high = self.limits
        return min(max(0.0, low), high) if self.safe_output is None else self.safe_output

    @property
    def first_command(self) -> float:
        return self.safe_command if self.start_output is None else self.start_output

    @property
    def is_self_tuned(self) -> bool:
        return self.control in SELF_TUNED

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
        if self.feedforward is not None and not self.is_self_tuned:
            raise InputError(
                f"feedforward is learned by the laws that tune themselves: {', '.join(SELF_TUNED)}."
            )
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
        for name, command in (("safe", self.safe_command), ("start", self.first_command)):
            if not low <= command <= high:
                raise InputError(
                    f"The {name} output {command:g} must lie within the limits {low:g},{high:g}."
                )
        for name, size in (("dither", self.dither), ("amplitude", self.amplitude or 0.0)):
            if not 0.0 <= size <= (high - low) / 2:
                raise InputError(
                    f"{name} must be from 0 to {(high - low) / 2:g}, half the span of the limits, "
                    f"not {size:g}."
                )

    def _check_setpoint(self) -> None:
        law, setpoint, trip = self.control, self.setpoint, self.trip
        if (setpoint is None or law in SIGNALS) and (self.ramp or self.guard not in (None, OFF)):
            raise InputError("ramp and guard need a law that holds a setpoint; give both.")
        if setpoint is None:
            if isinstance(law, str) and law not in SIGNALS:
                raise InputError(f"The control {law} needs a setpoint; give the value to hold.")
        elif trip is not None and not trip[0] <= setpoint <= trip[1]:
            raise InputError(
                f"The setpoint {setpoint:g} must lie within the trip range {trip[0]:g},{trip[1]:g}."
            )


class _Pace(Group, title="Pace"):
    rate: float = setting(values.RATE, "Steps in a second.")

    def check(self) -> None:
        if self.rate is None:
            raise InputError("A Controller needs a rate; give the number of steps in a second.")


@dataclasses.dataclass(frozen=True)
class ControllerSettings(Bundle):
    control: ControlSettings
    pace: _Pace

    def __post_init__(self) -> None:
        if self.control.control is None:
            raise InputError("A Controller needs a law; give one, such as control='poles'.")

"""The keywords of `Loop`, checked before anything is opened. Each is also a flag of `rtrls run`."""

import dataclasses
import difflib
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rtrls.control.settings import ControlSettings
from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.files.samples import Samples
from rtrls.runtime.links.python_port import Clock
from rtrls.signals.selection import Column, Columns, Wanted, checked_scaling, wanted_from
from rtrls.wire.settings import WireSettings

TIME_UNITS_S = {"us": 1e-6, "ms": 1e-3, "s": 1.0}
SCHEDULED = ("setpoint", "forgetting", "frozen", "reset")
_LONGEST_S = 1e9
_RATES_HZ = 1e-5, 1e8
_ESCAPES = {"r": "\r", "n": "\n", "t": "\t", "\\": "\\"}
PROFILES: dict[str, dict[str, Any]] = {
    "tclab": {
        "rate": 1.0,
        "request": ("T1\r\n", "T2\r\n"),
        "columns": ("T1", "T2"),
        "command_template": "Q1 {u:.2f}\r\n",
        "command_reply": True,
        "send_on_exit": "Q1 0\r\nQ2 0\r\n",
    }
}


@dataclass(frozen=True)
class LoopSettings:
    """docs/api.md describes each of these. Times are in seconds."""

    y: Columns | None = None
    x: Columns | None = None
    u: Columns | None = None
    weight: Column | None = None
    forgetting_column: Column | None = None
    sequence: Column | None = None
    time: Column | None = None
    time_unit: str = "us"
    scale: Mapping[Column, float | tuple[float, float]] | None = None
    ignore_messages: bool = False

    baud: int = 115_200
    reconnect: bool = False
    timeout: float | None = None
    request: str | Sequence[str] = ()
    command_reply: bool = False
    send_on_start: str | None = None
    send_on_exit: str | None = None

    rate: float | None = None
    pace: str | None = None
    overrun: str = "skip"
    deadline: float | None = None
    max_misses: int | None = None
    samples: int | None = None
    duration: float | None = None
    schedule: Sequence[tuple[Any, ...]] = ()

    cpu: int | None = None
    priority: int | None = None
    lock_memory: bool = False
    spin: bool = False
    clock: Clock | None = None

    record: str | os.PathLike[str] | None = None
    overwrite: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_every: float = 10.0
    stream: str | None = None
    on_samples: Callable[[Samples], object] | None = None

    def __post_init__(self) -> None:
        self._check_numbers()
        for name, choices in (
            ("pace", (None, "instrument", "host")),
            ("overrun", ("skip", "catch-up")),
            ("time_unit", tuple(TIME_UNITS_S)),
        ):
            if getattr(self, name) not in choices:
                listed = " or ".join(choice for choice in choices if choice)
                raise InputError(f"{_flag(name)} must be {listed}, not {getattr(self, name)!r}.")
        if self.x is not None and self.u is not None:
            raise InputError("x and u both name the model's inputs; give one of them.")
        if self.requests and self.pace == "instrument":
            raise InputError("A polled instrument is paced by the host; leave out --pace.")
        if self.is_host_paced and self.rate is None:
            raise InputError("The host needs a rate to pace the loop by; give --rate.")
        if self.command_reply and not self.requests:
            raise InputError("--command-reply is for a polled instrument; give --request too.")
        if self.on_samples is not None and not callable(self.on_samples):
            raise InputError("on_samples must be a function that takes the new samples.")
        if self.record and self.checkpoint and same_file(self.record, self.checkpoint):
            raise InputError("--record and --checkpoint name the same file; give each its own.")
        _ = self.changes, self.scaling

    def _check_numbers(self) -> None:
        for name in ("timeout", "deadline", "duration", "checkpoint_every"):
            value = getattr(self, name)
            if value is not None and checks.positive_number(_flag(name), value) > _LONGEST_S:
                raise InputError(f"{_flag(name)} is in seconds, and {value} is too many.")
        slowest, fastest = _RATES_HZ
        if (
            self.rate is not None
            and not slowest <= checks.positive_number("--rate", self.rate) <= fastest
        ):
            raise InputError(f"--rate must be from {slowest:g} to {fastest:g} Hz, not {self.rate}.")
        for name, least, most in (
            ("baud", 1, 10**9),
            ("samples", 1, 2**62),
            ("max_misses", 0, 2**62),
            ("cpu", 0, 2**16),
            ("priority", 1, 99),
        ):
            if getattr(self, name) is not None:
                checks.whole_number(_flag(name), getattr(self, name), least, most)

    @property
    def requests(self) -> list[bytes]:
        listed = [self.request] if isinstance(self.request, str) else self.request
        return [as_line(text) for text in listed]

    @property
    def is_host_paced(self) -> bool:
        return self.pace == "host" or bool(self.requests)

    @property
    def scaling(self) -> dict[str, tuple[float, float]]:
        return checked_scaling(self.scale or {})

    @property
    def changes(self) -> list[tuple[float, str, float]]:
        """The schedule as (time, what, value), in order of time."""
        return sorted(map(_checked_change, self.schedule), key=lambda change: change[0])

    def wanted(self, has_command: bool) -> Wanted:
        return wanted_from(
            self.y, self.x, self.u, self.weight, self.forgetting_column, has_command=has_command
        )


def split_settings(
    given: dict[str, Any],
) -> tuple[LoopSettings, WireSettings, ControlSettings | None]:
    """Sort `Loop`'s keywords by the layer that they belong to. None means the default."""
    parts: list[Any] = [LoopSettings, WireSettings, ControlSettings]
    known = [[field.name for field in dataclasses.fields(part)] for part in parts]
    for name in given.keys() - {"profile", *known[0], *known[1], *known[2]}:
        near = difflib.get_close_matches(name, [each for names in known for each in names], 1)
        raise TypeError(
            f"Loop has no setting {name!r}" + (f"; did you mean {near[0]!r}?" if near else ".")
        )
    given = {name: value for name, value in given.items() if value is not None}
    if "profile" in given:
        if given["profile"] not in PROFILES:
            raise InputError(
                f"--profile must be {' or '.join(PROFILES)}, not {given['profile']!r}."
            )
        given = PROFILES[given["profile"]] | given
    loop, wire, control = (
        {name: given[name] for name in names if name in given} for names in known
    )
    if control and "control" not in control:
        raise InputError(f"{_flag(next(iter(control)))} is for a controller; give --control too.")
    return (
        LoopSettings(**loop),
        WireSettings(**wire),
        ControlSettings(**control) if control else None,
    )


def as_line(text: str) -> bytes:
    r"""With \r, \n and \t understood, and a newline added if it has no line ending."""
    line = re.sub(r"\\([rnt\\])", lambda escape: _ESCAPES[escape[1]], text)
    return (line if line.endswith(("\r", "\n")) else line + "\n").encode()


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)


def _checked_change(change: Sequence[Any]) -> tuple[float, str, float]:
    if (
        not isinstance(change, tuple | list)
        or len(change) not in (2, 3)
        or change[1] not in SCHEDULED
    ):
        raise InputError(
            f"A change is (seconds, what, value), where what is one of {', '.join(SCHEDULED)}; "
            f"{change!r} is not."
        )
    time_s, what, value = (
        checks.real_number("A change's time", change[0]),
        change[1],
        (*change, 1.0)[2],
    )
    if len(change) == 2 and what in ("setpoint", "forgetting"):
        raise InputError(f"A change of {what} needs a value.")
    if not 0.0 <= time_s <= _LONGEST_S:
        raise InputError(
            f"A change's time is in seconds from the first sample, and cannot be {time_s}."
        )
    if what == "forgetting":
        return time_s, what, checks.forgetting_factor(value)
    return time_s, what, checks.finite_number(what, value)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")

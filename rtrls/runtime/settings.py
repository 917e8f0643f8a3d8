"""The keywords of `Loop`, checked before anything is opened."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from rtrls.control.settings import ControlSettings
from rtrls.errors import InputError
from rtrls.runtime.links.profiles import PROFILES
from rtrls.runtime.links.settings import LinkSettings
from rtrls.settings import values
from rtrls.settings.declare import Bundle, Group, setting
from rtrls.settings.output import Saving
from rtrls.settings.values import SECONDS, SWITCH
from rtrls.signals.settings import SignalSettings
from rtrls.wire.settings import WireSettings

SCHEDULED = ("setpoint", "forgetting", "frozen", "reset")
Change = tuple[float, str, float]

_SWITCHES = {"freeze": ("frozen", 1.0), "unfreeze": ("frozen", 0.0), "reset": ("reset", 1.0)}
_WHEN = values.number("S", 0.0, 1e9)


def _schedule(flag: str, given: Any) -> tuple[Change, ...]:
    """In order of time."""
    changes = [
        _change(change)
        for entry in values.listed(given)
        for change in (_spelled_changes(flag, entry) if isinstance(entry, str) else [entry])
    ]
    return tuple(sorted(changes, key=lambda change: change[0]))


def _spelled_changes(flag: str, text: str) -> Iterator[tuple[Any, ...]]:
    for entry in map(str.strip, text.split(",")):
        time, _, change = entry.partition(":")
        what, _, value = change.partition("=")
        try:
            yield float(time), *(_SWITCHES.get(change) or (what, float(value)))
        except ValueError:
            raise InputError(
                f"{flag} cannot read {entry!r}; write 5:setpoint=2, 5:forgetting=0.99, "
                "5:freeze, 5:unfreeze or 5:reset."
            ) from None


def _change(change: Any) -> Change:
    if not (isinstance(change, tuple | list) and len(change) in (2, 3) and change[1] in SCHEDULED):
        raise InputError(
            f"A change is (seconds, what, value), where what is one of {', '.join(SCHEDULED)}; "
            f"{change!r} is not."
        )
    what, value = change[1], (*change, 1.0)[2]
    if len(change) == 2 and what in ("setpoint", "forgetting"):
        raise InputError(f"A change of {what} needs a value.")
    kind = values.positive("L", 1.0) if what == "forgetting" else values.number("VALUE")
    value = float(value) if isinstance(value, bool) else value
    return _WHEN.read("The time of a change, in seconds,", change[0]), what, kind.read(what, value)


class HostSettings(Group, title="Timing"):
    deadline: float | None = setting(
        SECONDS, "The time allowed for each tick; one period by default."
    )
    cpu: int | None = setting(values.whole("N", 0, 2**16), "Pin the loop to this CPU.")
    priority: int | None = setting(values.whole("1-99", 1, 99), "Run the loop under SCHED_FIFO.")
    lock_memory: bool = setting(SWITCH, "Keep the process out of swap.", default=False)
    spin: bool = setting(
        SWITCH, "Wait by spinning: quicker, but it takes a whole core.", default=False
    )
    wake_early: bool = setting(
        SWITCH,
        "Sleep until just before each tick or sample, then spin: about a tenth of a core.",
        default=False,
    )

    def check(self) -> None:
        if self.spin and self.wake_early:
            raise InputError("--spin never sleeps, so it cannot wake early; give one of the two.")


class TimingSettings(Group, title="Timing"):
    samples: int | None = setting(values.whole("N", 1), "Stop after N accepted samples.")
    duration: float | None = setting(
        SECONDS, "Stop S seconds after the first sample.", everyday=True
    )
    max_misses: int | None = setting(
        values.whole("N", 0), "Stop, with status 3, after more misses than this."
    )
    pace: str | None = setting(values.choice("instrument", "host"), "Whose clock paces the loop.")
    overrun: str = setting(
        values.choice("skip", "catch-up"),
        "What a late host does about ticks that are past.",
        default="skip",
    )
    schedule: tuple[Change, ...] = setting(
        values.Value("S:CHANGE", _schedule, is_repeatable=True),
        "At S seconds: setpoint=R, forgetting=L, freeze, unfreeze or reset. Repeatable.",
        default=(),
        title="Control",
    )
    clock: Any = setting(
        values.python_only(
            lambda clock: hasattr(clock, "now_ns") and hasattr(clock, "sleep_until"),
            "an object with now_ns() and sleep_until(ns)",
        ),
        "In place of the system's clock, for tests.",
    )


class OutputSettings(Saving, title="Output"):
    record: str | None = setting(
        values.text("FILE.csv"), "Record every sample, command and estimate.", everyday=True
    )
    stream: str | None = setting(
        values.text("TARGET"), "Send samples as JSON: - (stdout), plotjuggler, or udp://host:port."
    )
    checkpoint_every: float = setting(
        SECONDS, "How often to save --checkpoint; 10 by default.", default=10.0
    )
    on_samples: Callable[[Any], object] | None = setting(
        values.python_only(callable, "a function that takes the new samples"),
        "Gets each new batch of samples, on a thread of its own.",
    )


@dataclass(frozen=True)
class LoopSettings(Bundle):
    signals: SignalSettings
    timing: TimingSettings
    host: HostSettings
    link: LinkSettings
    wire: WireSettings
    control: ControlSettings
    output: OutputSettings

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], taker: str = "rtrls") -> Self:
        profile = PROFILES.get(str(keywords.get("profile")))
        known = profile.settings if profile else {}
        ready = {name: value for name, value in known.items() if keywords.get(name) is None}
        return super().from_keywords({**keywords, **ready}, taker)

    @property
    def is_host_paced(self) -> bool:
        return self.timing.pace == "host" or bool(self.link.request)

    @property
    def is_controlled(self) -> bool:
        return self.control.control is not None

    def schedules(self, what: str) -> bool:
        return any(change[1] == what for change in self.timing.schedule)

    def __post_init__(self) -> None:
        if self.link.request and self.timing.pace == "instrument":
            raise InputError("A polled instrument is paced by the host; leave out --pace.")
        if self.is_host_paced and self.signals.rate is None:
            raise InputError("The host needs a rate to pace the loop by; give --rate.")
        if self.schedules("setpoint") and not self.is_controlled:
            raise InputError(
                "A set point is scheduled, but there is no controller; give --control."
            )
        if self.link.flow == "xonxoff" and self.wire.format != "text":
            raise InputError("--flow xonxoff would take bytes out of binary frames; use rtscts.")
        if self.link.echo == "on" and self.wire.format == "frame":
            raise InputError("--echo is for commands in text; leave it out with --format frame.")
        self._check_profile_limits()

    def _check_profile_limits(self) -> None:
        profile, limits = PROFILES.get(self.link.profile or ""), self.control.limits
        template = (self.wire.command_template or "").upper()
        if profile and limits and template.startswith(profile.command_prefix):
            low, high = profile.command_range
            if limits[0] < low or limits[1] > high:
                raise InputError(
                    f"The {self.link.profile} board clamps its commands to {low:g},{high:g}, so "
                    "the model would learn from others than it applies; narrow --limits."
                )

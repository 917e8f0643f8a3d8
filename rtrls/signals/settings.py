"""The settings that turn fields into rows, on a link or from a file."""

import math
from typing import Any

from rtrls.errors import InputError
from rtrls.settings import values
from rtrls.settings.declare import Group, setting
from rtrls.settings.values import COLUMN, COLUMNS, Column
from rtrls.signals.expressions import Let, Step, parse
from rtrls.wire.channels import is_position

TIME_UNITS_S = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
}
NO_COLUMN = ""  # turns off a counter that would be found by its name


def _gain_and_offset(flag: str, given: Any) -> tuple[float, float]:
    found = values.as_numbers(flag, given)
    if len(found) not in (1, 2) or not all(map(math.isfinite, found)):
        raise InputError(f"{flag} must be a gain, or a gain and an offset, as in adc=0.0049,-2.5.")
    return found[0], (*found, 0.0)[1]


def _alternatives(flag: str, given: Any) -> tuple[str, ...]:
    return tuple(values.as_text(flag, each).strip() for each in values.listed(given))


class SignalSettings(Group, title="Rows"):
    y: tuple[Column, ...] = setting(
        COLUMNS,
        "The output. COL is a column's name, or its position from 1.",
        default=(),
        title="Model",
        everyday=True,
    )
    x: tuple[Column, ...] = setting(
        COLUMNS, "The regressors of a plain regression.", default=(), title="Model", everyday=True
    )
    u: tuple[Column, ...] = setting(
        COLUMNS, "The inputs of a dynamic model.", default=(), title="Model", everyday=True
    )
    rate: float | None = setting(
        values.RATE,
        "The sample rate. Without it, the rate is measured where it can be.",
        everyday=True,
    )
    sequence: Column | None = setting(COLUMN, "A sample counter; found by itself if named seq.")
    time: Column | None = setting(
        COLUMN,
        "The clock: numbers, dates or times of day; found by itself if named time_us.",
        everyday=True,
    )
    time_unit: str | None = setting(
        values.choice(*TIME_UNITS_S, also={"µs": "us", "μs": "us"}),
        "The unit of --time, where its name does not say.",
    )
    where: tuple[tuple[Column, tuple[str, ...]], ...] = setting(
        values.keyed("COL=VALUE", _alternatives, at_first=True),
        "Use only such lines, as in 1=MOT or id=2. Repeatable.",
        default=(),
    )
    valid: tuple[tuple[Column, tuple[float, float]], ...] = setting(
        values.keyed("COL=LO,HI", values.as_range),
        "A reading outside this range, before --scale, counts as NaN. Repeatable.",
        default=(),
    )
    scale: tuple[tuple[Column, tuple[float, float]], ...] = setting(
        values.keyed("COL=GAIN,OFFSET", _gain_and_offset),
        "Convert a column's units; OFFSET is optional. Repeatable.",
        default=(),
    )
    let: tuple[Let, ...] = setting(
        values.keyed("NAME=EXPR", values.as_text, at_first=True),
        "A derived channel, as in v=deriv(x) or 'p=v*i'. Repeatable.",
        default=(),
        everyday=True,
    )
    prefilter: float | None = setting(
        values.positive("HZ"), "Low-pass inputs and outputs alike, which keeps the true model."
    )
    decimate: int = setting(
        values.whole("N", 1, 10**9), "Average each N samples into one.", default=1
    )
    memory: float | None = setting(
        values.SECONDS, "Forgetting, as a time constant in seconds.", title="Model"
    )
    ignore_messages: bool = setting(
        values.SWITCH, "A line of text never stands for a lost sample.", default=False
    )
    weight: Column | None = setting(COLUMN, "A column with each sample's weight.")
    forgetting_column: Column | None = setting(
        COLUMN, "A column with each sample's forgetting factor."
    )

    def check(self) -> None:
        if self.x and self.u:
            raise InputError(
                "--x and --u both name the model's inputs; choose one (a dynamic model's are --u)."
            )
        _ = self.steps
        for name in self.derived_names:
            if is_position(name) or "," in name or self.derived_names.count(name) > 1:
                raise InputError(
                    f"--let cannot name a channel {name!r}; give each a name of its own, "
                    "which is no number and has no comma."
                )
        for flag, column in (("--sequence", self.sequence), ("--time", self.time)):
            if column in self.derived_names:
                raise InputError(f"{flag} is read before --let, so name the source's own column.")
        self.refuse_with_memory("--forgetting-column", self.forgetting_column)

    def refuse_with_memory(self, flag: str, value: object) -> None:
        """For each other flag that sets the forgetting."""
        if self.memory and value is not None:
            raise InputError(f"--memory and {flag} both set the forgetting; give one.")

    @property
    def steps(self) -> list[Step]:
        return parse(self.let, dict(self.valid), dict(self.scale))

    @property
    def derived_names(self) -> list[str]:
        return [str(name) for name, _ in self.let]

    @property
    def is_conditioned(self) -> bool:
        return self.decimate > 1 or self.prefilter is not None

    def forgetting_at(self, rate_hz: float | None) -> float:
        """What --memory comes to, for each row. `rate_hz` is that before decimation."""
        if not (self.memory and rate_hz):
            raise InputError("--memory is in seconds, so it needs the sample rate; give --rate.")
        rows = self.memory * rate_hz / self.decimate
        if rows < 1.0:
            raise InputError(f"--memory is shorter than one row, {self.memory / rows:.3g} s.")
        return math.exp(-1.0 / rows)

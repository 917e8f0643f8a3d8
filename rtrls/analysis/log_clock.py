"""Time in a log: which columns tell it, and what is wrong with it.

A column that was named, or that has a counter's usual name, is followed as on a live link. Any
other time column changes no row, since its stamps may be the host's; it is only checked.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rtrls.analysis import spacing
from rtrls.errors import InputError
from rtrls.jit.types import Matrix
from rtrls.signals.batch import Table
from rtrls.signals.clocks import Clocks, find_clocks, is_named_as_time, time_unit_s
from rtrls.signals.continuity import Continuity
from rtrls.signals.settings import SignalSettings
from rtrls.text import command_line
from rtrls.wire.channels import Channels

_WRONG_RATE = 0.05


class LogClock:
    def __init__(
        self,
        settings: SignalSettings,
        channels: Channels,
        used: Sequence[int],
        head: Matrix,
        resample_hz: float | None,
    ) -> None:
        """`head` holds the first rows, which show whether a column counts, and which way."""
        self._settings, self._channels, self._resample_hz = settings, channels, resample_hz
        sequence, time = find_clocks(settings, channels)
        if sequence is not None and not (settings.sequence or spacing.counts(head[:, sequence])):
            sequence = None
        if time is not None and not (settings.time or spacing.direction(head[:, time])):
            time = None
        self._column = time
        if time is None and (settings.time is None or resample_hz):
            self._column = _find_unnamed(channels, head, [*used, sequence])
        self.followed = Clocks(sequence, self._column_to_resample_by() if resample_hz else time)
        leading = next((at for at in (time, sequence, self._column) if at is not None), None)
        self._is_newest_first = leading is not None and spacing.direction(head[:, leading]) < 0
        self.reads_backwards = self._is_newest_first and leading in self.followed
        self._head = head[::-1] if self.reads_backwards else head
        self._spacing = spacing.Spacing()

    @property
    def measured_hz(self) -> float | None:
        period_s = self._spacing.period * (self._unit_s or math.nan)
        return 1.0 / period_s if period_s > 0.0 else None

    @property
    def early_hz(self) -> float | None:
        """By the first rows alone."""
        if self._column is None:
            return None
        early = spacing.Spacing()
        early.add(self._head[:, self._column], self._head)
        period_s = early.period * (self._unit_s or math.nan)
        return 1.0 / period_s if period_s > 0.0 else None

    @property
    def followed_unit_s(self) -> float | None:
        return None if self.followed.time is None else self._unit_s

    def prime(self, continuity: Continuity) -> None:
        """Tell the counters what a link would have to learn as it goes."""
        for counter, at in zip((continuity.sequence, continuity.clock), self.followed, strict=True):
            if at is not None:
                counter.step = spacing.usual_step(self._head[:, at]) or counter.step
                ties = int(np.sum(np.diff(self._head[:, at]) == 0.0))
                counter.ties = ties if spacing.is_coarse(ties, len(self._head)) else 0

    def note(self, table: Table) -> Table:
        if self._column is not None:
            is_followed = self.followed.time is not None
            self._spacing.add(
                table.times if is_followed else table.values[:, self._column], table.values
            )
        return table

    def grid_period(self) -> float:
        """In the time column's own unit."""
        if self._unit_s is None or self._resample_hz is None:
            raise InputError(
                f"Nothing says what unit the column {self._label!r} is in, and --resample needs "
                "it; give --time-unit."
            )
        return 1.0 / self._resample_hz / self._unit_s

    def doubts(self, lost: int, reboots: int) -> Iterator[str]:
        """`lost` and `reboots` are what the followed columns showed."""
        counter = next((at for at in self.followed if at is not None), None)
        if counter is not None and (faults := _listed((lost, "lost rows"), (reboots, "restarts"))):
            remedy = "short holes were bridged" if self._resample_hz else "lags do not span them"
            yield f"Column {self._channels.label(counter)!r} shows {faults}; {remedy}."
        if self._resample_hz:
            return
        if self.reads_backwards:
            yield "The newest row is first, so the log was read from its end, as --resample does."
        if self._column is not None:
            yield from self._spacing_doubts()
        elif self._settings.time_unit:
            yield "--time-unit was not used, as no time column was found; give --time."

    @property
    def _label(self) -> str:
        return "" if self._column is None else self._channels.label(self._column)

    @property
    def _unit_s(self) -> float | None:
        settings, channels, at = self._settings, self._channels, self._column
        is_scaled = any(channels.locate([column]) == [at] for column, _ in settings.scale)
        if at is None or (is_scaled and self.followed.time is None):
            return None
        return time_unit_s(settings, channels, at)

    def _column_to_resample_by(self) -> int:
        at, channels = self._column, self._channels
        if at is None or not (self._settings.time or _is_evident(channels, at)):
            raise InputError(
                "--resample needs the column that holds the time; give --time. "
                f"The columns found are {channels.listed()}."
            )
        return at

    def _spacing_doubts(self) -> Iterator[str]:
        label, steps, measured_hz = self._label, self._spacing, self.measured_hz
        naming = command_line(["--time", label])
        resampling = f"{naming} " * (self.followed.time is None)
        resampling += "--time-unit UNIT " * (self._unit_s is None)
        resampling += f"--resample {measured_hz:.3g}" if measured_hz else "--resample HZ"
        faults = _listed(
            (steps.lost, "lost rows"),
            (steps.repeats, "repeated rows"),
            (steps.backwards, "restarts"),
        )
        if self._is_newest_first and not self.reads_backwards:
            yield (
                f"Column {label!r} falls, so the newest row seems to be first, and this model "
                f"runs backwards in time; give {resampling}."
            )
        elif unevenness := steps.unevenness():
            yield (
                f"The rows are not evenly timed by the column {label!r}: {unevenness}. That bends "
                f"the dynamics; give {resampling}, unless only the time stamps are uneven."
            )
        elif faults and self.followed == (None, None):
            yield (
                f"Column {label!r} shows {faults}, which bend the dynamics; "
                f"give {naming}, so that lags do not span them."
            )
        nominal_hz = self._settings.rate
        if nominal_hz and measured_hz and abs(measured_hz / nominal_hz - 1.0) > _WRONG_RATE:
            yield (
                f"Column {label!r} gives {measured_hz:.6g} Hz, not {nominal_hz:g} Hz; "
                "check --rate and --time-unit."
            )


def _is_evident(channels: Channels, at: int) -> bool:
    return at == channels.dates or is_named_as_time(channels, at)


def _find_unnamed(channels: Channels, head: Matrix, taken: list[int | None]) -> int | None:
    """It has dates or a clock's name, or it leads the rows and hardly ever stands still."""
    free = [at for at in range(len(channels)) if at not in taken]
    evident = [at for at in free if _is_evident(channels, at) and spacing.direction(head[:, at])]
    if evident:
        return channels.dates if channels.dates in evident else evident[0]
    return 0 if 0 in free and spacing.is_steady(head[:, 0]) else None


def _listed(*counts: tuple[int, str]) -> str:
    return " and ".join(f"{count:,} {what}" for count, what in counts if count)

"""The output stage: it takes the host's commands, saturates, and has a watchdog."""

import math

from firmware_sim.books import Books
from firmware_sim.plants import clip


class Actuator:
    def __init__(
        self, books: Books, limits: tuple[float, float], safe: float, watchdog_s: float
    ) -> None:
        self._books = books
        self._limits = limits
        self._watchdog_s = watchdog_s
        self._trip_at_s = math.inf
        self.safe = self.output = clip(safe, limits)

    def command(self, value: float | None, now_s: float) -> bool:
        """Apply a command and say whether it was usable. None stands for an unreadable one."""
        if value is None or not math.isfinite(value):
            self._books.bad_commands += 1
            return False
        self._books.note_command(value)
        self.output = clip(value, self._limits)
        self._trip_at_s = now_s + self._watchdog_s
        return True

    def watch(self, now_s: float) -> bool:
        """Trip the watchdog if commands have stopped, and say whether it tripped just now."""
        if now_s < self._trip_at_s:
            return False
        self._books.watchdog_trips += 1
        self.make_safe()
        return True

    def make_safe(self) -> None:
        self.output = self.safe
        self._trip_at_s = math.inf

    def retire_watchdog(self) -> None:
        """After the last sample the host has nothing to answer, so its silence is no fault."""
        self._watchdog_s = self._trip_at_s = math.inf

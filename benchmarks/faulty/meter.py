"""A polled meter whose replies say which request they answer."""

from collections.abc import Mapping
from typing import Any

from benchmarks.faulty.actuator import Actuator
from benchmarks.faulty.wire import MS, Wire

_BOOT_NS = 2200 * MS


class Meter(Wire):
    """Request number n gets n if it is `V?`, and -n if it is `I?`.

    `chances` gives the chance of each fault for a reply, and `plan` the fault of particular ones.
    """

    def __init__(
        self,
        chances: Mapping[str, float] | None = None,
        plan: Mapping[int, str] | None = None,
        *,
        prompt: bytes = b"",
        command_reply: bytes = b"",
        **wire: Any,
    ) -> None:
        super().__init__(**wire)
        self._chances, self._plan = chances or {}, plan or {}
        self._prompt, self._command_reply = prompt, command_reply
        self._busy_until_ns = self._deaf_until_ns = 0
        self.actuator, self.requests = Actuator(b"SET "), 0

    def hear(self, line: bytes) -> None:
        if line in (b"V?\n", b"I?\n"):
            self.requests += 1
            self._answer(b"%d\r\n" % (self.requests if line == b"V?\n" else -self.requests))
        else:
            self.actuator.apply(line)
            if self._command_reply:
                self._answer(self._command_reply)

    def _answer(self, reply: bytes) -> None:
        fault = self._plan.get(self.requests) or self._draw_fault()
        self.faults.update([fault] if fault else [])
        delay_ns = {"late": 700 * MS, "boot that keeps requests": _BOOT_NS}.get(fault, 2 * MS)
        if fault == "deaf boot":
            self._deaf_until_ns = self.time_ns + _BOOT_NS
        if fault == "lost" or self.time_ns < self._deaf_until_ns:
            return
        if fault == "boot that keeps requests":
            reply = b"Meter v1.2\r\n" + reply
        spoiled = {"error": b"ERROR\r\n", "garbled": b"\xfe" + reply, "overload": b"+9.9E+37\r\n"}
        self._busy_until_ns = max(self._busy_until_ns, self.time_ns) + delay_ns
        self.arrive(self._busy_until_ns, spoiled.get(fault, reply))
        if self._prompt:
            self.arrive(self._busy_until_ns + self.random.randrange(2) * MS, self._prompt)

    def _draw_fault(self) -> str:
        drawn = (name for name, chance in self._chances.items() if self.random.random() < chance)
        return next(drawn, "")

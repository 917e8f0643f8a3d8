"""The loop thread's Python side: it finds the channels, reconnects, and always leaves safely."""

import contextlib
import os
import sys
import time
from collections.abc import Callable

import numpy as np

from rtrls.errors import SourceError
from rtrls.jit.callback import CallbackError
from rtrls.runtime.assembly import Assembly
from rtrls.runtime.compiled import commands, outcomes, pacing, pulse
from rtrls.runtime.discovery import Discovery
from rtrls.runtime.watchdog import watchdog_for
from rtrls.signals.continuity import note_new_link
from rtrls.wire.escapes import as_line
from rtrls.wire.inbox import INBOX_BYTES

_WAIT_S = pacing.LONGEST_WAIT_NS * 1e-9
_NUDGE_S = 0.5
_RECONNECT_PAUSE_S = 0.25
# Opening a port reboots most Arduinos, which are then deaf for about two seconds.
_GREET_AGAIN_S = 2.5
_SHOWN_BYTES = 40
_LINK_TROUBLE = (outcomes.LINK_CLOSED, outcomes.LINK_FAILED, outcomes.SILENT)
_ENDINGS = {
    outcomes.STOPPED: "stopped",
    outcomes.FINISHED: "finished",
    outcomes.LINK_CLOSED: "closed",
    outcomes.TOO_MANY_MISSES: "misses",
    outcomes.TRIPPED: "tripped",
}


class Driver:
    def __init__(self, assembly: Assembly) -> None:
        self._parts, self._engine = assembly, assembly.engine
        self._transport, self._settings = assembly.transport, assembly.settings.link
        self._continuity = self._engine.signals.continuity
        self._period_s = 1.0 / (assembly.settings.signals.rate or np.inf)
        self._is_open = False
        self._unreadable = b""
        self.reconnects = 0
        self.watchdog = watchdog_for(assembly)

    def open(self) -> None:
        self._transport.open()
        self._is_open = True
        if self._parts.is_native:
            self._parts.port.descriptor = self._transport.fileno()
        self._greet()

    def run(self) -> str:
        """Returns how the run ended, or raises why it failed."""
        try:
            outcome = self._find_channels()
            while outcome == outcomes.RUNNING:
                outcome = self._run_ticks()
                if outcome in _LINK_TROUBLE:
                    self._transport.raise_objection()
                    note_new_link(self._continuity, cut_a_line=self._parts.codec.holds_a_fragment())
                if outcome in _LINK_TROUBLE and self._settings.reconnect:
                    outcome = self._reconnect()
        finally:
            self.close()
        if outcome == outcomes.LINK_CLOSED and sys.platform != "linux":
            # A write to a peer that has gone succeeds, and only Linux says whether it arrived.
            self._engine.sender.is_safe = False
        if outcome in _LINK_TROUBLE and not self._is_end_of_data(outcome):
            raise SourceError(self._explain(outcome))
        return _ENDINGS[outcome]

    def close(self) -> None:
        if not self._is_open:
            return
        try:
            self._leave_safe()
            if self._settings.send_on_exit and not commands.is_half_written(self._engine.sender):
                self._send(self._settings.send_on_exit)
        finally:
            self._is_open, self._parts.port.descriptor = False, -1
            self._engine.sender.is_safe &= self._transport.close(deliver=self._parts.writes)

    def take_over(self) -> None:
        """Leave safely in place of a loop thread that the watchdog has given up on."""
        self._parts.mirror.running.release()
        self.close()

    def _leave_safe(self) -> None:
        self._command(commands.leave_safe)

    def _command(self, send: Callable[[commands.Sender], None]) -> None:
        if self._engine.step.is_controlling:
            with self._parts.mirror.running, contextlib.suppress(CallbackError):
                send(self._engine.sender)

    def _run_ticks(self) -> int:
        try:
            with self._parts.mirror.running:
                try:
                    return self._parts.run_ticks(self._engine)
                finally:
                    if self.watchdog:
                        self.watchdog.halt_if_given_up()
        except CallbackError as unwound:
            raise unwound.cause() from None

    def _greet(self) -> None:
        if self._settings.send_on_start:
            self._send(self._settings.send_on_start)

    def _send(self, text: str) -> None:
        with contextlib.suppress(OSError):
            self._transport.send_all(as_line(text))

    def _receive(self, most: int) -> bytes:
        data = self._transport.receive(most, _WAIT_S)
        self._engine.intake.bytes_received += len(data)
        return data + b"\n" if data and self._engine.intake.ends_datagram_lines else data

    def _find_channels(self) -> int:
        """Read until the codec knows the layout. The bytes read are then the loop's first."""
        outcome = self._discover()
        while outcome in _LINK_TROUBLE and self._settings.reconnect:
            outcome = self._reopen() or self._discover()
        return outcome

    def _discover(self) -> int:
        is_whole, opened = self._transport.starts_on_a_line(), time.perf_counter()
        discovery = Discovery(self._parts, self._period_s, is_whole, opened)
        patience_s = self._timeout_s(pulse.DEFAULT_TIMEOUT_NS * 1e-9)
        data, outcome, greet_again = b"", outcomes.RUNNING, opened + _GREET_AGAIN_S
        while not discovery.settles(data, now := time.perf_counter(), has_ended=bool(outcome)):
            self._unreadable = discovery.received
            if self._engine.knobs.stop:
                return outcomes.STOPPED
            if outcome != outcomes.RUNNING:
                discovery.raise_objection()
                return outcome
            if now - opened > patience_s:
                data, outcome = b"", outcomes.SILENT
                continue
            if now > greet_again:
                greet_again = np.inf
                self._greet()
            if discovery.received and now - discovery.heard > _NUDGE_S:
                # A device that waits for each answer may have sent a line that was not trusted.
                self._command(commands.repeat_first_command)
            data, outcome = self._listen(discovery.room)
        self._unreadable = b""
        self._load(discovery.received)
        return outcomes.RUNNING

    def _listen(self, most: int) -> tuple[bytes, int]:
        try:
            return self._receive(most), outcomes.RUNNING
        except EOFError:
            return b"", outcomes.LINK_CLOSED
        except OSError as error:
            self._parts.port.error = error.errno or 0
            return b"", outcomes.LINK_FAILED

    def _load(self, received: bytes) -> None:
        inbox = self._engine.intake.inbox
        inbox.data[: len(received)] = np.frombuffer(received, np.uint8)
        inbox.start, inbox.end = 0, len(received)

    def _reopen(self) -> int:
        self.close()
        while not self._engine.knobs.stop:
            if self._is_overdue():
                raise SourceError(
                    f"{self._transport.name} went away and did not come back in time."
                )
            until = time.perf_counter() + _RECONNECT_PAUSE_S
            while time.perf_counter() < until and not self._engine.knobs.stop:
                time.sleep(_WAIT_S)
            with contextlib.suppress(SourceError):
                self.open()
                self.reconnects += 1
                return outcomes.RUNNING
        return outcomes.STOPPED

    def _reconnect(self) -> int:
        """The estimate is kept, and the lags fill again."""
        if self._reopen() != outcomes.RUNNING:
            return outcomes.STOPPED
        engine, received = self._engine, b""
        self._parts.codec.restart(self._transport.starts_on_a_line())
        # Commands can go to a UDP instrument only once a datagram has said where it is.
        while self._transport.is_datagram and not (
            received or engine.knobs.stop or self._is_overdue()
        ):
            received = self._listen(INBOX_BYTES - 1)[0]
        self._load(received)
        commands.restart_sender(engine.sender)
        engine.pulse.is_stalled = False
        engine.monitor.start_up_reads = 1
        return outcomes.RUNNING

    def _is_overdue(self) -> bool:
        clock, engine = self._parts.clock, self._engine
        return (
            self._continuity.rows > 0
            and clock.now_ns() - engine.pulse.first_sample_ns >= engine.limits.duration_ns
        )

    def _timeout_s(self, least_s: float) -> float:
        return self._settings.timeout or max(least_s, pulse.STALL_PERIODS * self._period_s)

    def _is_end_of_data(self, outcome: int) -> bool:
        """A peer that closes its connection is done, unless the run was meant to go on."""
        timing = self._parts.settings.timing
        is_open_ended = not (timing.samples or timing.duration or self._parts.controller)
        is_orderly = outcome == outcomes.LINK_CLOSED and not self._transport.is_serial
        return is_orderly and is_open_ended and self._continuity.rows > 0

    def _explain(self, outcome: int) -> str:
        name, engine = self._transport.name, self._engine
        after = (
            f"after {engine.step.samples:,} samples"
            if self._continuity.rows
            else "before any sample came"
        )
        if refusal := self._unreadable and self._parts.codec.refusal(self._unreadable):
            return f"{name} sends text that makes no sample: {refusal}"
        if outcome != outcomes.SILENT:
            what = "was disconnected" if self._transport.is_serial else "closed the connection"
            if outcome == outcomes.LINK_FAILED and not self._transport.is_serial:
                what = f"failed ({os.strerror(self._parts.port.error).lower()})"
            return (
                f"{name} {what} {after}; check the instrument and its cable, or give --reconnect."
            )
        if engine.pulse.last_heard_ns < engine.pulse.last_sample_ns:
            return f"{name} has stalled: its output is only NaN or infinite; check the sensor."
        if engine.intake.bytes_received > engine.pulse.bytes_at_last_sample:
            recent = self._unreadable[-_SHOWN_BYTES:]
            such_as = f", such as {recent!r}," * bool(recent)
            baud = f" (now --baud {self._settings.baud})" * self._transport.is_serial
            return (
                f"{name} has stalled: it sends bytes{such_as} that make no sample; the likely "
                f"cause is a wrong baud rate{baud} or format."
            )
        return (
            f"{name} has stalled: it went silent {after}; check that the instrument is running, "
            "or allow longer with --timeout."
        )

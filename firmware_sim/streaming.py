"""A device that sends samples unasked: on its clock, as fast as they are read, or in lockstep."""

import time
from argparse import Namespace
from collections import Counter

from firmware_sim.books import percentiles
from firmware_sim.device import Device
from firmware_sim.links import Link
from firmware_sim.sampler import Sampler

_UNPACED_BATCH = 256
_CATCH_UP_BATCH = 32
_CATCH_UP_ROOM_BYTES = 8192
# A host may or may not answer a damaged sample, so lockstep waits only briefly for that.
_DAMAGED_ANSWER_TIMEOUT_S = 0.05


class StreamingDevice(Device):
    def __init__(self, options: Namespace, link: Link) -> None:
        super().__init__(options, link)
        self._sampler = Sampler(options, self.actuator)
        self.sample_limit = min(self.sample_limit, self._sampler.source.length)
        self.lossless = options.lockstep or not options.rate
        self._wants_answers = options.lockstep or options.input == "command"
        self._period_s = self._sampler.tick_s / (1 + options.clock_ppm * 1e-6)
        self._epoch_s: float | None = None
        self._first_of_epoch = 0
        self._sent_at_s = 0.0
        self._answered = True
        self._intact = True
        self._round_trips_us: Counter[int] = Counter()

    def greeting(self) -> bytes:
        return self._sampler.format.boot(self._sampler.banner)

    def handle(self, request: str | float | None, now_s: float) -> None:
        if self.command(request, now_s) and not self._answered:
            self._answered = True
            self._round_trips_us[round((now_s - self._sent_at_s) * 1e6)] += 1

    def restart(self) -> None:
        self._sampler.restart()
        self._epoch_s = None

    def close(self) -> dict[str, object]:
        round_trips = percentiles(self._round_trips_us)
        return {"round_trip_us": round_trips, **self._sampler.source.close()}

    def serve(self, end_s: float) -> None:
        options, books = self.options, self.books
        await_turn = self._await_tick if options.rate else self._await_reader
        if options.lockstep:
            await_turn = self._await_answer
        unpaced = not options.rate and not options.lockstep
        while books.sent < self.sample_limit:
            at_s = await_turn(end_s)
            if at_s >= end_s:
                return
            if not self._answered:
                books.unanswered += 1
                self._answered = True
            if not self.interrupted():
                self._send(self._batch_size() if unpaced and not self._wants_answers else 1, at_s)

    def _batch_size(self) -> int:
        """How many samples can go before the run ends or a fault needs its own turn."""
        options, k = self.options, self.books.sent
        faults = (*options.reboot_at, *options.unplug_at, *options.stall_at)
        ends = [k + _UNPACED_BATCH, self.sample_limit, *(at for at in faults if at > k)]
        return int(min(ends) - k)

    def _send(self, count: int, at_s: float) -> None:
        wire, every = self._sampler.format, self.options.message_every
        for _ in range(count):
            self._intact = self.send_sample(self._sampler.next_sample(), at_s, wire.delimiter_bytes)
            if every and self.books.sent % every == 0:
                self.say(wire.message(self.options.message), at_s)
        if self._wants_answers:
            self._answered = False
            self._sent_at_s = time.perf_counter()

    def _await_tick(self, end_s: float) -> float:
        """Wait for an absolute deadline. Ticks that are overdue are caught up, not skipped."""
        books, port = self.books, self.port
        if self._epoch_s is None:
            port.wait(done=lambda: port.online)
            self._epoch_s, self._first_of_epoch = time.perf_counter(), books.sent
        due_s = self._epoch_s + (books.sent - self._first_of_epoch) * self._period_s
        if not self._may_catch_up(due_s):
            port.wait(due_s)
        if not self._answered:
            # Real firmware is never late. When this process is, the host still gets its turn.
            port.wait(self._sent_at_s + self._period_s / 2, lambda: self._answered)
        late_s = time.perf_counter() - due_s
        books.late_ticks += late_s > self._period_s
        if late_s * 1e6 > books.max_late_us:
            books.max_late_us = round(late_s * 1e6)
        return due_s

    def _may_catch_up(self, due_s: float) -> bool:
        """Overdue samples share one write, unless holding them could overflow the buffer."""
        return (
            time.perf_counter() > due_s
            and self.books.sent % _CATCH_UP_BATCH != 0
            and not self._wants_answers
            and self.port.transmitter.has_room(_CATCH_UP_ROOM_BYTES)
        )

    def _await_reader(self, end_s: float) -> float:
        self.port.wait(end_s, self._line_is_clear)
        return time.perf_counter()

    def _line_is_clear(self) -> bool:
        return self.port.online and not self.port.transmitter.queued_bytes

    def _await_answer(self, end_s: float) -> float:
        port = self.port
        timeout_s = self.options.answer_timeout if self._intact else _DAMAGED_ANSWER_TIMEOUT_S
        if not self._answered:
            give_up_s = min(self._sent_at_s + timeout_s, end_s)
            port.wait(give_up_s, lambda: self._answered or not port.online)
        return time.perf_counter() if self._line_is_clear() else self._await_reader(end_s)

"""The life of the connection: a host arrives, the device boots, is unplugged, lingers.

All waiting happens in `Port.wait`, which meanwhile sends, receives and heeds a stop request.
Every time is from `perf_counter`: before Python 3.13, `monotonic` ticks at 15.6 ms on Windows.
"""

import math
import select
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Protocol

from firmware_sim.books import Books
from firmware_sim.errors import Stop
from firmware_sim.links import Link
from firmware_sim.transmitter import Transmitter

_LONGEST_SLEEP_S = 0.05
_LOOK_EVERY_S = 0.002
_UNPLUG_PATIENCE_S = 1.0
_DRAIN_PATIENCE_S = 10.0
_EARLY_INPUT_BYTES = 65536
_LAST_READS = 1000


class Listener(Protocol):
    def greeting(self) -> bytes: ...
    def overhear(self, data: bytes, now_s: float) -> None: ...
    def receive(self, data: bytes, now_s: float) -> int: ...
    def tend(self, now_s: float) -> None: ...


class Port:
    def __init__(self, options: Namespace, link: Link, books: Books, listener: Listener) -> None:
        self._options = options
        self._link = link
        self._books = books
        self._listener = listener
        self.transmitter = Transmitter(options, link, books)
        self.stop_reason: str | None = None
        # Connected: a host is there. Online: the device has also booted and is talking to it.
        self._connected = False
        self.online = False
        self._ending = False
        self._booted_at_s = 0.0
        self._deaf_until_s = 0.0
        self._early_input = b""
        self._unplug_by_s: float | None = None
        self._replug_at_s: float | None = None

    def wait(self, until_s: float = math.inf, done: Callable[[], object] = bool) -> None:
        """Serve the link until the time comes or `done()` is true, looking at least once."""
        looked = False
        while True:
            if self.stop_reason:
                raise Stop(self.stop_reason)
            now_s = time.perf_counter()
            if not self.online:
                self._tend_connection(now_s)
            next_write_s = self.transmitter.flush(min(now_s, until_s))
            finished = now_s >= until_s or done()
            if finished and looked:
                return
            longest_s = _LONGEST_SLEEP_S if self.online else _LOOK_EVERY_S
            sleep_s = min(min(until_s, next_write_s) - time.perf_counter(), longest_s)
            self._listen(0.0 if finished or self._options.spin else max(sleep_s, 0.0))
            looked = True

    def reboot(self, silent_s: float) -> None:
        self.online = False
        self._booted_at_s = time.perf_counter() + silent_s
        if not self._options.keep_requests:
            self._deaf_until_s = self._booted_at_s

    def unplug(self) -> None:
        """The host first gets a moment to read what was sent, which keeps the books exact."""
        self.online = False
        self._unplug_by_s = time.perf_counter() + _UNPLUG_PATIENCE_S

    def linger(self) -> None:
        """After the last sample: let the host read it all, then say its last words and close."""
        self._ending = True
        if not self._connected:
            return
        self._await_progress(lambda: self.transmitter.queued_bytes)
        self._link.end_output()
        self._await_progress(self._link.unread_bytes)
        give_up_s = time.perf_counter() + self._options.linger
        while self._connected and (now_s := time.perf_counter()) < give_up_s:
            self.wait(min(now_s + _LONGEST_SLEEP_S, give_up_s))
            self._link.check_host()
            self._receive()

    def close(self) -> None:
        """Take in the commands that are still on their way, and settle the books."""
        self.online = False
        if self._connected or (self._replug_at_s is None and self._link.find_host()):
            self._release_early_input(time.perf_counter())
            for _ in range(_LAST_READS):
                data = self._link.read()
                if not data:
                    break
                self._listener.receive(data, time.perf_counter())
        self._books.unsent += self.transmitter.discard()

    def _await_progress(self, remaining: Callable[[], int]) -> None:
        """Wait for a count to reach zero, for as long as it keeps changing."""
        previous, give_up_s = 0, math.inf
        while self._connected and (count := remaining()):
            now_s = time.perf_counter()
            if count != previous:
                previous, give_up_s = count, now_s + _DRAIN_PATIENCE_S
            if now_s > give_up_s:
                return
            self.wait(now_s + _LOOK_EVERY_S)

    def _tend_connection(self, now_s: float) -> None:
        if self._unplug_by_s is not None:
            unread = self.transmitter.queued_bytes or self._link.unread_bytes()
            if self._connected and unread and now_s < self._unplug_by_s:
                return
            self._pull_plug(now_s)
        if self._replug_at_s is not None:
            if now_s < self._replug_at_s:
                return
            self._link.plug()
            self._replug_at_s = None
        if not self._connected and self._link.find_host():
            self._connected = True
            self._books.connections += 1
            self._booted_at_s = max(self._booted_at_s, now_s + self._options.boot_delay)
            if self._options.deaf:
                self._deaf_until_s = self._booted_at_s
            if self._link.held_input:
                self._receive()
        if self._connected and now_s >= self._booted_at_s:
            self.online = True
            self.transmitter.enqueue(self._listener.greeting(), now_s)
            self._books.kept_requests += self._release_early_input(now_s)

    def _pull_plug(self, now_s: float) -> None:
        if self._connected:
            self._receive()
        self._disconnect()
        self._link.unplug()
        self._unplug_by_s = None
        self._replug_at_s = now_s + self._options.unplug_seconds

    def _disconnect(self) -> None:
        self._connected = self.online = False
        self._release_early_input(time.perf_counter())
        self._books.lost += self.transmitter.discard()

    def _listen(self, timeout_s: float) -> None:
        if self._connected:
            link = [self._link.fileno()]
            blocked = self.transmitter.blocked
            readable, _, _ = select.select(link, link if blocked else [], [], timeout_s)
            if readable or blocked:
                self._receive()
        else:
            time.sleep(timeout_s)
        self._listener.tend(time.perf_counter())

    def _receive(self) -> None:
        data = self._link.read()
        now_s = time.perf_counter()
        if data:
            self._listener.overhear(data, now_s)
        if data is None:
            expected_back = self._options.stay or self._unplug_by_s is not None
            if self._ending or not expected_back:
                raise Stop("finished" if self._ending else "host left")
            self._disconnect()
        elif now_s < self._deaf_until_s:
            return
        elif self.online or self._unplug_by_s is not None:
            self._listener.receive(data, now_s)
        else:
            self._early_input = (self._early_input + data)[:_EARLY_INPUT_BYTES]

    def _release_early_input(self, now_s: float) -> int:
        data, self._early_input = self._early_input, b""
        return self._listener.receive(data, now_s)

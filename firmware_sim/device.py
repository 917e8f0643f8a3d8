"""What every protocol shares: the port, the actuator, and the faults that befall a sample."""

import math
import sys
import time
from argparse import Namespace
from dataclasses import asdict

from firmware_sim.actuator import Actuator
from firmware_sim.books import Books
from firmware_sim.commands import RequestReader, parse_decimal
from firmware_sim.csv_log import CsvLog
from firmware_sim.errors import Stop
from firmware_sim.faults import WireFaults
from firmware_sim.formats import FRAMED, LINE_ENDINGS
from firmware_sim.links import Link
from firmware_sim.port import Port


class Device:
    """A protocol supplies `greeting`, `handle`, `serve`, `restart` and `close`."""

    def __init__(self, options: Namespace, link: Link) -> None:
        self.options = options
        self.books = Books()
        self.actuator = Actuator(self.books, options.limits, options.safe_output, options.watchdog)
        self.port = Port(options, link, self.books, self)
        self.sample_limit: float = options.samples
        self.lossless = False
        self.ending = False
        self.fault_log = CsvLog(options.fault_log, "--fault-log", "fault,k,detail")
        self._requests = RequestReader()
        self._delimiters = _delimiters(options.format)
        self._reboots = set(options.reboot_at)
        self._unplugs = set(options.unplug_at)
        self._stalls = set(options.stall_at)
        self._after_broken_delimiter = False
        self._first_sample_s = 0.0

    def greeting(self) -> bytes:
        """What the device says after it boots, and to each new host."""
        raise NotImplementedError

    def handle(self, request: str | float | None, now_s: float) -> None:
        """Act on a line, on the value of a command frame, or on garbage."""
        raise NotImplementedError

    def serve(self, end_s: float) -> None:
        """Produce samples until the limit or the given time."""
        raise NotImplementedError

    def restart(self) -> None:
        """Forget what a reboot forgets."""
        raise NotImplementedError

    def close(self) -> dict[str, object]:
        """Return the protocol's and the plant's part of the books."""
        raise NotImplementedError

    def run(self) -> dict[str, object]:
        self._faults = WireFaults(self.options, self.sample_limit - 1, self.books, self.fault_log)
        try:
            self.port.wait(done=lambda: self.port.online)
            self.serve(time.perf_counter() + (self.options.duration or math.inf))
            self.ending = True
            self.actuator.retire_watchdog()
            self.port.linger()
        except Stop as stop:
            self.books.ended = str(stop)
        except OSError as error:
            self.books.ended = "failed"
            print(f"The link failed ({error}); check that its name is free.", file=sys.stderr)
        self.ending = True
        self.port.close()
        books = {**asdict(self.books), "output": self.actuator.output}
        return {**books, **self.fault_log.close(), **self.close()}

    def overhear(self, data: bytes, now_s: float) -> None:
        """An adapter's echo does not wait for the device, which may be booting or late."""
        if self.options.echo != "adapter" or self.ending or not self._has_room(0):
            return
        self.books.echoed_bytes += len(data)
        if not self.port.transmitter.overtake(data, now_s):
            self._after_broken_delimiter = not data.endswith(self._delimiters)

    def receive(self, data: bytes, now_s: float) -> int:
        """Act on the requests that these bytes complete, and return how many they were."""
        requests = self._requests.feed(data)
        for request in requests:
            if self.options.echo == "terminal" and isinstance(request, str) and not self.ending:
                line = (request + LINE_ENDINGS[self.options.line_ending]).encode()
                self.books.echoed_bytes += len(line) * self.say(line, now_s)
            self.handle(request, now_s)
        return len(requests)

    def tend(self, now_s: float) -> None:
        self.actuator.watch(now_s)

    def command(self, request: str | float | None, now_s: float) -> bool:
        """Take a request as the plant's input, and say whether it was one."""
        if isinstance(request, str):
            prefix = self.options.command_prefix
            request = parse_decimal(request[len(prefix) :]) if request.startswith(prefix) else None
        return self.actuator.command(request, now_s)

    def interrupted(self) -> bool:
        """Begin the reboot or unplugging that is due before the next sample, if there is one."""
        k = self.books.sent
        if k not in self._reboots and k not in self._unplugs:
            return False
        if k in self._unplugs:
            self._unplugs.remove(k)
            self.books.unplugs += 1
            self.port.unplug()
        if k in self._reboots:
            self._reboots.remove(k)
            self.books.reboots += 1
            self.restart()
            self.actuator.make_safe()
            self.port.reboot(self.options.reboot_seconds)
        return True

    def say(self, data: bytes, at_s: float) -> bool:
        """Send something that is not a sample, if that can be. Faults on bytes leave it alone."""
        if not self.port.online or not self._has_room(0):
            return False
        self.port.transmitter.enqueue(data, at_s)
        self._after_broken_delimiter &= not data.endswith(self._delimiters)
        return True

    def send_sample(self, data: bytes, at_s: float, delimiter_bytes: int) -> bool:
        """Enter a sample in the books, and say whether it is on its way intact."""
        books, transmitter = self.books, self.port.transmitter
        k = books.sent
        books.sent += 1
        if k == 0:
            self._first_sample_s = at_s
        books.elapsed_s = time.perf_counter() - self._first_sample_s
        if k in self._stalls:
            books.stalls += 1
            transmitter.stall(at_s + self.options.stall_ms / 1000)
        left, broken_delimiter = data, False
        if self._faults.active:
            left, broken_delimiter = self._faults.strike(k, data, delimiter_bytes)
        if not left or not self.port.online:
            books.lost += 1
            self._after_broken_delimiter &= self.port.online
            return False
        if not self._has_room(len(data)):
            books.dropped += 1
            return False
        # A sample whose predecessor lost its delimiter reaches the host glued to it.
        intact = left == data and not self._after_broken_delimiter
        self._after_broken_delimiter = broken_delimiter
        books.damaged += not intact
        transmitter.enqueue(left, at_s, intact)
        return intact

    def _has_room(self, size_bytes: int) -> bool:
        return self.lossless or self.port.transmitter.has_room(size_bytes)


def _delimiters(wire_format: str) -> tuple[bytes, ...]:
    """What must come last for a host to find the next sample. A struct needs nothing."""
    if wire_format == "struct":
        return (b"",)
    return (b"\0",) if wire_format in FRAMED else (b"\r", b"\n")

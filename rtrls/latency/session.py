"""Running timers in a tuned thread, beside an optional load, until they end or a signal comes."""

import contextlib
import math
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from rtrls.jit.callback import CallbackError
from rtrls.jit.compile import JIT_ENABLED
from rtrls.jit.state import State
from rtrls.latency.plan import Plan
from rtrls.latency.timer import BROKEN, Timer, new_timer, run_timer
from rtrls.runtime.links.linux_port import new_linux_port
from rtrls.runtime.links.port import Port
from rtrls.runtime.links.python_port import SystemClock, new_python_port
from rtrls.runtime.links.transports import Transport
from rtrls.runtime.scheduling import fine_timer, tune_thread, unlock_memory
from rtrls.text import duration

_PROGRESS_PERIOD_S = 5.0
# It keeps a core and the caches busy, and ends when its parent does.
_LOAD = """
import os, signal, threading
signal.signal(signal.SIGINT, signal.SIG_IGN)
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0))).start()
memory = bytearray(2**24)
os.write(1, b".")
while True:
    memory.reverse()
"""


class Subject(NamedTuple):
    """What a test times: a port's clock and, if `work` is a kernel, that kernel on `job`."""

    about: str
    port: Port
    work: Any = None
    job: State | None = None

    def timer(self, period_ns: float, ticks: int, **options: int) -> Timer:
        timer = new_timer(self.port, period_ns, ticks, **options)
        if self.job is not None:
            timer.has_job, timer.work, timer.job = True, self.work, self.job
        return timer


def port_for(transport: Transport, spin: bool) -> Port:
    """The port that the live loop would use."""
    if transport.has_descriptor and JIT_ENABLED:
        return new_linux_port(spin)
    return new_python_port(transport, SystemClock())


class Session:
    def __init__(self, plan: Plan, tell: Callable[[str], None] = lambda sentence: None) -> None:
        """`tell` is given word of the progress."""
        self.plan, self.tell = plan, tell
        self.interrupted = False
        self.denials: list[str] = []
        self._running: Timer | None = None

    def paced(self, subject: Subject, rate_hz: float) -> Timer:
        deadline_ns = math.ceil((self.plan.host.deadline or 0.0) * 1e9)
        ticks = self.plan.ticks_at(rate_hz)
        return subject.timer(1e9 / rate_hz, ticks, deadline_ns=deadline_ns, bins=self.plan.bins)

    def run(self, timer: Timer) -> bool:
        """False if its link broke. A signal ends it early, and leaves its counts right."""
        if self.interrupted:
            raise KeyboardInterrupt
        _ = run_timer.from_python
        self._running = timer
        try:
            # A new thread each time, since tuning stays with a thread.
            with ThreadPoolExecutor(1, "rtrls-loop") as pool:
                outcome = pool.submit(self._drive, timer)
                while not wait([outcome], _PROGRESS_PERIOD_S).done:
                    worst = duration(timer.monitor.response.max_ns / 1e3)
                    self.tell(
                        f"{timer.ticks:,} ticks, {timer.monitor.misses:,} misses, max {worst}"
                    )
                return outcome.result() != BROKEN
        finally:
            self._running = None

    def _drive(self, timer: Timer) -> int:
        host = self.plan.host
        if timer.period_ns:
            denied = tune_thread(host.cpu, host.priority, host.lock_memory)
            self.denials += [sentence for sentence in denied if sentence not in self.denials]
        try:
            with fine_timer():
                return run_timer(timer)
        except CallbackError as unwound:
            raise unwound.cause() from None
        finally:
            if host.lock_memory:
                unlock_memory()

    @contextlib.contextmanager
    def until_interrupted(self) -> Iterator[None]:
        """Ctrl-C or SIGTERM leaves the block quietly. A second one is ignored."""

        def interrupt(*_: object) -> None:
            is_first, self.interrupted = not self.interrupted, True
            if self._running is not None:
                self._running.stop = 1
            elif is_first:
                raise KeyboardInterrupt

        is_main = threading.current_thread() is threading.main_thread()
        numbers = [signal.SIGINT, signal.SIGTERM] * is_main
        before = {number: signal.signal(number, interrupt) for number in numbers}
        try:
            with contextlib.suppress(KeyboardInterrupt):
                yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_IGN if self.interrupted else handler)


@contextlib.contextmanager
def background_load(processes: int) -> Iterator[None]:
    with contextlib.ExitStack() as running:
        for _ in range(processes):
            command = [sys.executable, "-I", "-S", "-c", _LOAD]
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            running.enter_context(child)
            running.callback(child.kill)
            assert child.stdout
            child.stdout.read(1)
        yield

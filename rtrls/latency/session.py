"""Running timers in a tuned thread, beside an optional load, until they end or a signal comes."""

import contextlib
import math
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import datetime
from typing import Any, NamedTuple

from rtrls.errors import InputError
from rtrls.jit.callback import CallbackError
from rtrls.jit.compile import JIT_ENABLED
from rtrls.jit.state import State
from rtrls.latency.plan import Plan
from rtrls.latency.timer import BROKEN, Timer, new_timer, pooled, run_timer
from rtrls.runtime.links.linux_port import new_linux_port
from rtrls.runtime.links.port import Port
from rtrls.runtime.links.python_port import SystemClock, new_python_port
from rtrls.runtime.links.transports import Transport
from rtrls.runtime.scheduling import tuned, unlock_memory
from rtrls.runtime.settings import HostSettings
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


def port_for(transport: Transport, host: HostSettings) -> Port:
    """The port that the live loop would use."""
    is_native = transport.has_descriptor and JIT_ENABLED
    port = new_linux_port(host.spin) if is_native else new_python_port(transport, SystemClock())
    port.wakes_early = host.wake_early
    transport.prepare(port)
    return port


class Session:
    def __init__(self, plan: Plan, tell: Callable[[str], None] = lambda sentence: None) -> None:
        """`tell` is given word of the progress."""
        self.plan, self.tell = plan, tell
        self.interrupted, self.started = False, datetime.now().astimezone()
        self.denials: dict[str, None] = {}  # each once, in order
        self._running: Sequence[Timer] = ()

    def paced(self, subjects: Sequence[Subject], rate_hz: float) -> list[Timer]:
        """A timer for each thread."""
        plan = self.plan
        options = {"deadline_ns": math.ceil((plan.host.deadline or 0.0) * 1e9), "bins": plan.bins}
        rates_hz = [plan.rate_of(thread, rate_hz) for thread in range(len(subjects))]
        return [
            subject.timer(1e9 / own_hz, plan.ticks_at(own_hz), **options)
            for subject, own_hz in zip(subjects, rates_hz, strict=True)
        ]

    def run(self, *timers: Timer) -> bool:
        """Side by side. False if a link broke. A signal ends them, with their counts right."""
        if self.interrupted:
            raise KeyboardInterrupt
        _ = run_timer.from_python
        self._running, all_tuned = timers, threading.Barrier(len(timers))
        try:
            # New threads each time, since tuning stays with a thread.
            with ThreadPoolExecutor(len(timers), "rtrls-loop") as pool:
                try:
                    outcomes = [
                        pool.submit(self._drive, timer, cpu, all_tuned)
                        for timer, cpu in zip(timers, self.plan.cpus, strict=False)
                    ]
                except RuntimeError:
                    all_tuned.abort()
                    raise InputError("The system refused so many threads; give fewer.") from None
                while wait(outcomes, _PROGRESS_PERIOD_S).not_done:
                    self._tell_progress(pooled(timers))
                return all(outcome.result() != BROKEN for outcome in outcomes)
        finally:
            self._running = ()
            if self.plan.host.lock_memory:
                unlock_memory()

    def _tell_progress(self, timer: Timer) -> None:
        worst = duration(timer.monitor.response.max_ns / 1e3)
        self.tell(f"{timer.ticks:,} ticks, {timer.monitor.misses:,} misses, max {worst}")

    def _drive(self, timer: Timer, cpu: int | None, all_tuned: threading.Barrier) -> int:
        # Ticks that follow each other at once would starve others at a high priority.
        host = self.plan.host.replace(cpu=cpu) if timer.period_ns else HostSettings()
        try:
            with tuned(host) as denied:
                self.denials.update(dict.fromkeys(denied))
                all_tuned.wait()
                return run_timer(timer)
        except CallbackError as unwound:
            raise unwound.cause() from None
        except BaseException:
            all_tuned.abort()
            raise

    @contextlib.contextmanager
    def until_interrupted(self) -> Iterator[None]:
        """Ctrl-C or SIGTERM leaves the block quietly. A second one is ignored."""

        def interrupt(*_: object) -> None:
            is_first, self.interrupted = not self.interrupted, True
            for timer in self._running:
                timer.stop = 1
            if is_first and not self._running:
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

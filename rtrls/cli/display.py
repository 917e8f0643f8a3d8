"""Keeping a person informed while a loop runs, and stopping it on a signal."""

import contextlib
import logging
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from typing import Protocol

from rtrls.cli.printing import say
from rtrls.report import summary
from rtrls.runtime.loop import Loop
from rtrls.runtime.watching.snapshot import Snapshot
from rtrls.text import duration, number

_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
    if hasattr(signal, name)
]
_PARAMETERS_IN_A_LINE = 6
_MESSAGES_IN_A_PERIOD = 20


class View(Protocol):
    period_s: float

    def show(self, snapshot: Snapshot) -> None: ...

    def close(self) -> None: ...


class PlainView:
    """A line a second, for a log file or a pipe, with new messages and warnings as they come."""

    period_s = 1.0

    def __init__(self, *, has_model: bool = True) -> None:
        self._has_model, self._messages = has_model, 0
        self._said: set[str] = set()

    def show(self, snapshot: Snapshot) -> None:
        self.show_messages(snapshot)
        # Too little data is normal at the start, and counts in a warning keep changing.
        for warning in snapshot.warnings:
            gist = re.sub(r"[\d.,]+", "", warning)
            if gist not in self._said and not (
                snapshot.samples < 10 * snapshot.model.n and "excite" in gist
            ):
                self._said.add(gist)
                say(f"warning: {warning}")
        if snapshot.ended is None:
            say(self._status(snapshot))

    def show_messages(self, snapshot: Snapshot) -> None:
        fresh, self._messages = snapshot.messages - self._messages, snapshot.messages
        shown = snapshot.recent_messages[-min(fresh, _MESSAGES_IN_A_PERIOD) :] if fresh else []
        if fresh > len(shown):
            say(f"device: ({fresh - len(shown):,} messages are not shown)")
        for text in shown:
            say(f"device: {text}")

    def close(self) -> None:
        pass

    def _status(self, snapshot: Snapshot) -> str:
        if not snapshot.samples + snapshot.rejected:
            return "waiting for the first sample"
        timing = f"misses {snapshot.deadline_misses:,}, p99 {duration(snapshot.latency_us['p99'])}"
        line = f"{snapshot.elapsed_s:.0f} s: {summary.counts(snapshot)}; {timing}"
        if not self._has_model:
            return line
        theta = snapshot.theta.ravel()
        shown = " ".join(number(value, 5) for value in theta[:_PARAMETERS_IN_A_LINE])
        more = " …" * (len(theta) > _PARAMETERS_IN_A_LINE)
        return f"{line}; theta {shown}{more}"


class Display:
    """Runs loops to their end, showing the first. A signal ends them, and sets `interrupted`."""

    def __init__(self, *, quiet: bool, plain: bool = False, has_model: bool = True) -> None:
        """A loop without a model has a stand-in, whose estimate means nothing to the user."""
        self._has_model = has_model
        is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._quiet, self._is_live = quiet, is_terminal and not (quiet or plain)
        self.interrupted = False
        self.error: Exception | None = None
        # The loop's warnings reach the user through its snapshots.
        logging.getLogger("rtrls.loop").disabled = True

    def run(self, title: str, loops: Sequence[Loop]) -> list[Snapshot]:
        """The last snapshots. What ended a run badly is left in `error`, to follow the summary."""
        view = self._new_view(title)
        with self._stopping_on_signals(loops), contextlib.ExitStack() as running:
            for loop in loops:
                running.callback(loop.stop)
                loop.start()
            running.callback(view.close)
            for loop in loops:
                self._follow(loop, loops[0], view)
        last = [loop.snapshot() for loop in loops]
        if not self._quiet:
            (view if isinstance(view, PlainView) else PlainView()).show_messages(last[0])
        return last

    def _new_view(self, title: str) -> View:
        if not self._is_live:
            return PlainView(has_model=self._has_model)
        from rtrls.cli.live_view import LiveView

        return LiveView(title, has_model=self._has_model)

    def _follow(self, loop: Loop, shown: Loop, view: View) -> None:
        while True:
            try:
                if loop.wait(view.period_s):
                    return
            except Exception as error:
                self.error = self.error or error
                return
            if not self._quiet:
                view.show(shown.snapshot())

    @contextlib.contextmanager
    def _stopping_on_signals(self, loops: Sequence[Loop]) -> Iterator[None]:
        def stop(*_: object) -> None:
            self.interrupted = True
            for loop in loops:
                loop.stop(wait=False)

        # nohup asks for SIGHUP to be ignored.
        handled = [
            n for n in _SIGNALS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN
        ]
        before = {each: signal.signal(each, stop) for each in handled}
        try:
            yield
        finally:
            # After one signal, an impatient second must not cut the summary short.
            for each, handler in before.items():
                signal.signal(each, signal.SIG_IGN if self.interrupted else handler)

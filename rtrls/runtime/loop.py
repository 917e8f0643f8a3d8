"""The live loop's public face: two threads, and the promise that a run always ends tidily."""

import logging
import math
import os
import threading
import time
from typing import Any, Self

from rtrls.errors import InputError, SourceError
from rtrls.estimators import checks, live_use
from rtrls.estimators.base import Estimator
from rtrls.estimators.rls import RLS
from rtrls.runtime import termination
from rtrls.runtime.assembly import Assembly
from rtrls.runtime.driver import Driver
from rtrls.runtime.scheduling import demote_thread, tuned, unlock_memory
from rtrls.runtime.settings import LoopSettings
from rtrls.runtime.warming import warming
from rtrls.runtime.watching.snapshot import Snapshot, take_snapshot
from rtrls.runtime.watching.streaming import ReaderLeftError
from rtrls.runtime.watching.watcher import Watcher
from rtrls.signals.continuity import note_new_link

_WATCH_PERIOD_S = 0.02
_IDLE_PERIOD_S = 0.1  # with only messages and checkpoints to see to
_SIGNAL_PERIOD_S = 0.1
_log = logging.getLogger("rtrls.loop")


class Loop:
    """Streams an instrument's samples into `model`, in a compiled thread that Python cannot delay.

        with rtrls.Loop("/dev/ttyACM0", rtrls.ARX(2, 2), u="pwm", y="rpm", rate=1000) as loop:
            time.sleep(5)
            print(loop.snapshot().theta)

    `source` is a serial port, `tcp://host:port`, `udp://host:port`, a pyserial URL or an open
    pyserial object. The settings are the flags of `rtrls run`; docs/api.md lists them. Making a
    loop compiles and allocates; `start` opens the port. The loop updates `model` in place, so read
    it through `snapshot` until the run has ended. With `model=None` it only watches the channels.
    """

    def __init__(self, source: Any, model: Estimator | None, **settings: Any) -> None:
        if not isinstance(model, Estimator | None):
            raise InputError(f"The model must be an rtrls estimator, not {model!r}.")
        self.model = RLS(0, offset=True) if model is None else model
        self.model._changeable()
        self._settings = LoopSettings.from_keywords(settings, "Loop")
        with warming(self._settings):
            self._parts = Assembly(source, self.model, self._settings)
        self._knobs, output = self._parts.engine.knobs, self._settings.output
        self._parts.watches_only = model is None
        self._driver = Driver(self._parts)
        self._has_duties = self._parts.writes or output.record or output.checkpoint
        if self._has_duties:
            termination.catch_signals()  # Now, in case another thread starts the loop.
        self._watcher: Watcher | None = None
        self._notes: list[str] = []
        self._ended: str | None = None
        self._error: BaseException | None = None
        self._is_error_seen = False
        self._last: Snapshot | None = None
        self._process: int | None = None  # the one that started it
        self._starting = threading.Lock()
        self._is_driven, self._is_over = threading.Event(), threading.Event()
        self._loop_thread = threading.Thread(target=self._drive, name="rtrls-loop", daemon=True)
        self._watch_thread = threading.Thread(target=self._watch, name="rtrls-watch", daemon=True)

    def start(self) -> Self:
        """Open the source and start the loop; raises SourceError if it cannot be opened."""
        with self._starting:
            if self._watcher is None:
                self._start()
        return self

    def stop(self, *, wait: bool = True) -> None:
        """End the run. On return the safe output has been sent and the recording is complete.

        With `wait=False`, or from the loop's own callbacks, it only asks for the end.
        """
        self._knobs.stop = 1
        if self._watcher is None or not wait or self._is_inherited():
            return
        own_threads = [self._loop_thread, *(outlet.thread for outlet in self._watcher.outlets)]
        if threading.current_thread() not in own_threads:
            self._await_end(None)
            termination.release(self.stop)

    def wait(self, timeout: float | None = None) -> Snapshot | None:
        """The last snapshot once the run ends, or None if `timeout` seconds pass first.

        Raises whatever ended the run: SourceError, InputError, or the error of your own function.
        """
        if self._watcher is None:
            raise RuntimeError("This loop has not been started; call start(), or use it in `with`.")
        self._refuse_if_inherited()
        if not self._await_end(timeout):
            return None
        termination.release(self.stop)
        if self._error is not None:
            self._is_error_seen = True
            raise self._error
        return self.snapshot()

    def snapshot(self) -> Snapshot:
        """The present state, consistent, from any thread. It takes up to about 10 ms."""
        if threading.current_thread() is self._loop_thread:
            raise RuntimeError("A control law runs inside the tick, where there is no snapshot.")
        self._refuse_if_inherited()
        return self._last or self._snapshot(None)

    @property
    def running(self) -> bool:
        return self._watcher is not None and not (self._is_over.is_set() or self._is_inherited())

    @property
    def setpoint(self) -> float:
        return self._controller().setpoint

    @setpoint.setter
    def setpoint(self, value: float) -> None:
        self._controller().setpoint = checks.finite_number("setpoint", value)

    @property
    def forgetting(self) -> float:
        return self._knobs.forgetting

    @forgetting.setter
    def forgetting(self, factor: float) -> None:
        self._knobs.forgetting = checks.forgetting_factor(factor)

    @property
    def frozen(self) -> bool:
        """While true, the estimate and the controller's design stay as they are."""
        return bool(self._knobs.frozen)

    @frozen.setter
    def frozen(self, is_frozen: bool) -> None:
        self._knobs.frozen = bool(is_frozen)

    def reset_adaptation(self) -> None:
        """At the next sample, forget all data and go back to the prior."""
        self._parts.allow_resets()
        self._knobs.resets += 1

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self.stop()
        if kind is None and not (self._is_error_seen or self._is_inherited()):
            self.wait()

    def _is_inherited(self) -> bool:
        """Whether this is a forked child's copy of a run that was under way."""
        return self._process not in (None, os.getpid()) and not self._is_over.is_set()

    def _refuse_if_inherited(self) -> None:
        if self._is_inherited():
            raise RuntimeError("This loop runs in the parent process; use it only there.")

    def _await_end(self, timeout: float | None) -> bool:
        """In short waits, since on Windows Ctrl-C does not interrupt one."""
        until = time.perf_counter() + (math.inf if timeout is None else timeout)
        while (left_s := until - time.perf_counter()) > 0.0:
            if self._is_over.wait(min(left_s, _SIGNAL_PERIOD_S)):
                break
        return self._is_over.is_set()

    def _controller(self) -> Any:
        if self._parts.controller is None:
            raise InputError("This loop has no controller; create it with control=....")
        return self._parts.controller

    def _start(self) -> None:
        checkpoint = self._settings.output.checkpoint
        if checkpoint and (
            os.path.isdir(checkpoint) or not os.path.isdir(os.path.dirname(checkpoint) or ".")
        ):
            raise InputError(
                f"Cannot write the checkpoint {checkpoint}; name a file in a folder that exists."
            )
        self._parts.begin()
        watcher = Watcher(self._parts, self._warn, self._fail)
        try:
            self._driver.open()
        except BaseException:
            watcher.close()
            raise
        live_use.lend(self.model)
        if self.model._model.lags.since_gap:
            # Time has passed since the model's last sample.
            note_new_link(self._parts.engine.signals.continuity, cut_a_line=False)
        self._watcher, self._process = watcher, os.getpid()
        termination.guard(self.stop)
        if self._has_duties and not termination.catch_signals():
            self._warn(
                "SIGTERM would end this loop without its safe output or last rows; "
                "create the Loop on the main thread, or handle the signal yourself."
            )
        self._loop_thread.start()
        self._watch_thread.start()
        if self._driver.watchdog:
            threading.Thread(target=self._guard_law, name="rtrls-watchdog", daemon=True).start()

    def _drive(self) -> None:
        termination.survive_broken_pipes()
        try:
            with tuned(self._settings.host) as denials:
                for denial in denials:
                    self._warn(denial)
                self._ended = self._driver.run()
        except BaseException as error:
            self._fail(error)
        finally:
            self._is_driven.set()

    def _guard_law(self) -> None:
        assert self._driver.watchdog is not None
        termination.survive_broken_pipes()
        hung_s = self._driver.watchdog.await_hang(self._is_driven)
        if hung_s is None:
            return
        self._fail(
            SourceError(
                f"The control law had not returned after {hung_s:.3g} s, so the loop stopped; "
                "mend the law, or allow longer with --timeout."
            )
        )
        try:
            if self._loop_thread.native_id:
                demote_thread(self._loop_thread.native_id)
            self._driver.take_over()
        finally:
            self._is_driven.set()

    def _watch(self) -> None:
        assert self._watcher is not None
        termination.survive_broken_pipes()
        is_driven = has_more = False
        while has_more or not is_driven:
            if not has_more:
                self._is_driven.wait(_WATCH_PERIOD_S if self._parts.is_read else _IDLE_PERIOD_S)
            is_driven = self._is_driven.is_set()
            try:
                has_more = self._watcher.drain()
                self._watcher.checkpoint_if_due()
            except BaseException as error:
                has_more = self._error is None
                self._fail(error)
        try:
            self._finish(self._watcher)
        except BaseException as error:
            self._fail(error)
        finally:
            termination.release(self.stop)
            self._is_over.set()

    def _finish(self, watcher: Watcher) -> None:
        watcher.close()
        live_use.take_back(self.model)
        self._parts.return_control_state()
        if self._settings.host.lock_memory:
            unlock_memory()
        if self._settings.output.checkpoint and self._parts.engine.signals.continuity.rows:
            watcher.save(self.model)
        self._last = self._snapshot("failed" if self._error else self._ended)

    def _fail(self, error: BaseException) -> None:
        if not isinstance(error, ReaderLeftError):
            self._error = self._error or error
        self._knobs.stop = 1

    def _warn(self, sentence: str) -> None:
        if sentence not in self._notes:
            self._notes.append(sentence)
            _log.warning(sentence)

    def _snapshot(self, ended: str | None) -> Snapshot:
        watcher, parts = self._watcher, self._parts
        recorder = watcher.recorder if watcher else None
        overflows = parts.engine.journal.rows.overflows if parts.is_read else 0
        if ended == "failed" and watcher and parts.is_read and self._driver.watchdog:
            # A law that raises or hangs strands the rows of its batch.
            overflows = max(overflows, parts.engine.signals.continuity.rows - watcher.rows_taken)
        missed = max((outlet.missed for outlet in watcher.outlets), default=0) if watcher else 0
        messages, recent_messages = watcher.messages if watcher else (0, ())
        return take_snapshot(
            parts,
            self._notes,
            unwatched=overflows + missed,
            reconnects=self._driver.reconnects,
            unrecorded=recorder.unwritten + overflows if recorder else 0,
            messages=messages + parts.engine.journal.messages.overflows,
            recent_messages=list(recent_messages),
            ended=ended,
        )

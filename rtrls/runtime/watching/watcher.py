"""The watcher thread: it drains the rings into the recording and the outlets, and checkpoints.

However slow it is, the loop keeps time; what does not fit the ring is counted.
"""

import re
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

import rtrls
from rtrls.control import status
from rtrls.control.saving import tuning_of
from rtrls.errors import SourceError
from rtrls.estimators import live_use
from rtrls.estimators.summary import json_ready
from rtrls.files.recording import Recorder
from rtrls.files.samples import Floats, Samples
from rtrls.kernels import feed
from rtrls.runtime.assembly import Assembly
from rtrls.runtime.compiled import journal
from rtrls.runtime.compiled.ring import skip, take
from rtrls.runtime.watching.outlets import Outlet
from rtrls.signals.continuity import REBOOT

_WORDS = re.compile(r"\w+")
_VALUES_AT_ONCE = 2**16
_OUTLET_PATIENCE_S = 1.0
_OUTLET_POLL_S = 0.02
_MESSAGES_SHOWN = 100
_MOST_WAITING_MESSAGES = 4096
_COLUMNS = {
    "time_s": journal.TIME_S,
    "command": journal.COMMAND,
    "setpoint": journal.SETPOINT,
    "weight": journal.WEIGHT,
    "forgetting": journal.FORGETTING,
    "response_us": journal.RESPONSE_US,
    "lost": journal.LOST,
    "malformed": journal.MALFORMED,
    "unrecorded": journal.UNRECORDED,
}
_FLAGS = {
    "gap": feed.GAP,
    "reset": feed.RESET,
    "frozen": feed.FROZEN,
    "reboot": REBOOT,
    "late": journal.LATE,
    "alarm": journal.ALARM,
    "provisional": journal.PROVISIONAL,
}


class Watcher:
    def __init__(
        self, assembly: Assembly, warn: Callable[[str], None], fail: Callable[[BaseException], None]
    ) -> None:
        self._parts, self._settings, self._warn = assembly, assembly.settings.output, warn
        self._fail = fail
        self._waiting: deque[tuple[int, str]] = deque(maxlen=_MOST_WAITING_MESSAGES)
        self._rows_passed = 0  # with those that did not fit the ring
        self.rows_taken = 0
        self._checkpointed = time.monotonic()
        self.messages: tuple[int, tuple[str, ...]] = 0, ()  # how many, and the newest
        self._milestone = status.NO_MILESTONE
        self.recorder = None
        if self._settings.record is not None:
            self._start = assembly.estimator._document()
            self.recorder = Recorder(self._settings.record, self._settings.overwrite)
        self.outlets = [
            Outlet(consume, fail, merges=consume is self._settings.on_samples)
            for consume in assembly.consumers
        ]

    def drain(self) -> bool:
        """Pass on some of what has come, and say whether there may be more."""
        ring = self._parts.engine.journal.rows
        is_wanted = self._parts.selection is not None and self._parts.is_read
        most = max(_VALUES_AT_ONCE // ring.width, 1)
        rows = take(ring, most) if is_wanted else np.zeros((0, 0))
        self.rows_taken += len(rows)
        self._take_messages()
        if not self._parts.is_read:
            skip(ring)
        if len(rows):
            self._pass_on(self._as_samples(rows))
        return len(rows) == most

    def checkpoint_if_due(self) -> None:
        parts, now = self._parts, time.monotonic()
        if self._settings.checkpoint and now - self._checkpointed > self._settings.checkpoint_every:
            self._checkpointed, model = now, parts.engine.step.model
            controls = [(parts.controller, parts.controller.block.size)] if parts.controller else []
            wanted: list[Any] = [(model, live_use.bytes_without_rows(model)), *controls]
            copied, *control = parts.mirror.copy(wanted)
            if whole := live_use.completed(parts.estimator, copied):
                whole._tuning = (tuning_of(control[0]) if control else None) or whole._tuning
                self.save(whole)

    def save(self, estimator: Any) -> None:
        try:
            estimator.save(self._settings.checkpoint)
        except OSError as error:
            self._warn(
                f"Cannot write the checkpoint {self._settings.checkpoint}: {error.strerror}."
            )

    def close(self) -> None:
        """Outlets get all that is waiting, unless the run was stopped and they are slow."""
        if self.recorder:
            self.recorder.close()
        patience_s = _OUTLET_PATIENCE_S
        for outlet in self.outlets:
            outlet.close()
            while outlet.thread.is_alive() and patience_s > 0.0:
                outlet.thread.join(_OUTLET_POLL_S)
                patience_s -= _OUTLET_POLL_S * self._parts.engine.knobs.stop
            outlet.abandon()

    def _pass_on(self, samples: Samples) -> None:
        if self.recorder:
            self.recorder.write(samples, self._description(), self._control_news())
            if failure := self.recorder.failure:
                self._warn(
                    f"Recording to {self.recorder.path} stopped ({failure.strerror}); "
                    "the loop goes on, and the rows written so far are whole."
                )
        for outlet in self.outlets:
            outlet.offer(samples)

    def _control_news(self) -> dict[str, Any] | None:
        """The law's status, whenever its design, its stage or its fault has changed."""
        control = self._parts.controller
        if control is None or status.milestone(control) == self._milestone:
            return None
        (copied,) = self._parts.mirror.copy([(control, control.block.size)])
        self._milestone = status.milestone(copied)
        return status.as_recorded(copied)

    def _take_messages(self) -> None:
        for row in take(self._parts.engine.journal.messages, _MOST_WAITING_MESSAGES):
            content = row[journal.FIRST_BYTE :][: int(row[journal.MESSAGE_LENGTH])]
            text = content.astype(np.uint8).tobytes().decode(errors="replace")
            self._waiting.append((int(row[journal.BEFORE_ROW]), text))
            if row[journal.BEFORE_ROW] > 0:
                self._check_not_a_new_header(text)
            count, recent = self.messages
            self.messages = count + 1, (*recent, text)[-_MESSAGES_SHOWN:]

    def _check_not_a_new_header(self, text: str) -> None:
        known = [word for name in self._parts.channels for word in _WORDS.findall(name)]
        words = _WORDS.findall(text)
        if words != known and sorted(words) == sorted(known):
            self._fail(
                SourceError(
                    f"{self._parts.transport.name} changed the order of its columns to {text!r}, "
                    "so the last samples were misread; start again."
                )
            )

    def _as_samples(self, rows: Floats) -> Samples:
        parts = self._parts
        numbers = self._rows_passed + np.cumsum(1 + rows[:, journal.UNRECORDED]) - 1
        self._rows_passed = int(numbers[-1]) + 1
        messages = []
        while self._waiting and self._waiting[0][0] < self._rows_passed:
            number, text = self._waiting.popleft()
            messages.append((int(np.searchsorted(numbers, number)), text))
        flags = rows[:, journal.FLAGS].astype(np.int64)
        first_error = journal.FIRST_CHANNEL + len(parts.channels)
        estimates = rows[:, first_error:].reshape(len(rows), -1, parts.estimator.outputs)
        columns: dict[str, Any] = {name: rows[:, at] for name, at in _COLUMNS.items()}
        columns |= {name: flags & bit != 0 for name, bit in _FLAGS.items()}
        return Samples(
            channels=parts.channels,
            names=parts.names,
            values=rows[:, journal.FIRST_CHANNEL : first_error],
            error=parts.estimator._by_output(estimates[:, 0]),
            theta=parts.estimator._by_output(estimates[:, 1:]),
            messages=messages,
            **columns,
        )

    def _description(self) -> dict[str, Any]:
        """What a recording needs to be understood and replayed."""
        parts, selection = self._parts, self._parts.selection
        assert selection is not None
        return {
            "rtrls": rtrls.__version__,
            "started": parts.started,
            "source": parts.transport.name,
            "channels": parts.channels,
            "names": parts.names,
            "columns": vars(selection),
            "settings": json_ready(_plainly(parts.settings.given())),
            "rebuild_rows": live_use.rebuild_rows_for(parts.estimator),
            "model": self._start,
        }


def _plainly(settings: dict[str, Any]) -> dict[str, Any]:
    """Format version 1 has the scales as a table by column."""
    return settings | ({"scale": dict(settings["scale"])} if "scale" in settings else {})

"""Gathering an instrument's first bytes until they show its channels."""

import contextlib
import math

from rtrls.errors import InputError
from rtrls.runtime import datagram_lines
from rtrls.runtime.assembly import Assembly
from rtrls.runtime.compiled.echoes import without_echoes
from rtrls.wire.base import Flow
from rtrls.wire.channels import Asked, Channels
from rtrls.wire.inbox import INBOX_BYTES

_QUIET_S = 0.05
_LONGEST_LOOK_S = 1.0
_LOOK_PERIODS = 5
_ENOUGH_BYTES = 8192
# Fewer lines than this that lack a wanted column may be a device warming up.
_LINES_THAT_ARE_NO_WARM_UP = 200


class Discovery:
    """Times are seconds on any one clock."""

    def __init__(self, parts: Assembly, period_s: float, is_whole: bool, now: float) -> None:
        self._parts, self._is_whole = parts, is_whole
        self._quiet_s = max(_QUIET_S, 2 * period_s)
        self._look_s = max(_LONGEST_LOOK_S, _LOOK_PERIODS * period_s)
        self._burst_began = math.inf
        self._flow: Flow | None = None
        self._objection: InputError | None = None
        self._has_text_datagrams = (
            parts.transport.is_datagram and parts.settings.wire.format == "text"
        )
        self._datagrams: list[bytes] = []
        self._datagrams_end_lines = False
        self.received, self.heard = b"", now

    @property
    def room(self) -> int:
        return INBOX_BYTES - 1 - len(self.received) - self._parts.engine.intake.echoes.held

    def settles(self, data: bytes, now: float, *, has_ended: bool) -> bool:
        """Take what one read brought. Once this is true, the loop's channels are connected."""
        intake = self._parts.engine.intake
        if data := without_echoes(intake.echoes, intake.inbox, data):
            # After a banner and a pause, the samples get their full time to agree on a layout.
            is_new_burst = now - self.heard > self._quiet_s
            self._burst_began = now if is_new_burst else min(self._burst_began, now)
            self.received, self.heard = self._with(data), now
        is_paused = (
            len(self.received) > _ENOUGH_BYTES
            or now - self.heard > self._quiet_s
            or now - self._burst_began > self._look_s
        )
        flow = Flow.ENDED if has_ended else Flow.PAUSED if is_paused else Flow.FLOWING
        if self._awaits_datagrams(flow, now):
            self._flow = None
            return False
        is_news, self._flow = bool(data) or flow != self._flow, flow
        try:
            if is_news and (channels := self._discover(self._parts.wanted.asked, flow)):
                self._parts.connect_channels(channels)
                intake.ends_datagram_lines = self._datagrams_end_lines
                return True
        except InputError as objection:
            self._objection = objection
            if len(self.received.splitlines()) > _LINES_THAT_ARE_NO_WARM_UP:
                raise
        if 2 * len(self.received) > INBOX_BYTES:
            self.received, self._is_whole = self.received[-INBOX_BYTES // 4 :], False
            self._datagrams = [self.received]
        return False

    def raise_objection(self) -> None:
        """On giving up: if lines came but make no sample, or not the one asked for, say so."""
        if self._objection is not None:
            raise self._objection
        channels = None
        with contextlib.suppress(InputError):
            channels = self._discover(Asked(), Flow.PAUSED)
        if channels:
            self._parts.wanted.select(channels, self._parts.estimator)

    def _with(self, data: bytes) -> bytes:
        if not self._has_text_datagrams:
            return self.received + data
        self._datagrams.append(data)
        self._datagrams_end_lines = datagram_lines.ends_end_lines(self._datagrams)
        lines = datagram_lines.as_lines(self._datagrams, ends_lines=self._datagrams_end_lines)
        return lines[1 - INBOX_BYTES :]

    def _awaits_datagrams(self, flow: Flow, now: float) -> bool:
        """A device that waits for each answer sends no more, and neither may a slow one."""
        patience_s = self._quiet_s if self._parts.wanted.asked.is_answered else self._look_s
        return (
            bool(self._datagrams)
            and datagram_lines.is_in_doubt(self._datagrams)
            and len(self.received) <= _ENOUGH_BYTES
            and flow != Flow.ENDED
            and now - self.heard <= patience_s
        )

    def _discover(self, asked: Asked, flow: Flow) -> Channels | None:
        codec = self._parts.codec
        return codec.discover(self.received, asked, whole_first_line=self._is_whole, flow=flow)

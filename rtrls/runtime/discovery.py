"""Gathering an instrument's first bytes until they show its channels."""

import contextlib
import math

from rtrls.errors import InputError
from rtrls.runtime.assembly import Assembly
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
        self.received, self.heard = b"", now

    @property
    def room(self) -> int:
        return INBOX_BYTES - 1 - len(self.received)

    def settles(self, data: bytes, now: float, *, has_ended: bool) -> bool:
        """Take what one read brought. Once this is true, the loop's channels are connected."""
        if data:
            # After a banner and a pause, the samples get their full time to agree on a layout.
            is_new_burst = now - self.heard > self._quiet_s
            self._burst_began = now if is_new_burst else min(self._burst_began, now)
            self.received, self.heard = self.received + data, now
        is_paused = (
            len(self.received) > _ENOUGH_BYTES
            or now - self.heard > self._quiet_s
            or now - self._burst_began > self._look_s
        )
        flow = Flow.ENDED if has_ended else Flow.PAUSED if is_paused else Flow.FLOWING
        is_news, self._flow = bool(data) or flow != self._flow, flow
        try:
            if is_news and (channels := self._discover(self._parts.wanted.asked, flow)):
                self._parts.connect_channels(channels)
                return True
        except InputError as objection:
            self._objection = objection
            if len(self.received.splitlines()) > _LINES_THAT_ARE_NO_WARM_UP:
                raise
        if 2 * len(self.received) > INBOX_BYTES:
            self.received, self._is_whole = self.received[-INBOX_BYTES // 4 :], False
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

    def _discover(self, asked: Asked, flow: Flow) -> Channels | None:
        codec = self._parts.codec
        return codec.discover(self.received, asked, whole_first_line=self._is_whole, flow=flow)

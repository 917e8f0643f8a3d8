"""Gathering an instrument's first bytes until they show its channels."""

import contextlib
import math

from rtrls.errors import InputError
from rtrls.runtime.assembly import Assembly
from rtrls.signals.selection import Selection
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
        self._was_final: bool | None = None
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
        is_final = (
            has_ended
            or len(self.received) > _ENOUGH_BYTES
            or now - self.heard > self._quiet_s
            or now - self._burst_began > self._look_s
        )
        is_news, self._was_final = bool(data) or is_final != self._was_final, is_final
        try:
            if is_news and self._connect(self._parts.wanted_columns, is_final):
                return True
        except InputError as objection:
            self._objection = objection
            if len(self.received.splitlines()) > _LINES_THAT_ARE_NO_WARM_UP:
                raise
        if 2 * len(self.received) > INBOX_BYTES:
            self.received, self._is_whole = self.received[-INBOX_BYTES // 4 :], False
        return False

    def raise_objection(self) -> None:
        """On giving up: if samples came but lack what was asked for, say so."""
        if self._objection is None:
            names = None
            with contextlib.suppress(InputError):
                names = self._discover([], is_final=True)
            if names:
                self._parts.wanted.select(names, self._parts.estimator)
        else:
            raise self._objection

    def _discover(self, wanted: list[str], is_final: bool) -> list[str] | None:
        codec = self._parts.codec
        return codec.discover(
            self.received, wanted, whole_first_line=self._is_whole, final=is_final
        )

    def _connect(self, wanted: list[str], is_final: bool) -> bool:
        names = self._discover(wanted, is_final)
        if names is not None:
            self._parts.connect_channels(
                names, Selection((), (0,)) if self._parts.watches_only else None
            )
        return names is not None

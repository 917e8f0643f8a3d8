"""What the loop sees of any format."""

import abc
import enum
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from rtrls.jit.compile import Kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.wire.channels import Asked, Channels
from rtrls.wire.inbox import INBOX_BYTES, MAX_CHANNELS, NEED_MORE, Inbox, new_inbox


class Flow(enum.IntEnum):
    """Whether more bytes are to be expected."""

    FLOWING = 0
    PAUSED = 1  # not for now: the device may be waiting for an answer
    ENDED = 2


class Codec(abc.ABC):
    """A decoder, and the Python that sets it up. `decoder` is changed in place: link to it."""

    decode: Kernel[..., int]
    decoder: State

    @abc.abstractmethod
    def discover(
        self, received: bytes, asked: Asked, *, whole_first_line: bool, flow: Flow
    ) -> Channels | None:
        """Find the channels, or return None until more has been received.

        `received` is everything so far; on success the decoder is ready for its first byte.
        """

    @abc.abstractmethod
    def restart(self, whole_first_line: bool) -> None:
        """Forget any partial sample, after connecting."""

    def require(self, channels: Collection[int]) -> None:
        """After discovery: a sample must be sound in these channels, and need not be in others."""
        return

    def holds_a_fragment(self) -> bool:
        """Whether a line has begun and not ended."""
        return False

    def doubts(self) -> list[str]:
        """What was assumed or seen that the user should know, each with its remedy."""
        return []

    def refusal(self, received: bytes) -> str | None:
        """Why these bytes make no sample, where more can be said than that they are noise."""
        return None


class Encoder(NamedTuple):
    encode: Kernel[..., float]
    state: State


class _Call(State):
    decode: Callable[[Any, Inbox], int]
    decoder: Link[State]


@kernel
def _call(call: _Call, inbox: Inbox) -> int:
    return call.decode(call.decoder, inbox)


class Feeder:
    """Runs a decoder from Python, through the compiled code that the loop uses."""

    def __init__(
        self, decode: Kernel[..., int], decoder: State, channels: int = MAX_CHANNELS
    ) -> None:
        self.inbox = new_inbox(channels)
        self._chunk_start = 0
        self._stage = _Call(decode=decode, decoder=decoder)
        self._call = _call.unchecked

    @property
    def position(self) -> int:
        """How many of the bytes the events so far have used."""
        return self._chunk_start + self.inbox.start

    def events(self, received: bytes) -> Iterator[int]:
        for start in range(0, len(received), INBOX_BYTES):
            chunk = received[start : start + INBOX_BYTES]
            self.inbox.data.data[: len(chunk)] = chunk
            self.inbox.start, self.inbox.end, self._chunk_start = 0, len(chunk), start
            while (event := self._call(self._stage, self.inbox)) != NEED_MORE:
                yield event

"""What the loop sees of any format."""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from rtrls.errors import InputError
from rtrls.jit.compile import Kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.wire.columns import find_column
from rtrls.wire.inbox import INBOX_BYTES, NEED_MORE, Inbox, new_inbox


class Codec(abc.ABC):
    """A decoder, and the Python that sets it up. `decoder` is changed in place: link to it."""

    decode: Kernel[..., int]
    decoder: State
    sequence_channel: int | None = None
    time_channel: int | None = None

    @abc.abstractmethod
    def discover(
        self, received: bytes, wanted: Sequence[str], *, whole_first_line: bool, final: bool
    ) -> list[str] | None:
        """Name the channels ("" where unnamed), or return None until more has been received.

        `received` is everything so far; on success the decoder is ready for its first byte.
        `final` says that no more is coming for now, so a single sample must do.
        """

    @abc.abstractmethod
    def restart(self, whole_first_line: bool) -> None:
        """Forget any partial sample, after connecting."""

    def holds_a_fragment(self) -> bool:
        """Whether a line has begun and not ended."""
        return False

    def channel_bits(self, index: int) -> int | None:
        """The width of a channel that is an integer on the wire."""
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

    def __init__(self, decode: Kernel[..., int], decoder: State) -> None:
        self.inbox = new_inbox()
        self._stage = _Call(decode=decode, decoder=decoder)
        self._call = _call.unchecked

    def events(self, received: bytes) -> Iterator[int]:
        for start in range(0, len(received), INBOX_BYTES):
            chunk = received[start : start + INBOX_BYTES]
            self.inbox.data.data[: len(chunk)] = chunk
            self.inbox.start, self.inbox.end = 0, len(chunk)
            while (event := self._call(self._stage, self.inbox)) != NEED_MORE:
                yield event


def locate(names: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """The index of each wanted column, or None unless all are there."""
    try:
        return [find_column(names, column) for column in wanted]
    except InputError:
        return None


def is_position(column: str | int) -> bool:
    return str(column).strip().removeprefix("@").isdecimal()


def miscounted(source: str, names: int, columns: int) -> InputError:
    return InputError(
        f"{source} has {names} names but the samples have {columns} columns; name every column "
        "with --columns, or ask for columns by position."
    )

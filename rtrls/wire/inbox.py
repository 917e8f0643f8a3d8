"""What the loop hands to a decoder and to an encoder.

A decoder is a kernel `decode(decoder, inbox) -> event`. It consumes bytes from
`inbox.data[inbox.start:inbox.end]` until it has one event, and returns it. `NEED_MORE` means that
it has consumed them all: a partial line or frame is kept in the decoder's own state.

An encoder is a kernel `encode(encoder, outbox, command) -> float`. It writes one command to
`outbox.data[:outbox.length]` and returns the value that those bytes stand for.
"""

import numpy as np

from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Vector

MAX_CHANNELS = 512
MAX_LINE_BYTES = 16_384
MAX_MESSAGE_BYTES = 256
MAX_COMMAND_BYTES = 512
INBOX_BYTES = 131_072  # two of the largest datagrams

NEED_MORE = 0
SAMPLE = 1  # `values` holds one value for each channel; nan, inf and ovf are passed on
MALFORMED = 2  # damaged data, skipped: a sample may have been lost here
MESSAGE = 3  # text in `message`, which may stand in place of a sample
COMMENT = 4  # text in `message`, which the format marks as not being a sample
HEADER = 5  # the column names, at the start or again after a reboot


class Inbox(State):
    start: int
    end: int
    message_length: int
    line_number: int  # of the last event, from 1; or the number of its frame
    may_follow_loss: bool  # the sample is whole, but something about it hints at a gap before it
    values: Vector
    message: Bytes
    data: Bytes


class Outbox(State):
    length: int
    sequence: int  # of the sample being answered, for formats that send it back
    data: Bytes


def new_inbox(channels: int = MAX_CHANNELS) -> Inbox:
    return Inbox(
        values=np.zeros(channels),
        message=np.zeros(MAX_MESSAGE_BYTES),
        data=np.zeros(INBOX_BYTES),
    )


def new_outbox() -> Outbox:
    return Outbox(data=np.zeros(MAX_COMMAND_BYTES))

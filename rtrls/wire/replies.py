"""Replies of a polled instrument: numbers, over one line or several."""

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Vector
from rtrls.wire.base import Codec, Flow
from rtrls.wire.channels import Asked, Channels, miscounted
from rtrls.wire.inbox import MALFORMED, MAX_CHANNELS, NEED_MORE, SAMPLE, Inbox
from rtrls.wire.lines import LINE, LineReader, restart_lines, take_line
from rtrls.wire.messages import put_message
from rtrls.wire.settings import WireSettings
from rtrls.wire.tokenizer import is_common_unit, new_tokenizer


class ReplyDecoder(State):
    channels: int
    gathered: int
    values: Vector
    reader: LineReader


@kernel
def _gather(decoder: ReplyDecoder) -> bool:
    """Add the line's numbers. False if it holds anything else, or too many."""
    tokenizer, field = decoder.reader.tokenizer, 0
    if (decoder.gathered + tokenizer.count > decoder.channels) | (not tokenizer.is_printable):
        return False
    while field < tokenizer.count:
        is_number = tokenizer.number_ends[field] > tokenizer.text_starts[field]
        if not (is_number and is_common_unit(tokenizer.unit_keys[field])):
            return False
        decoder.values[decoder.gathered] = tokenizer.values[field]
        decoder.gathered += 1
        field += 1
    return True


@kernel
def decode_reply(decoder: ReplyDecoder, inbox: Inbox) -> int:
    """A line that is MALFORMED is also left in the inbox's message, since it may say why."""
    tokenizer = decoder.reader.tokenizer
    while decoder.gathered < decoder.channels:
        event = take_line(decoder.reader, inbox)
        if event == NEED_MORE:
            return event
        inbox.message_length = 0
        if event == LINE:
            tokenizer.split(tokenizer)
            if _gather(decoder):
                continue
            put_message(inbox, tokenizer.line, tokenizer.start, tokenizer.end)
        decoder.gathered = 0
        return MALFORMED
    while decoder.gathered:
        decoder.gathered -= 1
        inbox.values[decoder.gathered] = decoder.values[decoder.gathered]
    inbox.line_number += 1
    return SAMPLE


@kernel
def drop_reply(decoder: ReplyDecoder) -> None:
    """Forget a half-gathered reply, and the rest of a line that has begun."""
    reader = decoder.reader
    reader.is_discarding |= reader.filled > 0
    decoder.gathered = reader.filled = 0


class ReplyCodec(Codec):
    decoder: ReplyDecoder

    def __init__(self, settings: WireSettings, channels: int) -> None:
        if settings.format != "text":
            raise InputError("A polled instrument must reply in text; leave out the binary format.")
        if not 0 < channels <= MAX_CHANNELS:
            raise InputError(f"A reply cannot have {channels} numbers; give 1 to {MAX_CHANNELS}.")
        self.names = list(settings.columns or [""] * channels)
        if len(self.names) != channels:
            raise miscounted("--columns", len(self.names), channels)
        reader = LineReader(tokenizer=new_tokenizer(settings.delimiter, settings.decimal or "."))
        self.decode = decode_reply
        self.decoder = ReplyDecoder(channels=channels, values=np.zeros(channels), reader=reader)

    def discover(
        self, received: bytes, asked: Asked, *, whole_first_line: bool, flow: Flow
    ) -> Channels:
        return Channels(list(self.names))

    def restart(self, whole_first_line: bool) -> None:
        """A reply follows its request, so its first line is always whole."""
        self.decoder.gathered = 0
        restart_lines(self.decoder.reader, whole_first_line=True)

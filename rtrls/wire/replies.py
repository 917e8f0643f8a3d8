"""Replies of a polled instrument: numbers, over one line or several."""

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Vector
from rtrls.wire.base import Codec, Flow
from rtrls.wire.channels import Asked, Channels, miscounted
from rtrls.wire.escapes import unescape
from rtrls.wire.inbox import MALFORMED, MAX_CHANNELS, NEED_MORE, SAMPLE, Inbox
from rtrls.wire.messages import put_message
from rtrls.wire.settings import WireSettings
from rtrls.wire.text.line import (
    CONTENT,
    FORMS,
    GROUPED,
    MISSING,
    NUMBER,
    UNIT_KEY,
    WITH_COMMA,
    WITH_POINT,
    Capacity,
)
from rtrls.wire.text.reader import LINE, restart_reader
from rtrls.wire.text.scanner import Scanner, new_scanner, use_dialect
from rtrls.wire.text.syntax import Dialect
from rtrls.wire.text.words import NO_KEY, UNIT, meaning_of


class ReplyDecoder(State):
    channels: int
    gathered: int
    mark: int
    values: Vector
    scanner: Link[Scanner]


@kernel
def _gather(decoder: ReplyDecoder) -> bool:
    """Add the line's numbers. False if it holds anything else, or too many."""
    line = decoder.scanner.line
    if (decoder.gathered + line.count > decoder.channels) | (not line.is_printable):
        return False
    for index in range(line.count):
        row = line.fields[index]
        is_number = (row[CONTENT] == NUMBER) & (
            row[FORMS] & (decoder.mark | GROUPED) == decoder.mark
        )
        has_plain_unit = (row[UNIT_KEY] == NO_KEY) | (meaning_of(row[UNIT_KEY]) & UNIT != 0)
        if not ((is_number & has_plain_unit) | (row[CONTENT] == MISSING)):
            return False
        decoder.values[decoder.gathered] = line.values[index]
        decoder.gathered += 1
    return True


@kernel
def decode_reply(decoder: ReplyDecoder, inbox: Inbox) -> int:
    """A line that is MALFORMED is also left in the inbox's message, since it may say why."""
    scanner = decoder.scanner
    while decoder.gathered < decoder.channels:
        outcome = scanner.scan(scanner, inbox)
        if outcome == NEED_MORE:
            return NEED_MORE
        inbox.message_length = 0
        if outcome == LINE:
            if _gather(decoder):
                continue
            put_message(inbox, scanner.line.text, scanner.line.start, scanner.line.end)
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
    reader = decoder.scanner.reader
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
        scanner, has_comma = new_scanner(Capacity()), settings.decimal == ","
        line_end = unescape(settings.line_end or "")
        dialect = Dialect(
            settings.delimiter, True, line_end, has_prefix=True, joins_commas=has_comma
        )
        use_dialect(scanner, dialect)
        self.decode = decode_reply
        self.decoder = ReplyDecoder(
            channels=channels,
            mark=WITH_COMMA if has_comma else WITH_POINT,
            values=np.zeros(channels),
            scanner=scanner,
        )
        self.restart(whole_first_line=True)

    def discover(
        self, received: bytes, asked: Asked, *, whole_first_line: bool, flow: Flow
    ) -> Channels:
        return Channels(list(self.names))

    def restart(self, whole_first_line: bool) -> None:
        """A reply follows its request, so its first line is always whole."""
        self.decoder.gathered = 0
        restart_reader(self.decoder.scanner.reader, whole_first_line=True)

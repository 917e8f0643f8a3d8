"""Replies of a polled instrument: numbers, over one line or several."""

import re
from collections.abc import Sequence
from functools import reduce

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Integers, Vector
from rtrls.wire.base import Codec, Flow
from rtrls.wire.channels import Asked, Channels, miscounted
from rtrls.wire.escapes import unescape
from rtrls.wire.inbox import MALFORMED, MAX_CHANNELS, NEED_MORE, SAMPLE, Inbox
from rtrls.wire.messages import put_message
from rtrls.wire.numbers import MINUS, PLUS, POINT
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
    Line,
)
from rtrls.wire.text.reader import LINE, restart_reader, take_line
from rtrls.wire.text.scanner import Scanner, new_scanner, use_dialect
from rtrls.wire.text.syntax import Dialect
from rtrls.wire.text.trimming import trim
from rtrls.wire.text.words import NO_KEY, UNIT, meaning_of

# What a line is, besides NEED_MORE. Negative, so that a caller can mix them with codes of its own.
NUMBERS = -1
WORDS = -2  # no digit: a prompt, an acknowledgement or a complaint, but never a reading
ECHO = -3  # of a request or a command
GARBLED = -4

_SPACE, _ANGLE, _OPEN_BRACKET, _CLOSE_BRACKET, _ZERO, _NINE, _A, _Z, _ESCAPE = b" >[]09az\x1b"
_LOWER_CASE = 0x20
_KEY_BITS = 2**48 - 1


class ReplyDecoder(State):
    channels: int
    gathered: int  # may pass `channels`; the surplus is not kept
    mark: int
    values: Vector
    own_keys: Integers  # of the letters in what the host sends
    scanner: Link[Scanner]


@inline_kernel
def _letters_key(key: int, byte: int) -> int:
    letter = byte | _LOWER_CASE
    return (key * 31 + letter) & _KEY_BITS if _A <= letter <= _Z else key


@kernel
def _blank_prompts(line: Line) -> None:
    """A prompt has no line ending, so it stands before the next line: NUL, XON, `> `, `[OK]`."""
    text, end, has_digit, is_bracketed = line.text, 0, False, False
    for at in range(line.length):
        byte = text[at]
        has_digit |= _ZERO <= byte <= _NINE
        ends_name = (byte == _ANGLE) & ((not has_digit) | (text[end] | _LOWER_CASE >= _A))
        ends_bracket = (byte == _CLOSE_BRACKET) & is_bracketed & (not has_digit)
        if ends_name | ends_bracket | ((at == end) & (byte <= _SPACE) & (byte != _ESCAPE)):
            end = at + 1
        is_bracketed |= byte == _OPEN_BRACKET
    text[:end] = _SPACE


@kernel
def _gather(decoder: ReplyDecoder) -> bool:
    """Add the line's numbers. False if it holds anything else."""
    line, gathered = decoder.scanner.line, decoder.gathered
    if (line.count == 0) | (not line.is_printable):
        return False
    for index in range(line.count):
        row = line.fields[index]
        is_number = (row[CONTENT] == NUMBER) & (
            row[FORMS] & (decoder.mark | GROUPED) == decoder.mark
        )
        has_plain_unit = (row[UNIT_KEY] == NO_KEY) | (meaning_of(row[UNIT_KEY]) & UNIT != 0)
        if not ((is_number & has_plain_unit) | (row[CONTENT] == MISSING)):
            return False
        if gathered + index < decoder.channels:
            decoder.values[gathered + index] = line.values[index]
    decoder.gathered += line.count
    return True


@kernel
def hear_line(decoder: ReplyDecoder, inbox: Inbox) -> int:
    """Gather the next line if it is NUMBERS. WORDS and GARBLED text go to the inbox's message."""
    scanner, line = decoder.scanner, decoder.scanner.line
    while True:
        outcome = take_line(scanner.reader, scanner.syntax, line, inbox)
        if outcome != LINE:
            return NEED_MORE if outcome == NEED_MORE else GARBLED
        _blank_prompts(line)
        key, has_digit, is_blank = 0, False, True
        for byte in line.text[: line.length]:
            key = _letters_key(key, byte)
            has_digit |= _ZERO <= byte <= _NINE
            is_blank &= byte == _SPACE
        if is_blank:
            continue
        trim(line, scanner.syntax)
        scanner.split(scanner)
        if _gather(decoder):
            return NUMBERS
        for own_key in decoder.own_keys:
            if own_key == key:
                return ECHO
        put_message(inbox, line.text, line.start, line.end)
        return GARBLED if has_digit else WORDS


@kernel
def has_begun_number(decoder: ReplyDecoder) -> bool:
    """Whether a line is under way that is more than a prompt."""
    for byte in decoder.scanner.line.text[: decoder.scanner.reader.filled]:
        if byte > _SPACE:
            return (_ZERO <= byte <= _NINE) | (byte == PLUS) | (byte == MINUS) | (byte == POINT)
    return False


@kernel
def decode_reply(decoder: ReplyDecoder, inbox: Inbox) -> int:
    """The sample that has been gathered, or failing that the one that the next lines make."""
    while decoder.gathered != decoder.channels:
        kind = hear_line(decoder, inbox)
        if kind == NEED_MORE:
            return NEED_MORE
        if (kind == WORDS) | (kind == GARBLED) | (decoder.gathered > decoder.channels):
            decoder.gathered = 0
            return MALFORMED
    while decoder.gathered:
        decoder.gathered -= 1
        inbox.values[decoder.gathered] = decoder.values[decoder.gathered]
    inbox.line_number += 1
    return SAMPLE


def _keys_of(texts: Sequence[bytes]) -> list[int]:
    lines = (line for text in texts for line in text.splitlines())
    return [key for line in lines if (key := reduce(_letters_key.function, line, 0))]


class ReplyCodec(Codec):
    decoder: ReplyDecoder

    def __init__(self, settings: WireSettings, channels: int, requests: Sequence[bytes]) -> None:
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
        command = unescape(re.sub(r"\{u[^}]*\}", "", settings.command_template or ""))
        self.decode = decode_reply
        self.decoder = ReplyDecoder(
            channels=channels,
            mark=WITH_COMMA if has_comma else WITH_POINT,
            values=np.zeros(channels),
            own_keys=_keys_of([*requests, command]),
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

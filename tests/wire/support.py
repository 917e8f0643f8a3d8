"""Drives a codec as the loop does."""

import functools
import math
import operator
import struct
import zlib
from collections.abc import Callable
from typing import Any

from cobs import cobs

from rtrls.jit.compile import kernel
from rtrls.jit.state import Link, State
from rtrls.wire import inbox as events
from rtrls.wire.base import Feeder, Flow
from rtrls.wire.channels import Asked
from rtrls.wire.codec import WireSettings, make_codec, make_encoder
from rtrls.wire.inbox import Outbox, new_outbox
from rtrls.wire.text.line import Capacity
from rtrls.wire.text.survey import Survey

BAD, HEADER = "malformed", "header"


def message(text):
    return f"message {text}"


def comment(text):
    return f"comment {text}"


def decode(codec, channels, pieces):
    """The events: a sample is a tuple, in which NaN is None so that it compares equal."""
    feeder = Feeder(codec.decode, codec.decoder)
    inbox, seen = feeder.inbox, []
    for piece in pieces:
        for event in feeder.events(piece):
            if event == events.SAMPLE:
                values = inbox.values[:channels].tolist()
                seen.append(tuple(None if math.isnan(value) else value for value in values))
            elif event in (events.MESSAGE, events.COMMENT):
                text = inbox.message[: inbox.message_length].tobytes().decode("latin-1")
                seen.append(message(text) if event == events.MESSAGE else comment(text))
            else:
                seen.append({events.MALFORMED: BAD, events.HEADER: HEADER}[event])
        assert inbox.start == inbox.end
    return seen


def bytewise(data):
    return [data[at : at + 1] for at in range(len(data))]


def find(codec, received, wanted=(), whole=True, flow=Flow.PAUSED):
    return codec.discover(received, Asked(tuple(wanted)), whole_first_line=whole, flow=flow)


def look(*arguments, **options):
    found = find(*arguments, **options)
    return found and found.names


def discover(codec, pieces, wanted=(), whole=True):
    received = b""
    for piece in pieces:
        received += piece
        if names := look(codec, received, wanted, whole, Flow.FLOWING):
            return names
    return look(codec, received, wanted, whole) or look(codec, received, wanted, whole, Flow.ENDED)


def run(data, wanted=(), whole=True, **settings):
    """The names and the events, which must not depend on how the bytes arrive."""
    results = []
    for pieces in ([data], bytewise(data)):
        codec = make_codec(WireSettings(**settings))
        names = discover(codec, pieces, wanted, whole)
        results.append((names, decode(codec, len(names), pieces) if names else None))
    assert results[0] == results[1]
    return results[0]


def split_fields(line, dialect):
    lines = survey().lines_of(line, dialect, 1)
    return lines[0].fields if lines else []


@functools.cache
def survey():
    return Survey(Capacity(), 1)


def samples(seen):
    return [event for event in seen if isinstance(event, tuple)]


def frame(payload):
    return cobs.encode(payload + struct.pack("<I", zlib.crc32(payload))) + b"\0"


def sample_frame(sequence, time_us, values, code="f"):
    kind = 1 if code == "f" else 5
    return frame(struct.pack(f"<BHI{len(values)}{code}", kind, sequence, time_us, *values))


def check_bytes(name, payload):
    """Each checksum bit by bit, as its definition has it."""
    if name == "crc16":
        crc = 0xFFFF
        for bit in (byte >> place & 1 for byte in payload for place in range(8)):
            crc = crc >> 1 ^ 0xA001 * ((crc ^ bit) & 1)
        return struct.pack("<H", crc)
    if name == "crc8":
        rest = int.from_bytes(payload) << 8
        while rest > 0xFF:
            rest ^= 0x107 << rest.bit_length() - 9
        return bytes([rest])
    sums = {"sum8": [sum(payload) % 256], "xor8": [functools.reduce(operator.xor, payload)]}
    return bytes(sums.get(name, []))


class _Sending(State):
    encode: Callable[[Any, Outbox, float], float]
    encoder: Link[State]


@kernel
def _send(sending: _Sending, outbox: Outbox, command: float) -> float:
    return sending.encode(sending.encoder, outbox, command)


def sender(settings, low, high):
    """A function from a command to its bytes and the value that was sent."""
    encoder, outbox = make_encoder(settings, low, high), new_outbox()
    sending = _Sending(encode=encoder.encode, encoder=encoder.state)

    def send(command, sequence=0):
        outbox.sequence = sequence
        sent = _send(sending, outbox, float(command))
        return outbox.data[: outbox.length].tobytes(), sent

    return send

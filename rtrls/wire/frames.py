"""The rtrls frame: COBS(payload + CRC-32) and a zero byte. docs/reading.md has the layout."""

from collections.abc import Sequence

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes
from rtrls.settings.values import Column
from rtrls.wire.base import Codec, Encoder, Feeder, Flow
from rtrls.wire.channels import Asked, Channels, is_position, miscounted
from rtrls.wire.checksums import Checksum, checksum_of, is_intact, new_checksum
from rtrls.wire.inbox import COMMENT, HEADER, MALFORMED, NEED_MORE, SAMPLE, Inbox, Outbox
from rtrls.wire.messages import as_name, put_message
from rtrls.wire.numbers import within
from rtrls.wire.packed import FLOAT32, FLOAT64, UNSIGNED, unpack
from rtrls.wire.settings import WireSettings

MAX_FRAME_BYTES = 1024
MAX_FRAME_CHANNELS = 64
_SAMPLE32, _COMMAND, _NAMES, _MESSAGE, _SAMPLE64 = range(1, 6)
_TYPE_BYTES, _SEQUENCE_BYTES, _TIME_BYTES, _CRC_BYTES = 1, 2, 4, 4
_TIME_AT = _TYPE_BYTES + _SEQUENCE_BYTES
_CHANNELS_AT = _TIME_AT + _TIME_BYTES
_COMMAND_BYTES = _TYPE_BYTES + _SEQUENCE_BYTES + 4
_LONGEST_RUN = 0xFF
_EXTRA_NAMES = ["seq", "time_us"]
_AGREEING_FRAMES = 3


class FrameDecoder(State):
    channels: int  # zero until discovery, when the first sample sets it
    filled: int
    payload_bytes: int
    is_discarding: bool  # until the frame ends
    is_first: bool  # and so perhaps a fragment, which is no loss
    crc: Checksum
    frame: Bytes


@kernel
def _unstuff(frame: Bytes, length: int) -> int:
    """Undo COBS in place. Returns the new length, or -1 if a run leaves the frame."""
    read = written = 0
    while read < length:
        run = int(frame[read])
        end = read + run
        if end > length:
            return -1
        read += 1
        while read < end:
            frame[written] = frame[read]
            read, written = read + 1, written + 1
        if (run != _LONGEST_RUN) & (read < length):
            frame[written] = 0
            written += 1
    return written


@kernel
def _read_frame(decoder: FrameDecoder, inbox: Inbox, length: int) -> int:
    frame = decoder.frame
    size = decoder.payload_bytes = _unstuff(frame, length) - _CRC_BYTES
    if size < _TYPE_BYTES or not is_intact(decoder.crc, frame, 0, size):
        return NEED_MORE if decoder.is_first else MALFORMED
    kind = frame[0]
    if kind == _NAMES:
        return HEADER
    if kind == _MESSAGE:
        put_message(inbox, frame, _TYPE_BYTES, size)
        return COMMENT
    width, form = (8, FLOAT64) if kind == _SAMPLE64 else (4, FLOAT32)
    channels = decoder.channels or (size - _CHANNELS_AT) // width
    is_sample = ((kind == _SAMPLE32) | (kind == _SAMPLE64)) & (0 < channels <= MAX_FRAME_CHANNELS)
    if (not is_sample) | (size != _CHANNELS_AT + channels * width):
        return MALFORMED
    decoder.channels, channel = channels, 0
    inbox.line_number += 1
    while channel < channels:
        inbox.values[channel] = unpack(frame, _CHANNELS_AT + channel * width, width, form, False)
        channel += 1
    inbox.values[channels] = unpack(frame, _TYPE_BYTES, _SEQUENCE_BYTES, UNSIGNED, False)
    inbox.values[channels + 1] = unpack(frame, _TIME_AT, _TIME_BYTES, UNSIGNED, False)
    return SAMPLE


@kernel
def decode_frames(decoder: FrameDecoder, inbox: Inbox) -> int:
    event, at, filled = NEED_MORE, inbox.start, decoder.filled
    while (event == NEED_MORE) & (at < inbox.end):
        byte = inbox.data[at]
        at += 1
        if byte == 0:
            if filled:
                event = _read_frame(decoder, inbox, filled)
            filled = 0
            decoder.is_discarding = decoder.is_first = False
        elif filled == MAX_FRAME_BYTES - 1:
            event, filled, decoder.is_discarding = MALFORMED, 0, True
        elif not decoder.is_discarding:
            decoder.frame[filled] = byte
            filled += 1
    inbox.start, decoder.filled = at, filled
    return event


class FrameCodec(Codec):
    decoder: FrameDecoder

    def __init__(self, settings: WireSettings) -> None:
        self._columns = settings.columns
        self.decode = decode_frames
        self.decoder = FrameDecoder(crc=new_checksum("crc32"), frame=np.zeros(MAX_FRAME_BYTES))
        self._feeder = Feeder(self.decode, self.decoder)

    def discover(
        self, received: bytes, asked: Asked, *, whole_first_line: bool, flow: Flow
    ) -> Channels | None:
        self.decoder.channels = 0
        self.restart(whole_first_line)
        samples, sent_names = 0, []
        for event in self._feeder.events(received):
            samples += event == SAMPLE
            if event == HEADER:
                listed = self.decoder.frame[_TYPE_BYTES : self.decoder.payload_bytes].tobytes()
                sent_names = [as_name(name) for name in listed.split(b",")]
        self.restart(whole_first_line)
        if not samples:
            return None
        names = self._name_channels(sent_names, asked.columns)
        sequence, time = len(names), len(names) + 1
        bits = {sequence: 8 * _SEQUENCE_BYTES, time: 8 * _TIME_BYTES}
        channels = Channels(
            names + _EXTRA_NAMES, sequence=sequence, time=time, bits=bits, is_checked=True
        )
        # Names may yet come, from a device that repeats them.
        is_hopeless = any(names) or (flow and samples >= _AGREEING_FRAMES)
        return channels if is_hopeless or channels.locate(asked.columns) is not None else None

    def _name_channels(self, sent_names: list[str], wanted: Sequence[Column]) -> list[str]:
        channels, names = self.decoder.channels, list(self._columns or sent_names)
        if len(names) == channels:
            return names
        if self._columns:
            raise miscounted("--columns", len(names), channels)
        if names and not all(is_position(each) or each in _EXTRA_NAMES for each in wanted):
            raise miscounted("The names frame", len(names), channels)
        return [""] * channels

    def restart(self, whole_first_line: bool) -> None:
        self.decoder.filled, self.decoder.is_discarding = 0, False
        self.decoder.is_first = not whole_first_line


class FrameEncoder(State):
    low: float  # both are float32 values, so rounding cannot cross them
    high: float
    crc: Checksum


@kernel
def _put_integer(data: Bytes, at: int, end: int, value: int) -> None:
    while at < end:
        data[at] = value & 0xFF
        at, value = at + 1, value >> 8


@kernel
def encode_frame(encoder: FrameEncoder, outbox: Outbox, command: float) -> float:
    sent = np.float32(within(command, encoder.low, encoder.high))
    # The payload starts at 1, so that COBS can replace each zero where it stands.
    data, crc_at = outbox.data, 1 + _COMMAND_BYTES
    end = crc_at + _CRC_BYTES
    bits = int(sent.view(np.uint32))
    _put_integer(data, 1, crc_at, _COMMAND | (outbox.sequence & 0xFFFF) << 8 | bits << 24)
    _put_integer(data, crc_at, end, checksum_of(encoder.crc, data, 1, crc_at))
    data[0] = data[end] = 0
    at = next_zero = end
    while at:
        at -= 1
        if data[at] == 0:
            data[at], next_zero = next_zero - at, at
    outbox.length = end + 1
    return float(sent)


def new_frame_encoder(low: float, high: float) -> Encoder:
    largest = float(np.finfo(np.float32).max)
    least, most = (np.float32(within.function(limit, -largest, largest)) for limit in (low, high))
    if float(least) < low:
        least = np.nextafter(least, np.float32(largest))
    if float(most) > high:
        most = np.nextafter(most, np.float32(-largest))
    if not low <= float(least) < float(most) <= high:
        raise InputError(
            f"A frame's float32 cannot tell the limits {low!r} and {high!r} apart; widen --limits."
        )
    return Encoder(encode_frame, FrameEncoder(low=least, high=most, crc=new_checksum("crc32")))

"""The user's own frame: sync bytes, an optional length, a packed struct, an optional checksum."""

import re
import struct
from typing import NamedTuple

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers
from rtrls.wire.base import Codec, Feeder, Flow
from rtrls.wire.channels import Asked, Channels, miscounted
from rtrls.wire.checksums import Checksum, is_intact, new_checksum
from rtrls.wire.inbox import MALFORMED, MAX_CHANNELS, NEED_MORE, SAMPLE, Inbox
from rtrls.wire.packed import FLOAT16, FLOAT32, FLOAT64, SIGNED, UNSIGNED, unpack
from rtrls.wire.settings import WireSettings

MAX_PAYLOAD_BYTES = 4096
MAX_SYNC_BYTES = 16
_FORMS = {
    **dict.fromkeys("bhilq", SIGNED),
    **dict.fromkeys("BHILQ", UNSIGNED),
    **{"e": FLOAT16, "f": FLOAT32, "d": FLOAT64, "?": UNSIGNED},
}
_ITEM = re.compile(rf"\s*([0-9]{{0,9}})([x{''.join(_FORMS)}])\s*")


class FixedDecoder(State):
    """`window[:filled]` starts where a frame may start."""

    channels: int
    head_bytes: int
    payload_end: int
    frame_bytes: int
    is_big_endian: bool
    filled: int
    spent_bytes: int  # of the window; an unchecked frame is kept until the next one shows up
    is_aligned: bool  # the window starts just after a good frame
    is_loss_counted: bool
    head: Bytes  # the sync bytes and the length
    offsets: Integers
    sizes: Integers
    forms: Integers
    checksum: Checksum
    window: Bytes


@kernel
def _may_be_head(decoder: FixedDecoder, start: int) -> bool:
    """Whether the window agrees with the head from `start`, as far as it is filled."""
    at = 0
    while (at < decoder.head_bytes) & (start + at < decoder.filled):
        if decoder.window[start + at] != decoder.head[at]:
            return False
        at += 1
    return True


@kernel
def _next_head(decoder: FixedDecoder) -> int:
    start = 1
    while not _may_be_head(decoder, start):
        start += 1
    return start


@kernel
def _drop(decoder: FixedDecoder, count: int) -> None:
    decoder.filled -= count
    decoder.spent_bytes = decoder.spent_bytes - count if decoder.spent_bytes > count else 0
    at = 0
    while at < decoder.filled:
        decoder.window[at] = decoder.window[at + count]
        at += 1


@kernel
def _judge(decoder: FixedDecoder) -> int:
    """Whether the window holds a frame (SAMPLE), cannot (MALFORMED), or may yet (NEED_MORE)."""
    size = decoder.frame_bytes
    if not _may_be_head(decoder, 0):
        return MALFORMED
    if decoder.filled < size:
        return NEED_MORE
    if decoder.checksum.size_bytes:
        is_good = is_intact(
            decoder.checksum, decoder.window, decoder.head_bytes, decoder.payload_end
        )
        return SAMPLE if is_good else MALFORMED
    # Sync bytes inside a payload have the true ones less than a frame behind them. In that
    # doubt, and with nothing to check, only the head of the next frame can confirm this one.
    if not decoder.spent_bytes and (decoder.is_aligned or _next_head(decoder) >= size):
        return SAMPLE
    if not _may_be_head(decoder, size):
        return MALFORMED
    return SAMPLE if decoder.filled >= size + decoder.head_bytes else NEED_MORE


@kernel
def decode_fixed(decoder: FixedDecoder, inbox: Inbox) -> int:
    window = decoder.window
    while True:
        verdict = _judge(decoder)
        if verdict == NEED_MORE:
            if inbox.start == inbox.end:
                return NEED_MORE
            window[decoder.filled] = inbox.data[inbox.start]
            decoder.filled += 1
            inbox.start += 1
        elif verdict == MALFORMED:
            # A good frame may start inside this one, even if this one passed for good.
            _drop(decoder, _next_head(decoder))
            decoder.is_aligned = False
            if not decoder.is_loss_counted:
                decoder.is_loss_counted = True
                return MALFORMED
        elif decoder.spent_bytes == decoder.frame_bytes:
            _drop(decoder, decoder.frame_bytes)
        else:
            break
    channel = 0
    while channel < decoder.channels:
        at, size, form = decoder.offsets[channel], decoder.sizes[channel], decoder.forms[channel]
        inbox.values[channel] = unpack(window, at, size, form, decoder.is_big_endian)
        channel += 1
    decoder.is_aligned, decoder.is_loss_counted = True, False
    inbox.line_number += 1
    if decoder.checksum.size_bytes:
        decoder.filled = 0
    else:
        decoder.spent_bytes = decoder.frame_bytes
    return SAMPLE


class _Item(NamedTuple):
    offset: int
    size_bytes: int
    form: int


def _parse_struct(layout: str) -> tuple[list[_Item], int, bool]:
    """The channels, the payload's size and whether it is big-endian. Nothing is ever padded."""
    layout = layout.strip()
    body = layout[1:] if layout.startswith(tuple("<>!=")) else layout
    if _ITEM.sub("", body):
        raise InputError(
            f"--struct {layout!r} is not understood; write < or > and then codes from "
            f"x{''.join(_FORMS)} with optional counts, such as '<H3f'."
        )
    items: list[_Item] = []
    offset = 0
    for digits, code in _ITEM.findall(body):
        size = struct.calcsize("<" + code)
        start, offset = offset, offset + size * int(digits or 1)
        if offset > MAX_PAYLOAD_BYTES:
            raise InputError(f"--struct is too long; keep it within {MAX_PAYLOAD_BYTES} bytes.")
        if code != "x":
            items += [_Item(at, size, _FORMS[code]) for at in range(start, offset, size)]
    if not 0 < len(items) <= MAX_CHANNELS:
        raise InputError(f"--struct has {len(items)} channels; give 1 to {MAX_CHANNELS}.")
    return items, offset, layout.startswith(tuple(">!"))


def _parse_head(settings: WireSettings, payload_bytes: int, is_big_endian: bool) -> bytes:
    digits = re.sub(r"0x|\\x|[\s,:]", "", (settings.sync or "").lower())
    is_hex = re.fullmatch(rf"([0-9a-f]{{2}}){{1,{MAX_SYNC_BYTES}}}", digits)
    if settings.sync is not None and not is_hex:
        raise InputError(
            f"--sync {settings.sync!r} is not understood; give 1 to {MAX_SYNC_BYTES} bytes in "
            "hexadecimal, such as AA55."
        )
    if not settings.length_bytes:
        return bytes.fromhex(digits)
    if payload_bytes >= 256**settings.length_bytes:
        raise InputError(f"One byte cannot hold the length {payload_bytes}; use --length-bytes 2.")
    length = payload_bytes.to_bytes(settings.length_bytes, "big" if is_big_endian else "little")
    return bytes.fromhex(digits) + length


class FixedCodec(Codec):
    decoder: FixedDecoder

    def __init__(self, settings: WireSettings) -> None:
        self._items, payload_bytes, is_big_endian = _parse_struct(settings.struct or "")
        self._names = list(settings.columns or [""] * len(self._items))
        if len(self._names) != len(self._items):
            raise miscounted("--columns", len(self._names), len(self._items))
        head = _parse_head(settings, payload_bytes, is_big_endian)
        checksum = new_checksum(settings.checksum)
        frame_bytes = len(head) + payload_bytes + checksum.size_bytes
        offsets, sizes, forms = np.array(self._items).T
        self.decode = decode_fixed
        self.decoder = FixedDecoder(
            channels=len(self._items),
            head_bytes=len(head),
            payload_end=len(head) + payload_bytes,
            frame_bytes=frame_bytes,
            is_big_endian=is_big_endian,
            head=list(head),
            offsets=len(head) + offsets,
            sizes=sizes,
            forms=forms,
            checksum=checksum,
            window=np.zeros(frame_bytes + len(head)),
        )
        self._feeder = Feeder(self.decode, self.decoder)
        self.restart(whole_first_line=True)

    def discover(
        self, received: bytes, asked: Asked, *, whole_first_line: bool, flow: Flow
    ) -> Channels | None:
        self.restart(whole_first_line)
        has_sample = SAMPLE in self._feeder.events(received)
        self.restart(whole_first_line)
        integers = (item for item in enumerate(self._items) if item[1].form in (SIGNED, UNSIGNED))
        bits = {at: 8 * item.size_bytes for at, item in integers}
        # A check of one byte passes one damaged frame in 256.
        is_checked = self.decoder.checksum.size_bytes > 1
        return Channels(list(self._names), bits=bits, is_checked=is_checked) if has_sample else None

    def restart(self, whole_first_line: bool) -> None:
        decoder = self.decoder
        if not (whole_first_line or decoder.head_bytes or decoder.checksum.size_bytes):
            raise InputError(
                "The link may have opened in the middle of a frame, and nothing marks where frames "
                "start; give --sync or --checksum."
            )
        decoder.filled = decoder.spent_bytes = 0
        decoder.is_aligned, decoder.is_loss_counted = whole_first_line, not whole_first_line

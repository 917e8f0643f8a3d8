"""Turns samples into the bytes of each wire format."""

import math
import random
import re
import struct
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import reduce
from operator import xor
from typing import Protocol

from firmware_sim import frames
from firmware_sim.errors import UsageError
from firmware_sim.plants import clip

# A replayed value stays the text that it was in the file, so that no digit is lost.
Values = Sequence[float | str]

SEPARATORS = {"csv": ",", "semicolon": ";", "tab": "\t", "space": " "}
# Teleplot has no separator: each value has a line of its own.
LABELLED = {"labels": ", ", "equals": " ", "teleplot": None}
FRAMED = ("frame", "frame64")
LINE_ENDINGS = {"lf": "\n", "crlf": "\r\n", "cr": "\r"}
_LARGEST_FLOAT = {"e": 65504.0, "f": 3.4028234e38, "d": math.inf}


class Channels(Protocol):
    names: Sequence[str]
    units: Sequence[str]
    has_header: bool


class Format(Protocol):
    # The length of the delimiter on which the next record depends.
    delimiter_bytes: int

    def boot(self, banner: str | None) -> bytes: ...
    def message(self, text: str) -> bytes: ...
    def sample(self, sequence: int, time_us: int, values: Values) -> bytes: ...


def make_format(options: Namespace, channels: Channels) -> Format:
    if options.format in FRAMED:
        return FrameFormat(options, channels)
    if options.format == "struct":
        return StructFormat(options, channels)
    return TextFormat(options, channels)


def _text_line(options: Namespace, text: str) -> bytes:
    return (text + LINE_ENDINGS[options.line_ending]).encode()


def _counters(options: Namespace, sequence: int, time_us: int) -> list[int]:
    return [sequence] * options.seq + [time_us] * options.time


def _fit_float(value: float, code: str) -> float:
    """Overflow to infinity as a C cast does; struct would raise."""
    return math.copysign(math.inf, value) if abs(value) > _LARGEST_FLOAT[code] else value


class TextFormat:
    def __init__(self, options: Namespace, channels: Channels) -> None:
        self._options = options
        self._ending = LINE_ENDINGS[options.line_ending]
        self.delimiter_bytes = len(self._ending)
        self._separator = {**SEPARATORS, **LABELLED}[options.format] or self._ending
        self._shuffle = random.Random(f"order {options.seed}").shuffle
        counters = ["seq"] * options.seq + ["time_us"] * options.time
        reserved = re.escape(SEPARATORS.get(options.format, " \t,;:=|>"))
        self._names = [re.sub(f"[{reserved}]+", "_", name) for name in (*counters, *channels.names)]
        with_units = options.format == "labels" if options.units is None else options.units
        self._units = [""] * len(counters) + [unit * with_units for unit in channels.units]
        # Plain columns, the commonest case by far, take a single formatting step.
        self._row = ""
        self._header = b""
        if options.format in SEPARATORS:
            self._row = self._separator.join(["%s"] * len(self._names)) + self._ending
            if channels.has_header and not options.no_header:
                self._header = self.message(self._separator.join(self._names))
        self._decimals, self._counted = options.decimals, bool(counters)

    def boot(self, banner: str | None) -> bytes:
        return (self.message(banner) if banner else b"") + self._header

    def message(self, text: str) -> bytes:
        return _text_line(self._options, text)

    def sample(self, sequence: int, time_us: int, values: Values) -> bytes:
        if self._decimals is not None:
            values = [f"{float(value):.{self._decimals}f}" for value in values]
        if self._counted:
            values = [*_counters(self._options, sequence, time_us), *values]
        if self._row:
            return (self._row % tuple(values)).encode()
        fields = self._label(values, time_us)
        if self._options.shuffle:
            self._shuffle(fields)
        return self.message(self._separator.join(fields))

    def _label(self, values: Values, time_us: int) -> list[str]:
        columns = zip(self._names, values, self._units, strict=True)
        if self._options.format == "labels":
            return [f"{name}: {value} {unit}".rstrip() for name, value, unit in columns]
        if self._options.format == "equals":
            return [f"{name}={value}{unit}" for name, value, unit in columns]
        stamp = f"{time_us // 1000}:" if self._options.time else ""
        return [f">{name}:{stamp}{value}" for name, value, _ in columns if name != "time_us"]


class FrameFormat:
    delimiter_bytes = 1

    def __init__(self, options: Namespace, channels: Channels) -> None:
        count = len(channels.names)
        names = ",".join(name.replace(",", "_") for name in channels.names)
        if count > frames.MAX_CHANNELS or len(names.encode()) > frames.MAX_TEXT_BYTES:
            raise UsageError(
                f"A frame holds {frames.MAX_CHANNELS} channels and {frames.MAX_TEXT_BYTES} bytes "
                "of names at most, and this table has more; use a text format."
            )
        wide = options.format == "frame64"
        self._kind, self._code = (frames.SAMPLE64, "d") if wide else (frames.SAMPLE, "f")
        self._pack = struct.Struct(f"<BHI{count}{self._code}").pack
        send_names = channels.has_header and not options.no_header
        self._names_frame = frames.text_frame(frames.NAMES, names) if send_names else b""

    def boot(self, banner: str | None) -> bytes:
        return b"\0" + (self.message(banner) if banner else b"") + self._names_frame

    def message(self, text: str) -> bytes:
        return frames.text_frame(frames.MESSAGE, text)

    def sample(self, sequence: int, time_us: int, values: Values) -> bytes:
        floats = [_fit_float(float(value), self._code) for value in values]
        return frames.seal(self._pack(self._kind, sequence, time_us, *floats))


def _crc8(payload: bytes) -> bytes:
    crc = 0
    for byte in payload:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1) ^ (0x107 if crc & 0x80 else 0)
    return bytes([crc])


def _crc16_modbus(payload: bytes) -> bytes:
    crc = 0xFFFF
    for byte in payload:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


CHECKSUMS: dict[str, Callable[[bytes], bytes]] = {
    "none": lambda payload: b"",
    "sum8": lambda payload: bytes([sum(payload) % 256]),
    "xor8": lambda payload: bytes([reduce(xor, payload, 0)]),
    "crc8": _crc8,
    "crc16": _crc16_modbus,
}


class StructFormat:
    """Sync bytes, packed fields and a checksum over those fields."""

    delimiter_bytes = 0

    def __init__(self, options: Namespace, channels: Channels) -> None:
        self._options = options
        count = len(channels.names)
        sequence_code = "B" if options.seq_bits <= 8 else "H" if options.seq_bits <= 16 else "I"
        default = sequence_code * options.seq + "I" * options.time + "f" * count
        self._layout, self._codes = _read_layout(options.struct or default)
        if len(self._codes) != len(default):
            raise UsageError(
                f"--struct {options.struct} has {len(self._codes)} fields but a sample has "
                f"{len(default)}; give one for each column, as in <{default}."
            )
        self._scales = options.scale * count if len(options.scale) == 1 else options.scale
        if len(self._scales) != count or 0 in self._scales:
            raise UsageError(f"--scale needs one number, or one for each of {count}; none zero.")
        self._ranges = {
            code: _integer_range(self._layout.format[0], code)
            for code in self._codes
            if code not in _LARGEST_FLOAT
        }

    def boot(self, banner: str | None) -> bytes:
        return self.message(banner) if banner else b""

    def message(self, text: str) -> bytes:
        return _text_line(self._options, text)

    def sample(self, sequence: int, time_us: int, values: Values) -> bytes:
        counters = _counters(self._options, sequence, time_us)
        scaled = [float(value) / scale for value, scale in zip(values, self._scales, strict=True)]
        payload = self._layout.pack(
            *map(self._wrap, counters, self._codes),
            *map(self._saturate, scaled, self._codes[len(counters) :]),
        )
        return self._options.sync + payload + CHECKSUMS[self._options.checksum](payload)

    def _wrap(self, counter: int, code: str) -> float:
        if code in _LARGEST_FLOAT:
            return _fit_float(counter, code)
        low, high = self._ranges[code]
        return (counter - low) % (high - low + 1) + low

    def _saturate(self, value: float, code: str) -> float:
        if code in _LARGEST_FLOAT:
            return _fit_float(value, code)
        return 0 if math.isnan(value) else round(clip(value, self._ranges[code]))


def _read_layout(text: str) -> tuple[struct.Struct, str]:
    """A struct, little-endian unless it says otherwise, and one code for each of its fields."""
    match = re.fullmatch(r"([<>!=]?)((?:\d{0,3}[xbBhHiIlLqQefd])+)", text.replace(" ", ""))
    if not match:
        raise UsageError(f"--struct {text} is not a struct format of numbers; try <hh or <Hff.")
    order, fields = match.groups()
    codes = "".join(code * int(count or 1) for count, code in re.findall(r"(\d*)(\D)", fields))
    return struct.Struct((order or "<") + fields), codes.replace("x", "")


def _integer_range(order: str, code: str) -> tuple[int, int]:
    span = 1 << 8 * struct.calcsize(order + code)
    return (0, span - 1) if code.isupper() else (-span // 2, span // 2 - 1)

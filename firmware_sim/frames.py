"""The rtrls binary frame: COBS(payload + CRC-32) and a zero byte."""

import struct
import zlib

SAMPLE, COMMAND, NAMES, MESSAGE, SAMPLE64 = 1, 2, 3, 4, 5
MAX_CHANNELS = 64
# With the type, the CRC and the COBS overhead this stays within 1024 bytes on the wire.
MAX_TEXT_BYTES = 1000

_LONGEST_RUN = 254
_CRC = struct.Struct("<I")
_COMMAND = struct.Struct("<BHf")


def cobs_encode(data: bytes) -> bytes:
    encoded = bytearray()
    for run in data.split(b"\0"):
        while len(run) >= _LONGEST_RUN:
            encoded += b"\xff" + run[:_LONGEST_RUN]
            run = run[_LONGEST_RUN:]
        encoded.append(len(run) + 1)
        encoded += run
    return bytes(encoded)


def cobs_decode(encoded: bytes) -> bytes | None:
    data = bytearray()
    start = 0
    while start < len(encoded):
        code = encoded[start]
        end = start + code
        if code == 0 or end > len(encoded):
            return None
        data += encoded[start + 1 : end]
        if code <= _LONGEST_RUN and end < len(encoded):
            data.append(0)
        start = end
    return bytes(data)


def seal(payload: bytes) -> bytes:
    return cobs_encode(payload + _CRC.pack(zlib.crc32(payload))) + b"\0"


def text_frame(kind: int, text: str) -> bytes:
    return seal(bytes([kind]) + text.encode())


def read_command(encoded: bytes) -> float | None:
    """The value in a command frame given without its zero byte, or None if it is not one."""
    data = cobs_decode(encoded)
    if data is None or len(data) != _COMMAND.size + _CRC.size:
        return None
    payload, crc = data[: _COMMAND.size], data[_COMMAND.size :]
    kind, _sequence, value = _COMMAND.unpack(payload)
    return value if kind == COMMAND and crc == _CRC.pack(zlib.crc32(payload)) else None

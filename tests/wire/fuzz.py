"""Seeded fuzzing of every decoder and encoder: `python -m tests.wire.fuzz [SEEDS]`."""

import contextlib
import random
import struct
import sys

from rtrls.errors import InputError
from rtrls.wire.codec import WireSettings, make_codec, make_reply_codec
from rtrls.wire.inbox import MAX_CHANNELS, MAX_LINE_BYTES
from tests.wire.support import (
    BAD,
    check_bytes,
    decode,
    discover,
    frame,
    sample_frame,
    samples,
    sender,
)

SCRAPS = [
    *(bytes([byte]) for byte in b'0123456789,,;;::== \t\n\n\r\0.-+eE>|#/()[]{}"xy%\xff\xc2'),
    *(b"nan", b"inf", b"x:", b"y=", b"1e308", b"12:30:", b" V", "§kΩ".encode(), b"9" * 30),
]
LONG_SCRAPS = [
    b"1," * (MAX_CHANNELS + 2),
    b"x:1 " * (MAX_CHANNELS + 2),
    *(
        b"\n" + b" " * (MAX_LINE_BYTES - len(end)) + end + b"\n"
        for end in (b"1:", b"1e", b">", b"/")
    ),
    b"7" * (MAX_LINE_BYTES + 1),
]
TEXT_SAMPLES = [
    "{0},{1}\n",
    "{0} {1}\r",
    "{0},5;{1}\r\n",
    "RUN,{0}V,{1}\n",
    "x: {0} V, y = {1}\n",
    "x:{0}\ny:{1}\n",
    ">x:{0}:{0}§V\n>y:{0}:{1}|np\n",
]


def damage(rng, data):
    data = bytearray(data)
    for _ in range(len(data) // 40):
        at = rng.randrange(len(data))
        scraps = b"".join(rng.choices(SCRAPS, k=rng.choice((1, 1, 12))))
        flipped = bytes([data[at] ^ 1 << rng.randrange(8)])
        data[at : at + rng.choice((0, 1, 1, 7))] = rng.choice(
            (b"", scraps, flipped, rng.randbytes(3))
        )
    at = rng.randrange(len(data))
    return bytes(data[:at] + rng.choice(LONG_SCRAPS) + data[at:])


def split(rng, data):
    cuts = sorted(rng.randrange(len(data)) for _ in range(300))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]


def decode_both_ways(rng, codec, channels, data):
    codec.restart(True)
    whole = decode(codec, channels, [data])
    codec.restart(True)
    assert decode(codec, channels, split(rng, data)) == whole
    return whole


def fuzz_text(rng):
    for pattern in TEXT_SAMPLES:
        clean = "".join(pattern.format(k, -k / 8) for k in range(1, 150)).encode()
        if ";" in pattern:
            clean = clean.replace(b".", b",")
        codec = make_codec(WireSettings())
        channels = len(discover(codec, [clean]))
        last = decode(codec, channels, [clean])[-1]
        data = damage(rng, clean) + b"\n" + clean[-120:]
        seen = decode_both_ways(rng, codec, channels, data)
        assert seen[-1] == last
        if codec.decoder.template.is_usable:
            codec.decoder.template.is_usable = False
            assert decode_both_ways(rng, codec, channels, data) == seen
        wanted = rng.choice([(), ("x", "y"), ("1", "2"), ("nope",)])
        with contextlib.suppress(InputError):
            if names := discover(codec, split(rng, data[:400]), wanted, rng.random() < 0.5):
                decode(codec, len(names), [data])


def fuzz_replies(rng):
    clean = b"".join(b"%d\r\n%d,1e-3\r\n" % (k, k) for k in range(150))
    assert BAD in decode_both_ways(rng, make_reply_codec(WireSettings(), 3), 3, damage(rng, clean))


def false_and_missed(rng, settings, rows, frames):
    codec = make_codec(settings)
    channels = len(discover(codec, frames))
    data = damage(rng, b"".join(frames))
    found = samples(decode_both_ways(rng, codec, channels, data))
    return set(found) - set(rows), [
        row for row, sent in zip(rows, frames, strict=True) if sent in data and row not in found
    ]


def fuzz_frames(rng):
    rows = [(rng.randrange(99), 0.5, k, 7 * k) for k in range(200)]
    frames = [b"\0" + sample_frame(*row[2:], row[:2], rng.choice("fd")) for row in rows]
    assert false_and_missed(rng, WireSettings(format="frame"), rows, frames) == (set(), [])
    codec = make_codec(WireSettings(format="frame"))
    sizes = [rng.choice((0, 3, 10, 14, 262, 518, 1013, 1020)) for _ in range(40)]
    odd = b"".join(frame(bytes([rng.randrange(7)]) + rng.randbytes(size)) for size in sizes)
    decode(codec, len(discover(codec, [odd]) or ()), [odd])


def fuzz_fixed_frames(rng):
    for checksum in ("none", "sum8", "xor8", "crc8", "crc16"):
        rows = [(k, rng.choice((0x55AA, 0xAA00, 3)), rng.randrange(99)) for k in range(200)]
        payloads = [struct.pack("<HHf", *row) for row in rows]
        frames = [b"\xaa\x55" + each + check_bytes(checksum, each) for each in payloads]
        settings = WireSettings(sync="aa55", struct="<HHf", checksum=checksum)
        false, missed = false_and_missed(rng, settings, rows, frames)
        # Eight bits let about one damaged frame in 256 through, and no checksum lets any.
        most_false = {"none": len(rows), "crc16": 0}.get(checksum, 5)
        assert len(false) <= most_false
        assert len(missed) <= most_false


def fuzz_encoders(rng):
    longest = "x" * 412
    for template in (None, "{u}", longest + "{u:+099.17f}", longest + "{u:99d}"):
        send = sender(
            WireSettings(format="text" if template else "frame", command_template=template), -9, 9
        )
        for command in (*struct.unpack("<50d", rng.randbytes(400)), 1e-35, -9):
            assert -9 <= send(command, rng.randrange(2**40))[1] <= 9


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 12):
        print("seed", seed, flush=True)
        for fuzz in (fuzz_text, fuzz_replies, fuzz_frames, fuzz_fixed_frames, fuzz_encoders):
            fuzz(random.Random(seed))

"""Seeded fuzzing of every decoder and encoder: `python -m tests.wire.fuzz [[FIRST] SEEDS]`."""

import contextlib
import random
import struct
import sys

from rtrls.errors import InputError
from rtrls.wire.codec import WireSettings, make_codec, make_reply_codec
from rtrls.wire.inbox import MAX_CHANNELS, MAX_LINE_BYTES
from rtrls.wire.text.syntax import ANY_SEPARATOR, Condition, Dialect
from tests.rows.cases import CASES, COUNT
from tests.rows.ways import through_file
from tests.wire.support import (
    BAD,
    check_bytes,
    decode,
    discover,
    frame,
    sample_frame,
    samples,
    sender,
    survey,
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
    "{0},{0},{0}\n",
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


def without_text(events):
    """A decoder learns which texts are routine, and then passes them over."""
    return [event for event in events if isinstance(event, tuple) or event == BAD]


def decode_both_ways(rng, codec, channels, data):
    codec.restart(True)
    whole = decode(codec, channels, [data])
    codec.restart(True)
    assert without_text(decode(codec, channels, split(rng, data))) == without_text(whole)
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
            assert without_text(decode_both_ways(rng, codec, channels, data)) == without_text(seen)
        wanted = rng.choice([(), ("x", "y"), ("1", "2"), ("nope",)])
        with contextlib.suppress(InputError):
            if names := discover(codec, split(rng, data[:400]), wanted, rng.random() < 0.5):
                decode(codec, len(names), [data])


def fuzz_dialects(rng):
    """Every kernel of the scanner ends, and stays in bounds, on any line in any dialect."""
    words = [b"INFO", b"Mar", b"I (1)", b"a b", b" -> ", b"=>", b"*3F", b"\x1b[0m", b'{"a":', b"  "]
    switches = [name for name, kind in Dialect.__annotations__.items() if kind is bool]
    for _ in range(60):
        dialect = Dialect(
            rng.choice([",", ";", "\t", " ", "=>", ANY_SEPARATOR]),
            line_end=rng.choice([b"", b"", b";", b"||"]),
            opening=rng.choice([b"", b"", b"$", b"(("]),
            closing=rng.choice([b"", b"", b";", b"))"]),
            conditions=rng.choice([(), (Condition(2, b"", "1"),), (Condition(0, b"x", "y"),)]),
            **{name: rng.random() < 0.5 for name in switches},
        )
        if dialect.has_labels and rng.random() < 0.7:
            dialect = dialect._replace(delimiter=None)
        text = b"".join(rng.choices(SCRAPS + words, k=1500)) + rng.choice(LONG_SCRAPS)
        assert len(survey().lines_of(text, dialect)) <= len(text)


def fuzz_files(rng):
    """A damaged log is read or refused, and a whole sample is never made of nothing."""
    for case in rng.sample(list(CASES.values()), 6):
        columns, data = case.columns.split(","), damage(rng, case.text().encode())
        with contextlib.suppress(InputError):
            assert len(through_file(data, columns, **case.settings).rows) <= 3 * COUNT + 2
        with contextlib.suppress(InputError):
            codec = make_codec(WireSettings())
            if names := discover(codec, [data[:300], data[300:]], columns):
                decode(codec, len(names), split(rng, data))


def fuzz_replies(rng):
    clean = b"".join(b"%d\r\n%d,1e-3\r\n" % (k, k) for k in range(150))
    assert BAD in decode_both_ways(rng, make_reply_codec(WireSettings(), 3), 3, damage(rng, clean))


def false_and_missed(rng, settings, rows, frames, frame_of=None):
    """With `frame_of`, a damaged frame whose checksum is right by chance is not false."""
    codec = make_codec(settings)
    channels = len(discover(codec, frames))
    data = damage(rng, b"".join(frames))
    found = samples(decode_both_ways(rng, codec, channels, data))
    by_chance = {row for row in found if frame_of and frame_of(row) in data}
    return set(found) - set(rows) - by_chance, [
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


def with_crc16(row):
    payload = struct.pack("<HHf", int(row[0]), int(row[1]), row[2])
    return b"\xaa\x55" + payload + check_bytes("crc16", payload)


def fuzz_fixed_frames(rng):
    for checksum in ("none", "sum8", "xor8", "crc8", "crc16"):
        rows = [(k, rng.choice((0x55AA, 0xAA00, 3)), rng.randrange(99)) for k in range(200)]
        payloads = [struct.pack("<HHf", *row) for row in rows]
        frames = [b"\xaa\x55" + each + check_bytes(checksum, each) for each in payloads]
        settings = WireSettings(sync="aa55", struct="<HHf", checksum=checksum)
        exact = with_crc16 if checksum == "crc16" else None
        false, missed = false_and_missed(rng, settings, rows, frames, exact)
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
    for seed in range(*map(int, sys.argv[1:] or [6])):
        print("seed", seed, flush=True)
        for fuzz in [each for name, each in globals().items() if name.startswith("fuzz_")]:
            fuzz(random.Random(seed))

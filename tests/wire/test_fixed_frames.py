import math
import random
import struct

import pytest

from rtrls.errors import InputError
from rtrls.wire.codec import WireSettings, make_codec
from tests.wire.support import BAD, check_bytes, decode, find, run, samples

SYNC = b"\xaa\x55"


def packet(values, checksum="crc16"):
    payload = struct.pack("<3H", *values)
    return SYNC + payload + check_bytes(checksum, payload)


def events(data, checksum="crc16", whole=True):
    return run(data, whole=whole, sync="AA55", struct="<3H", checksum=checksum)[1]


@pytest.mark.parametrize("order", "<>!=")
def test_every_code_unpacks_as_struct_does(order):
    layout = order + "bB2xhH iIlLqQ2e2f2d"
    rng = random.Random(order)
    size = struct.calcsize(layout)
    payloads = [rng.randbytes(size) for _ in range(2000)] + [bytes(size), b"\xff" * size]
    codec = make_codec(WireSettings(struct=layout))
    expected = [
        tuple(None if math.isnan(value) else float(value) for value in struct.unpack(layout, each))
        for each in payloads
    ]
    assert decode(codec, 16, [b"".join(payloads)]) == expected
    bits = find(codec, payloads[0]).bits
    assert [bits.get(index) for index in (0, 3, 4, 9, 10)] == [8, 16, 32, 64, None]


@pytest.mark.parametrize(
    ("name", "check"), [("sum8", "dd"), ("xor8", "31"), ("crc8", "f4"), ("crc16", "374b")]
)
def test_the_standard_check_values(name, check):
    good = b"\xaa123456789" + bytes.fromhex(check)
    seen = run(good + good.replace(b"5", b"6") + good, sync="0xAA", struct="B8x", checksum=name)[1]
    assert seen == [(49,), BAD, (49,)]


@pytest.mark.parametrize(("order", "length"), [("<", b"\x02"), ("<", b"\x02\0"), (">", b"\0\x02")])
def test_the_length_field_must_match(order, length):
    good = SYNC + length + b"\x01\x02\x03"
    data = good + good.replace(b"\x02", b"\x04", 1) + good
    settings = {"struct": order + "BB", "length_bytes": len(length), "checksum": "sum8"}
    assert run(data, sync="aa 55", **settings)[1] == [(1, 2), BAD, (1, 2)]


def test_a_good_frame_that_starts_inside_a_bad_one_is_found():
    good = packet((0x55AA, 1, 0xAA00))
    for start in range(len(good)):
        for end in range(start + 1, len(good) + (start > 0)):
            seen = events(good + good[:start] + good[end:] + good)
            assert seen == [(0x55AA, 1, 0xAA00), BAD, (0x55AA, 1, 0xAA00)]


@pytest.mark.parametrize("checksum", ["none", "crc16"])
def test_opening_in_mid_frame_skips_sync_bytes_in_the_payload(checksum):
    rows = [(7, 0x55AA, 9), (1, 2, 3), (0x55AA, 5, 6), (4, 5, 6)]
    data = b"".join(packet(row, checksum) for row in rows)
    for cut in range(1, 8):
        assert events(data[cut:], checksum, whole=False) == rows[1:]


def test_without_a_checksum_a_cut_frame_costs_no_other():
    data = b"".join(packet((k, k, k), "none") for k in range(5))
    seen = events(data[:12] + data[14:], "none")
    assert (seen[0], seen[2:]) == ((0, 0, 0), [BAD, (2, 2, 2), (3, 3, 3), (4, 4, 4)])


def test_a_checksum_alone_finds_the_frames():
    data = b"".join(packet((k, k, k))[2:] for k in range(1, 4))
    assert samples(run(data[3:], struct="3H", checksum="crc16")[1]) == [(2, 2, 2), (3, 3, 3)]
    with pytest.raises(InputError, match="--sync"):
        run(data, whole=False, struct="3H")

import struct

import pytest

from rtrls.errors import InputError
from rtrls.wire.codec import WireSettings, make_codec
from tests.wire.support import (
    BAD,
    HEADER,
    comment,
    decode,
    discover,
    find,
    frame,
    run,
    sample_frame,
)

NAMES = frame(b"\x03u,y")
ONE = sample_frame(65535, 2**32 - 1, [1.5, -2])
VALUES = (1.5, -2, 65535, 2**32 - 1)


def test_names_messages_and_both_widths():
    data = (
        b"\0" + NAMES + frame(b"\x04hello") + ONE + sample_frame(0, 7, [0.1, 5e-324], "d") + NAMES
    )
    assert run(data, ("y",), format="frame") == (
        ["u", "y", "seq", "time_us"],
        [HEADER, comment("hello"), VALUES, (0.1, 5e-324, 0, 7), HEADER],
    )


def test_the_counters_follow_the_data_and_have_widths():
    codec = make_codec(WireSettings(format="frame", columns=("a", "b")))
    assert discover(codec, [NAMES + ONE]) == ["a", "b", "seq", "time_us"]
    found = find(codec, NAMES + ONE)
    assert (found.sequence, found.time, found.bits) == (2, 3, {2: 16, 3: 32})


def test_the_widest_frame_has_runs_without_a_zero():
    values = [1.1] * 64
    assert run(sample_frame(1, 2, values, "d"), format="frame")[1] == [(*values, 1, 2)]


@pytest.mark.parametrize(
    "damaged",
    [
        ONE[3:],
        b"\x01" * 5000 + b"\0",
        frame(b""),
        frame(b"\x09what"),
        frame(struct.pack("<BHf", 2, 0, 1)),
        sample_frame(1, 2, [1]),
        sample_frame(1, 2, [1] * 65),
    ],
    ids=len,
)
def test_a_bad_frame_is_one_event(damaged):
    assert run(ONE + damaged + ONE, format="frame")[1] == [VALUES, BAD, VALUES]


def test_no_flipped_bit_passes():
    codec = make_codec(WireSettings(format="frame"))
    discover(codec, [ONE])
    for bit in range(8 * (len(ONE) - 1)):
        flipped = (int.from_bytes(ONE, "little") ^ 1 << bit).to_bytes(len(ONE), "little")
        assert set(decode(codec, 4, [flipped])) == {BAD}


def test_a_first_fragment_is_no_loss_and_a_whole_first_frame_is_kept():
    assert run(ONE[3:] + ONE, whole=False, format="frame")[1] == [VALUES]
    assert run(ONE + ONE, whole=False, format="frame")[1] == [VALUES] * 2


def test_names_that_are_missing_or_miscounted():
    assert run(ONE, ("y",), format="frame")[0] is None
    assert run(ONE * 3, ("y",), format="frame")[0] == ["", "", "seq", "time_us"]
    assert run(ONE * 3 + NAMES, ("y",), format="frame")[0][1] == "y"
    with pytest.raises(InputError, match="--columns"):
        run(frame(b"\x03y") + ONE, ("y",), format="frame")

import binascii
import random
import re
import struct

import numpy as np
import pytest
from cobs import cobs

from firmware_sim import formats, frames
from firmware_sim.commands import RequestReader
from tests.simulator.host import capture, command_frame, payloads, table

RUN = "--rate 0 --samples 40 "
NUMBER = r"(-?[\d.]+(?:e-?\d+)?)"


@pytest.fixture(scope="module")
def rows():
    data, _ = capture(RUN)
    assert data.startswith(b"u,y\n")
    return table(data)


@pytest.mark.parametrize(
    ("flags", "header", "pattern"),
    [
        ("--format semicolon --line-ending crlf", "u;y\r\n", "#;#\r\n"),
        ("--format tab --line-ending cr --banner hello", "hello\ru\ty\r", "#\t#\r"),
        ("--format space --no-header", "", "# #\n"),
        ("--format labels", "", "u: # V, y: # rad/s\n"),
        ("--format equals", "", "u=# y=#\n"),
        ("--format teleplot", "", ">u:#\n>y:#\n"),
        ("--format teleplot --time", "", ">u:\\d*[05]:#\n>y:\\d*[05]:#\n"),
    ],
)
def test_text_formats_carry_the_same_samples(rows, flags, header, pattern):
    text = capture(RUN + flags)[0].decode()
    pattern = pattern.replace("#", NUMBER)
    assert re.sub(pattern, "", text) == header
    assert np.array_equal(np.array(re.findall(pattern, text), float), rows)


def test_labels_can_be_shuffled(rows):
    lines = capture(RUN + "--format labels --no-units --shuffle")[0].decode().splitlines()
    samples = [dict(field.split(": ") for field in line.split(", ")) for line in lines]
    assert {line[0] for line in lines} == {"u", "y"}
    assert [[float(sample["u"]), float(sample["y"])] for sample in samples] == rows.tolist()


def test_counters_wrap_and_messages_come_between_samples(rows):
    data, _ = capture(
        RUN + f"--seq --seq-bits 8 --seq-start 250 --time --time-start {2**32 - 12_000} "
        "--message-every 10 --decimals 2"
    )
    lines = data.decode().splitlines()
    assert lines[0] == "seq,time_us,u,y"
    assert lines[11::11] == ["status ok"] * 4
    k = np.arange(40)
    expected = np.column_stack([(250 + k) % 256, (5000 * k - 12_000) % 2**32, rows.round(2)])
    np.testing.assert_allclose(table(data), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("name", "kind", "code"), [("frame", 1, "f"), ("frame64", 5, "d")])
def test_the_cobs_package_decodes_frames(rows, name, kind, code):
    data, _ = capture(RUN + f"--format {name} --banner hello --seq-start 65530")
    banner, names, *samples = payloads(data)
    assert (data[0], banner, names) == (0, b"\x04hello", b"\x03u,y")
    assert [struct.unpack(f"<BHI2{code}", sample) for sample in samples] == [
        (kind, (65530 + k) % 65536, 5000 * k, *row) for k, row in enumerate(rows.astype(code))
    ]


def test_cobs_agrees_with_the_package_around_its_longest_run():
    choose = random.Random(0)
    for length in (0, 1, 253, 254, 255, 508, 509, 1000):
        for data in (b"x" * length, b"x" * length + b"\0", choose.randbytes(length)):
            assert cobs.decode(frames.cobs_encode(data)) == data
            assert frames.cobs_decode(cobs.encode(data)) == data


@pytest.mark.parametrize(
    ("name", "check"), [("sum8", "dd"), ("xor8", "31"), ("crc8", "f4"), ("crc16", "374b")]
)
def test_checksums_give_their_catalogued_check_values(name, check):
    assert formats.CHECKSUMS[name](b"123456789") == binascii.unhexlify(check)


def test_struct_frames_scale_saturate_and_wrap(rows):
    data, _ = capture(
        RUN + "--format struct --sync A5C3 --struct >Bx2h --seq --seq-start 250 "
        "--scale 0.5,0.001 --checksum sum8"
    )
    counts = np.clip(np.round(rows / [0.5, 0.001]), -32768, 32767)
    assert counts.min() == -32768
    assert [frame[:-1] for frame in struct.iter_unpack(">HBx2hB", data)] == [
        (0xA5C3, (250 + k) % 256, *row) for k, row in enumerate(counts)
    ]
    assert all(sum(body) % 256 == check for body, check in struct.iter_unpack("2x6sB", data))


@pytest.mark.parametrize("size", [1, 2, 7, 10_000])
def test_commands_are_read_however_the_bytes_are_split(size):
    # Some of these frames hold, or begin with, the codes of line ends.
    framed = [float(np.float32(k / 7)) for k in range(3000)]
    wire = b"".join(command_frame(value, k) for k, value in enumerate(framed))
    assert re.search(rb"\0\n\x02", wire)
    damaged = command_frame(1.0).replace(b"\x80", b"\x81")
    data = b"1.5\r\n\n-2\r" + b"9" * 5000 + b"\n3\n\0" + wire + damaged + b"4\n"
    reader = RequestReader()
    requests = [r for at in range(0, len(data), size) for r in reader.feed(data[at : at + size])]
    assert requests == ["1.5", "-2", None, "3", *framed, None, "4"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"a,b\r1,0.12345678901234567890\r-3e-7,4", b"a,b\n1,0.12345678901234567890\n-3e-7,4\n"),
        (b"  1.0e+00\t  2\t\n\n  3\t  4\t\n", b"1.0e+00,2\n3,4\n"),
        (b'\xef\xbb\xbf"u, V";y (C)\r\n1;2;\r\n', b"u_ V,y (C)\n1,2\n"),
        (b"x  y\n1   nan\n", b"x,y\n1,nan\n"),
    ],
)
def test_a_replay_keeps_every_digit(tmp_path, content, expected):
    (tmp_path / "table").write_bytes(content)
    assert capture("--rate 0 --replay", tmp_path / "table")[0] == expected


def test_the_public_records_replay_exactly(public_data):
    for path in sorted((public_data / "sysid").iterdir()):
        lines = path.read_text().splitlines()
        has_header = lines[0].strip()[0].isalpha()
        expected = np.loadtxt([line.replace(",", " ") for line in lines[has_header:]])
        data, books = capture("--rate 0 --replay", path)
        assert np.array_equal(table(data), expected)
        assert data.count(b"\n") == books["delivered"] + has_header

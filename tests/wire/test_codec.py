import math
import random
import re
import struct
import zlib

import pytest
from cobs import cobs

from rtrls.errors import InputError
from rtrls.wire.codec import WireSettings, make_codec, make_encoder, make_reply_codec
from tests.wire.support import BAD, decode, look, sender


@pytest.mark.parametrize(
    ("settings", "flag"),
    [
        ({"format": "json"}, "--format"),
        ({"format": "struct"}, "--struct"),
        ({"format": "frame", "struct": "<f"}, "--struct"),
        ({"format": "frame", "command_template": "{u}"}, "--command-template"),
        ({"decimal": ";"}, "--decimal"),
        ({"decimal": ",", "delimiter": ","}, "--delimiter"),
        ({"delimiter": "x"}, "--delimiter"),
        ({"sync": "aa"}, "--struct"),
        *(({"struct": bad}, "--struct") for bad in ("", "<4x", "@f", "<3s", "<9999999f", "513b")),
        *(({"struct": "f", "sync": bad}, "--sync") for bad in ("", "a", "zz", "aa" * 17)),
        ({"struct": "f", "checksum": "md5"}, "--checksum"),
        ({"struct": "64f", "length_bytes": 1}, "--length-bytes"),
        ({"struct": "ff", "columns": ("a",)}, "--columns"),
    ],
)
def test_a_bad_setting_names_its_flag(settings, flag):
    with pytest.raises(InputError, match=flag):
        make_codec(WireSettings(**settings))


@pytest.mark.parametrize(
    ("template", "command", "text"),
    [
        (None, 1 / 3, b"0.333333333\n"),
        (None, -12.5, b"-12.5\n"),
        (None, 1.25e-7, b"0.000000125\n"),
        (None, 99.99999999999, b"100\n"),
        (None, -1e-300, b"0\n"),
        (None, math.inf, b"1000\n"),
        (None, math.nan, b"0\n"),
        ("Q1 {u}", 50, b"Q1 50\n"),
        (r"Q1 {u:.2f}\r\n", -0.001, b"Q1 0.00\r\n"),
        (r"\x02{{{u:d}}}\r", -7.6, b"\x02{-8}\r"),
        ("{u:+07.1f};", 2.25, b"+0002.2;\n"),
        ("µ{u:5d}", -3, "µ   -3\n".encode()),
    ],
)
def test_command_text(template, command, text):
    assert sender(WireSettings(command_template=template), -1000, 1000)(command)[0] == text


@pytest.mark.parametrize("template", ["{u}", "{u:d}", "{u:.1f}", "{u:.9f}", None])
def test_rounding_never_crosses_a_limit_and_the_sent_value_is_returned(template):
    settings = WireSettings(format="text" if template else "frame", command_template=template)
    rng = random.Random(4)
    for _ in range(100):
        low = rng.uniform(-1, 1) * 10 ** rng.randint(-12, 7)
        high = low + rng.uniform(2, 100) * max(1, abs(low) / 1000)
        send = sender(settings, low, high)
        for command in (low, high, -math.inf, 1e300, math.nan, low + 1e-9, rng.uniform(low, high)):
            data, sent = send(command)
            assert low <= sent <= high
            if template:
                assert re.fullmatch(rb"-?\d+(\.\d+)?\n", data)
            assert sent == (
                float(data) if template else struct.unpack("<3xf4x", cobs.decode(data[:-1]))[0]
            )
        step = {"{u:d}": 1, "{u:.1f}": 0.1}.get(template, 2e-7 * abs(command) + 1e-9)
        assert abs(sent - command) <= step


@pytest.mark.parametrize(
    ("template", "low", "high"),
    [
        *((bad, 0, 1) for bad in ("", "Q1", "{u}{u}", "{v}", "{u", "{u:x}", "{u!r}", "{u:.50f}")),
        ("{u}" + "x" * 500, 0, 1),
        ("{u:d}", 0.2, 0.8),
        ("{u}", 0, 1e30),
        ("{u}", 1, 1 + 1e-12),
        ("{u}", 0, math.inf),
        ("{u}", 1, 0),
        (None, 1, 1 + 1e-9),
        (None, 1e39, 1e40),
    ],
    ids=lambda value: str(value)[:12],
)
def test_templates_and_limits_that_cannot_work_are_refused(template, low, high):
    with pytest.raises(InputError):
        make_encoder(
            WireSettings(format="frame" if template is None else "text", command_template=template),
            low,
            high,
        )


@pytest.mark.parametrize("sequence", [0, 1, 256, 65535, 65536 + 5])
@pytest.mark.parametrize("command", [0.0, 2.0, -0.1])
def test_the_cobs_package_decodes_our_command(sequence, command):
    data, _ = sender(WireSettings(format="frame"), -5, 5)(command, sequence)
    payload = struct.pack("<BHf", 2, sequence % 65536, command)
    assert data.index(0) == len(data) - 1
    assert cobs.decode(data[:-1]) == payload + struct.pack("<I", zlib.crc32(payload))


def test_a_reply_is_gathered_over_lines():
    codec = make_reply_codec(WireSettings(columns=("a", "b", "c")), 3)
    assert look(codec, b"") == ["a", "b", "c"]
    data = b"1\r\n2\r\n\r\n3\r\n+1.5E+00VDC,-9.9E37;9.91e37\n1\nERROR\n1,2,3,4\n1,2\n3q\n4,5\n6\n"
    assert decode(codec, 3, [data]) == [
        (1, 2, 3),
        (1.5, -9.9e37, 9.91e37),
        BAD,
        BAD,
        BAD,
        (4, 5, 6),
    ]

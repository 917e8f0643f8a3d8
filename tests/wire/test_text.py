import itertools
import math

import pytest

from rtrls.errors import InputError
from rtrls.wire.base import Flow
from rtrls.wire.codec import WireSettings, make_codec
from rtrls.wire.inbox import MAX_CHANNELS, MAX_LINE_BYTES
from rtrls.wire.text.codec import TextCodec
from tests.wire import support
from tests.wire.support import BAD, HEADER, comment, decode, discover, message, run, samples

XY = ("x", "y")
FIRST_TWO = ("1", "2")


def after(start, rest, wanted=(), **settings):
    """The events of `rest`, once `start` has settled the layout."""
    codec = make_codec(WireSettings(**settings))
    names = discover(codec, [start], wanted)
    decode(codec, len(names), [start])
    return decode(codec, len(names), [rest])


def look(data, wanted, whole=True, final=True, **settings):
    codec = make_codec(WireSettings(**settings))
    return support.look(codec, data, wanted, whole, Flow(final))


@pytest.mark.parametrize("ending", [b"\n", b"\r", b"\r\n", b"\n\r", b"\n \n"])
@pytest.mark.parametrize(
    "line",
    [
        *(b"1,2.5", b"1;2.5", b"1\t2.5", b"1 2.5", b"  +1 ,\t2.5 ,", b"1\t\t25e-1\t"),
        *(b"\x001,2.5", b"(1, 2.5)", b"<1|2.5>", b"1;2,5", b"1,0\t2,5", b"1V, 2.5 mA"),
    ],
)
def test_bare_lines(line, ending):
    assert run((line + ending) * 3, FIRST_TWO) == (["", ""], [(1, 2.5)] * 3)


@pytest.mark.parametrize(
    "banner",
    [b"boot:0x13", b"Version 1.2", b"rst:1, boot:3", b"7", b"Ready, set, go", b"found 2 of 3"],
)
@pytest.mark.parametrize("wanted", [(), ("1",), FIRST_TWO])
@pytest.mark.parametrize("rows", [1, 3])
def test_a_banner_makes_no_channel(banner, wanted, rows):
    names, seen = run(banner + b"\n" + b"1,2\n" * rows, wanted)
    assert (names, samples(seen)) == (["", ""], [(1, 2)] * rows)


ESP32_BOOT = (
    b"ets Jun  8 2016 00:22:57\n\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\n"
    b"configsip: 0, SPIWP:0xee\nmode:DIO, clock div:1\nload:0x3fff0018,len:4\n"
    b"load:0x3fff001c,len:1044\nho 0 tail 12 room 4\nload:0x40078000,len:8896\nentry 0x400806a8\n"
)


@pytest.mark.parametrize(
    "banner", [b"Motor rig\nVersion 1.2\n", b"rst:1, boot:3\n", b"x,y\n", ESP32_BOOT]
)
@pytest.mark.parametrize("wanted", [(), ("1",), ("2",), FIRST_TWO, XY])
def test_a_banner_and_then_silence_keeps_waiting(banner, wanted):
    assert look(banner, wanted) is None


def test_a_first_line_that_may_be_a_fragment_is_no_sample():
    assert run(b"5,6\n1,2\n3,4\n", whole=False)[1] == [comment("5,6"), (1, 2), (3, 4)]
    assert run(b"\n1,2\n3,4\n", whole=False)[1] == [(1, 2), (3, 4)]
    assert run(b"x,y\n1,2\n", XY, whole=False) == (["x", "y"], [comment("x,y"), (1, 2)])
    assert run(b"e-05,1,2\n7,8,9\n7,8,9\n", FIRST_TWO, whole=False)[0] == ["", "", ""]
    assert look(b"1,2\n", FIRST_TWO, whole=False) is None


def test_a_short_first_row_sets_no_layout():
    assert run(b"5,6\n1,2,3\n4,5,6\n", FIRST_TWO)[1] == [BAD, (1, 2, 3), (4, 5, 6)]
    assert look(b"t,x,y\n5,6\n", XY) is None


@pytest.mark.parametrize(
    ("data", "wanted", "names"),
    [
        (b"1,2\n", FIRST_TWO, ["", ""]),
        (b"x:1 y:2\n", XY, ["x", "y"]),
        (b"x:1 y:2\n", FIRST_TWO, ["x", "y"]),
        (b"gain:5\nx:1 y:2\n", XY, ["x", "y"]),
        (b"rst:1, boot:3\nx:1\ny:2\n", XY, ["x", "y"]),
        (b">x:1\n>y:2\n>z:3\n", XY, ["x", "y", "z"]),
        (b"y\n2\n", ("y",), ["y"]),
    ],
)
def test_one_sample_and_then_silence_settles_it(data, wanted, names):
    assert look(data, wanted) == names


def test_a_header_and_a_row_settle_it_at_once():
    assert look(b"hello\nx,y\n1,2\n", XY, final=False) == ["x", "y"]
    assert look(b"1,2\n", XY, final=False, columns=XY) == ["x", "y"]


@pytest.mark.parametrize(
    ("head", "row", "names"),
    [
        (b"# t, Motor speed (rpm)", b"1,2", ["t", "Motor speed (rpm)"]),
        (b'\xef\xbb\xbf"t","y",', b"1,2,", ["t", "y"]),
        (b"t (s) y (V)", b"1 2", ["t (s)", "y (V)"]),
        (b"t\ty\n(s)\t(V)", b"1\t2", ["t", "y"]),
        (b"t,y\nStarting...", b"1,2", ["t", "y"]),
        (b"x-axis,1,2\nsecond,Volt,Volt", b"7,8,9", ["x-axis", "1", "2"]),
        (b"All ready!", b"1 2", ["", ""]),
        (b"1x,2", b"1,2", ["", ""]),
    ],
)
def test_headers(head, row, names):
    found, seen = run(head + b"\n" + (row + b"\n") * 3, ("@1", "@2"))
    assert (found, len(samples(seen))) == (names, 3)


def test_a_repeated_header_is_recognised_even_after_a_cut_line():
    seen = run(b"x,y\n" + b"1,2\n" * 3 + b"x,y\n3,x,y\n" + b"5,6\n" * 3, XY)[1]
    assert seen == [HEADER, *[(1, 2)] * 3, HEADER, HEADER, *[(5, 6)] * 3]


def test_names_before_every_row_are_no_reboots():
    assert run(b"x,y\n1,2\n" * 30, XY)[1] == [HEADER, *[(1, 2)] * 30]


def test_unknown_columns_need_several_lines():
    assert look(b"a:1,b:2\n", XY) is None
    assert look(b"a:1,b:2\n" * 3, XY, final=False) is None
    assert look(b"a:1,b:2\n" * 3, XY) == ["a", "b"]
    assert look(b"a,b\n1,2\n", XY) == ["a", "b"]
    assert look(b">a:1\n>b:2\n" * 3, XY) == ["a", "b"]


def test_a_header_of_the_wrong_length_is_ambiguous_only_for_names():
    data = b"x,y\n" + b"1,2,3\n" * 3
    with pytest.raises(InputError, match=r"2 names.*3 columns.*--columns"):
        look(data, XY)
    with pytest.raises(InputError, match="--columns has 2 names"):
        look(data, XY, columns=XY)
    assert look(data, FIRST_TWO) == ["", "", ""]
    assert look(data, XY, columns=("t", "x", "y")) == ["t", "x", "y"]


@pytest.mark.parametrize(
    "line",
    [
        *(
            b"1",
            b"1,2,3",
            b"1,,2",
            b"1,2.3.4",
            b"1,2a4",
            b"1,2a",
            b"1,0x13",
            b"1-2,3",
        ),
        *(b"1,abc", b"1,2\x00,", b"1,\xff2", b"\xfe\xf3\x80", b"1,:2", b"1,2=3", b"1 x"),
    ],
)
def test_a_broken_line_is_malformed(line):
    assert after(b"1,2\n1,2\n", line + b"\n3,4\n", FIRST_TWO) == [BAD, (3, 4)]


@pytest.mark.parametrize("text", ["BUTTON PRESSED", "Version 1.2", "boot:0x13", "3 sensors found"])
@pytest.mark.parametrize("start", [b"1,2\n1,2\n", b"x:1,y:2\nx:1,y:2\n"])
def test_other_text_is_a_message(start, text):
    lines = f"{text}\n# {text}\n// 1,2\n".encode()
    assert after(start, lines, ("2",)) == [message(text), comment(f"# {text}"), comment("// 1,2")]


def test_words_for_numbers_that_are_not_finite():
    seen = after(b"1,2\n1,2\n", b"nan,INF\n-Inf,ovf\n1,info\n")
    assert seen == [(None, math.inf), (-math.inf, math.inf), BAD]


def test_text_in_a_column_that_is_not_wanted_does_no_harm():
    data = b"12:00:01,IDLE,1,5\n12:00:02,IDLE,2,5\n"
    data += b"2024-01-01 12:00:03,HEAT UP,3,ERR\n12:00:04,,4,5x5\n"
    assert [row[2:] for row in run(data, ("3",))[1]] == [
        (1, 5),
        (2, 5),
        (3, None),
        (4, None),
    ]
    assert samples(run(b"IDLE 1\n" * 6, ("2",))[1]) == [(None, 1)] * 6


def test_decimal_commas():
    assert run(b"1;2\n3;4\n1,5;2.5\n")[1] == [(1, 2), (3, 4), (1.5, 2.5)]
    assert run(b"x=1,5;y=2\n" * 2, XY)[1] == [(1.5, 2)] * 2
    assert run(b"1,5\n" * 2, decimal=",")[1] == [(1.5,)] * 2
    assert run(b"1,5;\n" * 2)[1] == [(1, 5)] * 2
    assert run(b"1,5 2,5\n" * 2, decimal=",")[1] == [(1.5, 2.5)] * 2
    assert run(b"1,5 2,5\n" * 2)[1] == [(1.5, 2.5)] * 2
    with pytest.raises(InputError, match="--decimal"):
        run(b"u: 6,10 y: 12,20\n" * 2, ("u", "y"))


def test_a_given_delimiter_is_the_only_one():
    assert run(b"1:2\n3:4\n5;6\n", delimiter=":")[1] == [(1, 2), (3, 4), BAD]
    assert run(b"1\t\t2\n" * 2, delimiter="tab")[1] == [(1, None, 2)] * 2


def test_labelled_fields_come_in_any_order_and_only_wanted_ones_must():
    start = b"x: 1 kg, y = 2, z:3\n" * 2
    rest = b"z:3 y:2 x:1kg\ny:5,x:4 kg,new:7\nx:1 kg,z:3\nx:1 g,y:2\nx:1kg,y:2,x:3kg\nx:nan,y:2 5\n"
    assert after(start, rest, XY) == [(1, 2, 3), (4, 5, None), BAD, BAD, BAD, BAD]


@pytest.mark.parametrize(
    ("line", "names"),
    [
        (b"Temperature: 1, Humidity: 2, P: 3", ["Temperature", "Humidity", "P"]),
        (b'{"a": 1, "b c": 2, "d": 3}', ["a", "b c", "d"]),
        (b"1 a:2 b:3", ["", "a", "b"]),
        (b"Accel: 1, 2, 3", ["Accel", "", ""]),
        (b">a:1,b:2,c:3", ["a", "b", "c"]),
        (b"[12:00:01] a=1 mode=RUN b=2 | c=3", ["a", "b", "c"]),
    ],
)
def test_labelled_lines(line, names):
    assert run((line + b"\n") * 2) == (names, [(1, 2, 3)] * 2)


def test_teleplot():
    data = b"hello\n" + ">x:10:1§V|np\nlog 5\n>y:11:2\n>p:1:2|xy\n>:note\n".encode() * 3
    names, seen = run(data, XY)
    assert names == ["x", "y"]
    assert seen == [comment("hello")] + [comment("log 5"), (1, 2), comment(">:note")] * 3


@pytest.mark.parametrize("prefix", ["", ">"])
def test_rounds_never_mix_when_lines_are_lost_or_damaged(prefix):
    def lines(rounds):
        return [f"{prefix}{label}:{k}\n".encode() for k in rounds for label in "xwy"]

    start, rest = b"".join(lines(range(3))), lines(range(3, 9))
    for lost in itertools.chain.from_iterable(itertools.combinations(range(12), n) for n in (1, 2)):
        for stand_in in (b"", b"\xff\x81\n"):
            data = b"".join(stand_in if at in lost else line for at, line in enumerate(rest))
            seen = after(start, data, XY)
            assert all(x == y and w in (x, None) for x, w, y in samples(seen))
            assert seen[-1] == (8, 8, 8)
            if len(lost) == 1:
                assert len(samples(seen)) + seen.count(BAD) == 6


def test_a_round_of_lines_with_several_fields():
    data = b"Accel X: 1, Y: 2 m/s^2\nGyro X: 3, Y: 4 rad/s\nT: 5\n\n" * 3
    assert run(data, ("accel x", "T"))[1] == [(1, 2, 3, 4, 5)] * 3


def test_opening_in_mid_round_is_settled_by_silence_or_stamps():
    plain = b"0\n>y:0\n>x:1\n>y:1\n>x:2\n>y:2\n"
    assert run(plain, XY, whole=False)[1] == [comment("0"), (1, 1), (2, 2)]
    stamped = "".join(f">x:{10 * k}:{k}\n>y:{10 * k + 1}:{k}\n" for k in range(5)).encode()
    assert samples(run(stamped[5:-9], XY, whole=False)[1]) == [(1, 1), (2, 2), (3, 3)]


def test_opening_in_mid_round_is_settled_by_the_pauses():
    lines = [b"0\n", b"y:0\n"] + [f"{label}:{k}\n".encode() for k in range(1, 6) for label in "xy"]
    times_ns = itertools.accumulate(10**7 if line[:1] == b"x" else 10**6 for line in lines)
    codec, received = TextCodec(WireSettings(), times_ns.__next__), b""
    for line in lines:
        received += line
        if names := support.look(codec, received, XY, False, Flow.FLOWING):
            break
    assert names == ["x", "y"]
    assert samples(decode(codec, 2, lines)) == [(k, k) for k in range(1, 6)]


def test_a_guess_at_the_start_of_a_round_is_reported():
    codec = make_codec(WireSettings())
    assert support.look(codec, b"0\n" + b"x:1\ny:1\n" * 40, XY, False, Flow.FLOWING) == ["x", "y"]
    assert "guess" in " ".join(codec.doubts())


def test_restart_forgets_a_partial_line_and_a_partial_round():
    codec = make_codec(WireSettings())
    discover(codec, [b">x:1\n>y:1\n"], XY)
    assert decode(codec, 2, [b">x:1\n>y:"]) == []
    codec.restart(False)
    assert decode(codec, 2, [b"7\n>y:2\n>x:3\n>y:3\n"]) == [comment("7"), (3, 3)]


def test_the_limits():
    widest = b",".join([b"1"] * MAX_CHANNELS) + b"\n"
    assert after(widest, widest + b"1," + widest) == [(1,) * MAX_CHANNELS, BAD]
    longest = b"1," + b" " * (MAX_LINE_BYTES - 3) + b"2\n"
    assert after(b"1,2\n", longest + b" " + longest + b"9" * 10**6 + b"\n3,4\n") == [
        (1, 2),
        BAD,
        BAD,
        (3, 4),
    ]
    with pytest.raises(InputError, match=str(MAX_CHANNELS)):
        look((b"1," + widest) * 2, ())
    with pytest.raises(InputError, match=str(MAX_LINE_BYTES)):
        look((b" " + longest) * 2, ())
    assert look(b"9" * 60_000, ()) is None


@pytest.mark.parametrize(
    ("name", "wanted", "count", "first"),
    [
        ("putty_motor_thrust.log", ("thrust", "current new"), None, (0, 0.01)),
        ("putty_banner_bmp388.log", ("2", "4"), 3394, (0.04, 0, 0, 1698.96)),
        ("arduino_ide_timestamps_gas.txt", ("Rs", "Rs/R0"), 150, ()),
        ("arduino_servo_split_lines.csv", ("time", "enconder"), None, (255, 200, 17, 810)),
        ("excel_semicolon_decimal_comma.csv", XY, 13, (0.05, 0.35, 0.06, 0.03)),
        ("logger_units_decimal_comma.txt", ("Zeit", "Kanal 2"), None, (0, 0.981, 0.979)),
        ("scope_keysight.csv", ("x-axis", "2"), 2000, (-1e-6, -402.01005e-6, -201.00502e-6)),
    ],
)
def test_real_captures(public_data, name, wanted, count, first):
    data = (public_data / "captures" / name).read_bytes()
    codec = make_codec(WireSettings())
    names = discover(codec, [data[at : at + 500] for at in range(0, len(data), 500)], wanted)
    found = samples(decode(codec, len(names), [data]))
    assert found[0][: len(first)] == first
    assert len(found) == count if count else len(found) >= data.count(b"\n") - 3


def test_an_empty_field_is_a_missing_value():
    assert after(b"1,2,3\n" * 2, b"1,,3\n,2,3\n1,2,,\n") == [(1, None, 3), (None, 2, 3), BAD]


def test_progress_messages_do_not_make_a_column_unknown():
    assert look(b"waiting for sensor 3\n" * 10, XY) is None


def test_a_whole_number_before_a_comma_ends_there_in_the_template():
    codec = make_codec(WireSettings())
    discover(codec, [b"1,2.5,3\n" * 3])
    assert codec.decoder.template.text[:2].tobytes() == b",,"

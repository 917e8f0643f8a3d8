import pytest

from rtrls.wire.fields import split_fields
from rtrls.wire.inbox import MAX_LINE_BYTES


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "\0\0PWM Percent: 0.00%, Thrust: -0.01lbs, RPM: 0\r\n",
            [("PWM Percent", 0, "%"), ("Thrust", -0.01, "lbs"), ("RPM", 0, "")],
        ),
        (
            "Reading 1/50: Rs = 5.2 kΩ, Rs/R0 = 0.9",
            [("Reading 1/50", None, ""), ("Rs", 5.2, "kΩ"), ("Rs/R0", 0.9, "")],
        ),
        (
            "T: 20 C Set point: 25 Battery Voltage: 3 V",
            [("T", 20, "C"), ("Set point", 25, ""), ("Battery Voltage", 3, "V")],
        ),
        ("a:1 b:2m/s^2", [("a", 1, ""), ("b", 2, "m/s^2")]),
        ("Sensor 1:23.4\tSensor 2:5", [("Sensor 1", 23.4, ""), ("Sensor 2", 5, "")]),
        ("time:12:30:01,x:1", [("time", None, ""), ("x", 1, "")]),
        ("1 IDLE 12:00:01", [("", 1, ""), ("", None, ""), ("", None, "")]),
        ("1,,3,", [("", 1, ""), ("", None, ""), ("", 3, "")]),
        (">a:123:4.5§m|np", [("a", 4.5, "m")]),
        (" \r\n", []),
    ],
)
def test_labels_values_and_units(line, expected):
    assert [field[:3] for field in split_fields(line.encode())] == expected


@pytest.mark.parametrize(
    "text",
    [
        b"1.2.3",
        b"12a4",
        b"0x13",
        b"0xAB",
        b"1-2",
        b"1e",
        b"1e+",
        b"1#",
        b"1\xff",
        b"-",
        b".",
        b"1\x002",
    ],
)
def test_a_damaged_number_is_no_value_with_a_unit(text):
    assert [field.value for field in split_fields(text + b",a:" + text + b",b:1")] == [
        None,
        None,
        1,
    ]


def test_a_line_that_is_too_long_is_no_number():
    assert [field.value for field in split_fields(b"1" * (MAX_LINE_BYTES + 1))] == [None]

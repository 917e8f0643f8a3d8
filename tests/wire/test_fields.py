import pytest

from rtrls.wire.text.syntax import Dialect
from tests.wire.support import split_fields


def fields(line):
    found = split_fields(line, Dialect(None, has_labels=True))
    return [(each.label, each.value if each.is_number else None, each.unit) for each in found]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "\0\0PWM Percent: 0.00%, Thrust: -0.01lbs, RPM: 0\r\n",
            [("PWM Percent", 0, "%"), ("Thrust", -0.01, "lbs"), ("RPM", 0, "")],
        ),
        (
            "Reading 1/50: Rs = 5.2 kΩ, Rs/R0 = 0.9",
            [("Reading", None, ""), ("Rs", 5.2, "kΩ"), ("Rs/R0", 0.9, "")],
        ),
        (
            "T: 20 C Set point: 25 Battery Voltage: 3 V",
            [("T", 20, "C"), ("Set point", 25, ""), ("Battery Voltage", 3, "V")],
        ),
        ("a:1 b:2m/s^2", [("a", 1, ""), ("b", 2, "m/s^2")]),
        ("Sensor 1:23.4\tSensor 2:5", [("Sensor 1", 23.4, ""), ("Sensor 2", 5, "")]),
        ("time:12:30:01,x:1", [("time", None, ""), ("x", 1, "")]),
        ("1,,3,", [("", 1, ""), ("", None, ""), ("", 3, "")]),
        (">a:123:4.5§m|np", [("a", 4.5, "m")]),
        (" \r\n", []),
    ],
)
def test_labels_values_and_units(line, expected):
    assert fields(line.encode()) == expected


@pytest.mark.parametrize(
    "text", [b"1.2.3", b"12a4", b"0x13", b"0xAB", b"1-2", b"1e", b"1e+", b"1#"]
)
def test_a_damaged_number_is_no_value_with_a_unit(text):
    assert [value for _, value, _ in fields(text + b",a:" + text + b",b:1")] == [None, None, 1]


@pytest.mark.parametrize("line", [b"a:1\xff,b:1", b"a:1\x002,b:1", b"1" * 100_000])
def test_a_garbled_or_endless_line_has_no_fields(line):
    assert fields(line) == []

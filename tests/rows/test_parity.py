"""A file and a link read the same bytes as the same rows."""

import random

import pytest

from rtrls.errors import InputError
from tests.rows.cases import CASES, COUNT, signals
from tests.rows.ways import through_file, through_link

WAYS = pytest.mark.parametrize("through", [through_file, through_link])


@pytest.mark.parametrize("name", CASES)
def test_each_way_of_writing_gives_the_same_rows(name):
    case = CASES[name]
    data, columns = case.text().encode(), case.columns.split(",")
    found = [through_file(data, columns, **case.settings)]
    found += [through_link(data, columns, seed, **case.settings) for seed in range(2)]
    for each in found:
        assert (each.rows, each.gaps) == ([list(signals(k)) for k in range(COUNT)], [])


def generated(rng):
    """A dialect, with faults after its first lines."""
    separator = rng.choice([",", ";", "\t", " ", ", ", " | "])
    marker = rng.choice([None, None, ":", "=", ": ", " = "])
    names = rng.sample(["u", "y", "seq", "temp"], 4)[: rng.randint(2, 4)]
    names = rng.sample(sorted({"u", "y", *names}), len({"u", "y", *names}))
    prefix = rng.choice(["", "", "10:15:{s:02}.125 -> ", "[{k}.100] "])
    ending, form = rng.choice(["\n", "\r\n", "\r"]), rng.choice([".2f", ".4e", "+.1f", "g"])
    lines = [rng.choice(["", "Rig ready!", "# made by a test"])]
    lines += [separator.join(names)] * (marker is None)
    for k in range(rng.randint(60, 120)):
        values = {name: format(rng.uniform(-99, 99), form) for name in names} | {"seq": str(k)}
        cells = [values[name] if marker is None else name + marker + values[name] for name in names]
        line = prefix.format(k=k, s=k % 60) + separator.join(cells)
        faults = [
            [],
            [line, line] if "seq" in names else [line],
            [line[: len(line) // 2]],
            [line.replace(values["y"], "nan")],
            [line.replace(values["u"], "1.2.3")],
            [line, "Button pressed"],
            ["", line, "# note"],
        ]
        lines += rng.choice(faults) if k > 30 and rng.random() < 0.1 else [line]
    return "".join(line + ending for line in lines).encode()


@pytest.mark.parametrize("seed", range(40))
def test_generated_streams_with_faults(seed):
    data = generated(random.Random(seed))
    file, link = through_file(data, ["u", "y"]), through_link(data, ["u", "y"], seed)
    assert len(file.rows) > 45
    assert (file.rows, file.gaps, file.lost) == (link.rows, link.gaps, link.lost)


@WAYS
@pytest.mark.parametrize(
    ("sample", "columns", "flag"),
    [
        ("MOT,{k},467.65\nENV,21.0,40.0\n", ["2", "3"], "--where 1=MOT"),
        ("id:1,pwm:5,rpm:{k}\nid:2,pwm:9,rpm:1\n", ["pwm", "rpm"], "--where id=1"),
        ("$GPGGA,{k},4807.0,7*47\n$GPRMC,{k},22.4,8*6A\n", ["2", "3"], "--where 1=GPGGA"),
        ("u: {k},10 y: 12,20\n", ["u", "y"], "--decimal"),
        ("T:{k} @:127 @0:40 @1:90\n", ["@1", "T"], "both a name and a position"),
    ],
)
def test_an_ambiguous_stream_is_refused_with_the_flag_that_settles_it(
    through, sample, columns, flag
):
    with pytest.raises(InputError, match=flag):
        through("".join(sample.format(k=k) for k in range(250)).encode(), columns)


@WAYS
@pytest.mark.parametrize("overload", ["+9.9E+37", "+9.99999999E+37", "-9.91E+37"])
def test_an_overload_is_no_reading(through, overload):
    found = through(f"u,y\n1,2\n2,4\n3,{overload}\n4,8\n".encode(), ["u", "y"])
    assert found.rows == [[1, 2], [2, 4], [3, None], [4, 8]]
    assert "overload" in found.warnings


@WAYS
def test_a_wild_reading_is_pointed_out_and_valid_rejects_it(through):
    lines = [f"{k % 5},{-199 if k == 150 else -1.99 + k % 7 / 100:.2f}\n" for k in range(300)]
    data = ("u,y\n" + "".join(lines)).encode()
    warnings = through(data, ["u", "y"]).warnings
    assert all(part in warnings for part in ("line 152", "--huber", "--valid"))
    found = through(data, ["u", "y"], valid="y=-5,5")
    assert (found.rows[150], "wild" in found.warnings) == ([0, None], False)


def test_a_round_has_the_same_channels_wherever_it_is_joined():
    data = CASES["headed rounds"].text().encode()
    for skipped in range(3):
        joined = b"".join(data.splitlines(keepends=True)[skipped:])
        for through in (through_file, through_link):
            assert through(joined, ["2", "4"]).rows[-1] == list(signals(COUNT - 1))

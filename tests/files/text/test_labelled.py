import pytest

from rtrls.errors import InputError


def log(pattern, start=0, stop=8):
    return "".join(
        pattern.format(k=k, u=f"{k / 4:.2f}", y=f"{k - 2.5:.2f}") + "\n" for k in range(start, stop)
    )


ROWS = [[k / 4, k - 2.5] for k in range(8)]


@pytest.mark.parametrize(
    "pattern",
    [
        "u={u} y={y}",
        "y:{y},u:{u}",
        "Run time: {k}ms, u: {u}V, y: {y} °C, state: ok",
        "{k}\tu = {u}\ty = {y}",
        '{{"u": {u}, "y": {y}}}',
        "10:00:0{k}.125 -> u:{u} y:{y}",
        ">u:{u}\n>other:1\n>y:{y}",
        ">u:10{k}:{u}\n>y:10{k}:{y}",
        "u: {u} V\ny: {y} mm\n",
        "u={u} y={y}\nbattery=3.3",
    ],
)
def test_ways_to_label_values(read, pattern):
    got = read("Booting\nbaud: 9600\n" + log(pattern), "u,y", ignore_messages=False)
    assert (got.rows, got.skipped[0]) == (ROWS, 0)
    assert set(got.gaps) <= {0}


def test_labels_may_change_order(read):
    assert read(log("u={u} y={y}", 0, 4) + log("y={y} u={u}", 4), "u,y").rows == ROWS


def test_positions_count_the_usual_line_even_if_the_first_is_a_fragment(read):
    got = read("5 y=9\n" + log("u={u} y={y}"), "1,2")
    assert (got.rows, got.skipped) == (ROWS, (1, 0))


def test_bare_numbers_after_a_label_are_columns(read):
    assert read(log("acc: {k},{u},{y}"), "2,3").rows == ROWS


@pytest.mark.parametrize(
    ("line", "skipped"),
    [
        ("u=1", (1, 0)),
        ("u=1 y=2x5", (1, 0)),
        ("u=1 y=2,5", (1, 0)),
        ("u=1 y=2 u=3 y=4", (1, 0)),
        ("t=4", (1, 0)),
        ("1,2", (1, 0)),
        ("Sensor failed", (0, 1)),
        ("error: 5", (0, 1)),
    ],
)
def test_a_line_in_place_of_a_sample_is_a_gap(read, line, skipped):
    pattern = "t={k} u={u} y={y}"
    got = read(log(pattern, 0, 4) + line + "\n" + log(pattern, 4), "u,y")
    assert (got.rows, got.gaps, got.skipped) == (ROWS, [4], skipped)


def test_nan_and_ovf_are_missing_values(read):
    assert read(log("u={u} y={y}") + "u=nan y=ovf\n", "u,y").rows == [*ROWS, [None, None]]


@pytest.mark.parametrize("lost", [">u:0.75\n", ">y:0.50\n"])
def test_a_lost_line_does_not_pair_values_of_different_samples(read, lost):
    got = read(log(">u:{u}\n>y:{y}").replace(lost, ""), "u,y")
    assert (got.rows, got.gaps, got.skipped) == (ROWS[:3] + ROWS[4:], [3], (1, 0))


def test_a_blank_line_shows_where_a_sample_begins(read):
    got = read("y: 9\n\n" + log("u: {u}\ny: {y}\n"), "u,y")
    assert got.rows == ROWS
    assert "beginning at 'u'" in got.log.detected


def test_a_slow_teleplot_channel_is_no_gap(read):
    got = read(log(">y:{y}", 0, 4) + ">battery:3.3\n" + log(">y:{y}", 4), "y")
    assert (len(got.rows), got.gaps) == (8, [])


def test_a_cut_last_value_is_dropped(read):
    assert read(log("u={u} y={y}") + "u=2.00 y=5.", "u,y").rows == ROWS
    assert read(log("u={u} y={y}").rstrip(), "u,y").rows == ROWS


def test_a_comma_inside_a_value_is_ambiguous(read):
    content = log("u: {u} V, y: {y}").replace(".", ",")
    with pytest.raises(InputError, match="--decimal comma"):
        read(content, "u,y")
    assert read(content, "u,y", decimal=",").rows == ROWS
    assert read(log("pos: {k},7"), "1,2", delimiter="comma").rows[3] == [3, 7]


def test_an_unknown_label_lists_those_found(read):
    with pytest.raises(InputError, match="'u', @2 'y'"):
        read(log("u={u} y={y}"), "z")


def test_the_wanted_columns_choose_between_labels_and_a_table(read):
    content = "a,b\n" + "1,2\n3,4\n5,6\n".join(log("u={u} y={y}").splitlines(keepends=True))
    assert read(content, "u,y").rows == ROWS
    assert len(read(content, "a,b").rows) == 21


@pytest.mark.parametrize(
    ("pattern", "wanted"),
    [
        ("Accel X: {u} Y: {y}\nGyro X: 7 Y: 8", "Accel X,Accel Y"),
        ("Probe 1: u=7 y=8\nProbe 2: u={u} y={y}", "Probe 2 u,Probe 2 y"),
        ("t={u} a=7\nt={u} y={y}", "t,y"),
    ],
)
def test_alternating_lines_that_share_a_label_are_kept_apart(read, pattern, wanted):
    got = read(log(pattern), wanted)
    assert (got.rows, got.gaps, got.skipped) == (ROWS, [], (0, 0))


def test_words_before_numbers_name_them_without_a_colon(read):
    assert read(log("u {u} y {y}"), "u,y").rows == ROWS

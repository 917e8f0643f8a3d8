import pytest

from rtrls.errors import InputError


def column(cells, delimiter=";"):
    return f"k{delimiter}y\n" + "".join(f"{k}{delimiter}{cell}\n" for k, cell in enumerate(cells))


def values(got):
    return [row[-1] for row in got.rows]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("+1.5E+03", 1500),
        ("1.5D-03", 0.0015),
        ("−2.5", -2.5),
        ("1e−3", 0.001),
        ("(2.5)", -2.5),
        ("2.5-", -2.5),
        ("１２.５", 12.5),
        ("\u00a0.5\u00a0", 0.5),
        ("1,234,567.5", 1234567.5),
        ("1\u202f234.5", 1234.5),
        ("1'234.5", 1234.5),
        ("1 234.5", 1234.5),
        ("0.1234567890123456789012", 0.1234567890123456789012),
    ],
)
def test_ways_to_write_a_number(read, cell, value):
    assert values(read(column(["0.25", cell, "0.75"]), "y")) == [0.25, value, 0.75]


@pytest.mark.parametrize(
    "cell", ["", " ", "NA", "n/a", "nan", "-inf", "1e999", "ovf", "#N/A", "#DIV/0!", "-1.#IND00"]
)
@pytest.mark.parametrize("pattern", ["1,{}", "{},1"])
def test_a_missing_value_is_nan_and_no_gap(read, cell, pattern):
    got = read("a,b\n2,3\n" + pattern.format(cell) + "\n4,5\n", "a,b")
    assert set(got.rows[1]) == {1, None}
    assert (len(got.rows), got.gaps, got.skipped) == (3, [], (0, 0))


@pytest.mark.parametrize(
    "cell", ["1_0", "1.2.3", "0x1F", "1.5e", "1.5abc", "1 5", "1\0\0.5", "--1"]
)
def test_junk_is_malformed_only_in_a_wanted_cell(read, cell):
    content = column(["0.25", "0.5", cell, "0.75"])
    got = read(content, "y")
    assert (values(got), got.gaps, got.skipped) == ([0.25, 0.5, 0.75], [2], (1, 0))
    assert values(read(content, "k")) == [0, 1, 2, 3]


def test_a_change_of_unit_is_not_taken_at_face_value(read):
    got = read(column(["1.5V", "1.25V", "900mV", "1.75 V"]), "y")
    assert (values(got), got.skipped) == ([1.5, 1.25, 1.75], (1, 0))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "1.234,5", "7"], [1234, 1234.5, 7]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0,123"], [1.234, 0.123]),
        (["1,234E+00", "1,000E+01"], [1.234, 10]),
    ],
)
def test_another_value_settles_the_mark(read, cells, expected):
    got = read(column(cells, "\t"), "y")
    assert (values(got), got.warnings) == (expected, "")


@pytest.mark.parametrize("cells", [["1,234", "5,678"], ["1.234", "987"], ["1.234", "1,234"]])
def test_an_open_choice_of_mark_stops_only_if_the_column_is_wanted(read, cells):
    with pytest.raises(InputError, match="--decimal"):
        read(column(cells, "\t"), "y")
    assert values(read(column(cells, "\t"), "k")) == [0, 1]


def test_the_flag_settles_the_mark(read):
    content = column(["1,234", "1.234"])
    assert values(read(content, "y", decimal=",")) == [1.234, 1234]
    assert values(read(content, "y", decimal="point")) == [1234, 1.234]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("y;k\n1.234;1\n5.678;2\n", [1.234, 5.678]),
        ("y;k\n1,234;1\n5,678;2\n", [1.234, 5.678]),
        ("y;k\n1.234;0,5\n987;0,5\n", [1234, 987]),
        ('y,k\n"1,234",0.5\n987,0.5\n', [1234, 987]),
    ],
)
def test_a_likely_mark_is_used_and_said(read, content, expected):
    got = read(content, "y")
    assert values(got) == expected
    assert "--decimal" in got.warnings


def test_a_decimal_comma_that_first_appears_late(read):
    got = read(column(["7"] * 50_000 + ["1,234", "1,5"]), "y")
    assert values(got)[-3:] == [7, 1.234, 1.5]


@pytest.mark.parametrize(
    ("early", "late"), [("7", "1,234"), ("0.5", "1,5"), ("0.5", "1,234"), ("0,5", "1.234")]
)
def test_a_late_change_of_mark_stops(read, early, late):
    with pytest.raises(InputError, match=f"'{late}'.*--decimal"):
        read(column([early] * 3000 + [late], "\t"), "y")


def test_with_the_flag_the_other_mark_is_malformed(read):
    got = read(column(["0.5", "1,5", "2.5"]), "y", decimal=".")
    assert (values(got), got.skipped) == ([0.5, 2.5], (1, 0))


def test_one_column_with_decimal_commas_is_ambiguous(read):
    content = "y\n1,05\n-2,50\n3,25\n"
    with pytest.raises(InputError, match="--decimal comma"):
        read(content, "y")
    assert "--decimal comma" in read(content, "1").warnings
    assert values(read(content, "y", decimal=",")) == [1.05, -2.5, 3.25]


def test_a_column_of_text_is_refused(read):
    with pytest.raises(InputError, match=r"No row.*column 'y'.*10:00:01"):
        read(column(["10:00:01", "10:00:02"]), "y")

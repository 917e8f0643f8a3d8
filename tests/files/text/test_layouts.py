import csv
import io

import numpy as np
import pytest

from rtrls.errors import InputError

ROWS = [[0.5, 10], [-1.25, 20], [2.75, 30], [4.5, 40]]


def body(pattern, decimal="."):
    """ROWS, one a line. The pattern may use u, y and the row's number k."""
    return "".join(
        pattern.format(k=k, u=str(u).replace(".", decimal), y=y) + "\n"
        for k, (u, y) in enumerate(ROWS)
    )


PLAIN = body("{k},{u},{y}")
SAVED_AS = {
    "tabs": "t\tu\ty\n" + body("{k}\t{u}\t{y}"),
    "aligned with tabs": "t\tu\ty\n" + body("{k}\t\t{u}\t\t{y}"),
    "spaces": "  t  u  y\n --- --- ---\n" + body("  {k}   {u} {y} "),
    "spaces, units in the names": "t (s) u (V) y [mm]\n" + body("{k} {u} {y}"),
    "spaces, names of two words": "run time  u  y\n" + body("{k} {u} {y}"),
    "spaces, decimal comma": "t u y\n" + body("{k} {u} {y}", ","),
    "names with commas over tabs": "t, u, y\n" + body("{k}\t{u}\t{y}"),
    "mixed separators": "t,u y\n" + body("{k},{u}\t{y}"),
    "comma and space, decimal comma": "t, u, y\n" + body("{k}, {u}, {y}", ","),
    "markdown": "t | u | y\n---|---|---\n" + body("{k} | {u} | {y}"),
    "sep line": "sep=:\nt:u:y\n" + body("{k}:{u}:{y}"),
    "quoted decimal commas": '"t, s","u","y"\n' + body('"{k}","{u}","{y}"', ","),
    "trailing separators": "t,u,y,\n" + body("{k},{u},{y},") + ",,,\n,,,\n",
    "trailing separators on rows only": "t;u;y\n" + body("{k};{u};{y};"),
    "comment header": "# made on a Monday\n# t u y\n" + body("{k} {u} {y}"),
    "percent header": "% t u y\n" + body("{k} {u} {y}"),
    "hash as a name": "#,u,y\n" + PLAIN,
    "settings above": "Model,DS1\nRate,100\nGain,2.5,3.5\n\nt,u,y\n" + PLAIN,
    "padded title": "Run 7,,\n,,\nt,u,y\n" + PLAIN,
    "group row": ",Motor,\nt,u,y\n" + PLAIN,
    "unit row": "t,u,y\ns,V,furlong\n" + PLAIN,
    "dashes for units": "t,u,y\n-,-,-\n" + PLAIN,
    "logger with four header rows": '"TOA5","rig","CR1","12","OS"\n"t","u","y"\n"TS","V","m"\n'
    + '"","Smp","Avg"\n'
    + body('"2024-01-05 10:00:0{k}",{u},{y}'),
    "scope with settings beside the names": "X,u,y,Start,Increment,\n"
    + "Sequence,Volt,Volt,-6.0e-03,1.0e-05\n"
    + body("{k},{u},{y},"),
    "dates": "t;u;y\n" + body("05.01.2024 10:00:0{k},5;{u};{y}", ","),
    "worded dates": "t,u,y\n" + body("Jan 5 2024 10:0{k},{u},{y}"),
    "dates and tabs": "t\tu\ty\n" + body("2024-01-05 10:00:0{k}\t{u}\t{y}"),
    "times as a column": "t u y\n" + body("10:00:0{k}.250 {u} {y}"),
    "notes that hold commas": "t,u,y,note\n" + body("{k},{u},{y},ok").replace("ok", "a, b", 1),
    "notes that look like labels": "t,u,y,note\n" + body("{k},{u},{y},gain=2"),
    "Arduino IDE times": "10:00:00.000 -> t,u,y\n" + body("10:00:0{k}.125 -> {k},{u},{y}"),
    "bracketed times": "[2024-01-05 10:00:00.0] t u y\n" + body("[10:00:0{k}.125] {k} {u} {y}"),
    "bare times": "10:00:00.000 t,u,y\n" + body("10:00:0{k}.125 {k},{u},{y}"),
    "colours": "\x1b[2J\x1b[1mt,u,y\x1b[0m\n" + body("\x1b[32m{k},{u},\x1b[1;31m{y}\x1b[0m"),
    "NULs and an end mark": "\0\0t,u,y\n" + body("\0{k},{u},{y}") + "\0" * 300_000 + "\x1a",
    "printed tuples": "t,u,y\n" + body("({k}, {u}, {y})"),
    "printed bytes": "b't,u,y\\r\\n'\n" + body("b'{k},{u},{y}\\r\\n'"),
    "unit suffixes": "t,u,y\n" + body("{k}ms,{u} °C,{y}%"),
    "pandas index": ",u,y\n" + PLAIN,
    "double spacing": ("t,u,y\n" + PLAIN).replace("\n", "\n\n"),
    "long preamble": "a remark\n" * 1500 + "t,u,y\n" + PLAIN,
}


@pytest.mark.parametrize("kind", SAVED_AS)
@pytest.mark.parametrize("wanted", ["u,y", "2,3"])
def test_the_same_table_however_it_was_saved(read, kind, wanted):
    got = read(SAVED_AS[kind], wanted)
    assert (got.rows, got.gaps, got.skipped) == (ROWS, [], (0, 0))
    assert [name[0] for name in got.names[1:3]] == ["u", "y"]


@pytest.mark.parametrize("above", ["", "Starting\n", "Sensor ready, go\n", "# a remark\n"])
def test_a_headerless_file_keeps_its_first_row(read, above):
    assert read(above + PLAIN, "2,3").rows == ROWS


def test_a_name_needs_a_header_or_columns(read):
    with pytest.raises(InputError, match=r"No header.*--columns"):
        read(PLAIN, "u")
    assert read(PLAIN, "u,y", columns=("t", "u", "y")).rows == ROWS
    assert read("a,b,c\n" + PLAIN, "u,y", columns=("t", "u", "y")).rows == ROWS
    with pytest.raises(InputError, match="--columns has 2 names, but the rows have 3"):
        read(PLAIN, "u", columns=("u", "y"))


@pytest.mark.parametrize("first", ["5,7", "x0,1.5,7", "0,a1.5,7"])
def test_a_broken_first_row_is_counted_and_is_no_header(read, first):
    got = read(first + "\n" + PLAIN, "2,3")
    assert (got.rows, got.skipped, got.names) == (ROWS, (1, 0), ["", "", ""])


def test_numbers_as_names(read):
    assert read("x-axis,1,2\nsecond,Volt,Volt\n" + PLAIN, "1,2").rows == ROWS
    assert read("date,1,2\n" + body("2024-01-0{k},{u},{y}"), "1,2").rows == ROWS
    assert read("t,400.5,401\n" + PLAIN, "400.5,401").rows == ROWS
    assert read("5V,12V\n" + body("{u},{y}"), "5V,12V").rows == ROWS
    assert read(",0,1\n" + PLAIN, "0,1").rows == ROWS


def test_a_header_of_numbers_only_is_doubted_until_declared(read):
    content = "0,1\n" + body("{u},{y}")
    assert "--header" in read(content, "@1").warnings
    assert read(content, "0,1", header=True).rows == ROWS


def test_no_header_leaves_the_names_unused(read):
    got = read("t,u,y\n" + PLAIN, "2,3", no_header=True)
    assert (got.rows, got.names) == (ROWS, [""] * 3)


def test_settings_beside_the_first_rows(read):
    content = "Record Length,2500,,0.5,10,\nSource,CH1,,-1.25,20,\n,,,2.75,30,\n,,,4.5,40,\n"
    assert read(content, "4,5").rows == ROWS


@pytest.mark.parametrize("other", ["f,g\n1,2\n3,4\n", "f,g,h\n" + "1,2,3\n" * 30])
@pytest.mark.parametrize("ours_first", [True, False])
def test_the_wanted_names_choose_among_tables(read, other, ours_first):
    tables = ["t,u,y\n" + PLAIN, other]
    content = "\n".join(tables if ours_first else tables[::-1])
    assert read(content, "u,y").rows == ROWS
    assert read(content, "f,g").rows[0] == [1, 2]


def test_rows_before_the_board_restarted_are_left_out_and_listed(read):
    got = read("7,7,7\nt,u,y\n" + PLAIN, "2,3")
    assert got.rows == ROWS
    assert "above the table (line 1" in got.warnings


def test_skip_rows_and_last_line(read):
    got = read("9,9,9\n" + PLAIN + "oops\n8,8,8\n", "2,3", skip_rows=1, last_line=6)
    assert got.rows == ROWS
    assert "line 6 'oops'" in got.warnings


def test_a_recording_reads_exactly(read):
    names = ["t", "speed, rpm", 'a "b"', "#n", "=1+1", "V", "1", "Höhe (m)", "late", "event"]
    rng = np.random.default_rng(3)
    values = rng.normal(size=(3000, 9)) * 10.0 ** rng.integers(-300, 300, (3000, 9))
    values[:, 1:][rng.random((3000, 8)) < 0.2] = np.nan
    values[:2000, 8] = np.nan
    above = ["# rtrls recording 1", '# model: {"na": 2, "name": "x', "# " + ",".join("abcdefghij")]
    text = io.StringIO()
    csv.writer(text).writerow(names)
    for k, row in enumerate(values.tolist()):
        csv.writer(text).writerow([*("" if v != v else v for v in row), "gap" * (k % 700 == 1)])
    content = "\n".join(above) + "\n" + text.getvalue() + "# samples: 3000\n"
    got = read(content, ",".join(f"@{at}" for at in range(1, 10)))
    np.testing.assert_array_equal(got.values, values)
    assert got.names == names
    assert (got.gaps, got.warnings) == ([], "")


@pytest.mark.parametrize("separator", ["\t", " ", ","])
def test_a_time_column_counts_in_positions(read, separator):
    content = body("10:00:0{k},{u},{y}".replace(",", separator))
    assert read(content, "2").rows == [row[:1] for row in ROWS]
    with pytest.raises(InputError, match="no column '4'"):
        read("Version 1 of 2 boards\n" + content, "4")


def test_a_totals_row_does_not_set_the_shape_of_a_short_table(read):
    content = "date,site,u,y,note\n" + body("2024-01-1{k},Bern,{u},{y},ok") + "Total,,6.5,100,\n"
    assert read(content.replace("ok", "", 2), "u,y").rows == ROWS

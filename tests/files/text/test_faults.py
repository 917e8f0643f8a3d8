import contextlib
import random

import pytest

from rtrls.errors import InputError
from rtrls.wire.text.reading import Reading


def rows(start, stop, pattern="{k},{u:.2f},{y:.2f}"):
    return "".join(pattern.format(k=k, u=k / 4, y=50 + k / 2) + "\n" for k in range(start, stop))


def truth(stop):
    return [[k / 4, 50 + k / 2] for k in range(stop)]


@pytest.mark.parametrize("count", [5, 1100])
@pytest.mark.parametrize(
    ("line", "skipped", "is_gap"),
    [
        ("", (0, 0), False),
        (" , ,", (0, 0), False),
        (",,", (0, 0), False),
        ("# 1,2,3", (0, 0), False),
        ("// note", (0, 0), False),
        ("1,2", (1, 0), True),
        ("7", (1, 0), True),
        ("1,2,3,4", (1, 0), True),
        ("1,2,3x4", (1, 0), True),
        ("1,ERR,ERR", (1, 0), True),
        ("Sensor timeout", (0, 1), True),
        ("Error 5, retrying", (0, 1), True),
        ("Mean,1.5,2.5", (0, 1), True),
        ("t,u,y", (0, 0), True),
        ("T, U, Y", (0, 0), True),
    ],
)
def test_a_line_among_the_rows(read, count, line, skipped, is_gap):
    got = read("t,u,y\n" + rows(0, count) + line + "\n" + rows(count, count + 5), "u,y")
    assert (got.rows, got.skipped, got.gaps) == (truth(count + 5), skipped, [count] * is_gap)
    assert (f"line {count + 2} " in got.warnings) == is_gap


def test_ignoring_messages_leaves_other_gaps(read):
    parts = [rows(0, 2), "tick\n", rows(2, 4), "1,2\n", rows(4, 6), "t,u,y\n", rows(6, 8)]
    got = read("t,u,y\n" + "".join(parts), "u,y", ignore_messages=True)
    assert (got.gaps, got.skipped) == ([4, 6], (1, 1))


@pytest.mark.parametrize(("line", "wanted"), [("3 sensors found", "1"), ("Retry in 5", "3")])
def test_a_sentence_as_wide_as_the_rows_is_no_sample(read, line, wanted):
    got = read(rows(0, 5, "{k} {u} {y}") + line + "\n" + rows(5, 9, "{k} {u} {y}"), wanted)
    assert (len(got.rows), got.gaps, got.skipped) == (9, [5], (0, 1))


@pytest.mark.parametrize("line", ["1,23,", "1,2,5,3,"])
def test_a_trailing_separator_does_not_hide_a_shifted_row(read, line):
    got = read("t,u,y,\n" + rows(0, 5, "{k},{u},{y},") + line + "\n", "u")
    assert (len(got.rows), got.skipped) == (5, (1, 0))


def test_identifiers_in_the_first_column_do_no_harm(read):
    got = read("id,u,y\n" + rows(0, 200, "{k:02X},{u},{y}"), "u,y")
    assert got.rows == truth(200)


@pytest.mark.parametrize("first", ["{k}", "2024-01-1{k}", "run {k}", ""])
def test_summary_rows_are_no_samples(read, first):
    got = read("t,u,y\n" + rows(0, 6, first + ",{u},{y}") + "Total,9,9\nStd dev,1,1\n", "u,y")
    assert got.rows == truth(6)
    assert "summary" in got.warnings


@pytest.mark.parametrize("wanted", ["u,y", "2,3"])
def test_columns_are_followed_when_the_header_changes(read, wanted):
    reordered = "boot\ny,extra,t,u\n" + rows(300, 900, "{y},7,{k},{u}")
    got = read("t,u,y\n" + rows(0, 300) + reordered + "t,u,y\n" + rows(900, 1800), wanted)
    assert (got.rows, got.gaps) == (truth(1800), [300, 900])


def test_rows_under_a_header_without_the_wanted_column_are_left_out(read):
    got = read("t,u,y\n" + rows(0, 4) + "t,u,z\n1,2,3\nt,u,y\n" + rows(4, 8), "u,y")
    assert (got.rows, got.gaps) == (truth(8), [4])
    assert "table with other columns" in got.warnings


def test_text_that_may_head_another_table_is_pointed_out(read):
    got = read("t,u,y\n" + rows(0, 4) + "ERR,sensor,timeout\n" + rows(4, 8), "u,y")
    assert got.rows == truth(8)
    assert "--last-line" in got.warnings


def test_settings_between_segments_are_no_samples(read):
    segment = "\t\nSamples\t4\t4\nDelta_X\t0.1\t0.1\nX_Value\tu\ty\n"
    content = segment + rows(0, 4, "\t{u}\t{y}") + segment + rows(4, 8, "\t{u}\t{y}")
    for wanted in ("u,y", "2,3"):
        got = read(content, wanted)
        assert (got.rows, got.gaps) == (truth(8), [4])


@pytest.mark.parametrize("pattern", ["{k},{u},{y:.2f}", "{k},{u},{y:.4e}", "{k} {u} {y:.1f}V"])
def test_a_last_line_cut_anywhere_is_no_wrong_sample(read, pattern):
    last = rows(21, 22, pattern).rstrip()
    for length in range(1, len(last)):
        got = read(rows(0, 21, pattern) + last[:length], "2,3")
        assert [row for row in got.rows if None not in row] == truth(21), last[:length]
    whole = read(rows(0, 21, pattern) + last, "2,3")
    assert (whole.rows, whole.warnings) == (truth(22), "")


def test_a_last_line_in_free_format_is_dropped_if_odd_and_else_kept_with_a_warning(read):
    above = rows(0, 20, "{k},{u},{y:g}")
    assert read(above + "20,5,6", "2,3").rows == truth(20)
    got = read(above + "20,5,60", "2,3")
    assert got.rows == truth(21)
    assert "--last-line 20" in got.warnings
    assert read(above + "20,5,6", "1,2").warnings == ""


def damaged(seed):
    rng = random.Random(seed)
    separator = rng.choice(",;\t ")
    content = bytearray(
        ("t,u,y\n" + rows(0, rng.choice([3, 30, 500]))).replace(",", separator), "ascii"
    )
    for _ in range(rng.randrange(1, 6)):
        at = rng.randrange(len(content))
        junk = rng.choice([b"", b"\n", b"\0", b'"', b",", b";", b"#", b" ", b"x", rng.randbytes(4)])
        content[at : at + rng.randrange(4)] = junk
    return bytes(content), rng.choice(["u,y", "1", "3,2"])


@pytest.mark.parametrize("seeds", [range(start, start + 30) for start in (0, 40)])
def test_damage_reads_the_same_by_the_template_as_the_long_way(read, monkeypatch, seeds):
    def outcomes():
        for seed in seeds:
            with contextlib.suppress(InputError):
                got = read(*damaged(seed))
                yield seed, got.rows, got.gaps, got.warnings

    batched = list(outcomes())
    monkeypatch.setattr(Reading, "use_template", lambda *_: False)
    assert batched == list(outcomes())
    assert len(batched) > len(seeds) / 2


def test_a_last_row_that_may_hold_totals_is_pointed_out(read):
    assert "totals" in read("t,u,y\n" + rows(0, 6) + ",9,9\n", "u,y").warnings


def test_a_note_in_a_spreadsheet_row_does_not_end_the_table(read):
    got = read("t,u,y\n" + rows(0, 4) + ",,\npause,,\n" + rows(4, 8), "u,y")
    assert (got.rows, got.gaps) == (truth(8), [4])

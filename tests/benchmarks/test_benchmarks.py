"""The benchmarks' method, and a quick run of every table. No speed is asserted."""

import math
import re
import sys

import numpy as np
import pytest

from benchmarks import fitters, page, peers
from benchmarks.accuracy import correct_digits
from benchmarks.command import TABLES, main
from benchmarks.measure import Series, alternate, figure
from benchmarks.paced import wake_ups_us
from benchmarks.rig import cores
from benchmarks.windows import crossover


@pytest.mark.parametrize("name", TABLES)
def test_a_quick_run_prints_the_table_and_writes_nothing(name, tmp_path, capsys):
    assert main(["--quick", "--only", name, "--page", str(tmp_path / "page.md")]) == 0
    printed = capsys.readouterr().out
    widths = [line.count("|") for line in printed.splitlines() if line.startswith("|")]
    assert not list(tmp_path.iterdir())
    if "Not measured" in printed:
        pytest.skip(printed.split("\n")[2])
    assert len(widths) >= 3
    assert len(set(widths)) == 1
    assert not re.search(r"\b(met|missed)\**\s*\|", printed)
    # NaN is printed as absent too, so that word needs a reason.
    has_reason = re.search("was absent|denied|RTRLS_PEER_PYTHON", " ".join(printed.split()))
    assert "| absent |" not in printed or has_reason or len(cores()) == 1


@pytest.mark.parametrize(
    "rows", [[], [["a", figure(math.nan)]], [["a", "1.00", figure(0)]], [["a", figure(math.inf)]]]
)
def test_a_table_that_measured_nothing_fails(rows, monkeypatch, capsys):
    monkeypatch.setitem(TABLES, "window", lambda effort: page.Table(["", "µs"], rows, ""))
    assert main(["--quick", "--only", "window"]) == 1
    assert "measured nothing" in capsys.readouterr().err


def test_the_page_has_a_place_for_each_table():
    assert sorted(re.findall(r"<!-- begin (\S+) -->", page.PAGE.read_text())) == sorted(TABLES)


def test_only_the_chosen_table_is_rewritten(tmp_path):
    path = tmp_path / "page.md"
    before, after = "Words\n<!-- begin machine -->\n", "\n<!-- end machine -->\nMore words\n"
    path.write_text(before + "stale" + after)
    assert main(["--only", "machine", "--page", str(path)]) == 0
    text = path.read_text()
    assert text.startswith(before + "| Part")
    assert text.endswith(after)
    assert "stale" not in text


def test_an_absent_peer_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "polars_ols", None)
    monkeypatch.setattr(peers, "version", peers.version.__wrapped__)
    assert main(["--quick", "--only", "throughput"]) == 0
    assert "polars-ols was absent." in " ".join(capsys.readouterr().out.split())


def test_contenders_take_turns_to_go_first():
    order = []
    alternate({name: lambda name=name: order.append(name) for name in "abc"}, 3)
    assert "".join(order) == "abcbcacab"


def test_ratios_are_taken_within_each_round():
    assert figure(Series([10, 300, 40]).over(Series([1, 10, 20])), "×") == "10.0×"
    assert figure(Series([]).over(Series([1])), "×") == "absent"


def test_a_wrong_result_is_not_timed():
    def sloppy(problem):
        return fitters.Trial(lambda: problem.answer + 1e-3, lambda theta: theta)

    with pytest.raises(ArithmeticError, match="batch solution"):
        fitters.cost_us(sloppy, fitters.Problem(4, 100))


@pytest.mark.parametrize(
    ("fitter", "n", "window"),
    [(fitters.c_givens, 4, 0), (fitters.c_givens, 20, 0), (fitters.c_cholesky, 6, 50)],
)
def test_the_c_baselines_store_the_batch_fit_at_every_row(fitter, n, window):
    if peers.version("gcc") is None:
        pytest.skip("gcc is absent")
    problem = fitters.Problem(n, 150, window=window)
    thetas = fitter(problem).work()
    for row in range(3 * n, 150):
        rows = slice(max(row + 1 - window, 0) if window else 0, row + 1)
        expected = np.linalg.lstsq(problem.x[rows], problem.y[rows])[0]
        np.testing.assert_allclose(thetas[row], expected, atol=1e-6)


def test_the_ticks_that_cyclictest_skips_are_put_back():
    histogram = "# Histogram\n000040 000002\n002300 000001\n# Histogram Overflows: 00000\n"
    assert wake_ups_us(histogram, skips_ticks=False) == [40.5, 40.5, 2300.5]
    assert wake_ups_us(histogram, skips_ticks=True) == [40.5, 40.5, 2300.5, 1300.5, 300.5]


def test_a_crossover_is_where_the_lead_lasts():
    assert crossover({2: 1.1, 4: 0.9, 8: 1.2, 16: 3.0}, 1) == "from n = 8 on"
    assert crossover({2: 1.1, 4: 0.9}, 1) == "only beyond n = 4, if at all"


def test_digits_are_those_of_the_worst_coefficient():
    certified = np.array([1.0, 100.0])
    assert correct_digits([1.0 + 1e-9, 100.1], certified) == pytest.approx(3)
    assert correct_digits([math.nan, 100.0], certified) == 0

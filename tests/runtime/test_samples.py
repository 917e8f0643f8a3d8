"""What the loop makes of awkward lines and counters, on a fake clock."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rtrls
from tests import naive
from tests.runtime.rig import MS, FakeRig, lines_at
from tests.signals import armax

U, Y = armax(0, 120)
ROWS = list(zip(U, Y, strict=True))


def run(script, model, **settings):
    """The last snapshot, and all the samples that were handed over."""
    rig, chunks = FakeRig(script), []
    settings = {"rate": 1000, "duration": script[-1][0] * 1e-9 + 0.02} | settings
    with rtrls.Loop(rig, model, clock=rig, on_samples=chunks.append, **settings) as loop:
        last = loop.wait()
    return last, lambda name: np.concatenate([getattr(chunk, name) for chunk in chunks])


def fit_to(*parts):
    return naive.arx_fit([(U[part], Y[part]) for part in parts], 2, 2, 1)


def test_a_line_may_arrive_in_pieces():
    last, column = run([(0, b"1,2."), (300 * MS, b"5\n")], rtrls.RLS(1), duration=None, samples=1)
    assert (last.samples, column("values").tolist()) == (1, [[1, 2.5]])


def test_boot_text_makes_no_channel():
    last, column = run([(0, b"boot:0x13\n1,2\n")], rtrls.RLS(1), x=1, y=2)
    assert (last.samples, last.channels, column("values").tolist()) == (1, ["", ""], [[1, 2]])


def test_labelled_values_are_found_by_name():
    line = b"Temperature: 23.64, Humidity: 43.89\r\n"
    last, _ = run(lines_at(MS, [line] * 3, b""), rtrls.RLS(1), x="humidity", y="temperature")
    assert (last.channels, last.values.tolist()) == (["Temperature", "Humidity"], [23.64, 43.89])
    assert last.names == ["Humidity"]


def test_arduinos_nan_inf_and_ovf_are_rejected_and_counted():
    last, _ = run(lines_at(MS, [(1, 2), (1, "nan"), ("inf", 2), (1, "ovf"), (2, 4)]), rtrls.RLS(1))
    assert (last.samples, last.rejected, last.theta.tolist()) == (2, 3, [2])


@pytest.mark.parametrize(
    ("line", "rejected", "messages"),
    [
        (b"1.5,2.x5.\n", 1, 0),
        (b"3.25\n", 1, 0),
        (b"\xff\xfe\x01,\x80\n", 1, 0),
        (b"Sensor failed\n", 0, 1),
    ],
)
def test_lags_never_span_a_line_that_is_no_sample(line, rejected, messages):
    last, column = run(lines_at(MS, [*ROWS[:50], line, *ROWS[51:]], b"u,y\n"), rtrls.ARX(2, 2))
    assert (last.samples, last.rejected, last.messages) == (119, rejected, messages)
    assert_allclose(last.theta, fit_to(slice(50), slice(51, None)), 1e-12)
    assert np.flatnonzero(column("gap")).tolist() == [50]


def test_lags_span_a_message_where_nothing_can_have_been_lost():
    numbered = [(*row, k) for k, row in enumerate(ROWS)]
    for rows, header, line, settings in (
        (ROWS, b"u,y\n", b"# hello\n", {}),
        (ROWS, b"u,y\n", b"hello\n", {"ignore_messages": True}),
        (numbered, b"u,y,seq\n", b"hello\n", {}),
    ):
        last, _ = run(
            lines_at(MS, [*rows[:50], line, *rows[50:]], header), rtrls.ARX(2, 2), **settings
        )
        assert_allclose(last.theta, fit_to(slice(None)), 1e-12)
        assert "hello" in last.recent_messages[0]


@pytest.mark.parametrize(
    ("name", "first", "step", "modulus", "lowest"),
    [
        ("seq", 200, 1, 256, 0),
        ("seq", 65_500, 1, 2**16, 0),
        ("seq", 32_700, 1, 2**16, -(2**15)),
        ("seq", 950, 1, 1000, 0),
        ("seq", 2**32 - 60, 1, 2**32, 0),
        ("time_us", 2**32 - 60_500, 1000, 2**32, 0),
    ],
)
@pytest.mark.parametrize("missing", [[], [30, 31, 90]])
def test_a_counter_that_wraps_shows_only_real_losses(name, first, step, modulus, lowest, missing):
    rows = [(*row, (first + k * step - lowest) % modulus + lowest) for k, row in enumerate(ROWS)]
    script = [
        each
        for k, each in enumerate(lines_at(MS, rows, f"u,y,{name}\n".encode()))
        if k not in missing
    ]
    last, column = run(script, rtrls.ARX(2, 2))
    assert (last.lost, last.reboots, column("lost").sum()) == (len(missing), 0, len(missing))
    parts = [slice(30), slice(32, 90), slice(91, None)] if missing else [slice(None)]
    assert_allclose(last.theta, fit_to(*parts), 1e-12)


@pytest.mark.parametrize("name", ["seq", "time_us", "other"])
@pytest.mark.parametrize("first", [0, 140, 40_000])
def test_a_reboot_is_reported_and_is_no_loss(name, first):
    step, header = 1000 if name == "time_us" else 1, f"u,y,{name}\n".encode()
    rows = [(*row, step * (first + k if k < 60 else k - 60)) for k, row in enumerate(ROWS)]
    script = lines_at(MS, rows[:60], header) + lines_at(MS, rows[60:], header, start_ns=560 * MS)
    last, column = run(script, rtrls.ARX(2, 2), u="u", y="y")
    assert (last.reboots, last.lost, np.flatnonzero(column("reboot")).tolist()) == (1, 0, [60])
    assert_allclose(last.theta, fit_to(slice(60), slice(60, None)), 1e-12)
    assert any("rebooted" in warning for warning in last.warnings)


@pytest.mark.parametrize("damaged", [1850, 50, 1053, 1048])
def test_one_damaged_sequence_number_is_no_loss_and_no_reboot(damaged):
    rows = [(*row, damaged if k == 50 else 1000 + k) for k, row in enumerate(ROWS)]
    last, _ = run(lines_at(MS, rows, b"u,y,seq\n"), rtrls.ARX(2, 2))
    assert (last.samples + last.lost, last.reboots) == (120, 0)
    assert last.lost <= 1


def test_a_repeated_datagram_is_not_learned_twice():
    rows = [(*row, k) for k, row in enumerate(ROWS)]
    last, _ = run(lines_at(MS, [*rows[:51], *rows[50:]], b"u,y,seq\n"), rtrls.ARX(2, 2))
    assert (last.samples, last.rejected, last.lost) == (120, 1, 0)
    assert_allclose(last.theta, fit_to(slice(None)), 1e-12)


def test_the_device_clock_gives_its_drift():
    rows = [(k % 5, k % 3, round(k * 10.003)) for k in range(1000)]
    last, _ = run(
        lines_at(10 * MS, rows, b"x,y,t\n"), rtrls.RLS(1), rate=100, time="t", time_unit="ms"
    )
    assert last.clock_drift_ppm == pytest.approx(300, abs=60)
    assert last.lost == 0


def test_scales_weights_and_forgetting_come_from_columns():
    rng = np.random.default_rng(1)
    table = np.c_[rng.normal(size=(50, 2)), rng.uniform(0.5, 2, 50), rng.uniform(0.9, 1, 50)]
    last, _ = run(
        lines_at(MS, [*table, (1, 1, -1, 1), (1, 1, 1, 7)], b"adc,y,w,l\n"),
        rtrls.RLS(1, offset=True),
        weight="w",
        forgetting_column="l",
        scale={"adc": (0.5, -2)},
    )
    weights = table[:, 2] * naive.discounts(table[:, 3])
    assert_allclose(
        last.theta, naive.fit(np.c_[table[:, 0] * 0.5 - 2, np.ones(50)], table[:, 1], weights)
    )
    assert (last.names, last.rejected) == (["adc", "offset"], 2)


def test_a_schedule_freezes_and_resets_adaptation():
    schedule = [(0.02, "frozen", 1), (0.03, "frozen", 0), (0.06, "reset"), (0.1, "forgetting", 0.9)]
    last, column = run(lines_at(MS, ROWS), rtrls.RLS(1), schedule=schedule)
    assert np.flatnonzero(column("frozen")).tolist() == list(range(20, 30))
    assert (column("theta")[19:30] == column("theta")[19]).all()
    weights = naive.discounts([1.0] * 40 + [0.9] * 20)
    assert_allclose(last.theta, naive.fit(U[60:, None], Y[60:], weights))


@pytest.mark.parametrize("columns", [{"u": "u", "y": "y"}, {"u": 1, "y": 2}])
@pytest.mark.parametrize("pattern", ["Warmup: {}\n", "{}\n"])
def test_warm_up_lines_do_not_decide_the_columns(pattern, columns):
    warm_up = lines_at(100 * MS, [pattern.format(k).encode() for k in range(9, 0, -1)], b"")
    script = warm_up + lines_at(MS, ROWS, b"u,y\n", start_ns=1000 * MS)
    last, _ = run(script, rtrls.ARX(2, 2), samples=120, **columns)
    assert_allclose(last.theta, fit_to(slice(None)), 1e-12)


@pytest.mark.parametrize(
    ("first", "kept"), [(".5", False), ("07.25", False), ("25", False), ("0", True), ("7.25", True)]
)
def test_a_first_number_that_has_lost_its_start_is_no_sample(first, kept):
    rows = [(first, 99), *((f"{k + 0.25}", 1) for k in range(9))]
    last, column = run(lines_at(MS, rows, b""), rtrls.RLS(1), x=1, y=2)
    assert (last.samples, column("values")[0, 1]) == ((10, 99) if kept else (9, 1))


def test_columns_that_change_places_end_the_run():
    script = lines_at(MS, [*ROWS[:50], b"y,u\n", *ROWS[50:]], b"u,y\n")
    with pytest.raises(rtrls.SourceError, match="order of its columns"):
        run(script, rtrls.ARX(2, 2))


@pytest.mark.parametrize("before", [95, 250, 500])
def test_a_restart_near_a_round_number_is_no_wrap(before):
    rows = [(1, 2, k) for k in (*range(before), *range(20))]
    last, _ = run(lines_at(MS, rows, b"x,y,seq\n"), rtrls.RLS(1))
    assert (last.lost, last.reboots) == (0, 1)

"""Inputs on which similar tools have failed their users."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import rtrls
from rtrls.estimators import live_use
from tests import naive
from tests.signals import armax, regression

TRUTH = np.array([1.0, -2.0, 0.5, 3.0, -1.0])


def live_rows(rng, rows, theta=TRUTH, noise=0.01):
    X = rng.normal(size=(rows, len(theta)))
    return X, X @ theta + noise * rng.normal(size=rows)


@pytest.mark.parametrize("forgetting", [0.9, 0.99, 0.9995])
@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize(
    "idle",
    [
        [0, 0, 0, 0, 0],
        [1, 1, 1, 1, 1],
        [0.3, 0, -1.7, 0, 1],
        [0, 0, 0, 0, 1],
        [1e3, 0.1, 7, 2, 1e-3],
    ],
)
def test_no_wind_up_on_idle_input(idle, noise, forgetting):
    rng = np.random.default_rng(0)
    est = rtrls.RLS(5, forgetting=forgetting)
    est.run(*live_rows(rng, 500, noise=noise))
    X = np.tile(np.array(idle, float), (100_000, 1))
    trace = est.run(X, X @ TRUTH + noise * rng.normal(size=len(X)))
    assert np.abs(trace.theta - TRUTH).max() <= 4 * noise + 1e-9
    assert est.rank == 5
    assert np.isfinite(est.covariance).all()
    assert len(est.unexcited) >= 4
    trace = est.run(*live_rows(rng, round(26 / (1 - forgetting)), TRUTH + 1))
    assert np.isfinite(trace.theta).all()
    assert_allclose(est.theta, TRUTH + 1, atol=0.03)
    assert est.unexcited == []


@pytest.mark.parametrize("level", [0.0, 1.0])
@pytest.mark.parametrize("options", [{"forgetting": 0.99}, {"forgetting": 0.98, "offset": True}])
def test_arx_holds_while_the_plant_sits_still(level, options):
    u = np.r_[np.random.default_rng(1).normal(size=300), np.full(100_000, level)]
    est = rtrls.ARX(2, 2, **options)
    trace = est.run(u, lfilter([0, 1, 0.5], [1, -1.5, 0.7], u))
    assert np.abs(trace.theta[50:, :4] - [-1.5, 0.7, 1, 0.5]).max() < 1e-4


@pytest.mark.parametrize("spike", [1e8, 1e15, 9.9e37])
def test_forgetting_recovers_from_any_spike(spike):
    X, y = live_rows(np.random.default_rng(2), 8000)
    X[100] *= spike
    est = rtrls.RLS(5, forgetting=0.97)
    est.run(X, y)
    assert_allclose(est.theta, naive.fit(X[-1500:], y[-1500:], 0.97 ** np.arange(1500)[::-1]), 1e-9)


def test_a_small_signal_on_a_large_level_is_still_tracked():
    rng = np.random.default_rng(3)
    x = 1e6 + rng.normal(size=3000)
    est = rtrls.RLS(1, offset=True, forgetting=0.95)
    est.run(x, np.where(np.arange(3000) < 1500, 2.0, 3.0) * (x - 1e6))
    assert est.theta[0] == pytest.approx(3.0, abs=1e-6)


@pytest.mark.parametrize(
    "make", [lambda: rtrls.RLS(4, forgetting=0.98), lambda: rtrls.WindowRLS(4, 50)]
)
def test_no_error_builds_up_in_ten_million_rows(make):
    est, (X, y) = make(), regression(4, 500_000, 4)
    for _ in range(20):
        est.run(X, y, keep_theta=False)
    weights = est.forgetting ** np.arange(getattr(est, "window", 3000))[::-1]
    assert_allclose(
        est.theta, naive.fit(X[-len(weights) :], y[-len(weights) :], weights), atol=1e-12
    )


def test_a_window_of_two():
    trace = rtrls.WindowRLS(1, 2).run([0.1, 0.2, -0.1, 0.1], [-0.1, 0.2, 0.1, 0.1])
    assert_allclose(trace.theta[:, 0], [-1, 0.6, 0.6, 0], atol=1e-14)


def test_nan_takes_its_slot_in_a_window():
    x = np.arange(1.0, 11)
    est = rtrls.WindowRLS(1, 3, offset=True)
    trace = est.run(x, np.where(x == 7, np.nan, 2 * x + 1))
    assert_allclose(trace.theta[1:], np.tile([2, 1], (9, 1)))
    assert est.rejected == 1


def test_one_row_gives_the_shortest_solution():
    est = rtrls.RLS(2)
    est.update([1, 1], 2)
    assert_allclose(est.theta, [1, 1])
    assert (est.rank, est.condition, est.unexcited) == (1, np.inf, [0, 1])


def test_a_window_gains_and_loses_rank():
    est, ranks = rtrls.WindowRLS(1, 3, offset=True), []
    for x in [1, 1, 1, 2, 3, 3, 3, 3, 4]:
        est.update(x, 2 * x + 1)
        ranks.append(est.rank)
        assert_allclose(
            est.theta, [2, 1] if est.rank == 2 else np.array([x, 1]) * (2 * x + 1) / (x * x + 1)
        )
    assert ranks == [1, 1, 1, 2, 2, 2, 1, 1, 2]


@pytest.mark.parametrize("spike", [1e3, 1e5, 1e8, 1e16, 1e100])
@pytest.mark.parametrize("where", ["x", "y", "both"])
@pytest.mark.parametrize("at", [3, 41, 59])
def test_a_window_is_right_at_once_after_a_spike_leaves(spike, where, at):
    x = np.resize([-1.0, 0, 1, 2], 120)
    y = 2 * x + 3
    x[at], y[at] = (x[at] if where == "y" else spike), (y[at] if where == "x" else 2 * spike + 3)
    trace = rtrls.WindowRLS(1, 20, offset=True).run(x, y)
    assert_allclose(trace.theta[at + 20 :], np.tile([2, 3], (100 - at, 1)), rtol=1e-9)


def test_a_live_window_is_right_or_flagged():
    X, y = regression(5, 3000, 3)
    X[1100, 1] = 1e8
    est, flagged = rtrls.WindowRLS(3, 1000), 0
    live_use.spread_rebuilds(est, 32)
    for k in range(3000):
        est.update(X[k], y[k])
        flagged += est.provisional
        if 2100 <= k < 2200 and not est.provisional:
            assert_allclose(est.theta, naive.fit(X[k - 999 : k + 1], y[k - 999 : k + 1]), 1e-10)
    assert 0 < flagged <= 1000 // 32


def test_a_lasting_dependence_does_not_keep_a_window_rebuilding():
    X, y = regression(6, 20_000, 6, rank=3)
    X[5000:, :] = X[5000]
    est, flagged = rtrls.WindowRLS(6, 1000), 0
    live_use.spread_rebuilds(est, 32)
    for row, measured in zip(X, y, strict=True):
        est.update(row, measured)
        flagged += est.provisional
    assert flagged < 150
    assert_allclose(est.theta, naive.fit(X[-1000:], y[-1000:]), atol=1e-9)


def test_a_window_of_nothing_but_nan_recovers():
    X, y = regression(7, 100, 3)
    y[30:70] = np.nan
    est = rtrls.WindowRLS(3, 10, forgetting=0.9)
    trace = est.run(X, y)
    assert not trace.theta[50].any()
    assert_allclose(est.theta, naive.fit(X[-10:], y[-10:], 0.9 ** np.arange(10)[::-1]))
    assert est.rejected == 40


@pytest.mark.parametrize("make", [lambda: rtrls.RLS(4), lambda: rtrls.WindowRLS(4, 30)])
def test_units_do_not_matter(make):
    X, y = regression(8, 100, 4)
    units = np.array([1e6, 1e-6, 1e-12, 1e12])
    plain, scaled = make(), make()
    trace = scaled.run(X * units, y)
    assert_allclose(trace.theta[3:] * units, plain.run(X, y).theta[3:], rtol=1e-9)
    assert_allclose(scaled.stderr * units, plain.stderr)
    for k in range(1, 4):
        assert_allclose((X * units)[:k] @ trace.theta[k - 1], y[:k], rtol=1e-9)
    assert scaled.rank == 4


@pytest.mark.parametrize("seed", range(20))
def test_below_full_rank_the_rows_are_fitted_whatever_the_units(seed):
    X, y = regression(seed, 7, 8)
    X *= 10.0 ** np.random.default_rng(seed).uniform(-12, 12, 8)
    est = rtrls.RLS(8)
    for k, theta in enumerate(est.run(X, y).theta, start=1):
        assert_allclose(X[:k] @ theta, y[:k], atol=1e-8)
    est.attraction = None  # This solves from the factor, not row by row.
    assert_allclose(X @ est.theta, y, atol=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_defaults_find_rank_three_in_six_columns(seed):
    X, y = regression(seed, 20_000, 6, rank=3)
    est = rtrls.RLS(6)
    trace = est.run(X, y)
    assert est.rank == 3
    assert_allclose(est.theta, naive.fit(X, y), atol=1e-9)
    assert np.nansum(trace.recursive_residual**2) == pytest.approx(est.rss)


def test_unexcited_names_only_what_the_data_leave_open():
    X, y = regression(9, 50, 5)
    X[:, 3], X[:, 4] = 2 * X[:, 1], 0.0
    est = rtrls.RLS(5)
    est.run(X, y)
    assert est.unexcited == [1, 3, 4]
    assert est.excitation[0] > 0.8


def test_the_alarm_is_quiet_on_noise_and_prompt_on_a_change():
    rng = np.random.default_rng(10)
    est = rtrls.RLS(5)
    assert not est.run(*live_rows(rng, 300_000), keep_theta=False).alarm.any()
    X, y = live_rows(rng, 100)
    y[50] += 1e6 * 0.01
    assert not est.copy().run(X[:51], y[:51]).alarm.any()
    assert est.cusum < 1
    assert est.copy().run(X, X @ (TRUTH + 0.05)).alarm[:10].any()
    assert est.run(X[:50], y[:50] + 0.015).alarm.any()
    assert est.alarms >= 1


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_automatic_forgetting_follows_jumps_and_is_precise_between_them(noise):
    rng = np.random.default_rng(11)
    est = rtrls.RLS(5, auto_forgetting=True)
    for jump in (0, 1, -5, 0.05):
        trace = est.run(*live_rows(rng, 3000, TRUTH + jump, noise))
        assert np.abs(trace.theta[80] - TRUTH - jump).max() < 0.02
        assert np.abs(est.theta - TRUTH - jump).max() < 1e-3


@pytest.mark.parametrize(
    "make", [rtrls.RLS, lambda n, **options: rtrls.WindowRLS(n, 1000, **options)]
)
def test_huber_weighting_resists_outliers(make):
    rng = np.random.default_rng(12)
    X, y = live_rows(rng, 3000)
    y[20:] += 50.0 * (rng.random(2980) < 0.1)
    robust, plain = make(5, huber=True), make(5)
    robust.run(X, y)
    plain.run(X, y)
    assert np.abs(robust.theta - TRUTH).max() < 0.003
    assert np.abs(plain.theta - TRUTH).max() > 0.1


def test_huber_weighting_does_not_lock_out_a_real_change():
    rng = np.random.default_rng(13)
    est = rtrls.RLS(5, huber=True, forgetting=0.95)
    est.run(*live_rows(rng, 500, noise=0.0))
    est.run(*live_rows(rng, 600, TRUTH + 1))
    assert_allclose(est.theta, TRUTH + 1, atol=0.02)


def test_armax_on_noise_free_data_stays_exact():
    est = rtrls.ARMAX(2, 2, 2, forgetting=0.99)
    est.run(*armax(14, 5000, noise=0.0))
    assert_allclose(est.theta, [-1.5, 0.7, 1, 0.5, 0, 0], atol=1e-9)


def test_rows_that_have_left_a_window_decide_nothing():
    est = rtrls.WindowRLS(2, 2, forgetting=0.9)
    est.run([[1, 0], [1, 1], [1, 1]], [2, 5, 5], [1e-6, 1e6, 1e-6])
    assert_allclose(est.theta, [2.5, 2.5])
    assert est.rank == 1


def test_a_unix_time_is_not_taken_for_a_constant():
    seconds = np.arange(6000) / 1000
    est = rtrls.RLS(1, offset=True, forgetting=0.99)
    est.run(1.7e9 + seconds, np.where(seconds < 1.5, seconds, 3 - seconds))
    assert est.theta[0] == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("rate", [1, 100, 1000])
@pytest.mark.parametrize(
    "options",
    [{"forgetting": 0.99}, {"forgetting": 0.9}, {"window": 20}, {"window": 99, "forgetting": 0.99}],
)
def test_a_unix_time_gives_its_slope_and_no_warning(unit, rate, options):
    seconds = np.arange(3000) / rate
    y = 3 * seconds + 0.01 / rate * np.random.default_rng(0).normal(size=3000)
    est = (rtrls.WindowRLS if "window" in options else rtrls.RLS)(1, offset=True, **options)
    trace = est.run((1.7e9 + seconds) * unit, y)
    assert_allclose(trace.theta[20:, 0] * unit, 3, rtol=1e-3)
    assert (est.rank, est.unexcited) == (2, [])


@pytest.mark.parametrize("level", [0.1, 3.3, 1.7e9 + 0.1])
@pytest.mark.parametrize(
    "make", [rtrls.RLS, lambda n, **options: rtrls.WindowRLS(n, 20, **options)]
)
@pytest.mark.parametrize("forgetting", [1.0, 0.9, 0.9999])
def test_a_constant_is_still_not_told_from_the_offset(level, make, forgetting):
    est = make(1, offset=True, forgetting=forgetting)
    y = 5 + 0.1 * np.random.default_rng(0).normal(size=20_000)
    trace = est.run(np.full(len(y), level), y)
    assert np.abs(trace.theta).max() < 6
    assert (est.rank, est.unexcited) == (1, [0, 1])


def test_a_signal_that_decays_to_nothing_leaves_the_estimate():
    est = rtrls.StateTransition(1, forgetting=0.9)
    est.run(0.95 ** np.arange(20_000))
    assert (est.A[0, 0], est.rank) == (pytest.approx(0.95), 1)


def test_rows_confined_to_a_subspace_hold_the_rest_for_good():
    rng = np.random.default_rng(15)
    est = rtrls.RLS(5, forgetting=0.95)
    est.run(*live_rows(rng, 300))
    X = rng.normal(size=(2_000_000, 2)) @ rng.normal(size=(2, 5))
    est.run(X, X @ TRUTH + 0.01 * rng.normal(size=len(X)), keep_theta=False)
    assert_allclose(est.theta, TRUTH, atol=0.03)
    assert est.rank == 5

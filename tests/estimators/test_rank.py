"""Below full rank, where θ comes from a basis that is followed from sample to sample."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtrls
from rtrls.estimators import live_use
from tests import naive

N, ROWS = 18, 200


def with_ranks(rng, ranks):
    kept = np.arange(N) < np.reshape(ranks, (-1, 1))
    return (rng.normal(size=(ROWS, N)) * kept) @ rng.normal(size=(N, N))


def pairs(rng):
    return np.repeat(rng.normal(size=(ROWS, N // 2)), 2, axis=1) * rng.normal(size=N)


def switched_on(rng):
    """Columns that are zero at first, and then appear several at a time."""
    return rng.normal(size=(ROWS, N)) * (np.arange(ROWS)[:, None] >= 40 * rng.integers(0, 4, N))


def weak_start(rng):
    """The first rows show one direction only faintly, so the basis made from them is blurred."""
    parts = rng.normal(size=(ROWS, 6))
    parts[:30, 5] *= 1e-9
    return parts @ rng.normal(size=(6, N))


SIGNALS = {
    "one short": lambda rng: with_ranks(rng, N - 1),
    "half": lambda rng: with_ranks(rng, N // 2),
    "rising": lambda rng: with_ranks(rng, 1 + np.arange(ROWS) // 9),
    "falling": lambda rng: with_ranks(rng, np.repeat([N, 3, 9, N], ROWS // 4)),
    "pairs": pairs,
    "switched on": switched_on,
}
OPTIONS = {
    "plain": {},
    "forgetting": {"forgetting": 0.95},
    "window": {"window": 40, "forgetting": 0.99},
    "short window": {"window": 7},
    "stride": {"window": 42, "stride": 3},
}


def case(signal, option, outputs=2):
    rng, options = np.random.default_rng(1), OPTIONS[option]
    X = signal(rng)
    y = X @ rng.normal(size=(N, outputs)) + 0.1 * rng.normal(size=(ROWS, outputs))
    kind = rtrls.WindowRLS if "window" in options else rtrls.RLS
    return kind(N, outputs=outputs, attraction=rng.normal(size=(N, outputs)), **options), X, y


def assert_solves(est, X, y, rows):
    first = max(rows - (getattr(est, "window", None) or rows), 0)
    weights = est.forgetting ** np.arange(rows - first)[::-1]
    theta, _, _, rank = naive.least_squares(X[first:rows], y[first:rows], weights, est.attraction)
    assert est.rank == rank
    assert_allclose(est.theta, theta, rtol=0, atol=1e-8 * np.abs(theta).max())


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("is_live", [False, True])
def test_every_estimate_is_the_nearest_solution_or_is_flagged(signal, option, is_live):
    est, X, y = case(SIGNALS[signal], option)
    if is_live:
        live_use.spread_rebuilds(est, live_use.rebuild_rows_for(est))
    flagged = 0
    for k in range(1, ROWS + 1):
        est.update(X[k - 1], y[k - 1])
        if k % 7 == 0 and not is_live:
            est.attraction = est.attraction[::-1]
        flagged += est.provisional
        if k % OPTIONS[option].get("stride", 1) == 0 and not est.provisional:
            assert_solves(est, X, y, k)
    may_rebuild = is_live and OPTIONS[option].get("window", 0) > 2 * N
    assert flagged <= (ROWS // 2 if may_rebuild else 0)


@pytest.mark.parametrize("option", ["forgetting", "window", "stride"])
@pytest.mark.parametrize("signal", ["falling", "pairs", "switched on"])
@pytest.mark.parametrize("is_live", [False, True])
def test_a_state_stored_at_any_sample_continues_bit_for_bit(signal, option, is_live):
    est, X, y = case(SIGNALS[signal], option)
    X[120] *= 1e15
    rows = live_use.rebuild_rows_for(est) * is_live
    live_use.spread_rebuilds(est, rows)
    expected = est.copy().run(X, y).theta
    for k in range(ROWS):
        est = pickle.loads(pickle.dumps(est))
        live_use.spread_rebuilds(est, rows)
        est.update(X[k], y[k])
        assert_array_equal(est.theta, expected[k])


def test_a_strong_row_mends_a_basis_made_from_weak_ones():
    est, X, y = case(weak_start, "plain")
    est.run(X[:30], y[:30])
    for k in range(31, 60):
        est.update(X[k - 1], y[k - 1])
        assert_solves(est, X, y, k)


@pytest.mark.parametrize("seed", range(4))
def test_the_start_on_delayed_signals_fits_its_rows(seed):
    n, rng = 100, np.random.default_rng(seed)
    signal = np.r_[np.zeros(n - 1), rng.normal(size=2 * n)]
    X = np.lib.stride_tricks.sliding_window_view(signal, n)[:, ::-1]
    truth, est = rng.normal(size=n), rtrls.RLS(n)
    live_use.spread_rebuilds(est, live_use.rebuild_rows_for(est))
    for k in range(1, 2 * n):
        est.update(X[k - 1], X[k - 1] @ truth)
        assert not est.provisional
        assert_allclose(X[:k] @ est.theta, X[:k] @ truth, rtol=0, atol=1e-7)
    assert_allclose(est.theta, truth, atol=1e-9)


@pytest.mark.parametrize("fastest", [1.0, 0.05])
def test_the_delays_of_a_few_sinusoids_keep_their_fit(fastest):
    """Their leading columns are so alike that rounding passes for rank."""
    for seed in range(5):
        rng, time = np.random.default_rng(seed), np.arange(130)
        signal = np.sin(np.outer(time, rng.uniform(0, fastest, 4)) + rng.normal(size=4)).sum(axis=1)
        X = np.lib.stride_tricks.sliding_window_view(signal, 32)
        clean = X @ rng.normal(size=32)
        y = clean + 0.01 * rng.normal(size=len(X))
        for k, theta in enumerate(rtrls.RLS(32).run(X, y).theta, start=1):
            assert_allclose(X[:k] @ theta, clean[:k], rtol=0, atol=0.1)


def test_a_direction_that_emerges_from_many_rows_is_found():
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(2, 3000))
    faint = 1e-10 * np.linspace(0, 1, 3000) * b
    est = rtrls.RLS(3)
    est.run(np.c_[a, a + faint, 2 * a], a)
    assert est.rank == 2


def test_columns_in_any_units_keep_their_fit_while_they_stay_dependent():
    rng = np.random.default_rng(3)
    X, y = with_ranks(rng, 1 + np.arange(ROWS) // 20), rng.normal(size=ROWS)
    units = 10.0 ** rng.uniform(-12, 12, N)
    for k, theta in enumerate(rtrls.RLS(N).run(X * units, y).theta, start=1):
        assert_allclose(X[:k] * units @ theta, X[:k] @ naive.fit(X[:k], y[:k]), atol=1e-7)


def test_a_live_rebuild_holds_the_estimate_and_ends_when_the_loop_does():
    rng = np.random.default_rng(4)
    X, y = rng.normal(size=(60, N)), rng.normal(size=60)
    X[50] *= 1e15  # Beside this, all other rows are rounding.
    est, offline = rtrls.RLS(N), rtrls.RLS(N)
    live_use.spread_rebuilds(est, live_use.rebuild_rows_for(est))
    thetas = est.run(X[:52], y[:52]).theta
    assert est.provisional
    assert_array_equal(thetas[51], thetas[49])
    live_use.finish_rebuilding(est)
    offline.run(X[:52], y[:52])
    assert (est.provisional, est.rank) == (False, 1)
    assert_allclose(est.theta, offline.theta, rtol=1e-9)


@pytest.mark.parametrize("signal", SIGNALS)
def test_a_loop_that_needs_no_rebuild_gives_the_bits_of_run(signal):
    est, X, y = case(SIGNALS[signal], "forgetting")
    expected = est.copy().run(X, y).theta
    live_use.spread_rebuilds(est, live_use.rebuild_rows_for(est))
    assert_array_equal(est.run(X, y).theta, expected)


def test_a_state_of_the_first_release_has_its_row_space_made_anew():
    est, X, y = case(pairs, "plain")
    est.run(X[:50], y[:50])
    make, arguments, state = est.__reduce__()
    del state["deficient"]
    loaded = make(*arguments)
    loaded.__setstate__(state)
    loaded.update(X[50], y[50])
    assert_solves(loaded, X, y, 51)

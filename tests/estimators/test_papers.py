"""Each estimator against its paper's explicit solution, at every step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rtrls
from tests import naive
from tests.signals import armax, random_covariance, regression


def assert_near(actual, expected, tolerance=1e-8):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * max(np.abs(expected).max(), 1e-6))


@pytest.mark.parametrize("seed", range(40))
def test_slabospitsky_at_any_rank_with_changing_forgetting_and_attraction(seed):
    rng = np.random.default_rng(seed)
    n, outputs, scale = rng.integers(1, 14), rng.integers(1, 7), 10.0 ** rng.integers(-40, 40)
    X, y = regression(seed, 40, n, rank=rng.integers(1, n + 1), outputs=outputs)
    X[:, rng.random(n) < 0.1] = 0.0
    weights = rng.uniform(0.1, 10, 40) * (rng.random(40) > 0.1)
    factors = rng.uniform(0.8, 1.0, 40)
    est, point = rtrls.RLS(n, outputs=outputs), None
    for k in range(1, 41):
        if rng.random() < 0.3:
            est.attraction = point = rng.normal(size=est.theta.shape)
        before = est.theta
        error = est.update(scale * X[k - 1], scale * y[k - 1], weights[k - 1], factors[k - 1])
        now = weights[:k] * naive.discounts(factors[:k])
        theta, covariance, rss, rank = naive.least_squares(X[:k], y[:k], now, point)
        assert est.rank == rank
        assert_near(error / scale, y[k - 1] - X[k - 1] @ before)
        assert_near(est.theta, theta)
        assert_near(est.covariance * scale**2, covariance)
        assert_near(est.rss / scale**2, rss)


@pytest.mark.parametrize("n", [31, 64, 130])
def test_large_models_are_exact_through_the_start(n):
    X, y = regression(n, 2 * n, n)
    trace = rtrls.RLS(n, forgetting=0.999).run(X, y)
    for k in (1, n // 2, n - 1, n, n + 1, 2 * n):
        assert_near(trace.theta[k - 1], naive.fit(X[:k], y[:k], naive.discounts([0.999] * k)))


@pytest.mark.parametrize(("n", "inputs"), [(1, 0), (3, 0), (6, 0), (2, 1), (3, 2)])
def test_state_transition_is_equation_3(n, inputs):
    rng = np.random.default_rng(n)
    X, U, factors = rng.normal(size=(25, n)), rng.normal(size=(25, inputs)), rng.uniform(0.7, 1, 25)
    est = rtrls.StateTransition(n, inputs=inputs)
    assert np.isnan(est.update(X[0], U[0])).all()
    for k in range(1, 25):
        est.attraction = point = rng.normal(size=(n, n + inputs))
        est.update(X[k], U[k], forgetting=factors[k])
        weights = naive.discounts(factors[1 : k + 1])
        theta, _, rss, _ = naive.least_squares(np.c_[X, U][:k], X[1 : k + 1], weights, point.T)
        assert_near(np.c_[est.A, est.B], theta.T)
        assert_near(est.rss, rss.sum())


def test_eglits_printed_numbers():
    est = rtrls.RLS(2)
    est.update_block([[0, 1], [1, 1], [2, 1]], [1, 2, 4], cov=np.eye(3))
    assert_allclose(est.theta, [1.5, 0.8333], atol=5e-5)
    assert_allclose(est.covariance, [[0.5, -0.5], [-0.5, 0.8333]], atol=5e-5)
    est.update_block([[4, 1], [5, 1]], [5, 6])
    assert_allclose(est.theta, [0.9767, 1.2558], atol=5e-5)
    assert_allclose(est.covariance, [[0.0581, -0.1395], [-0.1395, 0.5349]], atol=5e-5)
    assert est.condition == pytest.approx(np.linalg.cond([[x, 1] for x in (0, 1, 2, 4, 5)]))


@pytest.mark.parametrize("seed", range(10))
def test_eglit_blocks_with_a_prior_and_forgetting(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 9)
    prior = rng.normal(size=n), random_covariance(rng, n)
    est, blocks = rtrls.RLS(n, prior=prior, forgetting=0.9), []
    assert_near(est.theta, prior[0])
    assert_near(est.covariance, prior[1])
    for count in range(1, 9):
        m = rng.integers(1, 7)
        H, y, V = rng.normal(size=(m, n)), rng.normal(size=m), random_covariance(rng, m)
        expected_errors = y - H @ est.theta
        assert_near(est.update_block(H, y, V), expected_errors)
        blocks = [(H0, y0, V0 / 0.9) for H0, y0, V0 in blocks] + [(H, y, V)]
        theta, covariance = naive.block_estimate(blocks, (prior[0], prior[1] / 0.9**count))
        assert_near(est.theta, theta)
        assert_near(est.covariance, covariance)


def test_eglit_blocks_arriving_one_sample_at_a_time():
    X, y = regression(0, 40, 3)
    y[[5, 8]] = np.nan
    V = random_covariance(np.random.default_rng(0), 4)
    est = rtrls.RLS(3, block_cov=V, offset=True)
    trace = est.run(X, y)
    blocks = []
    for start in range(0, 40, 4):
        kept = np.flatnonzero(np.isfinite(y[start : start + 4]))
        blocks.append((np.c_[X, np.ones(40)][start + kept], y[start + kept], V[np.ix_(kept, kept)]))
        assert_near(trace.theta[start + 3], naive.block_estimate(blocks)[0])
    assert est.rejected == 2
    assert trace.error[-1] == pytest.approx(y[-1] - np.r_[X[-1], 1] @ trace.theta[-2])


@pytest.mark.parametrize("seed", range(40))
def test_cichocki_with_any_rows_in_and_out(seed):
    rng = np.random.default_rng(seed)
    n, factor, horizon = rng.integers(1, 10), rng.choice([1.0, 0.9]), rng.integers(1, 30)
    X, y = regression(seed, 300, n, rank=rng.integers(1, n + 1) if seed % 2 else None)
    weights = np.ones(300)
    est = rtrls.WindowRLS(n, horizon, forgetting=factor, capacity=30)
    oldest = newest = 0
    while newest < 290:
        action = rng.random()
        if action < 0.6:
            weights[newest] = rng.uniform(0.2, 5)
            est.update(X[newest], y[newest], weights[newest])
            newest += 1
        elif action < 0.8:
            entering = rng.integers(0, 6)
            est.update_block(X[newest : newest + entering], y[newest : newest + entering])
            newest += entering
        elif action < 0.9:
            leaving = rng.integers(0, min(newest - oldest, 6) + 1)
            est.remove(leaving)
            oldest += leaving
        else:
            horizon = rng.integers(1, 31)
            est.resize(horizon)
        oldest = max(oldest, newest - horizon)
        kept = slice(oldest, newest)
        assert est.rows == newest - oldest
        now = weights[kept] * factor ** np.arange(est.rows)[::-1]
        theta, covariance, rss, rank = naive.least_squares(X[kept], y[kept], now)
        assert est.rank == rank
        assert_near(est.theta, theta)
        assert_near(est.covariance, covariance)
        assert est.rss == pytest.approx(rss, abs=1e-8)


def test_a_prior_leaves_a_window_without_trace():
    X, y = regression(1, 30, 3)
    prior = np.array([50.0, -20.0, 7.0]), 1e-6 * random_covariance(np.random.default_rng(1), 3)
    trace = rtrls.WindowRLS(3, 10, prior=prior).run(X, y)
    assert_near(trace.theta[6], naive.block_estimate([(X[:7], y[:7], np.eye(7))], prior)[0])
    for k in range(10, 31):
        assert_near(trace.theta[k - 1], naive.fit(X[k - 10 : k], y[k - 10 : k]), 1e-10)


@pytest.mark.parametrize(("window", "stride"), [(12, 3), (10, 4), (6, 6)])
def test_kritsyna_rows_enter_and_leave_by_the_stride(window, stride):
    X, y = regression(2, 60, 4)
    weights = np.random.default_rng(2).uniform(0.5, 2, 60)
    trace = rtrls.WindowRLS(4, window, stride=stride, forgetting=0.95).run(X, y, weights)
    for k in range(stride, 61):
        kept = slice(max(k - k % stride - window, 0), k - k % stride)
        now = weights[kept] * naive.discounts([0.95] * len(X[kept]))
        assert_near(trace.theta[k - 1], naive.fit(X[kept], y[kept], now))


@pytest.mark.parametrize(
    ("orders", "options"),
    [
        ((2, 2, 1, 1), {}),
        ((2, 3, 2, 0), {"window": 60}),
        ((2, 2, 2, 1), {"forgetting": 0.98}),
        ((2, 0, 1, 1), {"window": 80}),
        ((2, 2, 1, 1), {"window": 60, "forgetting": 0.99}),
    ],
)
def test_kritsyna_extended_least_squares(orders, options):
    na, nb, nc, nk = orders
    u, y = armax(3, 300, c=(1, 0.5), noise=0.5)
    weights = np.random.default_rng(3).uniform(0.5, 2, 300)
    trace = rtrls.ARMAX(na, nb, nc, nk, **options).run(u, y, weights)
    expected = naive.extended_least_squares(u, y, na, nb, nc, nk, weights, **options)
    stable = np.array(
        [np.abs(np.roots([1, *theta[-nc:]])).max(initial=0) < 0.999 for theta in expected]
    )
    assert stable.sum() > 250
    assert_near(trace.theta[stable], expected[stable])
    assert_near(trace.theta[:, :-nc], expected[:, :-nc])
    assert all(np.abs(np.roots([1, *theta[-nc:]])).max(initial=0) < 1 for theta in trace.theta)


@pytest.mark.parametrize("options", [{}, {"window": 20_000, "stride": 5}])
def test_armax_finds_the_noise_model_that_biases_arx(options):
    u, y = armax(4, 40_000, c=(1, -0.6, 0.2), noise=1.0)
    est, plain = rtrls.ARMAX(2, 2, 2, **options), rtrls.ARX(2, 2)
    est.run(u, y)
    plain.run(u, y)
    assert_allclose(est.theta, [-1.5, 0.7, 1, 0.5, -0.6, 0.2], atol=0.03)
    assert abs(plain.theta[0] + 1.5) > 0.05


@pytest.mark.parametrize("seed", range(6))
def test_jaaksoo_is_equations_21_and_22(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 7)
    U, z = regression(seed, 40, n)
    Q, prior = 0.05 * random_covariance(rng, n), (rng.normal(size=n), random_covariance(rng, n))
    est = rtrls.NoisyInputRLS(n, Q, 0.2, prior=prior)
    assert_near(est.run(U, z).theta, naive.jaaksoo(U, z, Q, 0.2, *prior)[0])
    expected = np.square(U).sum(axis=1).mean() / (2 * np.linalg.eigvalsh(Q).max())
    assert est.validity == pytest.approx(expected)


def test_debiasing_subtracts_the_noise_from_the_information():
    rng = np.random.default_rng(5)
    clean = rng.normal(size=(50_000, 2))
    U, z = clean + 0.5 * rng.normal(size=clean.shape), clean @ [2, -1]
    biased, debiased = (rtrls.NoisyInputRLS(2, 0.25, 0.01, debias=on) for on in (False, True))
    biased.run(U, z)
    debiased.run(U, z)
    assert_allclose(biased.theta, [1.6, -0.8], atol=0.02)
    assert (np.abs(debiased.theta - [2, -1]) < 4 * debiased.stderr).all()
    assert (debiased.stderr < 0.01).all()


def test_debiasing_with_a_prior_is_the_corrected_normal_equations():
    U, z = regression(6, 60, 3)
    Q, theta0 = 0.02 * random_covariance(np.random.default_rng(6), 3), np.array([0.5, -0.5, 1.0])
    thetas = rtrls.NoisyInputRLS(3, Q, 0.2, prior=(theta0, 1.0), debias=True).run(U, z).theta
    weights = naive.jaaksoo(U, z, Q, 0.2, theta0, np.eye(3))[1]
    for k in range(1, 61):
        information = np.eye(3) + (U[:k].T * weights[:k]) @ U[:k] - weights[:k].sum() * Q
        assert_near(
            thetas[k - 1], np.linalg.solve(information, theta0 + U[:k].T @ (weights * z)[:k])
        )


@pytest.mark.parametrize("output_var", [1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("prior", [None, ([0, 0], 1e6)])
def test_debiasing_converges_from_any_start(output_var, prior):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        clean = rng.normal(size=(3000, 2))
        est = rtrls.NoisyInputRLS(2, 0.25, output_var, debias=True, prior=prior)
        est.run(clean + 0.5 * rng.normal(size=clean.shape), clean @ [2, -1])
        assert_allclose(est.theta, [2, -1], atol=0.15)


@pytest.mark.parametrize("n", [1, 3, 6])
@pytest.mark.parametrize("kind", ["full", "diagonal", "singular"])
def test_drift_is_the_kalman_filter(n, kind):
    rng = np.random.default_rng(n)
    X, y = regression(n, 80, n)
    drift = {
        "full": 0.01 * random_covariance(rng, n),
        "diagonal": np.diag(0.01 * np.arange(n)),
        "singular": np.full((n, n), 0.01),
    }[kind]
    prior = rng.normal(size=n), random_covariance(rng, n)
    est = rtrls.RLS(n, prior=prior, drift=drift)
    thetas, covariance = naive.kalman(X, y, *prior, drift)
    assert_near(est.run(X, y).theta, thetas)
    assert_near(est.covariance, covariance)


@pytest.mark.parametrize(
    ("na", "nb", "nk", "inputs", "outputs", "offset"),
    [
        (2, 2, 1, 1, 1, False),
        (0, 3, 0, 1, 1, True),
        (1, 2, 4, 2, 2, True),
        (2, [1, 3], [0, 2], 2, 3, False),
    ],
)
def test_arx_rows_count_once_their_lags_are_known(na, nb, nk, inputs, outputs, offset):
    rng = np.random.default_rng(6)
    u, y = rng.normal(size=(60, inputs)), rng.normal(size=(60, outputs))
    y[30, 0] = np.nan
    est = rtrls.ARX(na, nb, nk, inputs=inputs, outputs=outputs, offset=offset)
    trace = est.run(u, y)
    rows = naive.arx_rows(u, y, na, nb, nk, offset)
    known = np.isfinite(np.c_[rows, y]).all(axis=1)
    assert np.array_equal(np.isfinite(trace.error.reshape(60, -1)[:, 0]), known)
    for k in np.flatnonzero(known):
        kept = np.flatnonzero(known[: k + 1])
        assert_near(trace.theta[k].reshape(-1, outputs), naive.fit(rows[kept], y[kept]))
    assert (est.samples, est.rejected) == (59, 1)

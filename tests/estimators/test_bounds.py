"""Least squares within a box, against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear

import rtrls
from rtrls.errors import InputError
from rtrls.estimators.from_settings import Named, make_model
from rtrls.estimators.settings import ModelSettings
from rtrls.estimators.summary import doubts
from tests.signals import armax, regression


def best(X, y, low, high):
    return lsq_linear(X, y, (low, high), method="bvls", tol=1e-14).x


@pytest.mark.parametrize("seed", range(24))
def test_every_step_is_the_best_in_the_box_at_any_rank_and_in_any_units(seed):
    rng, n = np.random.default_rng(seed), 2 + seed % 8
    X, y = regression(seed, 16, n, rank=n // 2 if seed % 3 == 0 else None, noise=0.1 * (seed % 2))
    low = rng.normal(size=n) - 0.5
    high = low + rng.uniform(0.1, 2, n)
    low[rng.random(n) < 0.2] = -np.inf
    units = 10 ** rng.uniform(-5, 5, n) if seed % 5 == 0 else np.ones(n)
    est = rtrls.RLS(n, bounds=(low / units, high / units))
    for k in range(1, 17):
        before = est.theta
        error = est.update(X[k - 1] * units, y[k - 1])
        assert error == pytest.approx(y[k - 1] - X[k - 1] * units @ before, abs=1e-9)
        assert ((low / units <= est.theta) & (est.theta <= high / units)).all()
        fitted = X[:k] @ best(X[:k], y[:k], low, high)
        assert_allclose(X[:k] * units @ est.theta, fitted, atol=1e-7)
        assert est.rss == pytest.approx(np.sum((y[:k] - fitted) ** 2), abs=1e-9)
        assert not est.provisional


def test_a_window_with_forgetting_and_a_box_for_each_output():
    X, y = regression(1, 100, 3, outputs=2)
    high = np.array([[0.1, 9], [0.2, -0.5], [9, 0.3]])
    est = rtrls.WindowRLS(3, 20, outputs=2, forgetting=0.9, bounds=(-0.6, high))
    est.run(X, y)
    roots = np.sqrt(0.9 ** np.arange(20)[::-1, None])
    for at in range(2):
        expected = best(roots * X[-20:], (roots * y[-20:])[:, at], -0.6, high[:, at])
        assert_allclose(est.theta[:, at], expected, atol=1e-10)
    assert est.at_bounds


def test_lagged_models_take_bounds():
    u, y = armax(2, 300, a=(1, -0.9), b=(0, 1))
    arx = rtrls.ARX(1, 1, bounds=([-0.8, None], None))
    arx.run(u, y)
    assert_allclose(arx.theta, best(np.c_[-y[:-1], u[:-1]], y[1:], [-0.8, -np.inf], np.inf))
    transition = rtrls.StateTransition(1, inputs=1, bounds=(None, [0.8, None]))
    transition.run(y, u)
    assert_allclose(transition.theta, arx.theta * [-1, 1])
    extended = rtrls.ARMAX(1, 1, 1, bounds=([-0.8, None, 0], [None, None, 0]))
    extended.run(u, y)
    assert_allclose(extended.theta, [*arx.theta, 0])


def test_debiasing_solves_the_corrected_problem_in_the_box():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(20_000, 2)) @ [[1, 0.6], [0, 0.8]]
    est = rtrls.NoisyInputRLS(2, 0.1, 0.01, debias=True, bounds=(None, [1.8, None]))
    est.run(x + np.sqrt(0.1) * rng.normal(size=x.shape), x @ [2, -1])
    assert_allclose(est.theta, best(x, x @ [2, -1], -np.inf, [1.8, np.inf]), atol=0.02)


def test_a_bound_on_the_slope_of_a_unix_time_is_taken_and_left():
    seconds = np.arange(400) / 10
    est = rtrls.WindowRLS(1, 50, offset=True, bounds=(None, [2, None]))
    trace = est.run(1.7e9 + seconds, np.minimum(3 * seconds, 40 + seconds))
    assert_allclose(trace.theta[[190, -1], 0], [2, 1], rtol=1e-4)


def test_a_search_that_meets_its_cap_is_flagged_and_carries_on(tmp_path):
    n = 60
    truth = np.r_[-1, np.full(n - 1, 0.5)]
    est = rtrls.RLS(n, bounds=(0, 1), prior=(truth, 1.0))
    assert est.provisional
    assert "not yet the best" in doubts(est, [])[-1]
    est.save(tmp_path / "state")
    for each in (est, rtrls.load(tmp_path / "state")):
        assert each.provisional
        each.update(np.zeros(n), 0.0)
        assert not each.provisional
        assert_allclose(each.theta, np.maximum(truth, 0))


def test_loose_bounds_change_nothing_and_tight_ones_hold_from_the_start():
    X, y = regression(5, 50, 3)
    est = rtrls.RLS(3, bounds=(-1e6, 1e6))
    assert_array_equal(est.run(X, y).theta, rtrls.RLS(3).run(X, y).theta)
    assert doubts(est, []) == []
    assert rtrls.RLS(2, bounds=([1, None], [2, -3])).theta.tolist() == [1, -3]


@pytest.mark.parametrize(
    "bounds",
    [1, (0,), (1, 0), (np.nan, 1), (np.inf, None), ([0, 0, 0], 1), ("a", 1), ([[0], 1], 2)],
)
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(InputError, match="bound"):
        rtrls.RLS(2, bounds=bounds)


def test_the_flag_names_parameters_in_any_case():
    settings = ModelSettings(arx="1,1,1", offset=True, bounds=["B1[pwm]=2,", "offset=,-1"])
    est = make_model(settings, Named((), ("load", "PWM"), ("rpm",)))
    assert est.theta.tolist() == [0, 0, 2, -1]
    assert "decide b1[PWM], offset;" in doubts(est, [])[0]
    columns = Named(("v", "V", 3), (), ("y",))
    assert make_model(ModelSettings(bounds=["V=1,2", "3=4,"]), columns).theta.tolist() == [0, 1, 4]
    with pytest.raises(InputError, match="no parameter; choose from v, V, 3"):
        make_model(ModelSettings(bounds="w=0,1"), columns)

"""A plant that sits still, and what its sensor's noise does to an estimator that forgets."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import rtrls
from rtrls.estimators.summary import doubts
from tests.signals import regression

MEMORIES = [{"forgetting": 0.99}, {"window": 100}]


def plant(rest, level=0.0, noise=0.05, again=0):
    """1,000 moving rows, `rest` still ones, and `again` moving ones at twice the gain."""
    rng = np.random.default_rng(0)
    moving = np.repeat(rng.choice([-1.0, 1.0], 100), 10)
    u = np.r_[moving, np.zeros(rest), moving[:again]]
    y = lfilter([0, 0.2], [1, -0.9], u * np.where(np.arange(len(u)) < 1000, 1, 2))
    return u + level, y + 2 * level + noise * rng.normal(size=len(u))


def warnings(est):
    return " ".join(doubts(est, [est.names[at] for at in est.unexcited]))


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("level", [0.0, 1.0, 1e4])
@pytest.mark.parametrize("step", [1e-9, 0.1, 0.25])
def test_arx_holds_at_rest_and_resumes_at_once(memory, level, step):
    u, y = plant(30_000, level, again=600)
    est = rtrls.ARX(1, 1, offset=True, hold_at_rest=True, **memory)
    y = np.round(y / step) * step
    held = est.run(u[:31_000], y[:31_000]).theta
    assert_allclose(held[1000:, :2], np.tile([-0.9, 0.2], (30_000, 1)), atol=0.04)
    assert est.at_rest
    assert warnings(est) == ""
    est.run(u[31_000:31_002], y[31_000:31_002])
    assert not est.at_rest
    est.run(u[31_002:], y[31_002:])
    assert_allclose(est.theta[:2], [-0.9, 0.4], atol=0.02)


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("level", [0.0, 1e5])
@pytest.mark.parametrize("x_noise", [0.0, 0.02])
def test_a_regression_holds_until_its_output_or_an_input_moves(memory, level, x_noise):
    rng = np.random.default_rng(1)
    x = level + np.r_[rng.normal(size=(500, 2)), np.full((20_000, 2), 0.5)]
    y = x @ [2, -1] + 0.02 * rng.normal(size=len(x))
    y[5000:5200] = np.nan
    kind = rtrls.WindowRLS if "window" in memory else rtrls.RLS
    est = kind(2, offset=True, hold_at_rest=True, **memory)
    est.run(x + x_noise * rng.normal(size=x.shape), y)
    assert_allclose(est.theta[:2], [2, -1], atol=0.02)
    for row, measured in [(x[-1], y[-1] + 1), (x[-1] + [0.5, 1], y[-1])]:
        twin = pickle.loads(pickle.dumps(est))
        assert twin.at_rest
        twin.update(row, measured)
        assert not twin.at_rest


@pytest.mark.parametrize("noise", [0.0, 0.1, 10.0])
def test_moving_data_are_all_learned_however_noisy(noise):
    X, y = regression(2, 20_000, 3, noise=noise)
    held, plain = (rtrls.RLS(3, forgetting=0.99, hold_at_rest=on) for on in (True, False))
    assert_array_equal(held.run(X, y).theta, plain.run(X, y).theta)


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("level", [0.0, 1.0])
@pytest.mark.parametrize("rest", [1000, 5000])
def test_without_it_the_warning_is_true(memory, level, rest):
    u, y = plant(rest, level)
    est = rtrls.ARX(1, 1, offset=bool(level), **memory)
    est.run(u[:1000], y[:1000])
    assert warnings(est) == ""
    est.run(u[1000:], y[1000:])
    assert est.poles[0] < 0.5
    for each in (est, pickle.loads(pickle.dumps(est))):
        assert "fitted to noise; add --hold-at-rest" in warnings(each)
        assert "held" not in warnings(each)


def test_no_such_warning_where_nothing_is_lost():
    noise_free, unforgetting = rtrls.ARX(1, 1, forgetting=0.99), rtrls.ARX(1, 1)
    noise_free.run(*plant(5000, 1.0, noise=0.0))
    unforgetting.run(*plant(1000))
    assert "held" in warnings(noise_free)
    assert "noise" not in warnings(noise_free) + warnings(unforgetting)

from itertools import product

import numpy as np
import pytest
from scipy import signal

import rtrls
from benchmarks import board
from benchmarks.exported import Exported

MODELS = {
    "plain": lambda: rtrls.RLS(3),
    "one parameter": lambda: rtrls.RLS(1, forgetting=0.9),
    "a mean": lambda: rtrls.RLS(0, offset=True, forgetting=0.9),
    "offset": lambda: rtrls.RLS(7, offset=True, forgetting=0.97, attraction=np.arange(8)),
    "prior": lambda: rtrls.RLS(3, forgetting=0.99, prior=([1, 2, 3], [10, 1, 0.1])),
    "ARX": lambda: rtrls.ARX(2, 2, 3, offset=True, forgetting=0.98),
    "two inputs": lambda: rtrls.ARX(1, [2, 1], [0, 4], inputs=2),
    "AR": lambda: rtrls.ARX(2, 0),
}


def data(inputs, rows, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, inputs))
    return x, x @ np.arange(1, inputs + 1) + 0.5 + 0.1 * rng.standard_normal(rows)


def assert_follows(model, x, y, tolerance, **options):
    got = Exported(model, **options).run(x, y)
    if isinstance(model, rtrls.ARX):
        model.gap()
    trace = model.run(x, y)
    np.testing.assert_allclose(got["theta"], trace.theta, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(got["result"], trace.error, rtol=tolerance, atol=10 * tolerance)


@pytest.mark.parametrize(
    ("name", "saved_rows"), [*product(MODELS, [0, 100]), ("offset", 3), ("ARX", 6)]
)
def test_in_double_it_goes_on_as_python_does(name, saved_rows):
    model = MODELS[name]()
    model.run(*data(model.inputs, saved_rows, seed=1))
    x, y = data(model.inputs, 400)
    y[50], y[90], x[130:131, :1], x[170:171, -1:] = np.nan, -np.inf, np.nan, 1e200
    x[200:260, :1] = 0.0
    assert_follows(model, x, y, 1e-9, double=True)


@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-9), (False, 1e-3)])
def test_dependent_columns_get_the_nearest_solution_until_they_part(double, tolerance):
    x, y = data(4, 3000)
    x[:2500, 1], x[:2000, 2], x[:2800, 3] = 3 * x[:2500, 0], 0.0, 0.7
    model = rtrls.RLS(4, offset=True, forgetting=0.99, attraction=[1, 2, 3, 4, 5])
    model.run(x[:100], y[:100])
    assert model.rank == 2
    assert_follows(model, x[100:], y[100:], tolerance, double=double)


@pytest.mark.parametrize("saved_rows", [0, 300])
def test_rounding_in_a_difference_of_large_columns_is_not_learned(saved_rows):
    model = rtrls.RLS(3, forgetting=0.99)
    model.run(*data(3, saved_rows))
    x, _ = data(3, 20_000, seed=1)
    x[:, :2] += 100
    x[:, 2] = x[:, 0] - x[:, 1]
    y = x @ [1, 2, 3] + 0.1 * np.random.default_rng(5).standard_normal(len(x))
    assert np.abs(Exported(model).run(x, y)["theta"][10:]).max() < 5


def test_a_gap_empties_the_lags():
    x, y = data(1, 30)
    letters = np.where(np.arange(30) == 20, "g", "u")
    errors = Exported(rtrls.ARX(2, 1)).run(x, y, letters)["result"]
    assert np.flatnonzero(np.isnan(errors)).tolist() == [0, 1, 21, 22]


@pytest.fixture(scope="module")
def single():
    return Exported(rtrls.RLS(4, forgetting=board.FORGETTING))


@pytest.mark.parametrize("case", board.CASES)
def test_float32_keeps_three_digits(single, case):
    ours, textbook = board.float32_errors(single, *board.CASES[case](np.random.default_rng(1)))
    assert ours < 1e-3
    assert board.CASES[case] is not board.idle or not textbook < 1


@pytest.mark.parametrize("forgetting", [0.9, 0.9999, 1.0])
@pytest.mark.parametrize("idle_row", [[0, 0, 0], [0.3, -1.7, 0.9], [0.3, 0, 200]])
def test_the_estimate_stays_put_through_100000_idle_rows(forgetting, idle_row):
    model = rtrls.RLS(3, offset=True, forgetting=forgetting)
    model.run(*data(3, 500))
    x, rng = np.tile(idle_row, (100_000, 1)), np.random.default_rng(2)
    y = x @ [1, 2, 3] + 0.5 + 0.1 * rng.standard_normal(len(x))
    ours, pythons = (
        np.abs(theta - [1, 2, 3, 0.5]).max()
        for theta in (Exported(model).run(x, y)["theta"], model.run(x, y).theta)
    )
    assert ours < min(1.2 * pythons, 0.5)


def test_float32_follows_a_slow_plant_far_from_zero():
    rng = np.random.default_rng(3)
    u = 100 + 40 * np.repeat(rng.choice([-1, 1], 1000), 50)
    y = 150 + signal.lfilter([0, 0.002], np.poly([0.99, 0.8]), u) + 0.05 * rng.normal(size=len(u))
    model = rtrls.ARX(2, 2, offset=True)
    model.run(u[:1000], y[:1000])
    assert_follows(model, u[1000:], y[1000:], 1e-3)


def test_an_uno_tracks_a_plant_that_changes():
    rng = np.random.default_rng(4)
    u, y = rng.choice([-1.0, 1.0], 400), np.zeros(400)
    for now in range(2, 400):
        gain = 0.5 if now < 200 else 1.5
        y[now] = 1.2 * y[now - 1] - 0.4 * y[now - 2] + gain * u[now - 1] + 0.01 * rng.normal()
    y[300] = np.nan
    model = rtrls.ARX(2, 1, offset=True, forgetting=0.95)
    model.run(u[:100], y[:100])
    assert_follows(model, u[100:], y[100:], 1e-3, on_uno=True)
    np.testing.assert_allclose(model.theta, [-1.2, 0.4, 1.5, 0], atol=0.01)


def test_eight_parameters_leave_most_of_an_uno_free():
    cost = board.estimator_cost(8)
    assert 1000 < cost.flash < 8192
    assert 200 < cost.ram + cost.stack < 700
    assert 10_000 < cost.cycles < 100_000

"""Huber's weights and the change alarm, under noise that is not white or not of one size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import rtrls


def slow_plant(hold, noise=0.0):
    """τ = 150 samples, read in steps of 0.32 that are printed to two decimals."""
    rng, pole = np.random.default_rng(0), np.exp(-1 / 150)
    u = np.repeat(rng.choice([0.0, 1.0], 20_000 // hold), hold)
    y = 21 + lfilter([0, 10 * (1 - pole)], [1, -pole], u) + noise * rng.normal(size=len(u))
    return u, (np.round(y / 0.3223) * 0.3223).round(2)


def time_constant(u, y, **options):
    est = rtrls.ARX(1, 1, offset=True, **options)
    est.run(u, y)
    return -1 / np.log(est.poles[0])


@pytest.mark.parametrize(("hold", "noise"), [(100, 0), (300, 0), (1000, 0), (500, 0.05)])
def test_huber_takes_a_sensors_steps_for_data(hold, noise):
    u, y = slow_plant(hold, noise)
    assert time_constant(u, y, huber=True) == pytest.approx(time_constant(u, y), rel=0.03)


def test_huber_still_resists_outliers_from_a_coarse_sensor():
    rng = np.random.default_rng(1)
    x = np.repeat(rng.uniform(0, 10, 100), 50)
    y = (2 * x - 1).round(1)
    y[20::37] = -127
    est = rtrls.RLS(1, offset=True, huber=True)
    est.run(x, y)
    assert_allclose(est.theta, [2, -1], atol=0.03)


def test_huber_fits_the_buck_converter_as_well_as_least_squares(public_data):
    fitted, unseen = (
        np.loadtxt(public_data / "records" / f"buck_{part}.csv", delimiter=",", skiprows=1)[:, 1:].T
        for part in ("id", "valid")
    )
    misfits = []
    for huber in (True, False):
        est = rtrls.ARX(2, 2, offset=True, huber=huber)
        est.run(*fitted)
        misfits.append(np.linalg.norm((est.simulate(*unseen) - unseen[1])[2:]))
    assert misfits[0] < 1.03 * misfits[1]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("noise", [0.0, 0.01, 0.03])
def test_rounding_is_no_change_but_a_change_is(seed, noise):
    rng = np.random.default_rng(seed)
    x = np.repeat(rng.uniform(0, 10, 31), 500)
    y = (2 * x - 1 + (np.arange(len(x)) >= 15_200) + noise * rng.normal(size=len(x))).round(1)
    auto, plain = (rtrls.RLS(1, offset=True, auto_forgetting=on).run(x, y) for on in (True, False))
    errors = [np.abs(trace.theta[2000:15_200, 0] - 2).max() for trace in (auto, plain)]
    assert errors[0] < errors[1] + 0.01
    assert not auto.alarm[2000:15_200].any()
    assert auto.alarm[15_200:15_205].any()


def test_a_step_in_exact_round_numbers_is_a_change():
    y = np.repeat([5.0, 6.0, 7.0, 9.0], 300)
    trace = rtrls.RLS(0, offset=True, auto_forgetting=True).run(np.zeros((len(y), 0)), y)
    assert_allclose(trace.theta[299::300, 0], [5, 6, 7, 9], atol=0.02)


def coloured(rng, rows, pole):
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=rows))


@pytest.mark.parametrize("pole", [0.2, 0.5, 0.9, -0.7])
def test_coloured_noise_raises_few_alarms_and_hides_no_change(pole):
    rng = np.random.default_rng(2)
    x = rng.normal(size=500_020)
    y = 2 * x + coloured(rng, len(x), pole)
    est = rtrls.RLS(1, offset=True)
    est.run(x[:-20], y[:-20], keep_theta=False)
    assert est.alarms <= 2
    for change in (10, 5 * x[-20:]):
        assert est.copy().run(x[-20:], y[-20:] + change).alarm[:12].any()


@pytest.mark.parametrize("floor", [0.0, 0.05])
@pytest.mark.parametrize("course", ["sine", "held", "skewed"])
def test_proportional_noise_raises_few_alarms_and_hides_no_change(course, floor):
    rng, rows = np.random.default_rng(3), 500_000
    x = {
        "sine": lambda: 5 + 4.5 * np.sin(np.arange(rows) / 300),
        "held": lambda: np.repeat(rng.uniform(0.5, 10, rows // 500), 500),
        "skewed": lambda: np.exp(rng.normal(size=rows)),
    }[course]()
    y = 2 * x + np.hypot(0.02 * x, floor) * rng.normal(size=rows)
    est = rtrls.RLS(1, offset=True)
    est.run(x[:-40], y[:-40], keep_theta=False)
    assert est.alarms <= 3
    assert est.run(x[-40:], 1.1 * y[-40:]).alarm[:15].any()


def test_noise_that_turns_coloured_late_is_studied_anew():
    rng = np.random.default_rng(4)
    x = rng.normal(size=200_000)
    y = 2 * x + np.r_[rng.normal(size=50_000), coloured(rng, 150_000, 0.9)]
    assert not rtrls.RLS(1).run(x, y).alarm[60_000:].any()

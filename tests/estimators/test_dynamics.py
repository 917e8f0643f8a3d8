"""Gains, delays and modes, against plants whose continuous form is known."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

import rtrls
from rtrls.report.summary import dynamics_lines
from tests.estimators.kinds import KINDS, samples_for
from tests.estimators.oe_trials import noisy, steps

pytestmark = pytest.mark.filterwarnings("error")


def fitted(est, b, a, noise=0.0, rows=500, seed=0):
    rng = np.random.default_rng(seed)
    u, e = rng.normal(size=(2, rows))
    est.run(u, signal.lfilter(b, a, u) + signal.lfilter([noise], a, e), keep_theta=False)
    return est


def held(numerator, denominator, rate):
    b, a, _ = signal.cont2discrete((numerator, denominator), 1 / rate)
    return b[0], a


@pytest.mark.parametrize(
    "make", [lambda: rtrls.ARX(4, 4, 6), lambda: rtrls.OE(4, 4, 6), lambda: rtrls.ARX(4, 7, 3)]
)
def test_it_gives_the_continuous_plant(make):
    omega = 2 * math.pi * 1.5
    b, a = held([2], np.convolve([0.3, 1.3, 1], [omega**-2, 0.4 / omega, 1]), 10)
    (entry,) = fitted(make(), np.r_[np.zeros(5), b], a).dynamics(rate=10)
    (resonance,) = entry["resonances"]
    assert (entry["input"], entry["output"], entry["time_unit"]) == ("x1", "y1", "s")
    assert_allclose([entry["dc_gain"], entry["delay"], *entry["time_constants"]], [2, 0.5, 1, 0.3])
    assert_allclose([resonance["frequency"], resonance["damping"]], [1.5, 0.2])


def test_error_bars_match_the_scatter_between_trials():
    a, values, bars = np.convolve([1, -0.9], [1, -1.2, 0.8]), [], []
    for seed in range(150):
        (entry,) = fitted(rtrls.ARX(3, 1), [0, 1], a, 0.3, seed=seed).dynamics(50)
        flat = entry | entry["resonances"][0]
        keys = "dc_gain", "time_constants", "frequency", "damping"
        values.append(np.hstack([flat[key] for key in keys]))
        bars.append(np.hstack([flat[f"{key}_stderr"] for key in keys]))
    assert_allclose(np.mean(bars, axis=0), np.std(values, axis=0), rtol=0.15)


@pytest.mark.parametrize(
    ("poles", "zeros", "constants"),
    [
        ([0.9, 0.01], [], [0.9]),
        ([0.9, -0.4], [], [0.9]),
        ([0.9, 0.6], [0.6001], [0.9]),
        ([0.9, 0.6], [0.7], [0.9, 0.6]),
        ([0.9, 0.9], [], [0.9, 0.9]),
        ([0.9, 1.01], [], [1.01, 0.9]),
    ],
)
def test_which_poles_count(poles, zeros, constants):
    est = fitted(rtrls.ARX(2, 2), np.r_[0, np.poly(zeros)], np.poly(poles))
    (entry,) = est.dynamics()
    assert_allclose(entry["time_constants"], -1 / np.log(constants), rtol=1e-5)
    assert (entry["resonances"], entry["time_unit"], entry["delay"]) == ([], "samples", 0)


def test_a_negative_pole_that_rings_is_a_resonance_at_half_the_rate():
    (entry,) = fitted(rtrls.ARX(1, 1), [0, 1], [1, 0.9]).dynamics(100)
    assert entry["resonances"][0]["frequency"] == pytest.approx(50, rel=1e-3)


def test_noise_makes_no_resonance_of_a_double_pole():
    fits = [fitted(rtrls.ARX(2, 1), [0, 1], np.poly([0.6, 0.6]), 0.5, seed=s) for s in range(20)]
    assert sum(np.iscomplexobj(est.poles) for est in fits) >= 3
    assert [len(est.dynamics()[0]["time_constants"]) for est in fits] == [2] * 20


@pytest.mark.parametrize("noise", [0, 0.05])
def test_an_integrator(noise):
    (entry,) = dynamics = fitted(rtrls.ARX(2, 1), [0, -1], np.poly([1, 0.5]), noise).dynamics()
    assert entry["dc_gain"] == -math.inf
    assert_allclose(entry["time_constants"], [math.inf, 1 / math.log(2)], rtol=0.02)
    assert "integrating with a negative gain, time constant 1.4" in dynamics_lines(dynamics)[0]


def test_spare_orders_add_no_modes():
    (entry,) = fitted(rtrls.ARX(3, 3), [0, 1], [1, -0.9]).dynamics()
    assert_allclose([entry["dc_gain"], *entry["time_constants"]], [10, -1 / math.log(0.9)])
    assert entry["resonances"] == []


def test_noise_in_leading_terms_is_delay_but_an_uncertain_b_is_not():
    est = fitted(rtrls.ARX(1, 6), [0, 0, 0, 0, 1], [1, -0.9], 0.1)
    assert est.dynamics()[0]["delay"] == 3
    rng = np.random.default_rng(0)
    u, est = steps(rng, 10_000, 600), rtrls.OE(2, 2)
    est.run(u, noisy(rng, signal.lfilter(*held([2], [0.3, 1.3, 1], 300), u)))
    assert est.dynamics()[0]["delay"] == 0


def test_a_gain_that_the_data_leave_open_is_nan():
    est = rtrls.ARX(1, 1, offset=True)
    assert dynamics_lines(est.dynamics()) == ["x1 → y1: gain unknown"]
    est.run(np.ones(50), 3 + 0.8 ** np.arange(50))
    (entry,) = est.dynamics()
    assert math.isnan(entry["dc_gain"])
    assert_allclose(entry["time_constants"], [-1 / math.log(0.8)])


def test_each_pair_of_a_state_transition_has_its_own_modes():
    continuous, rng = np.array([[-1.0, 0], [2, -4]]), np.random.default_rng(0)
    a = linalg.expm(continuous / 20)
    b = np.linalg.solve(continuous, (a - np.eye(2)) @ [[3], [0]])
    u, est = rng.normal(size=100), rtrls.StateTransition(2, inputs=1)
    est.run(signal.dlsim((a, b, np.eye(2), np.zeros((2, 1)), 1), u)[1], u)
    first, second = est._dynamics(20, ["pwm"], ["current", "rpm"])
    assert (second["input"], second["output"]) == ("pwm", "rpm")
    assert_allclose([first["dc_gain"], *first["time_constants"]], [3, 1])
    assert_allclose([second["dc_gain"], *second["time_constants"]], [1.5, 1, 0.25])


def test_without_an_input_there_is_an_entry_for_each_output():
    est = rtrls.ARX(1, 0)
    est.run(y=0.5 ** np.arange(10))
    assert est.dynamics()[0]["input"] is None
    assert dynamics_lines(est.dynamics(1 / math.log(2))) == ["y1: time constant 1 s"]


@pytest.mark.parametrize("scale", [0, 1e-150, 1, 1e130])
def test_it_never_raises_or_warns(scale):
    made = [make() for make in KINDS.values()] + [rtrls.ARX(0, 2), rtrls.ARX(40, 300)]
    for est in (each for each in made if hasattr(each, "gap")):
        first, second = samples_for(est)
        for start, end in ((0, 0), (0, 3), (3, 5), (5, 9), (9, 150)):
            est.run(first[start:end] * scale, second[start:end])
            assert len(dynamics_lines(est.dynamics(10))) == est.inputs * est.outputs


def test_the_sentence():
    entry = {
        **{"input": "pwm", "output": "rpm", "dc_gain": 2.0123, "dc_gain_stderr": 0.031},
        **{"time_constants": [1234.0, 0.3012], "time_constants_stderr": [210.0, 0.012]},
        **{"delay": 0.05, "time_unit": "s"},
        "resonances": [
            {"frequency": 12.0, "damping": 0.1, "frequency_stderr": 0.5, "damping_stderr": math.nan}
        ],
    }
    assert dynamics_lines([entry]) == [
        "pwm → rpm: gain 2.01 ± 0.03, time constants 1200 ± 200 s and 0.301 ± 0.012 s, "
        "resonance at 12.0 ± 0.5 Hz with damping 0.1, delay 0.05 s"
    ]
    assert dynamics_lines([entry] * 20)[-1].startswith("and 8 more")

import shlex
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

import rtrls
from benchmarks import identification
from tests.analysis.logs import binary, fit, lagged, noisy, slowest
from tests.cli import command
from tests.cli.command import write_table
from tests.signals import armax


def assert_found(result, gain, lag, kind=rtrls.OE):
    assert type(result.model) is kind
    assert result.model.dc_gain == pytest.approx(gain, rel=0.03)
    assert slowest(result.model) == pytest.approx(lag, rel=0.06)


@pytest.mark.parametrize("rate", [10, 100, 1500])
def test_sensor_noise_biases_nothing_at_any_rate(tmp_path, rate):
    u = binary(40 * rate, rate)
    result = fit(tmp_path, u, noisy(lagged(u, 2, [rate, 0.3 * rate])) + 5)
    assert_found(result, 2, rate)
    assert (result.model.nb, result.model.nf, result.warnings) == (1, 2, [])
    assert result.model.theta[-1] == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize("delay", [1, 45, 80, 700])
def test_long_delays_and_the_simplest_model(tmp_path, delay):
    u = binary(3000, 3)
    result = fit(tmp_path, u, noisy(lagged(u, -3, [8], delay)))
    assert (result.as_dict()["structure"], result.warnings) == (f"--oe 1,1,{delay}", [])


@pytest.mark.parametrize("settings", [{}, {"arx": "auto"}])
def test_each_input_has_its_own_delay(tmp_path, settings):
    u, v = binary(3000, 4), binary(3000, 4, seed=5)
    y = noisy(lagged(u, 1, [10], 1) + lagged(v, -2, [10], 12))
    path = write_table(tmp_path / "log.csv", u=u, v=v, y=y)
    result = rtrls.fit(path, u="u,v", y="y", **settings)
    assert result.model.nk == [1, 12]
    assert_allclose(result.model.dc_gain, [1, -2], rtol=0.03)
    assert result.as_dict()["fit_percent"]["free_run"] > 97


@pytest.mark.parametrize("settings", [{}, {"arx": "auto"}])
def test_a_long_idle_start(tmp_path, settings):
    u = np.r_[np.zeros(41_000), binary(1500, 20)]
    y = lagged(u, 2, [15], 45) + np.random.default_rng(0).normal(0, 0.01, len(u))
    assert_found(fit(tmp_path, u, y, **settings), 2, 15, rtrls.ARX if settings else rtrls.OE)


@pytest.mark.parametrize("settings", [{}, {"arx": "auto", "offset": True}])
def test_the_heater_whose_step_is_in_its_second_row(public_data, settings):
    result = rtrls.fit(public_data / "records" / "tclab_step.csv", u="Q1", y="T1", **settings)
    assert result.model.dc_gain == pytest.approx(0.69, rel=0.05)
    assert result.as_dict()["samples"] == 801


@pytest.mark.parametrize("rate", [100, 1000])
def test_auto_filters_where_plain_arx_is_biased(tmp_path, rate):
    u = binary(30 * rate, rate)
    result = fit(tmp_path, u, noisy(lagged(u, 2, [rate, 0.3 * rate])), arx="auto", rate=rate)
    assert_found(result, 2, rate, rtrls.ARX)
    facts = result.as_dict()
    assert "--prefilter" in facts["structure"]
    assert facts["fit_percent"]["free_run"] > 97
    assert facts["ranking"][0]["na"] == result.model.na


def test_a_plant_in_motion_with_gaps_and_rejected_rows(tmp_path):
    u = binary(6000, 40)
    y = noisy(lagged(u, 2, [60, 12], 9)) + 20
    y[700::97], u[2500] = np.nan, np.nan
    kept = np.r_[333:2000, 2130:4000, 4077:6000]
    path = write_table(tmp_path / "log.csv", seq=kept, u=u[kept], y=y[kept])
    result = rtrls.fit(path, u="u", y="y")
    assert_found(result, 2, 60)
    assert result.as_dict()["rejected"] == np.isnan(u + y)[kept].sum()


def test_a_resonance(tmp_path):
    poles, u = np.exp([-0.005 + 0.1j, -0.005 - 0.1j, -0.1]), binary(4000, 10)
    a = np.poly(poles).real
    result = fit(tmp_path, u, noisy(signal.lfilter([0, 0, 0, a.sum()], a, u)))
    assert_allclose(np.sort_complex(result.model.poles), np.sort_complex(poles), atol=0.003)


def test_an_integrator(tmp_path):
    u = 2 * binary(3000, 25) - 1
    result = fit(tmp_path, u, noisy(np.cumsum(lagged(u, 0.1, [10], 4)), 0.005))
    assert result.model.dc_gain / slowest(result.model) == pytest.approx(0.1, rel=0.02)
    assert ["integrator" in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize(("c", "flags"), [([1], "--arx 2,2,1"), ([1, 0.7], "--armax 2,2,1,1")])
def test_equation_noise_gets_an_equation(tmp_path, c, flags):
    u, e = np.random.default_rng(3).normal(size=(2, 4000))
    a = [1, -1.5, 0.7]
    result = fit(tmp_path, u, signal.lfilter([0, 1, 0.5], a, u) + signal.lfilter(c, a, 0.2 * e))
    assert (result.as_dict()["structure"], result.warnings) == (flags, [])


def test_exact_data_give_the_exact_model(tmp_path):
    result = fit(tmp_path, *armax(2, 500, noise=0.0))
    assert_allclose(result.model.a, [1, -1.5, 0.7], atol=1e-6)
    assert_allclose(result.model.b, [0, 1, 0.5], atol=1e-6)
    assert result.warnings == []


def test_several_outputs(tmp_path):
    u = binary(4000, 30)
    y, z = noisy(lagged(u, 2, [40], 3)), noisy(lagged(u, -1, [15], 5), seed=2) + 3
    result = rtrls.fit(write_table(tmp_path / "log.csv", u=u, y=y, z=z), u="u", y="y,z")
    assert_allclose(result.model.dc_gain.ravel(), [2, -1], rtol=0.03)
    assert min(result.as_dict()["fit_percent"]["free_run"]) > 96


def test_named_orders_end_at_the_optimum_unless_they_are_tracked(tmp_path):
    u = np.r_[np.zeros(5), binary(1500, 15)]
    y = noisy(lagged(u, 2, [20, 5], 3), 0.05) + 1

    def errors(theta):
        return y - signal.lfilter([0, 0, 0, theta[0]], [1, *theta[1:3]], u) - theta[3]

    best = optimize.least_squares(errors, [0.018, -1.77, 0.779, 1], x_scale="jac", jac="3-point")
    model = fit(tmp_path, u, y, oe=(1, 2, 3), offset=True).model
    covariance = np.linalg.inv(best.jac.T @ best.jac) * 2 * best.cost / (len(y) - 4)
    assert np.abs((model.theta - best.x) / model.stderr).max() < 0.05
    assert_allclose(model.stderr, np.sqrt(np.diag(covariance)), rtol=0.01)
    assert (model.rss, model.samples) == (pytest.approx(2 * best.cost), len(y))
    tracked = fit(tmp_path, u, y, oe=(1, 2, 3), offset=True, forgetting=0.999).model
    assert_allclose(
        tracked.theta, rtrls.OE(1, 2, 3, offset=True, forgetting=0.999).run(u, y).theta[-1]
    )


def test_the_structure_can_be_passed_back(tmp_path):
    u = binary(1000, 10)
    path = write_table(tmp_path / "log.csv", u=u, y=noisy(lagged(u, 2, [20], 7)) + 4)
    chosen = command.rtrls("fit", path, "--u u --y y --json").json
    again = command.rtrls("fit", path, "--u u --y y --json", shlex.split(chosen["structure"])).json
    assert_allclose(again["theta"], chosen["theta"], rtol=1e-4)
    text = command.rtrls("fit", path, "--u u --y y --rate 50").out
    assert "rtrls run SOURCE --u u --y y --oe 1,1,7 --offset --rate 50" in text


def test_memory_does_not_grow_with_the_log(tmp_path):
    peaks = []
    for rows in (250_000, 500_000):
        u = binary(rows, 50)
        path = tmp_path / "log.csv"
        lines = zip(u.tolist(), noisy(lagged(u, 2, [30], 5)).round(3).tolist(), strict=True)
        path.write_text("u,y\n" + "".join(f"{a},{b}\n" for a, b in lines))
        tracemalloc.start()
        result = rtrls.fit(path, u="u", y="y")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert_found(result, 2, 30)
    assert peaks[1] < 1.15 * peaks[0]


def test_a_sample_of_the_seeded_plants(tmp_path):
    verdicts = [identification.judge(seed, tmp_path) for seed in range(20)]
    assert sum(each.is_right for each in verdicts) >= 18
    assert all(each.is_right or each.is_warned for each in verdicts)
    # At the 5% that is allowed, more than 3 in 20 would come once in 60 samples.
    assert sum(each.is_right and each.is_warned for each in verdicts) <= 3

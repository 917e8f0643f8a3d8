"""Recursive output error, against plants that SciPy simulates and optima that SciPy finds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, signal

import rtrls
from rtrls.kernels import feed
from rtrls.kernels.lags import amend_input
from tests.estimators.oe_trials import lags_response, noisy, steps, summarise, trial


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def misfit(est, u, clean):
    return np.sqrt(np.nanmean((est.simulate(u, clean) - clean) ** 2)) / clean.std()


def record(rng, rows=3000):
    u = steps(rng, rows, 60)
    clean = lags_response((30, 9), u) + 5
    return u, clean, noisy(rng, clean)


def optimum(u, y, start):
    def errors(theta):
        return signal.lfilter(np.r_[0, theta[:2]], np.r_[1, theta[2:4]], u) + theta[4] - y

    return optimize.least_squares(errors, start, jac="3-point", x_scale="jac", diff_step=1e-7)


@pytest.mark.parametrize("drive", ["prbs", "steps"])
@pytest.mark.parametrize(("rate", "seeds"), [(10, 40), (100, 8), (1000, 2)])
def test_gain_and_time_constant_are_right_at_any_rate(rate, seeds, drive):
    assert (summarise(seeds, (rate, 0.3 * rate), drive=drive)[0] < [0.03, 0.06]).all()


@pytest.mark.parametrize("constants", [(10,), (1500,), (30, 10, 3), (1500, 500, 150), (300, 5)])
def test_orders_one_to_three(constants):
    assert (summarise(1, constants, lasts=40)[0] < [0.01, 0.03]).all()


def test_intervals_cover():
    covered = summarise(200, (10, 3), drive="prbs")[1]
    assert ((covered >= 0.9) & (covered <= 0.99)).all()


def test_coloured_noise_does_not_bias_it():
    assert (summarise(4, (100, 30), pole=0.9)[0] < [0.01, 0.04]).all()


def test_it_ends_near_the_batch_optimum(rng):
    u, _, y = record(rng)
    est = rtrls.OE(2, 2, offset=True)
    est.run(u, y)
    best = optimum(u, y, est.theta)
    errors = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * np.mean(best.fun**2))
    assert (np.abs(est.theta - best.x) < 2 * errors).all()
    assert_allclose(est.stderr, errors, rtol=0.3)
    assert est.names == ["b1", "b2", "f1", "f2", "offset"]


@pytest.mark.parametrize("options", [{}, {"window": 50}, {"forgetting": 0.98}])
def test_it_is_exact_without_noise(rng, options):
    u = rng.normal(size=(300, 2))
    f = [1, -1.5, 0.7]
    y = signal.lfilter([1, 0.5], f, u[:, 0]) + signal.lfilter([0, 0, 0, -2], f, u[:, 1]) + 7
    est = rtrls.OE([2, 1], 2, [0, 3], inputs=2, offset=True, **options)
    trace = est.run(u[:-1], y[:-1])
    assert_allclose(trace.theta[12:], np.tile([1, 0.5, -2, -1.5, 0.7, 7], (287, 1)), 1e-8)
    assert_allclose(est.f, f)
    assert_allclose(est.dc_gain, [7.5, -10])
    assert_allclose(est.simulate(u), y, atol=1e-7)
    assert est.forecast(u[-1]) == pytest.approx(y[-1])
    assert_allclose(signal.dlsim((*est.state_space(), 1), u)[1][:, 0] + 7, y, atol=1e-7)


def test_the_error_is_that_of_the_forecast_and_near_the_sensor_noise(rng):
    u, clean, y = record(rng)
    est = rtrls.OE(2, 2, offset=True)
    errors = est.run(u[:-1], y[:-1]).error
    assert np.std(errors[1500:] - (y - clean)[1500:-1]) < 0.3 * np.std(y - clean)
    forecast = est.forecast()
    assert est.update(u[-1], y[-1]) == pytest.approx(y[-1] - forecast, abs=1e-9)


def test_an_input_is_read_only_when_it_is_due(rng):
    u, _, y = record(rng, 300)
    told, amended = rtrls.OE(2, 2, offset=True), rtrls.OE(2, 2, offset=True)
    told.run(u, y)
    for command, output in zip(u, y, strict=True):
        amended.update(123.0, output)
        amend_input(amended._model.lags, 0, command)
    assert_array_equal(amended.theta, told.theta)


def test_long_idle_stretches(rng):
    u = np.r_[np.zeros(5000), steps(rng, 600, 20), np.full(10_000, 0.3)]
    est = rtrls.OE(2, 2, offset=True)
    est.run(u, lags_response((10, 3), u) + 20 + 0.03 * rng.normal(size=len(u)))
    assert est.dc_gain == pytest.approx(2, rel=0.02)
    assert est.dynamics()[0]["time_constants"][0] == pytest.approx(10, rel=0.06)


def test_gaps_and_missing_outputs(rng):
    u, clean, y = record(rng, 6000)
    y[rng.random(6000) < 0.05] = np.nan
    kept = np.arange(6000) % 300 < 200
    gaps = (np.arange(6000) % 300 == 0)[kept]
    est = rtrls.OE(2, 2, offset=True)
    est.run(u[kept], y[kept], gaps=gaps)
    assert misfit(est, u, clean) < 0.01
    response = est.simulate(u[kept], y[kept], gaps=gaps)
    assert np.isnan(response).sum() == 2 * gaps.sum()
    assert np.nanstd(response - clean[kept]) < 0.25 * np.nanstd(y - clean)


def test_an_integrator_and_a_resonance(rng):
    u = steps(rng, 3000, 20)
    for f in (np.poly([1, 0.9]), [1, -1.95, 0.99]):
        clean = signal.lfilter([0, 0.05], f, u) + 40
        est = rtrls.OE(1, 2, offset=True)
        est.run(u, noisy(rng, clean, 0.01))
        assert misfit(est, u, clean) < 0.005


def test_too_low_an_order_still_runs_free_well(rng):
    u, clean, y = record(rng)
    est = rtrls.OE(1, 1, offset=True)
    est.run(u, y)
    assert misfit(est, u, clean) < 0.2


@pytest.mark.parametrize(
    "options",
    [{"forgetting": 0.998}, {"window": 1000}, {"auto_forgetting": True}, {"drift": 1e-7}],
)
def test_it_tracks_a_change(rng, options):
    u = steps(rng, 8000, 60)
    clean = np.r_[lags_response((30,), u)[:4000], lags_response((60,), u, 3)[4000:]] + 5
    est = rtrls.OE(1, 1, offset=True, **options)
    gains = [
        est.run(u[half], noisy(rng, clean[half])) and est.dc_gain
        for half in np.split(np.arange(8000), 2)
    ]
    assert_allclose(gains, [2, 3], rtol=0.03)


def test_huber_passes_over_spikes(rng):
    u, clean, y = record(rng)
    y[50::97] += 20
    est = rtrls.OE(2, 2, offset=True, huber=True)
    est.run(u, y)
    assert misfit(est, u, clean) < 0.01


def test_weights(rng):
    u, clean, y = record(rng)
    weights = np.where(np.arange(3000) % 10 == 9, 0.0, 4.0)
    est = rtrls.OE(2, 2, offset=True)
    est.run(u, y + 100 * (weights == 0), weights)
    assert misfit(est, u, clean) < 0.01
    assert est.noise_variance == pytest.approx(4 * np.var(y - clean), rel=0.1)


def test_prior_and_attraction_speak_of_the_offset_itself():
    theta, cov = [0.2, -0.9, 20.0], np.diag([1e-2, 1e-4, 4.0])
    est = rtrls.OE(1, 1, offset=True, prior=(theta, cov))
    assert_allclose(est.theta, theta)
    assert_allclose(est.covariance, cov, atol=1e-9)
    est = rtrls.OE(1, 1, offset=True, attraction=theta)
    assert_allclose([est.theta, est.attraction], [theta, theta])


def test_a_reset_forgets_the_scouts_too(rng):
    u, _, y = record(rng)
    est, events = rtrls.OE(2, 2, offset=True), np.zeros(3000, np.uint8)
    est.run(u, -3 * y)
    events[0] = feed.RESET | feed.GAP
    est._feed(u[:, None], y[:, None], np.ones(3000), np.zeros(3000), events, False)
    fresh = rtrls.OE(2, 2, offset=True)
    assert_allclose(est.theta, fresh.run(u, y).theta[-1], rtol=1e-6)


@pytest.mark.parametrize("fed", [0, 200])
def test_an_adopted_optimum_is_read_out_saved_and_carried_on(rng, tmp_path, fed):
    u, _, y = record(rng, 4000)
    best = optimum(u[:3000], y[:3000], trial(0, (30, 9)).theta)
    est, root = rtrls.OE(2, 2, offset=True), np.linalg.qr(best.jac, mode="r")
    est.run(u[3000 - fed : 3000], y[3000 - fed : 3000])
    est._adopt_optimum(best.x, root, 2 * best.cost, 3000)
    est.save(tmp_path / "state")
    for each in (est, rtrls.load(tmp_path / "state")):
        assert_array_equal(each.theta, best.x)
        assert each.rss == pytest.approx(2 * best.cost)
        assert_allclose(each.covariance, np.linalg.inv(root) @ np.linalg.inv(root).T, rtol=1e-6)
        assert_allclose(each.simulate(u[:3000]), y[:3000] + best.fun, atol=1e-8)
        errors = each.stderr
        moves = np.abs(each.run(u[3000:], y[3000:]).theta - best.x) / errors
        assert moves[:20].max() < 0.5
        assert moves.max() < 2.5
        assert (each.stderr < errors * 1.05).all()


def test_an_unstable_estimate_simulates_without_warnings():
    est = rtrls.OE(1, 1, attraction=[1, -3])
    assert np.isinf(est.simulate(np.ones(1000))[-1])
    assert not np.isnan(est.simulate(np.ones(1000), np.ones(1000))[1:]).any()


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (lambda: rtrls.OE(1, 1, outputs=2), "one OE for each"),
        (lambda: rtrls.OE(0, 1), "nb"),
        (lambda: rtrls.OE(1, 0), "nf"),
        (lambda: rtrls.OE([1, 2], 1), "each of the 1 inputs"),
        (lambda: rtrls.OE(1, 1).update_block([[1, 2]], [3]), "use run"),
        (lambda: rtrls.OE(1, 1).simulate([np.nan]), "NaN"),
    ],
)
def test_refusals(call, says):
    with pytest.raises(rtrls.InputError, match=says):
        call()

import numpy as np
import pytest
from scipy import signal

from firmware_sim import plants
from tests.simulator.host import capture, fit_arx, table


@pytest.mark.parametrize("rate_hz", [100, 200, 1000, 10_000])
@pytest.mark.parametrize("inertia", [1, 3, 0.1, 0.01])
def test_the_motor_is_the_sampled_continuous_motor(rate_hz, inertia):
    motor = plants.Motor(1 / rate_hz)
    motor.scale_inertia(inertia)
    continuous = ([25.0], np.polymul([0.1 * inertia, 1], [0.01, 1]))
    b, a, _ = signal.cont2discrete(continuous, 1 / rate_hz)
    np.testing.assert_allclose(motor.theta, [*a[1:], *b[0, 1:], 0], rtol=1e-8)


def test_an_armax_plant_is_the_filter_that_its_coefficients_name():
    a, b, c = (-1.2, 0.5), (0.3, -0.1, 0.2), (0.6, 0.1)
    u = np.random.default_rng(0).normal(size=200)
    white = plants.Arx((), (), noise=0.5, seed=3)
    e = [white.step(0) for _ in u]
    plant = plants.Arx(a, b, c, nk=3, offset=0.7, noise=0.5, seed=3)
    forcing = signal.lfilter([0, 0, *b], 1, u) + signal.lfilter([1, *c], 1, e) + 0.7
    expected = signal.lfilter([1], [1, *a], forcing)
    np.testing.assert_allclose([plant.step(value) for value in u], expected, atol=1e-12)
    assert plant.theta == [*a, *b, *c, 0.7]


def test_the_named_plants_have_their_character():
    motor, heater, inverse = plants.Motor(noise=0), plants.Heater(noise=0), plants.NonMinimumPhase()
    assert [motor.step(100) for _ in range(1000)][-1] == pytest.approx(12 * 25)
    assert heater.step(-5) == pytest.approx(21)
    response = [inverse.step(5) for _ in range(100)]
    assert response[0] < 0 < response[-1]
    runaway = plants.Unstable()
    assert 1e20 < [runaway.step(1) for _ in range(50_000)][-1] < np.inf


def test_two_heaters_agree_with_the_model_in_the_tclab_package(tclab):
    theirs, ours = tclab.TCLabModel(synced=False), plants.TwoHeaters()
    theirs.maxstep = 0.02
    for step, (q1, q2) in enumerate([(80, 0), (0, 100), (30, 30)], 1):
        theirs.Q1(q1)
        theirs.Q2(q2)
        theirs.update(100.0 * step)
        assert ours.advance(q1, q2, 100) == pytest.approx((theirs._T1, theirs._T2), abs=0.01)


@pytest.mark.parametrize(
    "flags",
    [
        "--plant motor",
        "--plant motor --period 0.001 --input steps --hold 30",
        "--plant heater",
        "--plant nonminimum",
        "--a -0.8 --b 0.5,-0.2 --nk 3 --offset -1.5 --noise 0.1",
        "--a -0.8 --b 2 --nk 0",
    ],
)
def test_least_squares_on_the_stream_finds_the_parameters_in_the_books(flags):
    data, books = capture(f"--rate 0 --samples 5000 {flags}")
    theta, stderr = fit_arx(*table(data).T, books["na"], books["nb"], books["nk"])
    assert np.all(abs(theta - books["theta"]) < 4 * stderr)
    assert np.all(stderr[:-1] < 0.02 * abs(theta[:-1]))


def test_a_jump_takes_effect_at_its_sample():
    data, books = capture(
        "--rate 0 --samples 900 --noise 0 --change-at 300 --gain-factor 0.5 --inertia-factor 2 "
        "--load -1 --load-at 600"
    )
    u, y = table(data).T
    unloaded = [*books["theta"][:-1], 0]
    assert books["theta"][-1] == pytest.approx(-sum(books["theta"][2:4]))
    for rows, theta in (
        (slice(0, 300), books["initial_theta"]),
        (slice(298, 600), unloaded),
        (slice(600, None), books["theta"]),
    ):
        np.testing.assert_allclose(fit_arx(u[rows], y[rows], 2, 2, 1)[0], theta, atol=1e-9)
    a1, a2, b1, b2, _ = unloaded
    assert (b1 + b2) / (1 + a1 + a2) == pytest.approx(12.5)
    assert max(np.roots([1, a1, a2])) == pytest.approx(np.exp(-0.005 / 0.2))


def test_the_gain_drifts_with_plant_time():
    flags = "--plant echo --input constant --level 2 --drift 0.1 --period 0.5 --rate 0 --samples 21"
    data, books = capture(flags)
    np.testing.assert_allclose(table(data)[1:, 1], 2 * (1 + 0.05 * np.arange(1, 21)))
    assert books["theta"] == pytest.approx([2, 0])


def test_the_log_holds_the_truth_behind_the_sensor(tmp_path):
    log = tmp_path / "truth.csv"
    flags = "--rate 0 --samples 3000 --measurement-noise 2 --adc-bits 8 --adc-range -64,64 --log"
    data, _ = capture(flags, log)
    assert log.read_text().startswith("k,t,u,y,true_y\n")
    k, t, u, y, true_y = table(log.read_bytes()).T
    assert np.array_equal(np.column_stack([u, y]), table(data))
    np.testing.assert_allclose(t, 0.005 * k)
    assert (y.min(), y.max()) == (-64, 63.5)
    assert np.all(y % 0.5 == 0)
    assert np.std((y - true_y)[abs(true_y) < 50]) == pytest.approx(2, rel=0.1)


def test_a_seed_repeats_a_run():
    flags = "--rate 0 --samples 300 --flip-bytes 0.01 --lose-samples 0.1 --seed"
    first, again, other = (capture(flags, seed)[0] for seed in (1, 1, 2))
    assert first == again != other

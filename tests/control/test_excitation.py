import numpy as np
import pytest

from tests.control.plants import Plant
from tests.control.trials import close_loop

PLANT = Plant((1, -1.5, 0.7), (0, 1, 0.5))


@pytest.mark.parametrize("signal", ["prbs", "steps", "chirp"])
def test_a_signal_identifies_the_plant_within_the_limits(signal):
    run = close_loop(PLANT, samples=3000, control=signal, limits=(0.1, 0.7))
    assert 0.1 <= run.u.min() < 0.15
    assert 0.65 < run.u.max() <= 0.7
    assert run.model.theta == pytest.approx([-1.5, 0.7, 1, 0.5])
    assert run.status["phase"] == "exciting"


def test_prbs_is_a_maximal_sequence():
    u = close_loop(PLANT, samples=2**15 - 1, control="prbs", limits=(-1, 1)).u
    correlation = np.fft.ifft(np.abs(np.fft.fft(u)) ** 2).real
    assert correlation[1:] == pytest.approx(-1.0, abs=1e-6)


def test_the_seed_picks_the_sequence():
    first, again, other = (close_loop(PLANT, control="prbs", seed=seed).u for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).mean() > 0.3


@pytest.mark.parametrize(("signal", "length"), [("prbs", 3), ("steps", 30)])
def test_the_settling_time_sets_the_pace_and_the_amplitude_the_size(signal, length):
    u = close_loop(PLANT, control=signal, settle=0.3, limits=(0, 100), amplitude=5).u
    assert np.gcd.reduce(np.flatnonzero(np.diff(u)) + 1) == length
    assert 4 < np.abs(u - 50).max() <= 5


def test_a_chirp_rises_in_frequency():
    u = close_loop(PLANT, samples=640, control="chirp").u
    crossings = [np.count_nonzero(np.diff(part > 0)) for part in u.reshape(4, -1)]
    assert (np.diff(crossings) > 0).all()


def test_dither_keeps_the_estimate_learning():
    plant = Plant(PLANT.a, PLANT.b, noise=0.001)
    run = close_loop(plant, samples=2000, settle=0.4, dither=0.005)
    assert run.status["learning"]
    assert run.u[500:].std() == pytest.approx(0.005, rel=0.4)
    assert run.y[500:].mean() == pytest.approx(1.0, abs=0.005)

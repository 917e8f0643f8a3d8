"""From knowing nothing to holding the set point, on plants and rigs that are left alone."""

from typing import NamedTuple

import numpy as np
import pytest

from tests.control.plants import RIGS, STABLE, UNSTABLE, random_linear
from tests.control.trials import (
    controller_for,
    controller_of,
    excursion,
    inverse_response,
    peak_sensitivity,
    run,
    settled_after,
)

SEEDS = range(20)


class Start(NamedTuple):
    excursion: float  # in steps
    settled: float  # in settling times
    peak_sensitivity: float


def start(plant, samples, seed, **settings):
    period = plant.period_for(samples)
    samples = plant.settle / period
    controller = controller_for(plant, period, **settings)
    done = run(controller, plant.start(period, seed), 11 * samples)
    assert done.status["fault"] is None
    return Start(
        excursion(done.y, 0, 1, inverse_response(plant, period)),
        settled_after(done.y, 1, 0.05) / samples,
        peak_sensitivity(done.status, plant, period),
    )


def assert_gentle(starts):
    off, settled, peaks = np.transpose(starts)
    assert np.mean(off <= 0.25) >= 0.95
    assert off.max() < 1
    assert settled.max() < 10
    assert np.median(settled) < 4
    assert np.mean(peaks < 2) >= 0.98


@pytest.mark.parametrize(("samples", "forgetting"), [(60, 1.0), (60, 0.99), (20, 1.0), (200, 1.0)])
def test_the_benchmark_plants_start_gently(samples, forgetting):
    seeds = SEEDS if samples < 200 else range(4)
    assert_gentle(
        [
            start(plant, samples, seed, forgetting=forgetting)
            for plant in STABLE.values()
            for seed in seeds
        ]
    )


@pytest.mark.parametrize("samples", [20, 60])
def test_random_plants_up_to_order_eight_start_gently(samples):
    assert_gentle([start(random_linear(seed), samples, seed) for seed in range(300)])


@pytest.mark.parametrize("name", RIGS)
def test_the_rigs_start_gently(name):
    task, offs, times = RIGS[name].task, [], []
    samples = task["settle"] * task["rate"]
    for seed in SEEDS:
        done = run(controller_of(RIGS[name], seed=seed), RIGS[name](seed), 11 * samples)
        way = task["setpoint"] - done.y[0]
        offs.append(excursion(done.y, done.y[0], task["setpoint"]))
        times.append(settled_after(done.y, task["setpoint"], 0.05 * way) / samples)
        assert done.status["fault"] is None
    assert np.mean(np.array(offs) <= 0.25) >= 0.9
    assert max(offs) < 0.35
    assert (max(times) < 10, np.median(times) < 4) == (True, True)


@pytest.mark.parametrize(("samples", "most_off"), [(20, 0.65), (60, 0.25), (200, 0.25)])
def test_the_unstable_plant_is_caught(samples, most_off):
    off, settled, _ = np.transpose([start(UNSTABLE, samples, seed) for seed in SEEDS])
    assert off.max() < most_off
    assert settled.max() < 5

"""After tuning, against a PID that was tuned with full knowledge of the plant."""

import math

import numpy as np
import pytest

from tests.control.amigo import Amigo, integrated_errors, settling_time
from tests.control.plants import STABLE, HotEnd
from tests.control.trials import controller_for, controller_of, peak_sensitivity, run, settled_after


def compared(plant, seed, settle):
    """The errors after a step and after a load, over the PID's, and the true peak sensitivity."""
    period = plant.period_for(60)
    controller, samples = controller_for(plant, period, settle=settle), 4 * settle / period
    ours, theirs = (
        integrated_errors(law, plant.start(period, seed), samples)
        for law in (controller, Amigo(plant, period))
    )
    assert controller.status["fault"] is None
    return *np.divide(ours, theirs), peak_sensitivity(controller.status, plant, period)


def test_the_errors_are_those_of_an_amigo_pid_or_less():
    settles = {plant: settling_time(plant, plant.period_for(60)) for plant in STABLE.values()}
    results = np.array(
        [
            [compared(plant, seed, settle) for seed in range(20)]
            for plant, settle in settles.items()
            if settle < math.inf
        ]
    )
    medians = np.median(results[..., :2], axis=1)
    assert len(results) == 16
    assert (np.median(medians, axis=0) < (0.9, 0.8)).all()
    assert (medians.max(axis=0) < 1.2).all()
    assert results[..., 2].max() < 2


@pytest.mark.parametrize("name", ["lag^1", "lag^3", "delay, lag 2", "integrator, delay"])
def test_a_step_settles_in_about_the_time_that_was_asked(name):
    plant = STABLE[name]
    period = plant.period_for(60)
    controller, running = controller_for(plant, period), plant.start(period, noise=0.001)
    run(controller, running, 600)
    controller.setpoint = 1.5
    assert 0.5 < settled_after(run(controller, running, 300).y, 1.5, 0.01) / 60 < 1.1


def test_the_margins_in_the_status_are_those_of_the_true_loop():
    plant, period = STABLE["delay, lag 2"], 0.125
    status = run(controller_for(plant, period), plant.start(period), 600).status
    angles = np.geomspace(1e-3, np.pi, 20_000)
    s, r = (np.polyval(status[name][::-1], np.exp(-1j * angles)) for name in "SR")
    loop = plant.response(period, angles) * s / r
    crossing, turning = np.argmax(np.abs(loop) < 1), np.argmax(loop.imag > 0)
    spare = np.pi + np.angle(loop[crossing])
    assert status["margins"] == pytest.approx(
        {
            "gain": 1 / abs(loop[turning]),
            "phase_deg": np.degrees(spare),
            "delay_s": spare / angles[crossing] * period,
            "peak_sensitivity": 1 / np.abs(1 + loop).min(),
        },
        rel=0.05,
    )


def test_a_hot_end_holds_for_a_million_samples_without_a_trip():
    controller, rig = controller_of(HotEnd, forgetting=0.99), HotEnd()
    designs = run(controller, rig, 2000).status["designs"]
    held = run(controller, rig, 1_000_000)
    assert (held.status["fault"], held.status["designs"]) == (None, designs)
    assert np.abs(held.y - 200).max() < 1

"""The self-tuning laws on families of plants that they are told nothing about."""

import numpy as np
import pytest

import rtrls
from firmware_sim import plants
from tests.control.families import equation_noise, random_plant, trial
from tests.control.plants import Plant
from tests.control.trials import close_loop, settled_after, step_at

SETTLE = 50


def holds(outcome, settle=SETTLE):
    return max(outcome.settled, outcome.recovered) <= 5 * settle


def test_random_stable_plants_settle_with_defaults_alone():
    outcomes = [trial(seed, settle=None, changes=False) for seed in range(1000, 1200)]
    assert sum(outcome.settled <= 200 for outcome in outcomes) >= 196
    assert sum(outcome.overshoot > 0.25 for outcome in outcomes) <= 6
    assert max(np.abs(outcome.run.u).max() for outcome in outcomes) <= 10


FAMILIES = {
    "no noise": {"noise": "none"},
    "printed to six decimals": {"noise": "text"},
    "sensor noise": {"noise": "sensor"},
    "quantised": {"noise": "adc"},
    "forgetting": {"forgetting": 0.98},
    "a window": {"window": 100},
    "an offset that the model lacks": {"rest": 21.0},
    "an offset in the model": {"rest": 21.0, "offset": True, "forgetting": 0.99},
    "a delay of 12": {"delay": 12, "settle": 80},
    "a delay that the model lacks": {"delay": 3, "orders": lambda na, nb, nk: (2, 2, 1)},
    "a delay given too long": {"orders": lambda na, nb, nk: (na, nb, nk + 1)},
    "integrating": {"kind": "integrating"},
    "unstable": {"kind": "unstable", "noise": "sensor"},
    "a thousand times the gain": {"scale": 1e3},
    "a thousandth of the gain": {"scale": 1e-3},
    "order too high": {"orders": lambda na, nb, nk: (na + 2, nb + 2, nk)},
    "order too high, no noise": {"orders": lambda *_: (5, 5, 1), "noise": "none"},
    "order too low": {"orders": lambda na, nb, nk: (1, 1, nk)},
    "quick": {"settle": 15},
    "slow": {"settle": 300},
}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_set_point_is_held_through_a_change_of_gain_and_of_load(family):
    options = FAMILIES[family]
    outcomes = [trial(seed, **options) for seed in range(2000, 2040)]
    assert sum(holds(outcome, options.get("settle", SETTLE)) for outcome in outcomes) >= 38


@pytest.mark.parametrize("control", ["gmv", "pid", "pi"])
@pytest.mark.parametrize("kind", ["stable", "integrating", "unstable"])
def test_the_other_laws_hold_it_too(control, kind):
    outcomes = [trial(seed, kind, control=control) for seed in range(3000, 3040)]
    assert sum(map(holds, outcomes)) >= 36


def simulated(plant, **changes):
    a = np.r_[1, plant.a]
    fields = {"rest": plant.offset / a.sum(), "noise": plant.noise} | changes
    return Plant(a, np.r_[0, plant.b], **fields)


TCLAB = simulated(plants.TwoHeaters().first_heater_model(1.0), adc_step=0.3223, sensor_noise=0.043)
# The plant, its orders, period, set point, settling time and limits, and a load in its own units.
RIGS = {
    "motor": (simulated(plants.Motor(), adc_step=0.31), (2, 2, 1), 0.005, 100, 0.3, (-12, 12), -2),
    "heater": (simulated(plants.Heater(), adc_step=0.04), (2, 2, 1), 1.0, 45, 60, (0, 100), -10),
    "tclab": (TCLAB, (2, 2, 1), 1.0, 35, 150, (0, 100), -10),
    "unstable": (
        simulated(plants.Unstable(), adc_step=0.03),
        (1, 1, 1),
        0.005,
        5,
        0.2,
        (-10, 10),
        1,
    ),
    "inverse": (simulated(plants.NonMinimumPhase()), (2, 2, 1), 0.005, 2, 0.25, (-10, 10), 1),
}


@pytest.mark.parametrize("factor", [0.5, 2.0])
@pytest.mark.parametrize("rig", RIGS)
def test_the_simulated_rigs_hold_their_set_points(rig, factor):
    plant, orders, period_s, setpoint, settle, limits, load = RIGS[rig]
    part = round(6 * settle / period_s)
    run = close_loop(
        plant,
        orders,
        3 * part,
        setpoint=setpoint,
        limits=limits,
        settle=settle,
        period_s=period_s,
        gain=step_at(3 * part, part, 1.0, factor),
        load=step_at(3 * part, 2 * part, 0.0, load),
    )
    for y in run.y.reshape(3, part):
        assert settled_after(y, setpoint, 0.05 * abs(setpoint - plant.rest)) < 0.7 * part


@pytest.mark.parametrize(
    ("disturbance", "forgetting"), [("equation", 0.98), ("sensor", 1.0), ("hum", 0.98)]
)
def test_a_million_samples_at_one_set_point_neither_burst_nor_drift(disturbance, forgetting):
    samples, plant, hum = 1_000_000, Plant((1, -1.5, 0.7), (0, 1, 0.5)), 0.0
    if disturbance == "equation":
        plant.noise = equation_noise(plant, 0.02)
    else:
        plant.sensor_noise = 0.02 if disturbance == "sensor" else 0.002
        hum = 0.03 * np.sin(0.9 * np.arange(samples)) * (disturbance == "hum")
    model = rtrls.ARX(2, 2, 1, forgetting=forgetting)
    run = close_loop(plant, model, samples, settle=0.5, sensor=hum)
    errors = (run.y - 1.0)[5000:].reshape(-1, 5000)
    spread = errors.std(axis=1)
    assert spread.max() < 1.3 * np.median(spread)
    assert np.abs(errors).max() < 0.15
    assert np.abs(errors.mean(axis=1)).max() < 0.003
    assert (run.status["fault"], run.status["designs"] < 10) == (None, True)
    assert run.status["model"]["dc_gain"] == pytest.approx(7.5, rel=0.15)
    if disturbance == "equation":
        assert (np.abs(run.model.theta - [-1.5, 0.7, 1, 0.5]) < 3 * run.model.stderr).all()


@pytest.mark.parametrize("factor", [-1.0, 0.1, 10.0])
def test_even_a_reversed_or_tenfold_gain_is_learned(factor):
    plant = Plant((1, -1.5, 0.7), (0, 1, 0.5), noise=0.002)
    guard = "off" if factor < 0 else None  # The guard takes a reversal for a fault.
    run = close_loop(
        plant, samples=700, settle=0.5, gain=step_at(700, 300, 1.0, factor), guard=guard
    )
    assert settled_after(run.y, 1.0, 0.05) < 500


def test_a_plant_that_is_already_running_away_is_caught():
    push = np.r_[1.0, np.zeros(299)]
    run = close_loop(
        Plant((1, -1.1), (0, 0.5)), (1, 1, 1), 300, setpoint=0.0, settle=0.3, push=push
    )
    assert run.y.max() < 35  # Beyond 50 the limits could not bring it back.
    assert settled_after(run.y, 0.0, 0.05) < 100


def test_a_wandering_load_is_no_reason_to_burst():
    load = np.cumsum(np.random.default_rng(1).normal(0, 0.0005, 20_000))
    plant = Plant((1, -1.5, 0.7), (0, 1, 0.5), sensor_noise=0.002)
    run = close_loop(plant, samples=len(load), settle=0.5, load=load)
    assert np.abs(run.y[300:] - 1).max() < 0.1


def test_a_dead_band_on_the_input_does_not_keep_the_loop_from_settling():
    settled = 0
    for seed in range(40):
        plant, gain = random_plant(np.random.default_rng(seed))
        plant.deadband, plant.sensor_noise = 0.5 / abs(gain), 0.005 * (seed % 2)
        settled += settled_after(close_loop(plant, settle=0.5).y, 1.0, 0.05) < 400
    assert settled >= 38

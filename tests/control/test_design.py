"""With the true parameters as a tight prior, python-control checks what was designed."""

import control as ct
import numpy as np
import pytest

import rtrls
from rtrls.kernels.feed import FROZEN
from tests.control.bench import PERIOD_S, Plant, close_loop, settled_after

SETTLE_S = 0.4
PLANTS = {
    "first order": Plant((1, -0.95), (0, 0.1)),
    "quick": Plant((1, -0.3), (0, -2.0)),
    "two slow poles": Plant(np.poly([0.97, 0.9]), (0, 0.01, 0.008)),
    "resonant": Plant((1, -1.5, 0.9), (0, 1, 0.5)),
    "integrating": Plant(np.poly([1.0, 0.6]), (0, 0.05, 0.04)),
    "unstable": Plant((1, -1.05), (0, 0.2)),
    "non-minimum phase": Plant((1, -1.5, 0.56), (0, -0.1, 0.16)),
    "slow zero": Plant(np.poly([0.7, 0.5]), (0, 1, -0.95)),
    "delayed": Plant((1, -0.9), (0, 0, 0, 0, 0, 0.3)),
    "third order": Plant(np.poly([0.98, 0.92, 0.4]), (0, 0.002, 0.006, 0.001)),
}


def informed(plant, **options):
    delay = int(np.flatnonzero(plant.b)[0])
    theta = np.r_[plant.a[1:], plant.b[delay:]]
    return rtrls.ARX(len(plant.a) - 1, len(plant.b) - delay, delay, prior=(theta, 1e-12), **options)


def in_z(numerator, denominator):
    length = max(len(numerator), len(denominator))
    return ct.tf(*(np.pad(p, (0, length - len(p))) for p in (numerator, denominator)), PERIOD_S)


def closed_loop(plant, status):
    return ct.feedback(in_z(plant.b, plant.a) * in_z(status["S"], status["R"]))


@pytest.mark.parametrize("name", PLANTS)
def test_the_closed_loop_poles_are_the_requested_ones(name):
    plant = PLANTS[name]
    run = close_loop(plant, informed(plant), 200, settle=SETTLE_S, limits=(-100, 100))
    status, delay = run.status, np.flatnonzero(plant.b)[0]
    requested = np.exp(-6 / (SETTLE_S / PERIOD_S - (delay - 1)))
    wanted = np.convolve(np.poly([requested, requested]), np.divide(status["T"], status["T"][0]))
    if name == "slow zero":
        wanted = np.convolve(wanted, [1, -0.95])

    poles = closed_loop(plant, status).poles()
    found = np.poly(poles).real
    assert found == pytest.approx(np.pad(wanted, (0, len(found) - len(wanted))), abs=1e-7)
    assert np.abs(poles).max() <= (0.95 if name == "slow zero" else requested) + 2e-3
    assert status["designed_from"] == "model"
    assert 0.85 * SETTLE_S < settled_after(run.y, 1.0, 0.02) * PERIOD_S < 1.15 * SETTLE_S
    assert run.y.max() < 1 + 1e-6


def test_a_common_factor_is_left_out():
    plant = Plant(np.poly([0.9, 0.97]), (0, 0.1, -0.097))
    run = close_loop(plant, informed(plant), 200, settle=0.2)
    assert run.status["refused"] == 0
    assert np.abs(run.status["S"]).max() < 10
    assert settled_after(run.y, 1.0, 0.02) < 25


@pytest.mark.parametrize("control", ["gmv", "pid", "pi"])
@pytest.mark.parametrize("name", PLANTS)
def test_the_other_laws_are_stable_and_leave_no_offset(name, control):
    plant = PLANTS[name]
    run = close_loop(plant, informed(plant), 3000, control=control, settle=SETTLE_S)
    assert np.abs(closed_loop(plant, run.status).poles()).max() < 1
    assert run.y[-1] == pytest.approx(1.0, abs=1e-4)


def test_the_pi_gains_are_the_textbook_ones():
    plant, pole = PLANTS["first order"], np.exp(-6 * PERIOD_S / SETTLE_S)
    status = close_loop(plant, informed(plant), 50, control="pi", settle=SETTLE_S).status
    assert status["kp"] == pytest.approx((0.95 - pole**2) / 0.1)
    assert status["ki"] == pytest.approx((1 - pole) ** 2 / 0.1 / PERIOD_S)
    assert status["kd"] == 0


def test_tuned_gains_reject_a_load_the_same_way_in_a_fixed_pid():
    plant, common = PLANTS["two slow poles"], {"setpoint": 0.0, "load": np.arange(300) > 20}
    tuned = close_loop(
        plant, informed(plant), 300, control="pid", settle=SETTLE_S, events=FROZEN, **common
    )
    gains = [tuned.status[name] for name in ("kp", "ki", "kd")]
    fixed = close_loop(plant, samples=300, control="fixed-pid", gains=gains, **common)
    assert min(gains) > 0
    assert np.abs(tuned.y).max() > 0.05
    assert fixed.y == pytest.approx(tuned.y, abs=1e-9)


def test_a_plant_that_the_law_cannot_hold_is_refused_and_counted():
    plant = Plant(np.poly([1.1, 0.95]), (0, 0.01, 0.01))
    run = close_loop(plant, informed(plant), 30, control="pi", settle=SETTLE_S)
    assert run.status["refused"] > 0
    assert run.status["phase"] == "exciting"
    assert np.isfinite(run.u).all()

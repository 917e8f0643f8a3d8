"""With the true parameters as a tight prior, python-control checks what was designed."""

import control as ct
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyadd
from scipy.signal import lfilter

import rtrls
from tests.control.plants import Plant
from tests.control.trials import PERIOD_S, close_loop, settled_after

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
def test_the_set_point_is_reached_within_the_time_asked_for(name):
    plant = PLANTS[name]
    run = close_loop(plant, informed(plant), 200, settle=SETTLE_S, limits=(-100, 100))
    assert run.status["designed_from"] == "model"
    assert 0.6 * SETTLE_S < settled_after(run.y, 1.0, 0.02) * PERIOD_S < 1.05 * SETTLE_S
    assert run.y.max() < 1.01


@pytest.mark.parametrize("control", ["poles", "gmv", "pid", "pi"])
@pytest.mark.parametrize("name", PLANTS)
def test_the_status_holds_the_law_that_runs_and_its_margins(name, control):
    plant = PLANTS[name]
    run = close_loop(
        plant, informed(plant), 150, control=control, settle=SETTLE_S, limits=(-1e3, 1e3)
    )
    status, margins = run.status, run.status["margins"]
    closed = polyadd(np.convolve(plant.a, status["R"]), np.convolve(plant.b, status["S"]))
    response = lfilter(np.convolve(plant.b, status["T"]), closed, np.ones(150))
    assert response == pytest.approx(run.y, abs=2e-3)

    angles = np.geomspace(1e-3, np.pi - 1e-9, 3000)
    loop = (in_z(plant.b, plant.a) * in_z(status["S"], status["R"]))(np.exp(1j * angles))
    assert margins["peak_sensitivity"] == pytest.approx(1 / np.abs(1 + loop).min(), rel=0.01)
    _, phases, *_ = ct.stability_margins(
        (np.abs(loop), np.degrees(np.unwrap(np.angle(loop))), angles), True
    )
    assert margins["phase_deg"] == pytest.approx(np.abs(phases).min(), abs=0.5)
    for share, is_stable in ((0.98, True), (1.02, False)):
        stronger = Plant(plant.a, share * margins["gain"] * np.array(plant.b))
        assert (np.abs(closed_loop(stronger, status).poles()).max() < 1) == is_stable
    samples = margins["delay_s"] / PERIOD_S
    for delay, is_stable in ((int(samples), True), (int(samples) + 1, False)):
        later = Plant(plant.a, np.r_[np.zeros(delay), plant.b])
        assert (np.abs(closed_loop(later, status).poles()).max() < 1) == is_stable


def test_a_common_factor_does_no_harm():
    plant = Plant(np.poly([0.9, 0.97]), (0, 0.1, -0.097))
    run = close_loop(plant, informed(plant), 200, settle=0.2)
    assert run.status["refused"] == 0
    assert np.abs(run.u).max() < 5
    assert settled_after(run.y, 1.0, 0.02) < 25


@pytest.mark.parametrize("control", ["gmv", "pid", "pi"])
@pytest.mark.parametrize("name", PLANTS)
def test_the_other_laws_are_stable_and_leave_no_offset(name, control):
    plant = PLANTS[name]
    run = close_loop(plant, informed(plant), 3000, control=control, settle=SETTLE_S)
    assert np.abs(closed_loop(plant, run.status).poles()).max() < 1
    assert run.y[-1] == pytest.approx(1.0, abs=1e-4)


def test_a_plant_that_the_law_cannot_hold_is_refused_and_counted():
    plant = Plant(np.poly([1.1, 0.95]), (0, 0.01, 0.01))
    run = close_loop(plant, informed(plant), 30, control="pi", settle=SETTLE_S)
    assert run.status["refused"] > 0
    assert run.status["phase"] == "exciting"
    assert np.isfinite(run.u).all()

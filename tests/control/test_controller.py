"""`rtrls.Controller` as a Python object."""

import json

import numpy as np
import pytest

import rtrls
from tests.control.plants import STABLE, Linear
from tests.control.trials import controller_for, run, settled_after

TASK = {"rate": 10, "control": "poles", "setpoint": 1, "settle": 5, "limits": (-5, 5)}


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (rtrls.RLS(2), {}, "from the command to one output"),
        (rtrls.ARX(2, 2, 0), {}, "nk of 1 or more"),
        (rtrls.ARX(2, 2), {"rate": None}, "needs a rate"),
        (rtrls.ARX(2, 2), {"limits": None}, "needs limits"),
        (rtrls.ARX(2, 2), {"start_output": 9}, "start output 9"),
        (rtrls.ARX(2, 2), {"guard": "on"}, "seconds or off"),
        (rtrls.ARX(2, 2), {"ramp": -1}, "ramp"),
        (rtrls.ARX(2, 2), {"setpiont": 1}, "setpoint"),
    ],
)
def test_bad_settings_are_refused(model, changes, words):
    with pytest.raises((rtrls.InputError, TypeError), match=words):
        rtrls.Controller(model, **TASK | changes)


def test_bad_readings_and_set_points_raise_and_change_nothing():
    controller = rtrls.Controller(rtrls.ARX(2, 2), **TASK)
    before = controller.status
    for reading in (None, "warm", [1.0, 2.0]):
        with pytest.raises(rtrls.InputError, match="y"):
            controller.step(reading)
    with pytest.raises(rtrls.InputError, match="setpoint"):
        controller.setpoint = np.nan
    assert controller.status == before


def test_any_kind_of_number_is_a_reading():
    controller = rtrls.Controller(rtrls.ARX(2, 2), **TASK)
    assert {type(controller.step(y)) for y in (0, np.float32(0), np.int16(0), 0.0)} == {float}


def test_the_status_is_json_in_every_stage():
    plant = STABLE["integrator, lag"]
    controller, running = controller_for(plant, 0.2), plant.start(0.2)
    for _ in range(60):
        status = run(controller, running, 5).status
        assert json.loads(json.dumps(status, allow_nan=False)) == status
    assert set(status["margins"]) == {"gain", "phase_deg", "delay_s", "peak_sensitivity"}


@pytest.mark.parametrize("law", ["poles", "pid"])
def test_thousands_of_samples_in_a_settling_time_start_as_gently(law):
    plant = STABLE["lag^2"]
    for seed in range(3):
        controller = controller_for(plant, 5 / 3000, control=law)
        done = run(controller, plant.start(5 / 3000, seed), 18_000)
        assert -0.25 < done.y.min() < done.y.max() < 1.25
        assert settled_after(done.y, 1, 0.05) < 12_000
        assert done.status["model"]["period_s"] == pytest.approx(12 * 5 / 3000)


def test_a_prior_is_used_at_such_a_rate_too():
    plant, pole = Linear((2,), (1, 1), 2), np.exp(-0.001)
    model = rtrls.ARX(1, 1, prior=([-pole, 2 * (1 - pole)], 1e-14))
    controller = rtrls.Controller(model, **TASK | {"rate": 1000, "settle": 2})
    assert controller.status["model"]["dc_gain"] == pytest.approx(2)
    assert settled_after(run(controller, plant.start(0.001), 5000).y, 1, 0.02) < 2200


@pytest.mark.parametrize("model", [rtrls.OE(2, 2), rtrls.ARMAX(2, 2, 2)], ids=["OE", "ARMAX"])
def test_other_kinds_of_model_learn_beside_the_law(model):
    plant = STABLE["lag^2"]
    done = run(rtrls.Controller(model, **TASK), plant.start(0.1), 600)
    assert settled_after(done.y, 1, 0.05) < 200
    assert model.dc_gain == pytest.approx(1, rel=0.1)

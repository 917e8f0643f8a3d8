import numpy as np
import pytest

import rtrls
from rtrls.control.settings import ControlSettings
from rtrls.errors import InputError


def controller(model, **changes):
    return rtrls.Controller(model, rate=100, **settings(**changes).given())


def settings(**changes):
    return ControlSettings(**{"control": "poles", "limits": (-1, 1), "setpoint": 0.5} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control": "lqr"}, "one of poles"),
        ({"limits": None}, "needs limits"),
        ({"limits": (1, 1)}, "higher"),
        ({"limits": (0, np.nan)}, "higher"),
        ({"limits": (0, np.inf)}, "finite"),
        ({"limits": 5}, "2 numbers"),
        ({"setpoint": None}, "needs a setpoint"),
        ({"setpoint": np.nan}, "finite"),
        ({"settle": 0}, "positive"),
        ({"slew": -1}, "positive"),
        ({"safe_output": 2}, "within the limits"),
        ({"trip": (1, 2)}, "within the trip range"),
        ({"dither": 1.5}, "half the span"),
        ({"amplitude": 1.5}, "half the span"),
        ({"excitation": "noise"}, "prbs, steps, chirp"),
        ({"seed": -1}, "seed"),
        ({"start_output": 2}, "within the limits"),
        ({"ramp": 0}, "positive"),
        ({"guard": "never"}, "seconds or off"),
        ({"guard": -1}, "seconds or off"),
        ({"control": "prbs", "guard": 5}, "holds a setpoint"),
        ({"control": "fixed-pid", "gains": (1, 1, 0), "feedforward": "fan"}, "tune themselves"),
        ({"gains": (1, 1, 0)}, "belong to"),
        ({"control": "fixed-pid"}, "needs gains"),
        ({"control": "fixed-pid", "gains": (1, 1)}, "3 numbers"),
        ({"control_state": np.zeros(1)}, "law of your own"),
        ({"control": max, "control_state": [0.0]}, "float64 array"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        settings(**changes)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (rtrls.RLS(2), "from the command to one output"),
        (None, "from the command to one output"),
        (rtrls.ARX(2, 0), "from the command to one output"),
        (rtrls.ARX(1, 1, outputs=2), "from the command to one output"),
        (rtrls.ARX(1, 1, 999), "nk up to 256"),
        (rtrls.ARX(1, 1, 0), "nk of 1"),
    ],
    ids=str,
)
def test_an_unfit_model_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        controller(model)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"rate": 10}, InputError, "needs a law"),
        ({"control": "prbs", "limits": (0, 1)}, InputError, "needs a rate"),
        ({"rate": 10, "control": "prbs", "limit": (0, 1)}, TypeError, "did you mean 'limits'"),
    ],
)
def test_a_controller_names_what_it_lacks(keywords, error, message):
    with pytest.raises(error, match=message):
        rtrls.Controller(rtrls.ARX(2, 2), **keywords)


@pytest.mark.parametrize("reading", ["hot", None, [1.0, 2.0], 1j])
def test_a_reading_must_be_a_number(reading):
    with pytest.raises(InputError, match="must be a number"):
        controller(rtrls.ARX(2, 2)).step(reading)


@pytest.mark.parametrize(("limits", "safe"), [((-1, 1), 0), ((4, 20), 4), ((-9, -2), -2)])
def test_the_safe_output_is_as_near_zero_as_the_limits_allow(limits, safe):
    assert settings(limits=limits).safe_command == safe

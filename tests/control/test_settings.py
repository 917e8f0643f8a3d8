import numpy as np
import pytest

import rtrls
from rtrls.control.controller import describe, make_controller
from rtrls.control.settings import ControlSettings
from rtrls.errors import InputError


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
    "model",
    [
        rtrls.RLS(2),
        rtrls.ARX(2, 0),
        rtrls.ARX(1, 1, inputs=2),
        rtrls.ARX(20, 1),
        rtrls.ARX(1, 1, 999),
    ],
    ids=repr,
)
def test_only_the_self_tuned_laws_are_particular_about_the_model(model):
    with pytest.raises(InputError, match="The control poles"):
        make_controller(settings(), model, period_s=0.01)
    assert (
        describe(make_controller(settings(control="prbs"), model, period_s=0.01))["law"] == "prbs"
    )


def test_the_total_delay_must_be_a_sample_or_more():
    with pytest.raises(InputError, match="nk of 1"):
        make_controller(settings(), rtrls.ARX(1, 1, 0), period_s=0.01)
    assert (
        make_controller(settings(), rtrls.ARX(1, 1, 0), period_s=0.01, extra_delay=1).law.delay == 1
    )


@pytest.mark.parametrize(("limits", "safe"), [((-1, 1), 0), ((4, 20), 4), ((-9, -2), -2)])
def test_the_safe_output_is_as_near_zero_as_the_limits_allow(limits, safe):
    assert settings(limits=limits).safe_command == safe

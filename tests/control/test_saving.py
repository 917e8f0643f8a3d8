"""A controller that is saved goes on where it was, and its tuning spares a later run the probe."""

import copy
import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest

import rtrls
from rtrls.estimators import state_file
from tests.control.plants import STABLE, HotEnd
from tests.control.trials import controller_for, controller_of, run, settled_after

STORED = Path(__file__).parent / "version_1"
PLANT, PERIOD = STABLE["delay, lag 2"], 0.125
LAWS = [{"control": law} for law in ("poles", "gmv", "pid", "pi", "prbs")] + [
    {"control": "fixed-pid", "gains": (0.5, 0.3, 0.1), "guard": 10},
    {"settle": 80, "ramp": 0.1, "dither": 0.01, "slew": 5},
]


def saved_and_loaded(controller, folder):
    controller.save(folder / "loop.state")
    return rtrls.load(folder / "loop.state")


def commands(controller, readings):
    return [controller.step(y) for y in readings]


@pytest.mark.parametrize("settings", LAWS, ids=lambda law: law.get("control", "in strides"))
def test_it_continues_bit_for_bit_from_any_sample(settings, tmp_path):
    whole = run(controller_for(PLANT, PERIOD, **settings), PLANT.start(PERIOD), 900, {300: 50.0})
    controller, stops = controller_for(PLANT, PERIOD, **settings), [*range(0, 320, 7), 900]
    for first, end in itertools.pairwise(stops):
        controller = saved_and_loaded(controller, tmp_path)
        assert commands(controller, whole.measured[first:end]) == whole.u[first:end].tolist(), first
    assert controller.status == whole.status
    assert (controller.model.theta == whole.model.theta).all()


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_is_a_controller_of_its_own(twin_of):
    controller, running = controller_for(PLANT, PERIOD), PLANT.start(PERIOD)
    run(controller, running, 130)
    twin = twin_of(controller)
    after = run(controller, running, 300)
    assert twin.model.samples < controller.model.samples
    assert commands(twin, after.measured) == after.u.tolist()


def test_feedforward_the_set_point_and_freezing_are_kept(tmp_path):
    controller, running = controller_for(PLANT, PERIOD), PLANT.start(PERIOD)
    for sample in range(1200):
        running.load = 0.5 * (sample > 600)
        running.drive(controller.step(running.read(), running.load))
    controller.setpoint, controller.frozen = 1.2, True
    loaded = saved_and_loaded(controller, tmp_path)
    assert (loaded.setpoint, loaded.frozen) == (1.2, True)
    assert loaded.status["feedforward"] == pytest.approx(-1, rel=0.1)
    assert [loaded.step(1.0, 0.0) for _ in range(30)] == [
        controller.step(1.0, 0.0) for _ in range(30)
    ]


def test_a_trip_is_kept(tmp_path):
    controller = controller_for(PLANT, PERIOD, trip=(-2, 2), safe_output=0.25)
    commands(controller, [3.0, 3.0])
    loaded = saved_and_loaded(controller, tmp_path)
    assert (loaded.step(1.0), loaded.status["fault"]) == (0.25, controller.status["fault"])


@pytest.mark.parametrize("law", ["poles", "pid"])
def test_the_model_of_a_saved_controller_controls_at_once_while_frozen(law, tmp_path):
    for seed in range(20):
        tuned = run(controller_of(HotEnd, control=law), HotEnd(seed), 1000).controller
        again = rtrls.Controller(
            saved_and_loaded(tuned, tmp_path).model, control=law, **HotEnd.task
        )
        again.frozen, rig = True, HotEnd(seed)
        assert run(again, rig, 1).status["phase"] == "controlling"
        y = run(again, rig, 600).y
        assert y.max() < 210
        assert settled_after(y, 200, 2) < 300
        assert again.status["fault"] is None


def test_a_tuning_for_another_rate_is_set_aside(tmp_path, caplog):
    tuned = run(controller_of(HotEnd), HotEnd(), 1000).controller
    model = saved_and_loaded(tuned, tmp_path).model
    again = rtrls.Controller(model, control="poles", **HotEnd.task | {"rate": 2})
    assert run(again, HotEnd(), 20).status["phase"] == "exciting"
    assert "another rate" in caplog.text


def test_a_law_of_your_own_is_refused(tmp_path):
    controller = controller_for(PLANT, PERIOD, control=lambda y, setpoint, theta, state: 0.0)
    with pytest.raises(rtrls.InputError, match="cannot be saved"):
        controller.save(tmp_path / "loop.state")
    assert not list(tmp_path.iterdir())


def whole_numbers(tree):
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from whole_numbers(value)
        elif type(value) is int:
            yield tree, name


def test_no_edited_count_or_index_gets_past_the_arrays(tmp_path):
    """Such a file is refused, or it runs and keeps to the limits."""
    controller, running = controller_for(PLANT, PERIOD), PLANT.start(PERIOD)
    run(controller, running, 200).controller.save(tmp_path / "loop.state")
    document, refused = state_file.read(tmp_path / "loop.state"), 0
    readings = run(controller, running, 40).measured
    for tree, name in whole_numbers(document["controller"]["progress"]):
        kept = tree[name]
        for tree[name] in (-(10**9), 10**9):
            state_file.write(tmp_path / "edited.state", document)
            try:
                assert np.abs(commands(rtrls.load(tmp_path / "edited.state"), readings)).max() <= 5
            except rtrls.InputError:
                refused += 1
        tree[name] = kept
    assert refused > 50


@pytest.mark.parametrize("name", ["poles.state", "pid.state", "poles.pickle"])
def test_stored_controllers_open_and_hold_their_hot_end(name):
    path = STORED / name
    controller = pickle.loads(path.read_bytes()) if name.endswith("pickle") else rtrls.load(path)
    assert (controller.status["stage"], controller.setpoint) == ("holding", 200)
    assert controller.status["model"]["dc_gain"] == pytest.approx(40 / 255 / 0.068, rel=0.05)
    held = run(controller, HotEnd(1, 200.0), 300)
    assert np.abs(held.y - 200).max() < 1
    assert held.status["fault"] is None

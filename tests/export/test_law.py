"""The exported law, beside a frozen `Controller` that starts from the same state."""

import functools
import math

import numpy as np
import pytest

import rtrls
from benchmarks.exported import Exported
from rtrls.control.guard import FAULTS
from tests.control.plants import STABLE, HotEnd, Linear
from tests.control.trials import run

LAWS = ("poles", "gmv", "pid", "pi")


class Warm:
    """A linear plant whose output rests at 190."""

    def __init__(self, plant, period, seed=0):
        self._running, self.y = plant.start(period, seed, 0.02), 190.0

    def read(self):
        return 190.0 + self._running.read()

    def drive(self, u):
        self._running.drive(u)
        self.y = 190.0 + self._running.y


def frozen_twin(tuned, **settings):
    model = tuned.model.copy()
    model._tuning = tuned._document()["state"]["tuning"]
    twin = rtrls.Controller(model, **settings)
    twin.frozen = True
    return twin


class Shadowed:
    """The board drives, and its twin must agree. In two loops, a coarse sensor would part them."""

    def __init__(self, board, twin):
        self._board, self._twin = board, twin

    def step(self, y):
        command = self._board.step(y)
        assert command == pytest.approx(self._twin.step(y), abs=0.05)
        return command


@functools.cache
def heater(law, **more):
    settings = HotEnd.task | {"control": law, "trip": (0, 260)} | more
    tuned = rtrls.Controller(rtrls.ARX(2, 2), **settings)
    run(tuned, HotEnd(), 900)
    return tuned, settings, Exported(tuned)


def journey(controller, plant, settle, setpoints=(200, 230, 195)):
    """A first reading that is wild, steps into the limits, and readings that are wild or lost."""
    runs, late = [], int(2.5 * settle)
    spoiled = {late: 850.0, late + 4: math.nan, late + 5: math.nan, late + 9: math.inf}
    for leg, setpoint in enumerate(setpoints):
        controller.setpoint = setpoint
        runs.append(run(controller, plant, 4 * settle, spoiled | ({} if leg else {0: 85.0})))
    return np.concatenate([each.u for each in runs]), np.concatenate([each.y for each in runs])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("name", "samples", "more"),
    [
        ("lag^2", 20, {}),
        ("lag^3", 250, {"slew": 20}),
        ("delay, lag 2", 100, {"ramp": 3}),
        ("lag^2", 600, {"ramp": 8, "slew": 50}),
    ],
)
def test_it_gives_the_commands_of_a_frozen_controller(law, name, samples, more):
    plant, period = STABLE[name], STABLE[name].settle / samples
    settings = {"rate": 1 / period, "setpoint": 200, "settle": plant.settle, "limits": (-30, 30)}
    settings |= {"control": law} | more
    tuned = rtrls.Controller(rtrls.ARX(2, 2), **settings)
    run(tuned, Warm(plant, period), 12 * samples)
    u, y = journey(frozen_twin(tuned, **settings), Warm(plant, period, 1), samples)
    assert u.max() == 30
    assert abs(y[-1] - 195) < 1
    for double, tolerance in ((True, 1e-9), (False, 1e-3)):
        with Exported(tuned, double=double) as board:
            board_u, board_y = journey(board, Warm(plant, period, 1), samples)
        np.testing.assert_allclose(board_u, u, rtol=0, atol=60 * tolerance)
        np.testing.assert_allclose(board_y, y, rtol=0, atol=10 * tolerance)


FAILURES = {
    "FROZEN": lambda rig, y: 150.0,
    "SINKING": lambda rig, y: setattr(rig, "gain", 0.0) or y,
    "STANDING": lambda rig, y: y - rig.sensor + 22.0,
    "MISSING": lambda rig, y: math.nan,
    "OUT_OF_RANGE": lambda rig, y: 300.0,
}


def fail(controller, failure, since=400):
    rig, commands = HotEnd(1), []
    for sample in range(since + 400):
        y = rig.read()
        commands.append(controller.step(y if sample < since else FAILURES[failure](rig, y)))
        rig.drive(commands[-1])
    return commands


@pytest.mark.parametrize(
    ("failure", "since"), [*((each, 400) for each in FAILURES), ("FROZEN", 60), ("SINKING", 60)]
)
@pytest.mark.parametrize("law", ["poles", "pi"])
def test_it_trips_when_python_does_and_stays_safe_until_it_is_restarted(law, failure, since):
    tuned, settings, board = heater(law, safe_output=3)
    twin = frozen_twin(tuned, **settings)
    with board:
        commands = fail(Shadowed(board, twin), failure, since)
        assert board.fault == int(board.defined[f"rig_{failure}"])
        assert twin.status["fault"].startswith(FAULTS[board.fault].partition("{")[0])
        assert commands[-1] == board.step(100.0) == 3
        board.start_from(77.0)
        assert (board.step(200.0), board.fault) == (pytest.approx(77.0), 0)


def test_with_the_guard_off_a_lost_sensor_holds_the_command():
    with heater("pid", guard="off")[2] as board:
        commands = fail(board, "MISSING")
    assert (board.fault, commands[-1]) == (0, commands[399])


@pytest.mark.parametrize("law", ["poles", "pi"])
def test_it_takes_over_without_a_bump_and_passes_over_a_lost_set_point(law):
    holding = 0.068 * (200 - 22) * 255 / 40
    with heater(law, safe_output=3)[2] as board:
        board.start_from(holding)
        board.setpoint = math.nan
        result = run(board, HotEnd(2, y=200.0), 300)
    assert result.u[0] == pytest.approx(holding, abs=0.5)
    assert np.abs(result.y - 200).max() < 0.5


def disturbed(controller, samples, *, is_told=True):
    plant = Linear((1,), (1, 1), 3).start(0.1, noise=0.002)
    path, commands, errors = Linear((2,), (1, 1), 3, delay=0.6).start(0.1), [], []
    for sample in range(samples):
        d = 20 + (sample > 150) * (sample // 90 % 2)
        is_known = is_told and sample % 97 != 5
        commands.append(controller.step(plant.read() + path.y, d if is_known else math.nan))
        plant.drive(commands[-1])
        path.drive(d - 20)
        errors.append(plant.y + path.y - 1)
    return np.array(commands), np.abs(errors[150:]).max()


@pytest.mark.parametrize("law", ["poles", "pi"])
def test_it_offsets_a_measured_disturbance(law):
    settings = {"rate": 10, "control": law, "setpoint": 1, "settle": 3, "limits": (-5, 5)}
    tuned = rtrls.Controller(rtrls.ARX(1, 1, inputs=2), **settings)
    disturbed(tuned, 1200)
    board = Exported(tuned)
    with board:
        commands, error = disturbed(board, 500)
    np.testing.assert_allclose(
        commands, disturbed(frozen_twin(tuned, **settings), 500)[0], atol=1e-3
    )
    with board:
        assert error < disturbed(board, 500, is_told=False)[1] / 2


@pytest.mark.parametrize("law", ["poles", "pi"])
def test_an_uno_holds_a_heater_and_notices_that_its_sensor_has_fallen_out(law):
    tuned, settings, _ = heater(law, safe_output=3)
    with Exported(tuned, on_uno=True) as board:
        rig, both = HotEnd(1), Shadowed(board, frozen_twin(tuned, **settings))
        held = run(both, rig, 450, {400: -127.0})
        rig.has_fallen_out = True
        lost = run(both, rig, 100)
    assert np.abs(held.y[350:] - 200).max() < 0.5
    assert (board.fault, lost.u[-1]) == (int(board.defined["rig_SINKING"]), 3)

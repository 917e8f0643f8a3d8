"""Take-over, ramps, feed-forward, delays, rollback, and the printed gains."""

import numpy as np
import pytest

import rtrls
from tests.control.plants import STABLE, HotEnd, Linear, Motor, Tank, TcLab
from tests.control.trials import controller_for, controller_of, run, settled_after

SEEDS = range(20)
HOLDING_200 = 0.068 * 178 / 40 * 255


def test_it_finds_a_delay_of_twelve_samples():
    plant = Linear((2,), (0.1, 1), 0.6, delay=0.11)
    for seed in SEEDS:
        done = run(controller_for(plant, 0.01), plant.start(0.01, seed), 500)
        assert settled_after(done.y, 1, 0.05) < 240
        assert done.status["model"]["nk"] in (11, 12)
        assert done.status["model"]["dc_gain"] == pytest.approx(2, rel=0.02)


def test_the_plant_is_an_ordinary_estimator():
    plant = STABLE["delay, lag 2"]
    controller = controller_for(plant, 0.125)
    assert controller.plant is None
    run(controller, plant.start(0.125), 600)
    model, said = controller.plant, controller.status["model"]
    (found,) = model.dynamics(rate=8)
    assert isinstance(model, rtrls.OE)
    assert (model.theta, model.stderr) == (
        pytest.approx(said["theta"]),
        pytest.approx(said["stderr"], rel=1e-3),
    )
    assert (found["dc_gain"], found["time_constants"][0]) == pytest.approx((1, 2), rel=0.02)


def test_the_motor_is_held_with_forgetting():
    for seed in SEEDS:
        motor, controller = Motor(seed), controller_of(Motor, forgetting=0.99)
        assert settled_after(run(controller, motor, 2000).y, 1000, 20) < 250


@pytest.mark.parametrize("name", ["resonant 1", "resonant 2", "resonant 5"])
def test_gmv_holds_the_resonant_plants(name):
    plant = STABLE[name]
    for seed in SEEDS:
        controller = controller_for(plant, plant.settle / 60, control="gmv")
        assert (
            settled_after(run(controller, plant.start(plant.settle / 60, seed), 600).y, 1, 0.05)
            < 300
        )


@pytest.mark.parametrize("law", ["poles", "pid"])
def test_a_hot_end_is_taken_over_without_a_bump(law):
    for seed in SEEDS:
        controller = controller_of(HotEnd, control=law, start_output=HOLDING_200)
        done = run(controller, HotEnd(seed, 200.0), 1500)
        assert np.abs(done.y - 200).max() < 3
        assert (done.u[0], done.status["phase"]) == (HOLDING_200, "controlling")


def test_a_hot_end_that_was_taken_over_takes_a_large_step():
    for seed in SEEDS:
        controller, rig = controller_of(HotEnd, start_output=HOLDING_200), HotEnd(seed, 200.0)
        run(controller, rig, 1500)
        controller.setpoint = 240
        y = run(controller, rig, 600).y
        assert y.max() < 245
        assert settled_after(y, 240, 2) < 240


def test_a_warm_hot_end_is_caught_without_a_start_output():
    dips = []
    for seed in SEEDS:
        done = run(controller_of(HotEnd), HotEnd(seed, 200.0), 1200)
        dips.append(200 - done.y.min())
        assert done.y.max() < 210
        assert settled_after(done.y, 200, 2) < 600
    assert np.median(dips) == pytest.approx(40, abs=5)


def test_a_fixed_pid_starts_from_the_start_output():
    controller = controller_of(HotEnd, control="fixed-pid", gains=(10, 0.2, 0), start_output=70)
    assert controller.step(197.0) == pytest.approx(70, abs=1)


@pytest.mark.parametrize("law", ["poles", "gmv", "pid", "pi"])
def test_a_ramp_is_followed_without_lag(law):
    for seed in SEEDS if law == "poles" else range(3):
        controller, rig = controller_of(HotEnd, control=law, setpoint=80, ramp=0.5), HotEnd(seed)
        assert np.diff(run(controller, rig, 900).y[300::20]).max() < 0.6 * 20
        controller.setpoint = 200
        y = run(controller, rig, 120).measured
        assert (controller.status["setpoint"], controller.status["target"]) == (140, 200)
        y = np.r_[y, run(controller, rig, 400).measured]
        lag = np.minimum(80 + 0.5 * np.arange(1, 521), 200) - y
        assert np.abs(lag[100:180]).max() < 1
        assert np.abs(lag).max() < (3.5 if law in ("poles", "gmv") else 9)


@pytest.mark.parametrize("settling_times", [3, 15])
@pytest.mark.parametrize("rig", [Tank, Motor, HotEnd])
def test_the_range_keeps_up_with_a_ramp_from_a_cold_start(rig, settling_times):
    task = rig.task
    for seed in range(5):
        running = rig(seed)
        way = task["setpoint"] - running.y
        controller = controller_of(rig, ramp=way / (settling_times * task["settle"]))
        for _ in range(10 * (settling_times + 6)):
            status = run(controller, running, task["settle"] * task["rate"] / 10).status
            assert status["setpoint"] - running.y < 0.15 * way
        assert (status["fault"], running.y) == (None, pytest.approx(task["setpoint"], rel=0.02))


@pytest.mark.parametrize("setpoint", [25, 30])
def test_the_probe_does_not_heat_far_past_a_near_set_point(setpoint):
    for seed in SEEDS:
        done = run(controller_of(HotEnd, setpoint=setpoint), HotEnd(seed), 1500)
        assert done.y.max() < setpoint + 5
        assert done.y[-1] == pytest.approx(setpoint, abs=0.5)


def errors_after_loads(controller, rig, samples, load, is_told):
    errors = []
    for level in (0, 0, load, 0, load, 0):
        rig.load, y = level, []
        for _ in range(samples):
            y.append(rig.y)
            rig.drive(controller.step(rig.read(), 3 + 2 * level if is_told else None))
        errors.append(np.abs(np.array(y) - controller.setpoint).max())
    return errors


@pytest.mark.parametrize("law", ["poles", "pid"])
@pytest.mark.parametrize(
    "name", ["lag^2", "lag^8", "inverse 2", "delay, lag 2", "integrator, delay"]
)
def test_a_measured_load_is_learned_from_one_step_and_offset(name, law):
    plant = STABLE[name]
    period = plant.period_for(60)
    for seed in range(5):
        controllers = [controller_for(plant, period, control=law) for _ in range(2)]
        alone, told = (
            errors_after_loads(controller, plant.start(period, seed), 400, 0.5, is_told)
            for controller, is_told in zip(controllers, (False, True), strict=True)
        )
        assert max(told[3:]) < 0.2 * alone[-1] + 0.01  # Noise alone moves it by that.
        assert controllers[1].status["feedforward"] == pytest.approx(-0.5, rel=0.1)


def test_the_tclabs_second_heater_is_offset():
    for seed in range(5):
        alone, told = (
            errors_after_loads(controller_of(TcLab), TcLab(seed), 1000, 100, is_told)
            for is_told in (False, True)
        )
        assert told[4] <= alone[4]


@pytest.mark.parametrize("law", ["pid", "pi"])
@pytest.mark.parametrize("name", ["lag^3", "delay, lag 10", "integrator, lag"])
def test_the_printed_gains_give_the_same_loop_in_fixed_pid(name, law):
    plant = STABLE[name]
    period = plant.period_for(60)
    tuned = controller_for(plant, period, control=law)
    run(tuned, plant.start(period), 900)
    again = rtrls.Controller(
        tuned.model,
        rate=1 / period,
        control="fixed-pid",
        gains=tuned.status["gains"],
        setpoint=1,
        limits=(-5, 5),
    )
    responses = []
    for controller in (tuned, again):
        controller.frozen, running = True, plant.start(period, noise=0.0)
        run(controller, running, 1500)
        controller.setpoint = 2
        responses.append(run(controller, running, 300).y)
    assert responses[1] == pytest.approx(responses[0], abs=2e-3)
    assert responses[0].max() < 2.2


def test_a_design_from_a_passing_change_is_rolled_back():
    plant, rollbacks = STABLE["lag^2"], 0
    for seed in SEEDS:
        controller, running = controller_for(plant, 5 / 60), plant.start(5 / 60, seed)
        run(controller, running, 500)
        running.gain, controller.setpoint = 0.4, 0.0
        designs = run(controller, running, 0).status["designs"]
        while controller.status["designs"] == designs:
            run(controller, running, 1)
        run(controller, running, 20)
        running.gain, controller.setpoint = 1.0, 1.0
        after = run(controller, running, 400)
        rollbacks += after.status["rollbacks"] > 0
        assert settled_after(after.y, 1, 0.05) < 120
    assert rollbacks >= 5  # In the others a new fit is proven first.

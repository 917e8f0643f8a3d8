"""Failed sensors and actuators trip the guard; hard tasks and wild readings do not."""

import numpy as np
import pytest

from tests.control.plants import STABLE, HotEnd, Kettle, Motor, Servo, TcLab
from tests.control.trials import controller_for, controller_of, run, settled_after

SEEDS = range(20)
LAWS = [{"control": law} for law in ("poles", "gmv", "pid", "pi")]
GUARDED_PID = {"control": "fixed-pid", "gains": (12, 0.25, 40), "guard": 25}


def hot(seed, samples=900, **settings):
    controller, rig = controller_of(HotEnd, trip=(0, 260), **settings), HotEnd(seed)
    run(controller, rig, samples)
    return controller, rig


def assert_tripped(after, words):
    assert after.status["tripped"]
    assert words in after.status["fault"]
    assert after.u[-1] == 0
    assert after.y.max() < 275


@pytest.mark.parametrize("law", [*LAWS, GUARDED_PID], ids=lambda law: law["control"])
@pytest.mark.parametrize("fault", ["fallen out", "frozen", "dead"])
def test_a_hot_end_at_its_set_point_trips_before_275(fault, law):
    for seed in SEEDS if law == LAWS[0] else range(3):
        controller, rig = hot(seed, **law)
        rig.has_fallen_out, rig.gain = fault == "fallen out", float(fault != "dead")
        frozen = dict.fromkeys(range(2000), 199.75) if fault == "frozen" else None
        assert_tripped(run(controller, rig, 2000, frozen), fault)


@pytest.mark.parametrize("law", ["poles", "pid"])
@pytest.mark.parametrize("fault", ["fallen out", "frozen"])
def test_a_sensor_may_fail_at_any_time_of_the_start(fault, law):
    hottest = []
    for at in range(0, 400, 4):
        controller, rig = hot(at, at, control=law)
        rig.has_fallen_out = fault == "fallen out"
        frozen = dict.fromkeys(range(1500), rig.read()) if fault == "frozen" else None
        after = run(controller, rig, 1500, frozen)
        assert after.status["tripped"] or abs(after.measured[-1] - 200) <= 1
        hottest.append(after.y.max())
    assert np.percentile(hottest, 98) < 275
    assert max(hottest) < 300


@pytest.mark.parametrize("law", ["poles", "pid"])
@pytest.mark.parametrize("at", [190.0, 199.0, 199.75])
def test_a_sensor_that_sticks_but_keeps_its_noise_trips_once_the_command_is_at_its_limit(at, law):
    for seed in range(5):
        controller, rig = hot(seed, control=law)
        stuck = HotEnd(seed, at)
        after = run(controller, rig, 6000, {sample: stuck.read() for sample in range(6000)})
        assert "sensor" in after.status["fault"]


def test_a_load_that_creeps_to_nearly_all_that_the_actuator_has_is_no_fault():
    for seed in range(5):
        controller, rig = hot(seed)
        for rig.loss in np.linspace(0.068, 0.98 * 40 / 178, 100):
            run(controller, rig, 50)
        held = run(controller, rig, 5000)
        assert (held.status["fault"], held.y[-1]) == (None, pytest.approx(200, abs=1))


def test_a_sensor_that_gives_only_nan_trips():
    controller, rig = hot(0)
    assert_tripped(run(controller, rig, 100, dict.fromkeys(range(100), np.nan)), "NaN")


def test_the_guard_can_be_turned_off():
    controller, rig = hot(0, guard="off")
    rig.has_fallen_out = True
    after = run(controller, rig, 100)
    assert (after.status["fault"], after.status["guard_s"]) == (None, None)
    assert after.u.max() == 255


@pytest.mark.parametrize("seconds", [10, 60])
def test_the_guard_takes_as_long_as_it_is_told(seconds):
    controller, rig = hot(0, guard=seconds)
    rig.gain = 0.0
    after = run(controller, rig, 400)
    assert np.count_nonzero(after.u > 252) == pytest.approx(1.15 * seconds, rel=0.2)


@pytest.mark.parametrize("rig", [Motor, Servo])
def test_a_reversed_motor_recovers_or_trips(rig):
    for seed in SEEDS:
        controller, motor = controller_of(rig), rig(seed)
        run(controller, motor, 500)
        motor.gain, controller.setpoint = -1.0, 1.5 * controller.setpoint
        after = run(controller, motor, 500)
        is_held = abs(after.y[-1] / controller.setpoint - 1) < 0.05
        assert is_held or (after.status["tripped"] and after.u[-1] == 0)


@pytest.mark.parametrize("name", [name for name in STABLE if "integrator" not in name])
def test_a_set_point_out_of_reach_is_no_fault(name):
    plant = STABLE[name]
    period = plant.period_for(60)
    most = plant.limit * plant.response(period, [1e-7])[0].real
    for seed, (first, second) in enumerate(
        [(1, 1.05 * most), (1, 3 * most), (2 * most, -2 * most)]
    ):
        controller, running = (
            controller_for(plant, period, setpoint=first),
            plant.start(period, seed),
        )
        run(controller, running, 900)
        controller.setpoint = second
        assert run(controller, running, 900).y[-1] == pytest.approx(
            np.sign(second) * most, rel=0.02
        )
        controller.setpoint = 1
        assert settled_after(run(controller, running, 600).y, 1, 0.05) < 200
        assert controller.status["fault"] is None


@pytest.mark.parametrize("name", STABLE)
def test_a_load_that_the_actuator_can_carry_is_no_fault(name):
    plant = STABLE[name]
    period = plant.period_for(60)
    for seed, load in enumerate([-3.7, 4.6]):
        controller, running = controller_for(plant, period), plant.start(period, seed)
        run(controller, running, 500)
        running.load = load
        after = run(controller, running, 1500)
        assert after.status["fault"] is None
        assert np.abs(after.y[-100:] - 1).max() < 0.05


@pytest.mark.parametrize(
    ("rig", "setpoint"), [(HotEnd, 700), (HotEnd, 10), (TcLab, 120), (Motor, 6000)]
)
def test_rigs_may_be_asked_for_too_much(rig, setpoint):
    for seed in range(5):
        assert run(controller_of(rig, setpoint=setpoint), rig(seed), 4000).status["fault"] is None


def test_the_hot_ends_fan_is_no_fault():
    for seed in SEEDS:
        controller, rig = hot(seed)
        rig.loss = 0.097
        after = run(controller, rig, 600)
        assert after.status["fault"] is None
        assert np.abs(after.y - 200).max() < 5


@pytest.mark.parametrize("wild", [-127, 85, 0])
def test_the_kettle_passes_over_a_wild_reading_in_every_stage(wild):
    clean = run(controller_of(Kettle), Kettle(0), 1100)
    for at in [*range(8), *range(10, 900, 37)]:
        spoilt = run(controller_of(Kettle, trip=(5, 80)), Kettle(0), 1100, {at: wild})
        assert spoilt.y.max() < 66.5
        assert settled_after(spoilt.y, 66, 1) < settled_after(clean.y, 66, 1) + 180
        assert spoilt.status["fault"] is None


@pytest.mark.parametrize("wild", [-127, 85])
def test_an_error_code_may_come_three_times_on_end(wild):
    for at in range(10, 430, 21):
        spoilt = run(
            controller_of(Kettle), Kettle(at), 1100, dict.fromkeys(range(at, at + 3), wild)
        )
        assert spoilt.y.max() < 67
        assert settled_after(spoilt.y, 66, 1) < 800


def test_a_servo_that_was_tuned_at_rest_may_be_asked_for_a_turn():
    for seed in SEEDS:
        controller, servo = controller_of(Servo, setpoint=0, seed=seed), Servo(seed)
        run(controller, servo, 500)
        controller.setpoint = 1
        after = run(controller, servo, 600)
        assert (after.status["fault"], after.y[-1]) == (None, pytest.approx(1, abs=0.05))


def test_a_hot_end_that_reads_1023_once_stays_within_a_kelvin():
    for seed in SEEDS:
        controller, rig = hot(seed)
        theta = controller.model.theta
        after = run(controller, rig, 300, {10: 1023})
        assert np.abs(after.y - 200).max() < 1
        assert after.status["passed_over"] >= 1
        assert controller.model.theta == pytest.approx(theta, abs=0.2)


def test_two_readings_past_the_trip_are_believed():
    controller, rig = hot(0)
    after = run(controller, rig, 5, {1: 1023, 2: 1023})
    assert (after.u[1] > 0, after.u[2:].tolist()) == (True, [0, 0, 0])
    assert "--trip" in after.status["fault"]

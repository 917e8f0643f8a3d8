"""Limits, the trip, bad samples, and what the user may do to the adaptation."""

import json

import numpy as np
import pytest

import rtrls
from tests.control.plants import Plant
from tests.control.trials import FROZEN, GAP, PERIOD_S, RESET, close_loop, settled_after, step_at

PLANT = Plant((1, -1.5, 0.7), (0, 1, 0.5), noise=0.001)
THETA = np.array([-1.5, 0.7, 1, 0.5])
FEEDBACK = [{"control": law, "settle": 0.4} for law in ("poles", "gmv", "pid", "pi")] + [
    {"control": "fixed-pid", "gains": (0.01, 1.0, 0.0)}
]
each_feedback_law = pytest.mark.parametrize("law", FEEDBACK, ids=lambda law: law["control"])


@each_feedback_law
def test_nothing_winds_up_while_the_set_point_is_out_of_reach(law):
    run = close_loop(
        PLANT, samples=2200, setpoint=step_at(2200, 2000, 50, 1), limits=(-1, 1), **law
    )
    assert run.u[300:2000] == pytest.approx(1.0, abs=0.02)
    assert np.abs(run.u).max() <= 1
    assert run.u[2008] < 0.95
    assert settled_after(run.y, 1.0, 0.3) < 2070
    assert run.status["saturated"] > 1000


@each_feedback_law
def test_the_slew_limit_holds_from_the_first_command(law):
    run = close_loop(PLANT, samples=900, setpoint=5.0, slew=0.5, dither=0.002, **law)
    assert np.abs(np.diff(run.u, prepend=0.0)).max() <= 0.5 * PERIOD_S + 1e-12
    assert settled_after(run.y, 5.0, 0.25) < 600


@each_feedback_law
def test_bad_and_lost_samples_hold_the_command(law):
    rng = np.random.default_rng(3)
    sensor = rng.choice([0, np.nan, np.inf], 900, p=[0.96, 0.02, 0.02])
    sensor[0] = np.nan
    events = rng.choice([0, GAP], 900, p=[0.97, 0.03])
    run = close_loop(PLANT, samples=900, sensor=sensor, events=events, **law)
    bad = np.flatnonzero(~np.isfinite(sensor[1:]))
    assert np.abs(run.u).max() <= 10
    assert (run.u[bad + 1] == run.u[bad]).all()
    assert run.status["held"] > 20
    assert settled_after(run.y, 1.0, 0.05) < 400
    json.dumps(run.status, allow_nan=False)


@pytest.mark.parametrize("spike", [3.0, 1e6, 1e30, 1e300])
def test_a_spike_on_the_sensor_does_no_lasting_harm(spike):
    run = close_loop(PLANT, samples=900, settle=0.4, sensor=(np.arange(900) == 300) * spike)
    assert np.abs(run.u).max() <= 10
    assert settled_after(run.y, 1.0, 0.05) < 450


def test_the_trip_gives_the_safe_output_for_good():
    load = step_at(400, 200, 0.0, 1.0)
    run = close_loop(PLANT, samples=400, settle=0.4, load=load, trip=(-3, 3), safe_output=-1.0 / 8)
    first = np.flatnonzero(run.measured > 3)[0]
    assert run.status["tripped"]
    assert first > 200
    assert (run.u[first:] == -1.0 / 8).all()


def test_the_start_is_modest_and_the_hand_over_smooth():
    run = close_loop(PLANT, samples=250, settle=0.5)
    assert np.abs(run.u).max() < 0.2
    assert -0.3 < run.y.min() < run.y.max() < 1.05
    assert close_loop(PLANT, samples=5, settle=0.5).status["phase"] == "exciting"
    assert close_loop(PLANT, samples=100, settle=0.5).status["phase"] == "controlling"


@pytest.mark.parametrize("excitation", ["prbs", "steps", "chirp"])
def test_any_signal_of_a_given_amplitude_starts_the_loop(excitation):
    run = close_loop(PLANT, samples=300, settle=0.5, excitation=excitation, amplitude=0.03)
    assert 0.01 < np.abs(run.u[:12]).max() <= 0.03
    assert settled_after(run.y, 1.0, 0.05) < 120


def test_a_frozen_loop_keeps_its_law_and_its_estimate():
    events, gain = step_at(600, 200, 0, FROZEN), step_at(600, 300, 1.0, 0.5)
    before = close_loop(PLANT, samples=200, settle=0.4)
    after = close_loop(PLANT, samples=600, settle=0.4, events=events, gain=gain)
    assert after.status["S"] == before.status["S"]
    assert (after.model.theta == before.model.theta).all()
    assert settled_after(after.y, 1.0, 0.05) < 450


def test_a_loop_frozen_before_it_knows_anything_sends_the_safe_output():
    assert (close_loop(PLANT, samples=100, events=FROZEN, safe_output=0.5).u == 0.5).all()


def test_a_reset_learns_the_plant_again_without_letting_go():
    events = (np.arange(700) == 300) * RESET
    run = close_loop(PLANT, samples=700, settle=0.4, events=events)
    assert np.abs(run.y[300:] - 1).max() < 0.3
    assert run.status["designs"] > close_loop(PLANT, samples=700, settle=0.4).status["designs"]
    assert run.model.theta == pytest.approx(THETA, abs=0.3)
    assert settled_after(run.y, 1.0, 0.05) < 500


def test_a_model_that_forgets_follows_a_change_of_gain():
    model = rtrls.ARX(2, 2, 1, forgetting=0.99)
    run = close_loop(PLANT, model, 5000, settle=0.4, gain=step_at(5000, 300, 1.0, 2.0))
    a1, a2, b1, b2 = run.model.theta  # The loop's smooth commands tell b1 from b2 only roughly.
    assert (a1, a2, b1 + b2) == pytest.approx((-1.5, 0.7, 3), rel=0.07)


def test_a_model_that_does_not_forget_is_the_batch_fit_to_what_was_sent():
    run = close_loop(PLANT, samples=1000, settle=0.4)
    y, u = run.measured, run.u
    rows = np.column_stack([-y[1:-1], -y[:-2], u[1:-1], u[:-2]])
    assert run.model.theta == pytest.approx(np.linalg.lstsq(rows, y[2:])[0], rel=1e-8)


def test_a_sharp_prior_needs_no_probing_and_a_wrong_one_is_overruled():
    right = close_loop(PLANT, rtrls.ARX(2, 2, 1, prior=(THETA, 1e-9)), 2, settle=0.4)
    assert right.status["phase"] == "controlling"
    wrong = close_loop(PLANT, rtrls.ARX(2, 2, 1, prior=(THETA * [1, 1, -1, -1], 1e-9)), settle=0.4)
    assert wrong.status["designed_from"] == "companion"
    assert settled_after(wrong.y, 1.0, 0.05) < 200


def test_a_model_from_an_earlier_run_needs_no_probing():
    model = close_loop(PLANT, samples=300, control="prbs").model
    model.gap()
    assert close_loop(PLANT, model, 2, settle=0.4).status["phase"] == "controlling"


def test_armax_closes_the_loop_on_coloured_noise():
    white = np.random.default_rng(0).normal(0, 0.002, 601)
    run = close_loop(PLANT, rtrls.ARMAX(2, 2, 1), settle=0.4, push=white[1:] + 0.7 * white[:-1])
    assert settled_after(run.y, 1.0, 0.06) < 120

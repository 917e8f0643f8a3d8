"""The self-tuning laws in the live loop: the guard's stop, take-over, and what is kept."""

import json

import numpy as np
import pandas as pd
import pytest

import rtrls as api
from tests.cli.command import rtrls
from tests.control.plants import STABLE, HotEnd
from tests.control.trials import controller_of, run
from tests.runtime.rig import MS, FakeRig, tcp_device

# The hot end a hundred times as fast, so that a test of the command line is soon over.
QUICK = "--y y --arx 2,2,1 --control poles --setpoint 200 --rate 100 --settle 1.2 --limits 0,255"
TASK = {"y": "y", "control": "poles"} | HotEnd.task


def on_a_fake_clock(plant, period_ms=1000, line=lambda plant, sample: f"{plant.read()!r}"):
    """Each command is answered, a period after the last reading, with the next one."""

    def answer(rig, command):
        plant.drive(float(command))
        sample = len(rig.written)
        rig.script.append((sample * period_ms * MS, f"{line(plant, sample)}\n".encode()))

    first = line(plant, 0)
    return FakeRig([(0, f"{'y,d' if ',' in first else 'y'}\n{first}\n".encode())], reply=answer)


def looped(rig, model=None, **settings):
    with api.Loop(rig, model or api.ARX(2, 2), clock=rig, **TASK | settings) as loop:
        return loop.wait()


def served(plant, falls_out_at=None):
    """A hot end on a socket, in lockstep. Returns its address, and the commands that it gets."""
    heard = []

    def talk(connection):
        connection.sendall(f"y\n{plant.read()}\n".encode())
        for command in connection.makefile("rb"):
            heard.append(float(command))
            plant.has_fallen_out = falls_out_at is not None and len(heard) > falls_out_at
            plant.drive(heard[-1])
            connection.sendall(f"{plant.read()}\n".encode())

    return tcp_device(talk), heard


def test_the_loop_and_the_controller_send_the_same_commands():
    rig = on_a_fake_clock(HotEnd(3))
    last = looped(rig, samples=700)
    alone = run(controller_of(HotEnd), HotEnd(3), 700)
    assert rig.commands[:700] == pytest.approx(alone.u.tolist(), abs=1e-3)
    assert last.control["margins"] == pytest.approx(alone.status["margins"])


def test_whole_number_commands_hold_the_hot_end():
    rig = on_a_fake_clock(plant := HotEnd())
    last = looped(rig, samples=900, command_template="{u:d}")
    assert (last.control["stage"], plant.y) == ("holding", pytest.approx(200, abs=1))
    assert last.control["model"]["dc_gain"] == pytest.approx(40 / 255 / 0.068, rel=0.05)


def test_a_sensor_that_falls_out_ends_the_run_with_status_1():
    device, heard = served(plant := HotEnd(), falls_out_at=800)
    with device as source:
        result = rtrls("run", source, QUICK, "--trip 0,260 --samples 2000 --json")
    said = json.loads(result.out)
    assert (result.status, said["ended"], said["control"]["tripped"]) == (1, "tripped", True)
    assert "fallen out" in said["control"]["fault"]
    assert "fallen out" in " ".join(result.err.split())
    assert (said["control"]["safe_output_sent"], heard[-1], plant.y < 275) == (True, 0, True)


def test_a_checkpoint_keeps_the_tuning_for_a_frozen_run(tmp_path):
    with served(HotEnd())[0] as source:
        first = rtrls("run", source, QUICK, "--samples 900 --json --checkpoint", tmp_path / "s")
    device, heard = served(plant := HotEnd(1))
    with device as source:
        flags = "--samples 400 --json --schedule 0:freeze --resume"
        again = rtrls("run", source, QUICK, flags, tmp_path / "s").json["control"]
    assert again["model"]["theta"] == first.json["control"]["model"]["theta"]
    assert (again["phase"], max(heard[:5]) > 50) == ("controlling", True)
    assert plant.y == pytest.approx(200, abs=2)


def test_the_start_output_takes_over_and_the_safe_output_ends():
    rig = on_a_fake_clock(plant := HotEnd(0, 200.0))
    looped(rig, samples=1500, start_output=77)
    assert (rig.commands[0], rig.commands[-1]) == (77, 0)
    assert plant.y == pytest.approx(200, abs=3)


def test_a_recording_has_the_ramp_and_each_design(tmp_path):
    last = looped(on_a_fake_clock(HotEnd()), samples=900, ramp=0.5, record=tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv")
    ramping = table[table.rtrls_setpoint.between(120, 170)]
    assert np.diff(ramping.rtrls_setpoint) == pytest.approx(0.5)
    assert (ramping.rtrls_setpoint - ramping.y).abs().max() < 1.5
    notes = [json.loads(note).get("control") for note in table.rtrls_notes_v1.dropna()]
    newest = [note for note in notes if note][-1]
    assert (newest["model"], newest["stage"]) == (last.control["model"], "holding")


def test_a_column_is_fed_forward():
    def line(plant, sample):
        plant.load = 0.5 * (sample // 400 % 2) * (sample > 800)
        truth.append(plant.y)
        return f"{plant.read()!r},{4 * plant.load}"

    task = {"rate": 8, "setpoint": 1, "settle": 8, "limits": (-5, 5), "samples": 2400}
    worst = []
    for column in (None, "d"):
        truth, plant = [], STABLE["delay, lag 2"].start(0.125)
        last = looped(on_a_fake_clock(plant, 125, line), feedforward=column, **task)
        worst.append(np.abs(np.array(truth[1900:]) - 1).max())
    assert last.control["feedforward"] == pytest.approx(-0.25, rel=0.1)
    assert worst[1] < 0.25 * worst[0]


@pytest.mark.parametrize(("late_ms", "is_warned"), [(0, False), (20_000, True)])
def test_a_response_near_the_delay_margin_is_warned_of(late_ms, is_warned):
    rig = on_a_fake_clock(HotEnd())
    rig.stalls = [(sample * 1000 * MS, late_ms * MS) for sample in range(700, 1000, 25)]
    last = looped(rig, samples=1000, timeout=60, pace="host", overrun="catch-up")
    assert any("delay margin" in warning for warning in last.warnings) == is_warned


@pytest.mark.parametrize("wild_at", [None, 3, 500])
def test_only_a_reading_that_was_wild_is_warned_of(wild_at):
    def line(plant, sample):
        return "1023" if sample == wild_at else repr(plant.read())

    for seed in range(8):
        last = looped(on_a_fake_clock(HotEnd(seed), line=line), samples=600)
        assert any("wild" in warning for warning in last.warnings) == (wild_at is not None)

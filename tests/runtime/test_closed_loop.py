"""Control through real links, and the safe output on every way out."""

import signal
import socket
import subprocess
import sys
import threading

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rtrls as api
from firmware_sim.process import Simulator
from tests import naive
from tests.cli.command import finish, rtrls, start
from tests.runtime.rig import (
    MS,
    PTY,
    FakeRig,
    free_port,
    lines_at,
    needs_posix,
    tcp_device,
    watch_until,
)

SAFE = 0.25
HOLD = {
    "y": "y",
    "control": "fixed-pid",
    "gains": (0.01, 0.1, 0),
    "setpoint": 50,
    "limits": (-12, 12),
    "safe_output": SAFE,
}
HOLD_FLAGS = (
    "--y y --arx 2,2,1 --control fixed-pid --gains 0.01,0.1,0 --setpoint 50 "
    f"--limits -12,12 --safe-output {SAFE}"
)


@pytest.mark.parametrize("link", [PTY, "tcp"])
@pytest.mark.parametrize("factor", [2, 0.5])
@pytest.mark.parametrize(
    ("plant", "orders", "setpoint", "settle", "limit", "load"),
    [
        ("motor", "2,2,1", 80, 0.25, 12, -1.0),
        ("unstable", "2,2,1", 1, 0.15, 10, 0.2),
        ("nonminimum", "2,2,1", 1, 0.25, 10, 0.2),
    ],
)
def test_plants_hold_their_set_point_through_a_change_of_gain_and_load(
    link, factor, plant, orders, setpoint, settle, limit, load, tmp_path
):
    log, recording = tmp_path / "log.csv", tmp_path / "run.csv"
    change = f"--change-at 800 --gain-factor {factor} --load {load} --load-at 1400 --boot-delay 0.3"
    with Simulator(
        *f"--link {link} --plant {plant} --lockstep --rate 200 {change}".split(), "--log", log
    ) as device:
        control = (
            f"--control poles --setpoint {setpoint} --settle {settle} --limits -{limit},{limit}"
        )
        live = rtrls(
            "run",
            device.source,
            f"--y y --arx {orders} --rate 200 --samples 2000 --json",
            control,
            "--record",
            recording,
        ).json
        books = device.finish()
    y = pd.read_csv(log).true_y
    for end in (800, 1400, 2000):
        assert abs(y[end - 150 : end].mean() - setpoint) < 0.02 * setpoint
        assert y[end - 150 : end].std() < 0.05 * setpoint
    assert -limit <= books["min_command"] <= books["max_command"] <= limit
    assert books["last_command"] == 0
    for flags in ("", f"--y y --arx {orders}"):
        assert rtrls("fit", recording, "--json", flags).json["theta"] == live["theta"]


@pytest.mark.parametrize(
    ("link", "factor"), [pytest.param("pty", 2, marks=needs_posix), ("tcp", 0.75)]
)
def test_the_tclab_holds_its_temperature_and_is_left_off(link, factor, tmp_path):
    change = f"--change-at 500 --gain-factor {factor} --load -5 --load-at 900"
    with Simulator(*f"--link {link} --protocol tclab --step-seconds 3 {change}".split()) as device:
        control = "--control poles --setpoint 40 --settle 0.3 --limits 0,100 --overrun catch-up"
        flags = (
            "--profile tclab --y T1 --arx 2,2,1 --offset --rate 200 --samples 1300 --json --record"
        )
        assert rtrls("run", device.source, control, flags, tmp_path / "run.csv").json["lost"] == 0
        assert device.finish()["last_command"] == 0
    temperature = pd.read_csv(tmp_path / "run.csv").T1
    for end in (500, 900, 1300):
        assert abs(temperature[end - 80 : end].mean() - 40) < 0.5


def test_the_estimator_learns_from_the_command_really_sent():
    outputs = [0.0]

    def plant(rig, command):
        outputs.append(0.8 * outputs[-1] + 0.1 * int(command.removeprefix(b"Q1 ")))
        rig.buffer += f"{outputs[-1]!r}\n".encode()

    rig = FakeRig([(0, b"y\n0\n")], reply=plant)
    settings = {
        "control": "chirp",
        "limits": (0.5, 9.5),
        "command_template": "Q1 {u:d}",
        "rate": 100,
    }
    with api.Loop(rig, api.ARX(1, 1), clock=rig, samples=300, **settings) as loop:
        assert_allclose(loop.wait().theta, [-0.8, 0.1], atol=1e-12)


def test_a_blocked_write_never_hangs_the_loop_or_splits_a_command():
    rig, chunks = FakeRig(lines_at(MS, [(1.0,)] * 100, b"y\n")), []
    rig.write_room = 100
    with api.Loop(
        rig, api.ARX(1, 1), clock=rig, rate=1000, samples=100, on_samples=chunks.append, **HOLD
    ) as loop:
        last = loop.wait()
    assert (last.samples, last.control["safe_output_sent"]) == (100, False)
    assert last.control["commands_blocked"] > 80
    assert (
        np.concatenate([chunk.command for chunk in chunks])[-1]
        == rig.commands[last.control["commands_sent"] - 1]
    )
    assert any("safe output could not" in warning for warning in last.warnings)


def test_set_point_forgetting_freezing_and_reset_change_from_python():
    with Simulator("--lockstep", "--link", "tcp") as device:
        settings = {
            "y": "y",
            "rate": 200,
            "control": "poles",
            "settle": 0.2,
            "setpoint": 50,
            "limits": (-12, 12),
        }
        with api.Loop(device.source, api.ARX(2, 2), **settings) as loop:
            watch_until(loop, lambda now: now.samples > 500)
            loop.setpoint, loop.forgetting = -40, 0.99
            watch_until(loop, lambda now: abs(now.values[0] + 40) < 0.5)
            loop.frozen = True
            frozen_at = loop.snapshot().samples + 2
            watch_until(loop, lambda now: now.samples > frozen_at)
            before = loop.snapshot()
            watch_until(loop, lambda now: now.samples > before.samples + 100)
            assert np.array_equal(loop.snapshot().theta, before.theta)
            loop.reset_adaptation()
            watch_until(loop, lambda now: now.rank == 0)
        assert loop.model.forgetting == 0.99


def integrator(y, setpoint, theta, state):
    state[0] += 0.01 * (setpoint - y)
    if state[1] > 0 and state[0] > state[1]:
        raise ArithmeticError("my law failed")
    return state[0]


@pytest.mark.parametrize("law", [integrator, numba.njit(integrator)], ids=["python", "njit"])
def test_a_users_law_runs_and_its_exception_leaves_safely(law):
    def run(state):
        rig = FakeRig(lines_at(MS, [(1.0,)] * 10, b"y\n"))
        settings = {
            "control": law,
            "control_state": state,
            "setpoint": 2,
            "limits": (-1, 1),
            "safe_output": SAFE,
        }
        return rig, api.Loop(
            rig, api.ARX(1, 1), clock=rig, rate=1000, samples=10, y="y", **settings
        ).start()

    rig, loop = run(state := np.zeros(2))
    loop.wait()
    assert_allclose(rig.commands, [*np.arange(1, 11) / 100, SAFE])
    assert state[0] == pytest.approx(0.1)
    rig, loop = run(np.array([0, 0.035]))
    with pytest.raises(ArithmeticError, match="my law failed"):
        loop.wait()
    assert_allclose(rig.commands, [0.01, 0.02, 0.03, SAFE])


def test_a_users_law_from_the_command_line(tmp_path):
    (tmp_path / "law.py").write_text(
        "import numba\n@numba.njit\ndef push(y, r, theta, state):\n    return state[0]\n"
    )
    with Simulator("--lockstep", "--link", "tcp") as device:
        flags = "--y y --arx 1,1,1 --control-state 7 --limits 0,5 --samples 20 --control"
        assert rtrls("run", device.source, flags, tmp_path / "law.py:push").status == 0
        assert device.finish()["max_command"] == 5


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("--samples 50", 0),
        ("--duration 0.2", 0),
        ("--deadline 1e-9 --max-misses 20", 3),
        ("--schedule 0.1:setpoint=200 --trip -60,60", 1),
    ],
)
@pytest.mark.parametrize("link", [PTY, "tcp"])
def test_the_safe_output_arrives_when_a_run_ends_itself(link, flags, status):
    # In lockstep, since a backlog gets one answer and the commands would depend on the load.
    with Simulator("--link", link, "--lockstep") as device:
        result = rtrls("run", device.source, HOLD_FLAGS, "--rate 200", flags)
        books = device.finish()
    assert result.status == status, result.err
    assert (books["last_command"], books["max_command"] > SAFE) == (SAFE, True)


@needs_posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_sends_the_safe_output_and_completes_the_recording(name, tmp_path):
    with Simulator("--input", "command") as device:
        process = start(
            "run", device.source, HOLD_FLAGS, "--rate 200 --json --record", tmp_path / "run.csv"
        )
        assert any("samples" in line for line in process.stderr)
        process.send_signal(getattr(signal, name))
        result = finish(process).json
        assert device.finish()["last_command"] == SAFE
    assert len(pd.read_csv(tmp_path / "run.csv")) == result["samples"]


@pytest.mark.parametrize(
    "ending", ["raise KeyError", "signal.raise_signal(15); time.sleep(60)", "pass"]
)
def test_a_program_that_never_stops_its_loop_still_leaves_safely(ending):
    with Simulator("--lockstep") as device:
        code = f"""
import signal, time, rtrls
loop = rtrls.Loop({device.source!r}, rtrls.ARX(2, 2), rate=200, **{HOLD}).start()
while loop.snapshot().samples < 20: time.sleep(0.01)
{ending}
"""
        subprocess.run([sys.executable, "-c", code], input=b"", capture_output=True, timeout=1000)
        books = device.finish()
    assert (books["last_command"], books["max_command"] > SAFE) == (SAFE, True)


def test_a_stall_sends_the_safe_output():
    heard, done = [], threading.Event()

    def falls_silent(connection):
        with connection.makefile("rb") as commands:
            for line in (b"y\n1\n", b"2\n", b"3\n"):
                connection.sendall(line)
                heard.append(float(commands.readline()))
            heard.extend(map(float, commands))
        done.set()

    with tcp_device(falls_silent) as source:
        rtrls("run", source, HOLD_FLAGS, "--rate 100").assert_refused(1, "stalled")
        assert done.wait(30)
    assert (len(heard), heard[-1]) == (4, SAFE)


def test_a_failing_callback_ends_the_run_safely():
    def fails(samples):
        raise KeyError("mine")

    with Simulator("--input", "command", "--link", "tcp") as device:
        with pytest.raises(KeyError, match="mine"):
            api.Loop(device.source, api.ARX(2, 2), rate=200, on_samples=fails, **HOLD).start().wait(
                60
            )
        assert device.finish()["last_command"] == SAFE


def test_open_loop_identification_over_udp(tmp_path):
    port = free_port(socket.SOCK_DGRAM)
    with Simulator("--link", "udp", "--port", port, "--lockstep", "--format", "frame64") as device:
        flags = "--format frame --y y --arx 2,2,1 --control prbs --limits -3,3 --samples 300 --json"
        result = rtrls("run", device.source, flags, "--record", tmp_path / "run.csv").json
    table = pd.read_csv(tmp_path / "run.csv")
    assert_allclose(result["theta"], naive.arx_fit([(table.rtrls_command, table.y)], 2, 2, 1))
    assert set(table.rtrls_command) == {-3, 3}


@pytest.mark.parametrize("in_thread", ["loop.start().wait()", "loop.wait()"])
def test_sigterm_leaves_safely_while_another_thread_runs_the_loop(in_thread):
    with Simulator("--input", "command") as device:
        code = f"""
import signal, threading, time, rtrls
loop = rtrls.Loop({device.source!r}, rtrls.ARX(2, 2), rate=200, **{HOLD})
{"" if "start" in in_thread else "loop.start()"}
threading.Thread(target=lambda: {in_thread}).start()
while loop.snapshot().samples < 20: time.sleep(0.01)
signal.raise_signal(15); time.sleep(60)
"""
        done = subprocess.run(
            [sys.executable, "-c", code], input=b"", capture_output=True, timeout=1000
        )
        assert done.returncode == 143, done.stderr
        assert device.finish()["last_command"] == SAFE


def test_a_sensor_stuck_at_nan_is_a_stall():
    rig = FakeRig(lines_at(10 * MS, [(1.0,)] * 20 + [("nan",)] * 500, b"y\n"))
    with pytest.raises(api.SourceError, match="only NaN"):
        api.Loop(rig, api.ARX(1, 1), clock=rig, rate=100, **HOLD).start().wait()
    assert rig.commands[-2] > rig.commands[-1] == SAFE
    assert rig.written[-1][0] < 1250 * MS


def test_a_repeated_sample_does_not_take_the_answer_of_the_first():
    rig = FakeRig(lines_at(MS, [f"1,{k}\n".encode() * 2 for k in range(10, 40)], b"y,seq\n"))
    api.Loop(rig, api.ARX(1, 1), clock=rig, rate=1000, samples=30, **HOLD).start().wait()
    assert len(rig.commands) == 31


def test_a_safe_output_to_a_peer_that_has_gone_is_not_called_sent():
    def leaves(connection):
        connection.sendall(b"y\n1\n")
        connection.recv(100)

    with tcp_device(leaves) as source:
        result = rtrls("run", source, HOLD_FLAGS, "--rate 100")
    result.assert_refused(1, "closed the connection")
    assert "make sure that the actuator is off" in result.err


def test_a_waiting_device_whose_first_line_was_dropped_gets_the_safe_output():
    def answers(rig, command):
        rig.buffer += b"1.5\n"

    rig = FakeRig([(0, b"boot\n")], reply=answers)
    with api.Loop(rig, api.ARX(1, 1), clock=rig, rate=100, samples=3, **HOLD | {"y": 1}) as loop:
        assert loop.wait().samples == 3
    assert rig.commands[0] == SAFE


@pytest.mark.parametrize(
    ("control", "words"), [("poles", "does not answer"), ("fixed-pid", "at a limit")]
)
def test_a_dead_actuator_is_named(control, words):
    rig = FakeRig(lines_at(10 * MS, [(1.0,)] * 900, b"y\n"))
    settings = HOLD | {"control": control, "gains": (1, 1, 0) if control == "fixed-pid" else None}
    with api.Loop(rig, api.ARX(1, 1), clock=rig, rate=100, samples=900, **settings) as loop:
        assert words in loop.wait().warnings[0]

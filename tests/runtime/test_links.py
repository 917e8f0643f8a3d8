"""The loop on real ptys and loopback sockets."""

import json
import os
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import serial
from numpy.testing import assert_allclose, assert_array_equal

import rtrls
from firmware_sim.process import Simulator
from rtrls.runtime.compiled.mirror import Mirror
from tests.estimators.kinds import KINDS, samples_for
from tests.runtime.rig import (
    PTY,
    eventually,
    free_port,
    needs_linux,
    tcp_device,
    terminal,
    watch_until,
)
from tests.simulator.uno import uno  # noqa: F401

MOTOR = {"u": "u", "y": "y"}


def run(source, model, **settings):
    with rtrls.Loop(source, model, **settings) as loop:
        return loop.wait()


@pytest.mark.parametrize("kind", KINDS)
def test_every_estimator_gives_live_what_it_gives_offline(kind):
    live, offline = KINDS[kind](), KINDS[kind]()
    arguments = samples_for(offline)
    offline.run(*arguments)
    table = np.column_stack(arguments[::-1] if kind == "transition" else arguments)
    text = "".join(",".join(map(repr, row)) + "\n" for row in table.tolist())
    with tcp_device(lambda connection: connection.sendall(text.encode())) as source:
        last = run(source, live)
    assert_array_equal(last.theta, offline.theta)
    assert_array_equal(last.stderr, offline.stderr)
    assert_array_equal(live.theta, offline.theta)
    assert (last.samples, last.rejected, last.ended) == (149, 1, "closed")


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--format semicolon --line-ending cr --banner", MOTOR),
        ("--format space --no-header", {"u": 1, "y": 2}),
        ("--format labels --shuffle --line-ending crlf", MOTOR),
        ("--format teleplot --message-every 50", MOTOR),
        ("--format frame --baud 460800", {"format": "frame", **MOTOR}),
        (
            "--format struct --struct <hi --scale 0.001,0.0001 --checksum crc16",
            {"struct": "<hi", "sync": "AA55", "checksum": "crc16", "scale": {1: 0.001, 2: 0.0001}},
        ),
        (
            "--protocol scpi",
            {"request": "MEAS?", "columns": "u,y", "rate": 1000, "overrun": "catch-up"},
        ),
    ],
)
def test_each_wire_format_finds_the_simulated_motor(flags, settings):
    with Simulator(
        "--rate", 2000, "--period", 0.005, "--boot-delay", 0.5, "--tx-buffer", 10**6, *flags.split()
    ) as device:
        last = run(device.source, rtrls.ARX(2, 2), samples=600, **settings)
        truth = device.finish()["theta"][:4]
    assert (np.abs(last.theta - truth) < 5 * last.stderr).all()
    assert last.stderr.max() < 0.01
    assert (last.samples, last.rejected, last.lost) == (600, 0, 0)


def test_udp_datagrams_need_no_line_ending():
    port = free_port(socket.SOCK_DGRAM)
    with rtrls.Loop(f"udp://127.0.0.1:{port}", rtrls.RLS(1), samples=20) as loop:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for k in range(20):
                sender.sendto(f"{k},{3 * k}".encode(), ("127.0.0.1", port))
        assert loop.wait(60).theta == pytest.approx([3])


def test_a_port_without_a_descriptor_takes_the_same_tick():
    port = serial.serial_for_url("loop://")
    port.write(b"x,y\n1,3\n2,6\n")
    assert run(port, rtrls.RLS(1), samples=2).theta == pytest.approx([3])
    polled = run("loop://", rtrls.RLS(1), request="2,5", columns="x,y", rate=200, samples=3)
    assert polled.theta == pytest.approx([2.5])


def test_a_line_that_was_under_way_when_the_port_opened_is_no_sample(monkeypatch):
    with terminal() as (master, path):
        flush = serial.Serial._reset_input_buffer

        def opens_mid_line(port):
            flush(port)
            os.write(master, b"5,90\n")  # the end of "45,90"

        monkeypatch.setattr(serial.Serial, "_reset_input_buffer", opens_mid_line)
        with rtrls.Loop(path, rtrls.RLS(1), samples=3) as loop:
            eventually(lambda: loop._parts.engine.intake.bytes_received)
            os.write(master, b"1,2\n2,4\n3,6\n")
            assert loop.wait(60).theta == pytest.approx([2])


def test_endless_bytes_are_a_stall_with_the_baud_rate_as_likely_cause():
    def babble(connection):
        while True:
            connection.sendall(b"\xf8\x80x" * 3000)

    with tcp_device(babble) as source, pytest.raises(rtrls.SourceError, match=r"stalled.*baud"):
        run(source, rtrls.RLS(1), timeout=0.5)


def test_an_unplugged_port_fails_clearly():
    with terminal() as (master, path):
        loop = rtrls.Loop(path, rtrls.RLS(1)).start()
        os.write(master, b"\nx,y\n1,2\n")
        eventually(lambda: loop.snapshot().samples)
        os.close(master)
        with pytest.raises(rtrls.SourceError, match="disconnected after 1 samples"):
            loop.wait(60)
    assert (loop.snapshot().ended, loop.running) == ("failed", False)


@pytest.mark.parametrize("link", [PTY, "tcp"])
def test_the_books_balance_under_faults_and_reconnects(link, tmp_path):
    place = ["--symlink", tmp_path / "tty"] if link == "pty" else []
    faults = (
        "--lose-samples 0.003 --lose-bytes 0.0003 --flip-bytes 0.0003 --burst-ms 4 --stall-at 2000"
    )
    flags = f"--link {link} --format frame64 --noise 0 --adc-bits 0 --rate 4000 --period 0.005"
    flags += " --seq-start 60000"
    events = (
        "--reboot-at 7000 --unplug-at 9000 --unplug-seconds 0.2 --samples 20000 --tx-buffer 1000000"
    )
    with Simulator(*f"{flags} {faults} {events} --boot-delay 0.5".split(), *place) as device:
        settings = {"format": "frame", "rate": 4000, "reconnect": True, **MOTOR}
        with rtrls.Loop(device.source, rtrls.ARX(2, 2), **settings) as loop:
            watch_until(loop, lambda now: now.reboots and now.values[-2] == 12_999)
        last, books = loop.snapshot(), device.finish()
    assert last.samples + last.lost == books["sent"] == 20_000
    assert last.lost > 200
    assert last.reboots == 1
    assert last.reconnects >= 1
    # Without noise, one row whose lags spanned a gap would show.
    assert_allclose(last.theta, books["theta"][:4], atol=1e-9)


def test_snapshots_are_consistent_from_any_thread():
    text = "".join(f"{k}\n" for k in range(1, 200_001)).encode()
    model, seen = rtrls.RLS(0, offset=True), []

    def trickle(connection):
        for start in range(0, len(text), 4000):
            connection.sendall(text[start : start + 4000])
            time.sleep(0.001)
            if start == 0:  # However late the watchers start, they see the run under way.
                eventually(lambda: any(each.samples for each in seen))

    def watch():
        while loop.running:
            seen.append(loop.snapshot())

    with tcp_device(trickle) as source, rtrls.Loop(source, model, y=1, timeout=600) as loop:
        with pytest.raises(RuntimeError, match="running Loop"):
            model.update([], 1.0)
        watchers = [threading.Thread(target=watch) for _ in range(2)]
        for step in (threading.Thread.start, threading.Thread.join):
            for watcher in watchers:
                step(watcher)
    during = [each for each in seen if 0 < each.samples < 200_000]
    assert during
    for each in during:
        assert each.values[0] == each.samples == each.model.samples
        assert each.theta[0] == pytest.approx((each.samples + 1) / 2, abs=1e-6)
    assert model.update([], 0.5) == pytest.approx(-100_000)


def test_a_snapshot_that_began_before_the_first_sample_has_its_channels(monkeypatch):
    began, copy = threading.Event(), Mirror.copy

    def copy_once_samples_came(mirror, parts):
        began.set()
        eventually(lambda: loop.model.samples == 3)
        return copy(mirror, parts)

    def talk(connection):
        began.wait(60)
        connection.sendall(b"y\n1\n2\n3\n")
        connection.recv(1)

    monkeypatch.setattr(Mirror, "copy", copy_once_samples_came)
    with tcp_device(talk) as source, rtrls.Loop(source, rtrls.RLS(0, offset=True), y="y") as loop:
        seen = loop.snapshot()
    assert (seen.samples, seen.channels, seen.values.tolist()) == (3, ["y"], [3])


def test_a_stuck_watcher_holds_up_neither_the_loop_nor_the_present():
    release, seen = threading.Event(), []

    def stuck(samples):
        release.wait(1000)
        seen.append(len(samples))

    with (
        tcp_device(
            lambda connection: (connection.sendall(b"1,2\n" * 10**6), release.wait(1000))
        ) as source,
        rtrls.Loop(source, rtrls.RLS(1), on_samples=stuck, samples=10**6) as loop,
    ):
        watch_until(loop, lambda now: now.samples == 10**6)
        release.set()
        last = loop.wait(60)
    assert last.unwatched > 0
    assert sum(seen) + last.unwatched == 10**6
    assert any("fell behind" in warning for warning in last.warnings)


@needs_linux
def test_what_the_system_denies_is_said_and_the_run_goes_on(monkeypatch):
    def deny(*arguments):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", deny)
    with tcp_device(lambda connection: connection.sendall(b"x,y\n1,2\n")) as source:
        last = run(source, rtrls.RLS(1), cpu=4000, priority=50, spin=True)
    assert last.samples == 1
    assert ["CPU 4000" in last.warnings[0], "priority was denied" in last.warnings[1]] == [
        True,
        True,
    ]


@needs_linux
@pytest.mark.parametrize(
    # The samples do not answer the commands, which the guard would take for a fault.
    "control",
    [{}, {"control": "poles", "setpoint": 1, "limits": (-1, 1), "guard": "off"}],
)
def test_a_million_samples_allocate_nothing_and_memory_stays_flat(control):
    code = (
        f"settings = {control}"
        + """
import json, numba, numpy as np, rtrls, threading
from numba.core.runtime import rtsys
from tests.runtime.rig import tcp_device, watch_until
from tests.signals import armax
control = numba.njit(lambda: np.zeros(3).sum()); control()
text = "".join(f"{u:.5f},{y:.5f}\\n" for u, y in zip(*armax(0, 100_000))).encode()
go = threading.Semaphore(0)
def talk(connection):
    for _ in range(11):
        go.acquire()
        connection.sendall(text)
    go.acquire()
def after(batches, total):
    go.release(batches)
    watch_until(loop, lambda now: now.samples == total)
    return np.array([allocated(), int(open("/proc/self/statm").read().split()[1]) * 4096])
allocated = lambda: rtsys.get_allocation_stats().alloc
model = rtrls.ARX(2, 2, window=500)
settings |= dict(u=1, y=2, timeout=99)
with tcp_device(talk) as source, rtrls.Loop(source, model, **settings) as loop:
    before, later = after(1, 100_000), after(10, 1_100_000)
control()
print(json.dumps([*(later - before).tolist(), allocated() - int(later[0])]))
"""
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_NRT_STATS": "1"}
    )
    allocations, growth_bytes, by_control = json.loads(output)
    assert (allocations, by_control > 0) == (0, True)
    assert growth_bytes < 2**20


@pytest.mark.parametrize("binary", [0, 1])
def test_the_arduino_sketch_under_simavr(uno, binary):  # noqa: F811
    source = uno(simulate=1, excite=1, binary=binary)
    flags = [
        "--u",
        "u",
        "--y",
        "y",
        "--arx",
        "1,1,1",
        "--samples",
        "100",
        "--timeout",
        "60",
        "--json",
    ]
    command = [
        sys.executable,
        "-m",
        "rtrls",
        "run",
        source,
        *flags,
        *["--format", "frame"] * binary,
    ]
    result = json.loads(subprocess.check_output(command))
    assert_allclose(result["theta"], [-0.9, 0.5], atol=5e-3)
    assert (result["samples"], result["lost"], result["rejected"]) == (100, 0, 0)


@pytest.mark.parametrize(
    "settings",
    [
        {"rate": 0},
        {"rate": float("nan")},
        {"samples": 0},
        {"duration": -1},
        {"pace": "host"},
        {"overrun": "panic"},
        {"x": ["a", "b"]},
        {"priority": 100},
        {"setpoint": 1},
        {"control": "poles", "setpoint": 1, "settle": 1},
        {"schedule": [(1, "setpoint", 2)]},
        {"schedule": [(1, "forgetting", 2)]},
        {"scale": {"x": (1, 2, 3)}},
        {"stream": "tcp://127.0.0.1:1"},
        {"profile": "unknown"},
    ],
)
def test_a_bad_setting_is_refused_before_anything_opens(settings):
    with pytest.raises(ValueError, match=r"\.$"):
        rtrls.Loop("/dev/no-such-port", rtrls.RLS(1), **settings)


def test_a_misspelt_setting_is_named():
    with pytest.raises(TypeError, match="did you mean 'rate'"):
        rtrls.Loop("/dev/no-such-port", rtrls.RLS(1), rat=1)

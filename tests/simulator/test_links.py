import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.links import PtyLink
from firmware_sim.process import Simulator, SimulatorError
from firmware_sim.udp_ports import may_be_bound, ports_in_netstat
from tests.simulator.host import (
    TIMEOUT_S,
    Host,
    address,
    both_streams,
    capture,
    command_frame,
    eventually,
    needs_pty,
    simulator,
    table,
)

ROOT = Path(__file__).resolve().parents[2]


@both_streams
def test_unpaced_samples_wait_for_a_slow_host(link):
    with simulator("--rate 0 --samples 20000 --seq --linger 0 --tx-buffer 64", link=link) as sim:
        with Host(sim.source) as host:
            assert host.line() == "seq,u,y"
            time.sleep(0.3)
            rows = table(host.rest())
        books = sim.finish(TIMEOUT_S)
    assert rows[:, 0].tolist() == list(range(20000))
    assert (books["delivered"], books["ended"]) == (20000, "finished")


@needs_pty
def test_a_pty_keeps_its_last_bytes_until_they_are_read():
    with simulator("--rate 0 --samples 10 --linger 0", link="pty") as sim, Host(sim.source) as host:
        time.sleep(1)
        assert len(table(host.rest())) == 10


@pytest.mark.parametrize(
    ("flags", "least_s"),
    [
        ("--rate 1000 --duration 0.3", 0.299),
        ("--rate 1000 --samples 300 --clock-ppm -250000", 0.299 / 0.75),
    ],
)
def test_samples_never_run_ahead_of_their_clock(flags, least_s):
    data, books = capture(flags + " --time")
    assert table(data)[:, 0].tolist() == list(range(0, 300_000, 1000))
    assert books["elapsed_s"] >= least_s - 1e-6


@both_streams
@pytest.mark.parametrize("encode", [str, command_frame], ids=["text", "frames"])
def test_the_answer_to_a_sample_is_applied_until_the_next(link, encode, tmp_path):
    log = tmp_path / "log.csv"
    flags = "--plant echo --lockstep --limits -20,20 --samples 60 --log"
    with simulator(flags, log, link=link) as sim:
        with Host(sim.source) as host:
            assert host.line() == "y"
            seen = []
            for k in range(60):
                seen.append(float(host.line()))
                host.write(encode(k - 30.5))
            host.write(b"nan\n12 volts\n1e999\n0.25\n")
        books = sim.finish()
    applied = np.clip(np.arange(59) - 30.5, -20, 20).tolist()
    assert seen == [0, *applied]
    assert table(log.read_bytes())[:-1, 2].tolist() == applied
    names = "commands bad_commands unanswered min_command max_command last_command"
    assert [books[name] for name in names.split()] == [61, 3, 0, -30.5, 28.5, 0.25]
    assert 0 < books["round_trip_us"]["p50"] <= books["round_trip_us"]["max"]


@both_streams
def test_the_last_command_of_a_host_that_leaves_samples_unread_is_counted(link):
    with simulator("--rate 5000 --input command --command-prefix", "Q1 ", link=link) as sim:
        with Host(sim.source) as host:
            host.line()
            time.sleep(0.05)
            host.write("Q1 3\nQ1 -1.5")
        books = sim.finish(TIMEOUT_S)
    assert (books["commands"], books["last_command"], books["ended"]) == (2, -1.5, "host left")


def test_tcp_ends_its_output_and_still_takes_commands():
    with simulator("--input command --samples 3 --watchdog 0.01 --linger 60") as sim:
        with Host(sim.source) as host:
            assert len(table(host.rest())) == 3
            host.write(4)
            time.sleep(0.1)
        books = sim.finish(TIMEOUT_S)
    assert (books["output"], books["watchdog_trips"], books["ended"]) == (4, 0, "finished")


def test_the_watchdog_makes_the_output_safe():
    with simulator("--plant echo --input command --watchdog 0.3 --safe-output -1") as sim:
        with Host(sim.source) as host:
            assert [host.line(), host.line(), host.line()] == ["y", "0.0", "-1.0"]
            host.write(5)
            assert "5.0" in (host.line() for _ in range(2000))
            assert "-1.0" in (host.line() for _ in range(2000))
        books = sim.finish()
    assert (books["watchdog_trips"], books["output"], books["last_command"]) == (1, -1, 5)


def test_udp_waits_for_its_host_and_takes_commands():
    with simulator("--plant echo --lockstep --samples 20 --linger 60", link="udp") as sim:
        time.sleep(0.1)
        with socket.socket(type=socket.SOCK_DGRAM) as host:
            host.settimeout(TIMEOUT_S)
            host.bind(address(sim.source))
            assert host.recv(100) == b"y\n"
            for k in range(20):
                data, device = host.recvfrom(100)
                assert data == b"%.1f\n" % k
                host.sendto(b"%d\n" % (k + 1), device)
        books = sim.finish(TIMEOUT_S)
    assert (books["commands"], books["last_command"], books["ended"]) == (20, 20, "finished")


def test_udp_ends_when_its_host_leaves():
    with simulator("--rate 2000", link="udp") as sim:
        with socket.socket(type=socket.SOCK_DGRAM) as host:
            host.settimeout(TIMEOUT_S)
            host.bind(address(sim.source))
            host.sendto(b"7\n", host.recvfrom(100)[1])
        books = sim.finish(TIMEOUT_S)
    assert (books["last_command"], books["ended"]) == (7, "host left")


def test_a_udp_port_is_seen_to_be_bound_only_while_it_is():
    with socket.socket(type=socket.SOCK_DGRAM) as host:
        host.bind(("127.0.0.1", 0))
        bound = host.getsockname()
        assert may_be_bound(*bound)
    assert not may_be_bound(*bound)


def test_the_udp_ports_of_macos_are_read_from_netstat():
    listing = """Active Internet connections (including servers)
Proto Recv-Q Send-Q  Local Address          Foreign Address        (state)
udp4       0      0  127.0.0.1.50001        127.0.0.1.50002
udp6       0      0  ::1.6000               *.*
udp46      0      0  *.5353                 *.*
udp4       0      0  *.*                    *.*
"""
    assert ports_in_netstat(listing) == {50001, 6000, 5353}


@needs_pty
def test_a_pty_finds_its_host_without_poll_and_loses_no_input(monkeypatch):
    monkeypatch.delattr(select, "poll")  # On macOS it does not support devices.
    link = PtyLink(None)
    try:
        assert not link.find_host()
        with Host(link.source) as host:
            assert link.find_host()
            host.write(b"1")
            assert eventually(lambda: link.find_host() and link.held_input)
        assert (link.read(), link.read(), link.find_host()) == (b"1", None, False)
    finally:
        link.close()


def test_a_device_that_stays_greets_the_next_host():
    with simulator("--stay --seq") as sim:
        firsts = []
        for _ in range(2):
            with Host(sim.source) as host:
                assert host.line() == "seq,u,y"
                firsts.append(int(host.line().split(",")[0]))
        assert sim.finish(0)["connections"] == 2
    assert firsts[0] == 0 < firsts[1]


@needs_pty
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_with_the_books_and_removes_the_symlink(number, tmp_path):
    link = tmp_path / "rig"
    command = [sys.executable, "-m", "firmware_sim", "--symlink", link]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == f"{link}\n"
            assert os.readlink(link).startswith("/dev/")
        finally:
            child.send_signal(number)
        books = json.loads(child.stdout.read())
    assert (child.returncode, books["sent"], books["ended"]) == (0, 0, "stopped")
    assert not link.is_symlink()


@needs_pty
def test_the_child_ends_when_its_parent_is_killed(tmp_path):
    link = tmp_path / "rig"
    script = (
        "import os, sys; from firmware_sim.process import Simulator\n"
        "sim = Simulator('--symlink', sys.argv[1])\n"
        "assert os.path.islink(sim.source); os.kill(os.getpid(), 9)"
    )
    parent = subprocess.run([sys.executable, "-c", script, link], cwd=ROOT)
    assert parent.returncode == -signal.SIGKILL
    assert eventually(lambda: not link.is_symlink())


def test_the_context_manager_works_anywhere_and_leaves_no_child(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Simulator("--link", "tcp", "--log", "here.csv") as sim:
        assert sim.source.startswith("tcp://127.0.0.1:")
    assert sim.process.poll() is not None
    assert sim.finish()["sent"] == 0
    assert (tmp_path / "here.csv").exists()
    with pytest.raises(SimulatorError, match="--rate"):
        Simulator("--rate", "fast")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_entered_in_the_books_and_the_run_goes_on():
    _, books = capture("--rate 0 --samples 2000 --log /dev/full")
    assert books["delivered"] == 2000
    assert "space" in books["log_error"]


def test_only_the_standard_library_is_imported():
    script = (
        "import sys; before = set(sys.modules)\n"
        "import firmware_sim.__main__, firmware_sim.process\n"
        "added = {name.split('.')[0] for name in set(sys.modules) - before}\n"
        "print(added - sys.stdlib_module_names)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert printed == "{'firmware_sim'}\n"

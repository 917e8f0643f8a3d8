"""Waking early on an injected clock, the system's stamps of arrival, and the tuning of a thread."""

import os
import socket
import struct
import threading
import time

import numpy as np
import pytest

import rtrls
from rtrls.latency.timer import new_timer, run_timer
from rtrls.report.summary import run_lines
from rtrls.runtime import scheduling
from rtrls.runtime.links.base import Transport
from rtrls.runtime.links.python_port import new_python_port
from tests.runtime.rig import (
    MS,
    FakeRig,
    free_port,
    lines_at,
    needs_linux,
    ramp,
    tcp_device,
    watch_until,
)

US = 1000


class Sleeper:
    """A clock that takes a microsecond to read, and whose sleeps end late."""

    def __init__(self, lateness_us):
        self.time_ns, self.asleep_ns, self.lateness_us = 0, 0, iter(lateness_us)

    def now_ns(self):
        self.time_ns += US
        return self.time_ns

    def sleep_until(self, time_ns):
        slept_ns = max(time_ns - self.time_ns, 0) + int(next(self.lateness_us) * US)
        self.time_ns, self.asleep_ns = self.time_ns + slept_ns, self.asleep_ns + slept_ns


def woken_early(lateness_us, period_ns=MS):
    """The share of ticks that began within 3 µs, and the share of the time spent awake."""
    clock = Sleeper(lateness_us)
    port = new_python_port(Transport(), clock)
    port.wakes_early = True
    timer = new_timer(port, period_ns, len(lateness_us), bins=4)
    run_timer(timer)
    return timer.microsecond_bins.sum() / timer.ticks, 1 - clock.asleep_ns / clock.time_ns


@pytest.mark.parametrize("usual_us", [5, 60, 300])
def test_the_lead_follows_how_late_sleeps_end(usual_us):
    on_time, awake = woken_early(usual_us + np.random.default_rng(0).uniform(0, 30, 400))
    assert on_time > 0.95
    assert awake < 0.11


def test_sleeps_that_often_end_far_too_late_do_not_make_it_spin_for_long():
    on_time, awake = woken_early(np.random.default_rng(0).choice([10, 700], 400))
    assert on_time > 0.4
    assert awake < 0.11


@pytest.mark.parametrize("pace", ["instrument", "host"])
def test_a_clock_that_moves_only_in_sleep_does_not_hang_it(pace):
    rig = FakeRig(lines_at(MS, ramp(50)))
    settings = {"x": "x", "y": "y", "rate": 1000, "samples": 50, "pace": pace}
    with rtrls.Loop(rig, rtrls.RLS(1), clock=rig, wake_early=True, **settings) as loop:
        last = loop.wait()
    assert (last.samples, last.deadline_misses, last.theta[0]) == (50, 0, pytest.approx(2))
    assert (last.wake_up_us, last.as_dict()["arrival_latency_us"]) == (None, None)


class Instrument(Transport):
    """A line each millisecond. A read that had to wait returns 40 µs late."""

    name, has_descriptor = "instrument", False

    def __init__(self, lines):
        self.script, self.time_ns, self.polls, self.waits_us = lines[::-1], 0, 0, []

    def now_ns(self):
        return self.time_ns

    def sleep_until(self, time_ns):
        self.time_ns = max(self.time_ns, time_ns)

    def open(self):
        pass

    def close(self, *, deliver):
        return True

    def receive(self, most, wait_s):
        due_ns, line = self.script[-1]
        if wait_s and due_ns > self.time_ns:
            self.time_ns = min(due_ns, self.time_ns + round(wait_s * 1e9)) + 40 * US
        else:
            self.time_ns, self.polls = self.time_ns + US, self.polls + 1
        if due_ns > self.time_ns:
            return b""
        self.waits_us.append((self.time_ns - self.script.pop()[0]) / US)
        return line


@pytest.mark.parametrize(("wake_early", "wait_us"), [(False, 40), (True, 0)])
def test_an_instruments_samples_are_met_awake(wake_early, wait_us, monkeypatch):
    link = Instrument(lines_at(MS, ramp(100)))
    monkeypatch.setattr("rtrls.runtime.assembly.make_transport", lambda *_, **__: link)
    with rtrls.Loop("", rtrls.RLS(1), clock=link, samples=100, wake_early=wake_early) as loop:
        assert loop.wait().deadline_misses == 0
    assert link.waits_us[50:] == pytest.approx([wait_us] * 50, abs=1)
    assert link.polls * US < 0.1 * link.time_ns


def system_refuses_stamps():
    """As qemu-user 7 does. 35 is Linux's SO_TIMESTAMPNS."""
    with socket.socket() as probe:
        try:
            probe.setsockopt(socket.SOL_SOCKET, 35, 1)
        except OSError:
            return True
    return False


@needs_linux
def test_where_stamps_are_refused_the_run_goes_on_without_a_wake_up(monkeypatch):
    monkeypatch.setattr("rtrls.runtime.links.sockets.SO_TIMESTAMPNS", -1)

    def talk(link):
        for count in range(40):
            link.sendall(b"1,2\n")
            if count >= 20:
                watch_until(loop, lambda now, count=count: now.samples > count)

    with tcp_device(talk) as source:
        loop = rtrls.Loop(source, rtrls.RLS(1), samples=40, timeout=60)
        with loop:
            last = loop.wait()
    assert (last.samples, last.wake_up_us, last.arrival_latency_us) == (40, None, None)


@needs_linux
@pytest.mark.skipif(system_refuses_stamps(), reason="the system does not stamp what it receives")
@pytest.mark.parametrize("scheme", ["tcp", "udp"])
def test_time_spent_in_a_socket_counts_from_arrival(scheme):
    is_held, has_come = threading.Event(), threading.Event()

    def law(y, setpoint, theta, state):
        if y == 7.0:
            is_held.set()
            has_come.wait(60)
        return 0.0

    def talk(send):
        for count in range(40):
            send(b"1\n")
            if count >= 20:  # The first lines show the layout.
                watch_until(loop, lambda now, count=count: now.samples + now.rejected > count)
        send(b"7\n")
        is_held.wait(60)
        send(b"1\n")
        time.sleep(0.3)  # The line waits in the socket, unread.
        has_come.set()
        loop.wait(60)

    def talk_on(link):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        talk(link.sendall)

    def looping(source):
        return rtrls.Loop(
            source,
            rtrls.RLS(0, offset=True),
            y="@1",
            control=law,
            limits=(0, 1),
            samples=42,
            timeout=60,
        )

    if scheme == "tcp":
        with tcp_device(talk_on) as source:
            loop = looping(source)
            with loop:
                last = loop.wait()
    else:
        port = free_port(socket.SOCK_DGRAM)
        with (
            looping(f"udp://127.0.0.1:{port}") as loop,
            socket.socket(type=socket.SOCK_DGRAM) as board,
        ):
            talk(lambda line: board.sendto(line, ("127.0.0.1", port)))
            last = loop.wait()
    assert 300_000 <= last.wake_up_us["max"] <= last.arrival_latency_us["max"] < 60e6
    assert 0 < last.wake_up_us["p50"] < last.arrival_latency_us["p50"] * 1.02
    assert any(line.startswith("wake-up") for line in run_lines(last))


@needs_linux
@pytest.mark.parametrize(("priority", "requests_us"), [(None, ()), (1, (0, 2 * 10**9))])
def test_idle_states_are_held_off_only_while_a_priority_is(
    priority, requests_us, monkeypatch, tmp_path
):
    device = tmp_path / "cpu_dma_latency"
    device.touch()
    monkeypatch.setattr(scheduling, "IDLE_LATENCY_FILE", str(device))
    rig = FakeRig(lines_at(MS, ramp(20)))
    with rtrls.Loop(rig, rtrls.RLS(1), clock=rig, samples=20, priority=priority) as loop:
        loop.wait()
    assert device.read_bytes() == struct.pack(f"{len(requests_us)}i", *requests_us)
    with os.scandir("/proc/self/fd") as descriptors:
        assert str(device) not in [os.path.realpath(each) for each in descriptors]

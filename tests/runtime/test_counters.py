"""A counter is evidence: damage to it moves no clock and falsifies no count."""

import random

import numpy as np
import pytest

from tests.runtime.wires import HOLD, MS, Wire, playing, run_on

HEADER = b"seq,x,y\n"


def numbered(first, count):
    return [b"%d,%d,%d\n" % (first + k, k, 2 * k) for k in range(count)]


def renumbered(line, seq):
    return b"%d,%s" % (seq, line.split(b",", 1)[1])


def run(lines, per_read=1, **settings):
    reads = [b"".join(lines[at : at + per_read]) for at in range(0, len(lines), per_read)]
    wire = playing(reads, HEADER, 20 * MS * per_read)
    settings = {"rate": 50, "duration": len(lines) / 50 + 0.1, "timeout": 60} | settings
    return run_on(wire, x="x", y="y", **settings)


@pytest.mark.parametrize("rate", [50, None])
def test_a_wild_counter_fires_no_schedule_and_changes_no_period(rate):
    lines, commands = numbered(1000, 300), []
    control = HOLD | {"gains": (0, 1e-3, 0), "setpoint": 9000, "schedule": "4:setpoint=9500"}
    for seq in (1100, 111_100):
        lines[100] = renumbered(lines[100], seq)
        last, column = run(lines, rate=rate, **control)
        assert np.flatnonzero(column("setpoint") == 9500)[0] == 200
        assert (last.lost, last.reboots, last.rate_hz) == (0, 0, pytest.approx(50))
        commands.append(column("command"))
    np.testing.assert_allclose(*commands, atol=0.5)
    assert commands[1][-1] > commands[1][100] + 20


@pytest.mark.parametrize("seed", range(10))
def test_runs_of_lost_bytes_are_counted_truly(seed):
    lines, rng = numbered(5000, 2000), random.Random(seed)
    for at in range(100, 1900, 100):
        kept = rng.randrange(len(lines[at]))
        left, lines[at] = rng.randint(64, 512), lines[at][:kept]
        while left > 0:
            at += 1
            left, lines[at] = left - len(lines[at]), lines[at][left:]
    last, column = run(lines)
    assert (len(column("lost")) + last.lost, last.reboots) == (2000, 0)
    assert (column("lost").min(), column("lost").sum()) == (0, last.lost)


@pytest.mark.parametrize("per_read", [1, 50])
@pytest.mark.parametrize("damaged", [111_100, 1900, 1130, 1110, 1103, 1099, 1000, 110, 0])
@pytest.mark.parametrize("lost", [0, 20])
def test_a_damaged_counter_and_then_lost_lines(lost, damaged, per_read):
    lines = numbered(1000, 300)
    lines[100] = renumbered(lines[100], damaged)
    lines[101 : 101 + lost] = [b""] * lost
    last, column = run(lines, per_read)
    assert (last.samples + last.lost, last.reboots) == (300, 0)
    assert lost <= last.lost <= lost + 1
    assert column("lost").min() == 0


@pytest.mark.parametrize("seq", range(4))
def test_a_repeat_at_the_very_start_is_learned_once(seq):
    lines = numbered(0, 50)
    lines[seq] *= 2
    last, _ = run(lines)
    assert (last.samples, last.rejected, last.lost, last.reboots) == (50, 1, 0, 0)


@pytest.mark.parametrize("lines_in_each", [1, 4, 40])
@pytest.mark.parametrize("fault", ["repeated", "late"])
def test_a_datagram_that_is_repeated_or_five_places_late(fault, lines_in_each):
    count = 30 * lines_in_each
    lines = numbered(0, count)
    datagrams = [b"".join(lines[at : at + lines_in_each]) for at in range(0, count, lines_in_each)]
    datagrams[15] += datagrams[10]
    datagrams[10] *= fault == "repeated"
    wire = playing(datagrams, HEADER, lines_in_each * MS, Wire())
    last, column = run_on(wire, x="x", y="y", rate=1000, duration=count / 1000 + 0.1)
    assert (last.samples + last.lost, last.rejected, last.reboots) == (count, lines_in_each, 0)
    assert (np.diff(column("values")[:, 0]) > 0).all()


@pytest.mark.parametrize("per_read", [1, 100])
def test_a_loss_across_a_wrap_is_no_reboot(per_read):
    lines = [b"%d,1,2\n" % ((65_400 + k) % 2**16) * (not 120 <= k < 150) for k in range(300)]
    last, _ = run(lines, per_read)
    assert (last.lost, last.reboots) == (30, 0)


def test_a_reboot_shortly_before_a_wrap_is_no_loss():
    lines = [b"%d,1,2\n" % (k % 2**16) for k in range(65_500, 130_000)]
    wire = playing(lines, HEADER, MS)
    wire.arrive((len(lines) + 600) * MS, b"".join(numbered(0, 10)))
    last, _ = run_on(wire, x="x", y="y", rate=1000, samples=len(lines) + 10)
    assert (last.lost, last.reboots) == (0, 1)

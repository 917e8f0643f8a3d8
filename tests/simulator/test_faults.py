import math
import struct
import time

import numpy as np
import pytest

from firmware_sim.books import Books
from firmware_sim.options import read_options
from firmware_sim.transmitter import Transmitter
from tests.simulator.host import (
    Host,
    both_streams,
    capture,
    eventually,
    needs_pty,
    payloads,
    simulator,
    table,
)


def sequences(data):
    return [struct.unpack_from("<H", p, 1)[0] for p in payloads(data) if p[0] == 1]


def test_the_books_count_exactly_the_frames_that_survive():
    data, books = capture(
        "--rate 0 --samples 20000 --format frame --lose-bytes 0.002 --flip-bytes 0.002 "
        "--lose-samples 0.05 --message-every 7"
    )
    seen = sequences(data)
    assert (len(seen), seen[0], seen[-1]) == (books["delivered"], 0, 19999)
    assert books["lost"] == pytest.approx(1000, rel=0.15)
    assert books["damaged"] == pytest.approx(19000 * (1 - 0.996**22), rel=0.15)


def test_the_books_count_exactly_the_lines_that_survive():
    flags = "--rate 0 --samples 5000 --seq --no-header "
    clean = set(capture(flags)[0].split(b"\n")[:-1])
    data, books = capture(flags + "--flip-bytes 0.005 --lose-bytes 0.005")
    assert len(clean.intersection(data.split(b"\n"))) == books["delivered"] < 4500


def test_a_line_that_is_too_slow_overflows_the_buffer():
    started = time.monotonic()
    data, books = capture("--rate 2000 --samples 600 --format frame --baud 115200 --tx-buffer 64")
    assert time.monotonic() - started > len(data) / 11520
    assert len(sequences(data)) == books["delivered"] == 600 - books["dropped"]
    assert len(data) == pytest.approx(0.3 * 11520, abs=100)


@needs_pty
def test_a_host_that_does_not_read_overflows_the_buffer(tmp_path):
    flags = "--rate 50000 --samples 10000 --seq --tx-buffer 256 --linger 0 --log"
    with simulator(flags, log := tmp_path / "log.csv", link="pty") as sim:
        with Host(sim.source) as host:
            host.line()
            # The log shows when the device has made far more than a pty holds.
            eventually(lambda: log.read_bytes().count(b"\n") > 8000)
            rows = table(host.rest())
        books = sim.finish()
    assert len(rows) == books["delivered"] == 10000 - books["dropped"] < 10000


def test_a_stall_holds_samples_back_and_loses_only_what_overflows():
    flags = "--rate 1000 --samples 200 --format frame --stall-at 50 --stall-ms 54.5"
    assert sequences(capture(flags)[0]) == list(range(200))
    data, books = capture(flags + " --tx-buffer 210")  # ten frames
    assert sequences(data) == [*range(60), *range(105, 200)]
    assert (books["stalls"], books["dropped"]) == (1, 45)


def test_bursts_release_everything_at_their_boundaries():
    class Wire:
        datagrams = False

        def write(self, data):
            writes.append((now_ms, len(data)))
            return len(data)

    writes = []
    transmitter = Transmitter(read_options(["--burst-ms", "16"]), Wire(), Books())
    for now_ms in np.arange(0.5, 50):
        transmitter.flush(now_ms / 1000)
        transmitter.enqueue(b"1\n", now_ms / 1000)
    assert writes == [(16.5, 32), (32.5, 32), (48.5, 32)]
    assert transmitter.flush(0.05) == pytest.approx(0.064)
    assert transmitter.flush(0.065) == math.inf


@pytest.mark.parametrize("rate", [0, 1000])
def test_a_reboot_greets_again_and_restarts_the_counters(rate):
    flags = "--samples 30 --seq --seq-start 7 --time --time-start 99 --reboot-at 20 --rate"
    data, books = capture(flags, rate)
    before, after = data.split(b"firmware_sim is ready\nseq,time_us,u,y\n")
    assert table(before)[:, 0].tolist() == list(range(7, 27))
    assert table(after)[:, 0].tolist() == list(range(10))
    assert table(after)[0, 1] == 0
    assert (books["reboots"], books["delivered"]) == (1, 30)
    assert books["elapsed_s"] >= 0.1


@both_streams
def test_an_unplugged_device_comes_back_under_its_name(link, tmp_path):
    name = ["--symlink", tmp_path / "rig"] if link == "pty" else []
    flags = "--rate 500 --seq --unplug-at 30 --unplug-seconds 0.2"
    with simulator(flags, *name, link=link) as sim:
        with Host(sim.source) as host:
            assert table(host.rest())[:, 0].tolist() == list(range(30))
        with eventually(lambda: Host(sim.source)) as host:
            assert host.line() == "seq,u,y"
            resumed = int(host.line().split(",")[0])
        books = sim.finish()
    assert (books["unplugs"], books["connections"], books["lost"]) == (1, 2, resumed - 30)
    assert books["lost"] > 0

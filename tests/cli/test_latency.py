"""`rtrls latency`: its accounting on an injected clock, and the command as a user runs it."""

import contextlib
import dataclasses
import json
import math
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

from rtrls.cli import latency as command
from rtrls.cli.commands import LatencyFlags
from rtrls.errors import InputError, SourceError
from rtrls.latency import link
from rtrls.latency.cyclictest import cyclictest_histogram
from rtrls.latency.host import advise, inspect_host
from rtrls.latency.plan import make_plan
from rtrls.latency.results import Result
from rtrls.latency.session import Session, Subject
from rtrls.latency.settings import LatencySettings
from rtrls.latency.sweep import highest_rate
from rtrls.latency.tick import model_for, tick_subject
from rtrls.latency.timer import BROKEN, DONE, GRACE_NS, new_timer, run_timer
from rtrls.runtime.links.python_port import new_python_port
from tests.cli.command import rtrls
from tests.runtime.rig import needs_linux

US, MS = 1000, 1_000_000
COMMAND = [sys.executable, "-m", "rtrls", "latency"]


def latency(given):
    return command.latency(LatencyFlags.from_keywords(given))


class World:
    """A clock that wakes 20 µs late, and a device that answers each line with `reply(line)`."""

    def __init__(self, stalls_ns=(), reply=lambda line: [line], chunk_ns=100 * US):
        self.time_ns, self.stalls_ns = 0, dict(stalls_ns)
        self.reply, self.chunk_ns, self.coming = reply, chunk_ns, []
        self.port = new_python_port(self, self)
        self.on_wake = lambda: None

    def now_ns(self):
        return self.time_ns

    def sleep_until(self, time_ns):
        if time_ns > self.time_ns:
            self.time_ns = time_ns + self.stalls_ns.get(time_ns, 20 * US)
        self.on_wake()

    def send(self, data):
        self.coming += self.reply(data)
        return len(data)

    def receive(self, most, wait_s):
        self.time_ns += self.chunk_ns if self.coming else math.ceil(wait_s * 1e9)
        return self.coming.pop(0) if self.coming else b""

    def echo_timer(self, period_ns, ticks):
        subject = Subject("", self.port, link.exchange, link.new_echo(self.port))
        return subject.timer(period_ns, ticks)


def measured(timer):
    assert run_timer(timer) == DONE
    return Result("", timer).as_dict()


def test_a_stall_makes_every_tick_that_it_covers_late():
    world = World({100 * MS: 55_500 * US})
    result = measured(new_timer(world.port, MS, 1000))
    expected_us = np.array([20] * 944 + [500 + 1000 * k for k in range(56)])
    assert (result["ticks"], result["deadline_misses"], result["longest_miss_run"]) == (
        1000,
        55,
        55,
    )
    assert (result["min_us"], result["latency_us"]["max"]) == (20, 55_500)
    assert result["mean_us"] == pytest.approx(expected_us.mean())
    for name, share in (("p50", 0.5), ("p99", 0.99), ("p999", 0.999)):
        exact = np.quantile(expected_us, share, method="inverted_cdf")
        assert exact <= result["latency_us"][name] <= 1.016 * exact


def test_ticks_do_not_drift_and_a_deadline_may_be_shorter_than_the_period():
    world = World()
    result = measured(new_timer(world.port, 1e9 / 3000, 3000, deadline_ns=19 * US))
    assert world.time_ns == 1000 * MS + 20 * US
    assert result["deadline_misses"] == 3000


def test_a_stop_is_prompt_in_a_long_period():
    world = World()
    timer = new_timer(world.port, 60e9, 10)
    world.on_wake = lambda: setattr(timer, "stop", world.time_ns > 500 * MS)
    result = measured(timer)
    assert world.time_ns < 520 * MS
    assert result["ticks"] == 0
    assert math.isnan(result["latency_us"]["p50"])


def test_a_stop_does_not_hide_the_ticks_that_are_overdue():
    world = World({5 * MS: 30_500 * US})
    timer = new_timer(world.port, MS, 1000)
    world.on_wake = lambda: setattr(timer, "stop", world.time_ns > 5 * MS)
    result = measured(timer)
    assert (result["deadline_misses"], result["unserved"]) == (30, 29)


def test_a_link_slower_than_the_period_ends_on_time_and_misses_every_tick():
    world = World(chunk_ns=16 * MS)
    result = measured(world.echo_timer(MS, 1000))
    assert world.time_ns <= 1001 * MS + GRACE_NS + 16 * MS
    assert result["ticks"] == result["deadline_misses"] == 1000
    assert result["unserved"] == 1000 - 69
    assert result["work_us"]["max"] == 16_000
    assert result["latency_us"]["p50"] > 500_000


@pytest.mark.parametrize(
    ("reply", "chunks"),
    [
        (lambda line: [line], 1),
        (lambda line: [bytes([byte]) for byte in line], 6),
        (lambda line: [b"got " + line[1:-1] + b".00 V\r\n"], 1),
        (lambda line: [b"boot 7\n", b"1" + line[1:], line[1:-1] + b"0\n", line], 4),
    ],
)
def test_a_round_trip_lasts_until_its_own_number_is_back(reply, chunks):
    result = measured(World(reply=reply).echo_timer(MS, 200))
    assert result["work_us"]["max"] == 100 * chunks
    assert result["latency_us"]["max"] == 20 + 100 * chunks
    assert result["deadline_misses"] == 0


def test_a_lost_line_is_a_miss_and_its_late_echo_answers_nothing():
    sent = []

    def reply(line):
        sent.append(line)
        return {3: [], 4: [*sent[2:3], line]}.get(len(sent), [line])

    result = measured(World(reply=reply).echo_timer(1e9, 4))
    assert (result["unanswered"], result["deadline_misses"]) == (1, 1)
    assert result["mean_us"] == pytest.approx(20 + (100 + 100 + 500_000 + 200) / 4, abs=0.01)


def test_a_link_that_closes_ends_the_run():
    def reply(line):
        raise EOFError

    assert run_timer(World(reply=reply).echo_timer(MS, 10)) == BROKEN


def test_the_histogram_has_cyclictests_format():
    world = World({k * MS: late for k, late in enumerate([0, 1999, 2500, 9 * US, 1000], 1)})
    timer = new_timer(world.port, MS, 9, bins=3)
    run_timer(timer)
    assert cyclictest_histogram(timer) == (
        "# Histogram\n000000 000001\n000001 000002\n000002 000001\n# Total: 000000004\n"
        "# Min Latencies: 00000\n# Avg Latencies: 00010\n# Max Latencies: 00020\n"
        "# Histogram Overflows: 00005\n# Histogram Overflow at cycle number:\n"
        "# Thread 0: 00003 00005 00006 # 00002 others\n\n"
    )


@pytest.mark.parametrize("flags", ["-h5", "-H5", "-t3 -h5", "-t3 -H5"])
def test_the_histogram_and_the_json_are_laid_out_as_the_real_cyclictests(flags, tmp_path):
    if not shutil.which("cyclictest"):
        pytest.skip("cyclictest is absent; install rt-tests")
    flags, paths = ["-q", "-l20", *flags.split()], (tmp_path / "theirs", tmp_path / "ours")
    command = ["cyclictest", "--default-system", *flags, f"--json={paths[0]}"]
    theirs = subprocess.run(command, capture_output=True, text=True, check=False)
    if theirs.returncode:
        pytest.skip("cyclictest lacks the privileges that it needs")
    ours = rtrls("latency", flags, [f"--json={paths[1]}"])

    def layout(text):
        lines = text[text.index("# Histogram") : text.index("# Thread 0")]
        return re.sub(
            r"(?m)^.*ies:.*$", lambda m: re.sub(r"\d+", "N", m[0]), re.sub(r"\d", "0", lines)
        )

    assert layout(ours.out) == layout(theirs.stdout)
    wanted, given = (json.loads(path.read_text()) for path in paths)
    assert {key for key in wanted.keys() - given.keys() if not key.endswith(":")} == set()
    assert given["sysinfo"] == wanted["sysinfo"]
    for number, thread in wanted["thread"].items():
        assert (given["thread"][number].keys(), thread["cycles"]) == (thread.keys(), 20)
        assert given["thread"][number]["cycles"] == 20


def test_threads_are_pooled_and_each_keeps_its_column():
    timers = [
        new_timer(World({k * MS: late_ns for k in (1, 2)}).port, MS, 3, deadline_ns=US, bins=3)
        for late_ns in (500, 2500)
    ]
    for timer in timers:
        run_timer(timer)
    assert cyclictest_histogram(*timers, with_sum=True).splitlines()[1:9] == [
        "000000 000002\t000000\t000002",
        "000001 000000\t000000\t000000",
        "000002 000000\t000002\t000002",
        "# Total: 000000002 000000002 000000004",
        "# Min Latencies: 00000 00002",
        "# Avg Latencies: 00007 00008",
        "# Max Latencies: 00020 00020 00020",
        "# Histogram Overflows: 00001 00001 00002",
    ]
    whole = Result("", timers[0], timers[1:], [0, 1]).as_dict()
    assert (whole["ticks"], whole["deadline_misses"], whole["min_us"]) == (6, 4, 0.5)
    assert whole["latency_us"]["p50"] == pytest.approx(2.5, rel=0.016)
    assert [thread["deadline_misses"] for thread in whole["threads"]] == [1, 3]


@pytest.mark.parametrize(
    ("flags", "cpus", "periods_us"),
    [
        ("-S", [4, 5, 7], [200, 700, 1200]),
        ("-mqS -h400", [4, 5, 7], [200] * 3),
        ("-qt -d50", [None] * 3, [200, 250, 300]),
        ("--threads -a", [4, 5, 7], [200, 700, 1200]),
        ("-a 3-4,0 -t 4 --distance=0", [0, 3, 4, 0], [200] * 4),
        ("-t -a5,7", [5, 7], [200, 700]),
        ("--affinity 5", [5], [200]),
        ("--cpu 5 -t2", [5, 5], [200, 700]),
    ],
)
def test_threads_get_cyclictests_cpus_and_intervals(flags, cpus, periods_us, monkeypatch, tmp_path):
    pinned = []
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {4, 5, 7}, raising=False)
    monkeypatch.setattr(os, "sched_setaffinity", lambda pid, to: pinned.extend(to), raising=False)
    assert rtrls("latency -i200 -l5", flags, "--json", tmp_path / "out").status == 0
    threads = json.loads((tmp_path / "out").read_text())["timer"]["threads"]
    assert [(each["cpu"], each["ticks"]) for each in threads] == [(cpu, 5) for cpu in cpus]
    assert [each["deadline_us"] for each in threads] == pytest.approx(periods_us)
    if sys.platform == "linux":
        assert sorted(pinned) == sorted(cpu for cpu in cpus if cpu is not None)


@needs_linux
def test_cyclictests_usual_line_runs_as_it_is():
    ran = rtrls("latency -m -Sp90 -i200 -h400 -q -l50")
    assert ran.status == 0, ran.err
    assert np.loadtxt(ran.out.splitlines()).shape == (400, 1 + len(os.sched_getaffinity(0)))


@pytest.mark.parametrize("limit_hz", [12, 333, 1000, 1999, 47_000, 900_000])
def test_the_sweep_closes_in_on_the_limit(limit_hz):
    assert limit_hz / 1.1 <= highest_rate(lambda rate: rate <= limit_hz, 1000.0) <= limit_hz


def test_the_sweep_ends_when_every_rate_or_none_holds():
    assert highest_rate(lambda rate: True, 1000.0) == 1e6
    assert math.isnan(highest_rate(lambda rate: False, 1000.0))


@pytest.mark.parametrize(
    ("given", "n"),
    [({}, 4), ({"size": 7}, 7), ({"arx": "1,2/1,1"}, 4), ({"arx": "3,0,1", "offset": True}, 4)],
)
def test_the_tick_really_learns_from_every_line(given, n):
    model = model_for(LatencySettings.from_keywords(given))
    subject = tick_subject(model, Session(make_plan(LatencySettings.from_keywords(given))))
    run_timer(subject.timer(0.0, 5000))
    assert (model.n, model.rank, subject.job.engine.step.samples) == (n, n, 5000)
    if model.inputs:
        assert model.theta[model.na] == pytest.approx(1.0, abs=0.1)


def test_a_window_is_full_before_its_tick_is_timed():
    model = model_for(LatencySettings.from_keywords({"window": 300}))
    tick_subject(model, Session(make_plan(LatencySettings.from_keywords({}))))
    assert model.rows >= 300 - model.na


@pytest.mark.parametrize(
    ("given", "tests", "ticks"),
    [
        ({}, ["timer", "tick", "link"], 1000),
        ({"interval": 200.0, "duration": "2m"}, ["timer"], 600_000),
        ({"loops": 50, "duration": "1h", "window": 9}, ["timer", "tick"], 50),
        ({"loops": 0, "duration": "0.5", "link": "tcp"}, ["timer", "link"], 500),
        ({"only": "link,tick", "rate": 0.1}, ["tick", "link"], 1),
    ],
)
def test_the_flags_choose_the_tests_and_their_length(given, tests, ticks):
    plan = make_plan(LatencySettings.from_keywords(given))
    assert (plan.tests, plan.ticks_at(plan.rate_hz)) == (tests, ticks)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"interval": 0.0}, "--interval"),
        ({"interval": 0.001}, "microseconds"),
        ({"rate": math.nan}, "--rate"),
        ({"interval": 10.0, "rate": 10.0}, "one of them"),
        ({"loops": -1}, "--loops"),
        ({"loops": 0, "sweep": True}, "never ends"),
        ({"duration": "soon"}, "--duration"),
        ({"priority": 100}, "--priority"),
        ({"histogram": 0}, "--histogram"),
        ({"load": 10**6}, "--load"),
        ({"miss_budget": 1.0}, "--miss-budget"),
        ({"threads": 0}, "--threads"),
        ({"affinity": "3-1"}, "such as"),
        ({"affinity": "1", "cpu": 1}, "one of them"),
        ({"threads": 2, "spin": True, "priority": 5}, "lock the machine"),
        ({"spin": True, "wake_early": True}, "one of the two"),
        ({"only": "tick", "smp": True}, "--smp is for the timer"),
        ({"json_file": "same", "histfile": "same"}, "same file"),
        ({"only": "clock"}, "--only"),
        ({"only": "timer", "window": 5}, "--window is for the tick"),
        ({"size": 4, "arx": "1,1,1"}, "--size"),
        ({"arx": "2"}, "NA,NB,NK"),
        ({"link": "udp://127.0.0.1:9000"}, "only listens"),
        ({"plot": "latency.doc"}, ".png"),
        ({"histfile": "no/such/folder"}, "Cannot write"),
        ({"histfile": "."}, "Cannot write"),
        ({"histfile": __file__}, "--overwrite"),
    ],
)
def test_bad_flags_are_refused_by_name(given, words):
    with pytest.raises(InputError, match=words):
        latency(given)


def test_without_matplotlib_the_plot_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"rtrls\[plot\]"):
        latency({"plot": str(tmp_path / "latency.png")})


def test_the_host_is_read_and_each_weakness_gets_advice(tmp_path):
    for name, text in {
        "sys/devices/system/cpu/cpu0/cpufreq/scaling_governor": "powersave\n",
        "sys/kernel/realtime": "1\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    host = inspect_host(tmp_path)
    assert (host.governors, host.realtime_kernel, host.virtual) == (["powersave"], True, False)

    slow = World(chunk_ns=16 * MS).echo_timer(MS, 10)
    run_timer(slow)
    weak = dataclasses.replace(
        host,
        may_use_priority=False,
        realtime_kernel=False,
        usb_latency_timers_ms={"/dev/ttyUSB0": 16},
    )
    advice = " ".join(
        advise(weak, make_plan(LatencySettings.from_keywords({})), {"link": Result("", slow)})
    )
    for words in ("takes 16 ms", "ttyUSB0/latency_timer", "performance", "rtprio", "PREEMPT_RT"):
        assert words in advice
    tuned = dataclasses.replace(
        host,
        may_use_priority=True,
        governors=["performance"],
        may_hold_idle_states=True,
        usb_latency_timers_ms={},
    )
    assert advise(tuned, make_plan(LatencySettings.from_keywords({"priority": 80})), {}) == []


@contextlib.contextmanager
def tcp_device(echoes):
    """It echoes this many lines and hangs up; with none, it stays and is silent."""

    def serve():
        with server.accept()[0] as connection, connection.makefile("rb") as lines:
            for count, line in enumerate(lines, 1):
                if echoes:
                    connection.sendall(line)
                if count == echoes:
                    return

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"


def test_a_device_that_does_not_echo_is_named(monkeypatch):
    monkeypatch.setattr(link, "GREETING_S", 0.1)
    with tcp_device(0) as source, pytest.raises(SourceError, match="did not echo"):
        latency({"only": "link", "link": source})


def test_a_device_that_leaves_still_gets_its_summary(capsys):
    with tcp_device(3 + 20) as source, pytest.raises(SourceError, match="broke"):
        latency({"only": "link", "link": source, "loops": 0, "json": True})
    assert json.loads(capsys.readouterr().out)["link"]["ticks"] > 0


@pytest.mark.parametrize("source", ["pty", "tcp", "loop://"])
def test_each_kind_of_link_echoes(source, capsys):
    latency({"only": "link", "link": source, "loops": 20, "deadline": 60.0, "json": True})
    result = json.loads(capsys.readouterr().out)["link"]
    assert (result["ticks"], result["unserved"]) == (20, 0)
    assert 0 < result["work_us"]["p50"] <= result["latency_us"]["max"]


def test_a_sweep_reports_the_highest_rate_that_held(capsys):
    latency({"loops": 10, "sweep": True, "deadline": 60.0, "load": 1, "spin": True, "json": True})
    result = json.loads(capsys.readouterr().out)["timer"]
    assert [trial["rate_hz"] for trial in result["sweep"][:2]] == [1000, 2000]
    assert result["highest_rate_hz"] == 1e6


def test_the_command_prints_one_json_object_and_writes_its_files(tmp_path):
    histogram, plot = tmp_path / "histogram", tmp_path / "latency.png"
    flags = ["-i", "500", "-l", "100", "-a", "9999", "-q", "-h", "300", "--only", "timer,tick,link"]
    flags += ["--json", "--histfile", histogram, "--plot", plot]
    ran = subprocess.run([*COMMAND, *flags], capture_output=True, text=True, check=True)
    result = json.loads(ran.stdout)
    assert list(result["latency_us"]) == ["p50", "p99", "p999", "max"]
    assert result["latency_us"] == result["timer"]["latency_us"]
    assert result["deadline_misses"] == result["timer"]["deadline_misses"]
    assert [result[test]["ticks"] for test in ("timer", "tick", "link")] == [100] * 3
    assert "Cannot pin" in ran.stderr
    counts = np.loadtxt(histogram)[:, 1]
    assert counts.tolist() == result["timer"]["histogram"]["counts"]
    assert counts.sum() + result["timer"]["histogram"]["overflows"] == 100
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_prints_the_summary_and_exits_with_0(number):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "-l", "0"], **pipes) as process:
        assert any("measuring" in line for line in process.stderr)
        process.send_signal(number)
        printed, complaints = process.communicate(timeout=60)
    assert process.returncode == 0
    assert "p99" in printed
    assert "Traceback" not in complaints

import os
import re
import shlex
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from serial.tools.list_ports_common import ListPortInfo

from firmware_sim.process import Simulator
from rtrls.cli.commands import COMMANDS
from rtrls.settings.declare import flag_of
from tests import naive
from tests.cli.command import finish, rtrls, start, strict_json
from tests.runtime.rig import PTY, free_port, needs_posix, tcp_device

KEYS = {"names", "theta", "stderr", "rss", "rank", "samples", "rejected", "lost", "reconnects"}


def sending(data):
    return tcp_device(lambda connection: connection.sendall(data))


@pytest.mark.parametrize("way", ["fit", PTY, "tcp"])
@pytest.mark.parametrize(
    ("name", "header", "delimiter"), [("daisy_dryer.dat", 0, None), ("gas-furnace.csv", 1, ",")]
)
def test_real_plant_data_give_the_batch_fit(public_data, name, header, delimiter, way):
    path, model = public_data / "sysid" / name, "--u 1 --y 2 --arx 2,2,3 --offset --json"
    u, y = np.loadtxt(path.read_text().splitlines()[header:], delimiter=delimiter).T
    if way == "fit":
        result = rtrls("fit", path, model).json
    else:
        with Simulator("--link", way, "--replay", path, "--rate", 0, "--boot-delay", 0.5) as device:
            result = rtrls("run", device.source, model, "--samples", len(y)).json
        assert KEYS | {"deadline_misses"} < result.keys()
        assert list(result["latency_us"]) == ["p50", "p99", "p999", "max"]
    assert_allclose(result["theta"], naive.arx_fit([(u, y)], 2, 2, 3, offset=True), rtol=1e-10)
    assert (result["samples"], result["rejected"]) == (len(y), 0)


def test_each_failure_gets_one_sentence(tmp_path):
    model = "--x 1 --y 2"
    rtrls("run /dev/ttyNONE", model).assert_refused(1, "/dev/ttyNONE", "rtrls ports")
    rtrls("run", f"tcp://127.0.0.1:{free_port()}", model).assert_refused(1, "refused")
    rtrls("run tcp://127.0.0.1", model).assert_refused(2, "port")
    rtrls("run gopher://x", model).assert_refused(2, "gopher")
    rtrls("run", __file__, model).assert_refused(1, "rtrls fit")
    rtrls("run /dev/ttyNONE --rate -5", model).assert_refused(2, "--rate")
    rtrls("run /dev/ttyNONE --y 1 --arx 2,2,1 --control poles --setpoint 1").assert_refused(
        2, "limits"
    )
    rtrls("run", model).assert_refused(2, "SOURCE")
    with sending(b"u,y\n" + b"1,2\n" * 20) as source:
        rtrls("run", source, "--x u --y speed").assert_refused(2, "speed", "'u'", "'y'")
    with sending(b"") as source:
        rtrls("run", source, model, "--record", tmp_path / "r.csv").assert_refused(
            1, "before any sample"
        )
    assert not (tmp_path / "r.csv").exists()


def test_a_source_that_ends_early_fails_after_the_summary():
    with sending(b"x,y\n1,2\n2,4\n3,1") as source:
        result = rtrls("run", source, "--x x --y y --samples 5 --json")
    result.assert_refused(1, "after 2 samples")
    assert [strict_json(result.out)[key] for key in ("theta", "malformed")] == [[2], 1]


def test_too_many_misses_give_status_3():
    with Simulator("--link", "tcp", "--rate", 200) as device:
        result = rtrls(
            "run", device.source, "--u u --y y --arx 2,2,1 --deadline 1e-9 --max-misses 5 --json"
        )
    result.assert_refused(3, "--max-misses")
    assert strict_json(result.out)["deadline_misses"] > 5


@needs_posix
def test_ctrl_c_ends_a_run_with_its_summary():
    with Simulator("--rate", 200) as device:
        process = start("run", device.source, "--u u --y y --arx 2,2,1 --json")
        assert any(re.search(r"\d{3} samples", line) for line in process.stderr)
        process.send_signal(signal.SIGINT)
        result = finish(process).json
    assert (result["ended"], result["rank"]) == ("stopped", 4)


def test_with_no_model_it_shows_the_channels_and_a_command_that_works():
    with Simulator(
        "--link", "tcp", "--rate", 500, "--format", "labels", "--seq", "--stay"
    ) as device:
        looked = rtrls("run", device.source, "--duration 0.5")
        assert (looked.status, "@2" in looked.out, " Hz" in looked.out) == (0, True, True)
        suggested = shlex.split(looked.out.splitlines()[-1])
        assert suggested[3:7] == ["--u", "u", "--y", "y"]
        assert rtrls(suggested[1:], "--samples 50 --json").json["rank"] == 5


def test_only_a_run_with_a_model_shows_an_estimate_as_it_goes(monkeypatch):
    monkeypatch.setattr("rtrls.cli.display.PlainView.period_s", 0.05)
    with Simulator("--link", "tcp", "--rate", 500, "--stay") as device:
        for model in ("", "--u 1 --y 2 --arx 1,1,1"):
            said = rtrls("run", device.source, "--duration 0.5", model).err
            assert ("p99" in said, "theta" in said) == (True, bool(model))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--y y", "--u COL with --arx"),
        ("--y y --x u --memory 1 --forgetting 0.9", "--memory and --forgetting"),
    ],
)
def test_a_model_that_cannot_run_is_refused(flags, words):
    rtrls("run loop://", flags).assert_refused(2, words)


def test_a_settings_file_can_be_the_source(tmp_path):
    with sending(b"adc,y\n1,4\n2,8\n") as source:
        (tmp_path / "rig.toml").write_text(
            f'source = "{source}"\nx = "adc"\ny = 2\nsamples = 9\n[scale]\nadc = 2\n'
        )
        assert rtrls("run", tmp_path / "rig.toml", "--samples 2 --json").json["theta"] == [2]


def test_a_devices_text_cannot_inject_escape_codes():
    messages = "# \x1b]0;pwned\x07\x1b[2J [red]hi\n\x1b[0;32mI (12) ok\x1b[0m\n"
    with sending(f"x,y\u202e\n1,2\n{messages}2,4\n".encode()) as source:
        result = rtrls("run", source, "--x 2 --y 1")
    assert "[red]hi" in result.err
    assert "device: I (12) ok\n" in result.err
    assert not {"\x1b", "\x07", "\u202e"} & set(result.out + result.err)


def test_quiet_prints_only_the_result():
    with sending(b"x,y\n# hello\n1,2\n2,4\n") as source:
        result = rtrls("run", source, "--x x --y y --quiet")
    assert (result.err, "estimate" in result.out) == ("", True)


def test_streaming_as_udp_json_never_sends_nan():
    with socket.socket(type=socket.SOCK_DGRAM) as plotter, sending(b"x,y\n1,2\n1,nan\n") as source:
        plotter.bind(("127.0.0.1", 0))
        plotter.settimeout(30)
        assert (
            rtrls(
                "run", source, f"--x x --y y --stream udp://127.0.0.1:{plotter.getsockname()[1]}"
            ).status
            == 0
        )
        first, second = (strict_json(plotter.recv(4096)) for _ in range(2))
    assert (first["values"], first["theta"], first["error"]) == ({"x": 1, "y": 2}, {"x": 2}, 2)
    assert second["values"] == {"x": 1, "y": None}


def test_json_lines_end_tidily_when_the_reader_leaves():
    with Simulator("--rate", 500) as device:
        process = start("run", device.source, "--u u --y y --arx 2,2,1 --stream -")
        lines = [strict_json(process.stdout.readline()) for _ in range(10)]
        process.stdout.close()
        complaints = process.stderr.read()
        assert (process.wait(60), "Traceback" in complaints) == (0, False)
    assert list(lines[-1]["theta"]) == ["a1", "a2", "b1", "b2"]


def test_the_demo_tracks_the_motor_and_adapts():
    result = rtrls("demo --json --duration 4").json
    assert (
        np.abs(np.subtract(result["theta"], result["truth"])) < 5 * np.array(result["stderr"])
    ).all()
    assert result["alarms"] >= 1
    adaptive, fixed = (result["closed_loop"][law]["new_load"] for law in ("adaptive", "fixed_pid"))
    assert adaptive["overshoot_percent"] < fixed["overshoot_percent"]
    assert adaptive["settling_s"] < 0.3


def test_ports_lists_what_each_is(monkeypatch):
    port = ListPortInfo("/dev/ttyUSB7", skip_link_detection=True)
    port.vid, port.pid, port.description = 0x0403, 0x6001, "FT232R\x1b[2J"
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [port])
    assert rtrls("ports --json").json["ports"][0]["usb_id"] == "0403:6001"
    assert rtrls("ports").out.startswith("/dev/ttyUSB7  FTDI adapter; FT232R; 0403")


@pytest.mark.parametrize("name", ["run", "fit"])
def test_help_has_the_everyday_flags_and_names_the_way_to_the_rest(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")

    def listed(text):
        return set(re.findall(r"^[│|] (--[a-z-]+)", text, re.M))

    short, whole = rtrls(name, "--help"), rtrls(name, "--help-all")
    assert (short.status, whole.status) == (0, 0)
    assert {"--u", "--y", "--arx", "--rate", "--config"} <= listed(short.out)
    assert len(listed(short.out)) <= 30
    assert f"rtrls {name} --help-all" in short.out.strip().splitlines()[-1]
    assert listed(whole.out) >= listed(short.out) | set(map(flag_of, COMMANDS[name].declarations()))


def test_h_is_help_except_where_cyclictest_has_it():
    assert rtrls("run -h") == rtrls("run --help")
    assert rtrls("-h") == rtrls("--help")
    rtrls("latency -h many").assert_refused(2, "--histogram")


def test_a_controller_without_a_model_is_not_sent_to_name_an_input():
    refused = rtrls("run loop:// --y y --control prbs --limits 0,1")
    refused.assert_refused(2, "from the command", "--arx")


@pytest.mark.parametrize("command", ["", "demo", "run", "fit", "latency", "report", "ports"])
def test_help_gives_an_example_without_importing_numba(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rtrls", *command.split(), "--help"],
        capture_output=True,
        text=True,
        env=os.environ | {"COLUMNS": "100", "NO_COLOR": "1"},
        check=True,
    )
    assert (
        f"rtrls {command or 'demo'}" in done.stdout.rpartition("Example" if command else "Start")[2]
    )
    assert not re.search(r"<(bool|str|list)", done.stdout)
    assert not {"numba", "numpy"} & set(done.stderr.split())

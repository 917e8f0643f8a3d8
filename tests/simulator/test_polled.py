import time
from types import SimpleNamespace

import numpy as np
import pytest

from tests.simulator.host import Host, capture, fit_arx, needs_pty, simulator, table


def test_scpi_steps_the_plant_once_for_each_measurement():
    streamed = table(capture("--rate 0 --samples 30")[0])
    with simulator("--protocol scpi --samples 30") as sim:
        with Host(sim.source) as host:
            assert host.ask("*IDN?").split(",")[:2] == ["rtrls", "firmware_sim"]
            requests = ["MEAS?", ":measure:volt:dc?", "READ?\r"] * 10
            polled = "\n".join(map(host.ask, requests))
            host.write("MEAS?")
            assert host.rest() == b""
        assert sim.finish()["delivered"] == 30
    assert np.array_equal(table(polled.encode()), streamed)


def test_scpi_takes_commands_and_queues_errors():
    with simulator("--protocol scpi --plant echo --input command") as sim:
        with Host(sim.source) as host:
            assert host.ask("MEAS?") == "0.0"
            assert host.ask("SOUR:VOLT 2.5;MEAS?") == "2.5"
            assert host.ask("-4\nVOLT?") == "-4.0"
            assert host.ask("FROB?\nSYST:ERR?").startswith("-100")
            assert host.ask("SYST:ERR?").startswith("0,")
            assert host.ask("*RST\nMEAS?") == "0.0"
        assert sim.finish()["commands"] == 2


@pytest.mark.parametrize(("flag", "first_reply"), [("", "1"), ("--deaf", '0,"No error"')])
def test_a_request_during_the_boot_delay_waits_unless_the_board_is_deaf(flag, first_reply):
    flags = f"--protocol scpi --banner up --boot-delay 0.7 {flag}"
    with simulator(flags) as sim, Host(sim.source) as host:
        assert host.ask("*OPC?") == "up"
        assert host.ask("SYST:ERR?") == first_reply


def test_a_polled_device_swallows_the_request_that_it_reboots_on():
    with simulator("--protocol scpi --seq --reboot-at 2") as sim, Host(sim.source) as host:
        replies = [host.ask("MEAS?").split(",")[0] for _ in range(4)]
    assert replies == ["0", "1", "firmware_sim is ready", "0"]


@needs_pty
def test_the_tclab_client_works(tclab, monkeypatch):
    with simulator("--protocol tclab --step-seconds 20", link="pty") as sim:
        # The client looks only among USB ports, and sleeps while a real board resets.
        monkeypatch.setattr(tclab.tclab, "find_arduino", lambda port: (sim.source, "simulator"))
        monkeypatch.setattr(tclab.tclab, "time", SimpleNamespace(sleep=lambda seconds: None))
        with tclab.TCLab() as lab:
            assert lab.version.startswith("TCLab Firmware")
            np.testing.assert_allclose([lab.T1, lab.T2], 21, atol=0.5)
            lab.P1 = 255
            assert (lab.P1, lab.LED(40), lab.Q1(62.5), lab.Q1(), lab.Q2()) == (
                255,
                40,
                62.5,
                62.5,
                0,
            )
            t1, t2, _, _ = [lab.scan() for _ in range(40)][-1]
            assert t1 > t2 + 20 > 45
        books = sim.finish()
    assert (books["heaters"], books["max_command"], books["sent"]) == ([0, 0], 62.5, 41)


def test_tclab_scans_and_an_unknown_request_turns_the_heaters_off():
    with simulator("--protocol tclab --speedup 5000") as sim, Host(sim.source) as host:
        assert [host.ask("q1 150\r"), host.ask("Q2 40\r")] == ["100.00", "40.00"]
        time.sleep(0.05)
        t1, _, q1, q2 = float(host.ask("SCAN\r")), host.line(), host.line(), host.line()
        assert (t1 > 60, q1, q2) == (True, "100.00", "40.00")
        assert [host.ask(request) for request in ("WHAT", "R1", "R2", "X")] == [
            "WHAT",
            "0.00",
            "0.00",
            "Stop",
        ]


def test_the_tclab_books_hold_its_true_model(tmp_path):
    flags = "--protocol tclab --step-seconds 10 --change-at 50 --gain-factor 2 --load 5 --log"
    with simulator(flags, tmp_path / "log.csv") as sim:
        with Host(sim.source) as host:
            host.ask("Q2 30")
            for q1 in np.random.default_rng(0).integers(0, 100, 150):
                host.ask("T1")
                host.ask(f"Q1 {q1}")
        books = sim.finish()
    _, _, u, _, true_y = table((tmp_path / "log.csv").read_bytes())[55:].T
    np.testing.assert_allclose(fit_arx(u, true_y, 3, 3, 1)[0], books["theta"], rtol=1e-6)
    assert books["theta"][3] == pytest.approx(2 * books["initial_theta"][3])

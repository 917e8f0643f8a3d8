"""A reply is never given to another request."""

import numpy as np
import pytest

from benchmarks.faulty.meter import Meter
from tests.runtime.wires import HOLD, MS, Wire, run_on

ASK = {"request": ["V?", "I?"], "columns": "V,I", "x": "V", "y": "I", "rate": 10, "samples": 40}
COMMAND = HOLD | {"command_template": "SET {u:.2f}"}
BOOT = "boot that keeps requests"


def poll(meter, **settings):
    last, column = run_on(meter, **ASK | settings)
    volts, amperes = column("values").T
    is_read = np.isfinite(volts)
    assert (amperes[is_read] == -(volts[is_read] + 1)).all()
    assert last.samples == 40
    return last


@pytest.mark.parametrize("at", [21, 22])
@pytest.mark.parametrize("fault", ["late", "lost", "error", "garbled"])
def test_a_bad_reply_costs_one_round_and_a_controller_goes_on(fault, at):
    last = poll(Meter(plan={at: fault}), **COMMAND)
    assert (last.lost + last.malformed, last.stalls, last.ended) == (1, 0, "finished")


@pytest.mark.parametrize("rate", [1, 10, 200])
@pytest.mark.parametrize(
    "plan",
    [
        {1: BOOT},
        {1: "deaf boot"},
        {21: BOOT},
        {22: BOOT},
        {21: "late", 22: "late"},
        {22: "late", 23: "late", 24: "late"},
        {21: "lost", 22: "late"},
        {22: "lost", 24: "late"},
        {21: "late", 22: BOOT},
    ],
    ids=str,
)
def test_replies_that_pile_up_swap_nothing(plan, rate):
    poll(Meter(plan=plan), rate=rate, timeout=60)


@pytest.mark.parametrize("command_reply", [b"", b"OK\r\n", b"7.5\r\n"])
@pytest.mark.parametrize("echoes", [False, True])
@pytest.mark.parametrize("prompt", [b"\0", b"\x11", b"> ", b"ch1> ", b"[OK]", b"[OK]\r\n"])
def test_prompts_and_echoes_cost_nothing(prompt, echoes, command_reply):
    meter = Meter(prompt=prompt, echoes=echoes, command_reply=command_reply)
    last = poll(meter, command_reply=bool(command_reply), **COMMAND)
    assert (last.lost, last.rejected, last.messages, meter.requests) == (0, 0, 0, 80)


def test_an_overload_is_rejected():
    last = poll(Meter(plan={21: "overload"}))
    assert (last.rejected, last.lost) == (1, 0)
    assert any("overload" in warning for warning in last.warnings)


def test_what_stood_in_place_of_a_reply_is_shown():
    assert poll(Meter(plan={21: "error"})).recent_messages == ["ERROR"]


def test_a_late_reply_of_several_lines_is_not_taken_for_the_next():
    class Scanner(Wire):
        asked = 0

        def hear(self, line):
            self.asked += 1
            for place in range(3):
                is_late = (self.asked, place) == (10, 1)
                self.arrive(
                    self.time_ns + MS + 700 * MS * is_late, b"%d.%d\n" % (self.asked, place)
                )

    last, column = run_on(Scanner(), request="SCAN", columns="a,b,c", x=1, y=2, rate=10, samples=20)
    np.testing.assert_allclose(np.diff(column("values")), 0.1)
    assert last.lost == 1


@pytest.mark.parametrize("seed", range(5))
def test_short_writes_split_neither_requests_nor_commands(seed):
    meter = Meter(jams=0.1, seed=seed, command_reply=b"7.5\n")
    poll(meter, timeout=600, command_reply=True, **COMMAND)
    assert meter.faults["short writes"] > 5
    assert (meter.actuator.garbled, meter.actuator.outside_limits) == (0, 0)

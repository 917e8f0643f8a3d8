"""The echo of a command is no sample."""

import pytest

import rtrls
from tests.runtime.rig import FakeRig
from tests.runtime.wires import HOLD, MS, Wire, playing, run_on


class Trickle(Wire):
    """The echo comes a byte at a time."""

    def write(self, data):
        for at in reversed(range(len(data))):
            self._arrivals.appendleft((self.time_ns + 1000 * (at + 1), data[at : at + 1]))
        return len(data)


def follow(wire, readings, **settings):
    playing([b"%d\n" % each for each in readings], b"y\n", wire=wire)
    return run_on(wire, rtrls.ARX(1, 1), y="y", rate=50, duration=0.79, **HOLD | settings)


@pytest.mark.parametrize("template", ["{u}", "{u:d}", "PWM {u:.1f}\r\n"])
@pytest.mark.parametrize("make_wire", [lambda: Wire(echoes=True), Trickle])
def test_an_adapter_that_echoes_adds_no_sample(make_wire, template):
    last, column = follow(make_wire(), range(40), command_template=template)
    assert column("values")[:, 0].tolist() == list(range(40))
    assert (last.rejected, last.messages, column("gap").sum()) == (0, 0, 0)
    assert any("--echo on" in warning for warning in last.warnings)


def test_without_an_echo_a_reading_may_equal_the_command():
    last, _ = follow(Wire(), [*range(20), *[100] * 20])
    assert (last.samples, last.control["commands_sent"] >= 40) == (40, True)


def test_the_user_can_say_that_there_is_no_echo():
    assert follow(Wire(), [100] * 40, echo="off")[0].samples == 40


def test_a_late_echo_is_known_too():
    wire = playing([b"%d\n" % k for k in range(40)], b"y\n")

    def echo_after_three_samples(line):
        wire._arrivals = type(wire._arrivals)(
            sorted([*wire._arrivals, (wire.time_ns + 70 * MS, line)], key=lambda each: each[0])
        )

    wire.hear = echo_after_three_samples
    _, column = run_on(wire, rtrls.ARX(1, 1), y="y", rate=50, duration=0.79, **HOLD)
    assert column("values")[:, 0].tolist() == list(range(40))


@pytest.mark.parametrize("rate", [50, None])
def test_a_device_that_waits_for_each_answer_may_read_what_it_was_told(rate):
    rig = FakeRig([(0, b"y\n0\n")], reply=lambda rig, _: rig.script.append((rig.time_ns, b"0\n")))
    law = {"control": lambda y, setpoint, theta, state: 0.0, "limits": (-1, 1)}
    with rtrls.Loop(rig, rtrls.ARX(1, 1), clock=rig, y="y", rate=rate, samples=30, **law) as loop:
        last = loop.wait()
    assert (last.samples, last.stalls) == (30, 0)
    assert not any("echo" in warning for warning in last.warnings)

"""OE in the live loop, and the dynamics that a snapshot carries."""

import io
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rich.console import Console

import rtrls
from rtrls.cli.live_view import LiveView
from rtrls.report.summary import run_lines
from tests.estimators.oe_trials import lags_response, noisy, steps
from tests.runtime.rig import MS, FakeRig, lines_at

_RNG = np.random.default_rng(0)
U = steps(_RNG, 600, 40).round(4)
Y = noisy(_RNG, lags_response((20,), U)).round(4)


def last_snapshot(model, **settings):
    rig = FakeRig(lines_at(10 * MS, list(zip(U, Y, strict=True)), b"pwm,rpm\n"))
    with rtrls.Loop(rig, model, clock=rig, samples=len(U), y="rpm", **settings) as loop:
        return loop.wait()


@pytest.mark.parametrize("rate", [100, None])
def test_the_loop_equals_run_and_its_dynamics_lead_the_summary(rate):
    last, offline = last_snapshot(rtrls.OE(1, 1), u="pwm", rate=rate), rtrls.OE(1, 1)
    assert_array_equal(last.theta, offline.run(U, Y).theta[-1])
    (entry,) = json.loads(json.dumps(last.as_dict(), allow_nan=False))["dynamics"]
    assert (entry["input"], entry["output"], entry["time_unit"]) == ("pwm", "rpm", "s")
    assert entry["time_constants"] == pytest.approx([0.2], rel=0.02)
    console = Console(file=io.StringIO(), width=100, height=24)
    console.print(LiveView("rtrls test", console).render(last))
    assert run_lines(last)[0].startswith("pwm → rpm: gain")
    assert run_lines(last)[0] in console.file.getvalue()


def test_a_static_model_has_none():
    last = last_snapshot(rtrls.RLS(1), x="pwm", rate=100)
    assert last.dynamics == []
    assert run_lines(last)[0].startswith("parameter")

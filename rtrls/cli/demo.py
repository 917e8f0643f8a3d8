"""`rtrls demo`: a simulated motor whose load changes, first tracked and then controlled."""

import contextlib
import math
import sys
from typing import Any

import numpy as np

from firmware_sim.process import Simulator, SimulatorError
from rtrls.cli.commands import DemoFlags
from rtrls.cli.display import Display
from rtrls.cli.printing import print_json, say
from rtrls.errors import SourceError
from rtrls.estimators.arx import ARX
from rtrls.estimators.summary import json_ready
from rtrls.files.samples import Samples
from rtrls.report import summary
from rtrls.runtime.loop import Loop
from rtrls.runtime.settings import LoopSettings
from rtrls.runtime.warming import warming
from rtrls.text import table

_RATE_HZ = 200
_LINK = "pty" if sys.platform == "linux" else "tcp"
_HEAVIER_LOAD = ("--inertia-factor", 4, "--gain-factor", 0.7)
_LIMITS_V = (-12.0, 12.0)
_SETTLE_S = 0.25
_SPEEDS = (100.0, 120.0)
_STEPS = 8
_LAWS = {"adaptive": "adaptive (pole placement)", "fixed_pid": "PID tuned for the first load"}


def demo(flags: DemoFlags) -> int:
    controlled = {"control": "poles", "limits": _LIMITS_V, "setpoint": _SPEEDS[0]}
    try:
        with warming(LoopSettings.from_keywords({} if flags.options.no_control else controlled)):
            result = _Demo(flags).run()
    except SimulatorError as error:
        raise SourceError(f"The simulator failed: {error}") from None
    if flags.printing.json:
        print_json(json_ready(result))
    return 0


class _Demo:
    def __init__(self, flags: DemoFlags) -> None:
        self._options, self._printing = flags.options, flags.printing
        self._samples = round(flags.options.duration * _RATE_HZ)
        self._display = Display(quiet=flags.printing.quiet)

    def run(self) -> dict[str, Any]:
        result, first_theta = self._track()
        if not (self._options.no_control or self._display.interrupted):
            result["closed_loop"] = self._control(first_theta)
        return result

    def _track(self) -> tuple[dict[str, Any], list[float]]:
        self._announce(
            f"Tracking a simulated motor at {_RATE_HZ} Hz. Half way, it takes a heavier load."
        )
        recording = {name: getattr(self._options, name) for name in ("record", "overwrite")}
        with self._motor(_LINK, "--seq", "--banner", "motor ready") as motor:
            model = ARX(2, 2, auto_forgetting=True)
            loop = Loop(
                motor.source, model, u="u", y="y", rate=_RATE_HZ, samples=self._samples, **recording
            )
            (last,) = self._follow("rtrls demo: tracking", [loop])
            books = motor.finish()
        truth = books["theta"][: model.n]
        self._print(summary.run_lines(last, truth))
        return last.as_dict() | {"truth": truth}, books["initial_theta"]

    def _control(self, first_theta: list[float]) -> dict[str, Any]:
        self._announce(
            "Closing the loop: two such motors follow speed steps, through the same change."
        )
        laws: dict[str, dict[str, Any]] = {
            "adaptive": {"control": "poles", "settle": _SETTLE_S},
            "fixed_pid": {"control": "fixed-pid", "gains": _pid_for(first_theta)},
        }
        step_s = self._samples / _RATE_HZ / _STEPS
        task = {
            "y": "y",
            "rate": _RATE_HZ,
            "samples": self._samples,
            # Each motor waits for its command, so a busy machine cannot change the comparison.
            "pace": "host",
            "overrun": "catch-up",
            "limits": _LIMITS_V,
            "setpoint": _SPEEDS[0],
            "schedule": [
                (step * step_s, "setpoint", _SPEEDS[step % 2]) for step in range(1, _STEPS)
            ],
        }
        seen: dict[str, list[Samples]] = {name: [] for name in laws}
        with contextlib.ExitStack() as stack:
            loops = []
            for name, law in laws.items():
                motor = stack.enter_context(self._motor("tcp", "--lockstep"))
                model = ARX(2, 2, forgetting=0.995)
                loops.append(Loop(motor.source, model, on_samples=seen[name].append, **task, **law))
            self._follow("rtrls demo: adaptive control", loops)
        if self._display.interrupted:
            return {}
        scores = {name: self._score(chunks) for name, chunks in seen.items()}
        self._print(["", *_comparison(scores)])
        return scores

    def _score(self, chunks: list[Samples]) -> dict[str, Any]:
        """The last step under each load."""
        speed = np.concatenate([chunk.values[:, 0] for chunk in chunks])
        target = np.concatenate([chunk.setpoint for chunk in chunks])
        steps = np.split(speed - target, np.flatnonzero(np.diff(target)) + 1)
        return {
            "first_load": _step_quality(steps[_STEPS // 2 - 1]),
            "new_load": _step_quality(steps[-1]),
        }

    def _motor(self, link: str, *flags: object) -> Simulator:
        timing = ("--rate", _RATE_HZ, "--change-at", self._samples // 2)
        return Simulator("--link", link, *timing, *_HEAVIER_LOAD, *flags)

    def _follow(self, title: str, loops: list[Loop]) -> Any:
        last = self._display.run(title, loops)
        if self._display.error:
            raise self._display.error
        return last

    def _announce(self, sentence: str) -> None:
        if not self._printing.quiet:
            say(sentence)

    def _print(self, lines: list[str]) -> None:
        if not self._printing.json:
            print("\n".join([*lines, ""]), flush=True)


def _pid_for(theta: list[float]) -> tuple[float, float, float]:
    """Cancel the motor's two poles, and leave one that settles in the time asked for."""
    a1, a2, b1, b2 = theta[:4]
    slow_s, fast_s = -1.0 / _RATE_HZ / np.log(np.roots([1.0, a1, a2]).real)
    ki = 4.0 / _SETTLE_S * (1.0 + a1 + a2) / (b1 + b2)
    return ki * (slow_s + fast_s), ki, ki * slow_s * fast_s


def _step_quality(errors: Any) -> dict[str, float]:
    """For a step upwards. Settled means within 5% of the step from then on."""
    size = _SPEEDS[1] - _SPEEDS[0]
    last_outside = np.flatnonzero(np.abs(errors) > 0.05 * size).max(initial=-1)
    return {
        "overshoot_percent": max(100.0 * errors.max() / size, 0.0),
        "settling_s": (last_outside + 1) / _RATE_HZ if last_outside + 1 < len(errors) else math.nan,
    }


def _comparison(scores: dict[str, Any]) -> list[str]:
    def cell(quality: dict[str, float]) -> str:
        settling_s = quality["settling_s"]
        settled = "not settled" if math.isnan(settling_s) else f"{settling_s:.2f} s"
        return f"{settled}, {quality['overshoot_percent']:.0f}% over"

    rows = [
        [_LAWS[name], cell(score["first_load"]), cell(score["new_load"])]
        for name, score in scores.items()
    ]
    return table([["settling after a step", "first load", "new load"], *rows])

"""The cost of a controlled sample in each stage of a self-tuning law."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import rtrls
from benchmarks.fitters import Array
from benchmarks.measure import Effort, figure
from benchmarks.page import Table
from rtrls.control.step import Step, conclude, learn
from rtrls.control.tuning.stages import STAGES
from rtrls.jit.compile import kernel
from rtrls.jit.types import Integers, Vector
from rtrls.kernels.feed import RESET
from rtrls.kernels.model import start_over
from rtrls.runtime.links.linux_port import new_linux_port
from rtrls.runtime.links.port import Port

_RATE_HZ, _SETTLE_SAMPLES, _DELAY = 1000, 100, 8
_STEP_AT, _LOAD_AT, _RESET_AT, _SAMPLES = 1000, 2000, 3000, 4000


def _controller(**law: object) -> rtrls.Controller:
    task = {"setpoint": 1.0, "settle": _SETTLE_SAMPLES / _RATE_HZ, "limits": (-5, 5)}
    return rtrls.Controller(rtrls.ARX(2, 2), rate=_RATE_HZ, **task, **law)


def _rehearse(controller: rtrls.Controller) -> tuple[Array, Array, list[str]]:
    """Its readings and set points on two lags and a delay, and its stage at each."""
    noise = np.random.default_rng(0).normal(0.0, 0.005, _SAMPLES)
    setpoints = np.where(np.arange(_SAMPLES) < _STEP_AT, 1.0, 2.0)
    readings, commands, stages, first, second = [], [0.0] * _DELAY, [], 0.0, 0.0
    for sample in range(_SAMPLES):
        controller.setpoint = setpoints[sample]
        if sample == _RESET_AT:
            controller.reset_adaptation()
        readings.append(second + noise[sample])
        stages.append(controller.status.get("stage", ""))
        commands.append(controller.step(readings[-1]))
        first += 0.05 * (commands[-_DELAY] + 0.5 * (sample >= _LOAD_AT) - first)
        second += 0.15 * (first - second)
    return np.array(readings), setpoints, stages


@kernel
def _time_each(
    port: Port, step: Step, y: Vector, setpoints: Vector, reply_ns: Integers, whole_ns: Integers
) -> None:
    controller, model = step.controller, step.model
    for sample in range(len(y)):
        controller.setpoint, step.y[0], controller.disturbance = (
            setpoints[sample],
            y[sample],
            math.nan,
        )
        start_ns = port.now_ns(port)
        learn(step, 1.0, model.forgetting, RESET * (sample == _RESET_AT), controller.command)
        controller.command = controller.decide(controller, model)
        reply_ns[sample] = port.now_ns(port) - start_ns
        conclude(step, controller.command)
        whole_ns[sample] = port.now_ns(port) - start_ns


def _times_us(make: Callable[[], rtrls.Controller], repeats: int) -> tuple[Array, Array, Array]:
    readings, setpoints, stages = _rehearse(make())
    port, times_ns = new_linux_port(spin=False), np.zeros((repeats, 2, _SAMPLES), np.int64)
    for reply_ns, whole_ns in times_ns:
        controller = make()
        controller._linked.start_over = start_over
        _time_each(port, controller._step, readings, setpoints, reply_ns, whole_ns)
        assert controller.status.get("stage", "") == stages[-1]
    reply_us, whole_us = times_ns.min(axis=0) / 1e3
    return reply_us, whole_us, np.array(stages)


def stage_ticks(effort: Effort) -> Table:
    repeats = effort.pick(7, 1)
    fixed = partial(_controller, control="fixed-pid", gains=(0.5, 20.0, 0.0))
    peer_us = float(np.median(_times_us(fixed, repeats)[1]))
    reply_us, whole_us, stages = _times_us(partial(_controller, control="poles"), repeats)
    body = []
    for stage in STAGES.values():
        reply, whole = reply_us[stages == stage.name], whole_us[stages == stage.name]
        times = (np.median(reply), reply.max(), np.median(whole), whole.max())
        body.append([f"`{stage.name}`", *map(figure, times), figure(whole.max() / peer_us, "×")])
    header = ["Stage", "Until the reply, median", "Worst", "Whole tick, median", "Worst"]
    method = (
        f"Microseconds for `poles` with ARX(2, 2) at {_RATE_HZ:,} Hz, without the link, on two "
        f"lags and a delay with {_SETTLE_SAMPLES} samples in a settling time, through a start, a "
        "step, a load and a reset. A sample counts for the stage that it found, and gets its least "
        f"time of {repeats} runs. The last column is the worst over the median tick of "
        f"`fixed-pid`, {figure(peer_us)} µs."
    )
    return Table([*header, "Over a fixed PID"], body, method)

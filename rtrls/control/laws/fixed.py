"""Laws that do not learn: a PID with given gains, and a test signal in open loop."""

import math

from rtrls.control.excitation import PRBS, Excitation, next_level
from rtrls.control.settings import DERIVATIVE_LAG
from rtrls.control.state import BITS_A_SETTLING_TIME, Control, settle_samples
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.kernels.model import Model


class Pid(State):
    """u = kp·(weight·setpoint − y) + ki·∫(setpoint − y)·dt − kd·dy/dt"""

    kp: float
    ki: float
    kd: float
    weight: float
    is_bumpless: bool  # its first command is the one in force, whatever the error
    started: bool
    last_y: float
    slope: float
    integral: float
    wanted: float
    last_increase: float


class OpenLoop(State):
    middle: float
    amplitude: float
    signal: Excitation


@kernel
def next_command(pid: Pid, y: float, setpoint: float, sent: float, period: float) -> float:
    """`sent` is what the limits made of its last command."""
    if not pid.started:
        pid.started, pid.last_y, pid.wanted, pid.slope = True, y, sent, 0.0
        pid.integral = sent + pid.kp * (y - pid.weight * (setpoint if pid.is_bumpless else y))
    # Take back as much of the last increase as the limits kept from the plant.
    excess = pid.wanted - sent
    pid.integral -= min(max(excess, min(pid.last_increase, 0.0)), max(pid.last_increase, 0.0))
    lag = DERIVATIVE_LAG * abs(pid.kd / pid.kp) if pid.kp != 0.0 else 0.0
    pid.slope = (lag * pid.slope + y - pid.last_y) / (lag + period)
    pid.last_y, pid.last_increase = y, pid.ki * period * (setpoint - y)
    pid.integral += pid.last_increase
    pid.wanted = pid.kp * (pid.weight * setpoint - y) + pid.integral - pid.kd * pid.slope
    return pid.wanted


@kernel
def propose_fixed_pid(pid: Pid, control: Control, model: Model) -> float:
    if not math.isfinite(control.reading):
        return math.nan
    if control.period_s == 0.0:
        return control.undithered
    return next_command(
        pid, control.reading, control.reference, control.undithered, control.period_s
    )


@kernel
def propose_signal(law: OpenLoop, control: Control, model: Model) -> float:
    length = settle_samples(control)
    if law.signal.kind == PRBS:
        length = length / BITS_A_SETTLING_TIME if control.settle_s > 0.0 else 1.0
    wanted = law.middle + law.amplitude * next_level(law.signal, length)
    return min(max(wanted, control.low), control.high)

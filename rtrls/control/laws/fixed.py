"""Laws that do not learn: a PID with given gains, and a test signal in open loop."""

import math

from rtrls.control.excitation import PRBS, Excitation, next_level
from rtrls.control.state import BITS_A_SETTLING_TIME, Controller, settle_samples
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.kernels.model import Model

# The derivative is smoothed over this share of the derivative time, kd/kp.
DERIVATIVE_LAG = 0.1


class FixedPid(State):
    kp: float
    ki: float
    kd: float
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
def propose_fixed_pid(pid: FixedPid, controller: Controller, model: Model, y: float) -> float:
    period_s = controller.period_s
    if not math.isfinite(y):
        return math.nan
    if period_s == 0.0:
        return controller.undithered
    if not pid.started:
        pid.started, pid.last_y = True, y
        pid.integral = pid.wanted = controller.undithered
    # Take back as much of the last increase as the limits kept from the plant.
    excess = pid.wanted - controller.undithered
    pid.integral -= min(max(excess, min(pid.last_increase, 0.0)), max(pid.last_increase, 0.0))
    lag_s = DERIVATIVE_LAG * abs(pid.kd / pid.kp) if pid.kp != 0.0 else 0.0
    pid.slope = (lag_s * pid.slope + y - pid.last_y) / (lag_s + period_s)
    error = controller.setpoint - y
    pid.last_y, pid.last_increase = y, pid.ki * period_s * error
    pid.integral += pid.last_increase
    pid.wanted = pid.kp * error + pid.integral - pid.kd * pid.slope
    return pid.wanted


@kernel
def propose_signal(law: OpenLoop, controller: Controller, model: Model, y: float) -> float:
    length = settle_samples(controller)
    if law.signal.kind == PRBS:
        length = length / BITS_A_SETTLING_TIME if controller.settle_s > 0.0 else 1.0
    wanted = law.middle + law.amplitude * next_level(law.signal, length)
    return min(max(wanted, controller.low), controller.high)

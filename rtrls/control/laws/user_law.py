"""The user's own law, `law(y, setpoint, theta, state) -> u`: compiled, or plain Python."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import is_jitted

from rtrls.control.state import Control
from rtrls.errors import InputError
from rtrls.jit.callback import Callback, call_back
from rtrls.jit.compile import address_of, kernel
from rtrls.jit.leash import GivenUpError, Leash, begin_call, end_call, new_leash
from rtrls.jit.state import Link, State
from rtrls.jit.types import Vector
from rtrls.kernels.model import Model

_ARRAY = types.float64[::1]
_SIGNATURE = types.float64(types.float64, types.float64, _ARRAY, _ARRAY)
_DEFAULT_STATE = 16  # numbers
_USAGE = "law(y, setpoint, theta, state)"


class UserLaw(State):
    compiled: Callable[[float, float, Vector, Vector], float]
    run: Callable[[Any], None]
    callback: Link[Callback]
    y: float
    setpoint: float
    result: float
    theta: Vector  # a copy, so that the law cannot change the estimate
    state: Vector
    leash: Leash


class _Stage:
    """A function of the user's, in the form that a stage field takes."""

    signature = _SIGNATURE

    def __init__(self, function: Any) -> None:
        # A dispatcher of its own, as the user's may be closed to other signatures or return an int.
        # A stray index must raise, not overwrite the limits that lie beside the state.
        options = function.targetoptions | {"boundscheck": True}
        self._dispatcher = type(function)(function.py_func, function.locals, options)
        try:
            self._dispatcher.compile(_SIGNATURE)
        except NumbaError as error:
            raise InputError(
                f"Numba cannot compile the control law as {_USAGE} -> float, with two floats and "
                "two 1-D float64 arrays; call it so yourself to see why."
            ) from error
        self.address = address_of(self._dispatcher, _SIGNATURE)


def new_user_law(function: Callable[..., float], n: int, state: Vector | None) -> UserLaw:
    _check_arguments(function)
    state = np.zeros(_DEFAULT_STATE) if state is None else state
    return UserLaw(theta=np.zeros(n), state=state, leash=new_leash())


def attach(law: UserLaw, function: Callable[..., float]) -> None:
    """Give the law its function, once it lies where it will run."""
    if is_jitted(function):
        law.compiled, law.run = _Stage(function), _run_compiled  # type: ignore[assignment]
        return

    def run() -> int:
        law.result = function(law.y, law.setpoint, law.theta, law.state)
        return 0

    law.callback, law.run = Callback(run), _run_in_python


def _check_arguments(function: Callable[..., float]) -> None:
    try:
        inspect.signature(function).bind(0.0, 0.0, None, None)
    except TypeError:
        raise InputError(f"A control law takes four arguments; write it as {_USAGE}.") from None
    except ValueError:  # Some built-in callables have no signature to check.
        pass


@kernel
def _run_compiled(law: UserLaw) -> None:
    law.result = law.compiled(law.y, law.setpoint, law.theta, law.state)


@kernel
def _run_in_python(law: UserLaw) -> None:
    call_back(law.callback)


@kernel
def propose_user_law(law: UserLaw, control: Control, model: Model) -> float:
    if not math.isfinite(control.reading):
        return math.nan
    law.y, law.setpoint = control.reading, control.reference
    outputs = len(model.theta)
    for at in range(len(law.theta)):
        law.theta[at] = model.theta[at % outputs, at // outputs]
    begin_call(law.leash)
    law.run(law)
    if not end_call(law.leash):
        raise GivenUpError
    return law.result

import numba
import numpy as np
import pytest

import rtrls
from rtrls.errors import InputError
from tests.control.plants import Plant
from tests.control.trials import close_loop

PLANT = Plant((1, -0.9), (0, 0.2))


def integral(y, setpoint, theta, state):
    state[0] += 0.02 * (setpoint - y)
    state[1], theta[1] = theta[1], 0.0
    return state[0]


@pytest.mark.parametrize("law", [integral, numba.njit(integral)], ids=["python", "njit"])
def test_a_law_gets_the_estimate_and_keeps_its_state(law):
    state = np.zeros(2)
    run = close_loop(PLANT, (1, 1, 1), control=law, control_state=state)
    assert run.y[-1] == pytest.approx(1.0)
    assert state == pytest.approx([0.5, 0.2])
    assert run.model.theta == pytest.approx([-0.9, 0.2])


def test_what_a_law_returns_is_limited_and_nan_keeps_the_last_command():
    @numba.njit
    def wild(y, setpoint, theta, state):
        state[0] += 1
        return (1e9, np.nan, -3.0, np.inf)[int(state[0] - 1) % 4]

    run = close_loop(PLANT, samples=8, control=wild)
    assert run.u.tolist() == [10, 10, -3, -3] * 2
    assert (run.status["held"], run.status["saturated"]) == (4, 2)


def test_a_compiled_law_may_return_an_integer():
    law = numba.njit("int64(float64, float64, float64[:], float64[:])")(
        lambda y, r, theta, state: 2
    )
    assert (close_loop(PLANT, samples=3, control=law).u == 2).all()


def test_a_stray_index_in_a_compiled_law_raises():
    with pytest.raises(IndexError):
        close_loop(PLANT, control=numba.njit(integral), control_state=np.zeros(1))


def test_the_exception_of_a_python_law_is_kept():
    with pytest.raises(ZeroDivisionError):
        close_loop(PLANT, control=lambda y, setpoint, theta, state: 1 / y)


@pytest.mark.parametrize(
    ("law", "message"),
    [(lambda y: y, "four arguments"), (numba.njit(lambda y, r, theta, state: "on"), "compile")],
)
def test_an_unusable_law_is_refused_before_the_run(law, message):
    with pytest.raises(InputError, match=message):
        rtrls.Controller(rtrls.ARX(1, 1), rate=100, control=law, limits=(0, 1))

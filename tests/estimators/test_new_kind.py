"""A kind with a state and a factor of its own needs nothing from the shared files but hooks."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import rtrls
from rtrls.estimators import saved_values
from rtrls.estimators.build import checked_options
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.kernels import feed
from rtrls.kernels.factor import Factor, add_row, clear_factor, new_factor
from rtrls.kernels.method import new_method
from rtrls.kernels.model import Model, admit, step_by_method


class Shadow(State):
    gaps: int
    factor: Factor


@kernel
def step(shadow: Shadow, model: Model, weight: float, forgetting: float) -> None:
    if admit(model, model.row, weight, forgetting):
        add_row(shadow.factor, model.row, weight, 1.0)
        model.learn(model, weight, forgetting, False)


@kernel
def note_gap(shadow: Shadow, model: Model) -> None:
    shadow.gaps += 1


@kernel
def start_over(shadow: Shadow, model: Model) -> None:
    clear_factor(shadow.factor)


class Shadowed(rtrls.Estimator):
    """One regressor, and a second factor that forgets nothing."""

    def __init__(self, forgetting):
        shadow = Shadow(factor=new_factor(1, 1))
        method = new_method(shadow, step=step, note_gap=note_gap, start_over=start_over)
        fields = {"inputs": 1, "offset": False, "step": step_by_method, "method": method}
        self._set_up(1, 1, {}, checked_options(1, 1, forgetting=forgetting), None, **fields)

    def _describe_method(self):
        shadow = self._model.method.state
        return {"gaps": shadow.gaps, "shadow": saved_values.describe_factor(shadow.factor, 1)}

    def _restore_method(self, state):
        shadow = self._model.method.state
        shadow.gaps = saved_values.count(state["gaps"])
        saved_values.restore_factor(shadow.factor, 1, state["shadow"])


def test_its_state_sees_every_event_and_is_copied_and_saved():
    est = Shadowed(0.5)
    y, events = np.c_[[9.0, 0.0, 3.0]], np.array([0, feed.RESET, feed.GAP], np.uint8)
    est._feed(np.ones((3, 1)), y, np.ones(3), np.zeros(3), events, False)
    restored = Shadowed(0.5)
    restored.__setstate__(est._document()["state"])
    for each in (est.copy(), rtrls.Bank(2, est)[1], restored):
        state = each._document()["state"]
        assert each.theta == pytest.approx([2])
        assert state["gaps"] == 1
        assert_array_equal(state["shadow"]["Z"], [[1.5]])

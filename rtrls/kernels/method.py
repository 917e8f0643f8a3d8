"""What one kind of estimator adds to least squares: a state of its own, and kernels on it."""

from collections.abc import Callable
from typing import Any

from rtrls.jit.compile import kernel
from rtrls.jit.state import State


class Method(State):
    """Each stage takes `state`, as the type that it really is, and then the model."""

    step: Callable[[Any, Any, float, float], None]  # (…, weight, forgetting); see `step_by_method`
    refine: Callable[[Any, Any], None]  # θ has been solved for, and may now be amended
    note_gap: Callable[[Any, Any], None]  # samples are missing before the next one
    start_over: Callable[[Any, Any], None]  # every sample is to be forgotten
    state: State


class _Stateless(State):
    spare: int  # A nested state needs a size.


@kernel
def _do_nothing(state: State, model: State) -> None:
    pass


def new_method(state: State | None = None, **stages: Any) -> Method:
    unneeded = dict.fromkeys(("refine", "note_gap", "start_over"), _do_nothing)
    return Method(state=_Stateless() if state is None else state, **unneeded | stages)

from collections.abc import Callable
from typing import Any

import numpy as np
import pytest
from numba.core.errors import NumbaError

from rtrls.jit.compile import kernel
from rtrls.jit.lanes import all_of, load, select, splat, store, total
from rtrls.jit.state import Link, State
from rtrls.jit.types import Matrix, SharedInt, Vector


class Inner(State):
    calls: SharedInt
    table: Matrix


class Outer(State):
    gain: float
    enabled: bool
    values: Vector
    inner: Inner
    other: Link[Inner]
    stage: Callable[[Any, float], float]


@kernel
def scale_table(inner: Inner, gain: float) -> float:
    if gain < 0:
        raise ValueError("negative gain")
    inner.calls += 1
    inner.table[1, 2] *= gain
    return inner.table[1, 2]


@kernel
def use_everything(outer: Outer) -> float:
    doubled = 2.0 * load(outer.values, 0)
    store(outer.values, 0, select(doubled < 5.0, doubled, splat(0.0)))
    outer.enabled = all_of(splat(0.0) < doubled)
    return total(doubled) + outer.stage(outer.inner, outer.gain) + outer.stage(outer.other, 1.0)


def make_outer():
    table = np.arange(6.0).reshape(2, 3)
    inner, other = Inner(table=table), Inner(table=table)
    return Outer(gain=3.0, values=[1, 2, 3, 4], inner=inner, other=other, stage=scale_table)


def test_kernels_and_python_share_the_fields():
    outer = make_outer()
    assert use_everything(outer) == 20 + 15 + 5
    assert outer.values.tolist() == [2, 4, 0, 0]
    assert outer.enabled is True
    assert (outer.inner.calls, outer.other.calls, outer.inner.table[1, 2]) == (1, 1, 15)


def test_a_copy_owns_its_nested_states_and_shares_its_links():
    outer = make_outer()
    use_everything(outer.copy())
    assert (outer.inner.calls, outer.other.calls) == (0, 1)


def test_an_error_crosses_a_stage():
    outer = make_outer()
    outer.gain = -1.0
    with pytest.raises(ValueError, match="negative gain"):
        use_everything(outer)


def test_a_stage_of_the_wrong_signature_is_refused():
    with pytest.raises(TypeError, match="signature"):
        make_outer().stage = use_everything


def test_allocation_is_a_compile_error():
    @kernel
    def allocates(length: int) -> float:
        return np.zeros(length)[0]

    with pytest.raises(NumbaError, match="zeros"):
        allocates(3)

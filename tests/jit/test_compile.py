"""Calls between kernels, and finding what `rtrls compile` must compile."""

import inspect

import numpy as np
import pytest
from numba.core.errors import TypingError

from rtrls.cli.compile import make_sized_kernels
from rtrls.jit import compile as policy
from rtrls.jit.compile import KERNELS, kernel
from rtrls.jit.inventory import modules_in
from rtrls.jit.types import Bytes, Vector
from tests.jit.package import call

USER = """
from rtrls.jit.compile import kernel
from rtrls.kernels.caller import outer as renamed
def sized(size):
    def times() -> int:
        return size * renamed()
    return kernel(times)
ALL = [sized(2), sized(3)]
@kernel
def looked_up() -> int:
    return 10
def use():
    found = globals()["looked" + "_up".lower()]
    return found() + renamed() + renamed.unchecked() + sum(each() for each in ALL)
"""
FILL = """
from rtrls.jit.inventory import modules_in, within_reach_of_python
modules = [m for name in ("callee", "caller", "user") for m in modules_in(f"rtrls.kernels.{name}")]
found = within_reach_of_python(modules)
for kernel in found:
    kernel.fill_cache(for_python=True)
print(len(found))
"""


@pytest.mark.parametrize("most_to_copy", [0, 10**6], ids=["called", "copied"])
def test_a_callee_takes_keywords_converts_numbers_and_raises(most_to_copy, monkeypatch):
    monkeypatch.setattr(policy, "_MOST_INSTRUCTIONS_TO_COPY", most_to_copy)

    @kernel
    def divide(top: float, bottom: float) -> float:
        if bottom == 0.0:
            raise ValueError("by zero")
        return top / bottom

    @kernel
    def caller(bottom: int) -> float:
        def twice(value):
            return 2 * value

        return twice(divide(bottom=bottom, top=3))

    assert caller(4) == 1.5
    with pytest.raises(ValueError, match="by zero"):
        caller(0)
    with pytest.raises(TypeError, match="No matching definition"):
        caller("4")


def test_a_call_with_the_wrong_arguments_is_a_compile_error():
    @kernel
    def first(values: Vector) -> float:
        return values[0]

    @kernel
    def caller() -> float:
        return first(1.0)

    with pytest.raises(TypingError, match="first"):
        caller()


def test_elements_are_indexed_and_converted_as_in_numpy():
    @kernel
    def move(source: Bytes, target: Vector, at: int) -> None:
        target[at] = source[at]
        target[source[0]] = source[-2]

    target = np.zeros(4)
    move(np.array([1, 7, 200], np.uint8), target, -1)
    assert target.tolist() == [0, 7, 0, 200]


def test_nothing_compiles_after_the_cache_is_filled(kernels):
    (kernels / "user.py").write_text(USER)
    assert call(kernels, FILL)[0] == 4  # not `inner`, which only a kernel names
    assert call(kernels, "from rtrls.kernels.user import use; print(use())") == (17, [])


def is_factory(member, module):
    """It defines a function, and has something make a kernel."""
    function = getattr(member, "__wrapped__", member)
    if not inspect.isfunction(function) or function.__module__ != module.__name__:
        return False
    code = function.__code__
    defines = any(inspect.iscode(each) and each.co_name[0] != "<" for each in code.co_consts)
    return defines and any(name.endswith("kernel") for name in code.co_names)


def test_every_factory_of_kernels_is_reached():
    make_sized_kernels()
    made_in = {
        (each.function.__module__, each.function.__code__.co_qualname.partition(".")[0])
        for each in KERNELS
    }
    factories = {
        (module.__name__, name)
        for module in modules_in("rtrls")
        for name, member in vars(module).items()
        if is_factory(member, module)
    }
    assert factories
    assert factories <= made_in, "make_sized_kernels must use these too"


def test_bounds_checks_can_be_turned_on(kernels):
    code = """
import numpy as np
from rtrls.jit.compile import kernel
from rtrls.jit.types import Vector
@kernel
def third(values: Vector) -> float:
    return values[2]
try:
    third(np.zeros(2))
except IndexError:
    print(1)
"""
    assert call(kernels, code, NUMBA_BOUNDSCHECK="1")[0] == 1

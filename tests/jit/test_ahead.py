import pytest

from tests.jit.package import cached, call

CALLS_C = """
from numba import types
from rtrls.jit.compile import kernel
_function = types.ExternalFunction("{}", types.int32())
@kernel
def calls_c() -> int:
    return _function()
"""
ILL_TYPED = "from rtrls.jit.compile import kernel\n@kernel\ndef bad() -> int:\n    return object()"
COMPILE = """
from rtrls.jit.ahead import compile_modules
compile_modules(["rtrls.kernels.foreign", "rtrls.kernels.callee"])
print(0)
"""


@pytest.mark.parametrize(
    ("source", "compiled"),
    [
        pytest.param(CALLS_C.format("call_of_another_system"), 2, id="a missing C function"),
        pytest.param("import module_of_another_system", 1, id="a missing import"),
        pytest.param(ILL_TYPED, 1, id="a compile error"),
    ],
)
def test_only_a_module_that_cannot_compile_here_is_passed_over(kernels, source, compiled):
    (kernels / "foreign.py").write_text(source)
    call(kernels, COMPILE)
    assert len(cached(kernels)) == 2 * compiled  # a translation and machine code

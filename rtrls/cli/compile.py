"""`rtrls compile`: filling the cache, so that no later command compiles."""

import time

import numpy as np

from rtrls.cli.commands import CompileFlags
from rtrls.cli.printing import print_json
from rtrls.cli.progress import progress_bar
from rtrls.errors import InputError
from rtrls.estimators.arx import ARX
from rtrls.estimators.bank import Bank
from rtrls.estimators.rls import RLS
from rtrls.jit import cache
from rtrls.jit.ahead import compiling_ahead
from rtrls.jit.compile import JIT_ENABLED
from rtrls.jit.inventory import modules_in, within_reach_of_python

# Well beyond the largest model that has kernels of its own.
_SIZES = range(1, 65)
_ROWS, _MEMBERS = 128, 32  # enough for the ways that only large jobs take


def compile(flags: CompileFlags) -> int:
    if not JIT_ENABLED:
        raise InputError("NUMBA_DISABLE_JIT has turned the compiler off; unset it.")
    started = time.perf_counter()
    with progress_bar(is_shown=not flags.printing.quiet, doing="kernels") as show:
        modules = list(modules_in("rtrls"))
        _check_cache()
        with compiling_ahead(["rtrls"]):
            make_sized_kernels()
            kernels = within_reach_of_python(modules)
            for done, kernel in enumerate(kernels):
                if show:
                    show(done, len(kernels), "kernels")
                kernel.fill_cache(for_python=True)
    _check_cache()
    seconds = time.perf_counter() - started
    if flags.printing.json:
        print_json({"kernels": len(kernels), "seconds": seconds})
    else:
        print(f"All {len(kernels)} kernels are in the cache, after {seconds:.0f} s.")
    return 0


def make_sized_kernels() -> None:
    """Some kernels are made for a size, and exist only once a model of that size is used."""
    for size in _SIZES:
        x, y = np.zeros((_ROWS, _MEMBERS, size)), np.zeros((_ROWS, _MEMBERS))
        for model, inputs in ((RLS(size), x), (ARX(0, size), x[:, :, :1])):
            Bank(_MEMBERS, model).run(inputs, y)
            model.run(inputs[:, 0], y[:, 0])


def _check_cache() -> None:
    if not cache.is_writable():
        raise InputError(
            "Cannot write the compile cache; set NUMBA_CACHE_DIR to a writable folder."
        )

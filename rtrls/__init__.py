"""Recursive least squares in real time.

The names below are the public interface; every submodule is private. They are imported on first
use, so that `import rtrls` and `rtrls --help` do not wait for Numba.
"""

import importlib as _importlib
import typing as _typing

from rtrls.errors import InputError, SourceError

if _typing.TYPE_CHECKING:
    from rtrls.estimators.bank import Bank
    from rtrls.estimators.base import Estimator
    from rtrls.estimators.loading import load
    from rtrls.estimators.polynomial import ARMAX, ARX
    from rtrls.estimators.regression import RLS, NoisyInputRLS, WindowRLS
    from rtrls.estimators.trace import Trace
    from rtrls.estimators.transition import StateTransition
    from rtrls.files.samples import Samples
    from rtrls.runtime.loop import Loop
    from rtrls.runtime.watching.snapshot import Snapshot

__version__ = "0.1.0"
__all__ = [
    "ARMAX",
    "ARX",
    "RLS",
    "Bank",
    "Estimator",
    "InputError",
    "Loop",
    "NoisyInputRLS",
    "Samples",
    "Snapshot",
    "SourceError",
    "StateTransition",
    "Trace",
    "WindowRLS",
    "load",
]

_HOMES = {
    "estimators.bank": ["Bank"],
    "estimators.base": ["Estimator"],
    "estimators.loading": ["load"],
    "estimators.polynomial": ["ARMAX", "ARX"],
    "estimators.regression": ["RLS", "NoisyInputRLS", "WindowRLS"],
    "estimators.trace": ["Trace"],
    "estimators.transition": ["StateTransition"],
    "files.samples": ["Samples"],
    "runtime.loop": ["Loop"],
    "runtime.watching.snapshot": ["Snapshot"],
}


def __getattr__(name: str) -> _typing.Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(_importlib.import_module(f"rtrls.{module}"), name)
            return value
    raise AttributeError(f"module 'rtrls' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

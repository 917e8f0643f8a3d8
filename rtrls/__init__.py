"""Recursive least squares in real time.

The names below are the public interface; every submodule is private. They are imported on first
use, so that `import rtrls` and `rtrls --help` do not wait for Numba.
"""

import importlib as _importlib
import typing as _typing

from rtrls.errors import InputError, SourceError
from rtrls.estimators.kinds import KINDS as _KINDS

if _typing.TYPE_CHECKING:
    from rtrls.control.controller import Controller as Controller
    from rtrls.estimators.armax import ARMAX as ARMAX
    from rtrls.estimators.arx import ARX as ARX
    from rtrls.estimators.bank import Bank as Bank
    from rtrls.estimators.base import Estimator as Estimator
    from rtrls.estimators.noisy_input import NoisyInputRLS as NoisyInputRLS
    from rtrls.estimators.oe import OE as OE
    from rtrls.estimators.rls import RLS as RLS
    from rtrls.estimators.trace import Trace as Trace
    from rtrls.estimators.transition import StateTransition as StateTransition
    from rtrls.estimators.window_rls import WindowRLS as WindowRLS
    from rtrls.export.writing import export_header as export_header
    from rtrls.files.samples import Samples as Samples
    from rtrls.fitting import fit as fit
    from rtrls.loading import load as load
    from rtrls.runtime.loop import Loop as Loop
    from rtrls.runtime.watching.snapshot import Snapshot as Snapshot

__version__ = "0.2.0"
_HOMES = {
    **{kind.name: f"estimators.{kind.module}" for kind in _KINDS},
    "Bank": "estimators.bank",
    "Controller": "control.controller",
    "Estimator": "estimators.base",
    "Loop": "runtime.loop",
    "Samples": "files.samples",
    "Snapshot": "runtime.watching.snapshot",
    "Trace": "estimators.trace",
    "export_header": "export.writing",
    "fit": "fitting",
    "load": "loading",
}
__all__ = ["InputError", "SourceError"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtrls' has no attribute {name!r}")
    globals()[name] = value = getattr(_importlib.import_module(f"rtrls.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

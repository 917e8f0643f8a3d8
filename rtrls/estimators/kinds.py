"""The table of estimators. Exports, loading and the flags that name a model all come from it.

It imports no estimator, so that `rtrls --help` does not wait for Numba.
"""

import importlib
from typing import Any, NamedTuple


class Kind(NamedTuple):
    name: str  # of the class, also in saved state
    module: str
    orders: str = ""  # its first arguments, if a flag of its own name gives them
    help: str = ""

    @property
    def flag(self) -> str:
        return self.name.lower()


KINDS = (
    Kind("RLS", "rls"),
    Kind("WindowRLS", "window_rls"),
    Kind("NoisyInputRLS", "noisy_input"),
    Kind("StateTransition", "transition"),
    Kind("ARX", "arx", "NA,NB,NK", "ARX orders and delay. For fit, 'auto' ranks them."),
    Kind("ARMAX", "armax", "NA,NB,NC,NK", "ARMAX orders and delay."),
    Kind("OE", "oe", "NB,NF,NK", "Output-error orders and delay. Sensor noise does not bias it."),
)


def class_named(name: str) -> Any:
    for kind in KINDS:
        if kind.name == name:
            return getattr(importlib.import_module(f"rtrls.estimators.{kind.module}"), name)
    raise AttributeError(f"There is no estimator {name!r}.")

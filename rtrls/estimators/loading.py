"""Building an estimator again from its saved description."""

import os
from typing import Any

from rtrls.estimators import state_file
from rtrls.estimators.base import Estimator
from rtrls.estimators.polynomial import ARMAX, ARX
from rtrls.estimators.regression import RLS, NoisyInputRLS, WindowRLS
from rtrls.estimators.transition import StateTransition

_KINDS: dict[str, Any] = {
    kind.__name__: kind for kind in (RLS, WindowRLS, NoisyInputRLS, StateTransition, ARX, ARMAX)
}


def from_document(document: Any, path: str | os.PathLike[str]) -> Estimator:
    try:
        estimator = _KINDS[document["estimator"]](**document["arguments"])
        estimator.__setstate__(document["state"])
    except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise state_file.damaged(path) from error
    return estimator


def load(path: str | os.PathLike[str]) -> Any:
    """The estimator that `save` wrote to `path`. It continues bit for bit."""
    return from_document(state_file.read(path), path)

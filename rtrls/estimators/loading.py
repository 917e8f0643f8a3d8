"""Building an estimator again from its saved description."""

import os
from typing import Any

from rtrls.estimators import kinds, state_file
from rtrls.estimators.base import Estimator


def from_document(document: Any, path: str | os.PathLike[str]) -> Estimator:
    try:
        estimator = kinds.class_named(document["estimator"])(**document["arguments"])
        estimator._restore(document["state"])
    except (AttributeError, KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
        raise state_file.damaged(path) from error
    return estimator


def load(path: str | os.PathLike[str]) -> Any:
    """The estimator in a state file, with its tuning if it has one."""
    return from_document(state_file.read(path), path)

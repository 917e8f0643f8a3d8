"""`rtrls.load`: whatever `save` wrote."""

import os
from typing import Any

from rtrls.estimators import state_file
from rtrls.estimators.loading import from_document


def load(path: str | os.PathLike[str]) -> Any:
    """The estimator or the `Controller` that `save` wrote to `path`. It continues bit for bit."""
    document = state_file.read(path)
    estimator = from_document(document, path)
    if "controller" not in document:
        return estimator
    from rtrls.control.controller import Controller  # Estimators alone should not wait for it.

    try:
        return Controller._restored(estimator, document["controller"])
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise state_file.damaged(path) from error

"""`identification_peers.py PEER FILE.npz` fits u and y, and prints the free run on u2 as JSON.

It imports nothing of this project, so that it can run in the peers' own environment.
"""

import json
import sys
from typing import Any

import numpy as np

_LAGS, _HIGHEST_ORDER = 10, 10


def _sippy(u: Any, y: Any, u2: Any, y2: Any) -> Any:
    from sippy_unipi import system_identification

    # Its state-space models have no offset, so the means come off first.
    found = system_identification(
        (y - y.mean())[None],
        (u - u.mean(axis=0)).T,
        "N4SID",
        IC="AIC",
        SS_orders=[1, _HIGHEST_ORDER],
    )
    # The first column is the forced response, and the others are the free ones.
    states, responses = np.eye(len(found.A), len(found.A) + 1, 1), []
    for row in u2 - u.mean(axis=0):
        responses.append((found.C @ states)[0])
        responses[-1][0] += (found.D @ row)[0] + y.mean()
        states = found.A @ states
        states[:, 0] += found.B @ row
    forced, free = np.array(responses)[:, 0], np.array(responses)[:, 1:]
    return forced + free @ np.linalg.lstsq(free, y2 - forced)[0]


def _sysidentpy(u: Any, y: Any, u2: Any, y2: Any) -> Any:
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS
    from sysidentpy.parameter_estimation import LeastSquares

    model = FROLS(
        ylag=_LAGS,
        xlag=_LAGS if u.shape[1] == 1 else [list(range(1, _LAGS + 1))] * u.shape[1],
        info_criteria="bic",
        estimator=LeastSquares(),
        basis_function=Polynomial(degree=1),
    )
    model.fit(X=u, y=y[:, None])
    return model.predict(X=u2, y=y2[: model.max_lag, None]).ravel()


if __name__ == "__main__":
    fitter = {"sippy_unipi": _sippy, "sysidentpy": _sysidentpy}[sys.argv[1]]
    print(json.dumps(fitter(**np.load(sys.argv[2])).tolist()))

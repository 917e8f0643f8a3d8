"""One table of estimators, which the shared checks run over."""

import numpy as np

import rtrls

_BLOCK = [[2.0, 0.5, 0.1], [0.5, 1.0, 0.3], [0.1, 0.3, 1.5]]
KINDS = {
    "rls": lambda: rtrls.RLS(3, forgetting=0.99),
    "rls-wide": lambda: rtrls.RLS(9, outputs=5, offset=True, attraction=np.ones((10, 5))),
    "rls-robust": lambda: rtrls.RLS(3, huber=2.0, auto_forgetting=True),
    "rls-drift": lambda: rtrls.RLS(3, drift=1e-3, prior=([1, 2, 3], 10.0)),
    "rls-blocks": lambda: rtrls.RLS(3, block_cov=_BLOCK, forgetting=0.99),
    "window": lambda: rtrls.WindowRLS(3, 12, forgetting=0.95, prior=(np.zeros(3), np.eye(3))),
    "window-stride": lambda: rtrls.WindowRLS(5, 20, stride=4, outputs=2),
    "noisy": lambda: rtrls.NoisyInputRLS(3, 0.01, 0.1),
    "noisy-debiased": lambda: rtrls.NoisyInputRLS(3, 0.01, 0.1, debias=True, offset=True),
    "transition": lambda: rtrls.StateTransition(3, inputs=2, forgetting=0.98),
    "arx": lambda: rtrls.ARX(2, 2, 3, offset=True),
    "arx-mimo": lambda: rtrls.ARX(1, [1, 2], [0, 1], inputs=2, outputs=2, window=30),
    "armax": lambda: rtrls.ARMAX(2, 2, 2, window=40, forgetting=0.99),
    "oe": lambda: rtrls.OE(2, 1, 0, offset=True, forgetting=0.99),
    "oe-window": lambda: rtrls.OE([1, 1], 1, [0, 0], inputs=2, window=30, huber=True),
}


def samples_for(est, rows=150):
    """The two arguments of `run`, with a change half way and one NaN."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, est.inputs))
    y = x @ rng.normal(size=(est.inputs, est.outputs)) + 0.1 * rng.normal(size=(rows, est.outputs))
    y[rows // 2 :] *= 2
    y[rows // 3, 0] = np.nan
    if isinstance(est, rtrls.StateTransition):
        return y, x
    return tuple(each[:, 0] if each.shape[1] == 1 else each for each in (x, y))

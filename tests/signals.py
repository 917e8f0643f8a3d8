"""Seeded data for tests."""

import numpy as np
from scipy.signal import lfilter


def regression(seed, rows, n, rank=None, outputs=1, noise=0.1):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, n))
    if rank is not None:
        X = X[:, :rank] @ rng.normal(size=(rank, n))
    y = X @ rng.normal(size=(n, outputs)) + noise * rng.normal(size=(rows, outputs))
    return X, y[:, 0] if outputs == 1 else y


def armax(seed, rows, a=(1, -1.5, 0.7), b=(0, 1, 0.5), c=(1,), noise=0.1):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=rows)
    return u, lfilter(b, a, u) + lfilter(c, a, noise * rng.normal(size=rows))


def random_covariance(rng, n):
    root = rng.normal(size=(n, 2 * n))
    return root @ root.T / n

"""Logs of known plants."""

import numpy as np
from scipy import signal

import rtrls
from tests.cli.command import write_table


def binary(rows, hold, seed=0):
    return (
        np.repeat(np.random.default_rng(seed).integers(2, size=rows // hold + 1), hold)[:rows] * 1.0
    )


def lagged(u, gain, lags, delay=1):
    """From rest at zero."""
    poles = np.exp(-1 / np.array(lags, float))
    y = np.r_[np.zeros(delay), u][: len(u)] * gain
    for pole in poles:
        y = signal.lfilter([1 - pole], [1, -pole], y)
    return y


def noisy(y, share=0.02, seed=1):
    return y + np.random.default_rng(seed).normal(0, share * np.std(y), len(y))


def slowest(model):
    return -1 / np.log(np.abs(model.poles).max())


def fit(tmp_path, u, y, /, **settings):
    named = {"y": "y"} | ({} if "x" in settings else {"u": "u"})
    return rtrls.fit(write_table(tmp_path / "log.csv", u=u, y=y), **named | settings)

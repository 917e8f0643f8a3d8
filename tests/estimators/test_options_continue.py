"""The state that bounds, rest and unusual noise add survives a save, a reset and a bank."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import rtrls

OPTIONS = {"bounds": (-0.85, 5), "hold_at_rest": True, "huber": True, "auto_forgetting": True}
MAKERS = [
    lambda: rtrls.RLS(1, offset=True, forgetting=0.98, **OPTIONS),
    lambda: rtrls.ARX(1, 1, window=60, **OPTIONS),
    lambda: rtrls.ARMAX(1, 1, 1, forgetting=0.99, **OPTIONS),
]


def coarse_plant():
    rng = np.random.default_rng(0)
    moving = np.repeat(rng.normal(size=30), 10)
    u = np.r_[moving, np.zeros(300), moving]
    return u, (lfilter([0, 0.2], [1, -0.9], u) + 0.02 * rng.normal(size=900)).round(1)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("split", [1, 150, 500])
def test_a_saved_state_continues_bit_for_bit(make, split, tmp_path):
    (u, y), est = coarse_plant(), make()
    est.run(u[:split], y[:split])
    est.save(tmp_path / "state")
    twin = rtrls.load(tmp_path / "state")
    assert_array_equal(twin.run(u[split:], y[split:]).theta, est.run(u[split:], y[split:]).theta)
    for name in ("stderr", "rss", "cusum", "alarms", "at_rest", "at_bounds"):
        assert_array_equal(getattr(twin, name), getattr(est, name))


@pytest.mark.parametrize("make", MAKERS)
def test_a_bank_and_a_reset_repeat_a_fresh_run(make):
    (u, y), est = coarse_plant(), make()
    together = rtrls.Bank(2, est).run(np.c_[u, u], np.c_[y, y], threads=1).theta
    assert_array_equal(together[:, 1], est.run(u, y).theta)
    est.reset()
    assert_array_equal(together[:, 0], est.run(u, y).theta)

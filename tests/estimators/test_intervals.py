"""θ ± 1.96·stderr holds the truth in 90 to 99% of seeded trials, or as the docs say it does."""

import numpy as np
import pytest
from scipy.signal import lfilter

import rtrls

TRUTH = np.array([1.0, -2.0, 0.5])
TRIALS = 300


def static(make, *, weighted=False, x_noise=0.0, outliers=0.0, walk=0.0):
    def trial(rng):
        X = rng.normal(size=(400, 3))
        weights = rng.uniform(0.1, 4, 400) if weighted else np.ones(400)
        truth = TRUTH + walk * rng.normal(size=X.shape).cumsum(axis=0)
        y = (X * truth).sum(axis=1) + 0.5 * rng.normal(size=400) / np.sqrt(weights)
        y[20:] += outliers * (rng.random(380) < 0.05) * rng.normal(size=380)
        est = make()
        est.run(X + x_noise * rng.normal(size=X.shape), y, weights, keep_theta=False)
        return est, truth[-1]

    return trial


def dynamic(make, c=(1,), sensor_noise=0.0):
    def trial(rng):
        u = rng.normal(size=1000)
        y = lfilter([0, 1], [1, -0.8], u) + lfilter(c, [1, -0.8], 0.5 * rng.normal(size=1000))
        est = make()
        est.run(u, y + sensor_noise * rng.normal(size=1000), keep_theta=False)
        return est, np.r_[-0.8, 1, c[1:]]

    return trial


def transition(rng):
    u, noise = rng.normal(size=400), 0.3 * rng.normal(size=(2, 400))
    first = lfilter([0, 1], [1, -0.8], u + noise[0])
    second = lfilter([0, 1], [1, -0.5], 0.3 * first + noise[1])
    est = rtrls.StateTransition(2, inputs=1)
    est.run(np.c_[first, second], u, keep_theta=False)
    return est, np.array([[0.8, 0.3], [0, 0.5], [1, 0]])


def coverage(trial):
    """For each parameter."""
    results = (trial(np.random.default_rng(seed)) for seed in range(TRIALS))
    return np.mean([np.abs(est.theta - truth) < 1.96 * est.stderr for est, truth in results], 0)


def noisy(**options):
    return lambda: rtrls.NoisyInputRLS(3, 0.09, 0.25, **options)


SOUND = {
    "rls": static(lambda: rtrls.RLS(3)),
    "weights": static(lambda: rtrls.RLS(3), weighted=True),
    "huber": static(lambda: rtrls.RLS(3, huber=True)),
    "forgetting that suits the drift": static(lambda: rtrls.RLS(3, forgetting=0.98), walk=0.01),
    "window": static(lambda: rtrls.WindowRLS(3, 100)),
    "slight input noise": static(lambda: rtrls.NoisyInputRLS(3, 0.0025, 0.25), x_noise=0.05),
    "debiased": static(noisy(debias=True), x_noise=0.3),
    "transition": transition,
    "arx": dynamic(lambda: rtrls.ARX(1, 1)),
    **{f"armax {c}": dynamic(lambda: rtrls.ARMAX(1, 1, 1), (1, c)) for c in (0, 0.5, 0.9)},
    "armax window": dynamic(lambda: rtrls.ARMAX(1, 1, 1, window=300), (1, 0.9)),
}
WIDE = {
    "forgetting with no drift": static(lambda: rtrls.RLS(3, forgetting=0.98)),
    "huber among outliers": static(lambda: rtrls.RLS(3, huber=True), outliers=20.0),
}
BIASED = {
    "not debiased": static(noisy(), x_noise=0.3),
    "arx with sensor noise": dynamic(lambda: rtrls.ARX(1, 1), sensor_noise=0.7),
}


@pytest.mark.parametrize("case", SOUND)
def test_the_intervals_cover(case):
    covered = coverage(SOUND[case])
    assert covered.min() >= 0.90
    assert covered.max() <= 0.99


@pytest.mark.parametrize("case", WIDE)
def test_where_they_are_too_wide(case):
    assert coverage(WIDE[case]).mean() > 0.98


@pytest.mark.parametrize("case", BIASED)
def test_they_do_not_allow_for_bias(case):
    assert coverage(BIASED[case]).min() < 0.5

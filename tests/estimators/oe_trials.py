"""Seeded trials of OE on plants that SciPy simulates. As a module, it prints the docs' table."""

import numpy as np
from scipy import signal

import rtrls

GAIN = 2.0


def lags_response(constants, u, gain=GAIN):
    """gain / Π(τs + 1) behind a zero-order hold, from rest. Each τ is in samples, and distinct."""
    response = np.zeros(len(u))
    for tau in constants:
        share = np.prod([tau / (tau - other) for other in constants if other != tau])
        pole = np.exp(-1 / tau)
        response += share * signal.lfilter([0, 1 - pole], [1, -pole], u)
    return gain * response


def steps(rng, rows, hold):
    return np.repeat(rng.uniform(-1, 1, rows // hold + 1), hold)[:rows]


def noisy(rng, clean, share=0.03, pole=0.0):
    noise = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=len(clean)))
    return clean + share * clean.std() * noise


def trial(seed, constants, drive="steps", lasts=60, share=0.03, pole=0.0):
    """A log of `lasts` slow time constants, with an offset, that begins in mid-motion."""
    rng, tau = np.random.default_rng(seed), int(constants[0])
    rows = (lasts + 5) * tau
    u = 1 + (steps(rng, rows, 2 * tau) if drive == "steps" else np.sign(steps(rng, rows, tau // 2)))
    y = noisy(rng, lags_response(constants, u)[5 * tau :] + 5, share, pole)
    est = rtrls.OE(len(constants), len(constants), offset=True)
    est.run(u[5 * tau :], y, keep_theta=False)
    return est


def summarise(seeds, constants, **conditions):
    """The worst relative errors of the gain and the slowest τ, and their intervals' coverage."""
    entries = [trial(seed, constants, **conditions).dynamics()[0] for seed in range(seeds)]
    truth = np.array([GAIN, constants[0]])
    errors = np.abs([[each["dc_gain"], each["time_constants"][0]] - truth for each in entries])
    bars = np.array(
        [[each["dc_gain_stderr"], each["time_constants_stderr"][0]] for each in entries]
    )
    return errors.max(axis=0) / truth, (errors < 1.96 * bars).mean(axis=0)


if __name__ == "__main__":
    for seeds, constants, conditions in (
        *(
            (seeds, (rate, 0.3 * rate), {"drive": drive})
            for seeds, rate in ((400, 10), (100, 100), (30, 1000))
            for drive in ("prbs", "steps")
        ),
        (200, (30,), {}),
        (100, (30, 10, 3), {}),
        (10, (1500, 500, 150), {}),
        (200, (100, 30), {"lasts": 10}),
        (100, (30, 9), {"share": 0.3}),
        (50, (100, 30), {"pole": 0.9}),
    ):
        worst, covered = summarise(seeds, constants, **conditions)
        print(constants, conditions, seeds, *(f"{each:.2%}" for each in (*worst, *covered)))

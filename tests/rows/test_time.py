"""Time in a log: lost, repeated, appended, uneven and reversed rows."""

import math

import numpy as np
import pandas as pd
import pytest

import rtrls
from rtrls.errors import InputError

TAU_S, RATE = 0.2, 100


def plant(times):
    """A first-order lag, whose input changes only on a grid of 0.5 s."""
    levels = np.random.default_rng(0).uniform(-1, 1, int(times[-1] * 2) + 2)
    u, y = levels[(times * 2 + 1e-9).astype(int)], np.zeros(len(times))
    for k in range(1, len(times)):
        y[k] = u[k - 1] + (y[k - 1] - u[k - 1]) * math.exp((times[k - 1] - times[k]) / TAU_S)
    return pd.DataFrame({"seq": np.arange(len(times)), "t_ms": 1000 * times, "u": u, "y": y})


EVEN = plant(np.arange(3000) / RATE)
FAULTS = {
    "lost": EVEN.drop(index=[k + j for k in range(140, 2900, 150) for j in range(17)]),
    "repeated": EVEN.loc[sorted([*EVEN.index, *range(5, 3000, 37)])],
    "appended": pd.concat([EVEN[:307]] * 10),
}
JITTERED = np.union1d(
    np.arange(60) / 2, np.cumsum(np.random.default_rng(1).uniform(1, 19, 2900)) / 1e3
)
UNEVEN = {
    "jitter": plant(JITTERED),
    "a new rate": plant(np.r_[np.arange(1500) / 100, 15 + np.arange(750) / 50]),
    "newest first": EVEN[::-1],
}


@pytest.fixture
def fit(tmp_path):
    def fit(frame, columns, **settings):
        frame[[*columns, "u", "y"]].to_csv(tmp_path / "log.csv", index=False)
        return rtrls.fit(tmp_path / "log.csv", u="u", y="y", arx="1,1,1", **settings).as_dict()

    return fit


def time_constant(facts):
    (dynamics,) = facts["dynamics"]
    assert dynamics["time_unit"] == "s"
    return dynamics["time_constants"][0]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_counter_or_a_named_clock_makes_the_fit_exact(fit, fault):
    by_counter, by_clock = (
        fit(FAULTS[fault], ["seq"], rate=RATE),
        fit(FAULTS[fault], ["t_ms"], time="t_ms"),
    )
    for facts in (by_counter, by_clock):
        assert time_constant(facts) == pytest.approx(TAU_S, rel=1e-6)
        assert (facts["lost"], facts["reboots"]) == (
            323 * (fault == "lost"),
            9 * (fault == "appended"),
        )


@pytest.mark.parametrize("fault", FAULTS)
def test_a_clock_that_nobody_named_is_still_checked(fit, fault):
    assert "--time t_ms" in " ".join(fit(FAULTS[fault], ["t_ms"])["warnings"])


@pytest.mark.parametrize("fault", UNEVEN)
def test_uneven_rows_earn_a_warning_and_resample_mends_them(fit, fault):
    assert "--resample" in " ".join(fit(UNEVEN[fault], ["t_ms"])["warnings"])
    facts = fit(UNEVEN[fault], ["t_ms"], resample=50)
    assert time_constant(facts) == pytest.approx(TAU_S, rel=0.01)


def test_the_unit_is_never_guessed(fit):
    frame = EVEN.rename(columns={"t_ms": "time"})
    assert fit(frame, ["time"], time="time")["dynamics"][0]["time_unit"] == "samples"
    assert time_constant(fit(frame, ["time"], time="time", time_unit="ms")) == pytest.approx(TAU_S)
    with pytest.raises(InputError, match="--time-unit"):
        fit(frame, ["time"], resample=50)


def test_a_spreadsheet_s_serial_dates_are_days(fit):
    frame = EVEN.assign(date=46085.5 + EVEN.t_ms / 86_400_000)
    facts = fit(frame, ["date"], time_unit="d")
    assert (time_constant(facts), facts["warnings"]) == (pytest.approx(TAU_S, rel=1e-4), [])


def test_dates_give_the_rate(fit):
    when = pd.Timestamp("2026-03-04 23:59:50") + pd.to_timedelta(EVEN.t_ms.round(), "ms")
    facts = fit(EVEN.assign(when=when), ["when"], time="when")
    assert (time_constant(facts), facts["warnings"]) == (pytest.approx(TAU_S), [])

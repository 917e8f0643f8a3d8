from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import rtrls
from tests.analysis.logs import binary, fit, lagged, noisy, slowest
from tests.signals import armax

U = binary(2000, 40)
Y = noisy(lagged(U, 2, [30], 4))
NOISE = np.random.default_rng(7).normal(size=2000)
STEP = np.arange(300) >= 10


def spiked(y):
    return np.where(np.isin(np.arange(len(y)), [500, 1200]), y + 2.5, y)


@pytest.mark.parametrize(
    ("u", "y", "settings", "words"),
    [
        (U, Y + 0.3 * np.cumsum(NOISE), {"oe": "1,1,4"}, ["free run is poor"]),
        (U, Y, {"arx": "1,1,4"}, ["biased", "--oe", "--prefilter"]),
        (U, Y, {"oe": "1,1,14"}, ["bias", "--oe 1,1,4"]),
        (U, NOISE, {"arx": "1,1,1"}, ["not distinct from zero"]),
        (U, NOISE, {}, ["free run is poor"]),
        (U, NOISE, {"x": "u", "offset": True}, ["not distinct from zero"]),
        (U, spiked(Y), {}, ["502", "1202", "--huber", "--valid"]),
        (U, spiked(U + 0.01 * NOISE), {"x": "u"}, ["502", "--huber", "--valid"]),
        (STEP, noisy(lagged(STEP, 1, [20], 170), 0.01), {}, ["edge of the search"]),
        (STEP, noisy(lagged(STEP, 1, [900])), {}, ["shorter than the slowest time constant"]),
        (STEP, noisy(lagged(STEP, 1, [150]), 0.3), {}, ["too little excitation"]),
        (0 * U, NOISE, {}, ["never changes"]),
        (0 * U + 1, 0 * U + 3, {}, ["never changes"]),
    ],
)
def test_a_doubtful_fit_says_why(tmp_path, u, y, settings, words):
    warnings = fit(tmp_path, u, y, **settings).warnings
    assert any(all(word in warning for word in words) for warning in warnings), warnings


@pytest.mark.parametrize(
    ("u", "y", "settings"),
    [
        (U, Y, {}),
        (U, Y, {"oe": "1,1,4"}),
        (*armax(0, 400), {"arx": "2,2,1"}),
        (*armax(0, 400, noise=0.0), {"arx": "2,2,1"}),
        (U, 3 * U + NOISE, {"x": "u", "offset": True}),
        (U, 3 * U, {"x": "u"}),
    ],
)
def test_a_sound_fit_gets_no_warning(tmp_path, u, y, settings):
    assert fit(tmp_path, u, y, **settings).warnings == []


@pytest.mark.parametrize(
    ("rows", "y", "settings", "words"),
    [
        (5, Y, {}, "usable rows"),
        (20, Y, {"arx": "auto"}, "30"),
        (100, Y, {"oe": "1,1,500"}, "lags"),
        (100, Y * np.nan, {}, "'y'"),
    ],
)
def test_too_little_to_go_on_is_refused(tmp_path, rows, y, settings, words):
    with pytest.raises(rtrls.InputError, match=words):
        fit(tmp_path, U[:rows], y[:rows], **settings)


def test_a_bias_that_no_single_lag_shows_is_warned_of():
    heater = Path(__file__).parents[2] / "docs" / "heater.csv"
    result = rtrls.fit(heater, u="power", y="temp", arx="2,2,4", offset=True)
    assert slowest(result.model) > 1.2 * 30
    assert any("biased" in warning for warning in result.warnings)


def test_named_arx_fits_are_warned_of_when_biased_and_seldom_when_sound(tmp_path):
    biased, sound = [], []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        lag = rng.uniform(8, 40)
        lags, rows = [lag, lag / rng.uniform(3, 10)], int(lag * rng.uniform(15, 50))
        u = binary(rows, int(lag), seed)
        y = lagged(u, 2, lags, 2)
        result = fit(tmp_path, u, noisy(y, rng.uniform(0.005, 0.05), seed), arx="2,2,2")
        if abs(slowest(result.model) / lag - 1) > 0.1:
            biased.append(any("biased" in warning for warning in result.warnings))
        drift = signal.lfilter([1], np.poly(np.exp(-1 / np.array(lags))), rng.normal(size=rows))
        result = fit(tmp_path, u, y + 0.05 * drift / drift.std(), arx="2,2,2")
        sound.append(bool(result.warnings))
    assert len(biased) > 50
    assert np.mean(biased) >= 0.9
    assert np.mean(sound) <= 0.05

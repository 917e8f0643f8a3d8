import numpy as np
import pytest

import rtrls
from tests.analysis.logs import binary, fit, lagged, noisy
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

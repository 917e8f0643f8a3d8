"""`run` has a kernel of its own for a small, plain RLS. It must give the bits of `update`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import rtrls
from rtrls.kernels import feed
from tests.signals import regression

ROWS = 3000  # past the rows in which the change alarm studies the noise


def eventful(n):
    X, y = regression(n, ROWS, n)
    y[2700:] += 3.0
    X[300], y[301], X[302] = np.nan, np.inf, 1e200
    X[400] *= 1e3
    X[500:560, :1] = 0.0
    weights = np.random.default_rng(n).uniform(0.5, 2.0, ROWS)
    weights[::97] = 0.0
    return np.asfortranarray(X), y, weights


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (0, {"offset": True}),
        (2, {"offset": True, "auto_forgetting": True}),
        (4, {"forgetting": 0.99}),
        (4, {"offset": True}),
        (7, {"offset": True, "forgetting": 0.995}),
        (10, {}),
        (16, {"forgetting": 0.999, "auto_forgetting": True}),
        (29, {"forgetting": 0.999}),
    ],
)
def test_run_equals_update_through_rows_that_need_care(n, options):
    (X, y, weights), est = eventful(n), rtrls.RLS(n, **options)
    stepped = est.copy()
    trace, rows = est.run(X, y, weights), []
    for x, measured, weight in zip(X, y, weights, strict=True):
        alarms = stepped.alarms
        error = stepped.update(x, measured, weight)
        rows.append([error, stepped.recursive_residual, stepped.alarms > alarms, *stepped.theta])
    assert_array_equal(np.c_[trace.error, trace.recursive_residual, trace.alarm, trace.theta], rows)
    assert trace.alarm.any()
    np.testing.assert_equal(est._document(), stepped._document())


def test_events_and_factors_of_each_row_are_kept_to():
    X, y, weights = eventful(3)
    events, factors = np.zeros(ROWS, np.uint8), np.linspace(0.98, 1.0, ROWS)
    events[700:750], events[1200] = feed.FROZEN, feed.RESET
    whole, piecemeal = rtrls.RLS(3), rtrls.RLS(3)
    arrays = X, y[:, None], weights, factors, events
    errors = whole._feed(*arrays, False).error
    for k in range(ROWS):
        one = piecemeal._feed(*(each[k : k + 1] for each in arrays), False)
        assert_array_equal(one.error[0], errors[k])
    np.testing.assert_equal(whole._document(), piecemeal._document())

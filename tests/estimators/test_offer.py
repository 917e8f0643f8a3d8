"""`update` takes plain arguments by a short way, which must agree with the checked one."""

import sys
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_equal

import rtrls
from rtrls.estimators import live_use


class Volts(float):
    pass


class Backwards(list):
    def __iter__(self):
        return reversed(self)


def warmed(est):
    """The short way opens after one call."""
    est.update(np.ones(est.inputs), 1.0)
    return est


def outcome(est, *arguments):
    try:
        result = est.update(*arguments)
    except rtrls.InputError as error:
        result = str(error)
    return result, type(result), est.__reduce__()[2]


THREE = np.array([2.0, -3.0, 5.0])
NUMBERS = [
    *(0.5, 1, 0, -1, -0.0, 2.0, np.nan, np.inf, 2**53 + 1, -(2**63), 2**63, 10**400, True),
    *(np.float64(0.5), np.float32(0.1), Volts(0.25), Fraction(1, 3), np.array(0.5), np.ma.masked),
    *(None, "1", 1j, [0.5], float),
]
VECTORS = [
    *(THREE, THREE[::-1], np.tile(THREE, 2)[::2], np.broadcast_to(2.0, 3), THREE[:2], THREE[:0]),
    *(np.ones(4), THREE[None], THREE[:, None], np.ones((3, 3)), THREE.astype(">f8")),
    *(THREE.astype(kind) for kind in (np.float32, np.int64, complex, object, "m8[s]")),
    np.frombuffer(b"\0" + THREE.tobytes(), offset=1),
    np.ma.array(THREE, mask=[0, 1, 0]),
    *([2, -3.0, 5], (2.0, 3, np.float64(1)), [], [1, 2], [1, 2, 3, 4], [[1, 2, 3]], {1, 2, 3}),
    *(Backwards([1, 2, 3]), range(3), b"abc", "abc"),
    *([1, 2, number] for number in NUMBERS),
]


@pytest.mark.filterwarnings("ignore:.*masked element")
@pytest.mark.parametrize(
    ("make", "good"),
    [
        (lambda: rtrls.RLS(3, forgetting=0.9), [THREE, 2.0, 1.0, None]),
        (lambda: rtrls.RLS(3, offset=True), [[1, 2, 4], 2.0, 1.0, None]),
        (lambda: rtrls.RLS(1), [3.0, 2.0, 1.0, None]),
        (lambda: rtrls.RLS(0, offset=True), [(), 2.0, 1.0, None]),
        (lambda: rtrls.ARX(1, 1, 0), [3.0, 2.0, 1.0, None]),
        (lambda: rtrls.ARX(1, 0), [None, 2.0, 1.0, None]),
    ],
)
def test_any_argument_has_the_effect_that_it_has_on_a_first_call(make, good):
    start = warmed(make())
    for place in range(4):
        for value in NUMBERS + VECTORS * (place == 0):
            arguments = [*good[:place], value, *good[place + 1 :]]
            quick = warmed(start.copy())
            checked = quick.copy()  # Its first call is checked in Python.
            assert_equal(outcome(quick, *arguments), outcome(checked, *arguments), repr(value))


@pytest.mark.parametrize("x", [THREE, THREE[::-1], [2, -3.0, 5], (2.0, 3.0, 1.0)])
def test_plain_arguments_skip_the_checks_and_equal_run(x, monkeypatch):
    est = warmed(rtrls.RLS(3))
    twin = est.copy()
    monkeypatch.setattr(rtrls.Estimator, "_update", None)
    assert est.update(x, 7, weight=2, forgetting=0.5) == twin.run([x], [7], 2, 0.5).error[0]
    assert_equal(est.theta, twin.theta)


def test_no_reference_is_gained_or_lost():
    est, y = warmed(rtrls.RLS(3)), Volts(2.0)
    things = y, THREE, [y, y, y], [y, y]
    before = list(map(sys.getrefcount, things))
    for x in things * 50:
        outcome(est, x, y, y)
    del x
    assert list(map(sys.getrefcount, things)) == before


@pytest.mark.parametrize("make", [lambda: rtrls.RLS(1), lambda: rtrls.ARX(1, 1)])
def test_a_live_estimator_refuses_plain_arguments(make):
    est = warmed(make())
    live_use.lend(est)
    for x in (1.0, [1.0], np.ones(1)):
        with pytest.raises(RuntimeError, match="running Loop"):
            est.update(x, 1.0)
    live_use.take_back(est)
    assert est.samples == 1

"""The checks that every estimator must pass."""

import copy
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numba.core import event
from numpy.testing import assert_array_equal

import rtrls
from tests.estimators.kinds import KINDS, samples_for

READOUTS = [
    *("theta", "covariance", "stderr", "rss", "rank", "condition", "samples", "rejected"),
    *("excitation", "cusum", "alarms", "attraction", "recursive_residual"),
]


@pytest.fixture(params=KINDS)
def est(request):
    return KINDS[request.param]()


def assert_same(one, other):
    for name in READOUTS:
        assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)


def test_run_equals_repeated_update(est):
    first, second = samples_for(est)
    stepped = est.copy()
    trace = est.run(first, second)
    for k in range(len(first)):
        assert_array_equal(stepped.update(first[k], second[k]), trace.error[k])
        assert_array_equal(stepped.theta, trace.theta[k])
    assert_same(est, stepped)
    assert (est.samples, est.rejected, len(est.names)) == (149, 1, est.n)


@pytest.mark.parametrize("split", [0, 2, 7, 101])
def test_copies_pickles_and_saved_files_continue_identically(est, split, tmp_path):
    first, second = samples_for(est)
    est.run(first[:split], second[:split])
    est.save(tmp_path / "state")
    twins = [est.copy(), copy.copy(est), copy.deepcopy(est), pickle.loads(pickle.dumps(est))]
    twins.append(rtrls.load(tmp_path / "state"))
    for twin in twins:
        assert type(twin) is type(est)
        assert_same(twin, est)
    expected = est.run(first[split:], second[split:])
    for twin in twins:
        assert_array_equal(twin.run(first[split:], second[split:]).theta, expected.theta)
        assert_same(twin, est)


def test_reset_is_a_new_estimator(est):
    fresh = est.copy()
    est.run(*samples_for(est))
    est.reset()
    assert_same(est, fresh)
    assert_array_equal(est.run(*samples_for(est)).theta, fresh.run(*samples_for(est)).theta)


def test_readouts_are_snapshots(est):
    first, second = samples_for(est)
    est.run(first[:40], second[:40])
    taken = {name: getattr(est, name) for name in READOUTS}
    kept = copy.deepcopy(taken)
    est.run(first[40:], second[40:])
    for name in READOUTS:
        assert_array_equal(taken[name], kept[name])


def test_any_array_like_works_without_compiling(est):
    first, second = (np.nan_to_num(each * 8).round() for each in samples_for(est))
    expected = est.copy().run(first, second).theta
    est.copy().update(first[0], second[0])

    def read_only(array):
        return np.broadcast_to(array, array.shape)

    def strided(array):
        return np.asfortranarray(np.repeat(array, 2, axis=0))[::2]

    def in_pandas(array):
        return pd.DataFrame(array).squeeze().astype("Float64")

    casts = [lambda array, kind=kind: array.astype(kind) for kind in (int, "f4", ">f8")]
    with event.install_recorder("numba:compile") as compiles:
        for convert in (np.ndarray.tolist, read_only, strided, in_pandas, *casts):
            assert_array_equal(est.copy().run(convert(first), convert(second)).theta, expected)
            if convert is not in_pandas:
                stepped = est.copy()
                for pair in zip(convert(first), convert(second), strict=True):
                    stepped.update(*pair)
                assert_array_equal(stepped.theta, expected[-1])
    assert not compiles.buffer


def test_a_wrong_call_changes_nothing(est):
    first, second = samples_for(est)
    est.run(first[:20], second[:20])
    est.update(first[20], second[20])
    before = est.copy()
    for call in (
        lambda: est.update(np.zeros(11), second[0]),
        lambda: est.update(first[0], np.zeros(11)),
        lambda: est.update("text", second[0]),
        lambda: est.update(first[0] * 1j, second[0]),
        lambda: est.update(first[0], second[0], weight=-1.0),
        lambda: est.update(first[0], second[0], forgetting=0.0),
        lambda: est.update(first[0], second[0], forgetting=np.nan),
        lambda: est.run(first, second[:-1]),
        lambda: est.run(first, second, weights=np.r_[np.ones(149), -1]),
        lambda: est.run(first, second, forgetting=np.r_[np.ones(149), 1.5]),
        lambda: est.update_block(np.zeros((2, 17)), np.zeros(2)),
        lambda: setattr(est, "attraction", np.zeros(17)),
        lambda: setattr(est, "forgetting", 2),
    ):
        with pytest.raises(ValueError, match=r"\w+ \w+"):
            call()
    assert_array_equal(est.run(first, second).theta, before.run(first, second).theta)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e200])
def test_a_bad_sample_is_counted_and_harmless(est, bad):
    first, second = samples_for(est)
    est.run(first[:8], second[:8])
    theta = est.theta
    assert np.isnan(est.update(first[8] * bad, second[8])).all()
    assert np.isnan(est.update(first[8], second[8] * bad)).all()
    assert est.rejected == 2
    if not getattr(est, "window", None):
        assert_array_equal(est.theta, theta)
    assert np.isfinite(est.run(first, second).theta).all()


def test_a_bank_of_them_equals_each_alone(est):
    first, second = samples_for(est)
    if isinstance(est, rtrls.StateTransition):
        first, second = second, first
    bank = rtrls.Bank(3, est)
    scaled = [np.stack([each, 2 * each, -each], axis=1) for each in (first, second)]
    trace = bank.run(scaled[0][:-1], scaled[1][:-1], threads=2)
    bank = pickle.loads(pickle.dumps(bank.copy()))
    errors = bank.update(scaled[0][-1], scaled[1][-1])
    for member in range(3):
        alone, arguments = est.copy(), [each[:, member] for each in scaled]
        expected = alone.run(
            *(arguments[::-1] if isinstance(est, rtrls.StateTransition) else arguments)
        )
        assert_array_equal(trace.theta[:, member], expected.theta[:-1])
        assert_array_equal(errors[member], expected.error[-1])
        assert_array_equal(bank.theta[member], alone.theta)
        assert_same(bank[member], alone)
    assert bank.rejected.tolist() == [1, 1, 1]


def in_another_process(code, **environment):
    prelude = "import json\nfrom tests.estimators.kinds import KINDS, samples_for\n"
    done = subprocess.run(
        [sys.executable, "-c", prelude + code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_nothing_allocates():
    counts = in_another_process(
        """
import numba, numpy as np
from numba.core.runtime import rtsys
control = numba.njit(lambda: np.zeros(3).sum())
def allocations(work):
    work()
    before = rtsys.get_allocation_stats().alloc
    work()
    return rtsys.get_allocation_stats().alloc - before
def use(est):
    first, second = samples_for(est)
    est.run(first, second)
    for pair in zip(first, second):
        est.update(*pair)
counts = {"control": allocations(control)}
for name, make in KINDS.items():
    est = make()
    counts[name] = allocations(lambda: use(est))
print(json.dumps(counts))
""",
        NUMBA_NRT_STATS="1",
    )
    assert counts.pop("control") > 0
    assert counts == dict.fromkeys(KINDS, 0)


def test_the_kernels_mean_the_same_as_plain_python():
    """With the JIT off, NumPy checks every index."""
    thetas = in_another_process(
        """
made = {name: make() for name, make in KINDS.items()}
print(json.dumps({name: est.run(*samples_for(est)).theta.tolist() for name, est in made.items()}))
""",
        NUMBA_DISABLE_JIT="1",
    )
    for name, make in KINDS.items():
        est = make()
        np.testing.assert_allclose(
            est.run(*samples_for(est)).theta, thetas[name], 1e-7, 1e-9, err_msg=name
        )

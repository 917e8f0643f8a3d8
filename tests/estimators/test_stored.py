"""Saved files and pickles: old ones, interrupted ones, and what they carry."""

import copy
import os
import pickle
import pickletools
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtrls
from rtrls.estimators import state_file
from tests.estimators.kinds import KINDS, samples_for

# Written by release 0.1.0, after the first 101 of `samples_for`. They must never be rewritten.
RELEASED = Path(__file__).with_name("release_0_1_0")
SPLIT = 101
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs file locks and pipes")


def released(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    "kind", sorted(path.stem for path in RELEASED.glob("*.pickle") if path.stem in KINDS)
)
def test_a_released_pickle_continues(kind):
    old, new = released(kind), KINDS[kind]()
    first, second = samples_for(new)
    expected = new.run(first, second).theta[SPLIT:]
    assert type(old) is type(new)
    assert_allclose(old.run(first[SPLIT:], second[SPLIT:]).theta, expected, 1e-7, 1e-9)
    assert (old.samples, old.rejected, old._columns) == (149, 1, None)


def test_a_released_bank_and_traces_load():
    bank = released("bank")  # Bank(2, 1), after one sample: x = 1 and 2, y = 3
    bank.update([[1], [2]], [5, 5])
    assert_allclose(bank.theta, [[4], [2]])
    assert_allclose(released("bank-trace").theta, [[[3], [1.5]]])
    trace = released("trace")  # RLS(1).run([1, 1], [2, 4])
    assert isinstance(trace, rtrls.Trace)
    assert_allclose([trace.theta[:, 0], trace.error], [[2, 3], [2, 2]])


def test_new_pickles_name_no_private_module():
    bank = rtrls.Bank(2, 1)
    traces = [rtrls.RLS(1).run([1], [2]), bank.run([[1, 2]], [[3, 3]])]
    for thing in [bank, *traces, *(make() for make in KINDS.values())]:
        pickled = pickle.dumps(thing)
        texts = [text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)]
        assert not [text for text in texts if text.startswith("rtrls.")]
        for twin in (pickle.loads(pickled), copy.deepcopy(thing)):
            assert type(twin) is type(thing)
            assert_array_equal(twin.theta, thing.theta)


@pytest.mark.parametrize(
    "path",
    sorted(RELEASED.parents[1].glob("runtime/version_1/*.state")),
    ids=lambda path: path.stem,
)
def test_version_1_is_still_written_with_all_its_keys(path, tmp_path):
    rtrls.load(path).save(tmp_path / "again")
    assert (tmp_path / "again").stat().st_size == path.stat().st_size
    np.testing.assert_equal(state_file.read(tmp_path / "again"), state_file.read(path))


def test_column_labels_stay_with_the_estimate(tmp_path):
    est = rtrls.RLS(2)
    est.save(tmp_path / "state")
    assert rtrls.load(tmp_path / "state")._columns is None
    est._columns = ["u", "Temp, °C"], ["y"]
    est.reset()
    est.save(tmp_path / "state")
    twins = est.copy(), pickle.loads(pickle.dumps(est)), rtrls.load(tmp_path / "state")
    est._columns[0].clear()
    assert [twin._columns for twin in twins] == [(["u", "Temp, °C"], ["y"])] * 3


def test_a_state_file_is_told_from_other_things(tmp_path):
    rtrls.RLS(1).save(tmp_path / "state")
    assert state_file.is_state_file(tmp_path / "state")
    for content in (b"", b"u,y\n1,2\n", b"[1]\n", b"[" * 5000, b"\xff\xfe\0", b'{"format": 1}'):
        (tmp_path / "other").write_bytes(content)
        assert not state_file.is_state_file(tmp_path / "other")
    assert not any(map(state_file.is_state_file, (tmp_path, tmp_path / "absent")))
    if os.name == "posix":
        os.mkfifo(tmp_path / "pipe")
        assert not state_file.is_state_file(tmp_path / "pipe")


def save_and_die(path):
    code = (
        "import os, sys; from rtrls.estimators import state_file; "
        "os.fsync = lambda _: os.kill(os.getpid(), 9); state_file.write(sys.argv[1], {})"
    )
    before = set(path.parent.iterdir())
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == -9
    (leftover,) = set(path.parent.iterdir()) - before
    return leftover


def make_old(path):
    os.utime(path, (time.time() - 7200,) * 2)


@posix_only
def test_a_save_clears_what_a_killed_one_left(tmp_path):
    save_and_die(tmp_path / "state")
    of_another = save_and_die(tmp_path / "another")
    rtrls.RLS(1).save(tmp_path / "state")
    assert set(tmp_path.iterdir()) == {tmp_path / "state", of_another}


@posix_only
def test_without_locks_only_an_old_leftover_is_cleared(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(37, "No locks available")

    leftover = save_and_die(tmp_path / "state")
    monkeypatch.setattr("fcntl.flock", no_locks)
    rtrls.RLS(1).save(tmp_path / "state")
    make_old(leftover)
    rtrls.RLS(1).save(tmp_path / "state")
    assert not leftover.exists()


def test_the_first_releases_leftovers_go_only_when_old_and_ours(tmp_path):
    stale, recent, foreign = (tmp_path / f".{digit * 32}.tmp" for digit in "abc")
    for path in (stale, recent):
        rtrls.RLS(1).save(path)
    foreign.write_text("another program's")
    make_old(stale)
    make_old(foreign)
    rtrls.RLS(1).save(tmp_path / "state")
    assert set(tmp_path.iterdir()) == {tmp_path / "state", recent, foreign}


@posix_only
def test_saves_to_one_name_do_not_harm_each_other(tmp_path):
    est, path = rtrls.RLS(1), tmp_path / "state"
    est.update(1, 2)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(est.save, [path] * 200))
    assert rtrls.load(path).theta == [2]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("refusals", [3, 1000])
def test_a_reader_on_windows_delays_a_save_or_is_named(refusals, tmp_path, monkeypatch):
    est, path, replace, left = rtrls.RLS(1), tmp_path / "state", os.replace, iter(range(refusals))
    est.save(path)
    est.update(1, 1)

    def replace_once_closed(source, target):
        if next(left, None) is not None:
            error = PermissionError(13, "Access is denied")
            error.winerror = 5
            raise error
        replace(source, target)

    monkeypatch.setattr("os.replace", replace_once_closed)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    if refusals == 3:
        est.save(path)
    else:
        with pytest.raises(PermissionError, match=r"has the file open.*state"):
            est.save(path)
    assert rtrls.load(path).samples == (refusals == 3)
    assert list(tmp_path.iterdir()) == [path]

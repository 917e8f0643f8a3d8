"""Misuse from Python raises, and leaves the estimator as it was."""

import contextlib
import copy
import inspect
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtrls
from rtrls.estimators import live_use
from rtrls.kernels.feed import feed_bank, feed_many
from tests import naive, signals
from tests.estimators.kinds import KINDS, samples_for
from tests.runtime.rig import MS, FakeRig, lines_at

HUGE = 10**400


@contextlib.contextmanager
def paused_in(verb, kernel, monkeypatch):
    """Another thread is inside `verb`, just before that kernel runs."""
    inside, go_on, compiled = threading.Event(), threading.Event(), kernel.from_python

    def wait_first(*arguments):
        inside.set()
        go_on.wait(60)
        compiled(*arguments)

    monkeypatch.setattr(kernel, "from_python", wait_first)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(verb)
        try:
            assert inside.wait(60)
            yield
        finally:
            go_on.set()
        result.result()


def test_every_verb_refuses_while_another_thread_runs(tmp_path, monkeypatch):
    u, y = signals.armax(0, 50)
    est = rtrls.ARX(2, 2, window=20)
    est.update(1.0, 1.0)
    alone, state = est.copy(), est.__reduce__()[2]
    alone.run(u, y)
    with paused_in(lambda: est.run(u, y), feed_many, monkeypatch):
        for verb in (
            lambda: est.update(1.0, 1.0),
            lambda: est.update([1], 1),
            lambda: est.run(u, y),
            lambda: est.update_block(np.ones(4), 1),
            lambda: est.resize(5),
            lambda: est.remove(0),
            lambda: est.save(tmp_path / "state"),
            lambda: est.theta,
            lambda: est.__setstate__(state),
            lambda: setattr(est, "forgetting", 0.5),
            lambda: setattr(est, "attraction", 1),
            lambda: pickle.dumps(est),
            lambda: rtrls.Bank(2, est),
            lambda: live_use.lend(est),
            *(est.gap, est.reset, est.copy),
        ):
            with pytest.raises(RuntimeError, match="Another thread"):
                verb()
    assert est.update(1.0, 1.0) == alone.update(1.0, 1.0)
    assert_array_equal(est.theta, alone.theta)


def test_a_bank_refuses_while_another_thread_runs(monkeypatch):
    bank = rtrls.Bank(2, 1)
    with paused_in(lambda: bank.update([1, 2], [3, 3]), feed_bank, monkeypatch):
        for verb in (
            lambda: bank.update([1, 1], [1, 1]),
            lambda: bank[0],
            lambda: bank.theta,
            lambda: setattr(bank, "forgetting", 0.5),
            lambda: pickle.dumps(bank),
            *(bank.reset, bank.copy),
        ):
            with pytest.raises(RuntimeError, match="Another thread"):
                verb()
    assert bank.theta.tolist() == [[3], [1.5]]


def test_racing_threads_learn_exactly_the_calls_that_returned():
    X, y = signals.regression(0, 400, 3)
    est = rtrls.RLS(3)
    est.run(X, y)
    est.update(X[0], y[0])

    def race(is_stepping):
        times = np.zeros(400)
        for at in np.arange(20_000 if is_stepping else 400) % 400:
            with contextlib.suppress(RuntimeError):
                est.update(X[at], y[at]) if is_stepping else est.run(X, y)
                times[at if is_stepping else slice(None)] += 1
        return times

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            times = 1 + sum(pool.map(race, [True, False, True, False]))
    finally:
        sys.setswitchinterval(interval)
    times[0] += 1
    assert est.samples == times.sum()
    assert_allclose(est.theta, naive.least_squares(X, y[:, None], times)[0].ravel(), rtol=1e-9)


@pytest.mark.parametrize("name", ["huber", "window", "theta", "n", "forgeting"])
def test_an_assignment_that_would_be_ignored_raises(name):
    for thing in (rtrls.RLS(2), rtrls.ARX(1, 1), rtrls.Bank(2, 2)):
        with pytest.raises(AttributeError, match=f"no '{name}' that can be assigned.*forgetting"):
            setattr(thing, name, 1)


def test_a_banks_forgetting_can_be_assigned():
    bank = rtrls.Bank(2, 1)
    bank.forgetting = 0.5
    for each in (bank.copy(), pickle.loads(pickle.dumps(bank)), bank):
        each.run(np.ones((2, 2)), [[0, 0], [3, 6]])
        assert_allclose(each.theta, [[2], [4]])
    bank.reset()
    assert bank.forgetting == bank[1].forgetting == 0.5


def test_members_are_chosen_as_from_a_list():
    bank = rtrls.Bank(3, 1)
    bank.update([1, 1, 1], [4, 5, 6])
    assert [each.theta[0] for each in (*bank[0:2], bank[-1], *bank)] == [4, 5, 6, 4, 5, 6]
    with pytest.raises(IndexError, match="0 to 2"):
        bank[HUGE]
    for index in (0.5, "a", [0, 1], slice(0, 2, 0)):
        with pytest.raises(rtrls.InputError):
            bank[index]


@pytest.mark.parametrize("other", [[1.0, 2.0], [True, False], pd.array([1, None], "Int64")])
@pytest.mark.parametrize("column", [[1j, 2], pd.to_datetime([1, 2]), pd.to_timedelta([1, 2])])
def test_a_column_that_is_not_real_is_refused(column, other):
    frame = pd.DataFrame({"a": column, "b": other})
    for table in (frame, frame.to_numpy()):
        with pytest.raises(rtrls.InputError, match="real numbers"):
            rtrls.RLS(2).run(table, [1, 2])


def test_what_is_masked_is_rejected():
    rows = np.ma.array([[1, 0], [9, 9], [0, 1]], mask=[[0, 0], [0, 1], [0, 0]])
    for table in (rows, list(rows), ([1, 0], rows[1], np.array([0, 1]))):
        est = rtrls.RLS(2)
        est.run(table, [2, 0, 3])
        assert (est.theta.tolist(), est.rejected) == ([2, 3], 1)
    est.update([1, 1], 0, weight=np.ma.masked)
    assert est.rejected == 2
    bank = rtrls.Bank(3, 2)
    bank.run([list(rows)], [[1, 1, 1]])
    assert bank.rejected.tolist() == [0, 1, 0]


def test_a_missing_input_is_not_simulated_as_rest():
    est = rtrls.ARX(1, 1, attraction=[-0.5, 1])
    with pytest.raises(rtrls.InputError, match="NaN"):
        est.simulate([1, np.nan, 1, 1])
    assert_array_equal(est.simulate([1, np.nan, 1, 1], [0, 0, 8, 0]), [np.nan, 1, np.nan, 5])


def test_no_rows_predict_nothing():
    for est in (rtrls.RLS(1), rtrls.RLS(2), rtrls.RLS(1, offset=True)):
        assert est.predict([]).shape == est.predictive_variance([]).shape == (0,)
        assert est.update_block([], []).shape == (0,)


ODD_VALUES = [HUGE, -(10**5000), [HUGE, 1], [[1], [1, 2]], "no", 1j, np.ones((2, 0, 3)), {}, []]
CALLS = [
    (lambda: rtrls.RLS, {"n": 2}),
    (lambda: rtrls.WindowRLS, {"n": 2, "window": 5}),
    (lambda: rtrls.NoisyInputRLS, {"n": 2, "input_cov": 1, "output_var": 1}),
    (lambda: rtrls.StateTransition, {"n": 1}),
    (lambda: rtrls.ARX, {"na": 1, "nb": 1}),
    (lambda: rtrls.ARMAX, {"na": 1, "nb": 1, "nc": 1}),
    (lambda: rtrls.Bank, {"count": 2, "model": 1}),
    (lambda: rtrls.RLS(2).update, {"x": [1, 2], "y": 1}),
    (lambda: rtrls.RLS(2).run, {"X": [[1, 2]], "y": [1]}),
    (lambda: rtrls.RLS(2).update_block, {"H": [[1, 2]], "y": [1]}),
    (lambda: rtrls.RLS(2).predictive_variance, {"x": [1, 2]}),
    (lambda: rtrls.WindowRLS(2, 5).resize, {"h": 2}),
    (lambda: rtrls.WindowRLS(2, 5).remove, {"r": 0}),
    (lambda: rtrls.ARX(1, 1).update, {"u": 1, "y": 1}),
    (lambda: rtrls.ARX(1, 1).run, {"u": [1], "y": [1]}),
    (lambda: rtrls.ARX(1, 1).simulate, {"u": [1]}),
    (lambda: rtrls.ARX(1, 1, 0).forecast, {"u": 1}),
    (lambda: rtrls.ARX(1, 1).transfer_function, {}),
    (lambda: rtrls.StateTransition(1).update, {"x": 1}),
    (lambda: rtrls.StateTransition(1, inputs=1).run, {"X": [1], "U": [1]}),
    (lambda: rtrls.Bank(2, 1).update, {"x": [1, 1], "y": [1, 1]}),
    (lambda: rtrls.Bank(2, 1).run, {"X": [[1, 1]], "y": [[1, 1]]}),
]


@pytest.mark.parametrize(("make", "good"), CALLS)
def test_any_argument_gets_a_result_or_a_sentence(make, good):
    verb, sentences = make(), []
    parameters = inspect.signature(verb).parameters
    names = [name for name, each in parameters.items() if each.kind is not each.VAR_KEYWORD]
    if len(names) < len(parameters):
        names += ["huber", "drift", "auto_forgetting"]
    for name in names:
        for value in ODD_VALUES:
            try:
                verb(**good | {name: value})
            except rtrls.InputError as error:
                sentences.append(str(error))
    assert sentences
    assert all(each.endswith(".") and len(each) < 600 for each in sentences)


def test_setting_up_twice_changes_nothing():
    est, bank = rtrls.ARX(1, 1), rtrls.Bank(2, 1)
    for again in (lambda: est.__init__(9, 9), lambda: bank.__init__(9, 9)):
        with pytest.raises(RuntimeError, match="already set up"):
            again()
    assert (est.na, est.n, len(bank)) == (1, 2, 2)
    with pytest.raises(TypeError, match="base class"):
        rtrls.Estimator(2)


def damaged_copies(state):
    """The state with each value, at any depth, replaced in turn."""
    for key, value in state.items():
        inner = damaged_copies(value) if isinstance(value, dict) else ()
        for wrong in ("text", HUGE, -1, np.ones((7, 7)), np.ones(1), *inner):
            yield state | {key: wrong}


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_state_is_refused_whole_or_is_safe_to_run(kind):
    est = KINDS[kind]()
    first, second = samples_for(est, 20)
    est.run(first, second)
    state, refusals = est.__reduce__()[2], 0
    fresh = KINDS[kind]()
    for wrong in (None, [], {}, *damaged_copies(state)):
        target = fresh.copy()
        try:
            target.__setstate__(wrong)
        except rtrls.InputError:
            refusals += 1
            np.testing.assert_equal(target._document(), fresh._document())
        else:
            assert len(target.run(first, second).error) == 20
    assert refusals > 50


def test_the_state_of_another_size_is_refused():
    for target, other in ((rtrls.RLS(3), rtrls.RLS(1)), (rtrls.Bank(2, 3), rtrls.Bank(2, 1))):
        with pytest.raises(rtrls.InputError, match="does not belong"):
            target.__setstate__(other.__reduce__()[2])


def test_the_callers_arrays_are_not_kept():
    theta, cov = np.ones(2), np.eye(2)
    made = [
        rtrls.RLS(2, prior=(theta, cov), drift=cov, block_cov=cov, attraction=theta),
        rtrls.NoisyInputRLS(2, cov, 1.0),
    ]
    before = [pickle.dumps(est) for est in made]
    theta[:], cov[:] = np.nan, np.nan
    assert [pickle.dumps(est) for est in made] == before


class Line(rtrls.RLS):
    def __init__(self, label):
        super().__init__(1, offset=True)
        self.label = label


def test_a_subclass_is_saved_as_its_kind_and_cannot_misstate_sizes(tmp_path):
    line = Line("scale")
    line.reset()
    line.run([0, 1], [1, 3])
    line.save(tmp_path / "state")
    assert_allclose(rtrls.load(tmp_path / "state").theta, [2, 1])
    assert line.copy().label == "scale"
    with pytest.raises(TypeError, match="inputs"):
        type("Wider", (rtrls.RLS,), {"inputs": 1000})


@pytest.mark.parametrize("window", [None, 10])
def test_the_last_snapshots_model_is_an_ordinary_copy(window):
    u, y = signals.armax(0, 60)
    model, rig = (
        rtrls.ARX(2, 2, window=window),
        FakeRig(lines_at(MS, list(zip(u, y, strict=True)), b"u,y\n")),
    )
    with rtrls.Loop(rig, model, clock=rig, rate=1000, duration=0.06) as loop:
        last = loop.wait()
    twins = [pickle.loads(pickle.dumps(last)).model, copy.deepcopy(last).model, last.model]
    expected = model.run(u, y).theta
    for twin in twins:
        assert_array_equal(twin.run(u, y).theta, expected)


@pytest.mark.parametrize("window", [None, 10])
def test_a_live_snapshots_model_is_copied_or_says_why_not(window):
    est = rtrls.ARX(1, 1, window=window)
    est.run([1, 0, 0, 1], [0, 2, 1, 0.5])
    live_use.lend(est)
    model = est._model
    view = live_use.read_only(
        est, model.view_of(model.block[: live_use.bytes_without_rows(model)].copy())
    )
    with pytest.raises(RuntimeError, match="read-only"):
        view.update(1.0, 1.0)
    for duplicate in (copy.copy, lambda each: pickle.loads(pickle.dumps(each))):
        if window:
            with pytest.raises(rtrls.InputError, match="last snapshot"):
                duplicate(view)
        else:
            assert duplicate(view).update(0.0, 2.25) == pytest.approx(0)

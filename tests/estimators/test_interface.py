import doctest
import json
import subprocess
import sys

import control
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import rtrls
from rtrls.estimators.kinds import KINDS
from tests import naive, signals


@pytest.mark.parametrize("name", ["Bank", *(kind.name for kind in KINDS if kind.name != "ARMAX")])
def test_docstring_examples(name):
    result = doctest.testmod(sys.modules[getattr(rtrls, name).__module__])
    assert result.attempted
    assert not result.failed


def test_importing_is_light_and_exports_only_what_is_listed():
    code = "import sys, rtrls; print(sorted({'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
    assert all(getattr(rtrls, name).__name__ == name for name in rtrls.__all__)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rtrls.RLS(0),
        lambda: rtrls.RLS(2.5),
        lambda: rtrls.RLS(True),
        lambda: rtrls.RLS(10**6),
        lambda: rtrls.RLS(2, outputs=10**9),
        lambda: rtrls.RLS(2, forgetting=1.01),
        lambda: rtrls.RLS(2, forgetting="0.9"),
        lambda: rtrls.RLS(2, prior=np.zeros(2)),
        lambda: rtrls.RLS(2, prior=([0, 0], [[1, 2], [2, 1]])),
        lambda: rtrls.RLS(2, prior=([0, 0], [[1, 0.5], [0, 1]])),
        lambda: rtrls.RLS(2, prior=([0, np.nan], 1.0)),
        lambda: rtrls.RLS(2, drift=-1.0),
        lambda: rtrls.RLS(2, huber=0),
        lambda: rtrls.WindowRLS(2, 0),
        lambda: rtrls.WindowRLS(2, 10**10),
        lambda: rtrls.WindowRLS(1000, 10**7),
        lambda: rtrls.WindowRLS(2, 5, stride=6),
        lambda: rtrls.WindowRLS(2, 5, drift=1.0),
        lambda: rtrls.WindowRLS(2, 5).resize(6),
        lambda: rtrls.WindowRLS(2, 5).remove(1),
        lambda: rtrls.NoisyInputRLS(2, [[1, 2], [2, 1]], 1.0),
        lambda: rtrls.NoisyInputRLS(2, 1.0, -1.0),
        lambda: rtrls.ARX(0, 0),
        lambda: rtrls.ARX(2, 2, -1),
        lambda: rtrls.ARX(2, 2, 10**9),
        lambda: rtrls.ARX(2000, 2000),
        lambda: rtrls.ARX(2, [1, 2]),
        lambda: rtrls.ARX(2, 2).remove(1),
        lambda: rtrls.ARMAX(2, 2, 1, outputs=2),
        lambda: rtrls.StateTransition(2).update([1, 2], [3]),
        lambda: rtrls.StateTransition(2, inputs=1).update([1, 2]),
        lambda: rtrls.Bank(10**7, 100),
        lambda: rtrls.Bank(3, 2).update(np.zeros((2, 2)), np.zeros(2)),
    ],
)
def test_bad_settings_and_huge_sizes_are_refused(make):
    with pytest.raises(rtrls.InputError, match=r"\.$"):
        make()


def test_the_stated_sizes_work():
    X, y = signals.regression(0, 600, 256)
    est = rtrls.RLS(256)
    est.run(X, y)
    assert_allclose(est.theta, naive.fit(X, y), atol=1e-10)
    X, y = signals.regression(0, 1_200_000, 2)
    est = rtrls.WindowRLS(2, 1_000_000)
    est.run(X, y, keep_theta=False)
    assert_allclose(est.theta, naive.fit(X[200_000:], y[200_000:]), atol=1e-10)


def test_standard_errors_and_predictive_variance():
    X, y = signals.regression(1, 50, 3, outputs=2)
    weights = np.linspace(1, 3, 50)
    est = rtrls.RLS(3, outputs=2)
    est.run(X, y, weights)
    theta, covariance, rss, _ = naive.least_squares(X, y, weights)
    assert_allclose(est.stderr, np.sqrt(np.outer(np.diag(covariance), rss / 47)))
    assert_allclose(est.predict(X), X @ theta)
    assert_allclose(est.predictive_variance(X[0]), (1 + X[0] @ covariance @ X[0]) * rss / 47)
    assert np.isnan(rtrls.RLS(2).stderr).all()


def test_a_block_with_nan_is_rejected_whole():
    est = rtrls.RLS(2)
    est.update([1, 0], 1)
    assert np.isnan(est.update_block([[0, 1], [1, np.nan]], [1, 2], cov=[1.0, 2.0])).all()
    assert (est.theta.tolist(), est.rejected) == ([1, 0], 2)


def test_lags_do_not_span_a_gap():
    u, y = signals.armax(2, 100)
    est, stepped = rtrls.ARX(1, 1, 4), rtrls.ARX(1, 1, 4)
    est.run(u, y, gaps=np.arange(100) == 40)
    stepped.run(u[:40], y[:40])
    stepped.gap()
    stepped.run(u[40:], y[40:])
    assert_allclose(est.theta, naive.arx_fit([(u[:40], y[:40]), (u[40:], y[40:])], 1, 1, 4))
    assert np.array_equal(est.theta, stepped.theta)


@pytest.mark.parametrize("nk", [0, 1, 3])
def test_scipy_and_python_control_take_the_coefficients_as_they_are(nk):
    a, b = [1, -1.5, 0.7], [0] * nk + [1, 0.5]
    u, y = signals.armax(3, 60, a, b, noise=0.0)
    est = rtrls.ARX(2, 2, nk)
    est.run(u[:-1], y[:-1])
    assert est.forecast(u[-1]) == pytest.approx(y[-1])
    assert_allclose(np.sort_complex(est.poles), np.sort_complex(np.roots(a)))
    assert_allclose(est.zeros, [-0.5])
    assert est.dc_gain == pytest.approx(7.5)
    for response in (
        est.simulate(u),
        scipy.signal.lfilter(est.b, est.a, u),
        scipy.signal.dlti(*est.transfer_function()).output(u, None)[1][:, 0],
        control.forced_response(control.tf(*est.transfer_function(), dt=1), U=u).outputs,
        control.forced_response(control.ss(*est.state_space(), dt=1), U=u).outputs,
    ):
        assert_allclose(response, y, atol=1e-9)
    seeded = est.simulate(u[20:], y[20:])
    assert np.isnan(seeded[:2]).all()
    assert_allclose(seeded[5:], y[25:], atol=1e-9)


def test_several_inputs_and_outputs_make_one_state_space():
    rng = np.random.default_rng(4)
    est = rtrls.ARX(2, [2, 1], [0, 3], inputs=2, outputs=2)
    u = rng.normal(size=(200, 2))
    est.run(u, rng.normal(size=(200, 2)))
    system = control.ss(*est.state_space(), dt=1)
    assert_allclose(control.forced_response(system, U=u.T).outputs.T, est.simulate(u), atol=1e-12)
    assert_allclose(system.dcgain(), est.dc_gain)
    assert est.names[:3] + est.names[-1:] == ["a1[y1]", "a2[y1]", "a1[y2]", "b1[x2]"]


def test_a_model_with_no_input_takes_y_alone():
    _, y = signals.armax(5, 200, b=[0])
    alone, with_none = rtrls.ARX(2, 0), rtrls.ARX(2, 0)
    alone.run(y)
    for value in y:
        with_none.update(None, value)
    assert_allclose(alone.theta, naive.arx_fit([(y, y)], 2, 0, 1))
    assert np.array_equal(alone.theta, with_none.theta)


def test_a_damaged_or_newer_file_is_refused_by_name(tmp_path):
    path = tmp_path / "motor.state"
    rtrls.ARX(2, 2, window=10).save(path)
    whole = path.read_bytes()
    head, body = whole.split(b"\n", 1)
    newer = json.dumps(json.loads(head) | {"version": 2}).encode() + b"\n" + body
    flipped = [
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in range(0, len(whole), 37)
    ]
    for content in (b"", whole[:50], whole[:-9], b"\x80\x04pickle", *flipped, newer):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"motor\.state") as refusal:
            rtrls.load(path)
    assert "newer" in str(refusal.value)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, est = tmp_path / "state", rtrls.RLS(1)
    est.save(path)
    est.update(1, 1)

    def fail(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match="No space"):
        est.save(path)
    assert rtrls.load(path).samples == 0
    assert list(tmp_path.iterdir()) == [path]


def test_predict_takes_rows_with_or_without_the_offsets_one():
    est = rtrls.RLS(2, offset=True)
    est.update_block([[1, 0], [0, 1]], [5, 6])
    est.update_block([0, 0], 3)
    assert est.predict([1, 1]) == est.predict([1, 1, 1]) == pytest.approx(8)
    assert_allclose(est.predict([[1, 1], [0, 0]]), [8, 3])
    line, mean = rtrls.RLS(1, offset=True), rtrls.RLS(0, offset=True)
    line.run([0, 1], [1, 3])
    mean.update([], 4)
    assert_allclose(line.predict([2, 3]), [5, 7])
    assert (line.predict(2), mean.predict([])) == (5, 4)
    with pytest.raises(ValueError, match="shape"):
        est.predict([1, 2, 3, 4])

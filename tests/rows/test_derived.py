"""--let, --decimate, --prefilter and --memory, in a file and on a link."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal

import rtrls
from rtrls.errors import InputError
from rtrls.files.playback import Recording
from rtrls.report.replay import replay
from tests.rows.ways import in_chunks, run_link, through_file, through_link

WAYS = pytest.mark.parametrize("through", [through_file, through_link])
A, B = np.random.default_rng(0).uniform(0.5, 2.0, (2, 50))
RATE = 20.0


def table(header, *columns):
    rows = np.column_stack(columns).tolist()
    return (header + "\n" + "".join(",".join(map(repr, row)) + "\n" for row in rows)).encode()


def output_of(found):
    return np.array(found.rows, dtype=float)[:, -1]


def smoothed(x, hertz):
    pole = math.exp(-math.tau * hertz / RATE)
    return signal.lfilter([1 - pole], [1, -pole], x, zi=[pole * x[0]])[0]


EXPECTED = {
    "a + b*2 - a/b": A + B * 2 - A / B,
    "-a**2 + (+b)**0.5": -(A**2) + B**0.5,
    "abs(a - b) * sign(a - b)": A - B,
    "sqrt(a) + exp(b) + log(a)": np.sqrt(A) + np.exp(B) + np.log(A),
    "sin(a) * cos(b) + tanh(a)": np.sin(A) * np.cos(B) + np.tanh(A),
    "min(a, b, 1) + max(a, b)": np.minimum(np.minimum(A, B), 1) + np.maximum(A, B),
    'col("A") + col(2)': A + B,
    "lag(a, 3)": np.r_[[np.nan] * 3, A[:-3]],
    "diff(a)": np.diff(A, prepend=np.nan),
    "deriv(deriv(a))": np.r_[np.nan, np.nan, np.diff(A, 2) * RATE**2],
    "integral(a)": integrate.cumulative_trapezoid(A, dx=1 / RATE, initial=0),
    "lowpass(a, 2)": smoothed(A, 2),
    "log(-a)": A * np.nan,
}


@WAYS
@pytest.mark.parametrize("expression", EXPECTED)
def test_each_expression(through, expression):
    found = through(table("a,b", A, B), ["a", "z"], let=f"z={expression}", rate=RATE)
    assert_allclose(output_of(found), EXPECTED[expression], rtol=1e-9, atol=1e-12)


@WAYS
def test_a_derived_channel_serves_wherever_a_column_does(through):
    lets = ["p=a*b", "z=p+1"]
    found = through(table("a,b", A, B), ["p", "z"], let=lets, valid="p=0,2", scale="p=10,1")
    assert_allclose(output_of(found), np.where(A * B <= 2, 10 * A * B + 2, np.nan))


@WAYS
def test_nested_keys_are_names(through):
    data = b'{"motor":{"rpm":3},"acc":[1,5]}\n' * 9
    assert through(data, ["acc[0]", "z"], let="z=motor.rpm*acc[1]").rows == [[1, 15]] * 9


@WAYS
def test_memory_restarts_at_a_gap(through):
    sequence = np.r_[0:20, 23:53]
    found = through(table("seq,a", sequence, A), ["a", "z"], let="z=diff(a)")
    assert np.flatnonzero(np.isnan(output_of(found))).tolist() == [0, 20]


@WAYS
def test_seconds_come_from_the_clock_or_are_asked_for(through):
    data = table("ms,a", 50.0 * np.arange(50), A)
    found = through(data, ["a", "z"], let="z=deriv(a)", time="ms")
    assert_allclose(output_of(found)[1:], np.diff(A) * RATE)
    with pytest.raises(InputError, match="--rate"):
        through(b"a,b\n" + b"1,2\n" * 250, ["a", "z"], let="z=deriv(a)")


@pytest.mark.parametrize(
    ("let", "cause"),
    [
        ("z=__import__('os').getcwd()", "is not a number, a column"),
        ("z=a^2", r"written \*\*"),
        ("z=foo(a)", "no function 'foo'"),
        ("z=a +", "cannot be read"),
        ("z=lag(a, b)", "whole number"),
        ("z=lag(a, 1e9)", "may add up to"),
        ("z=" + "-" * 999 + "a", "nested too deeply|at most"),
        ("z=" + "a+" * 600 + "a", "over 1,000 characters"),
        ("z=z+1", "no column 'z'"),
        ("z=nope", "no column 'nope'"),
        (["z=a", "z=b"], "name of its own"),
        (["z=a", "b=a"], "a column 'b' already"),
    ],
)
def test_a_bad_expression_is_refused_with_its_cause(let, cause):
    with pytest.raises(InputError, match=cause):
        through_file(table("a,b", A, B), ["a", "z"], let=let)


def test_decimation_averages_whole_groups_between_gaps():
    data = table("seq,a,b", np.r_[0:22, 30:58], A, B)
    found = through_file(data, ["a", "b"], decimate=4)
    kept = np.r_[0:20, 22:50]
    assert_allclose(found.rows, np.c_[A, B][kept].reshape(-1, 4, 2).mean(axis=1))
    assert (found.gaps, "cut a group of --decimate short: 2" in found.warnings) == ([5], True)


def second_order(rows, noise):
    rng = np.random.default_rng(1)
    u = np.repeat(rng.choice([-1.0, 1.0], rows // 100), 100)
    a = np.poly(np.exp([-0.01, -1 / 30]))
    return u, signal.lfilter([0, 2 * a.sum()], a, u) + noise * rng.normal(size=rows), a


def test_a_prefilter_leaves_the_true_parameters_and_removes_the_bias_of_noise():
    for noise, tolerance in ((0.0, 1e-3), (0.02, 0.05)):
        u, y, _ = second_order(6000, noise)
        script = in_chunks(table("u,y", u[50:], y[50:]), 5)
        last, *_ = run_link(script, rtrls.ARX(2, 1), u="u", y="y", rate=100, prefilter=1)
        slowest = np.abs(np.roots(np.r_[1, last.theta[:2]])).max()
        assert -0.01 / math.log(slowest) == pytest.approx(1.0, rel=tolerance)


def test_a_link_decimates_as_a_file_does_and_hands_over_every_sample():
    data = table("a,b", A, B)
    settings = {"decimate": 5, "prefilter": 1, "rate": RATE}
    last, column, _ = run_link(in_chunks(data, 0), rtrls.RLS(1), x="a", y="b", **settings)
    pole = math.exp(-math.tau * 5 / RATE)
    x, y = (each.reshape(-1, 5).mean(axis=1) for each in (A, B))
    for _ in range(2):
        x, y = (signal.lfilter([1 - pole], [1, -pole], v, zi=[pole * v[0]])[0] for v in (x, y))
    assert (last.samples, len(column("values"))) == (10, 50)
    assert_allclose(last.theta, [x @ y / (x @ x)])


def test_memory_is_a_forgetting_factor():
    model = rtrls.RLS(1)
    run_link(in_chunks(table("a,b", A, B), 0), model, memory=2, rate=RATE)
    assert model.forgetting == pytest.approx(math.exp(-1 / 40))
    with pytest.raises(InputError, match="--rate"):
        run_link([(0, b"1,2\n")], rtrls.RLS(1), memory=2)


def cubic_spring(rows=3000):
    u, y = np.random.default_rng(2).normal(size=rows), np.zeros(rows)
    for k in range(2, rows):
        y[k] = 1.2 * y[k - 1] - 0.6 * y[k - 2] - 0.05 * y[k - 1] ** 3 + 0.3 * u[k - 1]
    return u, y


@pytest.mark.parametrize(
    "model",
    [
        {"let": "c=y**3", "u": "u,c", "arx": "2,1,1"},
        {"let": ["a=lag(y,1)", "b=lag(y,2)", "c=a**3", "d=lag(u,1)"], "x": "a,b,c,d"},
    ],
)
def test_a_free_run_recomputes_what_is_derived_from_the_output(tmp_path, model):
    u, y = cubic_spring()
    measured = y + 0.05 * np.random.default_rng(3).normal(size=len(y))
    (tmp_path / "log.csv").write_bytes(table("u,y", u, measured))
    result = rtrls.fit(tmp_path / "log.csv", y="y", **model)
    theta, simulated = result.model.theta, measured.copy()
    a1, a2, b, c = theta * [-1, -1, 1, 1] if "arx" in model else theta[[0, 1, 3, 2]]
    for k in range(2, len(y)):
        simulated[k] = a1 * simulated[k - 1] + a2 * simulated[k - 2] + b * u[k - 1]
        simulated[k] += c * simulated[k - 1] ** 3
    misfit = np.linalg.norm((measured - simulated)[2:]) / np.std(measured[2:]) / (len(y) - 2) ** 0.5
    assert result.as_dict()["fit_percent"]["free_run"] == pytest.approx(100 * (1 - misfit))
    assert not any("rejected" in warning for warning in result.warnings)


def test_an_input_that_is_the_output_itself_earns_a_warning(tmp_path):
    (tmp_path / "log.csv").write_bytes(table("u,y", *cubic_spring()))
    result = rtrls.fit(tmp_path / "log.csv", y="y", let="c=y**3", u="u,c", arx="2,1,0")
    assert "no free run" in " ".join(result.warnings)


@pytest.mark.parametrize("conditioning", [{}, {"decimate": 3}, {"prefilter": 2, "memory": 20}])
def test_a_recording_keeps_derived_channels_and_repeats_its_run(tmp_path, conditioning):
    path, data = tmp_path / "run.csv", table("u,y", *cubic_spring(600))
    settings = {"let": "c=y**3", "u": "u,c", "y": "y", "rate": RATE, **conditioning}
    last, *_ = run_link(in_chunks(data, 0), rtrls.ARX(2, 1, inputs=2), record=str(path), **settings)
    assert path.read_text().startswith("u,y,c,")
    for flags in ({}, {"arx": "2,1,1", **settings}):
        result = rtrls.fit(path, **flags)
        assert_allclose(result.model.theta, last.theta, rtol=1e-12)
        assert result.as_dict()["rate_hz"] == RATE / conditioning.get("decimate", 1)
    assert not any("replay" in warning for warning in result.warnings)
    with Recording(path) as recording:
        assert not any("Replaying" in each for each in replay(recording, "").warnings)

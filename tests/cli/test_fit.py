import os
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtrls as api
from tests import naive
from tests.cli.command import finish, rtrls, start, write_table
from tests.signals import armax

U, Y = armax(0, 400)
V = np.random.default_rng(1).uniform(0.9, 1, 400)


@pytest.fixture
def log(tmp_path):
    return write_table(tmp_path / "log.csv", **{"u": U, "Y (rpm)": Y, "v": V})


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--x u,v --offset", lambda: api.RLS(2, offset=True).run(np.c_[U, V], Y)),
        ("--offset", lambda: api.RLS(1).run(np.ones(400), Y)),
        ("--x 1 --weight v --forgetting-column @3", lambda: api.RLS(1).run(U, Y, V, V)),
        (
            "--x u --window 30 --stride 5 --forgetting 0.9",
            lambda: api.WindowRLS(1, 30, stride=5, forgetting=0.9).run(U, Y),
        ),
        ("--x u --block-cov 2,1;1,2", lambda: api.RLS(1, block_cov=[[2, 1], [1, 2]]).run(U, Y)),
        (
            "--x u,v --prior 1,2 --prior-cov 3 --drift 1e-3,0",
            lambda: api.RLS(2, prior=([1, 2], 3), drift=[1e-3, 0]).run(np.c_[U, V], Y),
        ),
        ("--x u,u --attraction 5,0", lambda: api.RLS(2, attraction=[5, 0]).run(np.c_[U, U], Y)),
        (
            "--x u --huber 2 --forgetting auto",
            lambda: api.RLS(1, huber=2, auto_forgetting=True).run(U, Y),
        ),
        (
            "--x u --input-cov 0.01 --output-var 2 --debias",
            lambda: api.NoisyInputRLS(1, 0.01, 2, debias=True).run(U, Y),
        ),
        (
            "--u u,v --arx 2,2/1,1/0",
            lambda: api.ARX(2, [2, 1], [1, 0], inputs=2).run(np.c_[U, V], Y),
        ),
        ("--arx 2,0,0", lambda: api.ARX(2, 0).run(Y)),
        ("--u u --armax 2,2,1,1 --window 100", lambda: api.ARMAX(2, 2, 1, window=100).run(U, Y)),
        ("--u u --arx 1,1,1 --scale u=2,1", lambda: api.ARX(1, 1).run(2 * U + 1, Y)),
    ],
)
def test_every_estimator_has_flags(log, flags, expected):
    result = rtrls("fit", log, "--y y --json", flags).json
    assert_array_equal(result["theta"], expected().theta[-1])
    assert {"names", "stderr", "rss", "rank"} < result.keys()
    assert (result["samples"], result["rejected"]) == (400, 0)
    assert "estimate" in rtrls("fit", log, "--y y", flags).out


def test_states_and_several_outputs(log):
    states = rtrls("fit", log, "--states y,v --u u --json").json
    assert_allclose(states["theta"], naive.fit(np.c_[Y, V, U][:-1], np.c_[Y, V][1:]))
    assert states["names"] == ["Y (rpm)(k-1)", "v(k-1)", "u(k-1)"]
    assert "→ v" in rtrls("fit", log, "--y y,v --u u --arx 1,1,1").out


def test_lags_never_span_a_malformed_line(log):
    lines = log.read_text().splitlines()
    lines[101] = "1.5,2.5.5,x"
    log.write_text("\n".join([*lines, ""]))
    result = rtrls("fit", log, "--u u --y y --arx 2,2,1 --json").json
    assert_allclose(
        result["theta"], naive.arx_fit([(U[:100], Y[:100]), (U[101:], Y[101:])], 2, 2, 1)
    )
    assert (result["samples"], result["rejected"]) == (399, 1)


def test_a_parameter_that_the_data_leave_open_shows_no_error_bar(tmp_path):
    path = write_table(tmp_path / "idle.csv", u=np.zeros(400), y=Y)
    assert rtrls("fit", path, "--x u --y y --offset").out.splitlines()[1].split() == ["u", "0", "-"]


def test_what_is_not_finite_is_null(tmp_path):
    result = rtrls(
        "fit", write_table(tmp_path / "one.csv", a=[1], b=[1], y=[2]), "--x a,b --y y --json"
    ).json
    assert (result["stderr"], result["condition"], result["unexcited"]) == (
        [None, None],
        None,
        ["a", "b"],
    )


@pytest.mark.parametrize(("nk", "noise"), [(1, 0.0), (3, 0.1), (12, 0.1), (0, 0.05)])
def test_auto_finds_the_orders_and_the_delay(tmp_path, nk, noise):
    u, y = armax(2, 1500, b=[0] * nk + [1, 0.5], noise=noise)
    result = rtrls(
        "fit", write_table(tmp_path / "log.csv", u=u, y=y), "--u u --y y --arx auto --json"
    ).json
    assert [result["ranking"][0][order] for order in ("na", "nb", "nk")] == [2, 2, nk]
    assert_allclose(result["theta"], naive.arx_fit([(u, y)], 2, 2, nk))


def test_the_fit_percentages_and_the_track(log, tmp_path):
    result = rtrls(
        "fit", log, "--u u --y y --arx 2,2,1 --json --track", tmp_path / "track.csv"
    ).json
    theta, simulated = np.array(result["theta"]), Y.copy()
    for k in range(2, 400):
        simulated[k] = theta @ [-simulated[k - 1], -simulated[k - 2], U[k - 1], U[k - 2]]
    predictions = {"one_step": naive.arx_rows(U, Y, 2, 2, 1) @ theta, "free_run": simulated}
    for name, predicted in predictions.items():
        misfit = np.linalg.norm((Y - predicted)[2:]) / np.linalg.norm(Y[2:] - Y[2:].mean())
        assert result["fit_percent"][name] == pytest.approx(100 * (1 - misfit))
    track = pd.read_csv(tmp_path / "track.csv", float_precision="round_trip")
    assert_array_equal(track.filter(like="theta_"), api.ARX(2, 2).run(U, Y).theta)
    rtrls("fit", log, "--x u --y y --track", tmp_path / "track.csv").assert_refused(
        2, "--overwrite"
    )
    rtrls("fit", log, "--x u --y y --overwrite --track", log).assert_refused(2, "being read")


def test_a_fit_resumes_bit_for_bit(log, tmp_path):
    model, state = "--u u --y y --armax 2,2,1,1 --window 50", tmp_path / "state"
    first, second = (
        write_table(tmp_path / f"{part.start}.csv", u=U[part], y=Y[part])
        for part in (slice(0, 150), slice(150, None))
    )
    assert rtrls("fit", first, model, "--checkpoint", state, "--resume", state).status == 0
    whole = rtrls("fit", log, model, "--json").json["theta"]
    for flags in (model, "--u u --y y"):
        assert rtrls("fit", second, flags, "--json --resume", state).json["theta"] == whole
    rtrls("fit", second, "--u u --y y --arx 1,1,1 --resume", state).assert_refused(2, "ARMAX")
    rtrls("fit", second, model, "--resume", first).assert_refused(2, first.name)


def test_standard_input(log):
    result = finish(
        start("fit - --u u --y y --arx 2,2,1 --json", stdin=subprocess.PIPE), log.read_text()
    )
    assert_allclose(result.json["theta"], naive.arx_fit([(U, Y)], 2, 2, 1))


def test_a_settings_file_serves_and_flags_override_it(log, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text(
        'source = "COM3"\nrate = 100\n[model]\ny = "y"\nu = ["u"]\narx = [2, 2, 1]\noffset = true\n'
    )
    assert rtrls("fit", log, "--json --config", rig).json["names"] == [
        "a1",
        "a2",
        "b1",
        "b2",
        "offset",
    ]
    assert rtrls("fit", log, "--json --no-offset --arx 1,1,1 --config", rig).json["names"] == [
        "a1",
        "b1",
    ]
    assert rtrls("fit", log, "--json --x v --config", rig).json["names"] == ["v", "offset"]
    for text, words in (
        ("forgeting = 0.9", ["forgeting", "'forgetting'"]),
        ('window = "a"', ["window"]),
        ("y = ", ["TOML"]),
    ):
        rig.write_text(text)
        rtrls("fit", log, "--config", rig).assert_refused(2, "rig.toml", *words)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", ["columns found", "'u'"]),
        ("--x u --y speed", ["speed", "Y (rpm)"]),
        ("--x u", ["--y"]),
        ("--y y", ["--x", "--u COL to have a dynamic model chosen"]),
        ("--y y --x u --memory 1 --forgetting 0.9", ["--memory and --forgetting"]),
        ("--y y --arx 2,2,1", ["--u"]),
        ("--y y --u u --arx 2,2", ["NA,NB,NK"]),
        ("--y y --u u --arx 2,-2,1", ["NA,NB,NK"]),
        ("--y y --u u --arx 2,2,1000", ["lags"]),
        ("--y y --u u --arx 99999,2,1", ["2,048"]),
        ("--y y --x u --arx 2,2,1", ["choose one"]),
        ("--y y --x u --forgetting 1.5", ["forgetting"]),
        ("--y y --x u --forgetting much", ["--forgetting"]),
        ("--y y --x u --window 0", ["window"]),
        ("--y y --x u --window 1.5", ["--window"]),
        ("--y y --x u --prior 1", ["--prior-cov"]),
        ("--y y --x u --debias", ["--input-cov"]),
        ("--y y --x u --wibble", ["--wibble"]),
    ],
)
def test_bad_usage_gets_one_sentence(log, flags, words):
    result = rtrls("fit", log, "--json", flags)
    result.assert_refused(2, *words)
    assert result.out == ""


def test_a_missing_file_is_named(tmp_path):
    rtrls("fit", tmp_path / "absent.csv", "--x 1 --y 2").assert_refused(2, "absent.csv")


def test_a_settings_file_gives_time_and_rows_and_names_what_it_cannot_use(tmp_path):
    rows = "".join(f"{k},{k % 5},{4 * (k % 5)}\n" for k in (*range(20), *range(25, 40)))
    (tmp_path / "log.csv").write_text("n,u,y\n" + rows)
    (tmp_path / "rig.toml").write_text(
        'source = "COM3"\nbaud = 9600\nsequence = "n"\nrate = 50\nx = "twice"\ny = "y"\n'
        'duration = 5\n[let]\ntwice = "2*u"\n'
    )
    facts = rtrls("fit", tmp_path / "log.csv", "--json --config", tmp_path / "rig.toml").json
    assert (facts["lost"], facts["rate_hz"], facts["theta"]) == (5, 50, [pytest.approx(2)])
    assert facts["warnings"][0].endswith("rig.toml: duration.")


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("ascii", "u -> ?? (degC): gain 2 +/- 0"), ("cp1252", "u -> ?? (°C): gain 2 ± 0")],
)
def test_symbols_are_spelled_out_where_the_output_lacks_them(tmp_path, encoding, expected):
    rows = [f"{u},{2 * last + 0.01 * v}" for u, last, v in zip(U[1:], U, V - 0.95, strict=False)]
    log = tmp_path / "log.csv"
    log.write_text("\n".join(["u,温度 (°C)", *rows, ""]), "utf-8")
    settings = {"env": os.environ | {"PYTHONIOENCODING": encoding}, "encoding": encoding}
    result = finish(start("fit", log, "--u u --y 2 --arx 0,1,1", **settings))
    assert re.sub(r"gain (2\.0|1\.99)\d*", "gain 2", result.out).startswith(expected), result


@pytest.mark.parametrize(
    ("flags", "is_said"),
    [("--u u --arx 2,2,1", True), ("--u u --arx 2,2,1 --rate 10", False), ("--x u", False)],
)
def test_times_in_samples_come_with_the_way_to_seconds(log, flags, is_said):
    result = rtrls("fit", log, "--y y", flags)
    assert (result.status, "--time-unit" in result.out) == (0, is_said)

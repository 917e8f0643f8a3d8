"""Recordings and checkpoints that are edited, reused or named by mistake."""

import csv
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtrls as api
from rtrls.files.recorded import RecordedSource
from tests.cli.command import rtrls, write_table
from tests.runtime.rig import MS, FakeRig, lines_at, tcp_device
from tests.runtime.test_recording import MOTOR, U, Y, eventful_rows, record

ROWS = list(zip(U, Y, strict=True))


def sending(data):
    return tcp_device(lambda connection: connection.sendall(data))


def replay(path):
    source = RecordedSource(str(path), ())
    try:
        model = source.recording.new_model()
        for rows in source.rows_as_run(model):
            rows.feed(model, keep_theta=False)
    finally:
        source.close()
    return model, source.warnings


def replay_warnings(path):
    return replay(path)[1]


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path),
        lambda table, path: table.reset_index().to_csv(path, encoding="utf-8-sig"),
        lambda table, path: table[table.columns[::-1]].to_csv(path, index=False),
        lambda table, path: table[["y", "u", *table.columns[2:]]].to_csv(path, index=False),
        lambda table, path: table.assign(remark='a, "b"').to_csv(path, quoting=csv.QUOTE_ALL),
        lambda table, path: table.rename(columns={"u": "pwm"}).to_csv(path, lineterminator="\r\n"),
    ],
    ids=["index", "two indices", "reversed", "swapped", "quoted", "renamed"],
)
def test_a_recording_that_pandas_saved_again_is_read_by_name(save, tmp_path):
    path, again = tmp_path / "run.csv", tmp_path / "again.csv"
    live = record(path, api.ARX(2, 2), eventful_rows(), schedule=[(0.3, "forgetting", 0.99)])
    save(pd.read_csv(path), again)
    for flags in ("", MOTOR):
        result = rtrls("fit", again, flags, "--json").json
        assert_allclose(result["theta"], live.theta, rtol=1e-7)
        assert (result["messages"], "as it ran" in result["detected"]) == (1, True)
    assert replay_warnings(again) == []


@pytest.mark.parametrize("deleted", [[200], range(100, 300)])
def test_a_replay_that_misses_the_recorded_estimate_is_called_so(deleted, tmp_path):
    path = tmp_path / "run.csv"
    record(path, api.ARX(2, 2), ROWS)
    assert replay_warnings(path) == []
    pd.read_csv(path).drop(index=deleted).to_csv(path)
    assert "misses the recorded estimate" in replay_warnings(path)[0]


def test_a_recording_without_its_first_row_is_a_plain_table(tmp_path):
    path = tmp_path / "run.csv"
    record(path, api.ARX(2, 2), ROWS)
    pd.read_csv(path)[100:].to_csv(path)
    model = api.ARX(2, 2)
    model.run(U[100:], Y[100:])
    assert_allclose(rtrls("fit", path, MOTOR, "--json").json["theta"], model.theta)


@pytest.mark.parametrize("column", ["u", "rtrls_weight"])
def test_a_column_that_a_recording_has_lost_is_named(column, tmp_path):
    path = tmp_path / "run.csv"
    record(path, api.ARX(2, 2), ROWS)
    pd.read_csv(path).drop(columns=column).to_csv(path)
    rtrls("fit", path).assert_refused(2, repr(column), "plain table")


def test_a_checkpoint_replaces_only_a_saved_state_unasked(tmp_path):
    path, state = tmp_path / "run.csv", tmp_path / "state"
    record(path, api.ARX(2, 2), ROWS)
    log, before = write_table(tmp_path / "log.csv", u=U, y=Y), path.read_bytes()
    for command in (["fit", log], ["run", "tcp://127.0.0.1:1"]):
        rtrls(command, MOTOR, "--checkpoint", path).assert_refused(2, "run.csv", "--overwrite")
    with pytest.raises(api.InputError, match="overwrite"):
        api.Loop(FakeRig(), api.ARX(2, 2), checkpoint=path)
    rtrls("fit", log, MOTOR, "--checkpoint", state, "--track", state).assert_refused(2, "same file")
    assert path.read_bytes() == before
    for flags in ("--overwrite", ""):
        assert rtrls("fit", log, MOTOR, flags, "--checkpoint", path).status == 0
    assert api.load(path).samples == len(U)


@pytest.mark.parametrize("first", ["run", "fit"])
@pytest.mark.parametrize("second", ["run", "fit"])
def test_a_resumed_estimate_refuses_its_columns_in_another_order(first, second, tmp_path):
    log, state = write_table(tmp_path / "log.csv", u=U, v=Y, y=U - Y, w=Y), tmp_path / "state"

    def learn(command, *flags):
        if command == "fit":
            return rtrls("fit", log, *flags)
        with sending(log.read_bytes()) as source:
            return rtrls("run", source, *flags)

    assert learn(first, "--x u,v --y y --checkpoint", state).status == 0
    for columns in ("--x v,u --y y", "--x 2,1 --y 3", "--x u,y --y v", "--x v,w --y y"):
        learn(second, columns, "--resume", state).assert_refused(2, "inputs u,v and outputs y")
    for columns in ("--x 1,2 --y 3", "--x u,w --y y"):
        assert_allclose(learn(second, columns, "--json --resume", state).json["theta"], [1, -1])


def test_a_rigs_file_repeats_its_run_and_never_scales_twice_in_silence(tmp_path):
    rig, path = tmp_path / "rig.toml", tmp_path / "run.csv"
    with sending(b"".join(b"%d,%d\n" % (k, 3 * k) for k in range(1, 50))) as source:
        rig.write_text(
            f'source = "{source}"\ncolumns = ["adc", "force"]\nx = "adc"\ny = "force"\n'
            "[scale]\nadc = 0.002\n"
        )
        live = rtrls("run", rig, "--json --record", path).json
    assert live["theta"] == pytest.approx([1500])
    for flags in ("", "--columns adc,force"):
        again = rtrls("fit", path, "--config", rig, flags, "--json").json
        assert (again["theta"], again["warnings"]) == (live["theta"], [])
    plain = "--x adc --y force --last-line 40 --json"
    assert rtrls("fit", path, plain).json["warnings"] == []
    assert "already scaled" in rtrls("fit", path, plain, "--scale adc=0.002").json["warnings"][0]


def test_a_scheduled_forgetting_factor_reaches_the_checkpoint_of_a_replay(tmp_path):
    path, state = tmp_path / "run.csv", tmp_path / "state"
    record(path, api.ARX(2, 2), ROWS, schedule=[(0.2, "forgetting", 0.97)])
    assert rtrls("fit", path, "--checkpoint", state).status == 0
    assert api.load(state).forgetting == 0.97


def test_the_replay_of_a_controlled_run_keeps_the_changes_that_came_due(tmp_path):
    control = {"control": "poles", "setpoint": 1, "limits": (0, 1), "y": "y"}
    schedule = [(0.2, "forgetting", 0.97), (9, "forgetting", 0.5)]
    record(tmp_path / "run.csv", api.ARX(2, 2), ROWS, schedule=schedule, **control)
    model, warnings = replay(tmp_path / "run.csv")
    assert (model.forgetting, warnings) == (0.97, [])


def test_forgetting_set_before_the_start_is_kept_and_the_last_snapshot_pickles():
    rig, live, offline = FakeRig(lines_at(MS, ROWS)), api.RLS(1), api.RLS(1, forgetting=0.9)
    loop = api.Loop(rig, live, clock=rig, samples=len(ROWS))
    live.forgetting = 0.9
    last = pickle.loads(pickle.dumps(loop.start().wait()))
    offline.run(U[:, np.newaxis], Y)
    assert_array_equal(last.theta, offline.theta)
    assert (live.forgetting, last.model.forgetting) == (0.9, 0.9)
    assert last.model.update([1.0], 2.0) == offline.update([1.0], 2.0)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("x = " + "[" * 5000 + "]" * 5000, "deeply"),
        ("[" + ".".join(["a"] * 900) + "]\nrate = -1", "rate"),
        ("scale" + ".a" * 900 + " = 1", "scale"),
        ("rate = " + "9" * 400, "rate"),
        ("rate = " + "9" * 5000, "TOML"),
    ],
    ids=["arrays", "tables", "scales", "400 digits", "5000 digits"],
)
def test_an_outlandish_settings_file_gets_a_sentence(text, word, tmp_path):
    (tmp_path / "rig.toml").write_text(text)
    rtrls("run", tmp_path / "rig.toml").assert_refused(2, "rig.toml", word)


def test_a_rate_beyond_any_float_and_a_missing_file_get_a_sentence():
    rtrls("run tcp://127.0.0.1:1 --rate", "9" * 400).assert_refused(2, "--rate")
    with pytest.raises(api.InputError, match="rate"):
        api.Loop(FakeRig(), api.RLS(1), rate=10**400)
    rtrls("fit --x 1 --y 2").assert_refused(2, "FILE")

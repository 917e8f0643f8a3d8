import contextlib
import csv
import gzip
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtrls as api
from firmware_sim.process import Simulator
from tests import naive
from tests.cli.command import finish, rtrls, start
from tests.estimators.kinds import KINDS, samples_for
from tests.runtime.rig import MS, FakeRig, eventually, lines_at
from tests.signals import armax

U, Y = armax(0, 400)
MOTOR = "--u u --y y --arx 2,2,1"
VERSION_1 = Path(__file__).with_name("version_1")


def record(path, model, rows, header=b"u,y\n", **settings):
    rig = FakeRig(lines_at(MS, rows, header))
    with api.Loop(
        rig, model, clock=rig, rate=1000, duration=len(rows) / 1000, record=path, **settings
    ) as loop:
        return loop.wait()


def eventful_rows():
    rows = list(zip(U, Y, strict=True))
    rows[50], rows[90], rows[130], rows[170] = (
        b"1,2,3\n",
        (0.5, "nan"),
        b'Hot, "very" #1\n',
        (1e9, 1.0),
    )
    return rows


@pytest.mark.parametrize("kind", KINDS)
def test_fit_repeats_every_estimator_bit_for_bit(kind, tmp_path):
    model = KINDS[kind]()
    model.run(*samples_for(model, 20))
    rows = list(np.random.default_rng(1).normal(size=(200, model.inputs + model.outputs)))
    rows[60] = b"1,x\n"
    schedule = [
        (0.02, "frozen", 1),
        (0.03, "frozen", 0),
        (0.1, "reset"),
        (0.15, "forgetting", 0.97),
    ]
    live = record(tmp_path / "run.csv", model, rows, b"", schedule=schedule).as_dict()
    again = rtrls("fit", tmp_path / "run.csv", "--json").json
    for key in ("names", "theta", "stderr", "rss", "rank", "samples", "rejected"):
        assert again[key] == live[key], key


def test_the_same_flags_repeat_the_run_and_others_fit_its_data(tmp_path):
    path = tmp_path / "run.csv"
    live = record(
        path, api.ARX(2, 2, window=200), eventful_rows(), schedule=[(0.3, "forgetting", 0.99)]
    )
    for columns in ("--u u --y y", "--u 1 --y 2"):
        assert (
            rtrls("fit", path, columns, "--arx 2,2,1 --window 200 --json").json["theta"]
            == live.theta.tolist()
        )
    u, y = U.copy(), Y.copy()
    u[90], y[90], u[170], y[170] = 0.5, np.nan, 1e9, 1.0
    expected = naive.arx_fit(
        [(u[part], y[part]) for part in (slice(50), slice(51, 130), slice(131, None))], 1, 1, 1
    )
    assert_allclose(rtrls("fit", path, "--u u --y y --arx 1,1,1 --json").json["theta"], expected)
    # As a spreadsheet would save it again.
    pd.read_csv(path).to_csv(tmp_path / "again.csv", sep=";", decimal=",", index=False)
    assert_allclose(
        rtrls("fit", tmp_path / "again.csv", "--u u --y y --arx 1,1,1 --json").json["theta"],
        expected,
    )
    (tmp_path / "run.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert rtrls("fit", tmp_path / "run.gz", "--json").json["theta"] == live.theta.tolist()
    assert (
        finish(start("fit - --json", stdin=subprocess.PIPE), path.read_text()).json["theta"]
        == live.theta.tolist()
    )


def test_it_opens_in_pandas_and_no_name_is_a_formula(tmp_path):
    path = tmp_path / "run.csv"
    live = record(path, api.ARX(2, 2), eventful_rows(), columns=["=cmd|x", "+y #1"])
    for options in ({}, {"comment": "#"}):
        table = pd.read_csv(path, **options)
        assert list(table.columns[:2]) == ["'=cmd|x", "'+y #1"]
        assert len(table) == live.samples + 1
        assert_array_equal(table.filter(like="theta_").iloc[-1], live.theta)
        assert np.flatnonzero(table.rtrls_gap).tolist() == [50, 129]
    with open(path, newline="") as file:
        notes = [row[-1] for row in csv.reader(file) if row[-1]]
    assert '"version":1' in notes[1]
    assert all(note.startswith("{") for note in notes[1:])


def test_an_existing_file_is_not_overwritten_unasked(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("precious")
    rtrls("run /dev/ttyNONE --x 1 --y 2 --record", path).assert_refused(2, "--overwrite")
    rtrls("run /dev/ttyNONE --x 1 --y 2 --overwrite --record", path).assert_refused(1, "ttyNONE")
    assert path.read_text() == "precious"
    record(path, api.RLS(1), [(1, 2)], overwrite=True)
    assert len(pd.read_csv(path)) == 1


def test_a_killed_process_leaves_a_readable_recording_and_checkpoint(tmp_path):
    path, state, copies = tmp_path / "run.csv", tmp_path / "state", []

    def loaded(state):
        with contextlib.suppress(PermissionError):  # Windows, while the file is being replaced
            copies.append(api.load(state))
        return copies

    with Simulator("--rate", 1000, "--link", "tcp", "--tx-buffer", 10**6) as device:
        process = start(
            "run",
            device.source,
            MOTOR,
            "--window 100 --checkpoint-every 0.05 --record",
            path,
            "--checkpoint",
            state,
        )
        eventually(lambda: state.exists() and path.stat().st_size > 200_000, 1000)
        # The recording must have caught up with the checkpoint that is compared with it.
        eventually(lambda: loaded(state))
        (saved,) = copies
        eventually(lambda: path.read_bytes().count(b"\n") > saved.samples + 100)
        process.kill()
        finish(process)
    with open(path, "a") as file:
        file.write("1.5,2")
    table = pd.read_csv(path)[:-1]
    assert (
        rtrls("fit", path, "--json").json["theta"] == table.filter(like="theta_").iloc[-1].tolist()
    )
    # The checkpoint was copied while the loop ran, and continues exactly as the loop did.
    assert api.load(state).samples >= saved.samples
    later = table[saved.samples :]
    assert_array_equal(saved.run(later.u, later.y).theta, later.filter(like="theta_"))


def test_a_full_disk_is_reported_and_the_loop_goes_on(tmp_path):
    resource = pytest.importorskip("resource")
    path = tmp_path / "run.csv"

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    with Simulator("--rate", 0, "--link", "tcp") as device:
        command = start(
            "run",
            device.source,
            MOTOR,
            "--samples 1000 --json --record",
            path,
            preexec_fn=small_disk,
        )
        result = finish(command)
    assert "Recording to" in result.err
    assert result.json["samples"] == len(pd.read_csv(path)) + result.json["unrecorded"] == 1000
    assert path.read_text().endswith("\n")


def test_a_newer_or_damaged_recording_is_refused_by_name(tmp_path):
    path = tmp_path / "run.csv"
    record(path, api.RLS(1), [(1, 2), (2, 4), (3, 6)])
    whole = path.read_text()
    for old, new, word in (
        ("notes_v1", "notes_v2", "newer"),
        ("\n2.0,", "\nx,", "Line 3"),
        ('""model""', "", "settings"),
    ):
        path.write_text(whole.replace(old, new))
        rtrls("fit", path).assert_refused(2, "run.csv", word)


def test_files_of_format_version_1_still_open():
    """These files were written once, by the release that introduced the version."""
    table = pd.read_csv(VERSION_1 / "recording.csv")
    assert_allclose(
        rtrls("fit", VERSION_1 / "recording.csv", "--json").json["theta"],
        table.filter(like="theta_").iloc[-1],
        1e-9,
    )
    states = sorted(VERSION_1.glob("*.state"))
    assert len(states) >= 6
    for path in states:
        saved, fresh = api.load(path), KINDS[path.stem]()
        first, second = samples_for(fresh)
        expected = fresh.run(first, second).theta[101:]
        assert_allclose(saved.run(first[101:], second[101:]).theta, expected, 1e-8, 1e-10)

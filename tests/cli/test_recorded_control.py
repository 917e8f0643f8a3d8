"""What `report` and `fit` make of the controller in a recording."""

import json
import shlex

import numpy as np
import pytest

import rtrls as api
from firmware_sim.process import Simulator
from tests.cli.command import rtrls
from tests.cli.test_report import Page, figure_of, plant, record, replayed, words

MARGINS = {"gain": 4.5, "phase_deg": 61.0, "delay_s": 0.25, "peak_sensitivity": None}
MODEL = {"nb": 1, "nf": 1, "nk": 2, "dc_gain": 3.0, "dead_time_s": 0.01}
MODEL |= {"theta": [0.375, -0.875], "stderr": [0.01, 0.02]}
DESIGN = {"stage": "holding", "reason": "At rest.", "model": MODEL, "margins": MARGINS}


def noted(tmp_path, notes):
    """A recording at 100 Hz with these notes, by row. A string is written as it is."""
    path = record(tmp_path / "r.csv", api.ARX(2, 2), plant(600), settings={"control": "pid"})
    lines = path.read_text().splitlines()
    for row, note in notes.items():
        text = note if isinstance(note, str) else json.dumps({"control": note})
        lines[row + 1] += '"' + text.replace('"', '""') + '"'
    path.write_text("\n".join([*lines, ""]))
    return path


def test_the_stages_the_last_design_and_the_fault_are_shown(tmp_path):
    notes = {
        10: {"stage": "probing", "reason": "<b>Listened.", "margins": None},
        200: DESIGN | {"margins": MARGINS | {"gain": 9.0}},
        300: DESIGN | {"designs": 2, "gains": [1.5, 2.0, 0.0, 0.0]},
        400: {"stage": "probing", "fault": "The sensor is frozen.", "margins": None},
    }
    page = Page(path := noted(tmp_path, notes))
    assert [page.after(time) for time in ("0.100", "2.000", "4.000")] == [
        "probing",
        "holding",
        "tripped",
    ]
    assert ("3.000" in page.texts, "b" in page.tags) == (False, False)
    assert (page.after("probing"), page.after("f1")) == ("<b>Listened.", "-0.875")
    for text in (" ".join(page.texts), " ".join(words(figure_of(path)))):
        assert "margins: gain 4.5×, phase 61°, delay 0.25 s" in text
        assert "OE 1,1,2, gain 3" in text
        assert "--gains=1.5,2,0,0" in text
        assert "The loop tripped at 4.000 s. The sensor is frozen." in text


def test_a_recording_without_notes_has_no_control_section(tmp_path):
    assert "Control" not in Page(noted(tmp_path, {})).texts


@pytest.mark.parametrize(("delay_s", "warnings"), [(150e-6, 1), (170e-6, 0), (None, 0)])
def test_replies_of_80_us_near_the_delay_margin_are_warned_of(tmp_path, delay_s, warnings):
    run = replayed(noted(tmp_path, {9: {"margins": MARGINS | {"delay_s": delay_s}}}))
    assert ["delay margin" in warning for warning in run.warnings] == [True] * warnings


def test_damaged_notes_are_skipped(tmp_path):
    damaged = [
        '{"control": {"stage": }',
        '{"control": ' + "[" * 5000 + "}",
        7,
        {"stage": 1, "fault": [], "designs": "x", "model": 3, "margins": [], "gains": "1234"},
        {"model": {"nb": "1"}, "margins": {"gain": "x", "delay_s": 10**400}, "gains": [1, None]},
    ]
    path = noted(tmp_path, dict(enumerate([DESIGN, *damaged], 1)))
    run = replayed(path)
    assert (run.control.design, run.warnings) == ({"model": MODEL, "margins": MARGINS}, [])
    part = {"model": MODEL | {"nf": 10**9}, "margins": {"gain": 2}}
    assert "margins: gain 2×" in Page(noted(tmp_path, {1: part})).texts


def test_endless_changes_keep_both_ends(tmp_path):
    notes = {row: {"stage": f"stage {row}"} for row in range(1, 501)}
    texts = set(Page(noted(tmp_path, notes)).texts)
    assert {"stage 1", "stage 500", "300 more are in the recording"} <= texts


def test_the_line_that_fit_suggests_for_the_command_runs(tmp_path):
    path = tmp_path / "run.csv"
    control = "--scale y=2 --control poles --setpoint 100 --settle 0.3 --limits=-12,12"

    def suggested(flags):
        return rtrls("fit", path, flags).out.splitlines()[-1]

    with Simulator("--link", "tcp", "--lockstep", "--stay") as device:
        flags = "--y y --arx 2,2,1 --rate 200 --samples 300 --quiet --record"
        assert rtrls("run", device.source, control, flags, path).status == 0
        for columns in ("--y y", "--u command --y y"):
            line = suggested(columns)
            assert control.partition("=2 ")[2] in line
            assert "--scale y=2" in line
        again = shlex.split(line.replace("SOURCE", device.source))[1:]
        assert rtrls(again, "--samples 20 --json").json["control"]["law"] == "poles"
    assert suggested("--let z=2*y --u command --y z").endswith("--control LAW --limits LO,HI")
    assert "--control" not in suggested("--let z=lag(y,1) --u z --y y")
    law = tmp_path / "law.py"
    law.write_text("raise SystemExit(9)")
    path.write_text(path.read_text().replace("poles", f"{law.as_posix()}:law"))
    assert suggested("--y y").endswith("--control LAW --limits LO,HI")


def test_a_chosen_model_does_not_take_the_controller_for_the_plant(tmp_path):
    y, command = np.zeros((2, 600))
    noise, dither = np.random.default_rng(0).normal(size=(2, 600))
    for at in range(1, 600):
        y[at] = 0.9 * y[at - 1] + 0.5 * command[at - 1] + 0.1 * noise[at]
        command[at] = -y[at] + 0.2 * dither[at]
    values = np.column_stack([command, y])
    settings = {"control": "prbs"}
    path = record(tmp_path / "r.csv", api.ARX(1, 1), values, None, settings, command=command)
    model = api.fit(path, y="ch1", arx="auto").model
    np.testing.assert_allclose(model.theta, [-0.9, 0.5], atol=0.05)

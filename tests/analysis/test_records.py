"""The commands that docs/fit.md gives for public records."""

import numpy as np
import pytest
from scipy.io import loadmat

import rtrls
from tests.rows.ways import run_link

EMPS = {
    "rate": 1000,
    "let": [
        "v=deriv(qm)",
        "a=deriv(v)",
        "w=(v+lag(v,1))/2",
        "s=sign(w)",
        "force=35.15065188*lag(vir,1)",
    ],
    "x": "a,w,s",
    "y": "force",
    "prefilter": 20,
}
PUBLISHED = [95.11, 203.5, 20.39]


def test_the_mass_and_frictions_of_emps(public_data):
    result = rtrls.fit(public_data / "records/emps.mat", offset=True, **EMPS)
    assert (result.model.theta[:3], result.warnings) == (pytest.approx(PUBLISHED, rel=0.02), [])


def test_emps_streamed_live(public_data):
    record = loadmat(public_data / "records/emps.mat", squeeze_me=True)
    lines = ["qm,vir\n", *map("{},{}\n".format, record["qm"].tolist(), record["vir"].tolist())]
    script = [(k * 10**6, "".join(lines[k : k + 50]).encode()) for k in range(0, len(lines), 50)]
    last, *_ = run_link(script, rtrls.RLS(3, offset=True), **EMPS)
    assert last.theta[:3] == pytest.approx(PUBLISHED, rel=0.02)
    assert not any("rejected" in warning for warning in last.warnings)


def test_silverbox_runs_free_within_one_and_a_half_millivolts(public_data, tmp_path):
    header, *rows = (public_data / "records/silverbox.csv").read_text().splitlines(keepends=True)
    for name, part in (("fit", rows[40649:105712]), ("check", rows[99:40575])):
        (tmp_path / name).write_text(header + "".join(part))
    model = {"let": "cube=V2**3", "u": "V1,cube", "y": "V2", "arx": "4,4/4,0/1", "offset": True}
    result = rtrls.fit(tmp_path / "fit", validate=str(tmp_path / "check"), **model)
    spread = np.loadtxt(tmp_path / "check", delimiter=",", skiprows=1, usecols=1).std()
    assert spread * (1 - result.as_dict()["validation"]["free_run"] / 100) < 1.5e-3


@pytest.mark.parametrize(
    ("name", "x", "y", "rows", "theta"),
    [
        ("hobo_comma_in_names.csv", "Temp", "RH", 2998, [-0.84253, 72.1145]),
        ("esp32_batches.jsonl", "temperature", "humidity", 330, [0.22090, 22.9379]),
    ],
)
def test_awkward_captures(public_data, name, x, y, rows, theta):
    model = rtrls.fit(public_data / "captures" / name, x=x, y=y, offset=True).model
    assert (model.samples, model.theta) == (rows, pytest.approx(theta, rel=1e-4))

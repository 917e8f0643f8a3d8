"""Workbooks, Parquet, NumPy and MATLAB files, and DataFrames."""

import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from rtrls.errors import InputError
from tests.rows.ways import through_file, through_log

U, Y = np.array([1.234, 2.5, -3.0, 4000.0, 5.125]), np.array([10.0, 20.5, np.nan, 1e-9, 50.0])
ROWS = [[1.234, 10], [2.5, 20.5], [-3, None], [4000, 1e-9], [5.125, 50]]
TIMES = pd.date_range("2026-03-04 10:15", periods=5, freq="500ms")
FRAME = pd.DataFrame({"when": TIMES, "kind": list("aabaa"), "u": U, "y": Y})


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Made by the rig", 7])
    sheet = book.create_sheet("Run 2")
    for row in (["Test of", "the heater"], [], ["when", "kind", "u", "y"], ["", "", "V", "mm"]):
        sheet.append(row)
    for when, kind, (u, y) in zip(TIMES, FRAME.kind, ROWS, strict=True):
        sheet.append([datetime.datetime.fromisoformat(str(when)), kind, u, y])
    book.save(path)


WRITERS = {
    "log.xlsx": (workbook, ["u", "y"]),
    "log.parquet": (FRAME.to_parquet, ["u", "y"]),
    "table.npy": (lambda path: np.save(path, np.c_[U, Y]), ["1", "2"]),
    "rows.npy": (lambda path: np.save(path, np.array([U, Y])), ["1", "2"]),
    "record.npy": (lambda path: np.save(path, np.rec.fromarrays([U, Y], names="u,y")), ["u", "y"]),
    "log.npz": (lambda path: np.savez(path, u=U, y=Y, other=np.ones(9)), ["u", "y"]),
    "log.mat": (lambda path: savemat(path, {"u": U, "y": Y[:, None], "gain": 2.0}), ["u", "y"]),
    "struct.mat": (lambda path: savemat(path, {"r": {"d": np.c_[U, Y]}}), ["r.d[0]", "r.d[1]"]),
}


def written(folder, name):
    WRITERS[name][0](folder / name)
    return str(folder / name)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_known_by_its_content(tmp_path, name):
    written(tmp_path, name)
    assert through_file((tmp_path / name).read_bytes(), WRITERS[name][1]).rows == ROWS


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_is_refused(tmp_path, name):
    written(tmp_path, name)
    with pytest.raises(InputError):
        through_file((tmp_path / name).read_bytes()[:-40], WRITERS[name][1])


@pytest.mark.parametrize("name", ["log.xlsx", "log.parquet", None])
def test_where_and_dates(tmp_path, name):
    source = written(tmp_path, name) if name else FRAME
    assert through_log(source, ["u", "y"], where="kind=a").rows == ROWS[:2] + ROWS[3:]
    assert len(through_log(source, ["u", "y"], time="when", resample=4).rows) == 9


def test_a_sheet_is_chosen_by_name_or_number(tmp_path):
    path = written(tmp_path, "log.xlsx")
    assert [through_log(path, ["3", "4"], sheet=each).rows for each in ("run 2", "2")] == [ROWS] * 2
    with pytest.raises(InputError, match="the sheets are 'Sheet', 'Run 2'"):
        through_log(path, ["u", "y"], sheet="Run 3")


def test_a_setting_that_cannot_apply_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match="--skip-rows does not apply to Parquet"):
        through_log(written(tmp_path, "log.parquet"), ["u", "y"], skip_rows=2)
    with pytest.raises(InputError, match="--sheet does not apply"):
        through_file(b"1,2\n", ["1", "2"], sheet="A")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    path = written(tmp_path, "log.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"rtrls\[files\]"):
        through_log(path, ["u", "y"])


def test_a_frame_keeps_its_missing_values_and_refuses_what_is_no_real_number():
    frame = FRAME.assign(y=FRAME.y.astype("Float64"), z=U * 1j).set_index("when")
    assert through_log(frame, ["u", "y"], time="when").rows == ROWS
    for column, cause in (("z", "complex"), ("kind", "text")):
        with pytest.raises(InputError, match=cause):
            through_log(frame, ["u", column])

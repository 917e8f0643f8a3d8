"""How often `rtrls fit` with no structure finds the plant, how well it simulates, and its cost."""

import json
import math
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

import rtrls
from benchmarks import peers
from benchmarks.fitters import Array
from benchmarks.measure import ABSENT, Effort, alternate, figure, timed
from benchmarks.page import Table
from benchmarks.plants import experiment

_GAIN_WITHIN, _TIME_CONSTANT_WITHIN = 0.05, 0.10


class Verdict(NamedTuple):
    is_right: bool
    is_warned: bool


def _write(path: Path, u: Array, y: Array) -> Path:
    names = [f"u{at}" for at in range(u.reshape(len(y), -1).shape[1])]
    header = ",".join([*names, "y"])
    np.savetxt(path, np.column_stack([u, y]), "%.10g", ",", header=header, comments="")
    return path


def judge(seed: int, folder: Path) -> Verdict:
    truth = experiment(seed)
    result = rtrls.fit(_write(folder / "plant.csv", truth.u, truth.y), u="u0", y="y")
    slowest = -1.0 / np.log(np.abs(result.model.poles).max(initial=1e-9))
    is_right = (
        abs(result.model.dc_gain / truth.gain - 1.0) <= _GAIN_WITHIN
        and abs(slowest / truth.time_constants[0] - 1.0) <= _TIME_CONSTANT_WITHIN
    )
    return Verdict(bool(is_right), bool(result.warnings))


def plants(effort: Effort) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        verdicts = [judge(seed, Path(folder)) for seed in range(effort.pick(300, 3))]
    right = [each.is_warned for each in verdicts if each.is_right]
    wrong = [each.is_warned for each in verdicts if not each.is_right]

    def row(what: str, count: int, total: int) -> list[str]:
        return [what, f"{count} of {total}", f"{count / total:.1%}" if total else ""]

    rows = [
        row("Gain within 5%, slowest time constant within 10%", len(right), len(verdicts)),
        row("The others that get a warning", sum(wrong), len(wrong)),
        row("The right ones that get a warning", sum(right), len(right)),
    ]
    method = (
        "Seeded plants of order 1 to 3, with time constants 3 to 10 times apart and 10 to 1,500 "
        "samples in the slowest. They have delays, offsets, rounding sensors, and noise of 1 to 5% "
        "of the output's deviation or range. The input is one step, several, or a random binary "
        "signal, for 6 to 60 time constants, and the plant is not always at rest at the start."
    )
    return Table(["Fits", "Count", "Share"], rows, method)


class Case(NamedTuple):
    path: str
    inputs: tuple[int, ...]
    output: int
    fitted: slice = slice(None)
    scored: slice = slice(None)
    scored_path: str = ""


_CASES = {
    "TCLab step (its own rows)": Case("records/tclab_step.csv", (6,), 4),
    "TCLab, two heaters (its own rows)": Case("sysid/tclab_mimo_1s.txt", (1, 2), 3),
    "Hair dryer": Case("sysid/daisy_dryer.dat", (0,), 1, slice(500), slice(500, None)),
    "Gas furnace": Case("sysid/gas-furnace.csv", (0,), 1, slice(200), slice(200, None)),
    "CD arm, y1": Case("sysid/daisy_CD_player_arm.dat", (0, 1), 2, slice(1024), slice(1024, None)),
    "CD arm, y2": Case("sysid/daisy_CD_player_arm.dat", (0, 1), 3, slice(1024), slice(1024, None)),
    "DC motor, position (its own rows)": Case("sysid/arduino_dc_motor.csv", (2,), 1),
    "Buck converter": Case("records/buck_id.csv", (1,), 2, scored_path="records/buck_valid.csv"),
    "Silverbox": Case("records/silverbox.csv", (0,), 1, slice(40_650, 105_712), slice(100, 40_575)),
    "EMPS, position (its own rows)": Case("records/emps.mat", (0,), 1),
}
_PEERS = ("sippy_unipi", "sysidentpy")
_SETTLING_ROWS = 20  # left out of every score, since the tools start a simulation differently


def _read(name: str, case: Case, rows: slice) -> tuple[Array, Array]:
    path = Path(os.environ.get("RTRLS_DATA", "data")) / name
    if not path.exists():
        raise peers.AbsentError("the public records are absent (set RTRLS_DATA)")
    if path.suffix == ".mat":
        from scipy.io import loadmat

        saved = loadmat(path)
        return (saved["vir"] * saved["gtau"])[rows], saved["qm"].ravel()[rows]
    lines = path.read_text().replace(",", " ").splitlines()[path.suffix != ".dat" :]
    table = np.loadtxt(lines, usecols=(*case.inputs, case.output))[rows]
    return table[:, :-1], table[:, -1]


def _ours(folder: Path, data: dict[str, Array]) -> tuple[Array, str]:
    inputs = [f"u{at}" for at in range(data["u"].shape[1])]
    result = rtrls.fit(_write(folder / "record.csv", data["u"], data["y"]), u=inputs, y="y")
    return result.model.simulate(data["u2"], data["y2"]), result.as_dict()["structure"]


def _theirs(peer: str, folder: Path) -> Array | None:
    """In another interpreter if RTRLS_PEER_PYTHON names one, as their needs clash with ours."""
    script = Path(__file__).with_name("identification_peers.py")
    python = os.environ.get("RTRLS_PEER_PYTHON", sys.executable)
    command = [python, "-P", str(script), peer, str(folder / "record.npz")]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    if "ModuleNotFoundError" in ended.stderr:
        return None
    return np.array(json.loads(ended.stdout.splitlines()[-1]) if not ended.returncode else np.inf)


def _percent(y: Array, simulated: Array | None) -> str:
    if simulated is None:
        return ABSENT
    errors, y = (y - simulated)[_SETTLING_ROWS:], y[_SETTLING_ROWS:]
    known = ~np.isnan(errors)
    with np.errstate(all="ignore"):
        fit = 100.0 * (1.0 - np.sqrt(np.mean(errors[known] ** 2)) / np.std(y[known]))
    return f"{fit:.1f}%" if math.isfinite(fit) and fit > -1000.0 else "fails"


def records(effort: Effort) -> Table:
    rows = []
    for name in effort.pick(list(_CASES), ["Hair dryer"]):
        case = _CASES[name]
        pairs = (
            *_read(case.path, case, case.fitted),
            *_read(case.scored_path or case.path, case, case.scored),
        )
        data: dict[str, Any] = dict(zip(("u", "y", "u2", "y2"), pairs, strict=True))
        with tempfile.TemporaryDirectory() as folder:
            np.savez(Path(folder, "record.npz"), **data)
            ours, structure = _ours(Path(folder), data)
            runs = [ours, *(_theirs(peer, Path(folder)) for peer in _PEERS)]
        rows.append([name, f"`{structure}`", *(_percent(data["y2"], each) for each in runs)])
    method = (
        "The free run's fit, on rows that the model was not fitted to unless the name says so. "
        "Every tool chooses a linear model by itself: SIPPY by N4SID with the order from AIC, and "
        "sysidentpy by FROLS of degree 1 on 10 lags with BIC. sysidentpy starts from the measured "
        "outputs, as rtrls does for ARX and ARMAX; SIPPY and OE start from the state that fits "
        "best. The first 20 rows are not scored. For the peers, `pip install sippy_unipi "
        "sysidentpy` into the interpreter that `RTRLS_PEER_PYTHON` names."
    )
    return Table(["Record", "rtrls chooses", "rtrls", "SIPPY", "sysidentpy"], rows, method)


def _command_s(path: Path, *flags: str) -> float:
    command = [sys.executable, "-m", "rtrls", "fit", str(path), "--u", "u0", "--y", "y", *flags]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]


def search_time(effort: Effort) -> Table:
    rng, rows = np.random.default_rng(0), []
    for count in effort.pick([10_000, 100_000, 1_000_000], [2000]):
        u = np.repeat(rng.choice([0.0, 1.0], count // 50), 50)
        y = signal.lfilter([0.0] * 12 + [2.0 * 0.01 * 0.03], np.poly([0.99, 0.97]), u)
        with tempfile.TemporaryDirectory() as folder:
            path = _write(Path(folder, "log.csv"), u, 20.0 + y + rng.normal(0.0, 0.02, count))
            contenders = {
                "plain": partial(_command_s, path, "--arx", "2,2,1", "--offset"),
                "search": partial(_command_s, path),
            }
            times = alternate(contenders, effort.pick(3, 1))
        cells = [figure(each.median, " s") for each in times.values()]
        rows.append([f"{count:,}", *cells, figure(times["search"].over(times["plain"]), "×")])
    method = (
        "Whole commands, on a second-order plant with a delay, an offset and sensor noise. The "
        "plain fit is `--arx 2,2,1 --offset`."
    )
    return Table(["Rows", "Plain fit", "Search", "Ratio"], rows, method)

"""Reading saved logs: each kind of text beside a plain table, and memory at ten times the size."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import rtrls
from benchmarks.measure import Effort, alternate, figure, timed
from benchmarks.page import Table
from rtrls.analysis.log import Log
from rtrls.analysis.settings import FitSettings

_PLAIN = "Only numbers"
# The header and a sample.
_KINDS = {
    _PLAIN: ("t,u,y\n", "{0},{1:.3f},{2:.4f}\n"),
    "`t:1 u:2 y:3`": ("", "t:{0} u:{1:.3f} y:{2:.4f}\n"),
    "Labels, units and a terminal's stamps": (
        "",
        "10:15:02.125 -> t: {0}, u: {1:.3f} V, y: {2:.4f} rpm\r\n",
    ),
    "One value a line": ("", ">t:{0}\n>u:{1:.3f}\n>y:{2:.4f}\n"),
    "JSON": ("", '{{"t":{0},"u":{1:.3f},"y":{2:.4f}}}\n'),
    "With a column of changing text": ("t,u,y,note\n", "{0},{1:.3f},{2:.4f},ok{0}\n"),
}
_DISTINCT_ROWS = 1000


def _write(path: Path, header: str, sample: str, rows: int) -> None:
    values = np.random.default_rng(0).normal(size=(_DISTINCT_ROWS, 2)).tolist()
    block = "".join(sample.format(k, *pair) for k, pair in enumerate(values))
    path.write_text(header + block * (rows // _DISTINCT_ROWS), newline="")


def _read(path: Path, rows: int) -> None:
    with Log(str(path), FitSettings.from_keywords({"x": "u", "y": "y"})) as log:
        chunks = log.rows(log.wanted.select(log.channels, rtrls.RLS(1)))
        if sum(len(chunk.y) for chunk in chunks) != rows:
            raise RuntimeError(f"Rows of {path.name} were lost.")


def _peak_bytes(path: Path, rows: int) -> int:
    tracemalloc.start()
    try:
        _read(path, rows)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def logs(effort: Effort) -> Table:
    rows, rounds = effort.pick(1_000_000, 10_000), effort.pick(5, 1)
    with tempfile.TemporaryDirectory() as folder:
        paths, growth = {name: Path(folder, f"{at}.log") for at, name in enumerate(_KINDS)}, {}
        for name, (header, sample) in _KINDS.items():
            peaks = []
            for count in (rows // 5, rows):
                _write(paths[name], header, sample, count)
                _read(paths[name], count)
                peaks.append(_peak_bytes(paths[name], count))
            growth[name] = peaks[1] / peaks[0]
        readers = {name: partial(_read, path, rows) for name, path in paths.items()}
        readers["peer"] = partial(np.loadtxt, paths[_PLAIN], delimiter=",", skiprows=1)
        times = alternate({name: lambda f=f: timed(f)[0] for name, f in readers.items()}, rounds)
    table = []
    for name in _KINDS:
        ratio = times[name].over(times[_PLAIN])
        table.append(
            [
                name,
                figure(times[name].median),
                figure(times[name].over(times["peer"]), "×"),
                figure(ratio, "×"),
                figure(growth[name], "×"),
            ]
        )
    header = ["Log", "Seconds", "Over `loadtxt`", "Over only numbers", "Memory at 5× rows"]
    method = (
        f"{rows:,} samples of three values, from the file to the model's rows; {rounds} rounds. "
        "`numpy.loadtxt` reads the plain table. Memory is the peak that `tracemalloc` sees."
    )
    return Table(header, table, method)

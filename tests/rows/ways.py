"""The same bytes through a file and through a link."""

import random
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import rtrls
from rtrls.analysis.log import Log
from rtrls.analysis.settings import FitSettings
from rtrls.kernels.feed import GAP
from rtrls.signals.batch import joined
from tests.runtime.rig import FakeRig

_STEP_NS = 100_000


def outcome(table, gaps, lost, warnings):
    return SimpleNamespace(
        rows=[[None if np.isnan(value) else value for value in row] for row in table.tolist()],
        gaps=[row for row in np.flatnonzero(gaps).tolist() if row > 0],
        lost=lost,
        warnings=" ".join(warnings),
    )


def through_file(data, columns, suffix=".txt", **settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log" + suffix)
        path.write_bytes(data)
        return through_log(str(path), columns, **settings)


def through_log(source, columns, **settings):
    """`columns` are the inputs and then the output."""
    *x, y = columns
    with Log(source, FitSettings.from_keywords({"x": x, "y": y, **settings})) as log:
        rows = joined(list(log.rows(log.wanted.select(log.channels, rtrls.RLS(len(x))))))
        warnings = log.warnings(is_dynamic=True, is_robust=False)
    return outcome(np.hstack([rows.x, rows.y]), rows.events & GAP, log.counts()["lost"], warnings)


def in_chunks(data, seed):
    rng = random.Random(seed)
    most, at, script = (700, 5, 60)[seed % 3], 0, []
    while at < len(data):
        size = rng.randint(1, most)
        script.append((_STEP_NS * len(script), data[at : at + size]))
        at += size
    return script


def run_link(script, model, **settings):
    rig, chunks = FakeRig(script), []
    settings = {"duration": script[-1][0] * 1e-9 + 0.5, **settings}
    with rtrls.Loop(rig, model, clock=rig, on_samples=chunks.append, **settings) as loop:
        last = loop.wait()
    return last, lambda name: np.concatenate([getattr(chunk, name) for chunk in chunks]), loop


def through_link(data, columns, seed=0, **settings):
    *x, y = columns
    last, column, loop = run_link(in_chunks(data, seed), rtrls.RLS(len(x)), x=x, y=y, **settings)
    selection = loop._parts.selection
    table = column("values")[:, [*selection.inputs, *selection.outputs]]
    return outcome(table, column("gap"), last.lost, last.warnings)

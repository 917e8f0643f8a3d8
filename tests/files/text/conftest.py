import contextlib
from types import SimpleNamespace

import numpy as np
import pytest

from rtrls.analysis.settings import FitSettings
from rtrls.files.opening import open_source
from rtrls.signals.batch import AFTER_MESSAGE
from rtrls.signals.selection import Wanted


def open_log(path, wanted="", **options):
    settings = FitSettings.from_keywords({"y": wanted.split(",") if wanted else None, **options})
    asked = Wanted(settings.signals).asked
    return contextlib.closing(open_source(str(path), settings.file, settings.text, asked))


def read_path(path, wanted, **options):
    """Read as `rtrls fit` does. `wanted` is the columns, joined by commas."""
    with open_log(path, wanted, **options) as log:
        columns = [log.channels.find(column) for column in wanted.split(",")]
        chunks = list(log.chunks(columns))
    values = np.concatenate([chunk.values for chunk in chunks])[:, columns]
    before = np.concatenate([chunk.before for chunk in chunks])
    before = before & ~np.uint8(AFTER_MESSAGE * options.get("ignore_messages", False))
    return SimpleNamespace(
        log=log,
        names=log.channels.names,
        values=values,
        rows=[[value if np.isfinite(value) else None for value in row] for row in values.tolist()],
        gaps=[row for row in np.flatnonzero(before).tolist() if row > 0],
        skipped=(log.malformed, log.messages),
        warnings=" ".join(log.warnings),
    )


@pytest.fixture
def read(tmp_path):
    def read(content, wanted, **options):
        path = tmp_path / "log.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, wanted, **options)

    return read

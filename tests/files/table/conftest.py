from types import SimpleNamespace

import numpy as np
import pytest

from rtrls.files.table import TableOptions, open_table
from rtrls.wire.channels import Channels


def read_path(path, wanted, **options):
    """Read as `rtrls fit` does. `wanted` is the columns, joined by commas."""
    wanted = wanted.split(",")
    with open_table(path, TableOptions(**options), wanted) as table:
        chunks = list(table.chunks([Channels(table.names).find(column) for column in wanted]))
    values = np.concatenate([chunk.values for chunk in chunks])
    return SimpleNamespace(
        table=table,
        values=values,
        rows=[[None if np.isnan(value) else value for value in row] for row in values.tolist()],
        gaps=np.flatnonzero(np.concatenate([chunk.gap_before for chunk in chunks])).tolist(),
        skipped=(table.malformed, table.messages),
        warnings=" ".join(table.warnings),
    )


@pytest.fixture
def read(tmp_path):
    def read(content, wanted, **options):
        path = tmp_path / "log.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, wanted, **options)

    return read

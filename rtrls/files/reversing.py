"""Reading a log whose newest row is first, in memory that does not grow."""

import tempfile
from collections.abc import Iterable, Iterator

import numpy as np

from rtrls.signals.batch import Fields


def oldest_first(chunks: Iterable[Fields]) -> Iterator[Fields]:
    with tempfile.TemporaryFile() as spool:
        starts = []
        for chunk in chunks:
            starts.append(spool.tell())
            for array in chunk:
                np.save(spool, array)
        carried = np.zeros(1, np.uint8)
        for start in reversed(starts):
            spool.seek(start)
            values, before, lines = (np.load(spool)[::-1].copy() for _ in Fields._fields)
            # What stood above a row in the file now comes after it.
            yield Fields(values, np.concatenate([carried, before[:-1]]), lines)
            carried = before[-1:]

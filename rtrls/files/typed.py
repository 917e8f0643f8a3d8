"""Each typed format, as names and batches of columns. The libraries do the reading."""

import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from rtrls.errors import InputError
from rtrls.files.arrays import ROWS_AT_ONCE, Typed, in_batches
from rtrls.files.extras import library
from rtrls.wire.channels import Asked, Channels

Named = list[tuple[str, NDArray[Any]]]

_MOST_COLUMNS = 4096


def read_parquet(file: BinaryIO, asked: Asked) -> Typed:
    arrow, parquet = library("pyarrow", "Parquet"), library("pyarrow.parquet", "Parquet")
    opened = parquet.ParquetFile(file)

    def columns_of(batch: Any) -> list[NDArray[Any]]:
        kinds, numbers = arrow.types, arrow.float64()
        return [
            (
                each.cast(numbers, safe=False)
                if kinds.is_decimal(each.type) or kinds.is_boolean(each.type)
                else each
            ).to_numpy(zero_copy_only=False)
            for each in batch.columns
        ]

    batches = map(columns_of, opened.iter_batches(ROWS_AT_ONCE))
    return Typed("Parquet table", opened.schema_arrow.names, opened.metadata.num_rows, batches)


def read_numpy(file: BinaryIO, asked: Asked) -> Typed:
    """A file with a name is mapped, so that memory does not grow with it."""
    is_named = isinstance(getattr(file, "name", None), str) and file.read(2) != b"PK"
    file.seek(0)
    loaded = np.load(file.name, mmap_mode="r") if is_named else np.load(file)
    arrays = [("", loaded)] if isinstance(loaded, np.ndarray) else list(loaded.items())
    return _longest_table("NumPy array", arrays, asked)


def read_matlab(file: BinaryIO, asked: Asked) -> Typed:
    from scipy.io import loadmat

    if file.read(10) == b"MATLAB 7.3":
        raise InputError("This .mat file is HDF5; save it again with save(..., '-v7').")
    file.seek(0)
    variables = loadmat(file, simplify_cells=True)
    arrays = [(name, each) for name, each in variables.items() if not name.startswith("__")]
    return _longest_table("MATLAB file", arrays, asked)


def read_frame(frame: Any) -> Typed:
    """Of pandas or Polars. An index that has a name or tells the time is one more column."""
    is_pandas = hasattr(frame, "iloc")
    series = [frame.iloc[:, at] if is_pandas else frame[:, at] for at in range(frame.shape[1])]
    columns = [(str(each.name), _from_series(each)) for each in series]
    index = frame.index if is_pandas else None
    if index is not None and index.nlevels == 1 and index.name not in frame.columns:
        values = _from_series(index)
        if index.name is not None or values.dtype.kind in "Mm":
            columns.append(("" if index.name is None else str(index.name), values))
    return in_batches("DataFrame", [name for name, _ in columns], [each for _, each in columns])


def _from_series(series: Any) -> NDArray[Any]:
    kind = getattr(series.dtype, "kind", "")
    if kind == "M":
        return np.asarray(series.values)  # without its time zone
    if kind and kind in "biuf":
        return np.asarray(series.to_numpy(dtype=float, na_value=np.nan))
    values = np.asarray(series.to_numpy())
    is_numbers = values.dtype == object and all(
        each is None or isinstance(each, int | float | np.integer | np.floating) for each in values
    )
    return values.astype(float) if is_numbers else values


def _longest_table(kind: str, arrays: Named, asked: Asked) -> Typed:
    """Variables of one length make a table. The one with the names wins, else the longest."""
    tables: dict[int, Named] = {}
    for name, array in arrays:
        for label, column in _columns(name, array):
            tables.setdefault(len(column), []).append((label, column))
    if not tables:
        raise InputError(f"This {kind} holds no vector or matrix of numbers.")

    def merit(rows: int) -> tuple[int, int]:
        channels = Channels([name for name, _ in tables[rows]])
        return sum(bool(channels.called(name)) for name in asked.names), rows

    table = tables[max(tables, key=merit)]
    return in_batches(kind, [name for name, _ in table], [column for _, column in table])


def _columns(name: str, held: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """A struct's field is `run.u`, and a matrix's column `data[0]`, as in JSON."""
    fields = held if isinstance(held, dict) else getattr(getattr(held, "dtype", 0), "names", None)
    if fields:
        for field in fields:
            yield from _columns(re.sub(r"^\.", "", f"{name}.{field}"), held[field])
    elif isinstance(held, np.ndarray) and held.size > 1 and held.dtype != object:
        array = np.squeeze(held)
        if array.ndim == 1:
            yield name, array
        elif array.ndim == 2 and min(array.shape) <= _MOST_COLUMNS:
            # The longer side is time, as when signals are stacked as rows.
            for at, column in enumerate(array if len(array) < array.shape[1] else array.T):
                yield f"{name}[{at}]" if name else "", column

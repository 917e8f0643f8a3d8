"""Turning a caller's arguments into checked numbers and float64 arrays."""

import datetime
import numbers
import operator
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtrls.errors import InputError

Array = NDArray[np.float64]

MAX_PARAMETERS = 2048
MAX_WINDOW = 50_000_000
MAX_DELAY = 1_000_000
MAX_STATE_BYTES = 4 * 2**30
_SYMMETRY = 1e-9
# Among other objects, NumPy and pandas would turn these into floats that mean something else.
_NOT_REAL = (
    complex,
    np.complexfloating,
    np.datetime64,
    np.timedelta64,
    datetime.date,
    datetime.timedelta,
)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    try:
        if isinstance(value, bool) or np.ma.is_masked(value):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {_shown(value)}.") from None
    if not least <= number <= most:
        given = f"{number:,}" if abs(number) < 10**30 else "a number of over 30 digits"
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {given}.")
    return number


def real_number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = np.nan if np.ma.is_masked(value) else value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, np.timedelta64):
        raise InputError(f"{name} must be a number, not {_shown(value)}.")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large; a number must be under 1e308.") from None


def switch(name: str, value: Any) -> bool:
    """Text is refused, since "no" and "false" would count as true."""
    if not (value is None or isinstance(value, numbers.Real | np.bool_) or _is_one_number(value)):
        raise InputError(f"{name} must be True or False, not {_shown(value)}.")
    return bool(value)


def _is_one_number(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "fiub"


def _shown(value: Any) -> str:
    try:
        return repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return f"a {type(value).__name__}"


def finite_number(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not np.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value}.")
    return number


def positive_number(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not 0.0 < number < np.inf:
        raise InputError(f"{name} must be a positive number, not {value}.")
    return number


def forgetting_factor(value: Any) -> float:
    factor = real_number("forgetting", value)
    if not 0.0 < factor <= 1.0:
        raise InputError(f"forgetting must be above 0 and at most 1, such as 0.99, not {value}.")
    return factor


def fits_in_memory(what: str, size_bytes: int) -> None:
    if size_bytes > MAX_STATE_BYTES:
        raise InputError(
            f"{what} would take {size_bytes / 2**30:,.1f} GiB, and the limit is "
            f"{MAX_STATE_BYTES // 2**30} GiB; make it smaller."
        )


def floats(name: str, value: Any) -> Array:
    """`value` as float64, copied only if it has to be. What is missing or masked becomes NaN."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = _from_objects(value, array)
        if array.dtype.kind not in "fiub":
            raise TypeError
        array = array.astype(np.float64, copy=not array.flags.aligned)
    except (TypeError, ValueError, np.ma.MaskError):
        raise InputError(f"{name} must hold real numbers, in rows of equal length.") from None
    except OverflowError:
        raise InputError(f"{name} holds too large a number; each must be under 1e308.") from None
    mask = _mask_of(value, array.shape)
    return array if mask is None else np.where(mask, np.nan, array)


def _from_objects(value: Any, objects: NDArray[Any]) -> Array:
    if value is None or any(issubclass(kind, _NOT_REAL) for kind in set(map(type, objects.flat))):
        raise TypeError
    if hasattr(value, "to_numpy"):
        return value.to_numpy(dtype=np.float64, na_value=np.nan)
    return objects.astype(np.float64)


def _mask_of(value: Any, shape: tuple[int, ...]) -> NDArray[np.bool_] | None:
    """`np.asarray` drops masks, also those of the rows in a list."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.getmaskarray(value)
    if len(shape) < 2 or not isinstance(value, list | tuple | deque):
        return None
    if len(shape) == 2 and not any(
        issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, value))
    ):
        return None
    masks = [_mask_of(row, shape[1:]) for row in value]
    return np.array([np.zeros(shape[1:], bool) if mask is None else mask for mask in masks])


def finite(name: str, value: Any) -> Array:
    array = floats(name, value)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must not contain NaN or infinity.")
    return array


def vector(name: str, value: Any, length: int) -> Array:
    array = floats(name, value)
    if array.shape != (length,) and not (length == 1 and array.ndim == 0):
        wanted = "one number" if length == 1 else f"{length} numbers"
        raise InputError(f"{name} must be {wanted}, but its shape is {array.shape}.")
    return array.reshape(length)


def table(name: str, value: Any, columns: int, rows: int | None = None) -> Array:
    array = floats(name, value)
    if array.ndim == 1 and (columns == 1 or array.size == 0):
        array = array.reshape(len(array), columns)
    if array.ndim != 2 or array.shape[1] != columns or rows not in (None, len(array)):
        length = "N" if rows is None else rows
        wanted = f"({length},)" if columns == 1 else f"({length}, {columns})"
        raise InputError(f"{name} must have the shape {wanted}, not {np.shape(value)}.")
    return array


def spread(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """One number for every sample, or the same for all."""
    array = floats(name, value)
    if array.ndim and array.shape != shape:
        raise InputError(f"{name} must be one number or have the shape {shape}, not {array.shape}.")
    return np.broadcast_to(array, shape)


def weights(value: Any, shape: tuple[int, ...]) -> Array:
    """A weight that is NaN or infinite is left for the kernel, which rejects its sample."""
    array = spread("weights", 1.0 if value is None else value, shape)
    if value is not None and (array < 0.0).any():
        raise InputError("A weight must not be negative.")
    return array


def parameters(name: str, value: Any, n: int, outputs: int) -> Array:
    """Something shaped like θ, as (n, outputs). None is zero."""
    array = finite(name, 0.0 if value is None else value)
    return (
        np.full((n, outputs), array) if array.ndim == 0 else table(name, array, outputs, n).copy()
    )


def box(value: Any, n: int, outputs: int) -> tuple[Array, Array]:
    """The low and high bounds, each as (n, outputs). None is an open end."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError("bounds must be a pair, (low, high).")
    ends = []
    for name, given, endless in zip(("low", "high"), value, (-np.inf, np.inf), strict=True):
        entries = np.array(given, object)
        entries[np.equal(entries, np.array(None))] = endless
        end = floats(f"The {name} bound", entries.tolist())
        if end.shape not in ((), (n,), (n, outputs)):
            raise InputError(
                f"The {name} bound must be one number, or one for each of the {n} parameters "
                f"(an offset is the last), but its shape is {end.shape}."
            )
        if np.isnan(end).any() or (end == -endless).any():
            raise InputError(f"The {name} bound must not be NaN or {-endless}; None is open.")
        ends.append(np.broadcast_to(end[:, None] if end.ndim == 1 else end, (n, outputs)).copy())
    if (ends[0] > ends[1]).any():
        raise InputError("A low bound is above its high bound; bounds are (low, high).")
    return ends[0], ends[1]


def covariance(name: str, value: Any, n: int | None) -> Array:
    """A symmetric matrix, from one variance, a variance for each entry, or the matrix itself."""
    array = finite(name, value)
    if n is None:
        n = whole_number(f"The size of {name}", len(np.atleast_1d(array)), 1, MAX_PARAMETERS)
    if array.shape in ((), (n,)):
        array = np.diag(np.broadcast_to(array, n))
    if array.shape != (n, n):
        raise InputError(
            f"{name} must be one variance, {n} variances or a {n}×{n} matrix, "
            f"but its shape is {array.shape}."
        )
    if (np.diag(array) < 0.0).any():
        raise InputError(f"{name} must not hold a negative variance.")
    deviations = np.sqrt(np.diag(array))
    if (np.abs(array - array.T) > _SYMMETRY * np.outer(deviations, deviations)).any():
        raise InputError(f"{name} must be symmetric.")
    return array.copy()


def cholesky(name: str, matrix: Array) -> Array:
    try:
        return np.linalg.cholesky(matrix).astype(np.float64)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} must be positive definite.") from None


def square_roots(name: str, matrix: Array) -> Array:
    """As few rows r as give Σ rᵀr = `matrix`, which may be singular."""
    deviations = np.sqrt(np.diag(matrix))
    if np.array_equal(matrix, np.diag(np.diag(matrix))):
        return np.diag(deviations)[deviations > 0.0]
    units = np.where(deviations > 0.0, deviations, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(units, units))
    if values[0] < -_SYMMETRY:
        raise InputError(f"{name} must be positive semi-definite.")
    kept = values > len(matrix) * np.finfo(float).eps
    return (vectors[:, kept] * np.sqrt(values[kept])).T * units

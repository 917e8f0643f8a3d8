"""The annotations that kernels and their state use, and the Numba type that each stands for."""

from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numba import types
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Integers = Annotated[NDArray[np.int64], types.int64[::1]]
Bytes = Annotated[NDArray[np.uint8], types.uint8[::1]]

# A caller's own arrays, which may be strided or read-only.
AnyVector = Annotated[NDArray[np.float64], types.Array(types.float64, 1, "A", readonly=True)]
AnyMatrix = Annotated[NDArray[np.float64], types.Array(types.float64, 2, "A", readonly=True)]

# A field that two threads use. Kernels load it with acquire and store it with release ordering.
ATOMIC = "atomic"
SharedInt = Annotated[int, types.int64, ATOMIC]
SharedFloat = Annotated[float, types.float64, ATOMIC]

_PLAIN = {
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    None: types.none,
    type(None): types.none,
}


def numba_type(annotation: Any) -> Any:
    """The Numba type of a kernel's argument or result, or of a field of its state."""
    if get_origin(annotation) is Annotated:
        plain, meaning = get_args(annotation)[:2]
        return meaning if isinstance(meaning, types.Type) else numba_type(plain)
    if get_origin(annotation) is tuple:
        return types.Tuple([numba_type(part) for part in get_args(annotation)])
    if annotation in _PLAIN:
        return _PLAIN[annotation]
    return annotation._numba_type_

"""Consistent copies of a running loop's state, for any thread.

The reader posts a request, and the loop copies between two ticks, after it has answered. The loop
takes no lock and cannot starve the reader, as it could with a retry-until-unchanged scheme.
"""

import ctypes
import threading
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from rtrls.jit.compile import kernel
from rtrls.jit.state import State, allocate
from rtrls.jit.types import Integers, SharedInt

_MOST_REGIONS = 8
_POLL_S = 0.0003


class Request(State):
    regions: SharedInt  # non-zero until the copy is made
    sources: Integers
    targets: Integers
    sizes: Integers


def _copy_bytes(target: int, source: int, size: int) -> None:
    ctypes.memmove(int(target), int(source), int(size))


type_callable(_copy_bytes)(lambda context: lambda target, source, size: types.none)


@lower_builtin(_copy_bytes, types.int64, types.int64, types.int64)
def _lower_copy_bytes(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    to, start = (builder.inttoptr(each, ir.IntType(8).as_pointer()) for each in args[:2])
    cgutils.raw_memcpy(builder, to, start, args[2], 1)
    return context.get_dummy_value()


@kernel
def serve(request: Request) -> None:
    regions = request.regions
    if regions > 0:
        for region in range(regions):
            _copy_bytes(request.targets[region], request.sources[region], request.sizes[region])
        request.regions = 0


@kernel
def _post(request: Request, regions: int) -> int:
    """Post a request if `regions` is not 0, and return what is still to be copied."""
    if regions > 0:
        request.regions = regions
    return request.regions


class Mirror:
    def __init__(self) -> None:
        nothing = np.zeros(_MOST_REGIONS)
        self.request = Request(sources=nothing, targets=nothing, sizes=nothing)
        # The loop thread holds this while in compiled code; otherwise readers serve themselves.
        self.running = threading.Lock()
        self._reading = threading.Lock()
        self._targets: list[Any] = []
        serve(self.request)
        _post(self.request, 0)

    def copy(self, parts: list[tuple[State, int]]) -> list[Any]:
        """The first so many bytes of each state, all from the same moment."""
        with self._reading:
            # An interrupted reader may have left a request, whose targets must outlive it.
            self._await_copy()
            self._targets = targets = [allocate(size) for _, size in parts]
            for region, (state, size) in enumerate(parts):
                self.request.sources[region], self.request.sizes[region] = state.address, size
                self.request.targets[region] = targets[region].ctypes.data
            _post(self.request, len(parts))
            self._await_copy()
        return [state.view_of(target) for (state, _), target in zip(parts, targets, strict=True)]

    def _await_copy(self) -> None:
        while _post(self.request, 0):
            if self.running.acquire(timeout=_POLL_S):
                try:
                    serve(self.request)
                finally:
                    self.running.release()

"""Consistent copies of a running loop's state, for any thread.

The reader posts a request, and the loop copies between two ticks, after it has answered. The loop
takes no lock and cannot starve the reader, as it could with a retry-until-unchanged scheme.
"""

import threading
from typing import Any

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.copying import copy_bytes
from rtrls.jit.state import State, allocate
from rtrls.jit.types import Integers, SharedInt

_MOST_REGIONS = 8
_POLL_S = 0.0003


class Request(State):
    regions: SharedInt  # non-zero until the copy is made
    sources: Integers
    targets: Integers
    sizes: Integers


@kernel
def serve(request: Request) -> None:
    regions = request.regions
    if regions > 0:
        for region in range(regions):
            copy_bytes(request.targets[region], request.sources[region], request.sizes[region])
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

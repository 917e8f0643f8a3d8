"""Consecutive samples of a run, as the loop hands them over and as a recording holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Samples:
    """Each array has a row for each of N samples, rejected ones included."""

    channels: list[str]
    names: list[str]
    values: Floats
    """(N, channels), after scaling."""
    time_s: Floats
    """When it was read, from the first sample."""
    command: Floats
    """The command in force after it; NaN without a controller, as is `setpoint`."""
    setpoint: Floats
    weight: Floats
    forgetting: Floats
    response_us: Floats
    lost: Floats
    """How many samples were lost just before it; `malformed` counts damaged lines likewise."""
    malformed: Floats
    unrecorded: Floats
    """How many samples before it the loop learned from, but could not hand over in time."""
    gap: Flags
    reset: Flags
    frozen: Flags
    reboot: Flags
    late: Flags
    alarm: Flags
    provisional: Flags
    error: Floats
    """(N,), or (N, outputs)."""
    theta: Floats
    """(N, n), or (N, n, outputs)."""
    messages: list[tuple[int, str]]
    """The device's messages, each with the row that it came before."""

    def __len__(self) -> int:
        return len(self.time_s)


MEASURES = ("time_s", "command", "setpoint", "weight", "forgetting", "response_us")
COUNTS = ("lost", "malformed", "unrecorded")
FLAGS = ("gap", "reset", "frozen", "reboot", "late", "alarm", "provisional")


def merged(batches: Sequence[Samples]) -> Samples:
    """Consecutive batches as one."""
    if len(batches) == 1:
        return batches[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(batch, name) for batch in batches])
        for name in ("values", *MEASURES, *COUNTS, *FLAGS, "error", "theta")
    }
    starts = accumulate(map(len, batches[:-1]), initial=0)
    messages = [
        (start + row, text)
        for start, batch in zip(starts, batches, strict=True)
        for row, text in batch.messages
    ]
    return replace(batches[0], messages=messages, **arrays)

"""A fixed ring of float rows from the loop thread to one Python reader. The loop never waits.

Rows are written in batches, and the reader sees a batch only when it is published. A row that
finds the ring full goes to a spare row and is counted.
"""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.jit.types import SharedInt, Vector


class Ring(State):
    width: int
    slots: int  # the row after these is the spare one
    published: SharedInt
    taken: SharedInt
    room: int  # free slots when this batch began
    pending: int
    overflows: int
    values: Vector


def new_ring(values: int, width: int) -> Ring:
    ring = Ring(values=np.zeros(values))
    set_width(ring, width)
    return ring


def set_width(ring: Ring, width: int) -> None:
    ring.width, ring.slots = width, len(ring.values) // width - 1


@inline_kernel
def row_start(ring: Ring, index: int) -> int:
    """Where row `index` of this batch lies in `values`."""
    return ring.width * ((ring.published + index) % ring.slots if index < ring.room else ring.slots)


@inline_kernel
def claim(ring: Ring) -> int:
    if ring.pending == 0:
        ring.room = ring.slots - (ring.published - ring.taken)
    ring.pending += 1
    ring.overflows += ring.pending > ring.room
    return row_start(ring, ring.pending - 1)


@inline_kernel
def publish(ring: Ring) -> None:
    ring.published += min(ring.pending, ring.room)
    ring.pending = 0


@kernel
def _exchange(ring: Ring, taken: int) -> int:
    """Python's own loads and stores carry no memory ordering, so the indices pass through here."""
    ring.taken = taken
    return ring.published


def skip(ring: Ring) -> None:
    _exchange(ring, _exchange(ring, ring.taken))


def take(ring: Ring, most: int) -> Vector:
    """A copy of the oldest unread rows, as a table."""
    taken = ring.taken
    count = min(_exchange(ring, taken) - taken, most)
    rows = ring.values[: ring.slots * ring.width].reshape(ring.slots, ring.width)
    copied = rows[(taken + np.arange(count)) % ring.slots]
    _exchange(ring, taken + count)
    return copied

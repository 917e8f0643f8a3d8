"""Between a caller's arrays, in which a member's values lie together, and packs."""

from rtrls.jit.compile import inline_kernel
from rtrls.jit.lanes import WIDTH
from rtrls.jit.packs import gather, gather_four, get, put, scatter, scatter_four
from rtrls.jit.types import AnyMatrix, Vector
from rtrls.kernels.abreast.factor import PER_COLUMN, ROW, THETA


@inline_kernel
def take_inputs(x: AnyMatrix, member: int, work: Vector, n: int, size: int) -> None:
    """Those of the pack that starts with this member."""
    for first in range(0, size, WIDTH):
        if first + WIDTH <= x.shape[1] and x.strides[1] == x.itemsize:
            x0, x1, x2, x3 = gather_four(x, member, first)
            put(work, ROW + first, x0)
            put(work, ROW + first + 1, x1)
            put(work, ROW + first + 2, x2)
            put(work, ROW + first + 3, x3)
            continue
        for column in range(first, first + WIDTH):
            if column < x.shape[1]:
                put(work, ROW + column, gather(x[:, column], member))
            else:
                put(work, ROW + column, 1.0 if column < n else 0.0)  # the offset, or padding


@inline_kernel
def give_thetas(solved: Vector, thetas: Vector, member: int, n: int, size: int) -> None:
    for first in range(0, size, WIDTH):
        at = THETA + PER_COLUMN * first
        if first + WIDTH <= n:
            low = get(solved, at), get(solved, at + PER_COLUMN)
            high = get(solved, at + 2 * PER_COLUMN), get(solved, at + 3 * PER_COLUMN)
            scatter_four(thetas, member * n + first, n, low + high)
        else:
            for column in range(first, n):
                scatter(thetas, member * n + column, n, get(solved, THETA + PER_COLUMN * column))

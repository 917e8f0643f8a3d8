"""Feeding a bank's members side by side in vector registers, where that gives the same bits."""

import functools

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.rls import RLS
from rtrls.jit.compile import JIT_ENABLED
from rtrls.jit.packs import PACK
from rtrls.jit.state import allocate
from rtrls.jit.types import Bytes
from rtrls.kernels.abreast.factor import MOST_PARAMETERS
from rtrls.kernels.abreast.feed import feed_kernel
from rtrls.kernels.abreast.team import TEAM, new_team
from rtrls.kernels.change import STUDY_ROWS
from rtrls.kernels.feed import feed_bank
from rtrls.kernels.model import Model, plain_step_kernel

# Any other option changes what a calm row does.
_PLAIN_ARGUMENTS = {"n", "outputs", "offset", "forgetting", "prior", "auto_forgetting"}
# With fewer samples, or fewer updates in all, getting the packs ready costs what they save.
FEWEST_SAMPLES = 12
FEWEST_UPDATES = 2000


def is_worthwhile(prototype: Estimator, count: int, samples: int) -> bool:
    model = prototype._model
    return (
        JIT_ENABLED
        and samples >= FEWEST_SAMPLES
        and count >= PACK
        and count * samples >= FEWEST_UPDATES
        and prototype.n <= MOST_PARAMETERS
        and prototype.outputs == 1
        and prototype._arguments.keys() <= _PLAIN_ARGUMENTS
        and model._part("step") is plain_step_kernel(model.factor.size, 1)
        # Last, as it compiles.
        and rounds_alike(model.factor.size)
    )


class Abreast:
    """For the members in the rows of `blocks`, of which `first` is the first."""

    def __init__(self, first: Model, blocks: Bytes) -> None:
        self._first, self._blocks, self._team = first, blocks, new_team(first)

    @staticmethod
    def share(most: int, even: int) -> int:
        """How many members make a task: whole teams, or whole packs if threads would idle."""
        return min(most + -most % TEAM, even + -even % PACK)

    def feed(
        self,
        members: tuple[int, int],
        x: Array,
        y: Array,
        weights: Array,
        forgetting: float,
        thetas: Array,
        errors: Array,
    ) -> int:
        """As `feed_bank`, from the start of a pack. Returns the updates made side by side."""
        first, blocks, (start, stop) = self._first, self._blocks, members
        ragged = stop - stop % PACK
        if ragged < stop:
            rest = ragged, stop
            feed_bank(first, blocks.shape[1], rest, x, y, weights, forgetting, thetas, errors)
        return feed_kernel(first.factor.size)(
            self._team.copy(),  # Each thread needs its own.
            blocks.view(np.float64),
            first,
            (start, ragged),
            x,
            y[:, :, 0],
            weights,
            forgetting,
            thetas.reshape(len(x), -1),
            errors[:, :, 0],
        )


@functools.cache
def rounds_alike(size: int) -> bool:
    """Whether packs give the lone kernel's bits on this processor.

    The compiler chooses which of that kernel's products to fuse with sums. Where it chooses
    otherwise than the packs assume, a bank does without them.
    """
    model, results = RLS(size)._model, []
    x, y, weights = _trial_samples(size)
    for is_abreast in (False, True):
        blocks = allocate(PACK * model.block.size).reshape(PACK, -1)
        for member, block in enumerate(blocks):
            model.detector.plain_rows = STUDY_ROWS * (member >= PACK - 2)
            block[:] = model.block
        first, thetas, errors = model.view_of(blocks[0]), np.empty(x.shape), np.empty(y.shape)
        if is_abreast:
            Abreast(first, blocks).feed((0, PACK), x, y, weights, 0.99, thetas, errors)
        else:
            feed_bank(first, blocks.shape[1], (0, PACK), x, y, weights, 0.99, thetas, errors)
        results.append([each.tobytes() for each in (blocks, thetas, errors)])
    return results[0] == results[1]


def _trial_samples(n: int) -> tuple[Array, Array, Array]:
    """White noise, coloured noise and a coarse sensor, which reach each branch of the detector."""
    random, rows = np.random.default_rng(0), 150 + 4 * n
    x, noise = random.normal(size=(rows, PACK, n)), random.normal(size=(rows, PACK))
    noise[:, :2] = noise[:, :2].cumsum(axis=0)
    y = x.sum(axis=2) + 0.1 * noise
    y[:, 2] = y[:, 2].round()
    return x, y[:, :, None], random.uniform(0.5, 2.0, y.shape)

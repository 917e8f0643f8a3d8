"""When a bank's members may be fed side by side, in vector registers."""

import functools

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.rls import RLS
from rtrls.jit.compile import JIT_ENABLED
from rtrls.jit.packs import PACK
from rtrls.jit.state import allocate
from rtrls.jit.types import Bytes
from rtrls.kernels.abreast.feed import feed_abreast, learn_rows_kernel
from rtrls.kernels.abreast.team import new_team
from rtrls.kernels.change import STUDY_ROWS
from rtrls.kernels.feed import feed_bank
from rtrls.kernels.model import Model, plain_step_kernel

# Any other option changes what a calm row does.
_PLAIN_ARGUMENTS = {"n", "outputs", "offset", "forgetting", "prior", "auto_forgetting"}
# Beyond this, a lone factor's rows fill the registers as well, and a team's outgrow the cache.
MOST_PARAMETERS = 32
# With fewer, copying the members in and out costs what is saved.
FEWEST_SAMPLES = 12


def is_worthwhile(prototype: Estimator, count: int, samples: int) -> bool:
    """Nothing is compiled unless the rest holds."""
    model = prototype._model
    return (
        JIT_ENABLED
        and count >= PACK
        and samples >= FEWEST_SAMPLES
        and prototype.n <= MOST_PARAMETERS
        and prototype.outputs == 1
        and prototype._arguments.keys() <= _PLAIN_ARGUMENTS
        and model._part("step") is plain_step_kernel(model.factor.size, 1)
        and rounds_alike(model.factor.size)
    )


def feed_packs(
    first: Model,
    blocks: Bytes,
    members: tuple[int, int],
    x: Array,
    y: Array,
    weights: Array,
    forgetting: float,
    thetas: Array,
    errors: Array,
) -> int:
    """`feed_bank`, for the rows of `blocks`. Returns how many updates were made side by side."""
    start, stop = members
    ragged = stop - (stop - start) % PACK
    if ragged < stop:
        feed_bank(first, blocks.shape[1], (ragged, stop), x, y, weights, forgetting, thetas, errors)
    team, words = new_team(first, learn_rows_kernel(first.factor.size)), blocks.view(np.float64)
    results = thetas.reshape(len(x), -1), errors[:, :, 0]
    return feed_abreast(
        team, words, first, (start, ragged), x, y[:, :, 0], weights, forgetting, *results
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
            model.detector.plain_rows = STUDY_ROWS * (member % 2)
            block[:] = model.block
        first, thetas, errors = model.view_of(blocks[0]), np.empty(x.shape), np.empty(y.shape)
        arguments = (0, PACK), x, y, weights, 0.99, thetas, errors
        if is_abreast:
            feed_packs(first, blocks, *arguments)
        else:
            feed_bank(first, blocks.shape[1], *arguments)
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

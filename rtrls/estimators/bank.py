"""Many independent estimators in one block of memory."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtrls.errors import InputError
from rtrls.estimators import abreast, checks, use
from rtrls.estimators.attributes import FixedAttributes
from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.pickling import maker_of
from rtrls.estimators.rls import RLS
from rtrls.estimators.trace import BankTrace
from rtrls.jit.state import allocate
from rtrls.kernels import feed

_MOST_MEMBERS = 10_000_000
_MOST_THREADS = 1024
# Roughly the multiplications in one task, which bounds how long Ctrl-C waits.
_WORK_PER_TASK = 2**24
_ABREAST_GAIN = 4  # Members side by side do about this much more in the same time.


class Bank(FixedAttributes):
    """`count` independent estimators, updated in one call.

    `model` is a number of regressors, with the keywords of `RLS`, or any estimator to start each
    member as a copy of. Arrays gain an axis for the members, and every member gives exactly what
    it would give alone.

    >>> bank = Bank(2, 1)
    >>> bank.update([[1], [2]], [3, 3]).tolist()
    [3.0, 3.0]
    >>> bank.theta.tolist()
    [[3.0], [1.5]]
    """

    _Trace = BankTrace  # Pickles find it here, wherever it is defined.

    def __init__(self, count: int, model: int | Estimator, **options: Any) -> None:
        if hasattr(self, "_blocks"):
            raise RuntimeError("This bank is already set up; reset() it, or create another.")
        self._users: use.Users = {}
        count = checks.whole_number("count", count, 1, _MOST_MEMBERS)
        if isinstance(model, Estimator) and options:
            raise InputError("Give the options to the estimator that the bank copies.")
        self._prototype = model.copy() if isinstance(model, Estimator) else RLS(model, **options)
        one = self._prototype._model.block
        checks.fits_in_memory("This bank", count * one.size)
        self._blocks = allocate(count * one.size).reshape(count, one.size)
        self._blocks[:] = one
        self._first = self._prototype._model.view_of(self._blocks[0])

    def __len__(self) -> int:
        return len(self._blocks)

    @use.reads
    def __getitem__(self, index: int | slice) -> Any:
        """A copy of one member, with all the read-outs of its kind; for a slice, a list of them."""
        try:
            chosen = range(len(self))[index]
        except IndexError:
            raise IndexError(f"This bank's members are numbered 0 to {len(self) - 1}.") from None
        except (TypeError, ValueError):
            raise InputError("Choose members of a bank by a whole number or a slice.") from None
        return (
            list(map(self._member, chosen)) if isinstance(chosen, range) else self._member(chosen)
        )

    @property
    def forgetting(self) -> float:
        """The factor for samples that bring none. Assigning it sets every member's."""
        return self._prototype.forgetting

    @forgetting.setter
    @use.changes
    def forgetting(self, factor: float) -> None:
        self._prototype.forgetting = factor
        self._blocks.view(np.float64)[:, self._first.word_of("forgetting")] = self.forgetting

    @property
    @use.reads
    def theta(self) -> Array:
        """(count, n), or (count, n, outputs)."""
        shape = self._first.theta.shape
        start = self._first.offset_of("theta")
        padded = self._blocks[:, start:].view(np.float64)[:, : shape[0] * shape[1]]
        thetas = padded.reshape(len(self), *shape)[:, :, : self._prototype.n]
        return self._prototype._by_output(thetas.transpose(0, 2, 1).copy())

    @property
    def rank(self) -> NDArray[np.int64]:
        return self._counts("rank")

    @property
    def rejected(self) -> NDArray[np.int64]:
        return self._counts("rejected")

    def update(
        self, x: ArrayLike, y: ArrayLike, weight: ArrayLike = 1.0, forgetting: float | None = None
    ) -> Array:
        """One sample for each member: x is (count, n) and y is (count,). Returns the errors."""
        x, y, weight = (checks.floats(*each) for each in (("x", x), ("y", y), ("weight", weight)))
        weights = weight[None] if weight.ndim else weight
        return self.run(x[None], y[None], weights, forgetting, keep_theta=False, threads=1).error[0]

    @use.changes
    def run(
        self,
        X: ArrayLike,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        forgetting: float | None = None,
        *,
        keep_theta: bool = True,
        threads: int | None = None,
    ) -> BankTrace:
        """N samples for each member, on all cores: X is (N, count, n) and y is (N, count)."""
        one, count = self._prototype, len(self)
        inputs, outputs = self._cube("X", X, one.inputs), self._cube("y", y, one.outputs)
        if len(inputs) != len(outputs):
            raise InputError(f"X has {len(inputs)} samples but y has {len(outputs)}.")
        weighting = checks.weights(weights, (len(inputs), count))
        factor = one.forgetting if forgetting is None else checks.forgetting_factor(forgetting)
        workers = os.cpu_count() or 1 if threads is None else threads
        workers = checks.whole_number("threads", workers, 1, _MOST_THREADS)
        kept = len(inputs) if checks.switch("keep_theta", keep_theta) else 0
        thetas = np.empty((kept, count, one.n * one.outputs))
        errors = np.empty(outputs.shape)
        most = max(1, _WORK_PER_TASK // (len(inputs) * (one.n**2 + 128) + 1))
        even = -(-count // workers)
        compiled: Callable[..., Any]
        if abreast.is_worthwhile(one, count, len(inputs)):
            compiled, share = self._abreast.feed, self._abreast.share(_ABREAST_GAIN * most, even)
        else:
            compiled = partial(feed.feed_bank.from_python, self._first, self._blocks.shape[1])
            share = min(most, even)

        def feed_members(first: int) -> None:
            members = first, min(first + share, count)
            compiled(members, inputs, outputs, weighting, factor, thetas, errors)

        if workers == 1:
            for first in range(0, count, share):
                feed_members(first)
        else:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(feed_members, range(0, count, share)))
        shaped = thetas.reshape(len(thetas), count, one.n, one.outputs)
        return BankTrace(one._by_output(shaped), one._by_output(errors))

    @use.changes
    def reset(self) -> None:
        """Return every member to the state in which the bank was made. `forgetting` is kept."""
        self._blocks[:] = self._prototype._model.block

    @use.reads
    def copy(self) -> Self:
        twin = type(self)(len(self), self._prototype)
        twin._blocks[:] = self._blocks
        return twin

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()

    @use.reads
    def __reduce__(self) -> tuple[Any, ...]:
        # Blocks hold addresses of compiled code, which mean nothing to another process.
        states = [self._member(index)._document()["state"] for index in range(len(self))]
        return maker_of(type(self)), (len(self), self._prototype), states

    @use.changes
    def __setstate__(self, states: list[dict[str, Any]]) -> None:
        if not isinstance(states, list) or len(states) != len(self):
            raise InputError(f"This state is not that of a bank of {len(self)}; use another copy.")
        trial = self._blocks.copy()
        for block, state in zip(trial, states, strict=True):
            self._prototype._with(self._first.view_of(block))._restore(state)
        self._blocks[:] = trial

    @cached_property
    def _abreast(self) -> abreast.Abreast:
        return abreast.Abreast(self._first, self._blocks)

    def _member(self, index: int) -> Estimator:
        return self._prototype._with(self._first.view_of(self._blocks[index]).copy())

    def _counts(self, name: str) -> NDArray[np.int64]:
        return self._blocks.view(np.int64)[:, self._first.word_of(name)].copy()

    def _cube(self, name: str, value: ArrayLike, width: int) -> Array:
        array = checks.floats(name, value)
        cube = array[:, :, None] if width == 1 and array.ndim == 2 else array
        if cube.shape[1:] != (len(self), width):
            raise InputError(
                f"Each sample of {name} must have the shape ({len(self)}, {width}), "
                f"not {array.shape[1:]}."
            )
        return cube

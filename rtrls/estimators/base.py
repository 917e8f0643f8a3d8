"""The verbs that every estimator shares."""

import copy
import os
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rtrls.errors import InputError
from rtrls.estimators import checks, saved_values, state_file, use
from rtrls.estimators.attributes import FixedAttributes
from rtrls.estimators.build import as_rows, bind_learn, build_model
from rtrls.estimators.checks import Array
from rtrls.estimators.pickling import is_public, maker_of
from rtrls.estimators.readouts import Readouts
from rtrls.estimators.trace import Trace
from rtrls.estimators.use import Use
from rtrls.jit.types import Bytes
from rtrls.kernels import feed
from rtrls.kernels.calm_run import feed_kernel_for
from rtrls.kernels.model import Model, is_usable, solve_again, solve_for_attraction, start_over
from rtrls.kernels.offer import EXAMPLE_VECTOR, offer_sample

_NO_EVENTS = np.zeros(0, np.uint8)
# Roughly the multiplications between two chances for Python to see Ctrl-C.
_WORK_PER_CALL = 2**26


def _decline(*arguments: Any) -> None:
    return None


class Estimator(Readouts, FixedAttributes):
    """The base of all estimators. It is for annotations and `isinstance`, not for subclassing."""

    # The labels of the input and output columns that it was fitted on, where they are known.
    _columns: tuple[list[str], list[str]] | None = None
    # The same as the user typed them, for messages. They are not saved.
    _asked_for: tuple[list[str], list[str]] | None = None
    # What a self-tuning law has learned with it, as `control.saving` describes that.
    _tuning: dict[str, Any] | None = None
    # The model is a live snapshot's, copied without the window's stored rows.
    _lacks_rows = False

    def __init__(self, model: Any = None) -> None:
        raise TypeError("Estimator is only a base class; create an RLS, an ARX or another kind.")

    def __init_subclass__(cls) -> None:
        # Arguments are checked against these, and kernels trust the result.
        if replaced := sorted(vars(cls).keys() & {"n", "inputs", "outputs"}):
            raise TypeError(f"A subclass cannot replace {replaced[0]!r}; choose another name.")

    def _set_up(
        self,
        n: int,
        outputs: int,
        arguments: dict[str, Any],
        options: dict[str, Any],
        attraction: ArrayLike | None,
        **fields: Any,
    ) -> None:
        """`arguments` and `options` together are the keywords that build this estimator again.

        `fields` are the keywords of `build_model`. A kind sets its own attributes afterwards.
        """
        if hasattr(self, "_model"):
            raise RuntimeError("This estimator is already set up; reset() it, or create another.")
        self._arguments, self._users = arguments | options, {}
        self._adopt(build_model(n, outputs, options, **fields))
        if attraction is not None:
            self.attraction = attraction

    def _adopt(self, model: Model) -> None:
        self._model = model
        self._handle = model.handle
        # `offer_sample`, once a checked call has compiled it.
        self._offer: Callable[..., float | None] = _decline

    @property
    def inputs(self) -> int:
        """How many values x, or u, holds."""
        return self._model.inputs

    @property
    def names(self) -> list[str]:
        """A name for each parameter."""
        inputs = [f"x{index + 1}" for index in range(self.inputs)]
        return self._names(inputs, [f"y{index + 1}" for index in range(self.outputs)])

    def _names(self, inputs: list[str], outputs: list[str]) -> list[str]:
        return inputs + ["offset"] * self._model.offset

    @property
    def forgetting(self) -> float:
        """The factor for samples that bring none of their own. It may be changed."""
        return self._model.forgetting

    @forgetting.setter
    @use.steps
    def forgetting(self, factor: float) -> None:
        self._model.forgetting = checks.forgetting_factor(factor)

    @property
    def attraction(self) -> Array:
        """Where the data leave θ open, it is the solution nearest this point. It may be changed."""
        return self._by_output(self._model.solver.attraction[:, : self.n].T.copy())

    @attraction.setter
    def attraction(self, point: ArrayLike | None) -> None:
        self._attract(checks.parameters("attraction", point, self.n, self.outputs))

    @use.changes
    def _attract(self, point: Array) -> None:
        self._model.solver.attraction[:, : self.n] = point.T
        solve_for_attraction(self._model)

    def update(
        self, x: ArrayLike, y: ArrayLike, weight: float = 1.0, forgetting: float | None = None
    ) -> Any:
        """Learn from one sample, and return its prediction error from before the update.

        `forgetting` discounts all earlier samples. A sample with NaN or infinity is counted in
        `rejected`, and its error is NaN.
        """
        offer = self._offer  # Python calls a local sooner than an attribute.
        # No other thread can run from this test to the end of a kernel that keeps the GIL.
        if not self._users:
            error = offer(self._handle, x, y, weight, forgetting, EXAMPLE_VECTOR)
            if error is not None:
                return error
        return self._update(checks.vector("x", x, self.inputs), y, weight, forgetting)

    @use.steps
    def _update(self, x: Array, y: Any, weight: float, forgetting: float | None) -> Any:
        model, outputs = self._model, checks.vector("y", y, self.outputs)
        weight = checks.real_number("weight", weight)
        if weight < 0.0:
            raise InputError(f"weight must not be negative, but it is {weight}.")
        factor = feed.OWN_FORGETTING if forgetting is None else checks.forgetting_factor(forgetting)
        if len(outputs) > 1:
            feed.feed_outputs.unchecked(model, x, outputs, weight, factor)
            return model.error.copy()
        if self._offer is _decline:
            self._offer = offer_sample.unchecked
        own_or_given = None if forgetting is None else factor
        return self._offer(model, x.tolist(), outputs[0], weight, own_or_given, EXAMPLE_VECTOR)

    def run(
        self,
        X: ArrayLike,
        y: ArrayLike,
        weights: ArrayLike | None = None,
        forgetting: ArrayLike | None = None,
        *,
        gaps: ArrayLike | None = None,
        keep_theta: bool = True,
    ) -> Trace:
        """`update` on each row in turn, with the same result bit for bit, without the GIL.

        `weights` and `forgetting` are one number or one for each row. `gaps` is true for a row
        that follows missing samples, which lags must not span.
        """
        inputs = checks.table("X", X, self.inputs)
        return self._run(inputs, y, weights, forgetting, gaps, keep_theta)

    def _run(
        self, x: Array, y: Any, weights: Any, forgetting: Any, gaps: Any, keep_theta: bool
    ) -> Trace:
        outputs = checks.table("y", y, self.outputs, len(x))
        factors = checks.spread("forgetting", 0 if forgetting is None else forgetting, (len(x),))
        if forgetting is not None and len(x):
            checks.forgetting_factor(factors.min())
            checks.forgetting_factor(factors.max())
        events = _NO_EVENTS
        if gaps is not None:
            events = ((checks.spread("gaps", gaps, (len(x),)) != 0) * feed.GAP).astype(np.uint8)
        keep_theta = checks.switch("keep_theta", keep_theta)
        return self._feed(
            x, outputs, checks.weights(weights, (len(x),)), factors, events, keep_theta
        )

    @use.changes
    def _feed(
        self, x: Array, y: Array, weights: Array, factors: Array, events: Bytes, keep_theta: bool
    ) -> Trace:
        model, n, rows = self._model, self.n, len(y)
        thetas = np.empty((rows if keep_theta else 0, n * self.outputs))
        errors, residuals = np.empty(y.shape), np.empty(y.shape)
        alarms = np.empty(rows, np.uint8)
        if len(events) and (events & feed.RESET).any():
            model.start_over = start_over
        arrays = x, y, weights, factors, events, thetas, errors, residuals, alarms
        feed_rows = feed_kernel_for(model)
        stretch = max(16, _WORK_PER_CALL // (n * (n + self.outputs) + 128))
        try:
            for start in range(0, rows, stretch):
                feed_rows(model, *(array[start : start + stretch] for array in arrays))
        finally:
            model.frozen = False
        return Trace(
            self._by_output(thetas.reshape(len(thetas), n, self.outputs)),
            self._by_output(errors),
            self._by_output(residuals),
            alarms.view(np.bool_),
        )

    @use.changes
    def update_block(self, H: ArrayLike, y: ArrayLike, cov: ArrayLike | None = None) -> Array:
        """Learn from rows whose noise has the covariance `cov` (Eglit); return their errors before.

        The block is one measurement: forgetting is applied once, and NaN anywhere rejects all its
        rows. In a window each row takes a slot and is discounted in turn (Cichocki), and without
        `cov` only the rows with NaN are rejected.
        """
        model = self._model
        regressors = self._regressors(H)[0]
        outputs = checks.table(
            "y", np.atleast_1d(checks.floats("y", y)), self.outputs, len(regressors)
        )
        rows = as_rows(regressors, outputs)
        with np.errstate(invalid="ignore", over="ignore"):
            errors = outputs - regressors @ model.theta[:, : self.n].T
        if cov is not None:
            rows = self._whitened(rows, cov)
        usable = np.array([is_usable(row, 1.0) for row in rows], bool)
        if not usable.all() and (cov is not None or not model.window.horizon):
            usable[:] = False
        rows[~usable] = errors[~usable] = np.nan
        self._feed_block(rows)
        return self._by_output(errors)

    def _whitened(self, rows: Array, cov: ArrayLike) -> Array:
        variances = checks.finite("cov", cov)
        if variances.shape not in ((), (len(rows),)):
            lower = checks.cholesky("cov", checks.covariance("cov", variances, len(rows)))
            return np.linalg.solve(lower, rows).astype(np.float64)
        if (variances <= 0.0).any():
            raise InputError("cov must be positive definite.")
        return rows / np.sqrt(variances).reshape(-1, 1)

    def _feed_block(self, rows: Array) -> None:
        """Rows are complete regressors here, so lags and the implied offset are bypassed."""
        bind_learn(self._model)
        feed.feed_block(self._model, rows)

    @use.changes
    def reset(self) -> None:
        """Forget every sample and count. Settings keep their current values."""
        fresh = self._kind()(**self._current_arguments())._model
        fresh.solver.attraction = self._model.solver.attraction
        if fresh.solver.attraction.any():
            solve_again(fresh)
        self._adopt(fresh)
        self._tuning = None

    @use.reads
    def copy(self) -> Self:
        """An independent estimator that continues exactly as this one would."""
        return self._with(self._whole().copy())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, atomically and without pickle. `rtrls.load` reads it back."""
        state_file.write(path, self._document())

    def _with(self, model: Model) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        twin._users, twin._columns = {}, copy.deepcopy(self._columns) if self._columns else None
        twin._adopt(model)
        return twin

    def _changeable(self) -> Model:
        """The model, unless a loop or a verb is using it now."""
        use.refuse_clash(self._users, Use.CHANGING)
        return self._model

    def _whole(self) -> Model:
        if self._lacks_rows:
            raise InputError(
                "The snapshot of a running Loop lacks the window's rows, so its model cannot be "
                "copied or saved; use the last snapshot, or the loop's checkpoint."
            )
        return self._model

    @classmethod
    def _kind(cls) -> Any:
        """The class whose keywords `_arguments` holds; a user's subclass may take others."""
        return next(each for each in cls.__mro__ if is_public(each))

    def _current_arguments(self) -> dict[str, Any]:
        current = self._arguments | {"forgetting": self.forgetting}
        if self._model.window.horizon:
            current["window"] = self._model.window.horizon
        return current

    @use.reads
    def _document(self) -> dict[str, Any]:
        state = saved_values.describe(self._whole()) | self._describe_method()
        if self._columns is not None:
            state["columns"] = {"inputs": list(self._columns[0]), "outputs": list(self._columns[1])}
        if self._tuning is not None:
            state["tuning"] = self._tuning
        return {
            "estimator": self._kind().__name__,
            "arguments": self._current_arguments(),
            "state": state,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        """Fill the model in place. After an InputError, it is of no use."""
        try:
            saved_values.restore(self._model, state)
            self._restore_method(state)
            self._columns = saved_values.column_labels(state.get("columns"))
            self._tuning = state.get("tuning")
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"This state is damaged, or does not belong to {self!r}; use another copy."
            ) from error

    def _describe_method(self) -> dict[str, Any]:
        """The keys that a kind adds to the saved state, for its `Method.state`."""
        return {}

    def _restore_method(self, state: dict[str, Any]) -> None:
        """The reverse. Whatever becomes an index must be checked, since kernels trust it."""

    def _doubts(self) -> list[str]:
        """This kind's reasons not to take the estimate at face value, each with its remedy."""
        if self._model.window.covered_from <= self._model.window.oldest:
            return []
        return ["The window is being rebuilt after a spike, so θ rests on its newer rows for now."]

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Self:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        document = self._document()
        return partial(maker_of(type(self)), **document["arguments"]), (), document["state"]

    @use.changes
    def __setstate__(self, state: dict[str, Any]) -> None:
        trial = self._with(self._model.copy())
        trial._restore(state)
        self._adopt(trial._model)
        self._columns, self._tuning = trial._columns, trial._tuning

    def __repr__(self) -> str:
        plain = self._current_arguments().items()
        shown = ", ".join(f"{name}={value!r}" for name, value in plain if np.isscalar(value))
        return f"{type(self).__name__}({shown})"

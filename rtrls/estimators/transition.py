"""The matrices of a linear system whose whole state is measured."""

from typing import Any, Unpack

from numpy.typing import ArrayLike

from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.estimators.build import Prior, Tracking, checked_options
from rtrls.estimators.checks import Array
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.trace import Trace
from rtrls.kernels.lags import new_lags
from rtrls.kernels.steps import lagged_step


class StateTransition(Lagged):
    """A and B of x(k+1) = A·x(k) + B·u(k) + noise, after Slabospitsky (2016). O(n²) a sample.

    `theta` is [A B]ᵀ, as for any regression with n outputs, and a prior is shaped like it.
    `attraction` is shaped like A, or like [A B] with inputs.

    >>> est = StateTransition(2)
    >>> _ = est.run([[1, 0], [0, 1], [-0.5, 0], [0, -0.5]])
    >>> (est.A.round(9) + 0).tolist()
    [[0.0, -0.5], [1.0, 0.0]]
    """

    def __init__(
        self,
        n: int,
        *,
        forgetting: float = 1.0,
        attraction: ArrayLike | None = None,
        inputs: int = 0,
        offset: bool = False,
        prior: Prior | None = None,
        window: int | None = None,
        stride: int = 1,
        capacity: int | None = None,
        **tracking: Unpack[Tracking],
    ) -> None:
        n = checks.whole_number("n", n, 1, checks.MAX_PARAMETERS)
        inputs, offset = (
            checks.whole_number("inputs", inputs, 0, checks.MAX_PARAMETERS),
            checks.switch("offset", offset),
        )
        sliding = {"window": window, "stride": stride, "capacity": capacity}
        count = n + inputs + offset
        options = checked_options(
            count, n, forgetting=forgetting, prior=prior, **sliding, **tracking
        )
        terms = [(signal, 1, 1.0) for signal in [*range(inputs, inputs + n), *range(inputs)]]
        arguments = {"n": n, "inputs": inputs, "offset": offset}
        lags = new_lags(terms, inputs + 2 * n, nc=0)
        fields = {"inputs": inputs, "offset": offset, "lags": lags, "step": lagged_step}
        self._set_up(count, n, arguments, options, attraction, **fields)

    @property
    def A(self) -> Array:
        return self._model.theta[:, : self.outputs].copy()

    @property
    def B(self) -> Array:
        return self._model.theta[:, self.outputs :][:, : self.inputs].copy()

    @property
    def rss(self) -> float:
        """The weighted sum of ‖x(k+1) − A·x(k) − B·u(k)‖² (eq. 8)."""
        return float(self._residual_sums().sum())

    @property
    def attraction(self) -> Array:
        return self._model.solver.attraction[:, : self.n].copy()

    @attraction.setter
    def attraction(self, point: ArrayLike | None) -> None:
        self._attract(checks.parameters("attraction", point, self.outputs, self.n).T)

    def update(  # type: ignore[override]
        self,
        x: ArrayLike,
        u: ArrayLike | None = None,
        *,
        weight: float = 1.0,
        forgetting: float | None = None,
    ) -> Any:
        """Take the state x(k), and the input u(k) that acts on it next. Returns x's error."""
        state = checks.vector("x", x, self.outputs)
        return self._update(
            checks.vector("u", self._given(u), self.inputs), state, weight, forgetting
        )

    def run(  # type: ignore[override]
        self,
        X: ArrayLike,
        U: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
        forgetting: ArrayLike | None = None,
        gaps: ArrayLike | None = None,
        keep_theta: bool = True,
    ) -> Trace:
        """`update` on each row of X and U in turn."""
        states = checks.table("X", X, self.outputs)
        inputs = self._input_table(self._given(U), len(states))
        return self._run(inputs, states, weights, forgetting, gaps, keep_theta)

    def _given(self, u: ArrayLike | None) -> ArrayLike:
        if (u is None) == bool(self.inputs) and (u is None or checks.floats("u", u).size):
            raise InputError(f"This StateTransition has {self.inputs} inputs; u must match that.")
        return () if u is None else u

    def _names(self, inputs: list[str], outputs: list[str]) -> list[str]:
        return super()._names([f"{name}(k-1)" for name in outputs + inputs], outputs)

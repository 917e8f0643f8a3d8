"""A dynamic model with coloured noise in its equation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtrls.errors import InputError
from rtrls.estimators import checks, saved_values
from rtrls.estimators.checks import Array
from rtrls.estimators.polynomial import Orders, PolynomialModel
from rtrls.estimators.readouts import unpack_triangle
from rtrls.kernels.factor import DEPENDENT
from rtrls.kernels.likelihood import Likelihood, likelihood_method
from rtrls.kernels.model import step_by_method

# Until it has this many rows for each parameter, the Gauss–Newton estimate is no judge.
_ROWS_TO_JUDGE = 5


class ARMAX(PolynomialModel):
    """A(q)·y = B(q)·u + C(q)·e by extended least squares, after Kritsyna; ARMA with nb = 0.

    Past residuals, taken after each update, stand in for e. The model is ARX alone until nc of them
    exist, and a row leaves a window as it entered. Where least squares makes C unstable, its roots
    are pulled inside the unit circle. O(n²) a sample; one output. Other arguments are `ARX`'s.
    """

    def __init__(
        self,
        na: int,
        nb: Orders,
        nc: int,
        nk: Orders = 1,
        *,
        inputs: int = 1,
        outputs: int = 1,
        offset: bool = False,
        attraction: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        if checks.whole_number("outputs", outputs, 1, checks.MAX_PARAMETERS) != 1:
            raise InputError("ARMAX has one output; use one ARMAX for each, or ARX for several.")
        orders = {"na": na, "nb": nb, "nc": nc, "nk": nk}
        self._set_up_polynomial(orders, inputs, outputs, offset, attraction, **options)

    def _set_up(
        self,
        n: int,
        outputs: int,
        arguments: dict[str, Any],
        options: dict[str, Any],
        attraction: ArrayLike | None,
        **fields: Any,
    ) -> None:
        # A prior or a drift is knowledge that the rows alone would not bear out.
        if arguments["nc"] and not options.keys() & {"prior", "drift"}:
            fields |= {"step": step_by_method, "method": likelihood_method(n, arguments["nc"])}
        super()._set_up(n, outputs, arguments, options, attraction, **fields)

    def _error_root(self) -> Array:
        """The covariance of the Gauss–Newton estimate, plus the square of θ's distance from it."""
        state, n = self._model.method.state, self.n
        if not isinstance(state, Likelihood) or self.rank < n:
            return super()._error_root()
        factor, noise = state.factor, self._noise_variances()[0]
        is_decided = (factor.pivots[:n] > DEPENDENT * factor.scales[:n]).all()
        if not (is_decided and factor.count > _ROWS_TO_JUDGE * n and noise > 0.0):
            return super()._error_root()
        unit_upper, targets = unpack_triangle(factor, 1)
        inverse = np.linalg.inv(unit_upper)
        distance = (inverse @ targets)[:, 0] - self._model.theta[0, :n]
        root = inverse / np.sqrt(factor.pivots[:n])
        if horizon := self._model.window.horizon:
            # Rows fade there in place of leaving, so the variance is Σw²/Σw of what P says.
            root *= np.sqrt(max(1.0 - 0.5 * factor.count / horizon, 0.5))
        return np.column_stack([root, distance / np.sqrt(noise)])

    def _describe_method(self) -> dict[str, Any]:
        state = self._model.method.state
        if not isinstance(state, Likelihood) or not (state.factor.added or state.filtered.any()):
            return {}
        return {
            "likelihood": {
                "fading": state.fading,
                "filtered": state.filtered[:, saved_values.unpadded(state.factor, 1)],
                "factor": saved_values.describe_factor(state.factor, 1),
            }
        }

    def _restore_method(self, state: dict[str, Any]) -> None:
        own = self._model.method.state
        if not isinstance(own, Likelihood):
            return
        own.block[:] = likelihood_method(self.n, self.nc).state.block
        if saved := state.get("likelihood"):
            columns = saved_values.unpadded(own.factor, 1)
            own.fading = saved["fading"]
            saved_values.fill(own.filtered, np.s_[:, columns], saved["filtered"])
            saved_values.restore_factor(own.factor, 1, saved["factor"])

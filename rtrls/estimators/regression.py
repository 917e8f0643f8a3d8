"""Estimators of y = θᵀx: on all rows, on a moving window, and with noise on x."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.estimators.base import Estimator
from rtrls.estimators.build import Prior, Tracking, as_rows, checked_options
from rtrls.estimators.checks import Array
from rtrls.estimators.windowed import Windowed
from rtrls.kernels import steps
from rtrls.kernels.input_noise import InputNoise


class _Regression(Estimator):
    def _set_up_regression(
        self, n: int, outputs: int, offset: bool, attraction: ArrayLike | None, **options: Any
    ) -> None:
        n = checks.whole_number("n", n, 0 if offset else 1, checks.MAX_PARAMETERS)
        outputs = checks.whole_number("outputs", outputs, 1, checks.MAX_PARAMETERS)
        offset = bool(offset)
        options = checked_options(n + offset, outputs, **options)
        arguments = {"n": n, "outputs": outputs, "offset": offset}
        self._set_up(n + offset, outputs, arguments, options, attraction, inputs=n, offset=offset)


class RLS(_Regression):
    """Recursive least squares, exact from the first sample and at any rank. O(n²) a sample.

    >>> est = RLS(2)
    >>> est.update([1, 1], 2)
    2.0
    >>> est.theta.round(9).tolist(), est.rank
    ([1.0, 1.0], 1)

    Args:
        n: The number of regressors. With `offset`, θ has one more entry, the last.
        forgetting: Each sample discounts all earlier ones by this factor.
        prior: (theta0, cov0), where cov0 is a variance, n of them or a matrix.
        attraction: Where the data leave θ open, take the solution nearest this point.
        block_cov: The noise covariance of each m consecutive samples, as an m×m matrix.
        auto_forgetting: Drop the past when the change alarm is raised.
        huber: Weigh down errors beyond this many deviations; True means 1.345.
        drift: The covariance of θ's random step between samples, in units of the noise variance.

    After Slabospitsky (2016) and Eglit et al. (2021).
    """

    def __init__(
        self,
        n: int,
        *,
        outputs: int = 1,
        forgetting: float = 1.0,
        prior: Prior | None = None,
        attraction: ArrayLike | None = None,
        offset: bool = False,
        block_cov: ArrayLike | None = None,
        **tracking: Unpack[Tracking],
    ) -> None:
        if tracking.keys() & {"window", "stride", "capacity"}:
            raise TypeError("RLS has no window; use WindowRLS.")
        options = {"forgetting": forgetting, "prior": prior, "block_cov": block_cov}
        self._set_up_regression(n, outputs, offset, attraction, **options, **tracking)


class WindowRLS(Windowed, _Regression):
    """Least squares on the newest `window` rows. O(n²) a sample, whatever the window.

    >>> est = WindowRLS(1, 2)
    >>> est.run([0.1, 0.2, -0.1, 0.1], [-0.1, 0.2, 0.1, 0.1]).theta.round(9).ravel() + 0
    array([-1. ,  0.6,  0.6,  0. ])

    Args:
        forgetting: The newest row has weight 1, and each older one this factor less.
        stride: Rows enter and leave this many at a time; the estimate holds in between.
        prior: It stands as the n oldest rows, and leaves no trace once they have left.
        capacity: The longest window that `resize` may ask for; by default `window`.

    The other arguments are those of `RLS`. After Cichocki (1981) and Kritsyna.
    """

    def __init__(
        self,
        n: int,
        window: int,
        *,
        forgetting: float = 1.0,
        stride: int = 1,
        prior: Prior | None = None,
        capacity: int | None = None,
        outputs: int = 1,
        attraction: ArrayLike | None = None,
        offset: bool = False,
        block_cov: ArrayLike | None = None,
        **tracking: Unpack[Tracking],
    ) -> None:
        window = checks.whole_number("window", window, 1, checks.MAX_WINDOW)
        sliding = {"window": window, "stride": stride, "capacity": capacity}
        options = {"forgetting": forgetting, "prior": prior, "block_cov": block_cov}
        self._set_up_regression(n, outputs, offset, attraction, **sliding, **options, **tracking)


class NoisyInputRLS(Estimator):
    """Regression with noise of covariance `input_cov` on x and of variance `output_var` on y.

    Each row has the weight 1/(σ² + θᵀQθ), as Jaaksoo (1969) published it; O(n²) a sample. Like
    plain least squares, that leaves θ biased towards zero. `debias=True` subtracts the noise's
    share of the information matrix, at O(n³) a sample, and converges to the true θ.

    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(50_000, 2))
    >>> est = NoisyInputRLS(2, input_cov=0.25, output_var=0.01, debias=True)
    >>> _ = est.run(x + 0.5 * rng.normal(size=x.shape), x @ [2, -1])
    >>> est.theta.round(1).tolist()
    [2.0, -1.0]
    """

    def __init__(
        self,
        n: int,
        input_cov: ArrayLike,
        output_var: float,
        *,
        prior: Prior | None = None,
        debias: bool = False,
        forgetting: float = 1.0,
        attraction: ArrayLike | None = None,
        offset: bool = False,
    ) -> None:
        n, offset = checks.whole_number("n", n, 1, checks.MAX_PARAMETERS), bool(offset)
        self._input_cov = checks.covariance("input_cov", input_cov, n)
        roots = np.pad(
            checks.square_roots("input_cov", self._input_cov), ((0, 0), (0, int(offset)))
        )
        noise = InputNoise(
            output_var=checks.positive_number("output_var", output_var),
            debias=bool(debias),
            roots=as_rows(roots, np.zeros((len(roots), 1))),
        )
        arguments = {
            "n": n,
            "input_cov": self._input_cov,
            "output_var": noise.output_var,
            "debias": noise.debias,
            "offset": offset,
        }
        self._set_up(
            n + offset,
            1,
            arguments,
            checked_options(n + offset, 1, forgetting=forgetting, prior=prior),
            attraction,
            inputs=n,
            offset=offset,
            noise=noise,
            step=steps.noisy_input_step,
            refine=steps.remove_bias if debias else steps.keep_theta,
        )

    @property
    def validity(self) -> float:
        """mean ‖x‖² / (2·λmax(Q)). The weighting needs this well above 1 (Jaaksoo, eq. 17)."""
        noise = self._model.noise
        largest = float(np.linalg.eigvalsh(self._input_cov)[-1])
        if not noise.rows:
            return np.nan
        return noise.input_energy / noise.rows / (2.0 * largest) if largest > 0.0 else np.inf

    def _block_step(self) -> Any:
        return steps.noisy_input_step

    def _whitened(self, rows: Array, cov: ArrayLike) -> Array:
        raise InputError("NoisyInputRLS takes its noise from input_cov and output_var; omit cov.")

    def _error_root(self) -> Array:
        """Debiased, θ's covariance is a sandwich, with the input noise's own scatter inside."""
        noise = self._model.noise
        if not noise.debias or self.provisional or self.rank < self.n:
            return super()._error_root()
        root, roots, theta = self._information_root(), noise.roots[:, : self.n], self.theta
        cov = roots.T @ roots
        scatter = (
            cov @ theta * np.sqrt(noise.total_weight / (noise.output_var + theta @ cov @ theta))
        )
        corrected = root.T @ root - noise.total_weight * cov
        return np.linalg.solve(corrected, np.column_stack([root.T, scatter])).astype(np.float64)

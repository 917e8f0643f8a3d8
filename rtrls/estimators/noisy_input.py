"""Least squares with noise on the regressors too."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from rtrls.errors import InputError
from rtrls.estimators import checks, saved_values
from rtrls.estimators.base import Estimator
from rtrls.estimators.build import Box, Prior, as_rows, checked_options
from rtrls.estimators.checks import Array
from rtrls.kernels.input_noise import InputNoise, feed_noisy_block, input_noise_method
from rtrls.kernels.model import step_by_method

_LEAST_VALIDITY = 10.0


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
        bounds: Box | None = None,
    ) -> None:
        n, offset = (
            checks.whole_number("n", n, 1, checks.MAX_PARAMETERS),
            checks.switch("offset", offset),
        )
        cov = checks.covariance("input_cov", input_cov, n)
        roots = np.pad(checks.square_roots("input_cov", cov), ((0, 0), (0, int(offset))))
        noise = InputNoise(
            output_var=checks.positive_number("output_var", output_var),
            debias=checks.switch("debias", debias),
            roots=as_rows(roots, np.zeros((len(roots), 1))),
        )
        arguments = {
            "n": n,
            "input_cov": cov,
            "output_var": noise.output_var,
            "debias": noise.debias,
            "offset": offset,
        }
        self._set_up(
            n + offset,
            1,
            arguments,
            checked_options(n + offset, 1, forgetting=forgetting, prior=prior, bounds=bounds),
            attraction,
            inputs=n,
            offset=offset,
            step=step_by_method,
            method=input_noise_method(noise),
        )

    @property
    def validity(self) -> float:
        """mean ‖x‖² / (2·λmax(Q)). The weighting needs this well above 1 (Jaaksoo, eq. 17)."""
        noise = self._noise
        largest = float(np.linalg.eigvalsh(self._arguments["input_cov"])[-1])
        if not noise.rows:
            return np.nan
        return noise.input_energy / noise.rows / (2.0 * largest) if largest > 0.0 else np.inf

    @property
    def _noise(self) -> InputNoise:
        return cast(InputNoise, self._model.method.state)

    def _describe_method(self) -> dict[str, Any]:
        noise = self._noise
        sums = {"weight": noise.total_weight, "energy": noise.input_energy, "rows": noise.rows}
        return {"input_noise": sums}

    def _restore_method(self, state: dict[str, Any]) -> None:
        noise, sums = self._noise, state["input_noise"]
        noise.total_weight, noise.input_energy = sums["weight"], sums["energy"]
        noise.rows = saved_values.count(sums["rows"])

    def _doubts(self) -> list[str]:
        if self.provisional and not self._seeks_bounds():
            return [
                "The input noise outweighs the signal, so θ is not debiased; check --input-cov."
            ]
        if self.validity < _LEAST_VALIDITY:
            return [
                f"The inputs are not far above their noise (validity {self.validity:.2g}), "
                "so the weighting is rough; use larger inputs."
            ]
        return []

    def _feed_block(self, rows: Array) -> None:
        feed_noisy_block(self._noise, self._model, rows)

    def _whitened(self, rows: Array, cov: ArrayLike) -> Array:
        raise InputError("NoisyInputRLS takes its noise from input_cov and output_var; omit cov.")

    def _error_root(self) -> Array:
        """Debiased, θ's covariance is a sandwich, with the input noise's own scatter inside."""
        noise = self._noise
        if not noise.debias or self.provisional or self.rank < self.n:
            return super()._error_root()
        root, roots, theta = self._information_root(), noise.roots[:, : self.n], self.theta
        cov = roots.T @ roots
        scatter = (
            cov @ theta * np.sqrt(noise.total_weight / (noise.output_var + theta @ cov @ theta))
        )
        corrected = root.T @ root - noise.total_weight * cov
        return np.linalg.solve(corrected, np.column_stack([root.T, scatter])).astype(np.float64)

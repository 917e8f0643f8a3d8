"""What can be read from a model's state. Every read-out is a snapshot that later updates spare."""

import functools
from typing import Any

import numpy as np

from rtrls.estimators import checks, use
from rtrls.estimators.checks import Array
from rtrls.kernels import change
from rtrls.kernels.bounds import Bounds
from rtrls.kernels.factor import FADED, Factor, fold_dependent
from rtrls.kernels.model import Model

# Just above the level at which forgetting stops in a direction, as a share of a column's norm.
_UNEXCITED = 2.0 * np.sqrt(FADED)
_IN_NULL_SPACE = 1e-7


def unpack_triangle(factor: Factor, outputs: int) -> tuple[Array, Array]:
    """U, with its unit diagonal, and Z."""
    n, size = factor.n, factor.size
    rows = factor.triangle.reshape(size, factor.width)[:n]
    return rows[:, :n] + np.eye(n), rows[:, size : size + outputs].copy()


@functools.cache
def _huber_widening(threshold: float) -> float:
    """Huber's weights shrink rss, so that stderr would be too small by this on Gaussian noise.

    With ψ = w·z, θ has the variance Eψ²/(Eψ′)², where weighted least squares sees Eψ′/Ew.
    """
    z = np.linspace(0.0005, 7.9995, 8000)
    density, weight = np.exp(-0.5 * z * z), np.minimum(1.0, max(threshold, 0.01) / z)
    square, slope, mean_weight = (
        np.average(each, weights=density) for each in ((weight * z) ** 2, weight * z * z, weight)
    )
    return float(np.sqrt(square * mean_weight / slope**3))


class Readouts:
    _model: Model
    _users: use.Users

    @property
    def n(self) -> int:
        """The number of parameters for each output, the offset included."""
        return self._model.factor.n

    @property
    def outputs(self) -> int:
        return len(self._model.error)

    @property
    def theta(self) -> Array:
        """The estimate: (n,), or (n, outputs) for several outputs."""
        use.refuse_if_changing(self._users)
        theta = self._model.theta[:, : self.n].T.copy()
        use.refuse_if_changing(self._users)  # A run may have begun during the copy.
        return self._by_output(theta)

    @property
    def covariance(self) -> Array:
        """(XᵀWX)⁺, not scaled by the noise."""
        root = self._covariance_root()
        return root @ root.T

    @property
    def stderr(self) -> Array:
        """Standard errors, shaped like theta. NaN until there are more rows than the rank."""
        spread = np.linalg.norm(self._error_root(), axis=1)
        return self._by_output(np.outer(spread, np.sqrt(self._noise_variances())))

    @property
    def rss(self) -> Any:
        """The weighted residual sum of squares: a number, or one for each output."""
        return self._by_output(self._residual_sums())

    @property
    def noise_variance(self) -> Any:
        """rss over the degrees of freedom: the variance of a sample of weight 1."""
        return self._by_output(self._noise_variances())

    @property
    def rank(self) -> int:
        return self._model.rank

    @property
    def condition(self) -> float:
        """The condition number of √W·X, whose square is that of XᵀWX; inf below full rank."""
        if self.rank < self.n:
            return np.inf
        root = self._information_root()
        # The smallest singular value is read from the inverse, where column units do not blur it.
        return float(np.linalg.norm(root, 2) * np.linalg.norm(np.linalg.inv(root), 2))

    @property
    def excitation(self) -> Array:
        """For each parameter, the share of its regressor's norm that no other regressor explains.

        1 is ideal and 0 means that the data say nothing about the parameter on its own.
        """
        factor = self._model.factor
        norms = np.sqrt(np.maximum(factor.scales[: self.n], 0.0))
        root = self._information_root() / np.where(norms > 0.0, norms, 1.0)
        if not len(root):
            return np.zeros(self.n)
        _, strengths, directions = np.linalg.svd(root)
        seen, unseen = directions[: len(root)], directions[len(root) :]
        with np.errstate(divide="ignore"):
            share = 1.0 / np.linalg.norm(seen / strengths[:, None], axis=0)
        share[np.linalg.norm(unseen, axis=0) > _IN_NULL_SPACE] = 0.0
        return np.minimum(share, 1.0) * np.sqrt(factor.kept_while_zero[: self.n])

    @property
    def unexcited(self) -> list[int]:
        """Indices of the parameters that the data do not decide, or that are only being held."""
        factor, n = self._model.factor, self.n
        excitation = self.excitation
        undecided = excitation == 0.0
        if self._model.forgetting < 1.0:
            undecided |= np.sqrt(factor.kept_while_zero[:n]) <= _UNEXCITED
            # A small signal on a large level, such as a Unix time, is faint but is not held.
            has_faded = factor.pivots[:n] * self._model.forgetting < FADED * factor.scales[:n]
            if (has_faded & (factor.is_faint[:n] == 0.0)).any():
                undecided |= excitation <= _UNEXCITED
        return np.flatnonzero(undecided).tolist()

    @property
    def at_bounds(self) -> list[int]:
        """Indices of the parameters that sit at a bound, for any output."""
        bounds, theta = self._model.bounds, self._model.theta[:, : self.n]
        if not isinstance(bounds, Bounds):
            return []
        return np.flatnonzero(((theta == bounds.low) | (theta == bounds.high)).any(axis=0)).tolist()

    @property
    def at_rest(self) -> bool:
        """True while `hold_at_rest` is holding the estimate."""
        return self._model.at_rest

    @property
    def samples(self) -> int:
        """Samples accepted, including those that only filled the lags."""
        return self._model.samples

    @property
    def rejected(self) -> int:
        """Samples refused because they held NaN, infinity or a value beyond about 1e140."""
        return self._model.rejected

    @property
    def provisional(self) -> bool:
        """True while a live window is rebuilt, debiasing must wait, or bounds need more steps."""
        return self._model.provisional

    @property
    def recursive_residual(self) -> Any:
        """The last error over √(1/w + xᵀPx). NaN if that row raised the rank."""
        return self._by_output(self._model.residual.copy())

    @property
    def cusum(self) -> float:
        """How near the change alarm is: it is raised when this passes 1."""
        sums = self._model.detector.sums
        level = sums[:, [change.RISE, change.FALL]].max() / change.LEVEL_LIMIT
        return float(max(level, sums[:, change.ENERGY].max() / change.ENERGY_LIMIT))

    @property
    def alarms(self) -> int:
        """How many times the recursive residuals have shown a change."""
        return self._model.detector.alarms

    def predict(self, x: Any) -> Any:
        """θᵀx for one row of regressors, or for each row of a table. The offset's 1 is optional."""
        rows, is_one_row = self._regressors(x)
        predicted = rows @ self._model.theta[:, : self.n].T
        return self._by_output(predicted[0] if is_one_row else predicted)

    def predictive_variance(self, x: Any) -> Any:
        """The variance of a new measurement at x about `predict(x)`: noise · (1 + xᵀPx)."""
        rows, is_one_row = self._regressors(x)
        leverage = np.square(rows @ self._error_root()).sum(axis=1)
        variance = np.outer(1.0 + leverage, self._noise_variances())
        return self._by_output(variance[0] if is_one_row else variance)

    def _regressors(self, x: Any) -> tuple[Array, bool]:
        """Complete rows, and whether x was a single one."""
        array, width = checks.floats("x", x), self.n - self._model.offset
        is_one_row = array.ndim == 0 or (array.ndim == 1 and (width != 1 or len(array) == 1))
        is_one_row &= array.size > 0 or width == 0
        rows = np.atleast_2d(array) if is_one_row and array.size else array
        if rows.shape[1:] != (self.n,):
            rows = checks.table("x", rows if width or rows.ndim == 2 else rows[None], width)
        return np.pad(rows, ((0, 0), (0, self.n - rows.shape[1])), constant_values=1.0), is_one_row

    def _by_output(self, values: Array) -> Any:
        """Drop the last axis, which counts outputs, where there is only one."""
        if self.outputs > 1:
            return values
        return float(values[0]) if values.ndim == 1 else values[..., 0]

    def _folded(self) -> Factor:
        if self.rank == self.n:
            return self._model.factor
        folded = self._model.factor.copy()
        fold_dependent(folded)
        return folded

    def _information_root(self) -> Array:
        """R, (rank, n), with RᵀR = XᵀWX."""
        factor = self._folded()
        pivots = factor.pivots[: self.n]
        return (np.sqrt(pivots)[:, None] * unpack_triangle(factor, self.outputs)[0])[pivots > 0.0]

    def _covariance_root(self) -> Array:
        """R⁺, (n, rank)."""
        root = self._information_root()
        if len(root) == self.n:
            return np.linalg.inv(root).astype(np.float64)
        # Largest rows first keeps a Householder factorisation accurate whatever the units.
        order = np.argsort(-np.linalg.norm(root, axis=0))
        basis, upper = np.linalg.qr(root.T[order])
        return (basis @ np.linalg.inv(upper).T)[np.argsort(order)]

    def _error_root(self) -> Array:
        """A root of the covariance of θ, in units of the noise."""
        threshold = self._model.huber.threshold
        return self._covariance_root() * (_huber_widening(threshold) if threshold else 1.0)

    def _residual_sums(self) -> Array:
        factor = self._folded()
        sums = np.maximum(factor.pivots[factor.size :][: self.outputs], 0.0)
        if self.at_bounds:
            unit_upper, targets = unpack_triangle(factor, self.outputs)
            misfit = unit_upper @ self._model.theta[:, : self.n].T - targets
            sums += factor.pivots[: self.n] @ np.square(misfit)
        return sums

    def _seeks_bounds(self) -> bool:
        return isinstance(self._model.bounds, Bounds) and self._model.bounds.unfinished

    def _noise_variances(self) -> Array:
        freedom = self._model.factor.count - self.rank
        return self._residual_sums() / freedom if freedom > 1e-9 else np.full(self.outputs, np.nan)

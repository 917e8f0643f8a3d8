"""Least squares on all the rows so far."""

from typing import Unpack

from numpy.typing import ArrayLike

from rtrls.estimators.build import Prior, Tracking
from rtrls.estimators.regression import Regression


class RLS(Regression):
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
        hold_at_rest: Neither learn nor forget while the data hold only noise.
        bounds: (low, high), each a number or one for each parameter; None is an open end.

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

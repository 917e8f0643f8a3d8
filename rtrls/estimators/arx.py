"""A dynamic model with white noise in its equation."""

from typing import Unpack

from numpy.typing import ArrayLike

from rtrls.estimators.build import Prior, Tracking
from rtrls.estimators.polynomial import Orders, PolynomialModel


class ARX(PolynomialModel):
    """A(q)·y = B(q)·u + e, or AR with nb = 0. O(n²) a sample. A row counts once its lags are known.

    >>> est = ARX(1, 1)
    >>> _ = est.run([1, 0, 0, 1], [0, 2, 1, 0.5])
    >>> est.theta.round(9).tolist(), round(est.dc_gain, 9)
    ([-0.5, 2.0], 4.0)

    `nb` and `nk` may be lists, with one entry for each input. The other arguments are those of
    `RLS` and `WindowRLS`.
    """

    def __init__(
        self,
        na: int,
        nb: Orders,
        nk: Orders = 1,
        *,
        inputs: int = 1,
        outputs: int = 1,
        offset: bool = False,
        forgetting: float = 1.0,
        window: int | None = None,
        stride: int = 1,
        capacity: int | None = None,
        prior: Prior | None = None,
        attraction: ArrayLike | None = None,
        **tracking: Unpack[Tracking],
    ) -> None:
        options = {"forgetting": forgetting, "prior": prior, **tracking}
        options |= {"window": window, "stride": stride, "capacity": capacity}
        orders = {"na": na, "nb": nb, "nk": nk}
        self._set_up_polynomial(orders, inputs, outputs, offset, attraction, **options)

"""A dynamic model with coloured noise in its equation."""

from typing import Any

from numpy.typing import ArrayLike

from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.estimators.polynomial import Orders, PolynomialModel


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

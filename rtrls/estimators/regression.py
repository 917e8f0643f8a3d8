"""What the estimators of y = θᵀx share."""

from typing import Any

from numpy.typing import ArrayLike

from rtrls.estimators import checks, kinds
from rtrls.estimators.base import Estimator
from rtrls.estimators.build import checked_options


class Regression(Estimator):
    def _set_up_regression(
        self, n: int, outputs: int, offset: bool, attraction: ArrayLike | None, **options: Any
    ) -> None:
        n = checks.whole_number("n", n, 0 if offset else 1, checks.MAX_PARAMETERS)
        outputs = checks.whole_number("outputs", outputs, 1, checks.MAX_PARAMETERS)
        offset = bool(offset)
        options = checked_options(n + offset, outputs, **options)
        arguments = {"n": n, "outputs": outputs, "offset": offset}
        self._set_up(n + offset, outputs, arguments, options, attraction, inputs=n, offset=offset)


# Pickles of release 0.1.0 look for their classes in this module.
__getattr__ = kinds.class_named

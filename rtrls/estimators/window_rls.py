"""Least squares on a moving window of rows."""

from typing import Unpack

from numpy.typing import ArrayLike

from rtrls.estimators import checks
from rtrls.estimators.build import Prior, Tracking
from rtrls.estimators.regression import Regression
from rtrls.estimators.windowed import Windowed


class WindowRLS(Windowed, Regression):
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

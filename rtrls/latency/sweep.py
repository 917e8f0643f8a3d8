"""The search for the highest rate that meets a miss budget."""

import math
from collections.abc import Callable

from rtrls.latency.settings import RATES_HZ

SLOWEST_HZ = 10.0
_RESOLUTION = 1.1


def highest_rate(holds: Callable[[float], bool], start_hz: float) -> float:
    """Double or halve until the answer changes, then close in. NaN if no rate holds."""
    slowest, fastest = min(SLOWEST_HZ, start_hz), RATES_HZ[1]
    held, failed, rate_hz = 0.0, math.inf, start_hz
    while True:
        if holds(rate_hz):
            held = rate_hz
        else:
            failed = rate_hz
        if held >= fastest or failed <= slowest or failed <= _RESOLUTION * held:
            return held or math.nan
        if math.isinf(failed):
            rate_hz = min(2 * held, fastest)
        elif held == 0.0:
            rate_hz = max(failed / 2, slowest)
        else:
            rate_hz = float(f"{math.sqrt(held * failed):.3g}")

"""Taking turns with the peers, and writing figures."""

import gc
import math
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from benchmarks.peers import AbsentError

T = TypeVar("T")
ABSENT = "absent"


@dataclass(frozen=True)
class Effort:
    """A quick run does the same things with little data, so its figures mean little."""

    is_quick: bool

    def pick(self, full: T, quick: T) -> T:
        return quick if self.is_quick else full


@dataclass(frozen=True)
class Series:
    """One contender's result in each round. It is empty if the contender is absent."""

    values: list[Any]

    def __getitem__(self, key: str) -> "Series":
        return Series([value[key] for value in self.values])

    @property
    def median(self) -> float:
        return statistics.median(self.values) if self.values else math.nan

    @property
    def total(self) -> float:
        return sum(self.values) if self.values else math.nan

    @property
    def largest(self) -> float:
        return max(self.values, default=math.nan)

    def over(self, other: "Series") -> float:
        """The median of the ratios within each round, which a slow spell affects least."""
        pairs = zip(self.values, other.values, strict=False)
        return Series([ours / theirs if theirs else math.inf for ours, theirs in pairs]).median


def alternate(contenders: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, Series]:
    """Each contender runs once in each round, and a different one goes first each time."""
    results = {name: Series([]) for name in contenders}
    present = list(contenders)
    for _ in range(rounds):
        for name in list(present):
            try:
                results[name].values.append(contenders[name]())
            except AbsentError:
                present.remove(name)
        present = present[1:] + present[:1]
    return results


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """Seconds, and the result. As with timeit, the garbage collector is kept out."""
    gc.disable()
    try:
        start = time.perf_counter()
        result = work()
        return time.perf_counter() - start, result
    finally:
        gc.enable()


def figure(value: float, unit: str = "") -> str:
    if math.isnan(value):
        return ABSENT
    return (f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}") + unit


def count(value: float) -> str:
    return ABSENT if math.isnan(value) else f"{value:,.0f}"


def at_least(ratio: float, target: float) -> str:
    return figure(ratio, "×")


def at_most(value: float, target: float, unit: str = "×") -> str:
    return figure(value, unit)

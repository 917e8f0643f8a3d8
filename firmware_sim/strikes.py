"""Which items a fault strikes. Each fault has a seed of its own, so that none shifts another."""

import math
import random


class Strikes:
    """Picks each item of an endless stream with a given chance, by drawing the gaps."""

    def __init__(self, chance: float, seed: str) -> None:
        self._random = random.Random(seed)
        self._chance = chance
        self._next = self._gap()

    def _gap(self) -> float:
        if self._chance in (0, 1):
            return 0 if self._chance else math.inf
        return math.log(1 - self._random.random()) // math.log1p(-self._chance)

    def among(self, count: int) -> list[int]:
        """The positions that are hit among the next `count` items."""
        hits = []
        while self._next < count:
            hits.append(int(self._next))
            self._next += 1 + self._gap()
        self._next -= count
        return hits

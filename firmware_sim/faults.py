"""Seeded loss and damage on the wire."""

import math
import random
from argparse import Namespace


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


class WireFaults:
    def __init__(self, options: Namespace, last_sample: float) -> None:
        self.active = bool(options.lose_samples or options.lose_bytes or options.flip_bytes)
        self._lost_samples = Strikes(options.lose_samples, f"lose samples {options.seed}")
        self._lost_bytes = Strikes(options.lose_bytes, f"lose bytes {options.seed}")
        self._flipped_bytes = Strikes(options.flip_bytes, f"flip bytes {options.seed}")
        self._bit = random.Random(f"bit {options.seed}").randrange
        # A host can count a loss only between two good samples of the same boot. Two are
        # spared before an end, since damage to one's delimiter would spoil the other.
        boots = (0, *options.reboot_at, last_sample + 1)
        self._spared = {k - before for k in boots for before in (0, 1, 2)}

    def strike(self, k: int, data: bytes, delimiter_bytes: int) -> tuple[bytes, bool]:
        """Return what is left of sample k, and whether its delimiter was hit."""
        if k in self._spared:
            return data, False
        if self._lost_samples.among(1):
            return b"", False
        flipped = self._flipped_bytes.among(len(data))
        lost = self._lost_bytes.among(len(data))
        left = bytearray(data)
        for position in flipped:
            left[position] ^= 1 << self._bit(8)
        for position in reversed(lost):
            del left[position]
        return bytes(left), max(flipped + lost, default=-1) >= len(data) - delimiter_bytes

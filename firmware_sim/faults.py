"""Seeded loss and damage on the wire."""

import random
from argparse import Namespace

from firmware_sim.books import Books
from firmware_sim.counter_damage import CounterDamage
from firmware_sim.csv_log import CsvLog
from firmware_sim.strikes import Strikes


class WireFaults:
    def __init__(self, options: Namespace, last_sample: float, books: Books, log: CsvLog) -> None:
        self.active = bool(
            options.lose_samples
            or options.lose_bytes
            or options.flip_bytes
            or options.lose_runs
            or options.lose_run_at
            or options.damage_counters
            or options.damage_counter_at
        )
        self._books, self._log = books, log
        self._lost_samples = Strikes(options.lose_samples, f"lose samples {options.seed}")
        self._lost_bytes = Strikes(options.lose_bytes, f"lose bytes {options.seed}")
        self._flipped_bytes = Strikes(options.flip_bytes, f"flip bytes {options.seed}")
        self._bit = random.Random(f"bit {options.seed}").randrange
        self._runs = LostRuns(options, books)
        self._counters = Strikes(options.damage_counters, f"damage counters {options.seed}")
        self._counters_at = set(options.damage_counter_at)
        self._counter_damage = CounterDamage(options)
        # A host can count a loss only between two good samples of the same boot. Two are
        # spared before an end, since damage to one's delimiter would spoil the other.
        boots = (0, *options.reboot_at, last_sample + 1)
        self._spared = {k - before for k in boots for before in (0, 1, 2)}

    def strike(self, k: int, data: bytes, delimiter_bytes: int) -> tuple[bytes, bool]:
        """Return what is left of sample k, and whether its delimiter was hit."""
        by_chance = k not in self._spared
        if by_chance and self._lost_samples.among(1):
            self._log.write("lost_sample", k, "")
            return b"", False
        if (by_chance and self._counters.among(1)) or k in self._counters_at:
            data, change = self._counter_damage.spoil(data)
            self._books.damaged_counters += 1
            self._log.write("damaged_counter", k, change)
        run = self._runs.cut(k, len(data), by_chance)
        flipped = self._flipped_bytes.among(len(data)) if by_chance else []
        lost = self._lost_bytes.among(len(data)) if by_chance else []
        if not (run or flipped or lost):
            return data, False
        left = bytearray(data)
        for position in flipped:
            left[position] ^= 1 << self._bit(8)
            self._log.write("flipped_byte", k, position)
        for position in lost:
            self._log.write("lost_byte", k, position)
        if run:
            self._log.write("lost_run", k, f"{run.start}:{run.stop}")
        for position in sorted({*lost, *run}, reverse=True):
            del left[position]
        return bytes(left), max((*flipped, *lost, *run)) >= len(data) - delimiter_bytes


class LostRuns:
    """Runs of bytes that vanish, as when a buffer overflows, without regard to line ends."""

    def __init__(self, options: Namespace, books: Books) -> None:
        self._books = books
        self._starts = Strikes(options.lose_runs, f"lose runs {options.seed}")
        self._starts_at = set(options.lose_run_at)
        self._random = random.Random(f"run {options.seed}")
        self._shortest, self._longest = options.run_bytes
        self._left_bytes = 0

    def cut(self, k: int, size_bytes: int, by_chance: bool) -> range:
        """The positions that vanish from sample k. A sample that chance spares ends a run."""
        start = 0
        if not by_chance:
            self._left_bytes = 0
        if not self._left_bytes and ((by_chance and self._starts.among(1)) or k in self._starts_at):
            start = self._random.randrange(size_bytes)
            self._left_bytes = self._random.randint(self._shortest, self._longest)
            self._books.lost_runs += 1
        count = min(self._left_bytes, size_bytes - start)
        self._left_bytes -= count
        self._books.lost_run_bytes += count
        return range(start, start + count)

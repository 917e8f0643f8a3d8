"""Spoils one digit of the sequence number in a line of text, and leaves the rest as it was."""

import random
import re
from argparse import Namespace

from firmware_sim.formats import LABELLED

KINDS = ("change", "insert", "drop")

_FIRST_COLUMN = re.compile(rb"(\d+)")
# Teleplot may put a time between a name and its value.
_AFTER_LABEL = re.compile(rb"\bseq(?:=|: |:\d+:|:)(\d+)")


class CounterDamage:
    def __init__(self, options: Namespace) -> None:
        self._random = random.Random(f"digit {options.seed}")
        self._kinds = KINDS if options.counter_damage == "any" else (options.counter_damage,)
        self._pattern = _AFTER_LABEL if options.format in LABELLED else _FIRST_COLUMN

    def spoil(self, data: bytes) -> tuple[bytes, str]:
        """Return the damaged sample, and the change as `true>sent`."""
        found = self._pattern.search(data)
        assert found, "the flags are refused without --seq and a text format"
        true = sent = found[1].decode()
        kind = self._random.choice(self._kinds)
        # The same digit again, or a leading zero, would do no damage.
        while sent and int(sent) == int(true):
            sent = self._edit(true, kind)
        return data[: found.start(1)] + sent.encode() + data[found.end(1) :], f"{true}>{sent}"

    def _edit(self, digits: str, kind: str) -> str:
        at = self._random.randrange(len(digits) + (kind == "insert"))
        new = "" if kind == "drop" else str(self._random.randrange(10))
        return digits[:at] + new + digits[at + (kind != "insert") :]

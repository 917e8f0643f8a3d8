"""The judge of the commands that a device gets."""

import re

LIMITS = (100.0, 255.0)
_NUMBER = re.compile(rb"\d{3}\.\d\d\n")


class Actuator:
    """Commands are `prefix`, a number with two decimals, and a newline."""

    def __init__(self, prefix: bytes) -> None:
        self._prefix = prefix
        self.commands = self.garbled = self.outside_limits = 0

    def apply(self, line: bytes) -> None:
        number = line.removeprefix(self._prefix)
        self.commands += 1
        if not (line.startswith(self._prefix) and _NUMBER.fullmatch(number)):
            self.garbled += 1
        elif not LIMITS[0] <= float(number) <= LIMITS[1]:
            self.outside_limits += 1

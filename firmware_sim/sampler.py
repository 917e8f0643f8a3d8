"""Takes samples from a rig or a table, numbers and stamps them, and encodes them."""

from argparse import Namespace

from firmware_sim.actuator import Actuator
from firmware_sim.formats import make_format
from firmware_sim.replay import Replay
from firmware_sim.rig import Rig

DEFAULT_BANNER = "firmware_sim is ready"
_TIME_WRAP_US = 2**32


class Sampler:
    def __init__(self, options: Namespace, actuator: Actuator) -> None:
        self._options = options
        self.source = Replay(options.replay) if options.replay else Rig(options, actuator)
        self.format = make_format(options, self.source)
        self.tick_s: float = 1 / options.rate if options.rate else options.period
        self.banner: str | None = options.banner
        self._sequence_wrap = 2**options.seq_bits
        self._first_sequence = options.seq_start
        self._first_time_us = options.time_start
        self._ticks = 0

    def next_sample(self) -> bytes:
        sequence = (self._first_sequence + self._ticks) % self._sequence_wrap
        time_us = (self._first_time_us + round(self._ticks * self.tick_s * 1e6)) % _TIME_WRAP_US
        self._ticks += 1
        return self.format.sample(sequence, time_us, self.source.sample())

    def restart(self) -> None:
        self._ticks = self._first_sequence = self._first_time_us = 0
        self.banner = self.banner or DEFAULT_BANNER
        self.source.coast(round(self._options.reboot_seconds / self.tick_s))

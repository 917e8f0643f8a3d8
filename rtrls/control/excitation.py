"""Test signals between −1 and 1: for open-loop identification, for start-up, and as dither."""

import math

from rtrls.control.settings import SIGNALS
from rtrls.jit.compile import kernel
from rtrls.jit.state import State

PRBS, STEPS, CHIRP = range(len(SIGNALS))
# x¹⁵ + x¹⁴ + 1, in Galois form, passes through every state but zero.
PRBS_PERIOD = 2**15 - 1
_TAPS = 0x6000
_REGISTER_BITS = 15
_SHORTEST_CYCLE = 2.5  # samples
_CYCLES_A_SWEEP = 4.0  # of the slowest frequency


class Excitation(State):
    kind: int
    register: int
    held: float  # samples at this level, or into this sweep
    turns: float
    level: float


def new_excitation(kind: str, seed: int) -> Excitation:
    # Small states start with long runs of one bit, so the seed is scrambled.
    register = (seed * 7919 + 0x4B2D) % PRBS_PERIOD + 1
    return Excitation(kind=SIGNALS.index(kind), register=register)


@kernel
def next_level(signal: Excitation, length: float) -> float:
    """`length` is that of a bit or a step, or a quarter of a chirp's slowest cycle, in samples."""
    if signal.kind == CHIRP:
        slowest = 4.0 * max(length, 1.0)
        progress = signal.held / (_CYCLES_A_SWEEP * slowest)
        signal.turns += math.exp(progress * math.log(slowest / _SHORTEST_CYCLE)) / slowest
        signal.turns -= int(signal.turns)
        signal.held = signal.held + 1.0 if progress < 1.0 else 0.0
        return math.sin(2.0 * math.pi * signal.turns)
    if signal.held == 0.0:
        for _ in range(_REGISTER_BITS if signal.kind == STEPS else 1):
            signal.register = (signal.register >> 1) ^ (_TAPS * (signal.register & 1))
        share = signal.register / PRBS_PERIOD if signal.kind == STEPS else signal.register & 1
        signal.level = 2.0 * share - 1.0
    signal.held = signal.held + 1.0 if signal.held + 1.5 <= length else 0.0
    return signal.level

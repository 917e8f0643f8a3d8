"""Derived channels: one compiled interpreter runs any program, so --let compiles nothing."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Vector
from rtrls.signals import expressions as op
from rtrls.signals.expressions import Step
from rtrls.wire.channels import Channels


class Derived(State):
    count: int  # samples since the memory was restarted
    operations: Integers
    firsts: Integers
    seconds: Integers  # or a channel, or where a step's memory starts
    numbers: Vector
    results: Vector
    memory: Vector


class Program(NamedTuple):
    """Steps in which each COLUMN and STORE has its channel as its second operand."""

    steps: tuple[Step, ...]

    @classmethod
    def of(cls, steps: Sequence[Step], channels: Channels) -> "Program":
        """`channels` has the derived ones too, but an expression sees only those before it."""
        own = {step.column: channels.names.index(str(step.column)) for step in _stores(steps)}
        hidden, bound = set(own.values()), []
        for step in steps:
            if step.operation == op.STORE:
                hidden.discard(own[step.column])
                step = step._replace(second=own[step.column])
            elif step.operation == op.COLUMN:
                names = ["" if at in hidden else name for at, name in enumerate(channels.names)]
                names = names[: max(set(range(len(names))) - hidden) + 1]
                found = dataclasses.replace(channels, names=names).find(step.column)
                step = step._replace(second=found)
            bound.append(step)
        return cls(tuple(bound))

    def followed_by(self, later: "Program") -> "Program":
        shift = len(self.steps)
        moved = (
            step._replace(
                first=step.first + shift,
                second=step.second + shift * (op.STORE < step.operation <= op.MAX),
            )
            for step in later.steps
        )
        return Program((*self.steps, *moved))

    @property
    def needs_seconds(self) -> bool:
        return any(step.operation >= op.DERIV for step in self.steps)

    @property
    def depth(self) -> int:
        """For how many samples after a gap some channel is still NaN."""
        depths: list[int] = []
        of_channels: dict[int, int] = {}
        for step in self.steps:
            depth = depths[step.first] if step.operation > op.COLUMN else 0
            if step.operation == op.COLUMN:
                depth = of_channels.get(step.second, 0)
            elif step.operation == op.STORE:
                of_channels[step.second] = depth
            elif step.operation <= op.MAX and step.operation != op.NUMBER:
                depth = max(depth, depths[step.second] * (step.operation != op.NEGATE))
            lag = int(step.number) if step.operation == op.LAG else 0
            depths.append(depth + lag + (step.operation in (op.DIFF, op.DERIV)))
        return max(depths, default=0)

    def sources_of(self, channels: Collection[int]) -> list[int]:
        """These channels, with each derived one replaced by all that it is made from."""
        made_from = self._made_from()
        found = {source for at in channels for source in made_from.get(at, [at])}
        return sorted(found - made_from.keys())

    def depends(self, channels: Collection[int], on: Collection[int]) -> bool:
        made_from = self._made_from()
        return any(not made_from.get(at, set()).isdisjoint(on) for at in channels)

    def _made_from(self) -> dict[int, set[int]]:
        made_from: dict[int, set[int]] = {}
        read: set[int] = set()
        for step in self.steps:
            if step.operation == op.COLUMN:
                read |= {step.second, *made_from.get(step.second, ())}
            elif step.operation == op.STORE:
                made_from[step.second], read = read, set()
        return made_from


def with_derived(channels: Channels, names: Sequence[str]) -> Channels:
    for name in set(names) & set(channels.names):
        raise InputError(f"There is a column {name!r} already; give --let another name.")
    return dataclasses.replace(channels, names=[*channels.names, *names])


def new_derived(steps: Sequence[Step]) -> Derived:
    """`load` completes it."""
    per_step = ("operations", "firsts", "seconds", "numbers", "results")
    memory = np.zeros(sum(map(_memory_size, steps)))
    return Derived(memory=memory, **dict.fromkeys(per_step, np.zeros(len(steps))))


def load(derived: Derived, program: Program) -> None:
    start = derived.count = 0
    for at, step in enumerate(program.steps):
        derived.operations[at], derived.firsts[at] = step.operation, step.first
        derived.seconds[at] = start if step.operation >= op.LAG else step.second
        derived.numbers[at] = step.number
        start += _memory_size(step)


def _stores(steps: Sequence[Step]) -> list[Step]:
    return [step for step in steps if step.operation == op.STORE]


def _memory_size(step: Step) -> int:
    return int(step.number) if step.operation == op.LAG else 2 * (step.operation > op.LAG)


@kernel
def _of_two(operation: int, a: float, b: float) -> float:
    if operation == op.ADD:
        return a + b
    if operation == op.SUBTRACT:
        return a - b
    if operation == op.MULTIPLY:
        return a * b
    if operation == op.DIVIDE:
        return a / b
    if operation == op.NEGATE:
        return -a
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if operation == op.NOT_BELOW:
        return a if a >= b else math.nan
    if operation == op.NOT_ABOVE:
        return a if a <= b else math.nan
    if operation == op.POWER:
        return a**b
    return min(a, b) if operation == op.MIN else max(a, b)


@kernel
def _of_one(operation: int, a: float) -> float:
    if operation == op.ABS:
        return abs(a)
    if operation == op.SIGN:
        return 1.0 if a > 0.0 else -1.0 if a < 0.0 else a
    if operation == op.SQRT:
        return math.sqrt(a)
    if operation == op.EXP:
        return math.exp(a)
    if operation == op.LOG:
        return math.log(a)
    if operation == op.SIN:
        return math.sin(a)
    return math.cos(a) if operation == op.COS else math.tanh(a)


@kernel
def _with_memory(derived: Derived, step: int, a: float, step_s: float, remembers: bool) -> float:
    operation, at, memory = derived.operations[step], derived.seconds[step], derived.memory
    if operation == op.LAG:
        lag = int(derived.numbers[step])
        at += derived.count % lag
        result = memory[at] if derived.count >= lag else math.nan
        memory[at] = a if remembers else memory[at]
        return result
    before, total = (memory[at], memory[at + 1]) if derived.count > 0 else (math.nan, math.nan)
    if operation <= op.DERIV:
        result, before = (a - before) / (step_s if operation == op.DERIV else 1.0), a
    else:
        # A missing reading is taken to be as the last one, so that it does not spoil all the rest.
        held, elapsed_s = a if math.isfinite(a) else before, step_s if step_s > 0.0 else 0.0
        if not math.isfinite(before):
            total = 0.0 if operation == op.INTEGRAL else held
        elif operation == op.INTEGRAL:
            total += 0.5 * (before + held) * elapsed_s
        else:
            total -= math.expm1(-math.tau * derived.numbers[step] * elapsed_s) * (held - total)
        result, before = total if math.isfinite(a) else math.nan, held
    if remembers:
        memory[at], memory[at + 1] = before, total
    return result


@kernel
def evaluate(derived: Derived, values: Vector, step_s: float, remembers: bool) -> None:
    """Fill in the derived channels of `values`. `step_s` is the time since the last sample."""
    results = derived.results
    for step in range(len(results)):
        operation, second = derived.operations[step], derived.seconds[step]
        result = results[derived.firsts[step]]
        if operation == op.NUMBER:
            result = derived.numbers[step]
        elif operation == op.COLUMN:
            result = values[second]
        elif operation == op.STORE:
            values[second] = result
        elif operation <= op.MAX:
            result = _of_two(operation, result, results[second])
        elif operation <= op.TANH:
            result = _of_one(operation, result)
        else:
            result = _with_memory(derived, step, result, step_s, remembers)
        results[step] = result
    derived.count += remembers

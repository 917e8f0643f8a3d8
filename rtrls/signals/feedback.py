"""The free run of a model whose inputs are derived from its own output.

With the measured output in them, such inputs would hand the model most of the answer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes, Integers, Matrix, Vector
from rtrls.kernels.lags import Lags, advance, fill_regressors
from rtrls.signals.conditioning import Conditioner, condition, new_conditioner
from rtrls.signals.derived import Derived, Program, evaluate, load, new_derived
from rtrls.signals.expressions import NUMBER, STORE, Step
from rtrls.signals.selection import Selection

_DIVERGED = 1e100


class Recipe(NamedTuple):
    program: Program
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    period_s: float
    filter_gain: float
    is_decimated: bool


def feedback_of(
    program: Program, selection: Selection, rate_hz: float | None, conditioner: Conditioner
) -> Recipe | None:
    """None if no input is derived from an output."""
    if not program.depends(selection.inputs, on=selection.outputs):
        return None
    period_s, is_decimated = 1.0 / (rate_hz or math.nan), conditioner.group > 1
    return Recipe(
        program, selection.inputs, selection.outputs, period_s, conditioner.gain, is_decimated
    )


@dataclass(frozen=True)
class Origin:
    """The channels that some rows were made from. It is empty unless there is feedback."""

    recipe: Recipe | None = None
    values: Matrix | None = None

    @property
    def size(self) -> int:
        return 0 if self.values is None else self.values.size

    def __getitem__(self, rows: Any) -> "Origin":
        return self if self.values is None else replace(self, values=self.values[rows])

    @staticmethod
    def joined(parts: Sequence["Origin"]) -> "Origin":
        tables = [part.values for part in parts if part.values is not None]
        programs = {part.recipe and part.recipe.program for part in parts}
        is_alike = len(programs) == len({table.shape[1] for table in tables}) == 1
        return Origin(parts[0].recipe, np.concatenate(tables) if is_alike else None)


def run_with_feedback(origin: Origin, lags: Lags, theta: Matrix, gaps: Bytes) -> Matrix | None:
    """The response of the linear model `theta` on `lags`; None where it cannot be had."""
    recipe = origin.recipe
    if recipe is None or origin.values is None or recipe.is_decimated:
        return None
    # An output that is itself derived is now the model's to give.
    steps = tuple(
        Step(NUMBER) if step.operation == STORE and step.second in recipe.outputs else step
        for step in recipe.program.steps
    )
    derived, lags = new_derived(steps), lags.copy()
    load(derived, Program(steps))
    lags.since_gap = lags.residuals_seen = 0
    channels = np.array([*recipe.inputs, *recipe.outputs], np.int64)
    response = np.empty((len(gaps), len(recipe.outputs)))
    values, row = origin.values.copy(), np.ones(theta.shape[1])
    _run(derived, lags, theta, channels, values, gaps, recipe.period_s, row, response)
    if recipe.filter_gain:
        conditioner = new_conditioner(len(recipe.outputs))
        conditioner.gain = recipe.filter_gain
        _filter(conditioner, values[:, recipe.outputs].copy(), gaps, response)
    return response


@kernel
def _run(
    derived: Derived,
    lags: Lags,
    theta: Matrix,
    channels: Integers,
    table: Matrix,
    gaps: Bytes,
    period_s: float,
    row: Vector,
    response: Matrix,
) -> None:
    """Where the regressors are not known yet, the measured outputs seed them."""
    outputs = len(theta)
    inputs, has_diverged = len(channels) - outputs, False
    for index in range(len(table)):
        values, simulated = table[index], response[index]
        if gaps[index]:
            lags.since_gap, derived.count, has_diverged = 0, 0, False
        advance(lags)
        now = lags.history[lags.newest]
        for at in range(inputs, len(channels)):
            now[at], values[channels[at]] = values[channels[at]], math.nan
        evaluate(derived, values, period_s, False)
        for at in range(inputs):
            now[at] = values[channels[at]]
        fill_regressors(lags, row, 0)
        for output in range(outputs):
            total = 0.0
            for term in range(len(row)):
                total += theta[output, term] * row[term]
            has_diverged |= abs(total) > _DIVERGED
            simulated[output] = math.inf if has_diverged else total
            if not math.isnan(total):
                now[inputs + output] = total
            values[channels[inputs + output]] = now[inputs + output]
        evaluate(derived, values, period_s, True)
        for at in range(inputs):
            now[at] = values[channels[at]]


@kernel
def _filter(conditioner: Conditioner, seeded: Matrix, gaps: Bytes, response: Matrix) -> None:
    for index in range(len(seeded)):
        condition(conditioner, seeded[index, :0], seeded[index], 1.0, gaps[index])
        for output in range(response.shape[1]):
            if math.isfinite(response[index, output]):
                response[index, output] = seeded[index, output]

"""One pass of a plant over a record: its errors, and their gradients.

A *bank* holds δᵏx/F for k = 0…n, and then lags of the last. A *stretch* is the rows that share an
estimated initial state; its n free responses are regressors of its own.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtrls.analysis.search.plant import Plant, Start
from rtrls.analysis.search.record import GAP, MARK, START, WEIGHT, Record, Y
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.types import Integers, Matrix, Vector

# Added to what drives a bank, which then never decays into subnormal numbers; those are slow.
_DITHER = 1e-100
# Entries of `place`, which carries a pass from one table to the next.
_NEWEST, _STRETCH, _AGE, _COUNTED, _BLIND = range(5)
_NOT_ESTIMATED = -1


class Frame(NamedTuple):
    """What is taken off the signals. The fitted constant then stays small for an integrator."""

    inputs: Vector
    output: float


def frame_of(plant: Plant, record: Record) -> Frame:
    is_centred = plant.has_offset and plant.start is not Start.SWITCHED_ON
    return Frame(record.first_input * is_centred, record.level * plant.has_offset)


def count_stretches(plant: Plant, record: Record) -> int:
    return record.starts * (plant.start is Start.UNKNOWN) + record.gaps * (not plant.bridges_gaps)


class Pass:
    """`linear` is [β…, constant], and `states` has a row for each stretch.

    A row of `columns` is √weight times [∂ŷ/∂β…, ∂ŷ/∂constant, (∂ŷ/∂α…, ∂ŷ/∂delay…), error].
    """

    def __init__(
        self, plant: Plant, record: Record, linear: Vector, states: Matrix, *, is_linear: bool
    ) -> None:
        self._plant, self._record, self._linear, self._states = plant, record, linear, states
        self.width = len(linear) + (0 if is_linear else plant.nf + record.inputs) + 1
        self._place = np.zeros(5, np.int64)
        # For each stretch, the products of its free responses with themselves and the columns.
        self.products = np.zeros((len(states), plant.nf, plant.nf + self.width))

    @property
    def counted(self) -> int:
        return int(self._place[_COUNTED])

    def columns(self) -> Iterator[Matrix]:
        """Rows that do not count are zero."""
        plant, inputs, frame = self._plant, self._record.inputs, frame_of(self._plant, self._record)
        history = np.zeros((inputs, int(plant.delays.max()) + 2))
        banks = np.zeros((2 * inputs + 2, max(plant.nf + 1, *plant.nb)))
        # Until then, the output still answers inputs that were not seen.
        unseen = int((np.ceil(plant.delays) + plant.nb).max()) - 1 - plant.nf
        self._place[:] = 0, -1, _NOT_ESTIMATED, 0, max(unseen, 0)
        products = self.products.reshape(len(self._states) * plant.nf, plant.nf + self.width)
        for table in self._record.tables:
            columns = np.empty((len(table), self.width))
            _simulate(
                table,
                plant.alpha,
                np.array(plant.nb, np.int64),
                plant.delays,
                self._linear,
                self._states,
                frame.inputs,
                frame.output,
                (plant.has_offset, plant.start is Start.SWITCHED_ON),
                (plant.start is Start.UNKNOWN, not plant.bridges_gaps),
                history,
                banks,
                self._place,
                columns,
                products,
            )
            yield columns


@inline_kernel
def _advance(banks: Matrix, at: int, alpha: Vector, drive: float) -> None:
    n, value = len(alpha), drive + _DITHER
    for k in range(banks.shape[1] - 1, n, -1):
        banks[at, k] = banks[at, k - 1]
    for k in range(n):
        value -= alpha[k] * banks[at, k]
    banks[at, n] = value
    for k in range(n - 1, -1, -1):
        value += banks[at, k]
        banks[at, k] = value


@inline_kernel
def _settle(banks: Matrix, at: int, alpha: Vector, drive: float) -> None:
    for k in range(banks.shape[1]):
        banks[at, k] = 0.0 if len(alpha) else drive
    if len(alpha):
        banks[at, 0] = drive / alpha[0]


@kernel
def _simulate(
    table: Matrix,
    alpha: Vector,
    nb: Integers,
    delays: Vector,
    linear: Vector,
    states: Matrix,
    input_origin: Vector,
    output_origin: float,
    form: tuple[bool, bool],
    is_unknown_after: tuple[bool, bool],
    history: Matrix,
    banks: Matrix,
    place: Integers,
    columns: Matrix,
    products: Matrix,
) -> None:
    """The banks are those of each input, of each input's slope, of ŷ, and of an impulse."""
    has_offset, is_switched_on = form
    n, inputs, depth, width = len(alpha), len(nb), history.shape[1], columns.shape[1]
    of_output, of_impulse, constant = 2 * inputs, 2 * inputs + 1, len(linear) - 1
    has_gradients = width > len(linear) + 1
    newest, stretch, age, blind = place[_NEWEST], place[_STRETCH], place[_AGE], place[_BLIND]
    for row in range(len(table)):
        mark = table[row, MARK]
        if mark == START:
            response, term = 0.0, 0
            for i in range(inputs):
                before = 0.0 if is_switched_on else table[row, i] - input_origin[i]
                for k in range(depth):
                    history[i, k] = before
                _settle(banks, i, alpha, before)
                _settle(banks, inputs + i, alpha, 0.0)
                for k in range(nb[i]):
                    response += linear[term + k] * banks[i, k]
                term += nb[i]
            _settle(banks, of_output, alpha, response)
            age = 0 if is_unknown_after[0] else _NOT_ESTIMATED
            stretch += is_unknown_after[0]
            for column in range(width):
                columns[row, column] = 0.0
            continue

        if mark == GAP and is_unknown_after[1]:
            stretch, age = stretch + 1, 0
        newest = newest + 1 if newest + 1 < depth else 0
        response, term = 0.0, 0
        for i in range(inputs):
            history[i, newest] = table[row, i] - input_origin[i]
            whole = int(delays[i])
            # A negative index wraps round the ring.
            later = history[i, newest - whole]
            slope = history[i, newest - whole - 1] - later
            _advance(banks, i, alpha, later + (delays[i] - whole) * slope)
            for k in range(nb[i]):
                columns[row, term + k] = banks[i, k]
                response += linear[term + k] * banks[i, k]
            if has_gradients:
                _advance(banks, inputs + i, alpha, slope)
                by_delay = 0.0
                for k in range(nb[i]):
                    by_delay += linear[term + k] * banks[inputs + i, k]
                columns[row, constant + 1 + n + i] = by_delay
            term += nb[i]

        weight, is_free = table[row, WEIGHT], False
        if age != _NOT_ESTIMATED and mark != GAP:
            is_free = age >= blind
            if age == blind:
                _settle(banks, of_impulse, alpha, 0.0)
            if is_free:
                _advance(banks, of_impulse, alpha, 1.0 if age == blind else 0.0)
                for k in range(n):
                    response += states[stretch, k] * banks[of_impulse, k]
            else:
                weight = 0.0
            age += 1
        if has_gradients:
            for k in range(n):
                columns[row, constant + 1 + k] = -banks[of_output, k]
            _advance(banks, of_output, alpha, response)
        columns[row, constant] = 1.0 if has_offset else 0.0
        columns[row, width - 1] = table[row, Y] - output_origin - response - linear[constant]
        place[_COUNTED] += weight > 0.0
        if weight != 1.0:
            for column in range(width):
                columns[row, column] *= math.sqrt(weight)
        if is_free:
            for k in range(n):
                free = math.sqrt(weight) * banks[of_impulse, k]
                for other in range(n):
                    products[stretch * n + k, other] += (
                        free * math.sqrt(weight) * banks[of_impulse, other]
                    )
                for column in range(width):
                    products[stretch * n + k, n + column] += free * columns[row, column]
    place[_NEWEST], place[_STRETCH], place[_AGE] = newest, stretch, age

"""`update` for arguments as Python gave them, when they are plainly right."""

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.objects import (
    FloatOrNone,
    Object,
    as_number,
    as_vector,
    is_array_like,
    is_none,
    item_of,
    sequence_length,
)
from rtrls.jit.types import Vector
from rtrls.kernels.feed import OWN_FORGETTING, feed_one
from rtrls.kernels.model import Model

# A kernel is cached between processes, so it cannot hold the addresses of NumPy's objects.
EXAMPLE_VECTOR = np.zeros(1)


@inline_kernel
def _read_numbers(x: Object, values: Vector) -> bool:
    """From a list, a tuple or a lone number. Unless all fit, nothing is written."""
    is_number, value = as_number(x)
    if is_number and len(values) == 1:
        values[0] = value
        return True
    if sequence_length(x) != len(values):
        return False
    for at in range(len(values)):
        if not as_number(item_of(x, at))[0]:
            return False
    for at in range(len(values)):
        values[at] = as_number(item_of(x, at))[1]
    return True


@kernel
def offer_sample(
    model: Model, x: Object, y: Object, weight: Object, forgetting: Object, example: Object
) -> FloatOrNone:
    """For a model with one output. Returns the error, or None with nothing changed."""
    has_reading, reading = as_number(y)
    has_weight, weighting = as_number(weight)
    if not (has_reading and has_weight) or weighting < 0.0:
        return None
    factor = OWN_FORGETTING
    if not is_none(forgetting):
        has_factor, factor = as_number(forgetting)
        if not (has_factor and 0.0 < factor <= 1.0):
            return None
    inputs = model.row[: model.inputs]
    if is_array_like(x, example) and len(as_vector(x)) == len(inputs):
        return feed_one(model, as_vector(x), reading, weighting, factor)
    if _read_numbers(x, inputs):
        return feed_one(model, inputs, reading, weighting, factor)
    return None

"""--where, for samples that hold only numbers. Text is filtered as it is decoded."""

from collections.abc import Sequence

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Vector
from rtrls.settings.values import Column, as_number
from rtrls.wire.channels import Channels

Where = Sequence[tuple[Column, tuple[str, ...]]]


class Conditions(State):
    count: int
    channels: Integers  # in order, so that the values allowed in one channel lie together
    values: Vector


def new_conditions(where: Where) -> Conditions:
    room = np.zeros(sum(len(allowed) for _, allowed in where))
    return Conditions(channels=room, values=room)


def set_conditions(conditions: Conditions, where: Where, channels: Channels) -> None:
    try:
        found = sorted(
            (channels.find(column), as_number(f"--where {column}", value))
            for column, allowed in where
            for value in allowed
        )
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}; these samples hold only numbers.") from None
    for at, (channel, value) in enumerate(found):
        conditions.channels[at], conditions.values[at] = channel, value
    conditions.count = len(found)


@kernel
def are_met(conditions: Conditions, values: Vector) -> bool:
    channels, is_met = conditions.channels, False
    for at in range(conditions.count):
        if at > 0 and channels[at] != channels[at - 1]:
            if not is_met:
                return False
            is_met = False
        is_met |= values[channels[at]] == conditions.values[at]
    return is_met

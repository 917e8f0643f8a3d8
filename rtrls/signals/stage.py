"""The one way from a sample's fields to a model's row.

    fields → admit: where, counters, valid ranges, scaling → values → form: inputs and outputs

The live loop calls both verbs for each sample, and `batch` does for each row of a file.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Vector
from rtrls.settings.values import as_number
from rtrls.signals import counters
from rtrls.signals.clocks import Clocks
from rtrls.signals.continuity import Continuity, is_new_sample, new_continuity
from rtrls.signals.counters import ABSENT
from rtrls.signals.readings import Readings, new_readings, take_readings
from rtrls.signals.selection import COMMAND, Selection
from rtrls.signals.settings import SignalSettings
from rtrls.signals.spikes import Spikes, look_for_spikes, new_spikes
from rtrls.wire.channels import Channels


class Signals(State):
    admit: Callable[[Any, Vector, int, float], bool]
    form: Callable[[Any, Vector, Vector, Vector, float], None]
    channels: int
    weight_channel: int
    forgetting_channel: int
    conditions: int  # how many of `where_channels` count
    filtered: int
    weight: float  # of the row just formed; NaN rejects it
    forgetting: float
    continuity: Continuity
    input_channels: Integers
    output_channels: Integers
    where_channels: Integers  # in order, so that the values allowed in one channel lie together
    where_values: Vector
    values: Vector  # the newest sample's readings
    readings: Readings
    spikes: Spikes


def new_signals(settings: SignalSettings, inputs: int, outputs: int, most_channels: int) -> Signals:
    """Allocates and compiles. `connect` completes it once the channels are known."""
    conditions = np.zeros(sum(len(allowed) for _, allowed in settings.where))
    signals = Signals(
        admit=admit,
        form=form,
        continuity=new_continuity(settings.ignore_messages),
        input_channels=np.zeros(inputs),
        output_channels=np.zeros(outputs),
        where_channels=conditions,
        where_values=conditions,
        values=np.full(most_channels, np.nan),
        readings=new_readings(most_channels),
        spikes=new_spikes(inputs + outputs),
    )
    signals.continuity.follow = counters.follow
    return signals


def connect(
    signals: Signals,
    settings: SignalSettings,
    channels: Channels,
    selection: Selection,
    clocks: Clocks,
) -> None:
    readings, continuity = signals.readings, signals.continuity
    for column, (low, high) in settings.valid:
        readings.lows[channels.find(column)], readings.highs[channels.find(column)] = low, high
    for column, (gain, offset) in settings.scale:
        readings.gains[channels.find(column)], readings.offsets[channels.find(column)] = (
            gain,
            offset,
        )
    for counter, channel in (
        (continuity.sequence, clocks.sequence),
        (continuity.clock, clocks.time),
    ):
        counter.channel, counter.is_checked = ABSENT, channels.is_checked
        if channel is not None:
            counter.channel = channel
            counter.modulus = 2.0 ** channels.bits[channel] if channel in channels.bits else 0.0
    conditions = [] if channels.is_filtered else _numeric_conditions(settings, channels)
    for at, (channel, value) in enumerate(conditions):
        signals.where_channels[at], signals.where_values[at] = channel, value
    signals.conditions, signals.channels = len(conditions), len(channels)
    signals.input_channels[:], signals.output_channels[:] = selection.inputs, selection.outputs
    signals.weight_channel = ABSENT if selection.weight is None else selection.weight
    signals.forgetting_channel = ABSENT if selection.forgetting is None else selection.forgetting
    watched = [selection.outputs[0] if at == COMMAND else at for at in selection.inputs]
    signals.spikes.channels[:] = [*watched, *selection.outputs]


def _numeric_conditions(settings: SignalSettings, channels: Channels) -> list[tuple[int, float]]:
    try:
        return sorted(
            (channels.find(column), as_number(f"--where {column}", value))
            for column, allowed in settings.where
            for value in allowed
        )
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}; these samples hold only numbers.") from None


@kernel
def _meets_conditions(signals: Signals, fields: Vector) -> bool:
    channels, is_met = signals.where_channels, False
    for at in range(signals.conditions):
        if at > 0 and channels[at] != channels[at - 1]:
            if not is_met:
                return False
            is_met = False
        is_met |= fields[channels[at]] == signals.where_values[at]
    return is_met


@kernel
def admit(signals: Signals, fields: Vector, line: int, samples_elapsed: float) -> bool:
    """Put a sample's readings in `values`. False if it is not to be used, which is counted."""
    fields = fields[: signals.channels]
    if signals.conditions > 0 and not _meets_conditions(signals, fields):
        signals.filtered += 1
        return False
    if not is_new_sample(signals.continuity, fields, samples_elapsed):
        return False
    take_readings(signals.readings, fields, signals.values)
    look_for_spikes(signals.spikes, signals.values, line)
    return True


@kernel
def form(signals: Signals, values: Vector, x: Vector, y: Vector, own_forgetting: float) -> None:
    """An input that is the command is left for the caller."""
    for column in range(len(signals.input_channels)):
        if signals.input_channels[column] != COMMAND:
            x[column] = values[signals.input_channels[column]]
    for output in range(len(signals.output_channels)):
        y[output] = values[signals.output_channels[output]]
    weight = 1.0 if signals.weight_channel == ABSENT else values[signals.weight_channel]
    is_possible, signals.forgetting = weight >= 0.0, own_forgetting
    if signals.forgetting_channel != ABSENT:
        factor = values[signals.forgetting_channel]
        is_possible &= 0.0 < factor <= 1.0
        signals.forgetting = factor if is_possible else own_forgetting
    signals.weight = weight if is_possible else math.nan

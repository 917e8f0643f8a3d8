"""The one way from a sample's fields to a model's row.

    fields → admit: where, counters, valid ranges, scaling → values → derive: --let
           → form: inputs and outputs → condition: --decimate, --prefilter

The live loop calls these verbs for each sample, and `batch` does for each row of a file.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Integers, Vector
from rtrls.kernels.feed import GAP
from rtrls.signals import conditioning, counters
from rtrls.signals.clocks import Clocks
from rtrls.signals.conditioning import Conditioner, new_conditioner
from rtrls.signals.conditions import Conditions, are_met, new_conditions, set_conditions
from rtrls.signals.continuity import Continuity, is_new_sample, new_continuity
from rtrls.signals.counters import ABSENT
from rtrls.signals.derived import Derived, Program, evaluate, load, new_derived
from rtrls.signals.readings import Readings, new_readings, take_readings
from rtrls.signals.selection import COMMAND, Selection
from rtrls.signals.settings import SignalSettings
from rtrls.signals.spikes import Spikes, look_for_spikes, new_spikes
from rtrls.wire.channels import Channels


class Signals(State):
    admit: Callable[[Any, Vector, int, float], bool]
    derive: Callable[[Any, Vector, float, int], None]  # if there are derived channels
    form: Callable[[Any, Vector, Vector, Vector, float], None]
    condition: Callable[[Conditioner, Vector, Vector, float, int], int]  # if `is_conditioned`
    channels: int  # of the source
    all_channels: int  # the derived ones follow
    weight_channel: int
    forgetting_channel: int
    filtered: int
    depth: int
    unfilled: int  # samples for which the memory of --let had yet to fill
    is_conditioned: bool
    period_s: float  # 0 where each step of the clock counts
    time_unit_s: float
    time: float  # of the newest sample: the clock with its wraps undone, in its own unit
    time_derived: float
    weight: float  # of the row just formed; NaN rejects it
    forgetting: float
    continuity: Continuity
    input_channels: Integers
    output_channels: Integers
    where: Conditions
    where_derived: Conditions
    values: Vector  # the newest sample's readings
    readings: Readings
    spikes: Spikes
    derived: Derived
    conditioner: Conditioner


def new_signals(settings: SignalSettings, inputs: int, outputs: int, most_channels: int) -> Signals:
    """Allocates and compiles. `connect` completes it once the channels are known."""
    signals = Signals(
        admit=admit,
        form=form,
        is_conditioned=settings.is_conditioned,
        time=math.nan,
        continuity=new_continuity(settings.ignore_messages),
        input_channels=np.zeros(inputs),
        output_channels=np.zeros(outputs),
        where=new_conditions(settings.where),
        where_derived=new_conditions(settings.where),
        values=np.full(most_channels, np.nan),
        readings=new_readings(most_channels),
        spikes=new_spikes(inputs + outputs),
        derived=new_derived(settings.steps),
        conditioner=new_conditioner(inputs + outputs),
    )
    signals.continuity.follow = counters.follow
    if settings.let:
        signals.derive = derive
    if settings.is_conditioned:
        signals.condition = conditioning.condition
    return signals


def connect(
    signals: Signals,
    settings: SignalSettings,
    channels: Channels,
    selection: Selection,
    clocks: Clocks,
) -> None:
    """`channels` ends in the derived ones."""
    readings, continuity = signals.readings, signals.continuity
    for column, (low, high) in settings.valid:
        at = channels.find(column)
        readings.lows[at], readings.highs[at] = low, high
    for column, (gain, offset) in settings.scale:
        at = channels.find(column)
        readings.gains[at], readings.offsets[at] = gain, offset
    for counter, channel in zip((continuity.sequence, continuity.clock), clocks, strict=True):
        counter.channel, counter.is_checked = ABSENT, channels.is_checked
        if channel is not None:
            counter.channel = channel
            counter.modulus = 2.0 ** channels.bits[channel] if channel in channels.bits else 0.0
    on_derived = [each for each in settings.where if each[0] in settings.derived_names]
    on_source = [each for each in settings.where if each not in on_derived]
    set_conditions(signals.where, [] if channels.is_filtered else on_source, channels)
    set_conditions(signals.where_derived, on_derived, channels)
    signals.channels, signals.all_channels = len(channels) - len(settings.let), len(channels)
    signals.input_channels[:], signals.output_channels[:] = selection.inputs, selection.outputs
    signals.weight_channel = ABSENT if selection.weight is None else selection.weight
    signals.forgetting_channel = ABSENT if selection.forgetting is None else selection.forgetting
    program = Program.of(settings.steps, channels)
    load(signals.derived, program)
    signals.depth = program.depth
    watched = [selection.outputs[0] if at == COMMAND else at for at in selection.inputs]
    signals.spikes.channels[:] = [
        (*program.sources_of([at]), 0)[0] for at in (*watched, *selection.outputs)
    ]


def set_time(
    signals: Signals, settings: SignalSettings, rate_hz: float | None, clock_unit_s: float | None
) -> None:
    """What --let takes as the time between samples: a period, or else each step of the clock."""
    signals.period_s, signals.time_unit_s = 1.0 / (rate_hz or math.inf), clock_unit_s or math.nan
    if Program(tuple(settings.steps)).needs_seconds and not (rate_hz or clock_unit_s):
        raise InputError(
            "deriv, integral and lowpass work in seconds; give --rate, or --time and --time-unit."
        )


@kernel
def admit(signals: Signals, fields: Vector, line: int, samples_elapsed: float) -> bool:
    """Put a sample's readings in `values`. False if it is not to be used, which is counted."""
    fields, clock = fields[: signals.channels], signals.continuity.clock
    if signals.where.count > 0 and not are_met(signals.where, fields):
        signals.filtered += 1
        return False
    if not is_new_sample(signals.continuity, fields, samples_elapsed):
        return False
    if clock.channel != ABSENT:
        signals.time = fields[clock.channel] + clock.wrapped
    take_readings(signals.readings, fields, signals.values)
    look_for_spikes(signals.spikes, signals.values, line)
    return True


@kernel
def derive(signals: Signals, values: Vector, time: float, events: int) -> None:
    step_s = signals.period_s or (time - signals.time_derived) * signals.time_unit_s
    signals.time_derived = time
    if events & GAP:
        signals.derived.count = 0
    signals.unfilled += signals.derived.count < signals.depth
    evaluate(signals.derived, values, step_s if step_s > 0.0 else math.nan, True)


@kernel
def form(signals: Signals, values: Vector, x: Vector, y: Vector, own_forgetting: float) -> None:
    """An input that is the command is left for the caller."""
    for column, channel in enumerate(signals.input_channels):
        if channel != COMMAND:
            x[column] = values[channel]
    for output in range(len(signals.output_channels)):
        y[output] = values[signals.output_channels[output]]
    weight = 1.0 if signals.weight_channel == ABSENT else values[signals.weight_channel]
    is_possible, signals.forgetting = weight >= 0.0, own_forgetting
    if signals.forgetting_channel != ABSENT:
        factor = values[signals.forgetting_channel]
        is_possible &= 0.0 < factor <= 1.0
        signals.forgetting = factor if is_possible else own_forgetting
    if signals.where_derived.count > 0:
        is_possible &= are_met(signals.where_derived, values)
    signals.weight = weight if is_possible else math.nan

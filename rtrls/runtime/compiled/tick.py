"""The path of one sample: decode → regressor → update → control → write → stamp → ring."""

import math

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.kernels.feed import FROZEN, GAP, RESET
from rtrls.runtime.compiled import engine as codes
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.monitor import period_ns, rough_period_ns, stamp
from rtrls.runtime.compiled.ring import claim, publish
from rtrls.signals.counters import ABSENT, AFTER_LOSS, IN_ORDER, REBOOTED, STALE, UNKNOWN
from rtrls.wire import inbox as events


@inline_kernel
def lost_samples(engine: Engine) -> int:
    counter = engine.sequence if engine.sequence.channel != ABSENT else engine.device_clock
    return counter.lost + engine.poller.timeouts


@inline_kernel
def _note_other_line(engine: Engine, event: int) -> None:
    """Count what is not a sample. Before the first sample it is only the device starting up."""
    is_streaming = engine.rows > 0
    if event == events.MALFORMED:
        engine.malformed += 1
        engine.may_have_lost |= is_streaming
    elif event == events.HEADER:
        engine.sequence.may_have_rebooted = engine.device_clock.may_have_rebooted = is_streaming
        if is_streaming and engine.sequence.channel == engine.device_clock.channel == ABSENT:
            engine.headers_again += engine.flags & codes.REBOOT == 0
            engine.flags |= GAP | codes.REBOOT
    else:
        if event == events.MESSAGE and is_streaming and not engine.ignores_messages:
            engine.lag_breaks_by_messages += engine.sequence.channel == ABSENT
            engine.may_have_lost = True
        ring, inbox = engine.message_ring, engine.inbox
        start = claim(ring)
        ring.values[start + codes.BEFORE_ROW] = engine.rows
        ring.values[start + codes.MESSAGE_LENGTH] = inbox.message_length
        for at in range(inbox.message_length):
            ring.values[start + codes.FIRST_BYTE + at] = inbox.message[at]
        publish(ring)


@inline_kernel
def _follow_counters(engine: Engine, read_ns: int) -> bool:
    """Flag a gap or a reboot before this sample. False if it is a repeat, or came out of order."""
    sequence, clock, raw = engine.sequence, engine.device_clock, engine.inbox.values
    period = rough_period_ns(engine.monitor)
    elapsed = (read_ns - engine.last_sample_ns) / period if period > 0.0 else 0.0
    verdict = by_clock = UNKNOWN
    if sequence.channel != ABSENT:
        verdict = engine.follow(sequence, raw[sequence.channel], elapsed)
        if verdict == STALE:
            return False
    if clock.channel != ABSENT:
        by_clock = engine.follow(clock, raw[clock.channel], elapsed)
        if by_clock == REBOOTED or engine.monitor.start_up_reads > 0:
            engine.device_clock_from, engine.device_clock_from_ns = clock.advance, read_ns
    if by_clock == REBOOTED and verdict == AFTER_LOSS and sequence.last < sequence.before_doubt:
        sequence.lost -= sequence.lost_in_doubt  # It restarted, and did not wrap.
        sequence.lost_in_doubt, verdict = 0, REBOOTED
    verdict = by_clock if verdict == UNKNOWN else verdict
    if verdict >= AFTER_LOSS or (engine.may_have_lost and verdict != IN_ORDER):
        engine.flags |= GAP
    if verdict == REBOOTED:
        engine.flags |= codes.REBOOT
        engine.monitor.rate.points_in_stretch = 0
    engine.may_have_lost = False
    return True


@inline_kernel
def _apply_knobs(engine: Engine, time_s: float) -> None:
    schedule, knobs = engine.schedule, engine.knobs
    # By the sample count where the rate is given, so that a schedule does not depend on jitter.
    if engine.monitor.nominal_period_ns > 0.0:
        slots = engine.rows + lost_samples(engine) + engine.monitor.skipped_ticks
        time_s = (slots + 1e-6) * engine.monitor.nominal_period_ns * 1e-9
    while schedule.done < len(schedule.times_s) and schedule.times_s[schedule.done] <= time_s:
        kind, value = schedule.kinds[schedule.done], schedule.values[schedule.done]
        schedule.done += 1
        if kind == codes.SET_SETPOINT:
            engine.controller.setpoint = value
        elif kind == codes.SET_FORGETTING:
            knobs.forgetting = value
        elif kind == codes.SET_FROZEN:
            knobs.frozen = value != 0.0
        else:
            engine.flags |= RESET
    resets = knobs.resets
    engine.flags |= RESET * (resets != engine.resets_done) | FROZEN * knobs.frozen
    engine.resets_done = resets
    engine.model.forgetting = knobs.forgetting


@inline_kernel
def _learn(engine: Engine, read_ns: int) -> None:
    model, values, ring = engine.model, engine.values, engine.ring
    if engine.rows == 0:
        engine.first_sample_ns = read_ns
    time_s = (read_ns - engine.first_sample_ns) * 1e-9
    _apply_knobs(engine, time_s)
    engine.row = start = claim(ring)
    row = ring.values[start : start + ring.width]
    for channel in range(engine.channels):
        values[channel] = (
            engine.inbox.values[channel] * engine.gains[channel] + engine.offsets[channel]
        )
        row[codes.FIRST_CHANNEL + channel] = values[channel]
    engine.measured = values[engine.output_channels[0]]

    weight = 1.0 if engine.weight_channel == ABSENT else values[engine.weight_channel]
    forgetting = model.forgetting
    if engine.forgetting_channel != ABSENT:
        forgetting = values[engine.forgetting_channel]
    if not (weight >= 0.0 and 0.0 < forgetting <= 1.0):
        weight, forgetting = math.nan, model.forgetting
    if engine.is_controlling:
        controller = engine.controller
        controller.period_s = period_ns(engine.monitor) * 1e-9
        controller.frozen = engine.flags & FROZEN != 0
        controller.advise(controller, model, engine.measured, engine.flags & (GAP | RESET))
        engine.flags |= FROZEN * controller.skip_learning
        weight *= controller.weight
        forgetting = controller.forgetting or forgetting
    if engine.flags != 0 or model.frozen:
        engine.note_events(model, engine.flags)

    for column in range(model.inputs):
        is_command = column == engine.command_input
        model.row[column] = (
            engine.sender.in_force if is_command else values[engine.input_channels[column]]
        )
    for output in range(len(model.error)):
        model.row[model.factor.size + output] = values[engine.output_channels[output]]
    accepted, alarms = model.samples, model.detector.alarms
    model.step(model, weight, forgetting)
    engine.samples += model.samples - accepted
    engine.rejected += 1 - (model.samples - accepted)
    engine.rows += 1
    engine.bytes_at_last_sample = engine.bytes_received

    row[codes.TIME_S], row[codes.WEIGHT], row[codes.FORGETTING] = time_s, weight, forgetting
    row[codes.FLAGS] = (
        engine.flags
        | codes.ALARM * (model.detector.alarms != alarms)
        | codes.PROVISIONAL * model.provisional
    )
    row[codes.COMMAND] = row[codes.SETPOINT] = math.nan
    engine.flags, engine.last_sample_ns = 0, read_ns
    # To a controller, a sensor that reads only NaN is as silent as one that sends nothing.
    if math.isfinite(engine.measured) or not engine.is_controlling:
        engine.last_heard_ns, engine.is_stalled = read_ns, False


@inline_kernel
def _finish(engine: Engine, is_newest: bool) -> None:
    if engine.is_controlling:
        engine.answer(engine, is_newest)
    stamp(engine.monitor, engine.port.now_ns(engine.port))
    model, ring = engine.model, engine.ring
    row = ring.values[engine.row : engine.row + ring.width]
    if engine.is_controlling:
        controller, command = engine.controller, engine.sender.in_force
        if engine.command_input != ABSENT:
            model.lags.history[model.lags.newest, engine.command_input] = command
        controller.applied(controller, model, engine.measured, command)
        row[codes.COMMAND], row[codes.SETPOINT] = command, controller.setpoint
    if ring.pending > ring.room:
        return
    row[codes.UNRECORDED] = ring.overflows - engine.overflows_before
    engine.overflows_before = ring.overflows
    outputs, at = len(model.error), codes.FIRST_CHANNEL + engine.channels
    for output in range(outputs):
        row[at + output] = model.error[output]
        for column in range(model.factor.n):
            row[at + (column + 1) * outputs + output] = model.theta[output, column]


@kernel
def consume(engine: Engine, read_ns: int) -> int:
    """Learn from every sample in the inbox, and answer only the newest."""
    engine.monitor.last_stamp_ns = read_ns
    outcome, is_holding = codes.RUNNING, False
    while True:
        event = events.NEED_MORE
        if outcome == codes.RUNNING:
            event = engine.decode(engine.decoder, engine.inbox)
        if event == events.SAMPLE and not _follow_counters(engine, read_ns):
            engine.stale += 1
            continue
        is_last = event == events.NEED_MORE
        if is_holding and (is_last or event == events.SAMPLE):
            _finish(engine, is_last and not engine.more_is_waiting)
            is_holding = False
        if is_last:
            return outcome
        if event != events.SAMPLE:
            _note_other_line(engine, event)
        else:
            lost = lost_samples(engine)
            _learn(engine, read_ns)
            engine.ring.values[engine.row + codes.LOST] = lost - engine.lost_before
            engine.ring.values[engine.row + codes.MALFORMED] = (
                engine.malformed - engine.malformed_before
            )
            engine.lost_before, engine.malformed_before = lost, engine.malformed
            is_holding = True
            if engine.is_controlling and engine.controller.tripped:
                outcome = codes.TRIPPED
            elif engine.samples >= engine.most_samples:
                outcome = codes.FINISHED
            elif engine.knobs.stop:
                outcome = codes.STOPPED

"""The path of one sample: decode → signals → learn → answer → stamp → journal."""

import math

from rtrls.control.step import Step, conclude, learn
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.runtime.compiled import outcomes
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.journal import begin_row, enter_break, enter_message, finish_row
from rtrls.runtime.compiled.knobs import turn_knobs
from rtrls.runtime.compiled.monitor import period_ns, restart_rate_fit, rough_period_ns, stamp
from rtrls.runtime.compiled.pulse import note_sample
from rtrls.signals.conditioning import AVERAGING
from rtrls.signals.continuity import REBOOT, leading_counter, note_doubt, note_line, take_events
from rtrls.signals.counters import ABSENT, SMALL_LOSS
from rtrls.signals.stage import Signals
from rtrls.wire.inbox import COMMENT, MESSAGE, NEED_MORE, SAMPLE


@inline_kernel
def lost_samples(engine: Engine) -> int:
    """Those that are beyond doubt."""
    return leading_counter(engine.signals.continuity).lost + engine.poller.timeouts


@inline_kernel
def _is_admitted(engine: Engine, read_ns: int) -> bool:
    signals, inbox, period = engine.signals, engine.intake.inbox, rough_period_ns(engine.monitor)
    elapsed = (read_ns - engine.pulse.last_sample_ns) / period if period > 0.0 else 0.0
    if inbox.may_follow_loss:
        note_doubt(signals.continuity)
    return signals.admit(signals, inbox.values, inbox.line_number, elapsed)


@inline_kernel
def _schedule_time_s(engine: Engine, time_s: float) -> float:
    """By the sample count where the rate is given, so that a schedule does not depend on jitter.

    Lost samples count only as far as the host's clock has had time for them.
    """
    period_s = engine.monitor.nominal_period_ns * 1e-9
    if period_s == 0.0:
        return time_s
    slots = engine.signals.continuity.rows - 1 + engine.monitor.skipped_ticks
    room = max(1.01 * time_s / period_s - slots, 0.0) + SMALL_LOSS
    return (slots + min(lost_samples(engine), room) + 1e-6) * period_s


@inline_kernel
def _learn_row(step: Step, signals: Signals, events: int, command: float) -> None:
    weight, row_events = signals.weight, events
    if signals.is_conditioned:
        row_events = signals.condition(signals.conditioner, step.x, step.y, weight, events)
        weight = signals.conditioner.weight
    if row_events != AVERAGING:
        learn(step, weight, signals.forgetting, row_events, command)
    else:
        step.model.error[:], step.raised_alarm = math.nan, False
    if signals.is_conditioned:  # The journal gets the sample as it came, for a replay to condition.
        step.weight, step.forgetting, step.events = signals.weight, signals.forgetting, events


@inline_kernel
def _learn(engine: Engine, read_ns: int) -> None:
    signals, step, pulse = engine.signals, engine.step, engine.pulse
    continuity, clock = signals.continuity, signals.continuity.clock
    if continuity.rows == 1:
        pulse.first_sample_ns = read_ns
    time_s = (read_ns - pulse.first_sample_ns) * 1e-9
    events = take_events(continuity)
    events |= turn_knobs(engine.knobs, step, _schedule_time_s(engine, time_s))
    if signals.all_channels > signals.channels:
        signals.derive(signals, signals.values, signals.time, events)
    signals.form(signals, signals.values, step.x, step.y, step.model.forgetting)
    if step.is_controlling:
        step.controller.period_s = period_ns(engine.monitor) * 1e-9 or step.controller.period_s
        if engine.disturbance_channel != ABSENT:
            step.controller.disturbance = signals.values[engine.disturbance_channel]
    _learn_row(step, signals, events, engine.sender.in_force)

    begin_row(engine.journal, step, signals.values, time_s, continuity.malformed)
    counter, lost = leading_counter(continuity), lost_samples(engine)
    if events & REBOOT or counter.suspects > 0 or counter.jump_rows_ago > 0:
        restart_rate_fit(engine.monitor)
    if events & REBOOT or lost != engine.journal.lost:
        enter_break(engine.journal, lost, events & REBOOT != 0, counter.jump_rows_ago)
    if clock.reboots != pulse.clock_reboots or engine.monitor.start_up_reads > 0:
        pulse.clock_from, pulse.clock_from_ns = clock.advance, read_ns
        pulse.clock_reboots = clock.reboots
    # To a controller, a sensor that reads only NaN is as silent as one that sends nothing.
    is_of_use = math.isfinite(step.measured) or not step.is_controlling
    note_sample(pulse, read_ns, engine.intake.bytes_received, is_of_use)


@inline_kernel
def _finish(engine: Engine, sequence: float, is_newest: bool) -> None:
    step, sender = engine.step, engine.sender
    if step.is_controlling:
        sender.answer(sender, step, sequence, is_newest)
    stamp(engine.monitor, engine.port.now_ns(engine.port))
    if step.is_controlling:
        conclude(step, sender.in_force)
    finish_row(engine.journal, step, sender.in_force)


@kernel
def consume(engine: Engine, read_ns: int) -> int:
    """Learn from every sample in the inbox, and answer only the newest."""
    intake, step, continuity = engine.intake, engine.step, engine.signals.continuity
    engine.monitor.last_stamp_ns = read_ns
    outcome, is_unanswered = outcomes.RUNNING, False
    while True:
        event, sequence = NEED_MORE, continuity.sequence.newest
        if outcome == outcomes.RUNNING:
            event = intake.decode(intake.decoder, intake.inbox)
        if event == SAMPLE and not _is_admitted(engine, read_ns):
            continue
        is_last = event == NEED_MORE
        if is_unanswered and (is_last or event == SAMPLE):
            _finish(engine, sequence, is_last and not intake.more_is_waiting)
            is_unanswered = False
        if is_last:
            return outcome
        if event != SAMPLE:
            note_line(continuity, event)
            if (event == MESSAGE) | (event == COMMENT):
                enter_message(engine.journal, intake.inbox, continuity.rows)
            continue
        _learn(engine, read_ns)
        is_unanswered = True
        if step.is_controlling and step.controller.fault:
            outcome = outcomes.TRIPPED
        elif step.samples >= engine.limits.samples:
            outcome = outcomes.FINISHED
        elif engine.knobs.stop:
            outcome = outcomes.STOPPED

"""The two loops: paced by the instrument's samples, or by the host on absolute deadlines."""

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.runtime.compiled import outcomes
from rtrls.runtime.compiled.echoes import may_be_reading, take_as_reading
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.histogram import record
from rtrls.runtime.compiled.journal import hand_over
from rtrls.runtime.compiled.mirror import serve
from rtrls.runtime.compiled.monitor import (
    count_misses,
    judge,
    judge_read,
    note_arrival,
    period_ns,
    rough_period_ns,
)
from rtrls.runtime.compiled.pulse import check_silence, is_near_a_stall
from rtrls.runtime.compiled.tick import lost_samples
from rtrls.runtime.links.waking import await_tick, watch_for_sample
from rtrls.signals.continuity import leading_counter, note_doubt, note_gap

# No wait is longer, so a stop or a snapshot is seen within this time.
LONGEST_WAIT_NS = 10_000_000
# More than fit in a watch. It ends one whose clock stands still, as an injected one may.
_MOST_POLLS = 10_000


@kernel
def _between_ticks(engine: Engine, outcome: int, looked_ns: int) -> int:
    """Hand over the judged batch, then decide whether to go on.

    `looked_ns` is a time at which the link was about to be read, so that a pause of this process
    is not taken for silence of the instrument.
    """
    monitor, pulse, continuity = engine.monitor, engine.pulse, engine.signals.continuity
    hand_over(engine.journal, monitor)
    serve(engine.request)
    if monitor.misses > engine.limits.misses and outcome != outcomes.TRIPPED:
        return outcomes.TOO_MANY_MISSES
    if outcome != outcomes.RUNNING:
        return outcome
    if engine.knobs.stop:
        return outcomes.STOPPED
    if continuity.rows > 0 and looked_ns - pulse.first_sample_ns >= engine.limits.duration_ns:
        return outcomes.FINISHED
    is_controlling, period = engine.step.is_controlling, rough_period_ns(monitor)
    if may_be_reading(engine.intake.echoes) and is_near_a_stall(pulse, looked_ns, period):
        take_as_reading(engine.intake.echoes)
    stalls, gives_up = check_silence(pulse, looked_ns, period, is_controlling)
    if stalls:
        note_doubt(continuity)
        monitor.start_up_reads = 1
        if is_controlling:
            engine.sender.make_safe(engine.sender)
    return outcomes.SILENT if gives_up else outcomes.RUNNING


@inline_kernel
def _consume_read(engine: Engine, read_ns: int) -> int:
    if engine.port.is_datagram and engine.port.senders.has_moved:
        engine.port.senders.has_moved = False
        note_doubt(engine.signals.continuity)
    return engine.consume(engine, read_ns)


@inline_kernel
def _await_bytes(engine: Engine, until_ns: int) -> int:
    """To wake early is here to poll around the time when the next sample is expected."""
    port, intake, period = engine.port, engine.intake, period_ns(engine.monitor)
    if port.wakes_early and period > 0.0:
        opens_ns, closes_ns = watch_for_sample(engine.monitor.last_read_ns, period)
        for _ in range(_MOST_POLLS):
            if opens_ns >= until_ns or port.now_ns(port) >= closes_ns:
                break
            outcome = intake.fill(intake, opens_ns)
            if outcome != outcomes.RUNNING or intake.inbox.start < intake.inbox.end:
                return outcome
    return intake.fill(intake, until_ns)


@kernel
def follow_instrument(engine: Engine) -> int:
    port, monitor, intake = engine.port, engine.monitor, engine.intake
    continuity = engine.signals.continuity
    engine.pulse.listening_from_ns = port.now_ns(port)
    outcome = outcomes.RUNNING
    while outcome == outcomes.RUNNING:
        waiting_from_ns = port.now_ns(port)
        outcome = _await_bytes(engine, waiting_from_ns + LONGEST_WAIT_NS)
        if intake.inbox.start < intake.inbox.end:
            read_ns = port.now_ns(port)
            outcome = _consume_read(engine, read_ns)
            if monitor.batch > 0:
                has_counter = leading_counter(continuity).seen > 0
                missing = lost_samples(engine) if has_counter else continuity.malformed
                note_arrival(monitor, port.arrived_ns, read_ns)
                judge_read(monitor, waiting_from_ns, read_ns, continuity.rows + missing)
        outcome = _between_ticks(engine, outcome, waiting_from_ns)
    if engine.step.is_controlling:
        engine.sender.make_safe(engine.sender)
    return outcome


@kernel
def take_what_came(engine: Engine) -> int:
    """A host-paced tick for an instrument that streams without being asked."""
    outcome = engine.intake.fill(engine.intake, 0)
    return outcome or _consume_read(engine, engine.port.now_ns(engine.port))


@kernel
def follow_host(engine: Engine) -> int:
    """Tick k is due at origin + k·period, so that errors do not add up."""
    port, monitor, period = engine.port, engine.monitor, engine.monitor.nominal_period_ns
    pulse, continuity = engine.pulse, engine.signals.continuity
    origin_ns = looked_ns = pulse.listening_from_ns = port.now_ns(port)
    tick, outcome = 0, outcomes.RUNNING
    while outcome == outcomes.RUNNING:
        due_ns = origin_ns + round(tick * period)
        now_ns = port.now_ns(port)
        if due_ns - now_ns > 2 * LONGEST_WAIT_NS:
            port.sleep_until(port, now_ns + LONGEST_WAIT_NS)
            outcome = _between_ticks(engine, outcome, looked_ns)
            continue
        await_tick(port, due_ns, period)
        looked_ns = port.now_ns(port)
        is_starting = pulse.last_sample_ns < pulse.listening_from_ns or continuity.rows == 0
        if is_starting:
            # Nothing is due until the instrument has spoken.
            origin_ns, due_ns, tick = looked_ns, looked_ns, 0
        else:
            record(monitor.jitter, looked_ns - due_ns)
            overdue = int((looked_ns - due_ns) / period)
            if overdue > 0 and not engine.catches_up:
                monitor.skipped_ticks += overdue
                count_misses(monitor, overdue)
                if len(engine.poller.ends) > 0:
                    note_doubt(continuity)
                tick += overdue
                due_ns = origin_ns + round(tick * period)
            monitor.max_backlog = max(monitor.max_backlog, overdue)
        timeouts = engine.poller.timeouts
        outcome = engine.ask(engine)
        if is_starting:
            engine.poller.timeouts = timeouts
            origin_ns = due_ns = max(origin_ns, pulse.last_sample_ns)
        elif engine.poller.timeouts > timeouts:
            count_misses(monitor, 1)
            note_gap(continuity)
        judge(monitor, due_ns, due_ns, 0.0)
        tick += 1
        outcome = _between_ticks(engine, outcome, looked_ns)
    if engine.step.is_controlling:
        engine.sender.make_safe(engine.sender)
    return outcome

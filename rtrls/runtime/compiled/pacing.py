"""The two loops: paced by the instrument's samples, or by the host on absolute deadlines."""

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.kernels.feed import GAP
from rtrls.runtime.compiled import engine as codes
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.histogram import record
from rtrls.runtime.compiled.mirror import serve
from rtrls.runtime.compiled.monitor import count_misses, is_late, judge, judge_read, rough_period_ns
from rtrls.runtime.compiled.ring import publish, row_start
from rtrls.runtime.compiled.tick import lost_samples
from rtrls.runtime.links.port import CLOSED
from rtrls.wire.alphabet import NEWLINE

# No wait is longer, so a stop or a snapshot is seen within this time.
LONGEST_WAIT_NS = 10_000_000
SHORTEST_STALL_NS = 1_000_000_000
DEFAULT_TIMEOUT_NS = 10_000_000_000
STALL_PERIODS = 5
# A terminal hands over 4 kB at a time, so after a read this large there may be more.
_LARGE_READ_BYTES = 1024


@kernel
def fill_inbox(engine: Engine, until_ns: int) -> int:
    """Wait for bytes, and take all that are there. Returns RUNNING, or how the link ended."""
    port, inbox = engine.port, engine.inbox
    engine.more_is_waiting = False
    if inbox.start < inbox.end:
        return codes.RUNNING
    inbox.start = inbox.end = 0
    while True:
        count = port.receive(port, inbox.data[inbox.end : len(inbox.data) - 1], until_ns)
        if count <= 0:
            break
        inbox.end += count
        engine.bytes_received += count
        if engine.ends_datagram_lines:
            inbox.data[inbox.end] = NEWLINE
            inbox.end += 1
        if count < _LARGE_READ_BYTES and not port.is_datagram:
            break
        if 2 * inbox.end > len(inbox.data):
            engine.more_is_waiting = True
            break
        until_ns = 0
    if count >= 0 or inbox.end > 0:
        return codes.RUNNING
    return codes.LINK_CLOSED if count == CLOSED else codes.LINK_FAILED


@inline_kernel
def stall_ns(engine: Engine) -> int:
    period = rough_period_ns(engine.monitor)
    if period == 0.0 or engine.last_heard_ns < engine.listening_from_ns:
        return max(DEFAULT_TIMEOUT_NS, int(STALL_PERIODS * period))
    return max(SHORTEST_STALL_NS, int(STALL_PERIODS * period))


@kernel
def _between_ticks(engine: Engine, outcome: int, looked_ns: int) -> int:
    """Hand over the judged batch, then decide whether to go on.

    `looked_ns` is a time at which the link was about to be read, so that a pause of this process
    is not taken for silence of the instrument.
    """
    monitor, ring = engine.monitor, engine.ring
    for index in range(min(monitor.batch, ring.room)):
        start = row_start(ring, index)
        ring.values[start + codes.RESPONSE_US] = monitor.times_ns[index] / 1e3
        ring.values[start + codes.FLAGS] += codes.LATE * is_late(monitor, monitor.times_ns[index])
    monitor.batch = 0
    publish(ring)
    serve(engine.request)

    if monitor.misses > engine.most_misses and outcome != codes.TRIPPED:
        return codes.TOO_MANY_MISSES
    if outcome != codes.RUNNING:
        return outcome
    if engine.knobs.stop:
        return codes.STOPPED
    if engine.rows > 0 and looked_ns - engine.first_sample_ns >= engine.duration_ns:
        return codes.FINISHED
    silence_ns = looked_ns - max(engine.last_heard_ns, engine.listening_from_ns)
    patience_ns = stall_ns(engine)
    gives_up_ns = engine.timeout_ns or (
        patience_ns if engine.is_controlling else max(patience_ns, DEFAULT_TIMEOUT_NS)
    )
    if silence_ns > min(patience_ns, gives_up_ns) and not engine.is_stalled:
        engine.is_stalled = engine.may_have_lost = True
        engine.stalls += 1
        monitor.start_up_reads = 1
        if engine.is_controlling:
            engine.make_safe(engine)
    return codes.SILENT if silence_ns > gives_up_ns else codes.RUNNING


@kernel
def follow_instrument(engine: Engine) -> int:
    port, monitor = engine.port, engine.monitor
    engine.listening_from_ns = port.now_ns(port)
    outcome = codes.RUNNING
    while outcome == codes.RUNNING:
        waiting_from_ns = port.now_ns(port)
        outcome = engine.fill(engine, waiting_from_ns + LONGEST_WAIT_NS)
        if engine.inbox.start < engine.inbox.end:
            read_ns = port.now_ns(port)
            outcome = engine.consume(engine, read_ns)
            if monitor.batch > 0:
                has_counter = engine.sequence.started or engine.device_clock.started
                missing = lost_samples(engine) if has_counter else engine.malformed
                judge_read(monitor, waiting_from_ns, read_ns, engine.rows + missing)
        outcome = _between_ticks(engine, outcome, waiting_from_ns)
    if engine.is_controlling:
        engine.make_safe(engine)
    return outcome


@kernel
def take_what_came(engine: Engine) -> int:
    """A host-paced tick for an instrument that streams without being asked."""
    outcome = engine.fill(engine, 0)
    return outcome or engine.consume(engine, engine.port.now_ns(engine.port))


@kernel
def follow_host(engine: Engine) -> int:
    """Tick k is due at origin + k·period, so that errors do not add up."""
    port, monitor, period = engine.port, engine.monitor, engine.monitor.nominal_period_ns
    origin_ns = looked_ns = engine.listening_from_ns = port.now_ns(port)
    tick, outcome = 0, codes.RUNNING
    while outcome == codes.RUNNING:
        due_ns = origin_ns + round(tick * period)
        now_ns = port.now_ns(port)
        if due_ns - now_ns > 2 * LONGEST_WAIT_NS:
            port.sleep_until(port, now_ns + LONGEST_WAIT_NS)
            outcome = _between_ticks(engine, outcome, looked_ns)
            continue
        port.sleep_until(port, due_ns)
        looked_ns = port.now_ns(port)
        is_starting = engine.last_sample_ns < engine.listening_from_ns or engine.rows == 0
        if is_starting:
            # Nothing is due until the instrument has spoken.
            origin_ns, due_ns, tick = looked_ns, looked_ns, 0
        else:
            record(monitor.jitter, looked_ns - due_ns)
            overdue = int((looked_ns - due_ns) / period)
            if overdue > 0 and not engine.catches_up:
                monitor.skipped_ticks += overdue
                count_misses(monitor, overdue)
                engine.may_have_lost |= len(engine.poller.ends) > 0
                tick += overdue
                due_ns = origin_ns + round(tick * period)
            monitor.max_backlog = max(monitor.max_backlog, overdue)
        timeouts = engine.poller.timeouts
        outcome = engine.ask(engine)
        if is_starting:
            engine.poller.timeouts = timeouts
            origin_ns = due_ns = max(origin_ns, engine.last_sample_ns)
        elif engine.poller.timeouts > timeouts:
            count_misses(monitor, 1)
            engine.flags |= GAP
        judge(monitor, due_ns, due_ns, 0.0)
        tick += 1
        outcome = _between_ticks(engine, outcome, looked_ns)
    if engine.is_controlling:
        engine.make_safe(engine)
    return outcome

"""A host-paced tick for an instrument that answers requests, as SCPI devices and the TCLab do."""

from rtrls.jit.compile import kernel
from rtrls.runtime.compiled import outcomes
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.mirror import serve
from rtrls.runtime.compiled.pacing import LONGEST_WAIT_NS
from rtrls.wire.alphabet import NEWLINE, RETURN

# A reply may take longer than a period. Giving up on it sooner would pair it with the next request.
SHORTEST_REPLY_WAIT_NS = 500_000_000


@kernel
def _lines_ended(engine: Engine) -> int:
    poller, inbox = engine.poller, engine.intake.inbox
    lines = 0
    for at in range(inbox.start, inbox.end):
        is_text = inbox.data[at] != NEWLINE and inbox.data[at] != RETURN
        lines += poller.in_line and not is_text
        poller.in_line = is_text
    return lines


@kernel
def _await_bytes(engine: Engine, until_ns: int) -> int:
    """RUNNING with bytes in the inbox; otherwise why there are none."""
    port, inbox = engine.port, engine.intake.inbox
    inbox.start = inbox.end
    while True:
        now_ns = port.now_ns(port)
        outcome = engine.intake.fill(engine.intake, min(until_ns, now_ns + LONGEST_WAIT_NS))
        if outcome != outcomes.RUNNING or inbox.start < inbox.end:
            return outcome
        if engine.knobs.stop:
            return outcomes.STOPPED
        if now_ns >= until_ns:
            return outcomes.SILENT
        serve(engine.request)


@kernel
def ask_instrument(engine: Engine) -> int:
    port, poller, inbox = engine.port, engine.poller, engine.intake.inbox
    continuity = engine.signals.continuity
    wait_ns = max(SHORTEST_REPLY_WAIT_NS, int(engine.monitor.nominal_period_ns))
    # Whatever is waiting answers an earlier request, or none.
    inbox.start = inbox.end
    outcome = engine.intake.fill(engine.intake, 0)
    poller.forget_reply(engine.intake.decoder)
    poller.in_line = False

    rows, malformed, commands = continuity.rows, continuity.malformed, engine.sender.sent
    until_ns, asked, answered = port.now_ns(port) + wait_ns, 0, 0
    while (
        outcome == outcomes.RUNNING
        and continuity.rows == rows
        and continuity.malformed == malformed
    ):
        if asked <= answered and asked < len(poller.ends):
            start = poller.ends[asked - 1] if asked > 0 else 0
            if port.send(port, poller.text[start : poller.ends[asked]]) < 0:
                return outcomes.LINK_FAILED
            asked += 1
        outcome = _await_bytes(engine, until_ns)
        if outcome == outcomes.RUNNING:
            answered += _lines_ended(engine)
            read_ns = port.now_ns(port)
            outcome = engine.consume(engine, read_ns)
            if outcome == outcomes.RUNNING and continuity.rows == rows and read_ns > until_ns:
                outcome = outcomes.SILENT
    if outcome == outcomes.SILENT:
        poller.timeouts += 1
        return outcomes.RUNNING

    if poller.command_is_answered and engine.sender.sent > commands:
        until_ns = port.now_ns(port) + wait_ns
        while _await_bytes(engine, until_ns) == outcomes.RUNNING and _lines_ended(engine) == 0:
            if port.now_ns(port) > until_ns:
                break
    inbox.start = inbox.end
    return outcome

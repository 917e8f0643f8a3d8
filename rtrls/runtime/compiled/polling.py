"""A host-paced tick for an instrument that answers requests, as SCPI devices and the TCLab do."""

from rtrls.jit.compile import kernel
from rtrls.runtime.compiled import engine as codes
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.mirror import serve
from rtrls.runtime.compiled.pacing import LONGEST_WAIT_NS
from rtrls.wire.alphabet import NEWLINE, RETURN

# A reply may take longer than a period. Giving up on it sooner would pair it with the next request.
SHORTEST_REPLY_WAIT_NS = 500_000_000


@kernel
def _lines_ended(engine: Engine) -> int:
    poller, inbox = engine.poller, engine.inbox
    lines = 0
    for at in range(inbox.start, inbox.end):
        is_text = inbox.data[at] != NEWLINE and inbox.data[at] != RETURN
        lines += poller.in_line and not is_text
        poller.in_line = is_text
    return lines


@kernel
def _await_bytes(engine: Engine, until_ns: int) -> int:
    """RUNNING with bytes in the inbox; otherwise why there are none."""
    port, inbox = engine.port, engine.inbox
    inbox.start = inbox.end
    while True:
        now_ns = port.now_ns(port)
        outcome = engine.fill(engine, min(until_ns, now_ns + LONGEST_WAIT_NS))
        if outcome != codes.RUNNING or inbox.start < inbox.end:
            return outcome
        if engine.knobs.stop:
            return codes.STOPPED
        if now_ns >= until_ns:
            return codes.SILENT
        serve(engine.request)


@kernel
def ask_instrument(engine: Engine) -> int:
    port, poller, inbox = engine.port, engine.poller, engine.inbox
    wait_ns = max(SHORTEST_REPLY_WAIT_NS, int(engine.monitor.nominal_period_ns))
    # Whatever is waiting answers an earlier request, or none.
    inbox.start = inbox.end
    outcome = engine.fill(engine, 0)
    poller.forget_reply(engine.decoder)
    poller.in_line = False

    rows, malformed, commands = engine.rows, engine.malformed, engine.sender.sent
    until_ns, asked, answered = port.now_ns(port) + wait_ns, 0, 0
    while outcome == codes.RUNNING and engine.rows == rows and engine.malformed == malformed:
        if asked <= answered and asked < len(poller.ends):
            start = poller.ends[asked - 1] if asked > 0 else 0
            if port.send(port, poller.text[start : poller.ends[asked]]) < 0:
                return codes.LINK_FAILED
            asked += 1
        outcome = _await_bytes(engine, until_ns)
        if outcome == codes.RUNNING:
            answered += _lines_ended(engine)
            read_ns = port.now_ns(port)
            outcome = engine.consume(engine, read_ns)
            if outcome == codes.RUNNING and engine.rows == rows and read_ns > until_ns:
                outcome = codes.SILENT
    if outcome == codes.SILENT:
        poller.timeouts += 1
        return codes.RUNNING

    if poller.command_is_answered and engine.sender.sent > commands:
        until_ns = port.now_ns(port) + wait_ns
        while _await_bytes(engine, until_ns) == codes.RUNNING and _lines_ended(engine) == 0:
            if port.now_ns(port) > until_ns:
                break
    inbox.start = inbox.end
    return outcome

"""A host-paced tick for an instrument that answers requests, as SCPI devices and the TCLab do.

A reply does not name its request, so one request is out at a time, and `owed` counts the replies
that may still come. A round starts only when none is owed. One that never comes is written off
once the instrument has twice answered a probe with exactly one reply, and then kept quiet.
"""

from collections.abc import Sequence

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import State
from rtrls.runtime.compiled import outcomes
from rtrls.runtime.compiled.commands import flush, send_request
from rtrls.runtime.compiled.engine import Engine, Poller
from rtrls.runtime.compiled.journal import enter_message
from rtrls.runtime.compiled.mirror import serve
from rtrls.runtime.compiled.monitor import count_misses
from rtrls.runtime.compiled.outcomes import RUNNING, SILENT
from rtrls.runtime.compiled.pacing import LONGEST_WAIT_NS
from rtrls.signals.continuity import note_gap
from rtrls.wire.inbox import NEED_MORE
from rtrls.wire.replies import (
    ECHO,
    GARBLED,
    NUMBERS,
    WORDS,
    ReplyDecoder,
    has_begun_number,
    hear_line,
)

# A reply may take longer than a period.
SHORTEST_REPLY_WAIT_NS = 500_000_000
# A backlog of replies comes at the instrument's usual pace, which a pause this long has ended.
_SHORTEST_QUIET_NS, _REPLY_TIMES_OF_QUIET = 100_000_000, 3
_USB_DELAY_NS = 20_000_000
_PROBES_FOR_A_WRITE_OFF = 2
# A tick ends even if the instrument never stops talking.
_MOST_LINES_IN_A_WAIT = 1024


def new_poller(requests: Sequence[bytes], *, command_is_answered: bool) -> Poller:
    return Poller(
        command_is_answered=command_is_answered,
        ends=np.cumsum([len(request) for request in requests]),
        text=np.frombuffer(b"".join(requests), np.uint8),
    )


def start_polling(engine: Engine, replies: State) -> None:
    assert isinstance(replies, ReplyDecoder)
    poller = engine.poller
    engine.ask, poller.hear, poller.replies = ask_instrument, hear_line, replies
    poller.last_reply_lines = int(replies.channels == len(poller.ends))


@inline_kernel
def _reply_wait_ns(engine: Engine) -> int:
    return max(SHORTEST_REPLY_WAIT_NS, int(engine.monitor.nominal_period_ns))


@inline_kernel
def _quiet_ns(poller: Poller) -> int:
    return max(_SHORTEST_QUIET_NS, _REPLY_TIMES_OF_QUIET * poller.reply_ns)


@kernel
def _next_line(engine: Engine, until_ns: int) -> int:
    """The kind of the next line that is no echo, or the outcome that says why none came."""
    port, poller, intake = engine.port, engine.poller, engine.intake
    is_over = False
    while True:
        kind = poller.hear(poller.replies, intake.inbox)
        if kind == NEED_MORE:
            if is_over:
                return SILENT
            now_ns = port.now_ns(port)
            is_over = now_ns >= until_ns
            outcome = intake.fill(intake, min(until_ns, now_ns + LONGEST_WAIT_NS))
            if outcome != RUNNING:
                return outcome
            if intake.inbox.start == intake.inbox.end and not is_over:
                if engine.knobs.stop:
                    return outcomes.STOPPED
                serve(engine.request)
        elif kind != ECHO:
            return kind


@kernel
def _next_reply(engine: Engine, until_ns: int) -> int:
    """As `_next_line`, but past prompts and other words, and keeping the count of what is owed."""
    poller = engine.poller
    for _ in range(_MOST_LINES_IN_A_WAIT):
        kind = _next_line(engine, until_ns)
        if kind == WORDS:
            poller.has_heard_words = True
            continue
        # Garbled text may or may not have been a reply, and nobody asked for a surplus one.
        poller.is_count_unsure |= (kind == GARBLED) | ((kind == NUMBERS) & (poller.owed == 0))
        poller.owed -= (kind == NUMBERS) & (poller.owed > 0)
        return kind
    return SILENT


@inline_kernel
def _is_line(kind: int) -> bool:
    return (kind == NUMBERS) | (kind == GARBLED)


@inline_kernel
def _is_in_step(poller: Poller) -> bool:
    return (poller.owed == 0) & (not poller.is_count_unsure)


@kernel
def _ask(engine: Engine, index: int) -> bool:
    poller = engine.poller
    start = poller.ends[index - 1] if index > 0 else 0
    if not send_request(engine.sender, poller.text[start : poller.ends[index]]):
        return False
    poller.owed += max(poller.last_reply_lines, 1) if index == len(poller.ends) - 1 else 1
    return True


@kernel
def _discard_replies(engine: Engine, quiet_ns: int) -> int:
    """Until none has come for this long. Returns RUNNING, or how the link ended."""
    port, poller = engine.port, engine.poller
    give_up_ns = port.now_ns(port) + quiet_ns + 2 * _reply_wait_ns(engine)
    for _ in range(_MOST_LINES_IN_A_WAIT):
        now_ns = port.now_ns(port)
        kind = _next_reply(engine, 0 if _is_in_step(poller) else now_ns + quiet_ns)
        if not _is_line(kind):
            return RUNNING if kind == SILENT else kind
        poller.discarded += 1
        if now_ns > give_up_ns:
            break
    poller.is_count_unsure = True
    return RUNNING


@kernel
def _regain_step(engine: Engine) -> int:
    """Probe with the first request, whose replies are all discarded. SILENT if that fails."""
    port, poller, wait_ns = engine.port, engine.poller, _reply_wait_ns(engine)
    lines = poller.last_reply_lines if len(poller.ends) == 1 else 1
    clean_probes = 0
    for _ in range(2 * _PROBES_FOR_A_WRITE_OFF):
        asked_ns, discarded = port.now_ns(port), poller.discarded
        kind = _next_reply(engine, asked_ns + wait_ns) if _ask(engine, 0) else SILENT
        if not _is_line(kind):
            return kind
        # A slow answer may be to an older request, and the next may be as slow.
        is_prompt = port.now_ns(port) - asked_ns <= 2 * poller.reply_ns + _USB_DELAY_NS
        outcome = _discard_replies(engine, _quiet_ns(poller) if is_prompt else 2 * wait_ns)
        is_clean = (kind == NUMBERS) & ((lines == 0) | (poller.discarded - discarded == lines - 1))
        clean_probes = (clean_probes + 1) * is_clean
        if clean_probes == _PROBES_FOR_A_WRITE_OFF:
            poller.owed, poller.is_count_unsure = 0, False
        if outcome != RUNNING or _is_in_step(poller):
            return outcome
    return SILENT


@kernel
def _gather_round(engine: Engine) -> int:
    """NUMBERS with a whole sample in the decoder, GARBLED, or the outcome that cut it short."""
    port, poller, replies = engine.port, engine.poller, engine.poller.replies
    replies.gathered, slowest_ns, lines, requests = 0, 0, 0, len(poller.ends)
    while replies.gathered < replies.channels:
        asked_ns = port.now_ns(port)
        if lines >= requests:
            poller.owed = max(poller.owed, 1)
        elif not _ask(engine, lines):
            return SILENT
        kind = _next_reply(engine, asked_ns + _reply_wait_ns(engine))
        if kind != NUMBERS:
            poller.is_count_unsure |= (lines >= requests - 1) & (poller.last_reply_lines == 0)
            return kind
        lines, slowest_ns = lines + 1, max(slowest_ns, port.now_ns(port) - asked_ns)
        if lines < requests or replies.gathered >= replies.channels:
            # A line that is already here cannot answer the request that is yet to be sent.
            while kind != NEED_MORE:
                kind = poller.hear(replies, engine.intake.inbox)
                poller.is_count_unsure |= _is_line(kind)
            poller.is_count_unsure |= has_begun_number(replies)
            if poller.is_count_unsure:
                return GARBLED
    if replies.gathered > replies.channels or lines < requests:
        poller.is_count_unsure = True
        return GARBLED
    poller.owed, poller.last_reply_lines = 0, lines - requests + 1
    poller.reply_ns = max(slowest_ns, poller.reply_ns - poller.reply_ns // 8)
    return NUMBERS


@inline_kernel
def _owe_for_commands(engine: Engine) -> None:
    poller, sent = engine.poller, engine.sender.sent
    if poller.command_is_answered & (not poller.command_gets_words):
        poller.owed += sent - poller.commands_counted
    poller.commands_counted = sent


@kernel
def _await_command_reply(engine: Engine) -> None:
    """Words need no waiting for, since they never pass for a reading. The first reply shows which.

    A link that has failed is left for the next tick to find.
    """
    port, poller = engine.port, engine.poller
    kind, until_ns = WORDS, port.now_ns(port) + _reply_wait_ns(engine)
    has_words = False
    for _ in range(_MOST_LINES_IN_A_WAIT):
        kind = _next_line(engine, until_ns)
        if kind != WORDS:
            break
        has_words = True
    if _is_line(kind):
        poller.owed -= 1
        poller.command_gets_numbers = True
    elif has_words & (not poller.command_gets_numbers):
        poller.owed, poller.command_gets_words = 0, True


@kernel
def _drop_round(engine: Engine, kind: int) -> int:
    poller, inbox = engine.poller, engine.intake.inbox
    continuity = engine.signals.continuity
    if engine.sender.is_link_broken:
        return outcomes.LINK_FAILED
    if (kind != SILENT) & (kind != GARBLED):
        return kind
    poller.timeouts += kind == SILENT
    continuity.malformed += kind == GARBLED
    if continuity.rows > 0:
        note_gap(continuity)
    if poller.has_heard_words:  # They may say why.
        enter_message(engine.journal, inbox, continuity.rows)
    return RUNNING


@inline_kernel
def _skip_tick(engine: Engine) -> None:
    """Nothing is due until the instrument has spoken."""
    pulse, continuity = engine.pulse, engine.signals.continuity
    if continuity.rows > 0 and pulse.last_sample_ns >= pulse.listening_from_ns:
        engine.monitor.skipped_ticks += 1
        count_misses(engine.monitor, 1)
        note_gap(continuity)


@kernel
def ask_instrument(engine: Engine) -> int:
    port, poller, monitor = engine.port, engine.poller, engine.monitor
    # The rest of a half-written command goes first, since its reply is then owed too.
    outcome = RUNNING if flush(engine.sender) else SILENT
    _owe_for_commands(engine)
    outcome = outcome or _discard_replies(engine, 0)
    # A surplus line may be the number that a command does get after all.
    poller.command_gets_words &= not poller.is_count_unsure
    poller.has_heard_words = False
    poller.is_count_unsure |= has_begun_number(poller.replies)
    if outcome == RUNNING and not _is_in_step(poller):
        began_ns = port.now_ns(port)
        outcome = _regain_step(engine)
        if outcome == RUNNING and port.now_ns(port) - began_ns >= monitor.nominal_period_ns:
            _skip_tick(engine)
            return RUNNING
    kind = _gather_round(engine) if outcome == RUNNING else outcome
    if kind != NUMBERS:
        return _drop_round(engine, kind)
    outcome = engine.consume(engine, port.now_ns(port))
    _owe_for_commands(engine)
    if poller.owed > 0:
        _await_command_reply(engine)
    return outcome

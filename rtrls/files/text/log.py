"""A text file as a source of samples. The lines go through the decoder of a live link."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rtrls.errors import InputError
from rtrls.files.settings import FileSettings
from rtrls.files.text.blocks import Blocks
from rtrls.files.text.head import Head
from rtrls.files.text.ledger import Ledger
from rtrls.files.text.other_lines import OtherLines
from rtrls.files.text.source import Blocked
from rtrls.jit.compile import kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Bytes, Integers, Matrix
from rtrls.signals.batch import AFTER_MALFORMED, Fields
from rtrls.wire.channels import Asked
from rtrls.wire.escapes import unescape
from rtrls.wire.inbox import COMMENT, INBOX_BYTES, NEED_MORE, SAMPLE, Inbox, new_inbox
from rtrls.wire.settings import TextSettings
from rtrls.wire.text.decoder import decode_text

_VALUES_AT_ONCE = 2**17
_FULL = -1


class _Collector(State):
    decode: Callable[[Any, Inbox], int]
    decoder: Link[State]
    inbox: Link[Inbox]
    count: int
    samples: int
    pending: int  # bits of `Fields.before`, for the next sample
    values: Matrix
    before: Bytes
    lines: Integers


@kernel
def _collect(collector: _Collector) -> int:
    """Gather samples until the table is full, or there is another event that Python must see."""
    inbox, values = collector.inbox, collector.values
    while collector.count < len(values):
        event = collector.decode(collector.decoder, inbox)
        if event == SAMPLE:
            row = collector.count
            for channel in range(values.shape[1]):
                values[row, channel] = inbox.values[channel]
            collector.before[row] = collector.pending | AFTER_MALFORMED * inbox.may_follow_loss
            collector.lines[row] = inbox.line_number
            collector.count, collector.samples, collector.pending = (
                row + 1,
                collector.samples + 1,
                0,
            )
        elif event != COMMENT:
            return event
    return _FULL


class TextLog:
    def __init__(
        self, source: Blocked, file: FileSettings, text: TextSettings, asked: Asked
    ) -> None:
        self._ignores_messages = asked.ignores_messages
        self._source, self.size, self.close = source, source.size, source.close
        self._blocks = Blocks(
            source, file, asked.names, unescape(text.line_end or "").decode("latin-1")
        )
        self._head = Head(self._blocks, source.name, text, asked, file.skip_rows + 1)
        self._reading, self._ledger = self._head.reading, Ledger()
        self.channels = self._head.layout.channels
        self._is_started = False

    @property
    def bytes_read(self) -> int:
        return self._source.bytes_read

    @property
    def malformed(self) -> int:
        return self._ledger.malformed

    @property
    def messages(self) -> int:
        return self._ledger.messages

    @property
    def detected(self) -> str:
        stamps = ["terminal timestamps"] * self._head.layout.rows[0].has_stamp
        return ", ".join(
            [
                *self._source.packing,
                *[self._blocks.decoder.name] * self._source.is_text,
                *stamps,
                *self._reading.describe(),
            ]
        )

    @property
    def warnings(self) -> list[str]:
        return self._reading.doubts() + self._ledger.warnings()

    def chunks(self, columns: Sequence[int], *, gathers_topics: bool = True) -> Iterator[Fields]:
        if self._is_started:
            raise RuntimeError("This log has been read; open it again.")
        self._is_started, layout, reading = True, self._head.layout, self._reading
        reading.use(layout, columns)
        if not gathers_topics:
            reading.keep_topics_apart()
        reading.restart(True, layout.start.number)
        rows = max(_VALUES_AT_ONCE // len(self.channels), 1)
        collector = _Collector(
            decode=decode_text,
            decoder=reading.decoder,
            inbox=new_inbox(len(reading.decoder.columns.values)),
            values=np.zeros((rows, len(self.channels))),
            before=np.zeros(rows),
            lines=np.zeros(rows),
        )
        others = OtherLines(reading, self._ledger, ignores_messages=self._ignores_messages)
        first = self._head.text[layout.start.offset :].lstrip(b"\r\n")
        blocks = filter(None, itertools.chain([first], self._head.rest))
        self._head.text, recent = b"", b""
        for block, following in itertools.pairwise(itertools.chain(blocks, [b""])):
            yield from self._decode(collector, others, block, following)
            recent = block if len(block) > INBOX_BYTES else recent[-INBOX_BYTES:] + block
        if others.keeps_last_line(recent[-INBOX_BYTES:]):
            yield from self._decode(collector, others, b"\n", b"")
        others.finish()
        if collector.count:
            yield _take(collector)
        if not collector.samples:
            why = " ".join(self.warnings[-2:])
            raise InputError(
                f"No row of {self._source.name} has numbers in the columns asked for; "
                f"choose others. {why}".rstrip()
            )

    def _decode(
        self, collector: _Collector, others: OtherLines, block: bytes, following: bytes
    ) -> Iterator[Fields]:
        inbox, collect = collector.inbox, _collect.unchecked
        for start in range(0, len(block), INBOX_BYTES):
            piece = block[start : start + INBOX_BYTES]
            inbox.data.data[: len(piece)] = piece
            inbox.start, inbox.end = 0, len(piece)

            def ahead(start: int = start) -> bytes:
                return (block[start + inbox.start :][:INBOX_BYTES] + following[:INBOX_BYTES])[
                    :INBOX_BYTES
                ]

            while (event := collect(collector)) != NEED_MORE:
                if event == _FULL:
                    yield _take(collector)
                else:
                    collector.pending |= others.account_for(event, inbox, collector.samples, ahead)


def _take(collector: _Collector) -> Fields:
    count, collector.count = collector.count, 0
    values, before, lines = collector.values, collector.before, collector.lines
    return Fields(values[:count].copy(), before[:count].copy(), lines[:count].copy())

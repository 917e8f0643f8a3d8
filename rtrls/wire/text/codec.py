"""Text on a link: the lines come one by one, so the question is when there are enough of them."""

import bisect
import time
from collections.abc import Callable, Collection

from rtrls.errors import InputError
from rtrls.wire.base import Codec, Flow
from rtrls.wire.channels import Asked, Channels
from rtrls.wire.settings import TextSettings
from rtrls.wire.text import dates, decoder, scanner
from rtrls.wire.text.discovery import Discovery
from rtrls.wire.text.fragments import is_cut
from rtrls.wire.text.labelled_layout import LabelledLayout
from rtrls.wire.text.layout import Layout
from rtrls.wire.text.line import NUMBER, Capacity
from rtrls.wire.text.marks import CHOOSE
from rtrls.wire.text.reading import Reading
from rtrls.wire.text.refusal import why_no_sample
from rtrls.wire.text.round_start import has_dividers, with_round_start
from rtrls.wire.text.survey import Seen
from rtrls.wire.text.syntax import ANY_SEPARATOR, Dialect
from rtrls.wire.text.table_layout import TableLayout

# The first few lines often suffice, and samples wait while more are looked at.
_FIRST_LOOK_LINES, _LONGEST_LOOK_LINES = 48, 3072
_ROUNDS_FOR_AN_ERROR = 3
_ROUNDS_FOR_CERTAINTY = 8
_ROUNDS_OF_PROGRESS_MESSAGES = 20
_MOST_CONDITIONS = 256


class TextCodec(Codec):
    """`clock_ns` times the calls of `discover`: a pause shows where a round of lines starts."""

    def __init__(
        self, settings: TextSettings, clock_ns: Callable[[], int] = time.perf_counter_ns
    ) -> None:
        self._reading = Reading(settings, Capacity(), _MOST_CONDITIONS, is_file=False)
        self.decode, self.decoder = decoder.decode_text, self._reading.decoder
        self._clock_ns, self._asked = clock_ns, Asked()
        self._read_ends: list[int] = []
        self._read_times_ns: list[int] = []
        self._is_settled = False
        # Nothing may be left to compile once the link is open.
        stages = (scanner.split_row, scanner.split_labelled, dates.read_date)
        for stage in (*stages, decoder.judge_in_table, decoder.judge_in_rounds):
            _ = stage.address

    def discover(
        self, received: bytes, asked: Asked, *, whole_first_line: bool, flow: Flow
    ) -> Channels | None:
        survey, self._asked = self._reading.survey, asked if asked != Asked() else self._asked
        if whole_first_line:
            was_cut = is_cut(received, final=flow != Flow.FLOWING)
            if was_cut is None:
                return None
            whole_first_line = not was_cut
        if not received.startswith(survey.received):
            self._read_ends, self._read_times_ns = [], []
        self._read_ends.append(len(received))
        self._read_times_ns.append(self._clock_ns())
        most, breaks = (
            _FIRST_LOOK_LINES,
            max(received.count(b"\n"), received.count(b"\r"), received.count(b"{")),
        )
        while True:
            is_all = most >= min(breaks, _LONGEST_LOOK_LINES)
            survey.look_at(
                bytes(received), is_whole=whole_first_line, most_lines=most * (1 + is_all)
            )
            if layout := self._settle(asked, flow if is_all else Flow.FLOWING):
                break
            if is_all:
                self._check_limits(1 if flow else 2)
                return None
            most *= 4
        channels = layout.channels
        wanted = channels.locate(asked.columns) if layout.serves(asked) else None
        numeric = [at for at in range(len(channels)) if at not in {*channels.words, channels.dates}]
        self._reading.use(layout, wanted or ([] if asked.columns else numeric[: layout.numbers]))
        self._is_settled = True
        return channels

    def require(self, channels: Collection[int]) -> None:
        if set(channels) != set(self._reading.required):
            self._reading.use(self._reading.layout, channels)

    def restart(self, whole_first_line: bool) -> None:
        self._reading.restart(whole_first_line)

    def holds_a_fragment(self) -> bool:
        return self._reading.decoder.scanner.reader.filled > 0

    def doubts(self) -> list[str]:
        if not self._is_settled:
            return []
        has_other_mark = self._reading.decoder.columns.other_marks > 0
        marks = [f"A column has numbers with both decimal marks, and some were skipped; {CHOOSE}."]
        return self._reading.doubts() + marks * has_other_mark

    def refusal(self, received: bytes) -> str | None:
        return why_no_sample(received, self._asked)

    def _settle(self, asked: Asked, flow: Flow) -> Layout | None:
        """The best layout, if it is safe to stop looking."""
        survey, is_flowing = self._reading.survey, flow == Flow.FLOWING
        discovery = Discovery(survey, asked, self._reading.settings, flow)
        layout = discovery.best_layout()
        if layout is None:
            return None
        if not layout.serves(asked):
            return layout if self._is_agreed(layout, asked, flow) else None
        if flow != Flow.ENDED:
            if not layout.is_plain_to_see(asked, is_flowing=is_flowing):
                return None
            if (is_flowing and not _is_steady(layout)) or _may_be_part(
                layout, survey.received, asked
            ):
                return None
        layout.check(asked)
        if isinstance(layout, LabelledLayout):
            return with_round_start(layout, discovery, self._pause_before_ns, flow)
        return layout

    def _is_agreed(self, layout: Layout, asked: Asked, flow: Flow) -> bool:
        """Whether lines that lack what was asked for are more than a warm-up."""
        if layout.may_be_banner and layout.rounds < _ROUNDS_OF_PROGRESS_MESSAGES:
            return False
        header = layout.header if isinstance(layout, TableLayout) else None
        agreeing = layout.rounds + (header is not None and not layout.dialect.splits_prose)
        is_agreed = flow != Flow.FLOWING and agreeing >= (
            2 if layout.numbers > 1 else _ROUNDS_FOR_AN_ERROR
        )
        if is_agreed:
            layout.check(asked)
        return is_agreed

    def _pause_before_ns(self, line: Seen) -> int:
        first_byte, previous_ending = line.end_offset - line.length - 1, line.offset - 1
        now, before = (bisect.bisect(self._read_ends, at) for at in (first_byte, previous_ending))
        return self._read_times_ns[now] - self._read_times_ns[before]

    def _check_limits(self, agreeing_lines: int) -> None:
        capacity, lines = Capacity(), self._reading.survey.lines(Dialect(ANY_SEPARATOR))
        if sum(line.is_too_wide for line in lines) >= agreeing_lines:
            raise InputError(f"The lines have more than {capacity.fields} fields; send fewer.")
        received = self._reading.survey.received
        if (
            sum(line.is_too_long for line in lines) >= 2
            and received.isascii()
            and b"\0" not in received
        ):
            raise InputError(
                f"The lines are longer than {capacity.line_bytes} bytes; "
                "send fewer fields or digits."
            )


def _is_steady(layout: Layout) -> bool:
    """While bytes still come, other lines of numbers after its own may be the real thing."""
    if layout.rounds >= _ROUNDS_FOR_CERTAINTY:
        return True
    later = layout.lines[layout.lines.index(layout.rows[-1]) + 1 :]
    is_last = not any(NUMBER in line.contents for line in later)
    has_units = any(each.unit for each in layout.rows[0].fields)
    is_enough = layout.rounds > 1 or (layout.is_vouched_for and not has_units)
    # Text between the first rows may come between all, which takes a few more to see.
    has_text = len(layout.lines) - layout.lines.index(layout.rows[0]) > len(layout.rows)
    return is_last and is_enough and not has_text


def _may_be_part(layout: Layout, received: bytes, asked: Asked) -> bool:
    """Whether the link may have opened in the middle of a sample, or just under a longer header."""
    if isinstance(layout, TableLayout):
        is_short = layout.header is not None and len(layout.header.names) > layout.shape.width
        return is_short and layout.rounds < _ROUNDS_FOR_AN_ERROR
    return layout.rounds < 2 and not asked.is_answered and has_dividers(layout, received)

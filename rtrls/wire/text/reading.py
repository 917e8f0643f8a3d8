"""A layout, and the compiled decoder that is set to it. Links and files both read through this."""

from collections.abc import Collection, Sequence

from rtrls.wire.base import Feeder
from rtrls.wire.settings import TextSettings
from rtrls.wire.text import marks
from rtrls.wire.text.columns import NO_CHANNEL
from rtrls.wire.text.dates import read_date, restart_dates
from rtrls.wire.text.decoder import decode_text, new_text_decoder
from rtrls.wire.text.habits import forget_counts, forget_habits
from rtrls.wire.text.layout import Layout
from rtrls.wire.text.line import Capacity
from rtrls.wire.text.reader import restart_reader
from rtrls.wire.text.rounds import restart_rounds
from rtrls.wire.text.scanner import new_scanner, use_dialect
from rtrls.wire.text.survey import Seen, Survey
from rtrls.wire.text.syntax import ANY_SEPARATOR
from rtrls.wire.text.template import set_patterns
from rtrls.wire.text.words import key

_LEAST_TAG_RETURNS = 3
_CELLS_FOR_THE_MARK = 20_000
_BYTES_REHEARSED = 2**14


class Reading:
    def __init__(
        self, settings: TextSettings, capacity: Capacity, conditions: int, *, is_file: bool
    ) -> None:
        self.settings, self._is_file = settings, is_file
        self.survey = Survey(capacity, conditions)
        self.decoder = new_text_decoder(new_scanner(capacity, conditions), capacity)
        self._feeder = Feeder(decode_text, self.decoder, capacity.fields)
        self.layout: Layout
        self.required: Collection[int] = ()
        self.notes: list[str] = []

    def use(self, layout: Layout, required: Collection[int]) -> None:
        """Set the decoder to the layout. A sample must be sound in the required channels."""
        decoder, columns = self.decoder, self.decoder.columns
        self.layout, self.required = layout, required
        use_dialect(decoder.scanner, layout.dialect)
        self.notes = [*layout.notes, *layout.configure(decoder, required)]
        columns.date_channel = (
            NO_CHANNEL if layout.channels.dates is None else layout.channels.dates
        )
        if layout.channels.dates is not None:
            columns.read_date = read_date
        columns.is_required[: columns.count] = [at in required for at in range(columns.count)]
        rows = layout.rows[: _CELLS_FOR_THE_MARK // columns.count + 1]
        evident = marks.evident_marks(each for row in rows for each in row.fields)
        dialect = layout.dialect
        self._judge = marks.FormatJudge(
            self.settings.decimal,
            set(evident),
            splits_at_commas=dialect.has_labels or dialect.delimiter in (",", ANY_SEPARATOR),
            has_semicolons=dialect.delimiter == ";",
            may_be_grouped=self._is_file and not dialect.has_labels,
        )
        for channel in range(columns.count):
            self.settle_format(channel, layout.rows if channel in required else rows)
        self.use_template()
        self._rehearse()

    def settle_format(self, channel: int, lines: Sequence[Seen]) -> None:
        columns, layout = self.decoder.columns, self.layout
        label = layout.channels.label(channel) if channel < len(layout.channels) else ""
        found = self._judge.format_of(
            layout.fields_of(channel, lines), label, is_used=channel in self.required
        )
        columns.marks[channel], columns.may_group[channel], columns.unit_keys[channel] = found[:3]
        self.notes += [found.doubt] if found.doubt else []

    def use_template(self) -> None:
        decoder, template = self.decoder, self.decoder.template
        is_gathered = decoder.rows.opening_channel != NO_CHANNEL
        patterns = [] if is_gathered else self.layout.patterns(decoder.columns.unit_keys.tolist())
        covered = {channel for (pieces, _), _ in patterns for _, channel in pieces}
        patterns = patterns if covered >= set(self.required) else []
        set_patterns(template, [pattern for pattern, _ in patterns])
        template.tag_key = template.caption_key = 0
        for _, line in patterns[:1]:
            tag = decoder.columns.tag_channel
            words = (
                [each for each in self.layout.fields_of(tag, [line]) if not each.is_number]
                if tag != NO_CHANNEL
                else []
            )
            template.tag_key = key(words[0].text.encode()) if words else 0
            template.caption_key = line.heading_key * (
                line.has_caption and len(patterns) == 1 and self.layout.dialect.has_labels
            )

    def keep_topics_apart(self) -> None:
        """For a reader that puts each column on a grid by itself."""
        self.decoder.rows.opening_channel = NO_CHANNEL
        self.notes = [note for note in self.notes if "--resample" not in note]

    def restart(self, whole_first_line: bool, first_number: int = 1) -> None:
        decoder = self.decoder
        restart_reader(decoder.scanner.reader, whole_first_line, first_number)
        restart_rounds(decoder.rounds, whole_first_line)
        decoder.rows.place_in_round = 0 if whole_first_line else decoder.rows.lines_in_round + 1
        decoder.rows.has_reported[:] = decoder.rows.doubts = 0
        decoder.rows.follows_row, decoder.rows.is_in_other_table = True, False
        decoder.is_divided = decoder.judge_again = False
        decoder.scanner.line.is_filtered = bool(decoder.scanner.syntax.condition_count)

    def doubts(self) -> list[str]:
        found = list(dict.fromkeys(self.notes))
        has_warned = any("--where" in note for note in found)
        if self.decoder.habits.tag_returns >= _LEAST_TAG_RETURNS and not has_warned:
            row, tag = self.layout.rows[0], self.decoder.columns.tag_channel
            found.append(
                f"Lines of several kinds take turns with ones like {row.quoted()}; if they are not "
                f"one signal, choose a kind, as with {self.layout.where_flag(row, tag)}."
            )
        return found

    def describe(self) -> list[str]:
        columns = self.decoder.columns
        used = {int(columns.marks[at]) for at in self.required} & marks.NAMES.keys()
        names = [marks.NAMES[mark] for mark in sorted(used or self._judge.evident)] or ["point"]
        filtered = self.decoder.habits.filtered
        return [
            str(self.layout.dialect),
            "decimal " + " and ".join(names),
            *self.layout.describe(),
            *[f"{filtered:,} lines left out by --where"] * bool(filtered),
        ]

    def _rehearse(self) -> None:
        """Let the decoder see which texts come between all samples, before it has to judge one."""
        decoder, start = self.decoder, self.layout.start
        forget_habits(decoder.habits)
        decoder.columns.asks_about_marks = False
        marks_before = decoder.columns.marks.copy()
        self.restart(True, start.number)
        for _ in self._feeder.events(
            self.survey.received[start.offset :][:_BYTES_REHEARSED].lstrip(b"\r\n")
        ):
            pass
        forget_counts(decoder.habits)
        decoder.columns.other_marks = 0
        restart_dates(decoder.columns.dates)
        decoder.columns.marks, decoder.columns.asks_about_marks = marks_before, self._is_file
        self.restart(self.survey.is_whole)

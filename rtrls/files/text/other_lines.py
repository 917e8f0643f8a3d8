"""The lines of a log that the decoder did not take as samples.

Each is entered in the ledger. Some call for what only a file allows: a look ahead to settle a
decimal mark, or following a header that has changed.
"""

from collections.abc import Callable

from rtrls.errors import InputError
from rtrls.files.text.blocks import MAX_LINE_BYTES
from rtrls.files.text.ending import ROWS_COMPARED, is_cut_short
from rtrls.files.text.ledger import Ledger
from rtrls.signals.batch import AFTER_GAP, AFTER_HEADER, AFTER_MALFORMED, AFTER_MESSAGE
from rtrls.wire.inbox import HEADER, MALFORMED, Inbox
from rtrls.wire.messages import as_text
from rtrls.wire.text import columns as faults
from rtrls.wire.text import marks
from rtrls.wire.text.line import EMPTY, NUMBER, STAMP, WORD
from rtrls.wire.text.reading import Reading
from rtrls.wire.text.shape import mostly_numbers
from rtrls.wire.text.survey import Seen
from rtrls.wire.text.table_layout import TableLayout

_REASONS = {
    faults.NO_NUMBER: "no number in column {}",
    faults.OTHER_UNIT: "a unit that the rest of column {} does not have",
    faults.OTHER_MARK: "another decimal mark in column {}",
    faults.TOO_FEW: "too few fields",
    faults.TOO_MANY: "too many fields",
    faults.CAPTIONED: "text in place of the first column",
    faults.TWO_VALUES: "two values in column {}",
    faults.LACKS_VALUE: "no value for {} in the sample",
    faults.UNLABELLED: "numbers but no labels",
    faults.GARBLED: "garbled text",
    faults.OVERLONG: f"more than {MAX_LINE_BYTES:,} characters",
}
_TEXT = "Skipped <lines> of text; without a counter, lags span text only with --ignore-messages"
_OTHER_TABLE = "Skipped <lines> of a table with other columns"
_HEADER_AGAIN = "Began the lags anew at <lines> repeating the header"
_LINES_FOR_A_MARK, _LINES_TO_A_ROW = 200, 5
_TEXTS_REMEMBERED = 1000

Ahead = Callable[[], bytes]


class OtherLines:
    def __init__(self, reading: Reading, ledger: Ledger, *, ignores_messages: bool = False) -> None:
        self._reading, self._ledger, self._ignores_messages = reading, ledger, ignores_messages
        self._decoder, layout = reading.decoder, reading.layout
        self._table = layout if isinstance(layout, TableLayout) else None
        self._plain_messages: set[str] = set()
        self._blank_after: int | None = None  # the samples before the last blank line seen
        self._is_at_end = False
        for line in self._table.strays if self._table else ():
            ledger.remark(
                line.number, as_text(line.text), "Skipped <lines> of numbers above the table"
            )

    def account_for(self, event: int, inbox: Inbox, samples: int, ahead: Ahead) -> int:
        """Returns what the next sample comes after, as bits of `Fields.before`."""
        number, text = inbox.line_number, as_text(inbox.message[: inbox.message_length].tobytes())
        if event == HEADER:
            assert self._table is not None
            self._table.use_own_columns(self._decoder, self._reading.required)
            self._reading.use_template()
            if samples:
                self._ledger.remark(number, text, _HEADER_AGAIN)
            return AFTER_HEADER
        if event == MALFORMED:
            return self._malformed(number, text, samples, ahead)
        if self._decoder.scanner.line.follows_blank:
            self._blank_after = samples
        return self._message(number, text, samples, ahead)

    def keeps_last_line(self, recent: bytes) -> bool:
        """Whether there is a last line without an ending, and it is to be read."""
        reading, reader = self._reading, self._decoder.scanner.reader
        layout = reading.layout
        lines = reading.survey.lines_of(recent, layout.dialect, len(recent))[-ROWS_COMPARED - 1 :]
        self._note_totals(lines)
        self._is_at_end = True
        if not (reader.filled and lines):
            return False
        *above, last = lines
        if not last.fields or not last.whole.endswith(last.fields[-1].text.encode()):
            return True
        for channel in reading.required:
            if layout.fields_of(channel, lines)[-1:] == last.fields[-1:] and layout.fields_of(
                channel, [last]
            ):
                return self._is_whole(
                    last,
                    is_cut_short(last.fields[-1], layout.fields_of(channel, above)),
                    bool(above),
                )
        return True

    def finish(self) -> None:
        if self._decoder.rounds.is_open and self._table is None:
            self._ledger.broken(
                self._decoder.scanner.line.number, "", "a sample that the file ends in"
            )

    def _is_whole(self, last: Seen, is_cut: bool | None, has_rows_above: bool) -> bool:
        number = self._decoder.scanner.line.number
        if is_cut:
            self._ledger.broken(number, as_text(last.text), "a last number that was cut short")
            self._decoder.rounds.is_open = False
        elif is_cut is None:
            remedy = (
                f"; if its {last.fields[-1].text!r} is cut short, give --last-line {number - 1}"
            )
            self._ledger.notes.append(
                f"Line {number} has no line ending and was kept{remedy * has_rows_above}."
            )
        return not is_cut

    def _note_totals(self, lines: list[Seen]) -> None:
        table = self._table
        if (
            table is None
            or table.shape.usual[0] not in (NUMBER, STAMP, WORD)
            or self._decoder.rows.opening_channel >= 0
        ):
            return
        firsts = [
            line.contents[0]
            for line in lines[1:]
            if len(line.contents) == table.shape.width and NUMBER in line.contents
        ]
        if len(firsts) > 1 and EMPTY not in firsts[:-1] and firsts[-1] == EMPTY:
            self._ledger.notes.append(
                "The last row has an empty first cell and was kept; "
                "if it holds totals, leave it out with --last-line."
            )

    def _malformed(self, number: int, text: str, samples: int, ahead: Ahead) -> int:
        columns, reading = self._decoder.columns, self._reading
        fault, channel, channels = columns.fault, columns.fault_channel, reading.layout.channels
        label = repr(channels.label(channel) if 0 <= channel < len(channels) else "")
        if fault == faults.OTHER_TABLE:
            self._ledger.remark(number, text, _OTHER_TABLE)
            return AFTER_GAP
        if fault == faults.UNCLEAR_MARK:
            lines = reading.survey.lines_of(
                self._whole_line() + b"\n" + ahead(), reading.layout.dialect, _LINES_FOR_A_MARK
            )
            reading.settle_format(channel, lines)
            columns.marks[channel] = columns.marks[channel] or marks.MARKS["."]
            self._decoder.judge_again = True
            return 0
        if fault == faults.OTHER_MARK and reading.settings.decimal is None:
            cells = reading.layout.fields_of(channel, [self._line()])
            raise InputError(
                f"Column {label} has a decimal {marks.NAMES[columns.marks[channel]]}, but line "
                f"{number} has {cells[0].text if cells else text!r}; {marks.CHOOSE} to say which."
            )
        reason = _REASONS[fault].format(label)
        if fault == faults.TOO_FEW and self._is_at_end:
            reason += " and no line ending"
        elif (
            fault == faults.TOO_FEW
            and self._table
            and self._table.has_header
            and not (samples or self._ledger.malformed)
        ):
            reason += (
                " right below the header; if its missing field begins the next line, every name "
                "is over the wrong column, and --columns puts them right"
            )
        self._ledger.broken(number, text, reason)
        return AFTER_MALFORMED

    def _message(self, number: int, text: str, samples: int, ahead: Ahead) -> int:
        table, ledger = self._table, self._ledger
        if (
            table
            and self._decoder.columns.fault == faults.SUMMARY_ROW
            and mostly_numbers(self._line().contents[1:])
        ):
            ledger.message(number, text, "Skipped <lines> led by a word, as a summary is")
            return AFTER_MALFORMED
        if table and text not in self._plain_messages:
            line = self._line()
            follows = table.use_columns_under(self._decoder, line, self._reading.required)
            if follows is not None:
                self._decoder.template.is_usable = False
                ledger.remark(number, text, _HEADER_AGAIN if follows else _OTHER_TABLE)
                return AFTER_HEADER if follows else AFTER_GAP
            names = table.search.names_on(line.text)
            if sum(map(bool, names)) > 1 and not mostly_numbers(table.search.contents_of(names)):
                self._weigh_as_header(table, line, number, samples, ahead)
            elif len(self._plain_messages) < _TEXTS_REMEMBERED:
                self._plain_messages.add(text)
        ledger.message(number, text, "Skipped <lines> of text" if self._ignores_messages else _TEXT)
        return AFTER_MESSAGE

    def _weigh_as_header(
        self, table: TableLayout, line: Seen, number: int, samples: int, ahead: Ahead
    ) -> None:
        """A line of words as wide as the row below it may begin another table."""
        follows_blank, rows = self._blank_after == samples, self._decoder.rows
        if self._ignores_messages or not samples or rows.is_in_other_table:
            return
        if not follows_blank and (
            len(line.contents) != table.shape.width or table.search.is_unit_row(line.cells)
        ):
            return
        below = self._reading.survey.lines_of(ahead()[: 2**12], table.dialect, _LINES_TO_A_ROW)
        row = next((each for each in below if mostly_numbers(each.contents)), None)
        if row is None or len(row.contents) != len(line.contents):
            return
        if follows_blank and table.has_header and not table.dialect.splits_prose:
            rows.is_in_other_table = True
            self._ledger.notes.append(
                f"Line {number} was taken to begin another table; "
                "if it is a message, give --ignore-messages."
            )
        elif len(line.contents) == table.shape.width:
            sentence = (
                "Read on below <lines> that may head another table; if so, end with --last-line"
            )
            self._ledger.remark(number, as_text(line.text), sentence)

    def _whole_line(self) -> bytes:
        line = self._decoder.scanner.line
        return line.text[: line.length].tobytes().replace(b"\n", b" ")

    def _line(self) -> Seen:
        return Seen(self._decoder.scanner.line, 0, 0, is_whole=True)

"""A table: rows of cells under an optional header."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from rtrls.errors import InputError
from rtrls.wire.channels import Asked, miscounted
from rtrls.wire.settings import TextSettings
from rtrls.wire.text import kinds, table_notes, topics
from rtrls.wire.text.columns import NO_CHANNEL
from rtrls.wire.text.decoder import MOST_UNIT_ROWS, TextDecoder, judge_in_table
from rtrls.wire.text.headers import Header, HeaderSearch
from rtrls.wire.text.layout import Layout, pattern_of
from rtrls.wire.text.line import EMPTY, MISSING, NUMBER, STAMP, WORD
from rtrls.wire.text.shape import Shape, set_shape
from rtrls.wire.text.survey import Field, Seen
from rtrls.wire.text.syntax import ANY_SEPARATOR
from rtrls.wire.text.template import Pattern
from rtrls.wire.text.words import NO_KEY, folded_key, is_common_unit, key

# Enough lines to show tags that take turns, and bare values that come in rounds.
_ROWS_FOR_KINDS, _ROWS_FOR_ROUNDS = 8, 20


@dataclass(kw_only=True)
class TableLayout(Layout):
    settings: TextSettings
    shape: Shape
    header: Header | None
    search: HeaderSearch
    strays: list[Seen]  # lines of numbers above the table
    score: float  # among the readings of one text as a table
    lines_in_round: int = 0

    @property
    def has_header(self) -> bool:
        return self.header is not None and self.header.is_complete

    def fields_of(self, channel: int, lines: Sequence[Seen]) -> list[Field]:
        if self.lines_in_round:
            groups = (group for group in between_blanks(lines) if len(group) == self.lines_in_round)
            return [group[channel].fields[0] for group in groups]
        rows = (
            lines
            if lines is self.rows
            else [line for line in lines if len(line.contents) == self.shape.width]
        )
        return [row.fields[channel] for row in rows if channel < len(row.contents)]

    def is_padded_at(self, asked: Asked) -> bool:
        """Whether a position falls between two tabs that never have anything between them."""
        usual, found = self.shape.usual, self.channels.locate(asked.columns) or ()
        is_bare = self.dialect.delimiter == "\t" and not self.has_header
        return is_bare and any(usual[at : at + 1] == (EMPTY,) for at in found)

    def check(self, asked: Asked) -> None:
        header, names, width = self.header, self.settings.columns, len(self.channels)
        if names and list(names) != self.channels.names[: len(names)]:
            raise miscounted("--columns", len(names), width)
        by_name = [name for name in asked.names if not self.channels.called(name)]
        remedy = f"name all {width} with --columns, or ask by position (1 to {width})"
        if table_notes.may_have_decimal_commas(self):
            remedy += ", or give --decimal comma if the commas are decimal marks"
        if by_name and header and not self.has_header and not names:
            raise InputError(f"{table_notes.too_few_names(self, header)}; {remedy}.")
        if by_name and not any(self.channels.names):
            raise InputError(
                f"No header was found above {self.rows[0].quoted()}, so there is no column "
                f"{by_name[0]!r}; {remedy}."
            )
        for column, channel in zip(
            asked.columns, self.channels.locate(asked.columns) or (), strict=False
        ):
            if channel in self.channels.words or (
                channel == self.channels.dates and column in asked.numbers
            ):
                example = self.rows[0].cells[channel]
                raise InputError(
                    f"No row has a number in the column {self.channels.label(channel)!r}, which "
                    f"holds text such as {example!r} in {self.rows[0].quoted()}; "
                    "choose another, or give --delimiter."
                )

    def is_plain_to_see(self, asked: Asked, *, is_flowing: bool) -> bool:
        tag = self._find_tag(())
        if tag is not None and len(self.rows) < _ROWS_FOR_KINDS and not self.dialect.conditions:
            tags = {
                line.cells[tag]
                for line in self.lines[self.lines.index(self.rows[0]) :]
                if len(line.contents) > tag
            }
            if is_flowing or (len(tags) > 1 and self.shape.usual[tag] == WORD):
                return False
        if self.lines_in_round:
            return self.rounds >= 3
        used = self.channels.locate(asked.columns) or ()
        if any(row.contents[at : at + 1] in ((), (EMPTY,)) for row in self.rows for at in used):
            return len(self.rows) >= _ROWS_FOR_KINDS  # Each row may be one topic's.
        if self.shape.width > 1 or asked.is_answered or (self.is_vouched_for and self.rounds == 1):
            return True
        # One bare value may be the first of several in a round, or a board's first word.
        is_divided = any(row.follows_blank for row in self.rows[1:])
        decimals = {len(row.cells[0].partition(".")[2]) for row in self.rows}
        is_one_signal = not (is_flowing or is_divided) and len(decimals) == 1
        return self.rounds >= (2 if is_one_signal or self.is_vouched_for else _ROWS_FOR_ROUNDS)

    def configure(self, decoder: TextDecoder, required: Collection[int]) -> list[str]:
        rows, columns = decoder.rows, decoder.columns
        decoder.judge, columns.count = judge_in_table, len(self.channels)
        self.use_own_columns(decoder, required)
        self._configure_header(decoder)
        tag = self._find_tag(required)
        notes = (
            self._kind_notes(tag, required)
            if tag is not None and not self.dialect.conditions
            else []
        )
        # A leading number may be any slow input, so only a word or a name makes a tag to watch.
        is_watched = tag is not None and (self.shape.usual[tag] == WORD or any(self.channels.names))
        columns.tag_channel = (
            tag if tag is not None and is_watched and not self.dialect.conditions else NO_CHANNEL
        )
        decoder.template.allows_commas = self.dialect.delimiter not in (",", ANY_SEPARATOR)
        rows.opening_channel = NO_CHANNEL
        if topics.is_one_topic_a_row(self, required):
            rows.opening_channel = topics.opening_channel(self, required)
            notes += topics.topic_notes(self, required)
        return table_notes.header_notes(self) + notes

    def use_own_columns(self, decoder: TextDecoder, required: Collection[int]) -> None:
        rows = decoder.rows
        set_shape(rows, self.shape, self.dialect)
        rows.channels[len(self.channels) :] = NO_CHANNEL
        rows.lines_in_round = self.lines_in_round
        for at, word in self._fixed_words(required).items():
            rows.word_keys[at] = key(word.encode())

    def use_columns_under(
        self, decoder: TextDecoder, line: Seen, required: Collection[int]
    ) -> bool | None:
        """Follow a header that has changed. False if it lacks a used column, None if it is none."""
        names = [name.casefold() for name in self.search.names_on(line.text)]
        own = [name.casefold() for name in self.header.names] if self.header else []
        shared = set(filter(None, names)) & set(own)
        enough = max(len(names), len(own)) / 2 if self.dialect.splits_prose else 0
        has_values = NUMBER in self.search.contents_of(list(set(names) - shared))
        if not self.has_header or sum(map(bool, names)) < 2 or len(shared) <= enough or has_values:
            return None
        wanted = [own[at] if at < len(own) else "" for at in required]
        if not all(name and names.count(name) == 1 for name in wanted) or len(names) > len(
            decoder.rows.usual
        ):
            decoder.rows.is_in_other_table = True
            return False
        known = dict(zip(own, self.shape.usual, strict=False))
        usual = (*(known.get(name, MISSING) for name in names), *self.shape.usual[len(own) :])
        set_shape(decoder.rows, replace(self.shape, usual=usual, named=len(names)), self.dialect)
        decoder.rows.channels[:] = NO_CHANNEL
        for at, name in enumerate(names):
            if name and name in own[: len(self.channels)]:
                decoder.rows.channels[at] = own.index(name)
        return True

    def patterns(self, unit_keys: Sequence[int]) -> list[tuple[Pattern, Seen]]:
        asks_for_number = any(
            re.fullmatch(r"[-+.\deE]+", each.text) for each in self.dialect.conditions
        )
        if self.lines_in_round or asks_for_number or self.channels.dates is not None:
            return []
        usual = self.shape.usual
        for row in self.rows[:_ROWS_FOR_ROUNDS]:
            numbers = [(each, at) for at, each in enumerate(row.fields) if each.is_number]
            is_usual = (
                len(row.contents) == len(usual)
                and STAMP not in row.contents
                and all(
                    (have == NUMBER) == (content in (NUMBER, MISSING))
                    for have, content in zip(row.contents, usual, strict=True)
                )
            )
            if is_usual and all(each.unit_key == unit_keys[at] for each, at in numbers):
                pattern = pattern_of(row, numbers, self.dialect)
                return [(pattern, row)] if pattern else []
        return []

    def describe(self) -> list[str]:
        rounds = [f"{self.lines_in_round} lines a sample"] * bool(self.lines_in_round)
        if self.header is None:
            return [*rounds, f"no header, data from line {self.start.number}"]
        units = [f"units on line {self.lines[index].number}" for index in self.header.below[:1]]
        return [*rounds, f"header on line {self.lines[self.header.index].number}", *units]

    def _configure_header(self, decoder: TextDecoder) -> None:
        header = decoder.header
        header.last_line = header.length = 0
        header.unit_row_keys[:] = NO_KEY
        if self.header is None:
            return
        line = self.lines[self.header.index]
        lines = [line, *(self.lines[index] for index in self.header.below)]
        if any(self.shape.is_clean(each.contents) and WORD not in each.contents for each in lines):
            header.first_line, header.last_line = line.number, lines[-1].number
        header.length, header.key, header.folded_key = (
            len(line.text),
            key(line.text),
            folded_key(line.text),
        )
        header.unordered_key = sum(folded_key(name.encode()) for name in self.header.names)
        for at, index in enumerate(self.header.below[:MOST_UNIT_ROWS]):
            header.unit_row_keys[at] = folded_key(self.lines[index].text)

    def _fixed_words(self, required: Collection[int]) -> dict[int, str]:
        """A unit in a column of its own, as in `18.19 g`, must not change."""
        after = [at + 1 for at in required if self.shape.usual[at + 1 : at + 2] == (WORD,)]
        common = {
            at: Counter(each.text for each in self.fields_of(at, self.rows)).most_common(1)
            for at in after
        }
        words = {
            at: found[0][0] for at, found in common.items() if found and not self.channels.names[at]
        }
        return {
            at: word
            for at, word in words.items()
            if self.dialect.splits_prose and is_common_unit(word.encode())
        }

    def _find_tag(self, required: Collection[int]) -> int | None:
        """A column that is named like one, or else a word or a small number that leads the rows."""
        usual, names = self.shape.usual, self.channels.names
        unused = [at for at in range(min(len(names), len(usual))) if at not in required]
        named = [at for at in unused if kinds.is_tag_name(names[at])]
        first_number = min(required, default=usual.index(NUMBER) if NUMBER in usual else 0)
        words = [at for at in unused if usual[at] == WORD and at < first_number]
        is_small = (
            0 in unused
            and len(usual) > 2
            and not any(names)
            and all(re.fullmatch(r"\d\d?", row.cells[0]) for row in self.rows)
        )
        return next(iter([*named, *words, *[0] * is_small]), None)

    def _kind_notes(self, tag: int, required: Collection[int]) -> list[str]:
        """Under a header, or told apart only by a number, the rows may be meant to be pooled."""
        column = self.channels.names[tag] or str(tag + 1)
        is_word, first = self.shape.usual[tag] == WORD, self.lines.index(self.rows[0])
        ours = set(self.rows)
        lines = [
            line
            for line in self.lines[max(first - _ROWS_FOR_KINDS, 0) :]
            if len(line.contents) > max(tag, *required, 0)
            and (
                line in ours
                or (
                    is_word
                    and line.contents[tag] == WORD
                    and all(line.contents[at] in (NUMBER, EMPTY) for at in required)
                    and NUMBER in line.contents
                )
            )
        ]
        tags = [line.cells[tag] for line in lines]
        if not kinds.are_kinds(
            tags, [[line.fields[at].value for line in lines] for at in required]
        ):
            return []
        if is_word and not self.has_header:
            raise kinds.refuse_kinds(column, tags, lines)
        return [kinds.several_kinds(column, tags, lines)]


def between_blanks(lines: Sequence[Seen]) -> list[list[Seen]]:
    """The stretches of one bare value a line that blank lines or text divide."""
    groups: list[list[Seen]] = [[]]
    for line in lines:
        is_value = len(line.contents) == 1 and line.contents[0] in (NUMBER, MISSING)
        if groups[-1] and (line.follows_blank or not is_value):
            groups.append([])
        groups[-1] += [line] * is_value
    return [group for group in groups if group]

"""Text to numbered lines, without what terminals and editors add."""

import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rtrls.errors import InputError
from rtrls.files.table.encoding import Decoder
from rtrls.files.table.options import TableOptions
from rtrls.files.table.source import BLOCK_BYTES, Source

MAX_LINE_CHARS = BLOCK_BYTES
OVERLONG = "\uffff"  # stands for a line beyond the limit; Unicode keeps it out of real text
COMMENT_MARKS = ("#", "//")

_HEAD_CHARS_PER_LINE = 500
_MOST_BYTES_WITHOUT_A_LINE = 1 << 28
_MOST_LINES_IN_A_CELL = 8
_CONTROLS = r"\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufeff\u200b-\u200f\u202a-\u202e"
_PLAIN_BYTES = bytes(range(0x20, 0x7F)) + b"\t\n\r"
_CONTROL_RUN = re.compile(f"[{_CONTROLS}]+")
_CONTROLS_IN_A_NUMBER = re.compile(rf"(?<=[\d.+-])[{_CONTROLS}]+(?=[\d.])")
_ESCAPE = re.compile(
    r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\a\x1b\n]{0,256}(?:\a|\x1b\\)|[()][0-B]|[@-~])"
)
_NUL_RUN = re.compile("\0\0+")
_CLOCK = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?(?: ?[AP]M|Z)?"
_TERMINAL_STAMP = re.compile(rf"\n(?:{_CLOCK} ?(?:->|>|→)|\[{_CLOCK}\](?![,;])) ?")
BARE_STAMP = re.compile(rf"{_CLOCK}:?[ \t]+")
_PRINTED_BYTES = re.compile(r"\nb'([^'\n]*?)(?:\\r)?(?:\\n)?'(?=\n)")
_PRINTED_TUPLE = re.compile(r"\n[(\[<]([-+.\d][^()\[\]<>\n,]*,[^()\[\]<>\n]*)[)\]>](?=\n)")
_OPENS_A_CELL = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_CLOSES_A_CELL = re.compile(r'(?:[^"]|"")*"(?:$|[,;\t])')


@dataclass
class Block:
    first_line: int  # counted from 1
    lines: list[str]
    unterminated: bool = False  # one line, the file's last, with no line ending


class Lines:
    """The lines of a source. The first ones can be looked at before all are read once."""

    def __init__(self, source: Source, options: TableOptions, wanted: Sequence[str]) -> None:
        self._source = source
        self._options = options
        raw = source.blocks()
        first = next(raw, b"")
        if not first:
            raise InputError(f"There is nothing in {source.name}; check how it was written.")
        self.decoder = Decoder(first, options.encoding, wanted)
        self.has_stamps = False
        self.control_share = 0.0  # of the first block's characters; high in a binary file
        self._blocks = self._within_range(self._split(itertools.chain([first], raw)))
        self._head: deque[Block] = deque()

    def head(self, count: int) -> list[str]:
        """The first `count` lines; fewer if they are very long or the file ends."""
        budget_chars = count * _HEAD_CHARS_PER_LINE
        lines = [line for block in self._head for line in block.lines]
        while len(lines) < count and sum(map(len, lines)) < budget_chars:
            block = next(self._blocks, None)
            if block is None:
                break
            self._head.append(block)
            lines += block.lines
        return lines[:count]

    def blocks(self, start_line: int) -> Iterator[Block]:
        """Every line from `start_line` on. This consumes the file."""
        head = (self._head.popleft() for _ in range(len(self._head)))
        return _from_line(itertools.chain(head, self._blocks), start_line)

    def _within_range(self, blocks: Iterator[Block]) -> Iterator[Block]:
        last_line = self._options.last_line
        for block in _from_line(blocks, self._options.skip_rows + 1):
            if last_line is not None and block.first_line + len(block.lines) > last_line:
                del block.lines[last_line + 1 - block.first_line :]
                yield block
                return
            yield block

    def _split(self, raw: Iterator[bytes]) -> Iterator[Block]:
        number = 1
        held: list[str] = []  # lines that a quoted cell may carry over into the next block
        for text, unterminated in self._whole_lines(raw):
            lines = self._clean(_shorten_overlong(text)).split("\n")[1:-1]
            if not unterminated:
                lines, held = _join_quoted(held + lines) if held or '"' in text else (lines, [])
            elif held:
                yield Block(number, held)
                number, held = number + len(held), []
            yield Block(number, lines, unterminated)
            number += len(lines)
        if held:
            yield Block(number, held)

    def _whole_lines(self, raw: Iterator[bytes]) -> Iterator[tuple[str, bool]]:
        """Pieces of text that end in LF, and whether that ending was missing from the file."""
        partial = returns = ""
        bytes_without_line = 0
        for index, block in enumerate(raw):
            text = returns + self.decoder.decode(block)
            if index == 0:
                visible = _ESCAPE.sub("", text).replace("\0", "").lstrip("\ufeff")
                controls = len(visible) - len(_CONTROL_RUN.sub("", visible))
                self.control_share = controls / max(len(text), 1)
            returns = text[len(text.rstrip("\r")) :][:2]  # their LF may be in the next block
            whole, ending, rest = _unify(text.removesuffix(returns), partial).rpartition("\n")
            partial = rest[: MAX_LINE_CHARS + 1]
            bytes_without_line = 0 if ending else bytes_without_line + len(block)
            if ending:
                yield whole + ending, False
            elif bytes_without_line > _MOST_BYTES_WITHOUT_A_LINE:
                raise InputError(
                    f"No line ends within {bytes_without_line >> 20} MiB of {self._source.name}; "
                    "give a text file with one sample on each line."
                )
        last = partial + self.decoder.decode(b"", final=True)
        if last or returns:
            yield last + "\n", not returns

    def _clean(self, text: str) -> str:
        """The text with LF before and after each line, and only what the device printed."""
        if not text.isascii() or text.encode().translate(None, _PLAIN_BYTES):
            # Bytes are missing where NULs stand, so the digits around them are not one number.
            text = _CONTROLS_IN_A_NUMBER.sub("\ufffd", _ESCAPE.sub("", text))
            text = _CONTROL_RUN.sub("", text)
        text = "\n" + text
        if ":" in text:
            text, stamps = _TERMINAL_STAMP.subn("\n", text)
            self.has_stamps |= stamps > 0
        if "\nb'" in text:
            text = _PRINTED_BYTES.sub(r"\n\1", text)
        if any(bracket in text for bracket in "([<"):
            text = _PRINTED_TUPLE.sub(r"\n\1", text)
        return text


def is_comment(line: str) -> bool:
    """A spreadsheet's error value in the first cell, such as #N/A, is no comment."""
    text = line.lstrip()
    return text.startswith(COMMENT_MARKS) and not re.match(r"#(N/A|NV|[A-Z/0]+[!?])(\W|$)", text)


def _unify(text: str, partial: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:  # a preallocated file's padding is no long line
        text = _NUL_RUN.sub("\0", text)
    return partial + text


def _shorten_overlong(text: str) -> str:
    # No block is longer than the limit, so only a line begun in an earlier one can be.
    end = text.index("\n")
    return OVERLONG + text[end:] if end > MAX_LINE_CHARS else text


def _from_line(blocks: Iterator[Block], start_line: int) -> Iterator[Block]:
    for block in blocks:
        skipped = max(0, start_line - block.first_line)
        if skipped < len(block.lines):
            yield Block(block.first_line + skipped, block.lines[skipped:], block.unterminated)


def _join_quoted(lines: list[str]) -> tuple[list[str], list[str]]:
    """Put a record whose quoted cells hold line breaks on one line; blank lines keep the count.

    Returns the finished lines, and the last few if a cell is still open there.
    """
    for at in [at for at, line in enumerate(lines) if line.count('"') % 2]:
        record = lines[at]
        if is_comment(record) or not _OPENS_A_CELL.search(record):
            continue
        for end in range(at + 1, at + _MOST_LINES_IN_A_CELL):
            if end == len(lines):
                return lines[:at], lines[at:]
            if lines[end].count('"') and not _CLOSES_A_CELL.match(lines[end]):
                break
            record += " " + lines[end]
            if record.count('"') % 2 == 0:
                lines[at : end + 1] = [record] + [""] * (end - at)
                break
    return lines, []

"""A file as blocks of UTF-8 whose lines end in LF, without what editors and terminals leave."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from rtrls.errors import InputError
from rtrls.files.settings import FileSettings
from rtrls.files.text.encoding import Decoder
from rtrls.files.text.source import BLOCK_BYTES, Blocked

MAX_LINE_BYTES = BLOCK_BYTES

_MOST_BYTES_WITHOUT_TEXT = 1 << 28
_MOST_LINES_IN_A_CELL = 8
_CONTROLS = r"\x00-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f\x7f-\x9f\ufeff\u200b-\u200f\u202a-\u202e"
_PLAIN_BYTES = bytes(range(0x20, 0x7F)) + b"\t\n\r\x1b"
_CONTROL_RUN = re.compile(f"[{_CONTROLS}]+")
_CONTROLS_IN_A_NUMBER = re.compile(rf"(?<=[\d.+-])[{_CONTROLS}]+(?=[\d.])")
_TITLE_CODE = re.compile(r"\x1b\][^\a\x1b\n]{0,256}\a")
_HARD_SPACE = re.compile(r"(?<!\d)[\u00a0\u202f]|[\u00a0\u202f](?!\d{3})")
_NUL_RUN = re.compile("\0\0+")
_OPENS_A_CELL = re.compile(rb'(?:^|[,;\t])"(?:[^"]|"")*$')
_CLOSES_A_CELL = re.compile(rb'(?:[^"]|"")*"(?:$|[,;\t])')


class Blocks:
    """Each block is whole lines, unless a line is longer than a block or is the file's last."""

    def __init__(
        self, source: Blocked, settings: FileSettings, names: Sequence[str], line_end: str
    ) -> None:
        """`names` may show the code page. `line_end` is spared if it is a control character."""
        self._source, self._settings, self._line_end = source, settings, line_end
        raw = source.blocks()
        first = next(raw, b"")
        if not first:
            raise InputError(f"There is nothing in {source.name}; check how it was written.")
        self.decoder = Decoder(first, settings.encoding, names)
        self.control_share = 0.0  # of the first block's characters; high in a binary file
        self._raw = itertools.chain([first], raw)

    def __iter__(self) -> Iterator[bytes]:
        return self._within_range(_join_quoted(self._clean(text) for text in self._whole_lines()))

    def _within_range(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        skipped, last, before = self._settings.skip_rows, self._settings.last_line, 0
        for block in blocks:
            if before >= skipped and last is None:
                yield block
                continue
            lines = block.splitlines(keepends=True)
            yield b"".join(
                lines[max(skipped - before, 0) : None if last is None else last - before]
            )
            before += block.count(b"\n")
            if last is not None and before >= last:
                return

    def _whole_lines(self) -> Iterator[str]:
        partial = returns = ""
        bytes_without_text = 0
        for index, block in enumerate(self._raw):
            text = returns + self.decoder.decode(block)
            if index == 0:
                visible = text.replace("\0", "").lstrip("\ufeff")
                controls = (
                    0 if _is_plain(visible) else len(visible) - len(_CONTROL_RUN.sub("", visible))
                )
                self.control_share = controls / max(len(text), 1)
            returns = text[len(text.rstrip("\r")) :][:2]  # their LF may be in the next block
            whole, ending, partial = (partial + _unify(text.removesuffix(returns))).rpartition("\n")
            bytes_without_text = 0 if ending else bytes_without_text + len(block)
            if ending:
                yield whole + ending
            elif len(partial) > MAX_LINE_BYTES:
                yield partial
                partial, bytes_without_text = "", 0
            elif bytes_without_text > _MOST_BYTES_WITHOUT_TEXT:
                raise InputError(
                    f"No line ends within {bytes_without_text >> 20} MiB of {self._source.name}; "
                    "give a text file with one sample on each line."
                )
        yield partial + self.decoder.decode(b"", final=True) + "\n" * bool(returns)

    def _clean(self, text: str) -> bytes:
        if not _is_plain(text):
            if self._line_end and _CONTROL_RUN.search(self._line_end):
                text = text.replace(self._line_end, "\n")
            # Bytes are missing where NULs stand, so the digits around them are not one number.
            text = _CONTROLS_IN_A_NUMBER.sub("\ufffd", _TITLE_CODE.sub("", text))
            text = _HARD_SPACE.sub(" ", _CONTROL_RUN.sub("", text))
        return text.encode(errors="replace")


def _is_plain(text: str) -> bool:
    return text.isascii() and not text.encode().translate(None, _PLAIN_BYTES)


def _unify(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
        if "\r" in text:
            text = text.replace("\n\r", "\n").replace("\r", "\n")
    # A preallocated file's padding is no long line.
    return _NUL_RUN.sub("\0", text) if "\0" in text else text


def _join_quoted(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Put a record whose quoted cells hold line breaks on one line; blank lines keep the count."""
    held = b""
    for block in blocks:
        block, held = held + block, b""
        if b'"' in block and not block.startswith((b"{", b"[{")) and _has_open_quote(block):
            lines = block.split(b"\n")
            unfinished = _join_records(lines)
            block, held = (
                b"".join(line + b"\n" for line in lines[:unfinished]),
                b"\n".join(lines[unfinished:]),
            )
        yield block
    yield held


def _has_open_quote(block: bytes) -> bool:
    data = np.frombuffer(block, np.uint8)
    quotes_before = np.searchsorted(
        np.flatnonzero(data == ord('"')), np.flatnonzero(data == ord("\n"))
    )
    return bool((quotes_before & 1).any())


def _join_records(lines: list[bytes]) -> int:
    """In place. Returns the first line of a record that may go on in the next block."""
    whole = len(lines) - 1
    for at in [at for at in range(whole) if lines[at].count(b'"') % 2]:
        record = lines[at]
        if record.lstrip().startswith((b"#", b"//")) or not _OPENS_A_CELL.search(record):
            continue
        for end in range(at + 1, at + _MOST_LINES_IN_A_CELL):
            if end == whole:
                return at
            if b'"' in lines[end] and not _CLOSES_A_CELL.match(lines[end]):
                break
            record += b" " + lines[end]
            if record.count(b'"') % 2 == 0:
                lines[at : end + 1] = [record] + [b""] * (end - at)
                break
    return whole

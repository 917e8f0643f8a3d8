"""The dialects that the first lines could be in."""

import functools
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from rtrls.wire.escapes import unescape
from rtrls.wire.settings import BLANKS, TextSettings
from rtrls.wire.text.kinds import comes_back
from rtrls.wire.text.survey import Survey
from rtrls.wire.text.syntax import ANY_SEPARATOR, Dialect

_DELIMITERS = ("\t", ";", "|", ",", BLANKS, ", ", "=>", "->", ANY_SEPARATOR)  # the first wins a tie
_LINES_LOOKED_AT = 200
_DIGIT = re.compile(rb"\d")
_CHECKSUM = re.compile(rb"[$!]?(.*)\*([0-9A-Fa-f]{2})")
_FRAME = re.compile(
    rb"""(b['"]|/\*|[$(\[{<!*~^]*(?:[>@](?=[-+.\d]+[^:]*$))?)(.*?)"""
    rb"""((?:\\r)?(?:\\n)?(?<=[\w\\])'|\*/|[;?!#>)\]}*$&~]*)"""
)
_BRACKETS = dict(zip(b"([{<", b")]}>", strict=True))
_DASH_AFTER_WORD = re.compile(rb"[A-Za-z] - \d")
_TAB_AFTER_WORD = re.compile(rb"[A-Za-z][^\t]*\t")
_QUERY = re.compile(rb"\d&\w+=")
_ONE_VALUE = re.compile(rb"[-+]?[\d.]+([eE][-+]?\d+)? ?[^\d\s]{0,6}")
_TELEPLOT = re.compile(
    rb"[^:|>\d][^:|]*:((?!\d\d?:\d\d$)[\d.]+:[^:|, ]+(\|[\w,]+)?|[^:|]+\|[a-z,]+)"
)
# A comma that cannot be inside a number, or a point that is.
_AGAINST_COMMAS = re.compile(rb"(?<!\d),|,(?!\d)|,\d+,|\d\.\d")
_ENDINGS = re.compile(rb"[?!#*~&\x03\x04]|;(?=\s*\$)|(?<=\d)>(?=<)")
_LEAST_ENDINGS = 3


def unbroken_line_end(received: bytes) -> bytes:
    """What ends the lines of a stream that has no line breaks, if it cannot be a delimiter."""
    if re.search(rb"[\r\n]", received.strip()):
        return b""
    (ending, count), *_ = Counter(_ENDINGS.findall(received)).most_common(1) or [(b"", 0)]
    return ending if count >= _LEAST_ENDINGS else b""


class Dialects:
    def __init__(self, survey: Survey, settings: TextSettings) -> None:
        self._survey, self._settings = survey, settings
        given = settings.line_end
        self._plain = Dialect(
            BLANKS, line_end=unescape(given) if given else unbroken_line_end(survey.received)
        )
        texts = self._texts(self._plain)
        checks = [found for found in map(_CHECKSUM.fullmatch, texts) if found]
        sound = [
            found
            for found in checks
            if functools.reduce(operator.xor, found[1], 0) == int(found[2], 16)
        ]
        self._plain = self._plain._replace(
            has_checksum=_is_most(checks, texts),
            verifies_checksum=_is_most(sound, texts),
            joins_signs=not _most_match(_DASH_AFTER_WORD.search, texts),
        )
        self._prefixed = self._plain._replace(has_prefix=True, joins_signs=True)
        lines = [
            line
            for line in self._survey.lines(self._prefixed)[:_LINES_LOOKED_AT]
            if _DIGIT.search(line.text)
        ]
        prefixes = [line.prefix for line in lines if line.prefix]
        # A prefix that takes turns, as [1] and [2] do, says what kind of line it is.
        self._may_have_prefix = not comes_back(
            [prefix for prefix in prefixes if _DIGIT.search(prefix)]
        )
        self._has_prefix = self._may_have_prefix and 2 * len(prefixes) >= len(lines) > 0

    def of_tables(self, *, has_prefix: bool) -> Iterator[Dialect]:
        if has_prefix and not self._has_prefix:
            return
        base, settings = self._prefixed if has_prefix else self._plain, self._settings
        framed = self._framed(base)
        for dialect in dict.fromkeys([framed, base]):
            text = b"\n".join(self._texts(dialect)).decode("latin-1")
            delimiters = [each for each in _DELIMITERS if each in text or each == BLANKS]
            if sum(each in text for each in ANY_SEPARATOR) > 1:
                delimiters.append(ANY_SEPARATOR)
            if '"' in text and "," not in delimiters:
                delimiters.append(",")
            if settings.decimal == ",":
                is_quoted = re.search(r'"[-+]?[\d.]+,\d', text)
                delimiters = [
                    each
                    for each in delimiters
                    if each != ANY_SEPARATOR and (each != "," or is_quoted)
                ]
            for delimiter in [settings.delimiter] if settings.delimiter else delimiters:
                yield dialect._replace(delimiter=delimiter)

    def with_markers(self) -> Iterator[Dialect]:
        """Those in which a label ends in `:` or `=`."""
        base = self._labelled()
        texts = self._texts(base)
        if self._has_values_below_labels():
            yield base._replace(carries_labels=True, has_loose_labels=True)
        if re.search(rb"[\[,]\s*\{", self._survey.received):
            yield base._replace(splits_records=True)
        if any(b":" in text or b"=" in text for text in texts):
            yield base._replace(is_teleplot=_most_match(_TELEPLOT.fullmatch, texts))

    def with_loose_labels(self) -> Iterator[Dialect]:
        base = self._labelled()
        if any(re.search(rb"[A-DF-Za-df-z:\x80-\xff]|[eE] ", text) for text in self._texts(base)):
            yield base._replace(has_loose_labels=True)
            if base.delimiter is None and _most_match(_TAB_AFTER_WORD.match, self._texts(base)):
                yield base._replace(has_loose_labels=True, delimiter=",")  # A tab is then a space.

    def _labelled(self) -> Dialect:
        settings, base = self._settings, self._prefixed if self._may_have_prefix else self._plain
        texts = self._texts(base)
        has_json = any(re.search(rb"""\{\s*["']""", text) for text in texts)
        base = base if has_json else self._framed(base)
        # A comma is a decimal mark where something else separates the numbers of most lines.
        divided = [
            text
            for text in texts
            if re.search(rb"[;\t|] *\S", text) and not _AGAINST_COMMAS.search(text)
        ]
        joins_commas = (
            settings.decimal == ","
            or (settings.delimiter not in (None, ","))
            or (not settings.decimal and _is_most(divided, texts))
        )
        return base._replace(
            delimiter=settings.delimiter or ("&" if _most_match(_QUERY.search, texts) else None),
            has_labels=True,
            joins_commas=joins_commas and settings.delimiter != ",",
            joins_signs=not _most_match(_DASH_AFTER_WORD.search, texts),
        )

    def _texts(self, dialect: Dialect) -> list[bytes]:
        """Of the last lines that hold a digit, which are past any banner."""
        blanks = dialect._replace(delimiter=BLANKS, has_labels=False, joins_commas=False)
        lines = [
            line for line in self._survey.lines(blanks) if not (line.is_comment or line.is_fragment)
        ]
        return [line.text for line in lines if _DIGIT.search(line.text)][-_LINES_LOOKED_AT:]

    def _framed(self, dialect: Dialect) -> Dialect:
        """With the punctuation that most lines begin and end with."""
        texts = self._texts(dialect)
        # A bracket that ends the lines has been taken off, but its fellow has not.
        ending = dialect.line_end * (dialect.line_end in (b")", b"]", b"}", b">"))
        frames = Counter(filter(any, (_frame_of(text + ending) for text in texts)))
        for (opening, closing), count in frames.most_common(1):
            if 2 * count > len(texts):
                return dialect._replace(opening=opening, closing=closing.removesuffix(ending))
        return dialect

    def _has_values_below_labels(self) -> bool:
        texts = [line.text for line in self._survey.lines(self._plain)[-_LINES_LOOKED_AT:]]
        values = [at for at, text in enumerate(texts) if _ONE_VALUE.fullmatch(text)]
        below = [
            at for at in values if at and re.fullmatch(rb".*\w ?[:=]|[A-Za-z_ ]+", texts[at - 1])
        ]
        return _is_most(below, values) and (
            len(below) > 1 or texts[below[0] - 1].endswith((b":", b"="))
        )


def _is_most(some: Sequence[object], everything: Sequence[object]) -> bool:
    return 2 * len(some) > len(everything)


def _most_match(match: Callable[[bytes], object], texts: Sequence[bytes]) -> bool:
    return _is_most([text for text in texts if match(text)], texts)


def _frame_of(text: bytes) -> tuple[bytes, bytes]:
    found = _FRAME.fullmatch(text)
    opening, inner, closing = found.groups() if found else (b"", b"", b"")
    for bracket, closer in _BRACKETS.items():
        # One that has its fellow inside belongs to a cell, as in `(1.5),(2.5)` and `5 (ms)`.
        if bracket in inner or closer in inner or (bracket in opening) != (closer in closing):
            opening, closing = (
                opening.replace(bytes([bracket]), b""),
                closing.replace(bytes([closer]), b""),
            )
    if (b";" in inner and b";" in closing) or (closing.endswith(b"'") and not opening):
        closing = b""
    return opening[:4] * text.startswith(opening[:4]), closing[-6:] * text.endswith(closing[-6:])

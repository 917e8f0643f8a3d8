"""The settings that override what the reader detects."""

from dataclasses import dataclass

from rtrls.errors import InputError

BLANKS = " "  # as a delimiter: any run of spaces and tabs
DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", BLANKS: "space"}
MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class TableOptions:
    """Each field is a flag of `rtrls fit`. None leaves the matter to detection."""

    delimiter: str | None = None  # the text itself, or its name, such as "tab"
    decimal: str | None = None  # "." or ",", or "point" or "comma"
    encoding: str | None = None
    skip_rows: int = 0
    columns: tuple[str, ...] | None = None  # names to use instead of the header's
    header: bool | None = None
    ignore_messages: bool = False  # a text line among the data is no gap
    last_line: int | None = None  # counted from 1, from the top of the file

    def __post_init__(self) -> None:
        delimiters = {name: text for text, name in DELIMITER_NAMES.items()} | {"\\t": "\t"}
        marks = {name: mark for mark, name in MARK_NAMES.items()}
        object.__setattr__(self, "delimiter", delimiters.get(self.delimiter or "", self.delimiter))
        object.__setattr__(self, "decimal", marks.get(self.decimal or "", self.decimal))
        self._check()

    def _check(self) -> None:
        if self.delimiter is not None and (
            not (self.delimiter and self.delimiter.isascii())
            or any(c.isalnum() or c in '".+-\r\n' for c in self.delimiter)
        ):
            raise InputError(
                f"{self.delimiter!r} cannot separate numbers; give --delimiter an ASCII "
                f"punctuation mark or one of {', '.join(DELIMITER_NAMES.values())}."
            )
        if self.decimal not in (None, *MARK_NAMES):
            raise InputError(f"{self.decimal!r} is no decimal mark; give --decimal point or comma.")
        if self.skip_rows < 0:
            raise InputError(f"--skip-rows is {self.skip_rows}; give 0 or more.")
        if self.last_line is not None and self.last_line <= self.skip_rows:
            raise InputError(
                f"--last-line {self.last_line} leaves no line to read; "
                f"give {self.skip_rows + 1} or more."
            )
        if self.encoding is not None:
            try:
                "x".encode(self.encoding).decode(self.encoding, "replace")
            except (LookupError, ValueError):
                raise InputError(
                    f"There is no text encoding {self.encoding!r}; give --encoding a name such "
                    "as utf-8, utf-16-le or cp1252."
                ) from None

"""How a source writes its samples."""

from typing import Any

from rtrls.errors import InputError
from rtrls.settings import values
from rtrls.settings.declare import Group, flag_of, setting
from rtrls.settings.values import SWITCH, Value
from rtrls.wire.escapes import unescape

BLANKS = " "  # as a delimiter: any run of spaces and tabs
DELIMITER_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", BLANKS: "space"}
MARK_NAMES = {".": "point", ",": "comma"}
LONGEST_PUNCTUATION_BYTES = 16

# Each format's `Codec`, in `rtrls.wire`. It is named, not imported, so that `--help` is quick.
FORMATS = {
    "text": "text.codec:TextCodec",
    "frame": "frames:FrameCodec",
    "struct": "fixed_frames:FixedCodec",
}
_FORMATS_TAKING = {
    **dict.fromkeys(("struct", "sync", "checksum", "length_bytes"), ("struct",)),
    **dict.fromkeys(("delimiter", "decimal", "line_end", "header", "no_header"), ("text",)),
    "command_template": ("text", "struct"),
}


def _names(flag: str, given: Any) -> tuple[str, ...]:
    names = values.split_names(given) if isinstance(given, str) else values.listed(given)
    return tuple(values.as_text(flag, name).strip().strip('"') for name in names)


def _delimiter(flag: str, given: Any) -> str:
    by_name = {name: text for text, name in DELIMITER_NAMES.items()} | {"\\t": "\t"}
    text = values.as_text(flag, given)
    text = by_name.get(text, text)
    is_punctuation = text.isascii() and not any(c.isalnum() or c in '".+-\r\n\0' for c in text)
    if not (is_punctuation and 0 < len(text) <= LONGEST_PUNCTUATION_BYTES):
        raise InputError(
            f"{given!r} cannot separate numbers; give {flag} an ASCII punctuation mark or one of "
            f"{', '.join(DELIMITER_NAMES.values())}."
        )
    return text


def _line_end(flag: str, given: Any) -> str:
    ending = unescape(text := values.as_text(flag, given))
    is_in_numbers = bool(ending) and not ending.strip(b"0123456789.+-")
    if is_in_numbers or not 0 < len(ending) <= LONGEST_PUNCTUATION_BYTES:
        raise InputError(
            f"{text!r} cannot end a line; give {flag} up to {LONGEST_PUNCTUATION_BYTES} "
            "characters that are no part of a number, such as ';'."
        )
    return text


_MARK = values.choice(*MARK_NAMES, also={name: mark for mark, name in MARK_NAMES.items()})


class TextSettings(Group, title="Text"):
    """None leaves a matter to be detected."""

    columns: tuple[str, ...] = setting(
        Value("NAME,…", _names), "Names for the columns, in place of a header.", default=()
    )
    delimiter: str | None = setting(
        Value("CHAR", _delimiter), "What separates values, if it is not detected."
    )
    decimal: str | None = setting(
        _MARK._replace(metavar="point|comma"), "The decimal mark, if it is not detected."
    )
    line_end: str | None = setting(
        Value("TEXT", _line_end), "What ends a line besides a line break, such as ';'."
    )
    header: bool = setting(
        SWITCH, "The first row holds names, even if they are numbers.", default=False
    )
    no_header: bool = setting(SWITCH, "The first row is data.", default=False)


class WireSettings(TextSettings, title="Binary frames"):
    format: str = setting(
        values.choice(*FORMATS),
        "Text lines, our binary frame, or yours.",
        default="text",
    )
    struct: str | None = setting(
        values.text("FORMAT"), "Your frame's fields, as for Python's struct: '<hhf'."
    )
    sync: str | None = setting(values.text("HEX"), "The bytes that start your frame.")
    checksum: str = setting(
        values.choice("none", "sum8", "xor8", "crc8", "crc16")._replace(metavar="KIND"),
        "none, sum8, xor8, crc8 or crc16.",
        default="none",
    )
    length_bytes: int = setting(
        values.whole("0-2", 0, 2), "The size of a length field after the sync bytes.", default=0
    )
    command_template: str | None = setting(
        values.text("TEXT"), "How a command is written, such as 'Q1 {u}'.", title="Control"
    )

    def check(self) -> None:
        if self.struct is not None and self.format == "text":
            object.__setattr__(self, "format", "struct")
        if self.format == "struct" and self.struct is None:
            raise InputError("The struct format needs a layout; give one, such as --struct '<hhf'.")
        if self.delimiter is not None and self.delimiter == self.decimal:
            raise InputError("--delimiter and --decimal cannot both be a comma; change one.")
        for name, value in self.given().items():
            formats = _FORMATS_TAKING.get(name, (self.format,))
            if self.format not in formats and (name, value) != ("decimal", "."):
                remedy = "give --struct" if formats == ("struct",) else "change --format"
                raise InputError(
                    f"{flag_of(name)} does not apply to the {self.format} format; "
                    f"leave it out or {remedy}."
                )

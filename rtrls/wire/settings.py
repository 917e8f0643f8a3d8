"""How the instrument speaks."""

from dataclasses import dataclass

from rtrls.errors import InputError
from rtrls.wire.inbox import MAX_CHANNELS

FORMATS = ("text", "frame", "struct")
CHECKSUMS = ("none", "sum8", "xor8", "crc8", "crc16")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class WireSettings:
    """Each field is a flag of `rtrls run` and a keyword of `rtrls.Loop`.

    A setting that cannot be used raises InputError. Giving `struct` selects that format.
    """

    format: str = "text"
    columns: tuple[str, ...] | None = None
    delimiter: str | None = None
    decimal: str = "."
    sync: str | None = None
    struct: str | None = None
    checksum: str = "none"
    length_bytes: int = 0
    command_template: str | None = None

    def __post_init__(self) -> None:
        if self.struct is not None and self.format == "text":
            object.__setattr__(self, "format", "struct")
        if self.delimiter in _DELIMITER_NAMES:
            object.__setattr__(self, "delimiter", _DELIMITER_NAMES[self.delimiter])
        if self.columns is not None:
            names = self.columns.split(",") if isinstance(self.columns, str) else self.columns
            object.__setattr__(self, "columns", tuple(name.strip() for name in names) or None)
        self._check_choices()
        self._check_combination()

    def _check_choices(self) -> None:
        for flag, given, choices in (
            ("--format", self.format, FORMATS),
            ("--decimal", self.decimal, (".", ",")),
            ("--checksum", self.checksum, CHECKSUMS),
            ("--length-bytes", self.length_bytes, (0, 1, 2)),
        ):
            if given not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{flag} cannot be {given!r}; choose one of {listed}.")
        if self.delimiter is not None and not _can_separate(self.delimiter, self.decimal):
            raise InputError(
                f"--delimiter cannot be {self.delimiter!r}; give one ASCII character that is no "
                "part of a number, or `tab` or `space`."
            )
        if len(self.columns or ()) > MAX_CHANNELS:
            raise InputError(f"--columns has too many names; give at most {MAX_CHANNELS}.")

    def _check_combination(self) -> None:
        if self.format == "struct" and self.struct is None:
            raise InputError("The struct format needs a layout; give one, such as --struct '<hhf'.")
        for flag, is_given, formats in (
            ("--struct", self.struct is not None, ("struct",)),
            ("--sync", self.sync is not None, ("struct",)),
            ("--checksum", self.checksum != "none", ("struct",)),
            ("--length-bytes", self.length_bytes != 0, ("struct",)),
            ("--delimiter", self.delimiter is not None, ("text",)),
            ("--decimal", self.decimal != ".", ("text",)),
            ("--command-template", self.command_template is not None, ("text", "struct")),
        ):
            if is_given and self.format not in formats:
                remedy = "give --struct" if formats == ("struct",) else "change --format"
                raise InputError(
                    f"{flag} does not apply to the {self.format} format; leave it out or {remedy}."
                )


def _can_separate(delimiter: str, decimal: str) -> bool:
    is_one_byte = len(delimiter) == 1 and delimiter.isascii()
    return is_one_byte and not delimiter.isalnum() and delimiter not in "+-\r\n\0" + decimal

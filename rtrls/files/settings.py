"""What saving did to a log, where that is not detected."""

from typing import Any

from rtrls.errors import InputError
from rtrls.settings import values
from rtrls.settings.declare import Group, setting


def _encoding(flag: str, given: Any) -> str:
    name = values.as_text(flag, given)
    try:
        "x".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(
            f"There is no text encoding {name!r}; give {flag} a name such as utf-8, utf-16-le "
            "or cp1252."
        ) from None
    return name


class FileSettings(Group, title="File"):
    encoding: str | None = setting(
        values.Value("NAME", _encoding), "The text encoding, if it is not detected."
    )
    skip_rows: int = setting(values.whole("N", 0), "Ignore this many lines at the top.", default=0)
    last_line: int | None = setting(values.whole("N", 1), "Ignore the lines after this one.")
    sheet: str | None = setting(
        values.text("NAME"), "The sheet of a workbook; by default the first with your columns."
    )

    def check(self) -> None:
        if self.last_line is not None and self.last_line <= self.skip_rows:
            raise InputError(
                f"--last-line {self.last_line} leaves no line to read; "
                f"give {self.skip_rows + 1} or more."
            )

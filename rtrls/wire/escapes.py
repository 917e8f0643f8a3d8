"""Bytes that a flag can only spell out."""

import re

_ESCAPE = re.compile(rb"\\(x[0-9a-fA-F]{2}|[rnt\\])")


def unescape(text: str) -> bytes:
    r"""The bytes of `text`, with \r, \n, \t, \\ and \xHH replaced."""
    return _ESCAPE.sub(
        lambda found: found[0].decode("unicode_escape").encode("latin-1"),
        text.encode(errors="surrogateescape"),
    )


def as_line(text: str) -> bytes:
    """Unescaped, with a newline added if it has no line ending."""
    line = unescape(text)
    return line if line.endswith((b"\r", b"\n")) else line + b"\n"

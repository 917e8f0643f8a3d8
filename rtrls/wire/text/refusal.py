"""Why some text makes no sample, with a line of it, and the flag that may settle the matter."""

import re

from rtrls.wire.channels import Asked
from rtrls.wire.messages import as_text, quoted

_LEAST_PRINTABLE = 0.9
_LEAST_PIECES = 4


def lacks_line_ends(received: bytes) -> str | None:
    """For one endless line in which a mark seems to end each sample, as in `1,2;3,4;`."""
    text = received.strip()
    if re.search(rb"[\r\n]", text) or re.match(rb"\[?\s*\{", text):
        return None
    ending = re.search(rb"[^\w\s.+-]$", text)
    mark = ending[0] if ending else b";"
    if text.count(mark) < _LEAST_PIECES or mark == b",":
        return None
    return (
        f"no line ends in {quoted(text)}; if {as_text(mark)!r} ends each sample, "
        f"give --line-end '{as_text(mark)}'."
    )


def why_no_sample(received: bytes, asked: Asked) -> str | None:
    """None if the bytes are not text at all."""
    text = as_text(received)
    if sum(c.isprintable() or c in "\r\n\t\x1b" for c in text) < _LEAST_PRINTABLE * len(text):
        return None
    if unended := lacks_line_ends(received):
        return unended
    *lines, unfinished = re.split(rb"[\r\n]+", received.lstrip())
    if not lines:
        return f"no line ends in {quoted(unfinished)}; give --line-end with what ends a sample."
    with_digits = [line for line in lines if re.search(rb"\d", line)]
    if not with_digits:
        return f"there is no number in lines such as {quoted(lines[-1])}; check what is sent."
    if asked.where:
        conditions = " and ".join(f"{column}={allowed[0]}" for column, allowed in asked.where)
        example = quoted(with_digits[-1])
        return f"no line of numbers has {conditions}, and one is {example}; check --where."
    return (
        f"lines such as {quoted(with_digits[-1])} do not agree on columns of numbers; "
        "give --delimiter with what separates the values, or --line-end."
    )

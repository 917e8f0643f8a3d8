"""The fields of one line, for Python, from the tokenizer that the live decoder uses."""

import functools
import threading
from typing import NamedTuple

from rtrls.wire.inbox import MAX_LINE_BYTES
from rtrls.wire.messages import as_name, as_text
from rtrls.wire.tokenizer import Tokenizer, new_tokenizer, split_line

_lock = threading.Lock()
_tokenizer_for = functools.cache(new_tokenizer)


class Field(NamedTuple):
    label: str  # "" if the field is bare
    value: float | None  # None if the field is not a number
    unit: str = ""
    text: str = ""  # all that follows the label


def split_fields(line: bytes, delimiter: str | None = None, decimal: str = ".") -> list[Field]:
    """Split one line. Its ending, and NULs at either end, are ignored.

    A line beyond MAX_LINE_BYTES is one field that is not a number, and splitting stops one field
    beyond MAX_CHANNELS.
    """
    line = line.strip(b"\0\r\n")
    if len(line) > MAX_LINE_BYTES:
        return [Field("", None)]
    with _lock:
        return read_fields(_tokenizer_for(delimiter, decimal), line)


def read_fields(tokenizer: Tokenizer, line: bytes) -> list[Field]:
    """Run `tokenizer` on a line that fits it, and leave the result in it too."""
    tokenizer.line.data[: len(line)] = line
    tokenizer.length = len(line)
    split_line.unchecked(tokenizer)
    count = tokenizer.count
    columns = (
        tokenizer.label_starts,
        tokenizer.label_ends,
        tokenizer.text_starts,
        tokenizer.number_ends,
        tokenizer.text_ends,
        tokenizer.values,
    )
    fields = []
    for label_start, label_end, start, number_end, end, value in zip(
        *(column[:count].tolist() for column in columns), strict=True
    ):
        label, text = as_name(line[label_start:label_end]), as_text(line[start:end])
        if number_end == start:
            fields.append(Field(label, None, "", text))
        else:
            fields.append(Field(label, value, text[number_end - start :].lstrip(" §"), text))
    return fields

"""Text from the instrument that is not a sample."""

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes
from rtrls.wire.inbox import MAX_MESSAGE_BYTES, Inbox


@kernel
def put_message(inbox: Inbox, text: Bytes, start: int, end: int) -> None:
    length = 0
    while (start + length < end) & (length < MAX_MESSAGE_BYTES):
        inbox.message[length] = text[start + length]
        length += 1
    inbox.message_length = length


def as_text(raw: bytes) -> str:
    """UTF-8, or failing that the Latin-1 in which older firmware prints ° and µ."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def quoted(line: bytes, most: int = 60) -> str:
    """For showing in a sentence."""
    text = as_text(line).strip()
    return repr(text if len(text) <= most else text[: most - 1] + "…")


def as_name(raw: bytes) -> str:
    return as_text(raw).strip("\ufeff\0 \t\"'")

"""Whether the end of a datagram ends a line of text, as the first datagrams show."""

import re
from collections.abc import Sequence

_BREAKS = (b"\n", b"\r")
_NUMBER = re.compile(rb"[-+]?\d+(\.\d+)?([eE][-+]?\d+)?")
# A cut inside the last number leaves a line that looks whole, so one datagram proves nothing.
_DATAGRAMS_FOR_CERTAINTY = 4


def as_lines(datagrams: Sequence[bytes], *, ends_lines: bool) -> bytes:
    return b"".join(each + b"\n" * (ends_lines and not each.endswith(b"\n")) for each in datagrams)


def ends_end_lines(datagrams: Sequence[bytes]) -> bool:
    """By the reading under which the lines take fewer shapes. Banners have no say."""
    with_numbers = [each for each in datagrams if _NUMBER.search(each)]
    if not any(map(_has_break, with_numbers[-_DATAGRAMS_FOR_CERTAINTY:])):
        return True
    apart, joined = (len(_shapes(datagrams, ends_lines)) for ends_lines in (True, False))
    if apart == joined:
        return not any(each.endswith(_BREAKS) for each in with_numbers[-_DATAGRAMS_FOR_CERTAINTY:])
    return apart < joined


def is_in_doubt(datagrams: Sequence[bytes]) -> bool:
    """Whether more datagrams should be seen first."""
    return len(datagrams) < _DATAGRAMS_FOR_CERTAINTY and not datagrams[-1].endswith(_BREAKS)


def _has_break(datagram: bytes) -> bool:
    return any(each in datagram for each in _BREAKS)


def _shapes(datagrams: Sequence[bytes], ends_lines: bool) -> set[bytes]:
    return set(_NUMBER.sub(b"0", as_lines(datagrams, ends_lines=ends_lines)).splitlines()) - {b""}

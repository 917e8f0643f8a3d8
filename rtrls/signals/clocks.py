"""Which channels count the samples and tell the time, and in what unit."""

import re
from typing import NamedTuple

from rtrls.settings.values import Column
from rtrls.signals.settings import NO_COLUMN, TIME_UNITS_S, SignalSettings
from rtrls.wire.channels import Channels

# Columns with these names need no flag.
_SEQUENCE_NAMES = ("seq", "sequence")
_TIME_NAMES = ("time_us",)

_TIME_WORD = r"time|timestamp|ts|date|datetime|elapsed|uptime|clock|epoch|zeit|temps|tiempo|время"
_SPELLINGS = {
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "us": "[uµμ]s|[uµμ]secs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?|millisekunden",
    "s": "s|secs?|seconds?|sekunden?",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|stunden",
}
_WORDS = re.compile(r"[^\W\d_]+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z]|S$)|(?<=^t)(?=[A-Z][a-z])")


class Clocks(NamedTuple):
    sequence: int | None
    time: int | None


def find_clocks(settings: SignalSettings, channels: Channels) -> Clocks:
    return Clocks(
        _counter(channels, settings.sequence, channels.sequence, _SEQUENCE_NAMES),
        _counter(channels, settings.time, channels.time, _TIME_NAMES),
    )


def _counter(
    channels: Channels, given: Column | None, of_format: int | None, usual: tuple[str, ...]
) -> int | None:
    if given is not None:
        return None if given == NO_COLUMN else channels.find(given)
    if of_format is not None:
        return of_format
    numeric = (at for at in range(len(channels)) if at not in channels.words)
    return next((at for at in numeric if channels.names[at].casefold() in usual), None)


def time_unit_s(settings: SignalSettings, channels: Channels, channel: int) -> float | None:
    """From dates, the flag, the column's unit or its name. A guess would scale every result."""
    if channel == channels.dates and channels.units.get(channel):
        return 1.0
    unit = settings.time_unit or _unit_in(channels.units.get(channel, ""))
    unit = unit or _unit_in(channels.names[channel])
    return TIME_UNITS_S[unit] if unit else None


def is_named_as_time(channels: Channels, channel: int) -> bool:
    words = _words(channels.names[channel])
    is_unit_alone = (
        len(words) == 1 and len(words[0]) > 1 and _unit_in(words[0]) not in (None, "min")
    )
    # A capital T is a temperature, unless a unit of time says otherwise.
    is_t = words[:1] == ["t"] and (
        channels.names[channel] == "t" or _unit_in(words[-1]) is not None
    )
    return is_unit_alone or is_t or any(re.fullmatch(_TIME_WORD, word) for word in words)


def _unit_in(text: str) -> str | None:
    """Only as the last word, and not below a fraction bar, as in m/s."""
    last = _words(text)[-1:]
    if not last or re.search(r"(?<![a-z])(?!t\b)[a-z]{1,3}/\w+\W*$|[*×]|\d\s*\w+\W*$", text):
        return None
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, last[0])), None)


def _words(text: str) -> list[str]:
    return _WORDS.findall(_CAMEL_HUMP.sub(" ", text).lower())

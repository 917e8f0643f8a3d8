"""Dates and times of day, as seconds from the midnight before the first one.

Only differences matter, so `03/04/26` need not be understood: of the orders that its parts can
have, the one is taken that makes the shortest step from the date before.
"""

import math

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes, Integers
from rtrls.wire.alphabet import DIGIT, KINDS, LETTER, SIGN
from rtrls.wire.numbers import COMMA, MINUS, POINT, ZERO
from rtrls.wire.text.line import skip
from rtrls.wire.text.words import LETTERS, MONTH, folded_key_of, key, meaning_of

_COLON = ord(":")
_AM, _PM = key(b"am"), key(b"pm")
_DAY_S, _HALF_DAY_S = 86_400.0, 43_200.0
_NO_DAY = -(10**9)
_LEAP_YEAR = 2000  # for dates that have none
_MOST_DIGITS = 9


class Dates(State):
    days: int  # since the first
    last_time_of_day_s: float
    has_date: bool  # in `last`
    parts: Integers  # three numbers as they are written, and a month that is given by name
    last: Integers


def new_dates() -> Dates:
    return Dates(parts=np.zeros(4), last=np.zeros(4))


def restart_dates(dates: Dates) -> None:
    dates.days, dates.last_time_of_day_s, dates.has_date = 0, math.nan, False


@kernel
def _day_number(parts: Integers, order: int) -> int:
    """`order` is 0 for year first, 1 for day first and 2 for month first."""
    first, second, third, month = parts[0], parts[1], parts[2], parts[3]
    if month:
        year, day = (first, second) if order == 0 else (second or _LEAP_YEAR, first)
    else:
        year, day = (first, third) if order == 0 else (third, first if order == 1 else second)
        month = first if order == 2 else second
    if not ((0 < month <= 12) & (0 < day <= 31)):
        return _NO_DAY
    year, month = year - (month < 3), (month + 9) % 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day


@kernel
def _move_to_date(dates: Dates) -> bool:
    step = _NO_DAY
    for order in range(3):
        day = _day_number(dates.parts, order)
        last = _day_number(dates.last, order) if dates.has_date else day
        if (day != _NO_DAY) & (last != _NO_DAY) & (abs(day - last) < abs(step)):
            step = day - last
    if step == _NO_DAY:
        return False
    for at in range(4):
        dates.last[at] = dates.parts[at]
    dates.days, dates.has_date = dates.days + step, True
    return True


@kernel
def _whole_number(text: Bytes, at: int, end: int) -> tuple[int, int]:
    stop, number = skip(text, at, end, DIGIT), 0
    for place in range(at, min(stop, at + _MOST_DIGITS)):
        number = 10 * number + (int(text[place]) - ZERO)
    return number, stop


@kernel
def _clock(text: Bytes, at: int, end: int, has_date: bool) -> tuple[float, float, int]:
    """The time of day, the offset of its zone, and where they end. A bare `1:05` is 65."""
    seconds, parts = 0.0, 0
    while parts == 0 or (parts < 3 and at + 1 < end and text[at] == _COLON):
        number, at = _whole_number(text, at + (parts > 0), end)
        seconds, parts = 60.0 * seconds + number, parts + 1
    has_fraction = (at + 1 < end) & (
        (text[at] == POINT) | (text[at] == COMMA) | (text[at] == _COLON)
    )
    if has_fraction:
        number, stop = _whole_number(text, at + 1, end)
        seconds, at = seconds + number / 10.0 ** min(stop - at - 1, _MOST_DIGITS), stop
    elif (parts == 2) & has_date:
        seconds *= 60.0
    zone_s, sign_at = 0.0, skip(text, at, end, ~(SIGN | DIGIT | LETTER))
    if sign_at < end and KINDS[text[sign_at]] == SIGN:
        hours, at = _whole_number(text, sign_at + 1, end)
        minutes, at = (
            _whole_number(text, at + 1, end) if at < end and text[at] == _COLON else (0, at)
        )
        zone_s = (
            3600.0 * (hours // 100) + 60.0 * (hours % 100)
            if hours > 24
            else 3600.0 * hours + 60.0 * minutes
        )
        zone_s = -zone_s if text[sign_at] == MINUS else zone_s
    return seconds, zone_s, at


@kernel
def read_date(dates: Dates, text: Bytes, at: int, end: int) -> float:
    """NaN if the text is neither a date nor a time of day."""
    parts, numbers, seconds, zone_s = dates.parts, 0, math.nan, 0.0
    parts[0] = parts[1] = parts[2] = parts[3] = 0
    at = skip(text, at, end, ~(DIGIT | LETTER))
    while at < end:
        number, stop = _whole_number(text, at, end)
        if stop == at:
            stop = skip(text, at, end, LETTER)
            word_key = folded_key_of(text, at, min(stop, at + 3), LETTERS)
            parts[3] = meaning_of(word_key) // MONTH or parts[3]
            if (word_key == _AM) | (word_key == _PM):
                seconds = seconds % _HALF_DAY_S + _HALF_DAY_S * (word_key == _PM)
        elif (stop + 1 < end) & (text[stop] == _COLON) & (seconds != seconds):
            seconds, zone_s, stop = _clock(text, at, end, numbers > 0)
        elif numbers < 3:
            parts[numbers], numbers = number, numbers + 1
        else:
            return math.nan
        at = skip(text, stop, end, ~(DIGIT | LETTER))
    if numbers > 0:
        if not ((numbers == 3 or parts[3] > 0) and _move_to_date(dates)):
            return math.nan
        return _DAY_S * dates.days + (seconds if seconds == seconds else 0.0) - zone_s
    step_s = seconds - dates.last_time_of_day_s
    dates.days += int(step_s < -_HALF_DAY_S) - int(step_s > _HALF_DAY_S)
    dates.last_time_of_day_s = seconds if seconds == seconds else dates.last_time_of_day_s
    return _DAY_S * dates.days + seconds - zone_s

"""Keys that stand for pieces of text, and the words that have a meaning."""

import numpy as np

from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes
from rtrls.wire.alphabet import DIGIT, KINDS, LETTER, NON_ASCII
from rtrls.wire.numbers import LOWER_CASE_BIT, NOT_NEGATIVE

NO_KEY = 0
# What a folded key takes in.
LETTERS, LETTERS_AND_DIGITS = LETTER | NON_ASCII, LETTER | NON_ASCII | DIGIT

# The meanings of a word, as bits. A month's number stands above them.
UNIT, LOG_LEVEL, NO_VALUE, SUMMARY, WEEKDAY, MONTH = (1 << bit for bit in range(6))

# Where a word could as well start the next label, as in `T: 20 C Set point: 25`, only these and
# words that start with a symbol are units.
_UNITS = (
    "V mV uV kV VDC VAC A mA uA ADC AAC W mW kW Wh kWh mAh ohm Ohm ohms OHM C F K degC degF deg "
    "degrees rad dps s ms us ns sec Hz HZ kHz MHz rpm RPM Pa hPa kPa bar mbar psi g mg kg lb lbs "
    "oz ct N Nm m cm mm km L mL ml lx lux ppm ppb dB dBm uT m/s m/s2 m/s^2 km/h rad/s deg/s L/min "
    "% °C °F Ω kΩ MΩ"
)
# A logger puts these before ordinary output. A warning or an error is never taken for a sample.
_LOG_LEVELS = "INFO DEBUG TRACE VERBOSE info debug inf dbg ok AM PM UTC"
_NO_VALUES = "nan qnan snan nanind nansnan inf infinity ovf na null none missing — ∞"
_SUMMARIES = (
    "total totals grandtotal subtotal summe gesamt sum mean average avg mittelwert moyenne median "
    "min minimum max maximum count std stdev stddev standarddeviation stddeviation"
)
_WEEKDAYS = "mon tue wed thu fri sat sun"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"

_BASE, _MASK = 257, 2**53 - 1
_SLOTS = 1024


@kernel
def key_of(text: Bytes, start: int, end: int) -> int:
    """A hash that any one changed byte changes; NO_KEY for no bytes."""
    key = NO_KEY
    while start < end:
        key = (key * _BASE + int(text[start & NOT_NEGATIVE]) + 1) & _MASK
        start += 1
    return key


@kernel
def folded_key_of(text: Bytes, start: int, end: int, kinds: int) -> int:
    """The key of the bytes of these kinds alone, in lower case."""
    key = NO_KEY
    while start < end:
        byte = int(text[start & NOT_NEGATIVE])
        if KINDS[byte] & kinds:
            key = (key * _BASE + (byte | LOWER_CASE_BIT * (byte < 128)) + 1) & _MASK
        start += 1
    return key


def key(text: bytes) -> int:
    return key_of.function(np.frombuffer(text, np.uint8), 0, len(text))


def folded_key(text: bytes, kinds: int = LETTERS_AND_DIGITS) -> int:
    return folded_key_of.function(np.frombuffer(text, np.uint8), 0, len(text), kinds)


def _lexicon() -> tuple[np.ndarray, np.ndarray]:
    keys, meanings = np.zeros(_SLOTS, np.int64), np.zeros(_SLOTS, np.int64)
    lists = [
        (_UNITS, UNIT),
        (_LOG_LEVELS, LOG_LEVEL),
        (_NO_VALUES, NO_VALUE),
        (_SUMMARIES, SUMMARY),
    ]
    lists += [(_WEEKDAYS, WEEKDAY)]
    lists += [(month, MONTH * number) for number, month in enumerate(_MONTHS.split(), start=1)]
    for words, meaning in lists:
        for word_key in map(key, words.encode().split()):
            slot = word_key % _SLOTS
            while keys[slot] not in (NO_KEY, word_key):
                slot = (slot + 1) % _SLOTS
            keys[slot], meanings[slot] = word_key, meanings[slot] | meaning
    return keys, meanings


_KEYS, _MEANINGS = _lexicon()


@kernel
def meaning_of(word_key: int) -> int:
    """Units and log levels are known by their exact keys, and other words by their folded ones."""
    slot = word_key & (_SLOTS - 1)
    while (_KEYS[slot] != word_key) & (_KEYS[slot] != NO_KEY):
        slot = (slot + 1) & (_SLOTS - 1)
    return _MEANINGS[slot]


def is_common_unit(text: bytes) -> bool:
    return bool(meaning_of.function(key(text)) & UNIT)


def is_summary(text: bytes) -> bool:
    return bool(meaning_of.function(folded_key(text, LETTERS)) & SUMMARY)

"""What each byte means in a line of text."""

import string

import numpy as np

from rtrls.jit.types import Integers

NEWLINE, RETURN = b"\n\r"

# The kinds of byte, as bits so that one test covers several.
SPACE, TAB, SEPARATOR, END, PADDING, MARKER = (1 << bit for bit in range(6))
DIGIT, SIGN, LETTER, NON_ASCII, UNIT_START, UNIT_PART, POWER, OTHER = (
    1 << bit for bit in range(6, 14)
)
BLANK = SPACE | TAB
CELL_END = TAB | SEPARATOR | END
NAME_START = LETTER | NON_ASCII
IN_WORD = ~(SPACE | CELL_END)

# Where a word could as well start the next label, as in `T: 20 C Set point: 25`, only these and
# words that start with a symbol are units.
COMMON_UNITS = (
    b"V mV uV kV VDC VAC A mA uA ADC AAC W mW kW Wh kWh mAh ohm Ohm ohms OHM C F K degC degF deg "
    b"degrees rad dps s ms us ns sec Hz HZ kHz MHz rpm RPM Pa hPa kPa bar mbar psi g mg kg lb lbs "
    b"N Nm m cm mm km L mL ml lx lux ppm ppb dB dBm uT m/s m/s2 m/s^2 km/h rad/s deg/s L/min % "
    + "°C °F Ω kΩ MΩ".encode()
).split()

# For each opening bracket, the one that closes it.
CLOSERS = np.full(256, -1, np.int16)
CLOSERS[list(b"([{<")] = list(b")]}>")


def byte_kinds(delimiter: str | None, decimal_marks: str) -> Integers:
    """Without a delimiter, commas, semicolons, bars, tabs and spaces all separate fields."""
    separators = set(",;|" if delimiter is None else delimiter) - {" ", *decimal_marks}
    kinds = np.full(256, OTHER)
    kinds[128:] = NON_ASCII
    for members, kind in (
        (string.digits, DIGIT),
        ("+-" + decimal_marks, SIGN),
        (string.ascii_letters + '_"', LETTER),
        ("%*([", UNIT_START),
        # The first byte of °, µ, Ω and ℃ in UTF-8, and Latin-1's ° and µ.
        ("\xc2\xce\xe2\xb0\xb5", UNIT_START | NON_ASCII),
        (")]", UNIT_PART),
        ("/^", POWER),  # Only after one of these may a unit hold a digit.
        (":=", MARKER),
        (" ", SPACE),
        ("\t", TAB if delimiter is None else SPACE),
        ("\0", PADDING),
        ("\r\n", END),
        (separators, SEPARATOR),
    ):
        kinds[[ord(member) for member in members]] = kind
    return kinds


def _utf8_steps() -> np.ndarray:
    """A state machine whose row is the number of continuation bytes still owed."""
    refused = 4
    steps = np.full((refused + 1, 256), refused, np.int16)
    steps[0, ord(" ") : ord("~") + 1] = 0
    steps[0, list("\a\b\t\x1b°µ²³".encode("latin-1"))] = 0
    for owed, leads in enumerate((slice(0xC2, 0xE0), slice(0xE0, 0xF0), slice(0xF0, 0xF5)), 1):
        steps[0, leads] = owed
        steps[owed, 0x80:0xC0] = owed - 1
    return steps.ravel() * 256


# From PRINTABLE, `step = UTF8_STEPS[step + byte]` ends at PRINTABLE only for readable text.
UTF8_STEPS = _utf8_steps()
PRINTABLE = 0

"""What each byte means in a line of text."""

import string

import numpy as np

from rtrls.jit.types import Integers

NEWLINE, RETURN = b"\n\r"

# The kinds of byte, as bits so that one test covers several.
SPACE, TAB, SEPARATOR, END, PADDING, MARKER = (1 << bit for bit in range(6))
DIGIT, SIGN, POINT, LETTER, NON_ASCII, SYMBOL, OPENER, CLOSER, OTHER = (
    1 << bit for bit in range(6, 15)
)
BLANK = SPACE | TAB
CELL_END = TAB | SEPARATOR | END
IN_WORD = ~(SPACE | CELL_END)
NUMBER_START = DIGIT | SIGN | POINT


def byte_kinds(separators: str = "") -> Integers:
    kinds = np.full(256, OTHER)
    kinds[128:] = NON_ASCII
    kinds[:32] = PADDING
    for members, kind in (
        (string.digits, DIGIT),
        ("+-", SIGN),
        (".", POINT),
        (string.ascii_letters + "_@", LETTER),
        ("%*", SYMBOL),
        # The first byte of °, µ, Ω and ℃ in UTF-8, and Latin-1's ° and µ.
        ("\xc2\xce\xe2\xb0\xb5", SYMBOL | NON_ASCII),
        ("([{<", OPENER),
        (")]}>", CLOSER),
        ("\"'", OPENER | CLOSER),
        (":=", MARKER),
        (" ", SPACE),
        ("\t", TAB),
        ("\r\n", END),
        (separators, SEPARATOR),
    ):
        kinds[[ord(member) for member in members]] = kind
    return kinds


KINDS = byte_kinds()


def _utf8_steps() -> np.ndarray:
    """A state machine whose row is the number of continuation bytes still owed."""
    refused = 4
    steps = np.full((refused + 1, 256), refused, np.int16)
    steps[0, ord(" ") : ord("~") + 1] = 0
    steps[0, list("\a\b\t°µ²³".encode("latin-1"))] = 0
    for owed, leads in enumerate((slice(0xC2, 0xE0), slice(0xE0, 0xF0), slice(0xF0, 0xF5)), 1):
        steps[0, leads] = owed
        steps[owed, 0x80:0xC0] = owed - 1
    return steps.ravel() * 256


# From PRINTABLE, `step = UTF8_STEPS[step + byte]` ends at PRINTABLE only for readable text.
UTF8_STEPS = _utf8_steps()
PRINTABLE = 0

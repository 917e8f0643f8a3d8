"""Commands as text: a template around one plain decimal number."""

import decimal
import math
import re
import string

import numpy as np

from rtrls.errors import InputError
from rtrls.jit.compile import kernel
from rtrls.jit.state import State
from rtrls.jit.types import Bytes
from rtrls.wire.base import Encoder
from rtrls.wire.escapes import unescape
from rtrls.wire.inbox import MAX_COMMAND_BYTES, Outbox
from rtrls.wire.numbers import MINUS, PLUS, POINT, ZERO, decimal_value, within

DEFAULT_TEMPLATE = "{u}\n"
_SIGNIFICANT_DIGITS = 9
_LEAST_FULL_DIGITS = 10.0 ** (_SIGNIFICANT_DIGITS - 1)
_MOST_DIGITS = 18
_MOST_DECIMALS = 40
_LONGEST_NUMBER_BYTES = 99
_TENS = np.array([float(10**power) for power in range(_MOST_DECIMALS + 1)])
_SPACE = ord(" ")
_SPEC = re.compile(r"(?P<plus>\+)?(?P<zeros>0)?(?P<width>[1-9]\d?)?(?P<kind>d|f|\.\d\d?f)?")


class Rounded(State):
    """A limit, rounded inwards: digits / 10**decimals."""

    value: float
    digits: int
    decimals: int


class TextEncoder(State):
    is_fixed_point: bool
    decimals: int  # for fixed point
    width: int
    has_plus: bool
    has_zeros: bool
    number_at: int  # in the template
    low: Rounded
    high: Rounded
    template: Bytes


@kernel
def _write_number(encoder: TextEncoder, data: Bytes, at: int, digits: int, decimals: int) -> int:
    sign = MINUS if digits < 0 else PLUS if encoder.has_plus else 0
    digits = rest = -digits if digits < 0 else digits
    places = 0
    while (rest > 0) | (places <= decimals):
        rest, places = rest // 10, places + 1
    padding = encoder.width - places - (decimals > 0) - (sign != 0)
    while padding > 0:
        if encoder.has_zeros:
            places += 1
        else:
            data[at] = _SPACE
            at += 1
        padding -= 1
    data[at] = sign
    end = at = at + (sign != 0) + places + (decimals > 0)
    place = 0
    while place < places:
        if (place == decimals) & (place > 0):
            at -= 1
            data[at] = POINT
        at -= 1
        data[at] = ZERO + digits % 10
        digits, place = digits // 10, place + 1
    return end


@kernel
def _copy(source: Bytes, start: int, end: int, target: Bytes, at: int) -> int:
    while start < end:
        target[at] = source[start]
        start, at = start + 1, at + 1
    return at


@kernel
def encode_text(encoder: TextEncoder, outbox: Outbox, command: float) -> float:
    low, high, decimals = encoder.low, encoder.high, encoder.decimals
    command = within(command, low.value, high.value)
    sign = -1 if command < 0 else 1
    size = sign * command
    if not encoder.is_fixed_point:
        while decimals < _MOST_DECIMALS and size * _TENS[decimals] < _LEAST_FULL_DIGITS:
            decimals += 1
    digits = round(size * _TENS[decimals])
    sent = sign * decimal_value(digits, -decimals) if digits else 0.0
    digits *= sign
    if not low.value < sent < high.value:
        limit = low if sent <= low.value else high
        sent, digits, decimals = limit.value, limit.digits, limit.decimals
    while (not encoder.is_fixed_point) & (decimals > 0) & (digits % 10 == 0):
        digits, decimals = digits // 10, decimals - 1
    template, data = encoder.template, outbox.data
    at = _copy(template, 0, encoder.number_at, data, 0)
    at = _write_number(encoder, data, at, digits, decimals)
    outbox.length = _copy(template, encoder.number_at, template.size, data, at)
    return sent


def new_text_encoder(template: str, low: float, high: float) -> Encoder:
    before, spec, after = _split_template(template)
    decimals = {None: None, "d": 0, "f": 6}.get(spec["kind"], -1)
    if decimals == -1:
        decimals = int(spec["kind"].strip(".f"))
    least = _round_limit(low, decimals, decimal.ROUND_CEILING)
    most = _round_limit(high, decimals, decimal.ROUND_FLOOR)
    if least.value >= most.value:
        raise InputError(
            f"The command template {template!r} cannot write two different values between {low!r} "
            f"and {high!r}; give it more decimals, as in {{u:.3f}}, or widen --limits."
        )
    state = TextEncoder(
        is_fixed_point=decimals is not None,
        decimals=decimals or 0,
        width=int(spec["width"] or 0),
        has_plus=bool(spec["plus"]),
        has_zeros=bool(spec["zeros"]),
        number_at=len(before),
        low=least,
        high=most,
        template=list(before + after),
    )
    return Encoder(encode_text, state)


def _split_template(template: str) -> tuple[bytes, re.Match[str], bytes]:
    try:
        parts = list(string.Formatter().parse(template))
    except ValueError:
        parts = []
    slots = [at for at, (_, name, _, _) in enumerate(parts) if name is not None]
    _, name, wanted_spec, conversion = parts[slots[0]] if len(slots) == 1 else (None,) * 4
    spec = _SPEC.fullmatch(wanted_spec or "")
    if name != "u" or conversion or not spec:
        raise InputError(
            f"The command template {template!r} is not understood; it needs exactly one of {{u}}, "
            "{u:d} or {u:.2f}, with an optional sign and width as in {u:+06.1f}."
        )
    literals = [unescape(literal) for literal, *_ in parts]
    before, after = b"".join(literals[: slots[0] + 1]), b"".join(literals[slots[0] + 1 :])
    if not re.search(rb"[\r\n]", after):
        after += b"\n"
    if len(before + after) > (room := MAX_COMMAND_BYTES - _LONGEST_NUMBER_BYTES):
        raise InputError(f"The command template is too long; keep its text within {room} bytes.")
    return before, spec, after


def _round_limit(limit: float, decimals: int | None, rounding: str) -> Rounded:
    exact = decimal.Decimal(repr(limit))
    if decimals is None:
        decimals = min(max(_SIGNIFICANT_DIGITS - 1 - exact.adjusted(), 0), _MOST_DECIMALS)
    if decimals > _MOST_DECIMALS or math.fabs(limit) * 10**decimals >= 10**_MOST_DIGITS:
        raise InputError(
            f"The limit {limit!r} needs more than {_MOST_DIGITS} digits in a command; narrow "
            "--limits, or give the command template fewer decimals."
        )
    digits = int(exact.scaleb(decimals, decimal.Context()).to_integral_value(rounding))
    return Rounded(value=digits / 10**decimals, digits=digits, decimals=decimals)

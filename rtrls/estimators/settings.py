"""The settings that describe a model. `from_settings` builds it."""

import re
from typing import Any

from rtrls.errors import InputError
from rtrls.estimators.kinds import KINDS, Kind
from rtrls.settings import values
from rtrls.settings.declare import Group, setting
from rtrls.settings.values import SWITCH, Column, Value

AUTO = "auto"
_MORE = "More estimators"
_COV = values.matrix("COV")


def _orders(letters: str) -> Value:
    """An order may be one for each input: 2/1 in a flag, or a list."""

    def read(flag: str, given: Any) -> Any:
        if isinstance(given, str) and given == AUTO:
            return given
        parts = (
            given.replace(" ", "").split(",") if isinstance(given, str) else values.listed(given)
        )
        parts = ["/".join(map(str, values.listed(part))) for part in parts]
        is_whole = all(re.fullmatch(r"\d{1,18}(/\d{1,18})*", part) for part in parts)
        if not is_whole or len(parts) != len(letters.split(",")):
            example = ",".join("1" if each in ("NK", "NC") else "2" for each in letters.split(","))
            raise InputError(
                f"{flag} takes whole numbers {letters}, such as {example}, not {given!r}."
            )
        return tuple(tuple(map(int, p.split("/"))) if "/" in p else int(p) for p in parts)

    return Value(letters, read)


def _forgetting(flag: str, given: Any) -> Any:
    return given if isinstance(given, str) and given == AUTO else values.as_number(flag, given)


def _huber(flag: str, given: Any) -> Any:
    return (given or None) if isinstance(given, bool) else values.positive("K").read(flag, given)


_ORDERS = {
    kind.flag: setting(_orders(kind.orders), kind.help, everyday=True)
    for kind in KINDS
    if kind.orders
}


class ModelSettings(Group, title="Model", first=_ORDERS):
    states: tuple[Column, ...] = setting(
        values.COLUMNS, "In place of --y: fit x(k+1) = A x(k) + B u(k).", default=()
    )
    offset: bool = setting(SWITCH, "Add a constant term.", default=False, everyday=True)
    forgetting: float | str | None = setting(
        Value("L", _forgetting),
        "Discount the past by this at each sample, such as 0.99.",
        everyday=True,
    )
    window: int | None = setting(values.whole("N", 1), "Use only the newest N rows.")
    auto_forgetting: bool = setting(
        SWITCH, "Drop the past when the errors show a jump.", default=False, title=_MORE
    )
    huber: float | bool | None = setting(
        Value("K", _huber), "Weigh down errors beyond K deviations, such as 1.345.", title=_MORE
    )
    hold_at_rest: bool = setting(
        SWITCH, "Do not learn or forget while the data hold only noise.", default=False, title=_MORE
    )
    bounds: tuple[tuple[Column, tuple[float, float]], ...] = setting(
        values.keyed("NAME=LO,HI", values.as_range),
        "Keep a parameter, such as b1, in this range. Either end may be empty.",
        default=(),
        title=_MORE,
    )
    drift: Any = setting(_COV, "Let the parameters walk at random (a Kalman filter).", title=_MORE)
    stride: int | None = setting(
        values.whole("L", 1), "Rows enter and leave the window L at a time.", title=_MORE
    )
    prior: Any = setting(values.matrix("THETA"), "The parameters to start from.", title=_MORE)
    prior_cov: Any = setting(_COV, "Their covariance. COV is 1, or 1,2, or '1,0;0,2'.", title=_MORE)
    attraction: Any = setting(
        values.matrix("THETA"), "Where the data do not decide, stay nearest this.", title=_MORE
    )
    block_cov: Any = setting(
        _COV, "The noise covariance of each m consecutive samples.", title=_MORE
    )
    input_cov: Any = setting(_COV, "The noise on --x (Jaaksoo); needs --output-var.", title=_MORE)
    output_var: float | None = setting(
        values.positive("VAR"), "The variance of the noise on --y.", title=_MORE
    )
    debias: bool = setting(
        SWITCH, "Remove the bias that noise on --x causes.", default=False, title=_MORE
    )
    resume: str | None = setting(
        values.text("FILE"), "Continue from a saved state.", title="Output", everyday=True
    )

    def orders(self) -> dict[Kind, Any]:
        """The kinds that were named by a flag of their own, with what it gave."""
        given = self.given()
        return {kind: given[kind.flag] for kind in KINDS if kind.orders and kind.flag in given}

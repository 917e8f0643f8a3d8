"""What a recording's notes say of its controller. Whatever is damaged there is left out."""

import sys
from typing import Any, NamedTuple

from rtrls.files.both_ends import BothEnds

_LONGEST_TEXT = 500
_TRIPPED = "tripped"
_MARGINS = ("gain", "phase_deg", "delay_s", "peak_sensitivity")
_ORDERS = ("nb", "nf", "nk")
_GAINS = 4


class Change(NamedTuple):
    time_s: float
    stage: str
    reason: str


class ControlHistory:
    """The first and the last changes of stage, and the newest design."""

    def __init__(self) -> None:
        self.changes, self.designs = BothEnds(), 0
        self.design: dict[str, Any] = {}  # the status's `model`, `margins` and `gains`
        self.fault: Change | None = None
        self._newest: tuple[str, str] | None = None

    def add(self, time_s: float, note: Any) -> None:
        if not isinstance(note, dict):
            return
        if fault := _text(note.get("fault")):
            self.fault = Change(time_s, _TRIPPED, fault)
            self._enter(self.fault)
        elif stage := _text(note.get("stage")):
            self._enter(Change(time_s, stage, _text(note.get("reason"))))
        if type(designs := note.get("designs")) is int:
            self.designs = designs
        # As a whole, so that one design's margins are never shown with another's model.
        self.design = _design_in(note) or self.design

    def _enter(self, change: Change) -> None:
        if (news := (change.stage, change.reason)) != self._newest:
            self._newest = news
            self.changes.add(change)


def _design_in(note: dict[str, Any]) -> dict[str, Any]:
    model = _numbers(note.get("model"), (*_ORDERS, "dc_gain", "dead_time_s"))
    design: dict[str, Any] = {}
    if model and all(type(model[order]) is int for order in _ORDERS):
        lists = {name: note["model"].get(name) for name in ("theta", "stderr")}
        count = model["nb"] + model["nf"]
        is_whole = min(model["nb"], model["nf"]) >= 0 and _are_numbers(lists["theta"], count)
        if is_whole and not _are_numbers(lists["stderr"], count):
            lists["stderr"] = [float("nan")] * count
        design["model"] = model | (lists if is_whole else {})
    if margins := _numbers(note.get("margins"), _MARGINS):
        design["margins"] = margins
    if _are_numbers(note.get("gains"), _GAINS):
        design["gains"] = note["gains"]
    return design


def _numbers(table: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """With None for each that is missing or no number; empty if all are."""
    if not isinstance(table, dict):
        return {}
    found = {name: table[name] for name in names if _is_number(table.get(name))}
    return found and dict.fromkeys(names) | found


def _are_numbers(values: Any, count: int) -> bool:
    return isinstance(values, list) and len(values) == count and all(map(_is_number, values))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _text(value: Any) -> str:
    return value[:_LONGEST_TEXT] if isinstance(value, str) else ""

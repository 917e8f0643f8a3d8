"""What a second process can usefully compile while this one builds a model and a loop."""

from contextlib import AbstractContextManager
from typing import Any

from rtrls.control.settings import SELF_TUNED
from rtrls.jit.ahead import compiling_ahead

# Each list runs against the order in which `Assembly` needs its parts.
_LOOP = [
    "runtime.compiled.tick",
    "signals.counters",
    "runtime.compiled.pacing",
    "runtime.links.linux_port",
]
_COMMANDS = ["runtime.compiled.commands", "wire.commands"]
_TEXT = ["wire.text_decoder"]
_SELF_TUNING = [
    *(f"control.tuning.{name}" for name in ("supervisor", "tuner", "probe", "redesign", "gate")),
    "control.laws.poles",
]


def warming(settings: dict[str, Any]) -> AbstractContextManager[None]:
    """`settings` are a loop's keywords, not yet checked."""
    control = settings.get("control")
    is_text = settings.get("format") in (None, "text") and not settings.get("struct")
    modules = _LOOP + _TEXT * is_text + _COMMANDS * (control is not None)
    modules += _SELF_TUNING * (isinstance(control, str) and control in SELF_TUNED)
    return compiling_ahead([f"rtrls.{name}" for name in modules])

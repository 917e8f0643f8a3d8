"""What a second process can usefully compile while this one builds a model and a loop."""

from contextlib import AbstractContextManager
from typing import Any

from rtrls.control.settings import SELF_TUNED
from rtrls.kernels.ahead import compiling_ahead

# Each list runs against the order in which `Assembly` needs its parts.
_LOOP = ["runtime.tick", "runtime.counters", "runtime.pacing", "runtime.linux_port"]
_COMMANDS = ["runtime.commands", "wire.commands"]
_TEXT = ["wire.text_decoder"]
_SELF_TUNING = [
    *("control.supervisor", "control.tuner", "control.probe", "control.redesign"),
    *("control.watch", "control.poles"),
]


def warming(settings: dict[str, Any]) -> AbstractContextManager[None]:
    """`settings` are a loop's keywords, not yet checked."""
    control = settings.get("control")
    is_text = settings.get("format") in (None, "text") and not settings.get("struct")
    modules = _LOOP + _TEXT * is_text + _COMMANDS * (control is not None)
    modules += _SELF_TUNING * (isinstance(control, str) and control in SELF_TUNED)
    return compiling_ahead([f"rtrls.{name}" for name in modules])

"""What a second process can usefully compile while this one builds a model and a loop."""

import sys
from contextlib import AbstractContextManager

from rtrls.control.settings import SELF_TUNED
from rtrls.jit.ahead import compiling_ahead
from rtrls.runtime.settings import LoopSettings

# Each list runs against the order in which `Assembly` needs its parts.
_LOOP = [
    "runtime.compiled.tick",
    "signals.counters",
    "signals.stage",
    "runtime.compiled.pacing",
    "runtime.links.linux_port" if sys.platform == "linux" else "runtime.links.python_port",
]
_COMMANDS = ["runtime.compiled.commands", "wire.commands"]
_TEXT = [f"wire.text.{name}" for name in ("decoder", "scanner", "numerals", "dates")]
_SELF_TUNING = [
    *(f"control.tuning.{name}" for name in ("supervisor", "tuner", "learner", "probe")),
    "control.laws.placement",
]


def warming(settings: LoopSettings) -> AbstractContextManager[None]:
    modules = _LOOP + _TEXT * (settings.wire.format == "text") + _COMMANDS * settings.is_controlled
    modules += _SELF_TUNING * (settings.control.control in SELF_TUNED)
    return compiling_ahead([f"rtrls.{name}" for name in modules])

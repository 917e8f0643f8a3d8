"""What a second process can usefully compile while this one builds a model and a loop."""

import sys
from contextlib import AbstractContextManager

from rtrls.jit.ahead import compiling_ahead
from rtrls.runtime.settings import LoopSettings

# These run against the order in which `Assembly` needs its parts.
_LOOP = [
    "runtime.compiled.pacing",
    "runtime.compiled.tick",
    "signals.counters",
    "signals.stage",
    "runtime.compiled.intake",
    "runtime.links.linux_port" if sys.platform == "linux" else "runtime.links.python_port",
]
_TEXT = ["wire.text.decoder", "wire.text.dates", "wire.text.scanner"]
_CONTROL = ["runtime.compiled.commands", "wire.commands", "control"]


def warming(settings: LoopSettings) -> AbstractContextManager[None]:
    modules = _LOOP + _TEXT * (settings.wire.format == "text") + _CONTROL * settings.is_controlled
    return compiling_ahead([f"rtrls.{name}" for name in modules])

"""What a second process can usefully compile while this one builds a model and a loop."""

import sys
from contextlib import AbstractContextManager

from rtrls.control.settings import DESIGNS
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
_COMMANDS = ["runtime.compiled.commands", "wire.commands", "control.state"]
_TUNING = ["control.tuning", "control.laws.design", "control.plant"]
_MODEL = ["kernels.deficient"]


def warming(settings: LoopSettings) -> AbstractContextManager[None]:
    return compiling_ahead(modules_for(settings))


def modules_for(settings: LoopSettings) -> list[str]:
    """Control comes after the loop, so that the demo's is compiled while it tracks."""
    names = _LOOP + _TEXT * (settings.wire.format == "text") + _COMMANDS * settings.is_controlled
    if settings.control.is_self_tuned:
        names += ["control.laws.feedforward"] * (settings.control.feedforward is not None)
        names += [*_TUNING, f"control.laws.{DESIGNS[str(settings.control.control)].module}"]
    return [f"rtrls.{name}" for name in names + _MODEL]

"""The `rtrls run` command that carries a chosen model to a live run."""

from typing import Any

from rtrls.analysis.settings import FitSettings
from rtrls.control.settings import LAWS, ControlSettings
from rtrls.errors import InputError
from rtrls.files.as_run import signal_settings
from rtrls.files.playback import Recording
from rtrls.settings.declare import as_flags
from rtrls.signals.selection import COMMAND_NAME
from rtrls.signals.settings import SignalSettings
from rtrls.text import command_line
from rtrls.wire.settings import WireSettings

_SOME_CONTROL = ["--control", "LAW", "--limits", "LO,HI"]
# The set point and the trip range are in the units that these make.
_OF_READINGS = ("where", "valid", "scale", "let")
_KNOWN = FitSettings.declarations() | ControlSettings.declared | WireSettings.declared


def run_line(facts: dict[str, Any], settings: FitSettings, recording: Recording | None) -> str:
    """`recording` is what was fitted, if it is one."""
    signals, control = settings.signals.given(), []
    if facts["rate_hz"]:
        signals["rate"] = float(f"{facts['rate_hz'] * settings.signals.decimate:.5g}")
    is_commanded = not settings.signals.u or COMMAND_NAME in settings.signals.u
    if recording and "control" in recording.settings["settings"] and is_commanded:
        # Live, there is a command only where there is a controller.
        control = _SOME_CONTROL
        if ran := _as_controlled(recording, facts["outputs"], settings.signals):
            readings = {name: ran.pop(name) for name in _OF_READINGS if name in ran}
            for name, earlier in readings.items():
                signals[name] = tuple(dict.fromkeys([*earlier, *signals.get(name, ())]))
            control = as_flags(ran, _KNOWN)
    columns: dict[str, Any] = {name: signals.pop(name) for name in ("u", "y") if name in signals}
    words = command_line(["rtrls", "run", "SOURCE", *as_flags(columns, _KNOWN)])
    rest = command_line([*as_flags(signals, _KNOWN), *control])
    return f"{words} {facts['structure']} {rest}".rstrip()


def _as_controlled(
    recording: Recording, outputs: list[str], signals: SignalSettings
) -> dict[str, Any] | None:
    """The run's own settings, unless they would now hold another signal, or cannot be typed."""
    given, ran = recording.settings["settings"], signal_settings(recording)
    _, controlled = recording.selection.labels(recording.channels)
    if outputs != controlled or signals.scale not in ((), ran.scale):
        return None
    # A user's law is recorded only by name, and a file must never get code loaded.
    if given["control"] not in LAWS:
        return None
    try:
        control = ControlSettings(**{name: given.get(name) for name in ControlSettings.declared})
        wire = WireSettings(command_template=given.get("command_template"))
    except InputError:
        return None
    readings = {name: value for name, value in ran.given().items() if name in _OF_READINGS}
    return readings | control.given() | wire.given()

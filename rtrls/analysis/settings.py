"""The settings of a fit."""

from dataclasses import dataclass

from rtrls.estimators.settings import ModelSettings
from rtrls.files.settings import FileSettings
from rtrls.settings import values
from rtrls.settings.declare import Bundle, Group, setting
from rtrls.settings.output import Saving
from rtrls.signals.settings import SignalSettings
from rtrls.wire.settings import TextSettings


class GridSettings(Group, title="Rows"):
    resample: float | None = setting(
        values.RATE, "Put unevenly timed rows on a grid: hold inputs, interpolate outputs."
    )


class FitOutput(Saving, title="Output"):
    track: str | None = setting(values.text("FILE.csv"), "Write the estimate after each row.")


@dataclass(frozen=True)
class FitSettings(Bundle):
    signals: SignalSettings
    model: ModelSettings
    grid: GridSettings
    text: TextSettings
    file: FileSettings
    output: FitOutput

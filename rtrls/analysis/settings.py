"""The settings of a fit."""

from dataclasses import dataclass
from typing import Any

from rtrls.errors import InputError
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
    validate: str | None = setting(
        values.text("FILE"), "Also score the model on this file.", everyday=True
    )
    plot: str | None = setting(
        values.text("OUT"), "Write the report, as .html or .png.", everyday=True
    )


class FleetSettings(Group, title="Several files"):
    each: bool = setting(values.SWITCH, "Fit one model to each file.", default=False, everyday=True)
    dask: str | None = setting(
        values.text("ADDRESS"), "Work on the files on the Dask cluster with this scheduler."
    )
    executor: Any = setting(
        values.python_only(
            lambda given: hasattr(given, "submit"), "a concurrent.futures executor or a Dask client"
        ),
        "Work on the files there.",
    )

    def check(self) -> None:
        if self.dask and self.executor is not None:
            raise InputError("dask and executor both say where to work; give one of them.")


@dataclass(frozen=True)
class FitSettings(Bundle):
    signals: SignalSettings
    model: ModelSettings
    grid: GridSettings
    text: TextSettings
    file: FileSettings
    output: FitOutput
    fleet: FleetSettings

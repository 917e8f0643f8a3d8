"""A recording's samples as the rows that its loop learned from."""

import numpy as np

from rtrls.errors import InputError
from rtrls.estimators.lagged import Lagged
from rtrls.files.playback import Recording, rows_as_run
from rtrls.files.samples import Samples
from rtrls.signals.batch import Rows, condition_all
from rtrls.signals.conditioning import new_conditioner, tune
from rtrls.signals.derived import Program
from rtrls.signals.feedback import Origin, feedback_of
from rtrls.signals.selection import COMMAND
from rtrls.signals.settings import SignalSettings
from rtrls.wire.channels import Channels

_PAIRS = ("scale", "valid", "where", "let")
_NUMBERS = ("rate", "decimate", "prefilter", "memory")


def signal_settings(recording: Recording) -> SignalSettings:
    """Those that changed the run's samples."""
    given = recording.settings["settings"]
    try:
        pairs = {
            name: value if isinstance(value, dict) else list(map(tuple, value))
            for name, value in ((name, given.get(name) or ()) for name in _PAIRS)
        }
    except TypeError:
        raise InputError("The settings in the recording's first row are damaged.") from None
    return SignalSettings(**pairs, **{name: given.get(name) for name in _NUMBERS})  # type: ignore[arg-type]


class AsRun:
    """What the run did to its samples. `rows` takes the chunks of the recording in order."""

    def __init__(self, recording: Recording) -> None:
        self.settings = settings = signal_settings(recording)
        self._selection = selection = recording.selection
        self._conditioner = new_conditioner(len(selection.inputs) + len(selection.outputs))
        has_lags = isinstance(recording.new_model(), Lagged)
        tune(self._conditioner, settings, settings.rate, has_lags=has_lags)
        self.program = Program.of(settings.steps, Channels(recording.channels))

    def rows(self, samples: Samples, first_line: int = 0) -> Rows:
        rows, selection = rows_as_run(samples, self._selection, first_line), self._selection
        if recipe := feedback_of(self.program, selection, self.settings.rate, self._conditioner):
            command = samples.values.shape[1]
            inputs = tuple(command if at == COMMAND else at for at in recipe.inputs)
            values = np.column_stack([samples.values, samples.command])
            rows = rows._replace(origin=Origin(recipe._replace(inputs=inputs), values))
        return condition_all(self._conditioner, rows) if self.settings.is_conditioned else rows

"""Which model the settings ask for, and how it is to be fitted."""

import enum
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtrls.analysis.log import Log
from rtrls.analysis.settings import FitSettings
from rtrls.errors import InputError
from rtrls.estimators import live_use
from rtrls.estimators.base import Estimator
from rtrls.estimators.from_settings import Named, is_same_model, make_model
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.oe import OE
from rtrls.estimators.settings import AUTO, ModelSettings
from rtrls.signals.batch import Rows
from rtrls.signals.selection import Selection

# With any other setting of the model, its estimate is not the plain optimum of all the rows.
_OF_STRUCTURE = {"arx", "armax", "oe", "states", "offset"}


class Way(enum.Enum):
    IN_ORDER = enum.auto()  # row by row, as a live run would
    AS_RECORDED = enum.auto()
    TO_OPTIMUM = enum.auto()  # an output-error model, in several passes
    CHOOSING = enum.auto()
    CHOOSING_ARX = enum.auto()


class Plan(NamedTuple):
    way: Way
    model: Estimator  # If one is to be chosen, this only has its inputs and outputs.
    selection: Selection
    named: Named

    def chunks(self, log: Log) -> Iterator[Rows]:
        if self.way is Way.AS_RECORDED and log.recorded:
            return log.recorded.rows_as_run(self.model)
        chunks = log.rows(self.selection, has_lags=isinstance(self.model, Lagged))
        if log.settings.memory:  # It needs the rate, which the first rows have now shown.
            self.model.forgetting = log.settings.forgetting_at(log.early_rate_hz)
        return chunks


def is_plain(settings: FitSettings, model: Estimator) -> bool:
    """Whether all that is wanted is the least-squares optimum of every row."""
    is_forgetful = settings.signals.forgetting_column or settings.signals.memory
    options = settings.model.given().keys() - _OF_STRUCTURE - {"forgetting"}
    return not (options or is_forgetful or settings.output.track or is_tracking(model))


def is_tracking(model: Estimator) -> bool:
    arguments = model._current_arguments()
    follows = arguments.get("window") or arguments.get("auto_forgetting") or "drift" in arguments
    return bool(follows or model.forgetting < 1.0)


def make_plan(log: Log, settings: FitSettings, *, is_only_file: bool = True) -> Plan:
    described, signals = settings.model, settings.signals
    outputs = () if described.states else signals.y
    named = Named(signals.x, signals.u, outputs, log.has_command, can_choose=True)
    if not (described.given() or named.x or named.u or named.y):
        if log.recorded is None or not is_only_file:
            raise InputError(
                "Give a model, as in --y COL --x COL, or --y COL --u COL; "
                f"the columns found are {log.channels.listed()}."
            )
        return _as_recorded(log, named)
    signals.refuse_with_memory("--forgetting", described.forgetting)
    way = Way.IN_ORDER
    is_driven = bool(named.u) or (log.has_command and not (named.x or described.offset))
    if described.given().get("arx") == AUTO:
        way = Way.CHOOSING_ARX
        described = described.replace(arx=(1, int(bool(named.u) or log.has_command), 1))
    elif is_driven and not (described.orders() or described.states or described.resume):
        way, described = Way.CHOOSING, described.replace(arx=(1, 1, 1))
    if way is not Way.IN_ORDER:
        # These depend on the number of parameters, which is yet to be chosen.
        sized = ("prior", "prior_cov", "attraction", "drift", "bounds")
        described = described.replace(**dict.fromkeys(sized))
    model = make_model(described, named, settings.output.checkpoint)
    selection = log.wanted.select(log.channels, model)
    if way is Way.IN_ORDER:
        if is_only_file and _is_recorded_model(log, described, model, selection):
            return _as_recorded(log, named)
        if isinstance(model, OE) and is_plain(settings, model):
            way = Way.TO_OPTIMUM
    return Plan(way, model, selection, named)


def _is_recorded_model(
    log: Log, described: ModelSettings, model: Estimator, selection: Selection
) -> bool:
    if log.recorded is None or described.resume:
        return False
    recording = log.recorded.recording
    recorded = recording.new_model()
    is_same_point = described.attraction is None or np.array_equal(
        model.attraction, recorded.attraction
    )
    return selection == recording.selection and is_same_model(model, recorded) and is_same_point


def _as_recorded(log: Log, named: Named) -> Plan:
    assert log.recorded is not None
    recording = log.recorded.recording
    model, selection = recording.new_model(), recording.selection
    if log.changes_samples:
        return Plan(Way.IN_ORDER, model, selection, named)
    live_use.spread_rebuilds(model, recording.settings["rebuild_rows"])
    return Plan(Way.AS_RECORDED, model, selection, named)

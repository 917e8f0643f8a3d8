"""Which kind of dynamic model suits an experiment, with which orders and delays."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rtrls.analysis import scoring
from rtrls.analysis.checks import is_white
from rtrls.analysis.experiment import Part, by_file
from rtrls.analysis.search import handover, moves, structure
from rtrls.analysis.search.equations import Equation, Freedom, Trials
from rtrls.analysis.search.plant import Plant, Start
from rtrls.analysis.search.preparing import Preparation
from rtrls.analysis.search.record import Record, tables_of
from rtrls.analysis.search.structure import FINE_ROWS, Found, Report
from rtrls.analysis.spool import Spool
from rtrls.errors import InputError
from rtrls.estimators.oe import OE
from rtrls.jit.types import Matrix
from rtrls.signals.batch import Rows, joined

_FEWEST_ROWS, _FEWEST_ROWS_FOR_ARX = 12, 30
_RANKS_SHOWN = 5
_SCOUTED_DELAYS = 30
# An equation simulates as well as output error if it adds less than this to the log of the error
# variance. Within that, the difference must also be one that chance would explain.
_AS_GOOD = 0.1
_CUTOFFS_IN_BANDWIDTHS = (1.0, 3.0, 10.0, 30.0)
_HIGHEST_CUTOFF = 0.2  # cycles a sample


class Request(NamedTuple):
    inputs: int
    outputs: int
    has_offset: bool  # If not, only `is_arx` rules one out.
    is_arx: bool = False
    may_filter: bool = True
    command: int | None = None  # which input is a recording's command


class Choice(NamedTuple):
    settings: dict[str, Any]
    found: Found | None = None  # for an output-error model
    preparation: Preparation = Preparation()
    ranking: list[dict[str, Any]] | None = None
    is_delay_at_edge: bool = False
    is_better_apart: bool = False  # than as one model of several outputs


class Chooser:
    """`parts` can be iterated many times. `tables` has an empty spool for each output."""

    def __init__(self, parts: Iterable[Part], tables: list[Spool[Matrix]], report: Report) -> None:
        self._parts, self._report, self._records = parts, report, []
        for output, spool in enumerate(tables):
            for _, chunks in by_file(parts):
                for table in tables_of(chunks, output):
                    spool.append(table)
            self._records.append(Record(spool))
        self.counted = min(record.counted for record in self._records)

    def liveliest(self, count: int) -> Iterator[Part]:
        """About `count` consecutive rows, where most happens."""
        record, seen = self._records[0], 0
        # The record has a row of its own for each start and gap, so its numbers run ahead.
        first = int(record.liveliest(count) * (1.0 - (record.gaps + record.starts) / record.rows))
        for number, rows in self._parts:
            part = rows.part(slice(max(first - seen, 0), first + count - seen))
            if len(part.y):
                yield number, part
            if (seen := seen + len(rows.y)) >= first + count:
                return

    def optimum_of(self, model: OE) -> Choice:
        self._require(max(_FEWEST_ROWS, 2 * model.n), "These orders need", "lower them")
        nb, nk = (np.broadcast_to(each, model.inputs) for each in (model.nb, model.nk))
        if nk.max() + nb.max() > self._records[0].rows:
            raise InputError("The rows are too few for the model's lags; lower NK.")
        has_offset = bool(model._model.offset)
        wanted = Plant(np.zeros(model.nf), tuple(nb.tolist()), nk.astype(float), has_offset)
        found = structure.fit_structure(self._records[0], wanted, self._report)
        return Choice(handover.settings_of(wanted), found)

    def choose(self, request: Request) -> Choice:
        if request.is_arx:
            self._require(_FEWEST_ROWS_FOR_ARX, "--arx auto needs", "give the orders")
        self._require(_FEWEST_ROWS, "Choosing a model needs", "give --arx 1,1,1")
        founds = [
            structure.search(record, self._share(at), keeps_offset=request.has_offset)
            for at, record in enumerate(self._records if request.inputs else ())
        ]
        choice = self._among_kinds(request, founds)
        return choice._replace(is_delay_at_edge=any(each.is_delay_at_edge for each in founds))

    def _among_kinds(self, request: Request, founds: list[Found]) -> Choice:
        as_oe = None
        if not request.is_arx and len(founds) == 1:
            as_oe = Choice(handover.settings_of(founds[0].final.plant), founds[0])
            errors = founds[0].fine.errors()
            # White errors mean noise on the sensor alone. An equation also has no way to tell an
            # early step from an offset, once its delay has used up the rows before that step.
            if is_white(errors[errors != 0.0]) or self._needs_rest(founds):
                return as_oe
        rows = joined([rows for _, rows in self.liveliest(FINE_ROWS)])
        trials = Trials(rows, needs_rest=self._needs_rest(founds), command=request.command)
        freedom = Freedom(not (request.is_arx or request.has_offset), as_oe is not None)
        ranked = trials.by_prediction(_seeds(request, founds, freedom), freedom)
        if ranked and _is_right_kind(trials, ranked[0], founds):
            return _as_equation(trials, ranked, request)
        if as_oe:
            return as_oe
        if not ranked:
            raise InputError("The rows have too many gaps to choose orders on; give them.")
        if all(map(_explains_much, founds)):
            alike = list(_like(request, founds))
            candidates = [*ranked[:_RANKS_SHOWN], *alike]
            candidates += _filtered(alike, founds) if request.may_filter else ()
            ranked = trials.by_simulation(candidates, _effective_rows(trials, founds))
        excess = trials.misfit(ranked[0]) - _least_misfit(trials, founds)
        is_better_apart = len(founds) > 1 and excess > math.log(2.0)
        return _as_equation(trials, ranked, request)._replace(is_better_apart=is_better_apart)

    def _needs_rest(self, founds: list[Found]) -> bool:
        """Whether the inputs change only so early that lags would hide it."""
        for found in founds:
            plant, record = found.final.plant, found.final.record
            is_hidden = record.moves_until <= max(np.add(plant.nk, plant.nb)) + plant.nf + 1
            if plant.start is not Start.UNKNOWN and (
                is_hidden or not moves.shows_its_start(plant, record)
            ):
                return True
        return False

    def _require(self, rows: int, subject: str, remedy: str) -> None:
        if self.counted < rows:
            raise InputError(
                f"{subject} {rows} usable rows or more, and there are {self.counted}; {remedy}."
            )

    def _share(self, at: int) -> Report:
        return lambda share: self._report((at + share) / len(self._records))


def _as_equation(trials: Trials, ranked: list[Equation], request: Request) -> Choice:
    ranking = [
        each.orders
        | ({"cutoff": each.cutoff} if each.cutoff else {})
        | scoring.scores(trials.model(each), trials.rows, fits_start=True)
        for each in ranked[: _RANKS_SHOWN * request.is_arx]
    ]
    return Choice(ranked[0].settings, None, trials.preparation(ranked[0]), ranking or None)


def _like(request: Request, founds: list[Found]) -> Iterator[Equation]:
    """Equations that can have the dynamics that were found."""
    plants = [found.final.plant for found in founds]
    nk = np.min([plant.nk for plant in plants], axis=0)
    ends = np.max([np.add(plant.nk, plant.nb) for plant in plants], axis=0)
    has_offset = request.has_offset or (not request.is_arx and any(p.has_offset for p in plants))
    highest = max(plant.nf for plant in plants)
    for na in range(1, highest + 1):
        for more in (0, 1):
            yield Equation(na, tuple((ends - nk + more).tolist()), tuple(nk.tolist()), has_offset)


def _seeds(request: Request, founds: list[Found], freedom: Freedom) -> Iterator[Equation]:
    has_offset = request.has_offset or freedom.offset
    if not founds:
        yield Equation(1, (), (), has_offset)
        return
    for like in _like(request, founds):
        yield like
        yield like._replace(nc=like.na * freedom.noise)
    # A plant that is unstable, or is mostly driven by noise, may have misled the simulation.
    for delay in range(3 if all(map(_explains_much, founds)) else _SCOUTED_DELAYS + 1):
        yield Equation(2, (2,) * request.inputs, (delay,) * request.inputs, has_offset)


def _filtered(equations: list[Equation], founds: list[Found]) -> list[Equation]:
    bandwidth = 1.0 / (math.tau * min(found.final.plant.time_scale for found in founds))
    cutoffs = [multiple * bandwidth for multiple in _CUTOFFS_IN_BANDWIDTHS]
    return [
        each._replace(cutoff=cutoff)
        for each in equations
        for cutoff in cutoffs
        if cutoff < _HIGHEST_CUTOFF
    ]


def _explains_much(found: Found) -> bool:
    return found.fine.rss < found.fine.record.energy / 2


def _is_right_kind(trials: Trials, equation: Equation, founds: list[Found]) -> bool:
    """It leaves white errors, and it simulates as well as output error, where that can."""
    if not founds:
        return True
    if not all(is_white(errors) for errors in trials.errors(equation).T):
        return False
    if not any(map(_explains_much, founds)):
        return True
    excess = trials.misfit(equation) - _least_misfit(trials, founds)
    rows = _effective_rows(trials, founds)
    by_chance = (2.0 * equation.size(1) + math.log(rows)) / rows
    return excess < min(_AS_GOOD, by_chance)


def _effective_rows(trials: Trials, founds: list[Found]) -> float:
    inflation = max(found.fine.inflation * found.fine.record.step for found in founds)
    return max(len(trials.rows.y) / inflation, 2.0)


def _least_misfit(trials: Trials, founds: list[Found]) -> float:
    """That of an output-error model for each output."""
    misfits = []
    for output, found in enumerate(founds):
        plant, rows = found.final.plant, trials.rows
        model = OE(plant.nb, plant.nf, plant.nk, inputs=len(plant.nb), offset=plant.has_offset)
        adopt(model, found)
        alone = Trials(rows._replace(y=rows.y[:, [output]]), needs_rest=False)
        misfits.append(alone.misfit_of(model))
    return float(np.mean(misfits))


def adopt(model: OE, found: Found, last_rows: Rows | None = None) -> None:
    """`last_rows` fill the lags, so that the estimator can go on from the end of the log."""
    if last_rows is not None:
        last_rows.feed(model)
    final = found.final
    # Slow errors say less than their number suggests, and the standard errors should show that.
    root = handover.information_root(final) / math.sqrt(handover.honest_inflation(found.fine))
    model._adopt_optimum(handover.theta_of(final), root, final.rss, final.counted)

"""Fitting saved logs, with the same signals stage, model and kernels as the live loop."""

import contextlib
import os
from collections.abc import Iterable, Sequence

import numpy as np

from rtrls.analysis import checks
from rtrls.analysis.choosing import Choice, Chooser, Request, adopt
from rtrls.analysis.experiment import (
    VALUES_SCORED,
    Account,
    Experiment,
    Newest,
    Part,
    Progress,
    Source,
    by_file,
    naming,
    values_in,
)
from rtrls.analysis.log import Log
from rtrls.analysis.plan import Plan, Way, is_plain, is_tracking, make_plan
from rtrls.analysis.result import Findings, Result, conclude
from rtrls.analysis.run_line import run_line
from rtrls.analysis.settings import FitSettings
from rtrls.analysis.spool import Spool
from rtrls.errors import InputError
from rtrls.estimators import live_use
from rtrls.estimators.from_settings import make_model
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.oe import OE
from rtrls.files.track import Track
from rtrls.jit.types import Matrix
from rtrls.kernels.feed import OWN_FORGETTING
from rtrls.signals.batch import LARGEST, Rows, joined
from rtrls.signals.selection import COMMAND

_ROWS_AT_ONCE = 4096


def fit_file(source: Source, settings: FitSettings, progress: Progress | None = None) -> Result:
    return fit_files([source], settings, progress)


def fit_files(
    sources: Sequence[Source], settings: FitSettings, progress: Progress | None = None
) -> Result:
    """As one experiment, in which lags never span two files."""
    check_outputs(sources, settings)
    settings = with_outputs_named(settings)
    with contextlib.ExitStack() as stack:
        with naming(sources[0], is_needed=len(sources) > 1):
            log = stack.enter_context(Log(sources[0], settings))
            plan = make_plan(log, settings, is_only_file=len(sources) == 1)
            first = log, plan.chunks(log)
        experiment = Experiment(sources, settings, plan.model, progress)
        parts = stack.enter_context(contextlib.closing(experiment.parts(first)))  # type: ignore[type-var]
        fitting = Fitting(plan, settings, plan.selection.labels(log.channels.names))
        if plan.way in (Way.IN_ORDER, Way.AS_RECORDED):
            fitting.learn(parts)
        else:
            spool = stack.enter_context(Spool(parts))
            Account.pooled(experiment.accounts, plan.model)  # It refuses files of different rates.
            fitting.search(spool, progress)
    result = conclude(fitting.findings(experiment.accounts), settings)
    if result.standards.is_chosen:
        recording = log.recorded.recording if log.recorded else None
        result.run_line = run_line(result.facts, settings, recording)
    result.rows = joined([rows for _, rows in fitting.scored.files()])
    if settings.output.checkpoint:
        result.model.save(settings.output.checkpoint)
    return result


def with_outputs_named(settings: FitSettings) -> FitSettings:
    if settings.model.states and settings.signals.y not in ((), settings.model.states):
        raise InputError("--states names the outputs; leave out --y.")
    return settings.replace(y=settings.model.states) if settings.model.states else settings


def check_outputs(sources: Sequence[Source], settings: FitSettings) -> None:
    paths = [each for each in (*sources, settings.output.validate) if isinstance(each, str)]
    if paths.count("-") > 1:
        raise InputError("Standard input can be read only once; give - as one file at most.")
    for name in ("track", "checkpoint", "plot"):
        output = getattr(settings.output, name)
        existing = filter(os.path.exists, paths) if output and os.path.exists(output) else ()
        if any(os.path.samefile(output, path) for path in existing):
            raise InputError(f"--{name} would overwrite the file being read; choose another name.")


class Fitting:
    """Brings the model of a plan to its final estimate."""

    def __init__(
        self, plan: Plan, settings: FitSettings, labels: tuple[list[str], list[str]]
    ) -> None:
        self._plan, self._settings, self._labels = plan, settings, labels
        self.model, self.scored = plan.model, Newest()
        self.samples = self.rejected = 0
        self.has_learned = False
        self._choice: Choice | None = None
        self._notes: list[str] = []

    def learn(self, parts: Iterable[Part]) -> None:
        """Row by row."""
        model, output = self.model, self._settings.output
        before = model.samples, model.rejected
        with contextlib.ExitStack() as stack:
            track = None
            if output.track:
                names = model._names(*self._labels)
                track = Track(output.track, output.overwrite, names, model.outputs)
                stack.enter_context(track)
            try:
                for part in parts:
                    self._take(part[1], track)
                    self.scored.add(part)
            except KeyboardInterrupt:
                if not self.has_learned:
                    raise
                self._notes.append("Interrupted: this is the fit to the rows read so far.")
        live_use.finish_rebuilding(model)
        self.samples, self.rejected = model.samples - before[0], model.rejected - before[1]

    def search(self, parts: Iterable[Part], progress: Progress | None) -> None:
        """In several passes over `parts`."""

        def report(share: float) -> None:
            if progress:
                progress(round(100 * share), 100, doing="searching")

        samples, rejected, last = _counted(parts)
        if last is None or not samples:
            self.samples, self.rejected, self.scored = samples, rejected, Newest(parts)
            return
        report(0.0)
        with contextlib.ExitStack() as stack:
            tables = [stack.enter_context(Spool[Matrix]()) for _ in range(self.model.outputs)]
            chooser = Chooser(parts, tables, report)
            with np.errstate(all="ignore"):
                choice = self._choose(chooser)
                self._estimate(choice, parts, last)
            most_rows = VALUES_SCORED * len(last.y) // values_in(last)
            self.scored = Newest(chooser.liveliest(most_rows))
        self.samples, self.rejected = samples, rejected
        if self._choice and self._choice.found:
            self.model._model.samples, self.model._model.rejected = samples, rejected

    def findings(self, accounts: Sequence[Account]) -> Findings:
        self.require_an_estimate(accounts)
        standards = self.standards()
        evidence = {
            number: checks.examine(self.model, rows, standards)
            for number, rows in self.scored.files()
        }
        if isinstance(self.model, Lagged) and _lacks_free_run(self.scored, evidence):
            self._notes.append(
                "There is no free run, since an input is derived from the output without a delay, "
                "or the rows are decimated; give that input an NK of 1 or more, or write it with "
                "lag(…, 1), and leave out --decimate."
            )
        counts = self.samples, self.rejected
        return Findings(
            self.model,
            self._labels,
            accounts,
            evidence,
            *counts,
            standards,
            self._choice,
            self._notes,
        )

    def standards(self) -> checks.Standards:
        signals, choice = self._settings.signals, self._choice
        is_forgetful = self._plan.selection.forgetting is not None
        return checks.Standards(
            is_tracking=is_tracking(self.model) or is_forgetful,
            is_filtered="prefilter" in signals.given()
            or bool(choice and choice.preparation.cutoff),
            is_chosen=self._plan.way in (Way.CHOOSING, Way.CHOOSING_ARX),
            is_whole=self.scored.is_whole,
        )

    def require_an_estimate(self, accounts: Sequence[Account]) -> None:
        if not self.has_learned:
            cause = " ".join([self._why_nothing_was_learned(), *accounts[-1].warnings[-2:]])
            raise InputError(f"No row of the file can be used: {cause}")

    def _choose(self, chooser: Chooser) -> Choice:
        plan, settings = self._plan, self._settings
        if isinstance(plan.model, OE):
            return chooser.optimum_of(plan.model)
        inputs = plan.selection.inputs
        request = Request(
            plan.model.inputs,
            plan.model.outputs,
            settings.model.offset,
            is_arx=plan.way is Way.CHOOSING_ARX,
            may_filter="prefilter" not in settings.signals.given(),
            command=inputs.index(COMMAND) if COMMAND in inputs else None,
        )
        choice = chooser.choose(request)
        described = settings.model.replace(**{"arx": None} | choice.settings)
        self.model = make_model(described, plan.named, settings.output.checkpoint)
        self.model.forgetting = plan.model.forgetting  # which --memory may have set
        return choice

    def _estimate(self, choice: Choice, parts: Iterable[Part], last: Rows) -> None:
        if choice.found and isinstance(self.model, OE) and is_plain(self._settings, self.model):
            depth = max(choice.found.final.plant.nk) + _ROWS_AT_ONCE
            adopt(self.model, choice.found, last.part(slice(-depth, None)))
            self._choice, self.has_learned = choice, True
            return
        self._choice = choice._replace(found=None)
        self.learn(
            (number, rows)
            for number, chunks in by_file(parts)
            for rows in choice.preparation.applied(chunks)
        )

    def _take(self, rows: Rows, track: Track | None) -> None:
        for start in range(0, len(rows.y), _ROWS_AT_ONCE):
            part = rows.part(slice(start, start + _ROWS_AT_ONCE))
            trace = part.feed(self.model, keep_theta=track is not None)
            self.has_learned |= bool(np.isfinite(trace.error).any())
            if track is not None:
                track.write(trace)
        plan = self._plan
        is_scheduled = plan.way is Way.AS_RECORDED and plan.selection.forgetting is None
        if is_scheduled and rows.forgetting[-1] != OWN_FORGETTING and not plan.named.has_command:
            self.model.forgetting = rows.forgetting[-1]

    def _why_nothing_was_learned(self) -> str:
        if not (files := self.scored.files()):
            return "none is left; check --where."
        newest = joined([rows for _, rows in files])
        if self.rejected > self.samples:
            emptiest = np.isnan(np.hstack([newest.x, newest.y])).sum(axis=0).argmax()
            column = [*self._labels[0], *self._labels[1]][emptiest]
            return f"{self.rejected:,} samples lack a number; look at the column {column!r}."
        if np.mean(newest.events != 0) > 0.2:
            return f"gaps keep cutting its {self.samples:,} samples shorter than the model's lags."
        return f"its {self.samples:,} samples are too few for the model's lags; lower the orders."


def _lacks_free_run(scored: Newest, evidence: dict[int, checks.Evidence]) -> bool:
    has_feedback = any(rows.origin.recipe for _, rows in scored.files())
    return has_feedback and not any(each.misfits["free_run"].rows for each in evidence.values())


def _counted(parts: Iterable[Part]) -> tuple[int, int, Rows | None]:
    """The samples that an estimator would accept and reject, and the last chunks."""
    samples = rejected = 0
    last: list[Rows] = []
    for _, rows in parts:
        is_usable = (np.abs(np.column_stack([rows.x, rows.y, rows.weights])) <= LARGEST).all(axis=1)
        samples, rejected = samples + int(is_usable.sum()), rejected + int((~is_usable).sum())
        last = [*last[-1:], rows]
    return samples, rejected, joined(last) if last else None

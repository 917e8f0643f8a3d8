"""Many files: a model for each, or one for all from work that is done elsewhere."""

import concurrent.futures
import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rtrls.analysis import checks
from rtrls.analysis.experiment import Account, Experiment, Progress, Source, naming, read_newest
from rtrls.analysis.fit import Fitting, check_outputs, fit_file, fit_files, with_outputs_named
from rtrls.analysis.log import Log
from rtrls.analysis.plan import Way, is_plain, make_plan
from rtrls.analysis.result import Findings, Result, conclude
from rtrls.analysis.settings import FitSettings, FleetSettings
from rtrls.errors import InputError, SourceError
from rtrls.estimators.armax import ARMAX
from rtrls.estimators.base import Estimator
from rtrls.estimators.build import as_rows
from rtrls.estimators.readouts import unpack_triangle
from rtrls.jit.types import Matrix, Vector

Outcome = TypeVar("Outcome")

_CONNECTING_S = 10


class Share(NamedTuple):
    """All that one file adds to a least-squares fit."""

    triangle: Matrix  # [R Z], with RᵀR = XᵀWX and RᵀZ = XᵀWY
    rss: Vector
    equations: float
    samples: int
    rejected: int
    account: Account


def fit_each(
    sources: Sequence[Source], settings: FitSettings, progress: Progress | None = None
) -> list[Result | str]:
    """For each file its result, or the sentence that says why there is none."""
    for name in ("track", "checkpoint", "plot"):
        if getattr(settings.output, name):
            raise InputError(f"--{name} names one file, but --each makes many models; drop one.")
    check_outputs(sources, settings)
    with _executor(settings.fleet) as executor:
        work = partial(_fit_alone, settings=_for_a_worker(settings, executor))
        return _on_each(work, sources, executor, progress)


def fit_together(
    sources: Sequence[Source], settings: FitSettings, progress: Progress | None = None
) -> Result:
    if settings.fleet.executor is None and not settings.fleet.dask:
        return fit_files(sources, settings, progress)
    check_outputs(sources, settings)
    _refuse_standard_input(sources)
    settings = with_outputs_named(settings)
    with naming(sources[0]), Log(sources[0], settings) as log:
        plan = make_plan(log, settings, is_only_file=len(sources) == 1)
        labels = plan.selection.labels(log.channels.names)
    model = plan.model
    if plan.way is not Way.IN_ORDER or not is_plain(settings, model) or isinstance(model, ARMAX):
        result = fit_files(sources, settings, progress)
        result.facts["warnings"].append(
            "This model needs the rows in order or in several passes, so the files were read here, "
            "one after another; only --each and plain least squares (--x, --states or --arx "
            "NA,NB,NK) are shared out."
        )
        return result
    standards = Fitting(plan, settings, labels).standards()
    with _executor(settings.fleet) as executor:
        remote = _for_a_worker(settings, executor)
        shares = _on_each(partial(_share_of, settings=remote), sources, executor, progress)
        _merge(model, shares)
        examine = partial(_examine, settings=remote, model=model, standards=standards)
        evidence = dict(enumerate(_on_each(examine, sources, executor, progress)))
    accounts = [share.account._replace(name=name) for share, name in _named(shares, sources)]
    counts = model.samples, model.rejected
    result = conclude(Findings(model, labels, accounts, evidence, *counts, standards), settings)
    if settings.output.checkpoint:
        model.save(settings.output.checkpoint)
    return result


def _named(shares: list[Share], sources: Sequence[Source]) -> Iterator[tuple[Share, str]]:
    """As the user named them; a worker was given whole paths."""
    for share, source in zip(shares, sources, strict=True):
        yield share, source if isinstance(source, str) else share.account.name


def _fit_alone(source: Source, settings: FitSettings) -> Result | str:
    try:
        # Without its rows, so that a fleet of any size fits in memory.
        return dataclasses.replace(fit_file(source, settings), rows=None)
    except (InputError, SourceError) as error:
        return str(error)
    except OSError as error:
        return f"Cannot use {error.filename or 'the file'}: {error.strerror}; check the path."


def _share_of(source: Source, settings: FitSettings) -> Share:
    with naming(source), Log(source, settings) as log:
        plan = make_plan(log, settings, is_only_file=False)
        experiment = Experiment([source], settings, plan.model)
        fitting = Fitting(plan, settings, plan.selection.labels(log.channels.names))
        fitting.learn(experiment.parts((log, plan.chunks(log))))
    model = plan.model
    factor = model._model.factor
    triangle = np.hstack(unpack_triangle(factor, model.outputs))
    triangle *= np.sqrt(factor.pivots[: model.n])[:, None]
    rss = factor.pivots[factor.size :][: model.outputs].copy()
    return Share(triangle, rss, factor.count, model.samples, model.rejected, experiment.accounts[0])


def _merge(model: Estimator, shares: list[Share]) -> None:
    """The rows of a triangular factor stand for all the rows that made it, exactly."""
    if not (equations := sum(share.equations for share in shares)):
        raise InputError("No row of the files can be used; fit one of them alone to see why.")
    triangles = np.vstack([share.triangle for share in shares])
    merged = np.linalg.qr(triangles).R
    model._feed_block(as_rows(merged[:, : model.n], merged[:, model.n :]))
    state = model._model
    state.factor.pivots[state.factor.size :][: model.outputs] += sum(each.rss for each in shares)
    state.factor.count = equations
    state.samples = sum(share.samples for share in shares)
    state.rejected = sum(share.rejected for share in shares)


def _examine(
    source: Source, settings: FitSettings, model: Estimator, standards: checks.Standards
) -> checks.Evidence:
    # A copy, since the threads of a pool would otherwise share it.
    return checks.examine(model.copy(), read_newest(source, settings, model)[0], standards)


def _on_each(
    work: Callable[[Source], Outcome],
    sources: Sequence[Source],
    executor: Any,
    progress: Progress | None,
) -> list[Outcome]:
    outcomes: list[Outcome] = []
    with contextlib.ExitStack() as stack:
        waits: list[Callable[[], Outcome]] = [partial(work, source) for source in sources]
        if executor is not None:
            _refuse_standard_input(sources)
            futures = [executor.submit(work, _whole_path(source)) for source in sources]
            stack.callback(lambda: [future.cancel() for future in futures if not future.done()])
            waits = [future.result for future in futures]
        for wait in waits:
            if progress:
                progress(len(outcomes), len(sources), doing="fitting files")
            outcomes.append(wait())
    return outcomes


def _refuse_standard_input(sources: Sequence[Source]) -> None:
    if any(isinstance(source, str) and source == "-" for source in sources):
        raise InputError("Workers cannot read standard input; save it to a file first.")


def _whole_path(source: Source) -> Source:
    """A worker may be in another folder."""
    return os.path.abspath(source) if isinstance(source, str) else source


def _for_a_worker(settings: FitSettings, executor: Any) -> FitSettings:
    settings = dataclasses.replace(settings, fleet=FleetSettings())
    if executor is None:
        return settings
    paths = {"validate": settings.output.validate, "resume": settings.model.resume}
    return settings.replace(**{name: _whole_path(path) for name, path in paths.items()})


@contextlib.contextmanager
def _executor(settings: FleetSettings) -> Iterator[concurrent.futures.Executor | None]:
    with contextlib.ExitStack() as stack:
        given = stack.enter_context(_client(settings.dask)) if settings.dask else settings.executor
        # Dask would otherwise reuse a result for the same path, though the file may have changed.
        yield given.get_executor(pure=False) if hasattr(given, "get_executor") else given


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--dask needs Dask; run `pip install "dask[distributed]"`.') from None
    try:
        return Client(address, timeout=_CONNECTING_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--dask takes an address such as tcp://host:8786 ({error}).") from None
    except OSError:
        raise SourceError(f"No Dask scheduler answers at {address}; check the address.") from None

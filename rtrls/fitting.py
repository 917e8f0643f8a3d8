"""`rtrls.fit`: saved logs into models, from Python. The command `rtrls fit` prints its results."""

import os
from collections.abc import Sequence
from typing import Any

from rtrls.analysis import fleet
from rtrls.analysis.experiment import Progress, Source, name_of, read_newest
from rtrls.analysis.fit import with_outputs_named
from rtrls.analysis.result import Result
from rtrls.analysis.settings import FitSettings
from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.summary import json_ready
from rtrls.report import writing


class Fit:
    """A fitted model, and what `rtrls fit` says about it."""

    def __init__(self, result: Result, sources: Sequence[Source], settings: FitSettings) -> None:
        self._result, self._sources, self._settings = result, sources, settings

    @property
    def model(self) -> Estimator:
        return self._result.model

    @property
    def warnings(self) -> list[str]:
        return list(self._result.facts["warnings"])

    def as_dict(self) -> dict[str, Any]:
        """What `rtrls fit --json` prints."""
        return json_ready(self._result.facts)

    def plot(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the report, as .html or .png. A file that is no report needs `overwrite`."""
        output = writing.checked_plot(os.fspath(path), _paths(self._sources), overwrite=overwrite)
        result = self._result
        if result.rows is None:
            settings = with_outputs_named(self._settings)
            result.rows, _ = read_newest(self._sources[-1], settings, result.model)
        writing.write_plot(result, output)

    def __repr__(self) -> str:
        return f"<Fit of {self._result.title}: {self._result.facts['structure']}>"


class Fits(list[Fit]):
    """The fits of the files that gave one, in order. `errors` says why the others gave none."""

    def __init__(self, outcomes: Sequence[tuple[str, Fit | str]]) -> None:
        super().__init__(each for _, each in outcomes if isinstance(each, Fit))
        self._outcomes = outcomes
        self.errors = {name: each for name, each in outcomes if isinstance(each, str)}

    def as_dict(self) -> dict[str, Any]:
        """What `rtrls fit --each --json` prints."""
        return {
            "fits": [
                {"file": name} | (each.as_dict() if isinstance(each, Fit) else {"error": each})
                for name, each in self._outcomes
            ]
        }


def fit(source: Any, **settings: Any) -> Any:
    """Fit a model to a path, a DataFrame, or a list of them as one experiment.

    Every flag of `rtrls fit` is a keyword: `fit("log.csv", u="pwm", y="rpm", rate=100)`. The result
    is a `Fit`, or with `each=True` a list of them. `executor` takes a `concurrent.futures`
    executor or a Dask client, to work on the files there.
    """
    return fit_sources(_sources(source), FitSettings.from_keywords(settings, "rtrls.fit"))


def fit_sources(
    sources: Sequence[Source], settings: FitSettings, progress: Progress | None = None
) -> Fit | Fits:
    if settings.fleet.each:
        outcomes = zip(sources, fleet.fit_each(sources, settings, progress), strict=True)
        return Fits(
            [
                (name_of(source), each if isinstance(each, str) else Fit(each, [source], settings))
                for source, each in outcomes
            ]
        )
    output = settings.output
    if output.plot:  # A bad name should not cost the wait for a fit.
        writing.checked_plot(output.plot, _paths(sources), overwrite=output.overwrite)
    result = Fit(fleet.fit_together(sources, settings, progress), sources, settings)
    if output.plot:
        result.plot(output.plot, overwrite=output.overwrite)
    return result


def _sources(given: Any) -> list[Source]:
    is_one = isinstance(given, str | bytes | os.PathLike) or hasattr(given, "columns")
    is_many = hasattr(given, "__iter__") and not (hasattr(given, "shape") or hasattr(given, "keys"))
    sources = list(given) if is_many and not is_one else [given]
    if not sources:
        raise InputError("The list of files is empty; give at least one.")
    for at, source in enumerate(sources):
        if isinstance(source, str | bytes | os.PathLike):
            sources[at] = os.fsdecode(source)
        elif not hasattr(source, "columns"):
            raise InputError(
                f"Give a path, a DataFrame or a list of them, not {type(source).__name__}."
            )
    return sources


def _paths(sources: Sequence[Source]) -> list[str]:
    return [source for source in sources if isinstance(source, str)]

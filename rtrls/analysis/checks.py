"""What a model's errors say against it. Each finding is a sentence with a remedy."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtrls.analysis import scoring
from rtrls.analysis.scoring import Misfit
from rtrls.analysis.search.optimum import inflation_of
from rtrls.estimators.base import Estimator
from rtrls.estimators.checks import Array
from rtrls.estimators.oe import OE
from rtrls.estimators.polynomial import PolynomialModel
from rtrls.signals.batch import Rows

_LAGS = 5
# A correlation counts once it is beyond chance (4 deviations), and large enough to matter.
_DEVIATIONS, _LEAST_CORRELATION = 4.0, 0.1
_POOLED = 15.1  # χ² on 5 lags, which white errors pass once in 100 times
# Free runs, in percent. Below the first, the inputs explain little. Below the second, errors that
# are not white are more likely a wrong model than noise.
_POOR, _DOUBTFUL = 50.0, 75.0
_AS_GOOD_AS_EXACT = 99.0
_SLOW = 3.0  # an inflation that is twice what white errors reach by chance
_FAR = 0.03  # of the output's deviation; about what a time constant that is 10% off leaves
_EXACT = 1e-9  # of the output's size; smaller errors are rounding
_MOST_OUTLIERS, _LINES_LISTED = 20, 6
_OUTLYING = 8.0  # times the rms of the other errors, which normal noise never reaches


class Evidence(NamedTuple):
    """From the rows of one file. It is small, so that a worker can send it back."""

    misfits: dict[str, Misfit]
    is_white: bool
    is_suspect: bool  # The lags together say that the errors are not white.
    is_adrift: bool  # The free run's errors are slow, and so are not the sensor's noise.
    is_driven: bool  # Some input varies.
    outlying_lines: list[int]


class Standards(NamedTuple):
    """What may be asked of this fit."""

    is_tracking: bool = False  # Its last estimate is not meant to fit the earlier rows.
    is_filtered: bool = False  # Its errors are not meant to be white.
    is_chosen: bool = False
    is_whole: bool = True  # Every row was scored.

    @property
    def fits_start(self) -> bool:
        return self.is_chosen or self.is_filtered


def examine(model: Estimator, rows: Rows, standards: Standards) -> Evidence:
    errors = scoring.errors_of(model, rows, fits_start=standards.fits_start)
    with np.errstate(all="ignore"):
        weighted = errors["one_step"] * np.sqrt(rows.weights)[:, None]
        sizes = np.fmax.reduce(np.abs(rows.y), axis=0)
        weighted[:, np.fmax.reduce(np.abs(weighted), axis=0) <= _EXACT * sizes] = 0.0
        outliers = sorted({row for each in weighted.T for row in _outliers(each, model.n)})
        misfits = {name: Misfit.of(rows.y, each) for name, each in errors.items()}
        return Evidence(
            misfits,
            all(is_white(each) for each in weighted.T),
            any(_is_suspect(each) for each in weighted.T),
            any(map(_is_adrift, errors["free_run"].T, misfits["free_run"].energy)),
            bool((np.fmax.reduce(rows.x, axis=0) > np.fmin.reduce(rows.x, axis=0)).any()),
            rows.lines[outliers].tolist(),
        )


def percentages(evidence: Sequence[Evidence]) -> dict[str, Any]:
    return {
        name: Misfit.pooled([each.misfits[name] for each in evidence]).percent
        for name in evidence[0].misfits
    }


def is_white(errors: Array) -> bool:
    """Near enough to choose a model by: no lag stands out."""
    correlations, count = _correlations(errors)
    limit = max(_DEVIATIONS / math.sqrt(count), _LEAST_CORRELATION)
    return bool(np.abs(correlations).max() <= limit)


def _is_suspect(errors: Array) -> bool:
    """Box and Pierce's test. Least squares hides most of its bias, and spreads the rest thinly."""
    correlations, count = _correlations(errors)
    return bool(correlations @ correlations > max(_POOLED / count, _LEAST_CORRELATION**2))


def _correlations(errors: Array) -> tuple[Array, int]:
    """At the first lags, and the number of errors that they rest on."""
    known = np.isfinite(errors)
    scaled = np.where(known, errors, 0.0)
    if largest := np.abs(scaled).max(initial=0.0):
        scaled /= largest
        scaled[known] -= scaled[known].mean()
    products = np.array([scaled[lag:] @ scaled[:-lag] for lag in range(1, _LAGS + 1)])
    return products / (scaled @ scaled or 1.0), max(int(known.sum()), 1)


def outlier_doubts(evidence: Evidence) -> Iterator[str]:
    if lines := evidence.outlying_lines:
        listed = ", ".join(map(str, lines[:_LINES_LISTED])) + ", …" * (len(lines) > _LINES_LISTED)
        yield (
            f"A few rows dominate the fit: most of its squared error is in line"
            f"{'s' * (len(lines) > 1)} {listed}. If the readings there are faulty, drop them with "
            "--valid COL=LO,HI, or weigh them down with --huber 1.345."
        )


def fit_doubts(
    model: Estimator, evidence: Sequence[Evidence], standards: Standards
) -> Iterator[str]:
    is_driven = standards.is_whole or any(each.is_driven for each in evidence)
    if standards.is_tracking or not is_driven or not scoring.can_run_free(model):
        return
    free_run = np.atleast_1d(percentages(evidence)["free_run"])
    if np.isnan(free_run).all():
        return
    worst, is_coloured = np.nanmin(free_run), not all(each.is_white for each in evidence)
    is_equation = isinstance(model, PolynomialModel) and not isinstance(model, OE)
    may_be_biased = is_equation and not (standards.is_filtered or standards.is_chosen)
    # Least squares needs white residuals. If it came out right without, the free run shows that.
    is_adrift = any(each.is_adrift for each in evidence) and worst < _AS_GOOD_AS_EXACT
    if may_be_biased and is_adrift and any(each.is_suspect for each in evidence):
        yield (
            "The residuals are not white, so the estimate is probably biased, as it is by noise on "
            "the sensor or by wrong orders; use --oe NB,NF,NK or --prefilter HZ, or give only --u "
            "and --y to have the model chosen."
        )
    if worst < (_DOUBTFUL if is_coloured else _POOR):
        outcome = f"fits only {worst:.0f}%" if worst > -1000.0 else "diverges"
        remedy = (
            "check that --u names all that drives the output, and add nonlinear terms with --let"
            if standards.is_chosen
            else "try other orders and delays or --offset, or give only --u and --y to have them "
            "chosen"
        )
        yield f"The free run is poor: from its inputs alone, the model {outcome}; {remedy}."


def validation_doubts(own: dict[str, Any], other: dict[str, Any], name: str) -> Iterator[str]:
    kind = "one_step" if np.isnan(other["free_run"]).all() else "free_run"
    before, after = np.atleast_1d(own[kind]), np.atleast_1d(other[kind])
    # Twice the error is more than another draw of the noise would give.
    if (is_worse := (after < _DOUBTFUL) & (100.0 - after > 2.0 * (100.0 - before))).any():
        there, here = max(after[is_worse][0], -999.0), before[is_worse][0]
        yield (
            f"The model fits {name} much worse than its own rows ({there:.0f}% against "
            f"{here:.0f}%); fit both files together, or use fewer parameters."
        )


def _is_adrift(errors: Array, output_energy: float) -> bool:
    """A short record cannot show an inflation, but it can show that the slow errors are large."""
    errors = np.nan_to_num(errors)
    slow_energy = errors[1:] @ errors[:-1]  # White noise drops out of this.
    return bool(slow_energy > _FAR**2 * output_energy or inflation_of(errors) > _SLOW)


def _outliers(errors: Array, parameters: int) -> list[int]:
    """The first of each run of rows that stand far out, if they hold most of the squared error."""
    squares = np.where(np.isfinite(errors), np.square(errors), 0.0)
    count = int(np.isfinite(errors).sum()) - parameters
    if (most := min(_MOST_OUTLIERS, count // 10)) < 1:
        return []
    largest = np.argpartition(squares, -most)[-most:]
    others = np.delete(squares, largest)
    outlying = largest[squares[largest] > _OUTLYING**2 * others.sum() / (count - most)]
    if len(outlying) == most > 1 or not squares[outlying].sum() > squares.sum() / 2:
        return []
    outlying.sort()
    return outlying[np.diff(outlying, prepend=-2) > 1].tolist()

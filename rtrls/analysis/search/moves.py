"""The structures next to a given one, each as starting points for descent."""

from collections.abc import Iterator

import numpy as np

from rtrls.analysis.search import scan
from rtrls.analysis.search.optimum import Fitted
from rtrls.analysis.search.plant import Plant, Start, mean_lag
from rtrls.analysis.search.record import Record

Move = list[Plant]  # Descent begins from the best of these.

MOST_POLES = 6
_MOST_ZEROS_BEYOND_POLES = 2
_ROWS_TO_SHOW_THE_START = 8
_NEW_LAG_SHARES = (0.5, 0.2, 0.05)


def shows_its_start(plant: Plant, record: Record) -> bool:
    """The response to a change in the first rows cannot be told from an initial state."""
    settling = min(plant.time_constant, record.rows / record.starts / 20) / 2
    return record.moves_until > _ROWS_TO_SHOW_THE_START + max(settling, float(plant.delays.min()))


def starts(plant: Plant, record: Record) -> list[Plant]:
    """With each account that this record allows of its start and its gaps."""
    possible = [Start.AT_REST]
    possible += [Start.SWITCHED_ON] * bool(record.first_input.any() or record.starts > 1)
    possible += [Start.UNKNOWN] * shows_its_start(plant, record)
    # Each gap then costs a whole state, which needs more rows than it has values.
    can_restart = 0 < 4 * record.gaps * (plant.nf + 1) < record.rows
    return [
        plant._replace(start=start, bridges_gaps=bridges)
        for start in possible
        for bridges in (True, False)[: 1 + can_restart]
    ]


def other_starts(plant: Plant, record: Record) -> Iterator[Move]:
    for other in starts(plant, record):
        if (other.start is plant.start) != (other.bridges_gaps == plant.bridges_gaps):
            yield [other]


def other_lags(plant: Plant) -> Iterator[Move]:
    """A fast pole and a delay look alike, so each is traded for the other."""
    poles = plant.poles
    if plant.nf < MOST_POLES:
        fastest = max(mean_lag(np.abs(poles[-1:])), 0.5)
        lags = [share * span for share in _NEW_LAG_SHARES for span in (fastest, plant.delays.min())]
        yield [
            plant.with_poles([*poles, lag / (1.0 + lag)], delays=np.maximum(plant.delays - lag, 0))
            for lag in lags
            if lag > 0.05
        ]
    if plant.nf > 1:
        kept = _without(poles, -1)
        delays = np.maximum(plant.delays + mean_lag(poles) - mean_lag(kept), 0.0)
        yield [plant.with_poles(kept, delays=delays)]


def other_zeros(plant: Plant) -> Iterator[Move]:
    for at, terms in enumerate(plant.nb):
        only = np.arange(len(plant.nb)) == at
        if terms < plant.nf + _MOST_ZEROS_BEYOND_POLES:
            yield _with_delays_near(plant._replace(nb=_changed(plant.nb, only)), -1.0 * only)
        if terms > 1:
            yield _with_delays_near(plant._replace(nb=_changed(plant.nb, -1 * only)), 1.0 * only)
    if plant.nf > 1 and max(plant.nb) > 1:
        # A pole may be there only to cancel a zero.
        poles, fewer = plant.poles, _changed(plant.nb, -1)
        yield [plant.with_poles(_without(poles, at), nb=fewer) for at in range(plant.nf)]


def other_modes(fitted: Fitted, scanner: scan.Scanner) -> Iterator[Move]:
    """What a scan finds in the errors: a mode in parallel, or quite another delay."""
    plant, record = fitted.plant, fitted.record
    for order, grid in ((1, scan.lags), (2, scan.resonances)):
        if plant.nf + order <= MOST_POLES:
            poles = [*plant.poles, *scanner.missing_poles(fitted, grid(record))]
            yield _with_delays_near(plant.with_poles(poles, nb=_changed(plant.nb, order)), -1.0)
    for only in np.diag(plant.delays > plant.time_scale + 1.0):
        yield [plant._replace(delays=np.where(only, 1.0, plant.delays))] * bool(only.any())
    delays = scanner.other_delays(fitted)
    if (is_far := np.abs(delays - plant.delays) > 1.0).any():
        changes = [is_far, *(np.diag(is_far)[is_far] if is_far.sum() > 1 else ())]
        yield [plant._replace(delays=np.where(which, delays, plant.delays)) for which in changes]


def whole_delays(plant: Plant, at: int) -> Iterator[Plant]:
    """Whole delays for one input. One more term in B can stand for the fraction."""
    only, below = np.arange(len(plant.nb)) == at, np.floor(plant.delays[at])
    for shift, more_terms in ((0, 0), (1, 0), (-1, 0), (0, 1), (-1, 1), (1, -1), (-1, 2)):
        if below + shift >= 0 and plant.nb[at] + more_terms > 0:
            delays = np.where(only, below + shift, plant.delays)
            yield plant._replace(delays=delays, nb=_changed(plant.nb, more_terms * only))


def _with_delays_near(plant: Plant, direction: np.ndarray | float) -> Move:
    shifted = (plant.delays + rows * direction for rows in (0.0, 0.5, 1.0, 2.0))
    return [plant._replace(delays=np.maximum(delays, 0.0)) for delays in shifted]


def _changed(nb: tuple[int, ...], by: np.ndarray | int) -> tuple[int, ...]:
    return tuple(np.maximum(np.add(nb, by), 1).tolist())


def _without(poles: np.ndarray, at: int) -> np.ndarray:
    """Of a complex pair, a real pole is left."""
    kept = np.delete(poles, at)
    return np.where((kept == poles[at].conjugate()) & (kept.imag != 0.0), np.abs(kept), kept)

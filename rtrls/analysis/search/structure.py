"""The search for the simplest output-error model that simulates a record as well as any.

It works from coarse to fine: on a few thousand block means at a rate that suits the plant, then on
some tens of thousands of rows, and last on every row.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from rtrls.analysis.search import moves, scan
from rtrls.analysis.search.optimum import Fitted, longest_delay, optimise, project
from rtrls.analysis.search.plant import Plant, Start
from rtrls.analysis.search.record import Record

COARSE_ROWS, FINE_ROWS = 3000, 30_000
# Block means hide little of a plant whose time scale spans this many of them.
_BLOCKS_IN_TIME_SCALE = 15
_LARGEST_ZOOM = 16
_MOST_ROUNDS = 10
_USUAL_DELAY = 10.0  # rows
_LEAST_PRICE = 5.0  # A needless parameter gains more than this once in 40 times.
# A needless fast pole does no harm, but a needless zero can hide a slow pole that is not there.
_ZERO_IN_POLES = 1.5
_LEAST_F_AT_ONE = 1e-13  # Below it, F's coefficients in powers of q⁻¹ round the slow poles away.
_CLEARLY_BETTER, _SUSPECT_MUST_GAIN = 1.25, 4.0  # ratios of error variances
COLOURED = 1.5  # an inflation that white errors hardly ever show
_POLISHING_STEPS, _STREAMED_STEPS, _POLISHED = 60, 8, 1e-3

Report = Callable[[float], None]  # told the share of the work that is done


class Found(NamedTuple):
    final: Fitted  # on every row, with whole delays
    fine: Fitted  # the same structure on a bounded summary
    loose: Fitted  # with the offset and the delays still free, for honest error bars
    rivals: list[Fitted]  # other structures that the data do not rule out
    is_delay_at_edge: bool = False
    better: Plant | None = None  # than the structure that was asked for


class Pool:
    """Fits of one record, ranked by Schwarz's criterion on the rows' effective number."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.fits: list[Fitted] = []

    def add(self, seeds: Iterable[Plant]) -> None:
        if projected := [project(plant, self.record) for plant in seeds]:
            self.fits.append(optimise(min(projected, key=lambda each: each.variance)))

    @property
    def price(self) -> float:
        return max(math.log(self._effective_rows()), _LEAST_PRICE)

    def cost(self, fitted: Fitted) -> float:
        plant = fitted.plant
        if not _is_admissible(plant, self.record):
            return math.inf
        parameters = plant.nf + plant.has_offset + _ZERO_IN_POLES * sum(plant.nb)
        # Rest is the usual start, and an output seldom answers within the same sample.
        parameters += {Start.AT_REST: 0, Start.SWITCHED_ON: 1, Start.UNKNOWN: 2}[plant.start]
        parameters += plant.has_whole_delays and 0 in plant.nk
        # With a zero beside it, a pole too slow to settle in the record can mimic any drift.
        is_drift = max(plant.nb) > 1 and plant.time_constant > self.record.rows / 3
        # A periodic input fits as well a period later, which also leaves the first rows out.
        is_hiding = plant.start is Start.UNKNOWN and plant.delays.max() > self.record.rows / 8
        handicap = _SUSPECT_MUST_GAIN ** (int(is_drift) + int(is_hiding))
        misfit = self._effective_rows() * math.log(fitted.variance * handicap)
        # The best of so many delays gains this much by luck, even for an input that does nothing.
        luck = 2.0 * np.log1p(plant.delays / _USUAL_DELAY).sum()
        return misfit + self.price * parameters + luck + _nuisance(fitted)

    def best(self) -> Fitted:
        return min(self.fits, key=self.cost)

    def climb(self, neighbours: Callable[[Fitted], Iterator[moves.Move]]) -> Fitted:
        visited = set()
        for _ in range(_MOST_ROUNDS):
            self.fits.append(optimise(self.best(), _POLISHING_STEPS))
            best = self.best()
            plant = best.plant
            # The same structure is tried again only from a clearly better minimum.
            key = (
                plant.nf,
                plant.nb,
                plant.start,
                plant.bridges_gaps,
                round(math.log(best.variance)),
            )
            if key in visited:
                break
            visited.add(key)
            for move in neighbours(best):
                self.add(move)
        return self.best()

    def _effective_rows(self) -> float:
        """By the closest fit, whose errors hold the least of what a model could explain."""
        closest = min(self.fits, key=lambda each: each.variance)
        return max(self.record.counted / closest.inflation, 1.0)


def _is_admissible(plant: Plant, record: Record) -> bool:
    if plant.has_whole_delays:  # Its structure is settled.
        return True
    if plant.start is Start.UNKNOWN and not moves.shows_its_start(plant, record):
        return False
    return not (plant.nf > 2 and plant.alpha[0] < _LEAST_F_AT_ONE * record.step**plant.nf)


def search(record: Record, report: Report, *, keeps_offset: bool = False) -> Found:
    coarse, scanner = _scout(record)
    report(0.1)
    best = coarse.climb(lambda fitted: _neighbours(fitted, scanner))
    report(0.4)
    fine = _finer(coarse, record)
    report(0.7)
    loose = fine.best()
    alike = [each for each in fine.fits if each.plant.start is loose.plant.start]
    rivals = [each for each in alike if fine.cost(each) < fine.cost(loose) + fine.price]
    settled = _settled(loose, keeps_offset=keeps_offset)
    report(0.8)
    is_at_edge = best.plant.delays.max() > 0.95 * longest_delay(best.record)
    return Found(_on_every_row(settled, record), settled, loose, rivals, bool(is_at_edge))


def fit_structure(record: Record, wanted: Plant, report: Report) -> Found:
    """The optimum for the orders, delays and offset of `wanted`, whose poles are not used."""
    coarse, scanner = _scout(record)
    coarse.climb(lambda fitted: _neighbours(fitted, scanner))
    report(0.4)
    fine = Pool(record.summary(1, max(FINE_ROWS, 4 * max(wanted.nk))))
    # The free search's best of each order is a starting point, as are plain lags.
    by_order = {each.plant.nf: each.plant for each in sorted(coarse.fits, key=coarse.cost)[::-1]}
    guesses = [plant.at_rate(coarse.record.step).poles for plant in by_order.values()]
    for poles in (*guesses, np.array([0.5])):
        plant = wanted.with_poles(_exactly(wanted.nf, poles), has_whole_delays=True)
        fine.add(moves.starts(plant, fine.record))
    best = fine.climb(lambda fitted: moves.other_starts(fitted.plant, fine.record))
    free = Pool(fine.record)
    free.add(moves.starts(coarse.best().plant.at_rate(coarse.record.step), fine.record))
    free.fits.append(best)
    is_bettered = free.best().variance * _CLEARLY_BETTER < best.variance
    report(0.8)
    better = _settled(free.best()).plant if is_bettered else None
    return Found(_on_every_row(best, record), best, best, [], better=better)


def _exactly(count: int, poles: np.ndarray) -> np.ndarray:
    """The slowest of them, and ever faster ones where they are too few."""
    while len(poles) < count:
        poles = np.r_[poles, np.abs(poles[-1]) ** 5]
    kept = poles[:count]
    return kept if abs(kept.imag.sum()) < 1e-12 else np.r_[kept[:-1], np.abs(kept[-1])]


def _scout(record: Record) -> tuple[Pool, scan.Scanner]:
    """First fits, on all of the record, and then on finer summaries until the plant is resolved."""
    step = -(-record.rows // COARSE_ROWS)
    while True:
        pool = Pool(record.summary(step, COARSE_ROWS))
        summary, scanner = pool.record, scan.Scanner(pool.record)
        for plant in (
            scanner.best_plant(scan.lags(summary)),
            scanner.best_plant(scan.lags(summary), is_at_rest=False),
            scanner.best_plant(scan.resonances(summary)),
        ):
            pool.add(moves.starts(plant, summary))
            if pool.fits[-1].plant.start is Start.UNKNOWN:
                pool.add([plant])
        best = pool.best()
        has_found = best.rss < summary.energy / 2
        blocks = best.plant.time_scale * has_found
        if step == 1 or blocks >= _BLOCKS_IN_TIME_SCALE:
            return pool, scanner
        # The next summary must still hold the delay several times over.
        shares = blocks / (2 * _BLOCKS_IN_TIME_SCALE), 1 / _LARGEST_ZOOM
        share = max(*shares, 4 * best.plant.delays.max() * has_found / COARSE_ROWS)
        if share > 0.5:
            return pool, scanner
        step = max(int(step * share), 1)


def _neighbours(fitted: Fitted, scanner: scan.Scanner | None) -> Iterator[moves.Move]:
    plant = fitted.plant
    near = chain(moves.other_starts(plant, fitted.record), moves.other_lags(plant))
    if scanner is None:
        return near
    return chain(near, moves.other_zeros(plant), moves.other_modes(fitted, scanner))


def _finer(coarse: Pool, record: Record) -> Pool:
    if coarse.record.step == 1 and coarse.record.rows == record.rows:
        return coarse
    step = -(-coarse.record.step * COARSE_ROWS // FINE_ROWS)
    pool = Pool(record.summary(step, FINE_ROWS))
    best = coarse.best()
    plant = best.plant.at_rate(coarse.record.step / step)
    pool.add(moves.starts(plant, pool.record))
    # White errors leave no mode to be found, which spares the costly moves.
    errors = pool.best().errors()
    is_rough = abs(errors[1:] @ errors[:-1]) > 5.0 * (errors @ errors) / math.sqrt(len(errors))
    is_white = pool.best().inflation < COLOURED and not is_rough
    scanner = None if is_white else scan.Scanner(pool.record)
    for rival in coarse.fits:
        if coarse.cost(rival) < coarse.cost(best) + coarse.price and _is_new(rival, pool):
            pool.add([rival.plant.at_rate(coarse.record.step / step)])
    pool.climb(lambda fitted: _neighbours(fitted, scanner))
    return pool


def _is_new(fitted: Fitted, pool: Pool) -> bool:
    orders = fitted.plant.nf, fitted.plant.nb
    return all((each.plant.nf, each.plant.nb) != orders for each in pool.fits)


def _settled(loose: Fitted, *, keeps_offset: bool = False) -> Fitted:
    """With whole delays, and without an offset that the data do not ask for."""
    pool, plant = Pool(loose.record), loose.plant._replace(has_whole_delays=True)
    if loose.record.step > 1:
        # A fraction of a sample is nothing to a plant that is this slow.
        pool.add([plant])
    else:
        for at in range(len(plant.nb)):
            pool = Pool(loose.record)
            for whole in moves.whole_delays(plant, at):
                # Where a whole delay loses next to nothing, more terms cannot pay for themselves.
                if whole.nb == plant.nb or not pool.fits or _has_lost(pool, loose):
                    pool.add([whole])
            plant = pool.best().plant
    if not keeps_offset:
        pool.add([pool.best().plant._replace(has_offset=False)])
    return pool.best()


def _has_lost(pool: Pool, loose: Fitted) -> bool:
    return pool.cost(pool.best()) > pool.cost(loose) + pool.price / 2


def _on_every_row(fine: Fitted, record: Record) -> Fitted:
    summary = fine.record
    if summary.step == 1 and summary.rows == record.rows:
        return optimise(project(fine.plant, record, fine.linear), _POLISHING_STEPS, _POLISHED)
    plant = fine.plant.at_rate(summary.step)
    plant = plant._replace(delays=np.maximum(plant.delays.round(), summary.step > 1))
    fits = [project(each, record) for each in moves.starts(plant, record)]
    return optimise(_simplest_start(fits), _STREAMED_STEPS)


def _simplest_start(fits: list[Fitted]) -> Fitted:
    """Of fits that differ only in their starts, and whose errors need not fit in memory."""
    record = fits[0].record

    def cost(fitted: Fitted) -> float:
        surprise = (fitted.plant.start is not Start.AT_REST) * math.log(record.rows)
        return record.counted * math.log(fitted.variance) + surprise + _nuisance(fitted)

    return min(fits, key=cost)


def _nuisance(fitted: Fitted) -> float:
    """Akaike's price for the states, and two deviations of what leaving rows out gains by luck."""
    return 2.0 * fitted.states.size + math.sqrt(8.0 * (fitted.record.counted - fitted.counted))

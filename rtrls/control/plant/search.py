"""The search for a plant's order, delay and noise, one fit at a time so that ticks can share it.

It scans all delays at order 2. Then it climbs through the orders. Each starts from the one below,
repeats its fit until the filter suits it, and walks its delay and its colour downhill.
"""

import math

from rtrls.control.plant.model import (
    EQUATION_NOISE,
    MOST_DELAY,
    SENSOR_NOISE,
    SETTLING_NEPERS,
    Plant,
    find_noise_filter,
    new_plant,
)
from rtrls.control.plant.polynomials import MOST_ORDER, TERMS
from rtrls.control.plant.regression import Regression, fit, parameter_cost
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.copying import copy_bytes
from rtrls.jit.state import State

_RECALL, _SCAN, _SEED, _SHORTEST, _WHITE, _REPEAT, _KNOWN, _BAND, _DELAY, _COLOUR, _FINISHED = (
    range(11)
)
# Noise alone does not reach this evidence, even as the best of all delays.
HEARD = 25.0
_SPARE_ORDERS = 2  # A resonance helps only once both its poles are there.
_MOST_MOVES = 12
_POOR_FIT = 4.0  # times the sensor's variance: only then is a dead band looked for
_BAND_STEPS = 32
_DELAY_COST, _DELAY_SCALE = 4.0, 10.0


class Search(State):
    start: int
    end: int
    settle: float
    most_order: int
    waking: float  # the command at which the output first moved
    noise: float  # the sensor's variance
    move: int
    tries: int  # of this move
    stride: int  # of the walk, with its direction
    has_turned: bool
    rising: float  # the best score of a plant with a positive gain
    falling: float
    plant_bytes: int
    best: Plant
    holder: Plant  # the best of the order in hand
    trial: Plant


def new_search() -> Search:
    plant = new_plant()
    return Search(
        most_order=MOST_ORDER, plant_bytes=plant.block.size, best=plant, holder=plant, trial=plant
    )


@inline_kernel
def begin_search(search: Search, start: int, end: int, settle: float) -> None:
    search.start, search.end, search.settle = start, end, settle
    search.move, search.tries, search.trial.delay = _RECALL, 0, 0
    search.best.score = search.holder.score = search.rising = search.falling = math.inf
    search.best.order, search.best.evidence = 0, 0.0


@kernel
def _add_pole(plant: Plant, speed: float) -> None:
    pole = math.exp(-speed)
    for power in range(TERMS - 1, 0, -1):
        plant.c[power] = (1.0 - pole) * plant.c[power] + pole * plant.c[power - 1]
    plant.c[0] *= 1.0 - pole
    plant.order += 1


@kernel
def _prepare(search: Search, regression: Regression, known: Plant) -> bool:
    """Set the trial's order, delay and filter for the present move. False if there is no move."""
    trial, holder, move = search.trial, search.holder, search.move
    speed = min(SETTLING_NEPERS / search.settle, 1.0)
    longest = min(
        MOST_DELAY, (search.end - search.start) // 2, max(int(search.settle), known.delay)
    )
    if move == _SCAN:
        trial.delay *= search.tries > 0
        trial.delay += max(1, trial.delay // 4, int(search.settle / 50.0) * (search.tries > 0))
        trial.order, trial.colour, trial.dead_band = 0, SENSOR_NOISE + 1, known.dead_band
        for power in range(TERMS):
            trial.c[power] = 1.0 * (power == 0)
        for _ in range(2):
            _add_pole(trial, 1.5 * speed)
        return trial.delay <= longest
    if (move == _RECALL and not known.order) or (move == _KNOWN and known.order != holder.order):
        return False
    if move == _BAND and not (holder.dead_band or holder.variance > _POOR_FIT * search.noise):
        return False
    copy_bytes(trial, known if move in (_RECALL, _KNOWN) else holder, search.plant_bytes)
    if move == _SEED:
        _add_pole(trial, (4.0 if trial.order else 1.5) * speed)
        return True
    if move == _SHORTEST:
        # A low order can mistake a resonance for a delay.
        trial.delay = 1
        return holder.delay > 2
    trial.delay += search.stride * (move == _DELAY)
    trial.dead_band += search.stride * (move == _BAND) * search.waking / _BAND_STEPS
    trial.colour += search.stride * (move == _COLOUR)
    trial.colour = EQUATION_NOISE if move == _WHITE else trial.colour
    if not (1 <= trial.delay <= longest and SENSOR_NOISE <= trial.colour <= EQUATION_NOISE):
        return False
    if move == _BAND and not 0.0 <= trial.dead_band <= search.waking > 0.0:
        return False
    find_noise_filter(regression.factoring, trial.a, trial.colour, speed, trial.c)
    return True


@inline_kernel
def _walks_on(search: Search, is_better: bool) -> bool:
    """Keep on while it helps, then try the other way, then shorter strides."""
    if not is_better:
        search.stride = -search.stride
        if search.has_turned:
            search.stride = int(search.stride / 2)
        search.has_turned = not search.has_turned
    else:
        search.has_turned = True
    return search.stride != 0 and search.tries < _MOST_MOVES


@kernel
def _choose_next(search: Search, is_made: bool, is_better: bool) -> None:
    move, best, holder = search.move, search.best, search.holder
    search.tries += 1
    if move == _SCAN:
        goes_on = is_made
    elif move == _REPEAT:
        goes_on = search.tries < 3
    else:
        goes_on = move >= _BAND and _walks_on(search, is_better)
    if goes_on:
        return
    search.move, search.tries, search.has_turned = move + 1, 0, False
    search.stride = -max(holder.delay // 4, 1) if search.move == _DELAY else -1
    if search.move == _BAND:
        search.stride = _BAND_STEPS // (8 if holder.dead_band else 2)
    if move == _SCAN:
        search.move = _SEED if best.evidence > HEARD else _FINISHED
        holder.order = 0
        for power in range(TERMS):
            holder.c[power] = 1.0 * (power == 0)
    elif holder.score == math.inf and move != _RECALL:
        search.move = _FINISHED
    elif move == _COLOUR and holder.order < min(best.order + _SPARE_ORDERS, search.most_order):
        search.move = _SEED


@kernel
def search_on(search: Search, regression: Regression, known: Plant) -> bool:
    """Make one more fit, and say whether `best` is final. `known` is an earlier result, if any."""
    trial, holder = search.trial, search.holder
    is_made, is_better = _prepare(search, regression, known), False
    if is_made:
        fit(regression, trial, search.start, search.end)
        # Where little is known, a long delay can mimic the other sign, so it needs more evidence.
        trial.score += _DELAY_COST * math.log(1.0 + _DELAY_SCALE * trial.delay / search.settle)
        trial.score += 2.0 * parameter_cost(regression) * (trial.dead_band > 0.0)
        # The first repeats need not go downhill, since the filter is still changing.
        is_forced = search.move == _REPEAT and search.tries < 2 and trial.score < math.inf
        is_better = trial.score < holder.score or is_forced or search.move == _SEED
        if trial.b[0] > 0.0:
            search.rising = min(search.rising, trial.score)
        else:
            search.falling = min(search.falling, trial.score)
        if is_better and search.move != _RECALL:
            copy_bytes(holder, trial, search.plant_bytes)
        if trial.score < search.best.score and trial.order <= search.most_order:
            copy_bytes(search.best, trial, search.plant_bytes)
    _choose_next(search, is_made, is_better)
    return search.move == _FINISHED


@kernel
def refit(regression: Regression, plant: Plant, start: int, end: int, settle: float) -> None:
    """Keep the order, the delay and the colour, and take in other rows."""
    speed = min(SETTLING_NEPERS / settle, 1.0)
    for _ in range(2):
        find_noise_filter(regression.factoring, plant.a, plant.colour, speed, plant.c)
        fit(regression, plant, start, end)

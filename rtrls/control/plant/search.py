"""The search for a plant's order, delay and noise, one fit at a time so that ticks can share it.

It scans all delays at a low order, and then climbs through the orders. Each order takes the best of
a few starts, repeats its fit until the filter suits it, and walks its other choices downhill.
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
from rtrls.control.plant.regression import Regression, fit
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.copying import copy_bytes
from rtrls.jit.state import State

# The moves, in order. Those from _FROM_BELOW to _COLOUR are made for each order.
_RECALL, _SCAN = range(2)
_FROM_BELOW, _FROM_SCAN, _FROM_NO_DELAY, _FROM_DEAD_BAND = range(2, 6)
_WHITE, _REPEAT, _KNOWN, _BAND, _DELAY, _COLOUR, _FINISHED = range(6, 13)

# Noise alone does not reach this evidence, even as the best of all delays.
HEARD = 25.0
_SPARE_ORDERS = 2  # A resonance helps only once both its poles are there.
_SCAN_ORDERS = (2, 3, 4)  # in turn, while no fit is good
_REPEATS, _MOST_STRIDES = 3, 12
# Times the loop's speed: the poles of a first filter, and the one that is added for a new order.
_FIRST_POLES, _ADDED_POLE = 1.5, 4.0
_POOR_FIT = 4.0  # times the sensor's variance
# A dead band is a share of the first command that moved the plant, and must shrink the variance.
_BAND_STEPS, _FIRST_BAND, _BAND_GAIN = 32, 0.7, 1.5
# Where little is known, a long delay can mimic the other sign, so it needs more evidence.
_DELAY_COST, _DELAY_SCALE = 4.0, 10.0


class Search(State):
    most_order: int
    has_moved: bool  # the output, so there is something to find even if the scan hears nothing
    waking: float  # the command at which it first did
    noise: float  # the sensor's variance
    start: int
    end: int
    pace: float
    poor_searches: int  # in a row
    move: int
    tries: int  # of this move
    stride: int  # of the walk, with its direction
    has_turned: bool
    scanned_delay: int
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
def is_poor(search: Search, plant: Plant) -> bool:
    return plant.variance > _POOR_FIT * search.noise


@inline_kernel
def begin_search(search: Search, start: int, end: int, pace: float) -> None:
    search.poor_searches = search.poor_searches + 1 if is_poor(search, search.best) else 0
    search.start, search.end, search.pace = start, end, pace
    search.move, search.tries = _RECALL, 0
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
def _start_afresh(plant: Plant, order: int, delay: int, speed: float) -> None:
    plant.order, plant.delay, plant.colour, plant.dead_band = 0, delay, SENSOR_NOISE + 1, 0.0
    for power in range(TERMS):
        plant.c[power] = 1.0 * (power == 0)
    for _ in range(order):
        _add_pole(plant, _FIRST_POLES * speed)


@inline_kernel
def _prepare_start(search: Search, speed: float) -> bool:
    trial, holder, move = search.trial, search.holder, search.move
    if move == _SCAN:
        delay = trial.delay + max(1, trial.delay // 4, int(search.pace / 50.0))
        order = _SCAN_ORDERS[search.poor_searches % len(_SCAN_ORDERS)]
        _start_afresh(trial, order, delay if search.tries else 1, speed)
    elif move == _FROM_BELOW and holder.order:
        copy_bytes(trial, holder, search.plant_bytes)
        _add_pole(trial, _ADDED_POLE * speed)
    elif move <= _FROM_SCAN:
        _start_afresh(trial, max(holder.order, 1), search.scanned_delay, speed)
        return move == _FROM_BELOW or holder.order > 1
    else:
        # A low order can mistake a resonance or a dead band for a delay.
        _start_afresh(trial, holder.order, 1, speed if move == _FROM_NO_DELAY else math.inf)
        if move == _FROM_NO_DELAY:
            return search.scanned_delay > 2
        trial.dead_band, trial.colour = _FIRST_BAND * search.waking, EQUATION_NOISE
        return search.waking > 0.0 and is_poor(search, holder)
    return True


@inline_kernel
def _prepare_change(search: Search, regression: Regression, known: Plant, speed: float) -> bool:
    trial, holder, move = search.trial, search.holder, search.move
    copy_bytes(trial, known if move in (_RECALL, _KNOWN) else holder, search.plant_bytes)
    trial.delay += search.stride * (move == _DELAY)
    trial.colour = (
        EQUATION_NOISE if move == _WHITE else trial.colour + search.stride * (move == _COLOUR)
    )
    if move == _BAND:
        trial.dead_band += search.stride * search.waking / _BAND_STEPS
        if not (holder.dead_band > 0.0 and 0.0 < trial.dead_band <= search.waking):
            return False
    is_of_use = trial.order > 0 and (move == _RECALL or trial.order == holder.order)
    if is_of_use and SENSOR_NOISE <= trial.colour <= EQUATION_NOISE:
        find_noise_filter(regression.factoring, trial.a, trial.colour, speed, trial.c)
        return True
    return False


@inline_kernel
def _walks_on(search: Search, is_better: bool) -> bool:
    """Keep on while it helps, then try the other way, then shorter strides."""
    if not is_better:
        search.stride = int(-search.stride / 2) if search.has_turned else -search.stride
    search.has_turned = is_better or not search.has_turned
    return search.stride != 0 and search.tries < _MOST_STRIDES


@kernel
def _choose_next(search: Search, is_made: bool, is_better: bool) -> None:
    move, best, holder = search.move, search.best, search.holder
    search.tries += 1
    if (move == _SCAN and is_made) or (move == _REPEAT and search.tries < _REPEATS):
        return
    if move >= _BAND and _walks_on(search, is_better):
        return
    search.move, search.tries, search.has_turned = move + 1, 0, False
    search.stride = -max(holder.delay // 4, 1) if search.move == _DELAY else -1
    if search.move == _BAND:
        search.stride = _BAND_STEPS // 8
    if move == _SCAN:
        search.scanned_delay, holder.order = holder.delay if holder.score < math.inf else 1, 0
        search.move = search.move if best.evidence > HEARD or search.has_moved else _FINISHED
    elif (move == _FROM_BELOW and not is_made) or (holder.score == math.inf and move >= _WHITE):
        search.move = _FINISHED
    elif move == _COLOUR and holder.order < min(best.order + _SPARE_ORDERS, search.most_order):
        search.move = _FROM_BELOW


@inline_kernel
def _weigh(search: Search) -> bool:
    """Keep the trial if it is the best of its order, or of all."""
    trial, move = search.trial, search.move
    trial.score += _DELAY_COST * math.log(1.0 + _DELAY_SCALE * trial.delay / search.pace)
    trial.score += trial.rows * math.log(_BAND_GAIN) * (trial.dead_band > 0.0)
    if trial.b[0] > 0.0:
        search.rising = min(search.rising, trial.score)
    else:
        search.falling = min(search.falling, trial.score)
    if trial.score < search.best.score and trial.order <= search.most_order:
        copy_bytes(search.best, trial, search.plant_bytes)
    # The first repeats need not go downhill, since the filter is still changing.
    is_forced = move == _REPEAT and search.tries < _REPEATS - 1 and trial.score < math.inf
    is_better = trial.score < search.holder.score or is_forced or move == _FROM_BELOW
    if is_better and move != _RECALL:
        copy_bytes(search.holder, trial, search.plant_bytes)
    return is_better


@kernel
def search_on(search: Search, regression: Regression, known: Plant) -> bool:
    """Make one more fit, and say whether `best` is final. `known` is an earlier result, if any."""
    speed = min(SETTLING_NEPERS / search.pace, 1.0)
    if _SCAN <= search.move <= _FROM_DEAD_BAND:
        is_made = _prepare_start(search, speed)
    else:
        is_made = _prepare_change(search, regression, known, speed)
    longest = min(MOST_DELAY, (search.end - search.start) // 2, max(int(search.pace), known.delay))
    is_made &= 1 <= search.trial.delay <= longest
    if is_made:
        fit(regression, search.trial, search.start, search.end)
    _choose_next(search, is_made, is_made and _weigh(search))
    return search.move == _FINISHED


@kernel
def refit(regression: Regression, plant: Plant, start: int, end: int, pace: float) -> None:
    """Keep the order, the delay and the colour, and take in other rows."""
    speed = min(SETTLING_NEPERS / pace, 1.0)
    for _ in range(2):
        find_noise_filter(regression.factoring, plant.a, plant.colour, speed, plant.c)
        fit(regression, plant, start, end)

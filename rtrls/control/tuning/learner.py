"""A round of learning, in small steps so that ticks can share it.

    check the model in use → search for a better one → test that → design for it → compare

The newest rows are the *test*: no model is fitted to them until it has predicted them. If a plant
has changed, or has only now left a dead band, old rows mislead; so where all rows predict badly,
the newer ones alone are tried too.
"""

import math
from collections.abc import Callable

from rtrls.control.laws.design import Design, begin_design, design_on, is_sound
from rtrls.control.laws.feedforward import Feedforward, new_feedforward
from rtrls.control.laws.law import Tuning, new_tuning
from rtrls.control.plant.model import Plant, runs_away, step_response
from rtrls.control.plant.polynomials import MOST_ORDER
from rtrls.control.plant.regression import Regression, foresee, new_regression
from rtrls.control.plant.search import (
    HEARD,
    Search,
    begin_search,
    is_poor,
    new_search,
    refit,
    search_on,
)
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.copying import copy_bytes
from rtrls.jit.state import State

IDLE, OFFSETTING, CHECKING, SEARCHING, SEARCHING_NEWER, DESIGNING, REDESIGNING = range(7)
# What a step has to report.
NOTHING, CONFIRMED, REFUTED, REPLACED, ROLLED_BACK = range(5)

# In paces.
_TEST, _LONGEST_TEST, _ON_TRIAL = 0.2, 0.5, 1.5
_FEWEST_TEST_ROWS, _FEWEST_ROWS = 6, 12
# A prediction is good if, beyond noise, it misses by less than this share of the command's effect.
_MISSED = 0.15
_SLIGHTLY_MISSED = 0.02
_NOISE_ALLOWED = 2.0  # times what is expected
_LEAST_EFFECT = 40.0  # variances, in all
# One model beats another if it misses by this many times less, or by this many variances less.
_CLEARLY, _SIGNIFICANTLY = 3.0, 30.0
_ROUGHER = 1.5  # times the variance: more than chance, over some dozens of rows
_SURE_OF_SIGN = 12.0  # of the score
_MOST_CAUTION = 3.0
_WORTH_A_CHANGE = 0.9  # of the error after a load


class Test(State):
    """Sums of squares, from `foresee`."""

    miss: float
    effect: float
    all_errors: float


class Learner(State):
    # What the supervisor allows.
    settle: float
    pace: float
    noise: float  # the sensor's variance
    is_excited: bool  # by more than the loop's answer to its own output
    is_fresh: bool  # something has just disturbed the plant
    is_distrusted: bool  # so any proven model will do
    may_replace: bool
    may_reverse: bool
    most_caution: float
    least_reach: float  # of the output: smaller moves show friction and rounding, not the plant

    step: int
    start: int
    split: int
    end: int
    is_heard: bool  # the latest search saw the command in the output, as in `design.result`
    heard_at: int
    heard_dead_time: float
    sign_margin: float  # how much worse the best plant of the other sign fits
    reach: float
    taken_at: int  # the row at which the law took over from `former`, if that is kept
    has_former: bool
    designs: int
    refused: int
    rollbacks: int
    tuning_bytes: int
    search_on: Callable[[Search, Regression, Plant], bool]
    foresee: Callable[[Regression, Plant, int, int, int], tuple[float, float, float]]
    refit: Callable[[Regression, Plant, int, int, float], None]
    begin_design: Callable[[Design, float, float], float]
    design_on: Callable[[Design], float]
    scan_on: Callable[[Feedforward, Regression, Plant, int, float], bool]
    in_use: Test
    candidate: Test
    tuning: Tuning
    former: Tuning
    forward: Feedforward
    search: Search
    design: Design
    regression: Regression


def new_learner(design: Design) -> Learner:
    tuning = new_tuning()
    return Learner(
        tuning_bytes=tuning.block.size,
        search_on=search_on,
        foresee=foresee,
        refit=refit,
        begin_design=begin_design,
        design_on=design_on,
        in_use=Test(),
        candidate=Test(),
        tuning=tuning,
        former=tuning,
        forward=new_feedforward(),
        search=new_search(),
        design=design,
        regression=new_regression(),
    )


@inline_kernel
def begin_round(learner: Learner) -> None:
    record, pace = learner.regression.record, learner.pace
    rows = min(max(record.end - learner.end, _TEST * pace), _LONGEST_TEST * pace)
    split = record.end - max(int(rows), _FEWEST_TEST_ROWS)
    if not learner.is_heard and learner.tuning.plant.order == 0:
        split = record.end  # The newest rows are the loudest.
    if split - record.first >= _FEWEST_ROWS:
        learner.start, learner.split, learner.end = record.first, split, record.end
        feeds_forward = learner.regression.disturbance_delay >= 0
        learner.step = OFFSETTING if feeds_forward and learner.tuning.plant.order else CHECKING


@inline_kernel
def redesign(learner: Learner) -> None:
    """For the plant in use: at the start, or because the period has turned out otherwise."""
    copy_bytes(learner.design.result, learner.tuning, learner.tuning_bytes)
    learner.regression.work_ns += learner.begin_design(learner.design, learner.settle, learner.pace)
    learner.step = REDESIGNING


@kernel
def _put_to_test(learner: Learner, plant: Plant, test: Test, split: int) -> None:
    regression, start = learner.regression, max(learner.start, learner.regression.record.first)
    results = learner.foresee(regression, plant, start, max(split, start), learner.end)
    test.miss, test.effect, test.all_errors = results


@inline_kernel
def _misses(learner: Learner, test: Test, variance: float, share: float) -> bool:
    noise = _NOISE_ALLOWED * (learner.end - learner.split) * max(variance, learner.regression.floor)
    return not test.miss - noise < share * test.effect


@kernel
def roll_back(learner: Learner) -> None:
    copy_bytes(learner.tuning, learner.former, learner.tuning_bytes)
    learner.has_former, learner.step, learner.rollbacks = False, IDLE, learner.rollbacks + 1


@inline_kernel
def _check(learner: Learner) -> int:
    plant, in_use, other = learner.tuning.plant, learner.in_use, learner.candidate
    begin_search(learner.search, learner.start, learner.split, learner.pace)
    learner.step = SEARCHING
    if plant.order == 0:
        return NOTHING
    _put_to_test(learner, plant, in_use, learner.split)
    variance = max(min(plant.variance, 4.0 * learner.noise), learner.noise)
    is_refuted = _misses(learner, in_use, variance, _MISSED)
    learner.has_former &= learner.end - learner.taken_at < _ON_TRIAL * learner.pace
    if is_refuted and learner.has_former:
        _put_to_test(learner, learner.former.plant, other, learner.split)
        if _CLEARLY * other.miss < in_use.miss and not _misses(learner, other, variance, _MISSED):
            roll_back(learner)
            return ROLLED_BACK
    may_gain = learner.tuning.law.caution > 1.0 or _misses(learner, in_use, variance, 0.0)
    if not (is_refuted or learner.is_distrusted or (learner.is_excited and may_gain)):
        learner.step = IDLE
    if not (learner.may_replace and (learner.is_excited or learner.is_fresh)):
        learner.step = IDLE
    return REFUTED if is_refuted else CONFIRMED


@inline_kernel
def _is_proven(learner: Learner, plant: Plant) -> bool:
    test, in_use, rows = learner.candidate, learner.in_use, learner.end - learner.split
    is_telling = test.effect > max(_LEAST_EFFECT, rows) * plant.variance
    if not is_telling or _misses(learner, test, plant.variance, _MISSED):
        return False
    if learner.sign_margin < _SURE_OF_SIGN and not plant.b[0] * learner.tuning.plant.b[0] > 0.0:
        return False
    if learner.tuning.plant.order == 0 or learner.is_distrusted:
        return True
    if learner.reach < learner.least_reach:
        return False
    if plant.b[0] * learner.tuning.plant.b[0] < 0.0 and not learner.may_reverse:
        return False
    if learner.is_excited:
        return test.miss < in_use.miss + rows * plant.variance
    # A loop's answer to a disturbance can mimic a plant, but not down to the noise.
    return _CLEARLY * test.miss < in_use.miss and not _misses(learner, test, learner.noise, 0.0)


@inline_kernel
def _is_rough(learner: Learner, plant: Plant) -> bool:
    """It fits worse than the plant in use once did, so its rows may be those of two plants."""
    in_use = learner.tuning.plant
    return in_use.order > 0 and plant.variance > _ROUGHER * min(in_use.variance, learner.noise)


@inline_kernel
def _take_found(learner: Learner, is_newer: bool) -> None:
    """Make it the candidate, unless the one from all the rows was about as good."""
    search, test, plant = learner.search, learner.candidate, learner.design.result.plant
    start, miss, effect = learner.start, test.miss, test.effect
    learner.start = search.start
    _put_to_test(learner, search.best, test, learner.split)
    is_cleaner = test.miss < miss and _CLEARLY * search.best.variance < plant.variance
    is_cleaner |= _is_rough(learner, plant) and _ROUGHER * search.best.variance < plant.variance
    if is_newer and not (is_cleaner or _CLEARLY * test.miss < miss):
        learner.start, test.miss, test.effect = start, miss, effect
        return
    copy_bytes(plant, search.best, search.plant_bytes)
    learner.sign_margin, learner.reach = (
        abs(search.rising - search.falling),
        learner.regression.reach,
    )


@kernel
def _drops_old_plant(learner: Learner, plant: Plant) -> bool:
    """A fit to two plants is right for neither. It shows by fitting worse than the last."""
    record, in_use = learner.regression.record, learner.tuning.plant
    is_mixed = in_use.order > 0 and record.stretch > learner.start
    if is_mixed and plant.variance > _ROUGHER * max(in_use.variance, learner.noise):
        record.first = max(record.first, record.stretch)
        return True
    return False


@inline_kernel
def _test_found(learner: Learner) -> None:
    search, record, test = learner.search, learner.regression.record, learner.candidate
    plant, is_newer = learner.design.result.plant, learner.step == SEARCHING_NEWER
    learner.step = IDLE
    if search.best.evidence > HEARD:
        _take_found(learner, is_newer)
    elif not is_newer:
        # If the rows before the test hold nothing, the test's own still may.
        learner.is_heard &= learner.heard_at >= learner.split
        return
    if not learner.is_heard:
        learner.is_heard, learner.heard_at = True, learner.end
    learner.heard_dead_time = step_response(plant, learner.pace, learner.design.work)[0]
    if learner.split == learner.end or _drops_old_plant(learner, plant):
        return

    middle = (learner.start + learner.split) // 2
    newer = record.stretch if record.stretch > learner.start else middle
    is_doubtful = _misses(learner, test, learner.noise, _SLIGHTLY_MISSED) or (
        learner.tuning.plant.order == 0 and is_poor(search, plant)
    )
    is_doubtful |= _is_rough(learner, plant)
    if is_doubtful and not is_newer and learner.split - newer >= _FEWEST_ROWS:
        begin_search(search, newer, learner.split, learner.pace)
        learner.step = SEARCHING_NEWER
    elif _is_proven(learner, plant):
        if is_newer and learner.tuning.plant.order:
            _put_to_test(learner, learner.tuning.plant, learner.in_use, learner.split)
        learner.refit(learner.regression, plant, learner.start, learner.end, learner.pace)
        if plant.score < math.inf and not _drops_old_plant(learner, plant):
            _put_to_test(learner, plant, test, learner.split)
            learner.regression.work_ns += learner.begin_design(
                learner.design, learner.settle, learner.pace
            )
            learner.step = DESIGNING


@inline_kernel
def _is_better(learner: Learner) -> bool:
    new, old = learner.design.result, learner.tuning
    if old.plant.order == 0 or learner.is_distrusted:
        # A plant that runs away cannot wait for a better model.
        return new.law.caution <= learner.most_caution or runs_away(new.plant, learner.pace)
    gained = learner.in_use.all_errors - learner.candidate.all_errors
    return learner.may_replace and (
        gained > _SIGNIFICANTLY * new.plant.variance
        or new.law.load_error < _WORTH_A_CHANGE * old.law.load_error
    )


@inline_kernel
def _compare(learner: Learner) -> int:
    design, search, record = learner.design, learner.search, learner.regression.record
    is_redesign, learner.step = learner.step == REDESIGNING, IDLE
    is_timid = design.result.law.caution > _MOST_CAUTION and learner.tuning.plant.order > 0
    if not is_sound(design) or (is_timid and not (is_redesign or learner.is_distrusted)):
        # A needless pole and zero can leave no law, so every other round looks below this order.
        order, learner.refused = design.result.plant.order, learner.refused + 1
        search.most_order = (
            order - 1 if 2 < order <= MOST_ORDER == search.most_order else MOST_ORDER
        )
        learner.tuning.law.settle = learner.settle
        return NOTHING
    search.most_order = MOST_ORDER
    if not (is_redesign or _is_better(learner)):
        return NOTHING
    if not learner.has_former:  # A design that is itself on trial is nothing to go back to.
        copy_bytes(learner.former, learner.tuning, learner.tuning_bytes)
    learner.has_former = learner.tuning.plant.order > 0 and not is_redesign
    copy_bytes(learner.tuning, design.result, learner.tuning_bytes)
    learner.designs, learner.taken_at = learner.designs + 1, record.end
    record.first = record.first if is_redesign else max(record.first, learner.start)
    return REPLACED


@kernel
def learn_on(learner: Learner) -> int:
    """Take the round's next step, and report."""
    regression, design, step = learner.regression, learner.design, learner.step
    if step == OFFSETTING:
        plant = learner.tuning.plant
        if learner.scan_on(learner.forward, regression, plant, learner.end, learner.pace):
            learner.step = CHECKING
    elif step == CHECKING:
        return _check(learner)
    elif step <= SEARCHING_NEWER:
        known = design.result.plant if design.result.plant.order else learner.tuning.plant
        if learner.search_on(learner.search, regression, known):
            _test_found(learner)
    else:
        regression.work_ns += learner.design_on(design)
        if design.shape == design.shapes:
            return _compare(learner)
    return NOTHING

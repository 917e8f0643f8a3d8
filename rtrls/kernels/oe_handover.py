"""When a scout does better than the output-error estimate, the estimate starts again from it.

It takes over the scout's θ and filter state, and as much of its information as can be trusted.
"""

import math

from rtrls.jit.compile import kernel
from rtrls.kernels.drift import let_drift
from rtrls.kernels.factor import (
    NEGLIGIBLE,
    Factor,
    add_row,
    clear_factor,
    copy_factor,
    is_independent,
)
from rtrls.kernels.model import Model, is_usable, solve_again
from rtrls.kernels.oe_tracks import (
    OWN,
    PLAIN_ARX,
    TRACKS,
    OutputError,
    Track,
    judged_rows,
    track_at,
)
from rtrls.kernels.sensitivity import copy_values
from rtrls.kernels.solve import dot
from rtrls.kernels.window import restart_window

# Free runs within this ratio of each other differ by chance, and the likelihood decides.
_TIED = 1.15
# A free run this much better wins even against the likelihood.
_DECISIVE = 2.0
# A scout's bias, as a share of its distance from a neighbour, whose filter is 4 times as far off.
_BIAS_SHARE = 0.3
# The share of its information that the estimate keeps. With none, a fast scout would leave it free
# to chase the next few rows; with all, a wrong start would never fade.
_KEPT_SHARE = 0.2
_ROUNDING = 1e-11


@kernel
def take_factor(oe: OutputError, model: Model, factor: Factor) -> None:
    """Replace all that the model has learned. In a window it stands as n rows, like a prior."""
    if model.window.horizon > 0:
        for column in range(factor.n):
            row, root = oe.rows[column], math.sqrt(factor.pivots[column])
            for at in range(factor.width):
                row[at] = root * factor.triangle[column * factor.width + at]
            row[column] = root
        clear_factor(model.factor)
        restart_window(model.window, model.factor, oe.rows)
        model.factor.count = factor.count
        model.factor.pivots[factor.size] = factor.pivots[factor.size]
    else:
        copy_factor(factor, model.factor)
    solve_again(model)


@kernel
def _surprise(track: Track, factor: Factor, rows: float) -> float:
    """−2·log of the marginal likelihood. By cost alone, slow filters would win on few rows."""
    surprise = rows * math.log(track.cost + NEGLIGIBLE) + track.state_cost
    for column in range(factor.n):
        if is_independent(factor, column):
            surprise += math.log(factor.pivots[column])
    return surprise


@kernel
def _better_scout(oe: OutputError, model: Model) -> int:
    """The likeliest of the scouts that run free best, if it beats the estimate; or else OWN.

    Free runs come first, since coloured noise lets a poor model predict one step well.
    """
    least_free = math.inf
    for index in range(PLAIN_ARX, TRACKS):
        if track_at(oe, index).fit.running:
            least_free = min(least_free, track_at(oe, index).free_cost)
    if not _TIED * least_free < oe.own.free_cost:
        return OWN
    best, least, rows = OWN, math.inf, track_at(oe, PLAIN_ARX).factor.count
    for index in range(PLAIN_ARX, TRACKS):
        scout = track_at(oe, index)
        if scout.fit.running and scout.free_cost <= _TIED * least_free:
            surprise = _surprise(scout, scout.factor, rows)
            if surprise < least:
                best, least = index, surprise
    margin = _TIED if least < _surprise(oe.own, model.factor, rows) else _DECISIVE
    return best if margin * track_at(oe, best).free_cost < oe.own.free_cost else OWN


@kernel
def _allow_for_bias(oe: OutputError, factor: Factor, index: int) -> None:
    """Noise draws each scout towards its own filter, so where neighbours differ, θ is not known."""
    scout, bias = track_at(oe, index), oe.direction
    variance = max(
        factor.pivots[factor.size] / max(factor.count - factor.n, 1.0),
        scout.free_cost / judged_rows(factor.count),
    )
    for neighbour in (index - 1, index + 1):
        if PLAIN_ARX <= neighbour < TRACKS:
            for column in range(factor.n):
                distance = track_at(oe, neighbour).theta[0, column] - scout.theta[0, column]
                bias[0, column] = _BIAS_SHARE * distance / math.sqrt(variance)
            if is_usable(bias[0], 0.0):
                let_drift(factor, bias)


@kernel
def _allow_for_colour(oe: OutputError, factor: Factor, scout: Track) -> None:
    """A filter 1/C that is slower than 1/F amplifies slow noise by F(1)/C(1), unseen by the rss."""
    filter_at_one = scout.fit.alpha[0] + abs(scout.fit.gain[oe.form.nf - 1])
    ratio = filter_at_one / scout.fit.parameters[oe.form.nb]
    if abs(ratio) < 1.0:
        for column in range(factor.n):
            factor.pivots[column] *= ratio * ratio
            factor.scales[column] *= ratio * ratio


@kernel
def _keep_inertia(oe: OutputError, factor: Factor, old: Factor, scout: Track) -> None:
    """Add a share of the old information, centred on the scout's θ."""
    count, row = factor.count, oe.rows[0]
    for column in range(old.n):
        if is_independent(old, column):
            copy_values(old.triangle[column * old.width :], row)
            row[column] = 1.0
            row[old.size] = dot(scout.theta[0], row)
            add_row(factor, row, _KEPT_SHARE * old.pivots[column], 1.0)
    factor.count = count


@kernel
def follow_better_scout(oe: OutputError, model: Model, y: float) -> None:
    own, plain = oe.own, track_at(oe, PLAIN_ARX).factor
    if is_independent(plain, plain.size):
        oe.has_noise = True
    if oe.has_noise:
        index = _better_scout(oe, model)
    else:
        # Without noise ARX has no bias, and free runs would be told apart by rounding.
        index = OWN if abs(model.error[0]) <= _ROUNDING * abs(y) else PLAIN_ARX
    if index == OWN:
        return
    scout = track_at(oe, index)
    own.cost, own.state_cost, own.free_cost = scout.cost, scout.state_cost, scout.free_cost
    own.fit.running = scout.fit.running
    copy_values(scout.free, own.free)
    for column in range(len(own.fit.responses)):
        copy_values(scout.fit.responses[column], own.fit.responses[column])
    for order in range(oe.form.nf):
        copy_values(scout.fit.doubt[order], own.fit.doubt[order])
    copy_factor(scout.factor, own.factor)
    if oe.has_noise:
        _allow_for_bias(oe, own.factor, index)
        _allow_for_colour(oe, own.factor, scout)
        _keep_inertia(oe, own.factor, model.factor, scout)
    take_factor(oe, model, own.factor)

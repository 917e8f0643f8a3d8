"""Recursive output error: Gauss–Newton on y − (B/F)·u − offset, with scouts to start it.

    row = ψ,    target = y − ŷ + ψ·θ,    ψ = ∂ŷ/∂θ

Such rows are right only near the true F, and a wrong one would stay in the factor. So scouts fit
the same model behind fixed filters, (1 − pole·q⁻¹)⁻ⁿᶠ. They are linear, so they cannot go astray,
and the one whose filter is nearest 1/F has little bias. When a scout does better than the
estimate, the estimate takes over its factor and its filter's state, and goes on from there.

Factors hold κ = F(1)·offset, in which the model is linear. Only `model.theta` holds the offset.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import padded
from rtrls.jit.state import State, shifted
from rtrls.jit.types import Bytes, Matrix, Vector
from rtrls.kernels.factor import (
    Factor,
    add_row,
    clear_factor,
    copy_factor,
    has_full_rank,
    new_factor,
)
from rtrls.kernels.lags import advance, fill_regressors
from rtrls.kernels.method import Method, new_method
from rtrls.kernels.model import LARGEST_ENERGY, Model, is_usable, solve_again
from rtrls.kernels.sensitivity import (
    Differences,
    Linearised,
    advance_state,
    copy_values,
    correct,
    new_differences,
    new_linearised,
    predict_row,
    set_parameters,
    start_stretch,
    take_output,
)
from rtrls.kernels.solve import NO_BASIS, back_substitute, dot
from rtrls.kernels.window import restart_window

# The time constants of the scouts' filters, in samples. The first is plain ARX.
SCOUT_SAMPLES = (0.0, 2.0, 8.0, 32.0, 128.0, 512.0, 2048.0)
TRACKS = 1 + len(SCOUT_SAMPLES)
# A free run is judged on about the newest quarter of the rows: the estimates before were worse.
_JUDGED_SHARE = 0.25
# Coloured noise lets a poor model predict one step well. A free run this much better outweighs it.
_DECISIVE = 2.0
_LARGEST = math.sqrt(LARGEST_ENERGY)


class Track(State):
    """The estimate, or a scout."""

    cost: float  # Σ recursive residual², which is the least-squares cost of all its rows
    free_cost: float  # Σ (y − free run)² of the newer rows
    free: Vector  # the state of its free run
    theta: Matrix  # (1, size)  [b, f, κ]
    fit: Linearised
    factor: Factor  # a scout's; the estimate's is the model's


class OutputError(State):
    track_bytes: int
    lowest: float  # of the outputs so far
    highest: float
    lagged: Vector
    drift: Matrix  # the directions of drift as given, for the offset and not for κ
    summary: Matrix  # (n, width)  a factor as rows, for a window
    form: Differences
    own: Track
    scouts: Bytes  # further tracks, straight after `own`


def output_error_method(nb: int, nf: int, n: int, drifts: int) -> Method:
    form, width = new_differences(nb, nf), padded(n) + padded(1)

    def track(samples: float) -> Track:
        rate, pole = 1.0 / (samples + 1.0), samples / (samples + 1.0)
        # (rate + pole·Δ)ⁿᶠ, with its powers of Δ written as Δⁿᶠ + Σ αᵢ·q⁻¹·Δⁱ.
        powers = [math.comb(nf, i) * rate ** (nf - i) * pole**i for i in range(nf)]
        return Track(
            free=np.zeros(nf),
            theta=np.zeros((1, padded(n))),
            fit=new_linearised(n, np.cumsum(powers)),
            factor=new_factor(n, 1),
        )

    own = track(0.0)
    state = OutputError(
        track_bytes=own.block.size,
        lowest=_LARGEST,
        highest=-_LARGEST,
        lagged=np.zeros(padded(n)),
        drift=np.zeros((drifts, padded(n))),
        summary=np.zeros((n, width)),
        form=form,
        own=own,
        scouts=np.concatenate([track(samples).block for samples in SCOUT_SAMPLES]),
    )
    stages = {"refine": _publish, "note_gap": _end_stretch, "start_over": _start_over}
    return new_method(state, step=_step, **stages)


@inline_kernel
def track_at(oe: OutputError, index: int) -> Track:
    return shifted(oe.own, index * oe.track_bytes)


@kernel
def _publish(oe: OutputError, model: Model) -> None:
    """Keep the solution as it is, and put the offset in place of κ."""
    own, theta = oe.own, model.theta[0]
    copy_values(theta, own.theta[0])
    set_parameters(own.fit, oe.form, theta)
    if model.offset:
        offset = theta[model.factor.n - 1] / own.fit.parameters[oe.form.nb]
        theta[model.factor.n - 1] = offset if math.isfinite(offset) else 0.0


@kernel
def _end_stretch(oe: OutputError, model: Model) -> None:
    for index in range(TRACKS):
        track_at(oe, index).fit.running = False


@kernel
def _solve_scout(oe: OutputError, model: Model, scout: Track) -> None:
    if has_full_rank(scout.factor, scout.factor.size):
        back_substitute(scout.factor, scout.theta)
    else:
        solver = model.solver
        solver.spanned = NO_BASIS
        solver.solve_deficient(solver, scout.factor, scout.theta, scout.fit.row)
        solver.spanned = NO_BASIS


@kernel
def _start_over(oe: OutputError, model: Model) -> None:
    oe.lowest, oe.highest = _LARGEST, -_LARGEST
    _end_stretch(oe, model)
    oe.own.cost = oe.own.free_cost = 0.0
    for index in range(1, TRACKS):
        scout = track_at(oe, index)
        scout.cost = scout.free_cost = 0.0
        clear_factor(scout.factor)
        for prior in range(len(model.prior_rows)):
            add_row(scout.factor, model.prior_rows[prior], 1.0, 1.0)
        _solve_scout(oe, model, scout)
        set_parameters(scout.fit, oe.form, scout.theta[0])


@kernel
def take_factor(oe: OutputError, model: Model, factor: Factor) -> None:
    """Replace all that the model has learned. In a window it stands as n rows, like a prior."""
    if model.window.horizon > 0:
        for column in range(factor.n):
            row, root = oe.summary[column], math.sqrt(factor.pivots[column])
            for at in range(factor.width):
                row[at] = root * factor.triangle[column * factor.width + at]
            row[column] = root
        clear_factor(model.factor)
        restart_window(model.window, model.factor, oe.summary)
        model.factor.count = factor.count
        model.factor.pivots[factor.size] = factor.pivots[factor.size]
    else:
        copy_factor(factor, model.factor)
    solve_again(model)


@kernel
def _follow_better_scout(oe: OutputError, model: Model) -> None:
    own, best = oe.own, oe.own
    for index in range(1, TRACKS):
        scout = track_at(oe, index)
        is_better = scout.cost < own.cost or _DECISIVE * scout.free_cost < own.free_cost
        if is_better and scout.fit.running and scout.free_cost < best.free_cost:
            best = scout
    if best.free_cost < own.free_cost:
        own.cost, own.free_cost, own.fit.running = best.cost, best.free_cost, True
        copy_values(best.free, own.free)
        for column in range(len(own.fit.responses)):
            copy_values(best.fit.responses[column], own.fit.responses[column])
        for order in range(oe.form.nf):
            copy_values(best.fit.doubt[order], own.fit.doubt[order])
        take_factor(oe, model, best.factor)


@kernel
def _run_free(oe: OutputError, track: Track, pull: float) -> float:
    """The next output of a free run that is drawn gently to the track's estimate of the state.

    Without the pull, an integrator would never live down the errors of its first estimates.
    """
    free, parameters, nb, nf = track.free, track.fit.parameters, oe.form.nb, oe.form.nf
    forcing = parameters[nb + nf] if len(parameters) > nb + nf + 1 else 0.0
    for column in range(nb):
        forcing += parameters[column] * oe.lagged[column]
    for order in range(nf):
        free[order] += pull * (track.fit.state[order] - free[order])
    advance_state(free, parameters[nb : nb + nf], forcing)
    return free[0]


@kernel
def _spread_drift(oe: OutputError, model: Model) -> None:
    """dκ = F(1)·d(offset) + offset·Σ df."""
    nb, last = oe.form.nb, model.factor.n - 1
    for index in range(len(oe.drift)):
        step = oe.own.fit.parameters[nb] * oe.drift[index, last]
        for column in range(nb, last):
            step += model.theta[0, last] * oe.drift[index, column]
        model.drift.directions[index, last] = step


@kernel
def _teach_model(oe: OutputError, model: Model, weight: float, forgetting: float) -> float:
    """Learn the estimate's row. Returns the forgetting that the scouts should match."""
    if model.offset:
        _spread_drift(oe, model)
    copy_values(oe.own.fit.row, model.row)
    copy_values(oe.own.theta[0], model.theta[0])
    before = model.factor.count
    model.learn(model, weight, forgetting, False)
    _publish(oe, model)
    if model.window.horizon > 0:
        # The same mean age as the window's rows.
        forgetting *= model.window.horizon / (model.window.horizon + 2.0)
    if model.detector.auto_forgetting and 0.0 < model.factor.count - 1.0 < 0.5 * before:
        return min(forgetting, (model.factor.count - 1.0) / before)
    return forgetting


@kernel
def _step_tracks(oe: OutputError, model: Model, y: float, weight: float, forgetting: float) -> None:
    """With y NaN or no weight, every filter runs on from its own prediction."""
    form, lagged, size = oe.form, oe.lagged, model.factor.size
    is_measured = weight > 0.0 and not math.isnan(y)
    learns = is_measured and not model.frozen
    noise = 1.0 / weight if is_measured else 1.0
    pull = 1.0 / (1.0 + _JUDGED_SHARE * track_at(oe, 1).factor.count)
    if is_measured:
        oe.lowest, oe.highest = min(oe.lowest, y), max(oe.highest, y)
    span = oe.highest - oe.lowest
    for index in range(TRACKS):
        track = track_at(oe, index)
        fit, theta = track.fit, track.theta[0]
        if not fit.running and is_usable(lagged, 0.0):
            start_stretch(fit, form, lagged, noise)
            set_parameters(fit, form, theta)
            copy_values(fit.state, track.free)
        error = math.nan
        if fit.running:
            if index == 0:
                copy_values(fit.parameters[form.nb :], fit.alpha)
                copy_values(fit.state, fit.about)
            miss = y - _run_free(oe, track, pull)
            constant = predict_row(fit, form, lagged, noise)
            predicted = dot(theta, fit.row) + constant
            fit.row[size] = (predicted if math.isnan(y) else y) - constant
            fit.running = is_usable(fit.row, weight) and 0.0 <= fit.doubt[0, 0] < _LARGEST
            error = y - predicted
        if not fit.running or math.isnan(y):
            if index == 0:
                model.pass_over(model, forgetting)
            if not fit.running:
                continue

        row_weight = 1.0 / (noise + fit.doubt[0, 0]) if is_measured else 0.0
        if is_measured:
            correct(fit, y, noise)
        take_output(fit.about, y if is_measured else predicted)
        if index == 0 and not math.isnan(y):
            forgetting = _teach_model(oe, model, row_weight, forgetting)
        elif index > 0 and not math.isnan(y) and not model.frozen:
            if len(model.drift.directions) > 0:
                model.drift.spread(track.factor, model.drift.directions)
            add_row(track.factor, fit.row, row_weight, forgetting)
            _solve_scout(oe, model, track)
        set_parameters(fit, form, theta)

        if learns:
            after = fit.row[size] - dot(theta, fit.row)
            track.cost = forgetting * track.cost + row_weight * abs(error * after)
            # A run that has left the range of the data is as bad as any, and starts again.
            capped = abs(miss) if abs(miss) < span else span
            kept = min(forgetting, 1.0 - pull)
            track.free_cost = kept * track.free_cost + weight * capped * capped
        if not abs(track.free[0] - fit.state[0]) <= span:
            copy_values(fit.state, track.free)
    if learns:
        _follow_better_scout(oe, model)


@kernel
def _step(oe: OutputError, model: Model, weight: float, forgetting: float) -> None:
    lags, row, lagged, size = model.lags, model.row, oe.lagged, model.factor.size
    advance(lags)
    now = lags.history[lags.newest]
    copy_values(row, now[: model.inputs])
    y = now[model.inputs] = row[size]
    for column in range(model.inputs, size):
        row[column] = 0.0
    if is_usable(row, weight):
        model.samples += 1
    else:
        model.rejected += 1
        y, weight = math.nan, 0.0

    fill_regressors(lags, lagged, 0)
    energy = 0.0
    for column in range(oe.form.nb):
        energy += lagged[column] * lagged[column]
    if not energy < LARGEST_ENERGY:
        _end_stretch(oe, model)
    _step_tracks(oe, model, y, weight, forgetting)

"""The step of recursive output error: Gauss–Newton on y − (B/F)·u − offset (Ljung, Söderström).

    row = ψ,    target = y − ŷ + ψ·θ,    ψ = ∂ŷ/∂θ

Such rows are right only near the true F, and wrong ones would stay in the factor. So scouts run
beside the estimate (`oe_tracks`), and it starts again from one that does better (`oe_handover`).
"""

import math

from rtrls.jit.compile import kernel
from rtrls.kernels.deficient import REPLACED
from rtrls.kernels.factor import add_row, clear_factor, has_full_rank
from rtrls.kernels.lags import advance, fill_regressors
from rtrls.kernels.method import Method, new_method
from rtrls.kernels.model import LARGEST_ENERGY, Model, is_usable
from rtrls.kernels.oe_handover import follow_better_scout
from rtrls.kernels.oe_tracks import PLAIN_ARX, TRACKS, OutputError, Track, judged_rows, track_at
from rtrls.kernels.sensitivity import (
    advance_state,
    copy_values,
    correct,
    predict_row,
    set_parameters,
    start_stretch,
    state_slopes,
    take_output,
)
from rtrls.kernels.solve import NO_BASIS, back_substitute, dot, prediction_variance

# An error this many times the usual one, and the one before, is a spike and not a change.
_SPIKE = 4.0


def output_error_method(oe: OutputError) -> Method:
    return new_method(
        oe, step=_step, refine=_publish, note_gap=_end_stretch, start_over=_start_over
    )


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
    oe.stretch = 0
    for index in range(TRACKS):
        track_at(oe, index).fit.running = False


@kernel
def _solve_scout(model: Model, scout: Track) -> None:
    if has_full_rank(scout.factor, scout.factor.size):
        back_substitute(scout.factor, scout.theta)
    else:
        solver = model.solver
        solver.solve_deficient(solver, scout.factor, scout.theta, scout.fit.row, 0.0, REPLACED)
        solver.spanned = NO_BASIS


@kernel
def _start_over(oe: OutputError, model: Model) -> None:
    oe.is_ranged = oe.has_noise = False
    _end_stretch(oe, model)
    for index in range(TRACKS):
        track = track_at(oe, index)
        track.cost = track.state_cost = track.free_cost = 0.0
        clear_factor(track.factor)
        for prior in range(len(model.prior_rows)):
            add_row(track.factor, model.prior_rows[prior], 1.0, 1.0)
        _solve_scout(model, track)


@kernel
def _start(oe: OutputError, track: Track, noise: float) -> None:
    if not track.fit.running and is_usable(oe.lagged, 0.0):
        start_stretch(track.fit, oe.form, oe.lagged, noise)
        set_parameters(track.fit, oe.form, track.theta[0])
        copy_values(track.fit.state, track.free)


@kernel
def _run_free(oe: OutputError, track: Track) -> None:
    """One step of a free run that is drawn gently to the track's estimate of the state.

    Without the pull, an integrator would never live down the errors of its first estimates.
    """
    free, parameters, nb, nf = track.free, track.fit.parameters, oe.form.nb, oe.form.nf
    pull = 1.0 / judged_rows(min(track_at(oe, PLAIN_ARX).factor.count, oe.stretch))
    forcing = parameters[nb + nf] if len(parameters) > nb + nf + 1 else 0.0
    for column in range(nb):
        forcing += parameters[column] * oe.lagged[column]
    for order in range(nf):
        free[order] += pull * (track.fit.state[order] - free[order])
    advance_state(free, parameters[nb : nb + nf], forcing)


@kernel
def _predict(oe: OutputError, track: Track, y: float, noise: float, slack: float) -> float:
    """Make the track's row, and return its prediction. A filter that has overflowed stops."""
    fit = track.fit
    _run_free(oe, track)
    constant = predict_row(fit, oe.form, oe.lagged, noise, slack)
    predicted = dot(track.theta[0], fit.row) + constant
    fit.row[track.factor.size] = (predicted if math.isnan(y) else y) - constant
    fit.running = is_usable(fit.row, 1.0 / noise) and 0.0 <= fit.doubt[0, 0] < LARGEST_ENERGY
    return predicted


@kernel
def _score(
    oe: OutputError, track: Track, y: float, error: float, weights: tuple[float, float], kept: float
) -> None:
    """After the track has learned y. `weights` are the sample's and its row's."""
    row, span = track.fit.row, oe.highest - oe.lowest
    after = row[track.factor.size] - dot(track.theta[0], row)
    track.cost = kept * track.cost + weights[1] * abs(error * after)
    track.state_cost = kept * track.state_cost + math.log(weights[0] / weights[1])
    # A run that has left the range of the data is as bad as any, and starts again.
    miss = abs(y - track.free[0])
    if not miss < span:
        miss = span
        copy_values(track.fit.state, track.free)
    kept = min(kept, 1.0 - 1.0 / judged_rows(track_at(oe, PLAIN_ARX).factor.count))
    track.free_cost = kept * track.free_cost + weights[0] * miss * miss


@kernel
def _linearisation_error(oe: OutputError, model: Model) -> float:
    """The variance of (α − ᾱ)·(s − ξ), as the white noise that would do as much harm.

    Left out, the wandering of a young estimate would pass for information.
    """
    fit, form, factor, slopes = oe.own.fit, oe.form, model.factor, oe.direction[0]
    nb, nf, variance = form.nb, form.nf, 0.0
    for order in range(nf):
        for column in range(factor.n):
            slopes[column] = 0.0
        copy_values(form.binomials[order], slopes[nb : nb + nf])
        of_alpha = prediction_variance(factor, slopes)
        state_slopes(fit, form, order, slopes)
        variance += of_alpha * (prediction_variance(factor, slopes) + fit.doubt[order, order])
    # The error lasts for about the slowest time constant.
    lasts = abs((fit.alpha[1] if nf > 1 else 1.0) / fit.alpha[0])
    lasts = lasts if lasts < factor.count else factor.count
    variance *= lasts * factor.pivots[factor.size] / (factor.count - factor.n)
    return variance if factor.count > factor.n and variance >= 0.0 else math.inf


@kernel
def _drift_kappa(oe: OutputError, model: Model) -> None:
    """dκ = F(1)·d(offset) + offset·Σ df."""
    nb, last = oe.form.nb, model.factor.n - 1
    for index in range(len(oe.drift) if model.offset else 0):
        step = oe.own.fit.parameters[nb] * oe.drift[index, last]
        for column in range(nb, last):
            step += model.theta[0, last] * oe.drift[index, column]
        model.drift.directions[index, last] = step


@kernel
def _is_spike(oe: OutputError, model: Model, error: float, noise: float) -> bool:
    """Huber's weight guards the estimate's factor, but not the filters or the scouts."""
    rows, before = model.factor.count, oe.last_error
    oe.last_error = abs(error)
    if model.huber.threshold == 0.0 or rows <= 2 * model.factor.n or not oe.has_noise:
        return False
    return abs(error) > _SPIKE * max(math.sqrt(oe.own.cost * noise / rows), before)


@kernel
def _step_own(
    oe: OutputError, model: Model, y: float, weight: float, forgetting: float
) -> tuple[float, float]:
    """Returns the scouts' weight and forgetting. That is 0 if they must not learn."""
    own, fit, factor = oe.own, oe.own.fit, model.factor
    noise, predicted = 1.0 / weight if weight > 0.0 else 1.0, math.nan
    _start(oe, own, noise)
    if fit.running:
        copy_values(fit.parameters[oe.form.nb :], fit.alpha)
        copy_values(fit.state, fit.about)
        predicted = _predict(oe, own, y, noise, min(_linearisation_error(oe, model), noise))
    _drift_kappa(oe, model)
    copy_values(own.theta[0], model.theta[0])
    if not fit.running or math.isnan(y):
        model.pass_over(model, forgetting)
        _publish(oe, model)
        return weight, 0.0 if model.frozen or math.isnan(y) else forgetting

    row_weight = weight / (1.0 + weight * fit.doubt[0, 0])
    if weight > 0.0 and not _is_spike(oe, model, y - predicted, noise):
        correct(fit, y, noise)
    else:
        weight = 0.0
    copy_values(fit.row, model.row)
    rows, progress = factor.count, factor.added + model.window.stored
    model.learn(model, row_weight, forgetting, False)
    _publish(oe, model)
    if factor.added + model.window.stored == progress:
        return weight, 0.0

    if model.window.horizon > 0:
        # The same mean age as the window's rows.
        forgetting *= model.window.horizon / (model.window.horizon + 2.0)
    if model.detector.auto_forgetting and 0.0 < factor.count - 1.0 < 0.5 * rows:
        forgetting = min(forgetting, (factor.count - 1.0) / rows)
    if weight > 0.0:
        _widen_range(oe, y)
        _score(oe, own, y, y - predicted, (weight, row_weight), forgetting)
    return weight, forgetting


@kernel
def _widen_range(oe: OutputError, y: float) -> None:
    oe.lowest = min(oe.lowest, y) if oe.is_ranged else y
    oe.highest = max(oe.highest, y) if oe.is_ranged else y
    oe.is_ranged = True


@kernel
def _step_scout(
    oe: OutputError, model: Model, scout: Track, y: float, weight: float, forgetting: float
) -> None:
    """With no weight its filter runs on from its own prediction; with no forgetting it is held."""
    fit, noise = scout.fit, 1.0 / weight if weight > 0.0 else 1.0
    _start(oe, scout, noise)
    predicted = _predict(oe, scout, y, noise, 0.0) if fit.running else math.nan
    if not fit.running:
        return
    row_weight = weight / (1.0 + weight * fit.doubt[0, 0])
    if weight > 0.0:
        correct(fit, y, noise)
    take_output(fit.about, y if weight > 0.0 else predicted)
    if forgetting > 0.0:
        if len(model.drift.directions) > 0:
            model.drift.spread(scout.factor, model.drift.directions)
        add_row(scout.factor, fit.row, row_weight, forgetting)
        _solve_scout(model, scout)
    set_parameters(fit, oe.form, scout.theta[0])
    if forgetting > 0.0 and weight > 0.0:
        _score(oe, scout, y, y - predicted, (weight, row_weight), forgetting)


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

    # The filters can do without an output, but not without an input that is due.
    fill_regressors(lags, lagged, 0)
    energy = 0.0
    for column in range(oe.form.nb):
        energy += lagged[column] * lagged[column]
    if not energy < LARGEST_ENERGY:
        _end_stretch(oe, model)

    weight, forgetting = _step_own(oe, model, y, weight, forgetting)
    for index in range(PLAIN_ARX, TRACKS):
        _step_scout(oe, model, track_at(oe, index), y, weight, forgetting)
    oe.stretch += 1
    if weight > 0.0 and forgetting > 0.0 and track_at(oe, PLAIN_ARX).fit.running:
        follow_better_scout(oe, model, y)

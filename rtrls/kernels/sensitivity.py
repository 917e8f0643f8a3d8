"""The output of B/F as a linear function of the parameters, near one denominator.

A slow plant has all its poles near 1, where past outputs are nearly equal and rounding swamps a
recursion on them. So the state is made of differences, Δ = 1 − q⁻¹ (Middleton and Goodwin):

    s = [w, Δw, …, Δⁿᶠ⁻¹w](t−1)        Δⁿᶠw(t) = −α·s + b·u + κ        κ = F(1)·offset

Near a denominator ᾱ and a state ξ, α·s ≈ ᾱ·s + (α − ᾱ)·ξ. Then s is linear in p = [b, α, κ, 1]:

    s = pᵀ·responses        responses  (n + 1, nf)  each row is filtered by ᾱ

With ξ from the measured outputs, the rows are Steiglitz and McBride's. With ξ = s they are the
gradient of the output error. Either way the first state is unknown, so a Kalman filter corrects
all the responses by one gain (Friedland). That also keeps them bounded if ᾱ is unstable.
"""

import math

import numpy as np

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.lanes import padded
from rtrls.jit.state import State
from rtrls.jit.types import AnyVector, Matrix, Vector

# The state is never taken to be known better than this share of the noise variance, so that the
# gain can grow again if the denominator turns unstable.
_LEAST_DOUBT = 1e-6
# A response that has decayed to this is zeroed before it becomes denormal.
_VANISHING = 1e-200


class Differences(State):
    """f = base + binomials·α. The matrix is its own inverse, and its transpose makes s."""

    nb: int  # of all inputs together
    nf: int
    base: Vector
    binomials: Matrix


class Linearised(State):
    running: bool  # false until a stretch of samples has given it a state
    alpha: Vector  # ᾱ
    about: Vector  # ξ
    parameters: Vector  # p
    state: Vector  # s, as last estimated
    gain: Vector
    row: Vector
    doubt: Matrix  # the covariance of s, given p, in units of the noise
    responses: Matrix


def new_differences(nb: int, nf: int) -> Differences:
    signed = [[(-1) ** lag * math.comb(i, lag) for i in range(nf + 1)] for lag in range(nf + 1)]
    table = np.array(signed, float)
    return Differences(nb=nb, nf=nf, base=table[1:, nf], binomials=table[:nf, :nf])


def new_linearised(n: int, alpha: Vector) -> Linearised:
    nf = len(alpha)
    return Linearised(
        alpha=alpha,
        about=np.zeros(nf),
        parameters=np.zeros(n + 1),
        state=np.zeros(nf),
        gain=np.zeros(nf),
        row=np.zeros(padded(n) + padded(1)),
        doubt=np.zeros((nf, nf)),
        responses=np.zeros((n + 1, nf)),
    )


@inline_kernel
def copy_values(source: Vector, target: Vector) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@inline_kernel
def advance_state(state: Vector, alpha: Vector, forcing: float) -> None:
    for order in range(len(state)):
        forcing -= alpha[order] * state[order]
    for order in range(len(state) - 1, -1, -1):
        forcing += state[order]
        state[order] = 0.0 if abs(forcing) < _VANISHING else forcing


@inline_kernel
def take_output(state: Vector, y: float) -> None:
    """Make `state` the differences of a signal whose next value is y."""
    for order in range(len(state)):
        state[order], y = y, y - state[order]


@kernel
def set_parameters(fit: Linearised, form: Differences, theta: Vector) -> None:
    """Take θ = [b, f, κ], and estimate the state with it."""
    parameters, responses, nb, nf = fit.parameters, fit.responses, form.nb, form.nf
    n = len(parameters) - 1
    copy_values(theta, parameters[:n])
    parameters[n] = 1.0
    for order in range(nf):
        alpha = 0.0
        for lag in range(order, nf):
            alpha += form.binomials[order, lag] * (theta[nb + lag] - form.base[lag])
        parameters[nb + order] = alpha
    for order in range(nf):
        value = 0.0
        for column in range(n + 1):
            value += parameters[column] * responses[column, order]
        fit.state[order] = value


@kernel
def doubt_state(fit: Linearised, form: Differences, variance: float) -> None:
    """Know the state only as well as nf measurements of this variance would."""
    for first in range(form.nf):
        for second in range(form.nf):
            shared = 0.0
            for lag in range(form.nf):
                shared += form.binomials[lag, first] * form.binomials[lag, second]
            fit.doubt[first, second] = variance * shared


@kernel
def start_stretch(fit: Linearised, form: Differences, lagged: Vector, variance: float) -> None:
    """`lagged` is [u…, −y…], with every lag known."""
    for lag in range(form.nf - 1, -1, -1):
        fit.state[lag] = 0.0
    for lag in range(form.nf - 1, -1, -1):
        take_output(fit.state, -lagged[form.nb + lag])
    for column in range(len(fit.responses)):
        for order in range(form.nf):
            fit.responses[column, order] = 0.0
    copy_values(fit.state, fit.responses[len(fit.responses) - 1])
    copy_values(fit.state, fit.about)
    doubt_state(fit, form, variance)
    fit.running = True


@kernel
def state_slopes(fit: Linearised, form: Differences, order: int, slopes: Vector) -> None:
    """∂s[order]/∂[b, f, κ]."""
    responses, nb = fit.responses, form.nb
    for column in range(len(responses) - 1):
        slopes[column] = responses[column, order]
    for lag in range(form.nf):
        slope = 0.0
        for term in range(lag + 1):
            slope += form.binomials[term, lag] * responses[nb + term, order]
        slopes[nb + lag] = slope


@kernel
def predict_row(
    fit: Linearised, form: Differences, lagged: Vector, variance: float, slack: float
) -> float:
    """Advance one sample, put ψ in `row`, and return c: the output is ψ·θ + c.

    `variance` is that of a measurement, and `slack` that of the error in the equation for Δⁿᶠw.
    """
    responses, doubt, alpha, row = fit.responses, fit.doubt, fit.alpha, fit.row
    nb, nf, n = form.nb, form.nf, len(responses) - 1
    anchor = 0.0
    for column in range(n):
        forcing = lagged[column] if column < nb else 1.0
        if nb <= column < nb + nf:
            forcing = -fit.about[column - nb]
            anchor -= alpha[column - nb] * forcing
        advance_state(responses[column], alpha, forcing)
    advance_state(responses[n], alpha, anchor)

    for order in range(nf):
        advance_state(doubt[order], alpha, 0.0)
    for order in range(nf):
        for other in range(order):
            doubt[order, other], doubt[other, order] = doubt[other, order], doubt[order, other]
    least = slack + _LEAST_DOUBT * alpha[0] * alpha[0] * variance
    for order in range(nf):
        advance_state(doubt[order], alpha, 0.0)
        for other in range(order + 1):
            doubt[order, other] = doubt[other, order] = doubt[order, other] + least

    state_slopes(fit, form, 0, row)
    constant = responses[n, 0]
    for lag in range(nf):
        constant -= row[nb + lag] * form.base[lag]
    return constant


@kernel
def correct(fit: Linearised, y: float, variance: float) -> None:
    """The Kalman filter's answer to a measurement of this variance."""
    responses, doubt, gain = fit.responses, fit.doubt, fit.gain
    nf, n = len(gain), len(responses) - 1
    spread = variance + doubt[0, 0]
    for order in range(nf):
        gain[order] = doubt[order, 0] / spread
    for column in range(n + 1):
        error = (y if column == n else 0.0) - responses[column, 0]
        for order in range(nf):
            responses[column, order] += gain[order] * error
    for order in range(nf):
        for other in range(nf):
            doubt[order, other] -= gain[order] * gain[other] * spread


@kernel
def respond(alpha: Vector, forcing: AnyVector, states: Matrix, outputs: Matrix) -> None:
    """Run each row of `states` on, into a column of `outputs`. Only the first is forced."""
    for index in range(len(forcing)):
        for column in range(len(states)):
            advance_state(states[column], alpha, forcing[index] if column == 0 else 0.0)
            outputs[index, column] = states[column, 0]

"""A dynamic model with noise on its output alone."""

from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from rtrls.errors import InputError
from rtrls.estimators import checks, saved_values, use
from rtrls.estimators.build import Prior, Tracking, as_rows, checked_options
from rtrls.estimators.checks import Array
from rtrls.estimators.polynomial import Orders, PolynomialModel, for_each_input, one_or_each
from rtrls.kernels import sensitivity
from rtrls.kernels.factor import add_row, copy_factor, new_factor
from rtrls.kernels.lags import new_lags
from rtrls.kernels.model import start_over, step_by_method
from rtrls.kernels.oe_handover import take_factor
from rtrls.kernels.oe_tracks import OutputError, Track, judged_rows, new_output_error
from rtrls.kernels.output_error import output_error_method

# Each order of differences costs digits, and beyond this too few are left.
_HIGHEST_ORDER = 12
_MOST_PARAMETERS = 256
_NUMBERS = ("has_noise", "last_error", "lowest", "highest", "is_ranged")
_COSTS = ("cost", "state_cost", "free_cost")
_FILTER_ARRAYS = ("alpha", "about", "parameters", "state", "doubt", "responses")
# A free response that has grown by this much says nothing more about its start.
_DIVERGED = 1e100


class OE(PolynomialModel):
    """y = B(q)/F(q)·u + offset + e, which sensor noise does not bias. O(n²) a sample; one output.

    `theta` is [b… (input by input), f…, offset], and all inputs share F. `a` is F too, so that
    whatever reads an ARX model reads this one. The other arguments are `ARX`'s.

    >>> est = OE(1, 1)
    >>> _ = est.run([1, 0, 0, 1, 0, 0], [0, 2, 1, 0.5, 2.25, 1.125])
    >>> est.theta.round(6).tolist(), round(est.dc_gain, 6)
    ([2.0, -0.5], 4.0)
    """

    def __init__(
        self,
        nb: Orders,
        nf: int,
        nk: Orders = 1,
        *,
        inputs: int = 1,
        outputs: int = 1,
        offset: bool = False,
        forgetting: float = 1.0,
        window: int | None = None,
        stride: int = 1,
        capacity: int | None = None,
        prior: Prior | None = None,
        attraction: ArrayLike | None = None,
        **tracking: Unpack[Tracking],
    ) -> None:
        if checks.whole_number("outputs", outputs, 1, checks.MAX_PARAMETERS) != 1:
            raise InputError("OE has one output; use one OE for each, or ARX for several.")
        nf = checks.whole_number("nf", nf, 1, _HIGHEST_ORDER)
        inputs = checks.whole_number("inputs", inputs, 1, _MOST_PARAMETERS)
        counts = for_each_input("nb", nb, inputs, 1, _MOST_PARAMETERS)
        delays = for_each_input("nk", nk, inputs, 0, checks.MAX_DELAY)
        offset = checks.switch("offset", offset)
        n = sum(counts) + nf + offset
        checks.whole_number("The number of parameters", n, 1, _MOST_PARAMETERS)
        sliding = {"window": window, "stride": stride, "capacity": capacity}
        options = checked_options(n, 1, forgetting=forgetting, prior=prior, **sliding, **tracking)
        if offset and "bounds" in options and np.isfinite(np.array(options["bounds"])[:, -1]).any():
            raise InputError("OE cannot bound its offset; leave that one open, or use ARX.")
        checks.fits_in_memory("These lags", (max(counts) + max(delays)) * (inputs + 2) * 8)

        terms = [(at, delays[at] + lag, 1.0) for at in range(inputs) for lag in range(counts[at])]
        terms += [(inputs, lag + 1, -1.0) for lag in range(nf)]
        drifts = len(checks.square_roots("drift", options["drift"])) if "drift" in options else 0
        orders = {"nb": one_or_each(counts, 0), "nf": nf, "nk": one_or_each(delays, 1)}
        self._set_up(
            n,
            1,
            orders | {"inputs": inputs, "offset": offset},
            options,
            None,
            inputs=inputs,
            offset=offset,
            lags=new_lags(terms, inputs + 2, nc=0),
            step=step_by_method,
            method=output_error_method(new_output_error(sum(counts), nf, n, drifts)),
        )
        self._keep_orders(nf, counts, 0, delays)
        self._oe.drift = self._model.drift.directions
        if offset and "prior" in options:
            rows = self._model.prior_rows
            rows[:] = self._linear_rows(options["prior"][0][:, 0], rows[:, :n])
            start_over(self._model)
        if attraction is not None:
            self.attraction = attraction

    @property
    def nf(self) -> int:
        return self._na

    @property
    def f(self) -> Array:
        """[1, f₁, …] in powers of z⁻¹."""
        return self.a

    @property
    def attraction(self) -> Array:
        """Where the data leave θ open, it is the solution nearest this point. It may be changed."""
        point = self._model.solver.attraction[0, : self.n].copy()
        if self._model.offset:
            point[-1] /= self._at_one(point) or 1.0
        return point

    @attraction.setter
    def attraction(self, point: ArrayLike | None) -> None:
        theta = checks.parameters("attraction", point, self.n, 1)[:, 0]
        self._attract(self._linear(theta)[:, None])

    def forecast(self, u: ArrayLike | None = None) -> Any:
        """The next output, or NaN while its lags are unknown. With nk = 0, give the next input."""
        row, fit, nb = self._next_row(u), self._oe.own.fit, sum(self._nb)
        if not (fit.running and self._model.lags.since_gap):
            return float(self._oe.own.theta[0, : self.n] @ row)
        row[nb : nb + self.nf] = -fit.state
        return float(fit.state.sum() + fit.parameters[:-1] @ row)

    def simulate(
        self, u: ArrayLike, y: ArrayLike | None = None, *, gaps: ArrayLike | None = None
    ) -> Array:
        """The noise-free response to the inputs `u`, with the estimate as it is now.

        It starts at rest. Given the measured `y`, each stretch between gaps starts from the state
        that fits it best; the result is NaN where an input's lags are unknown. An input that is
        missing counts as a gap if there is a `y` to start again from, and is refused otherwise.
        """
        inputs, breaks = self._free_run_inputs(u, y, gaps)
        lags, nb, rows = self._model.lags, sum(self._nb), len(inputs)
        parameters = self._oe.own.fit.parameters.copy()
        alpha, depth = parameters[nb : nb + self.nf], int(lags.delays[:nb].max())
        padded = np.vstack([np.full((depth, self.inputs), 0.0 if y is None else np.nan), inputs])
        forcing = np.zeros(rows)
        with np.errstate(all="ignore"):
            for b, signal, delay in zip(parameters[:nb], lags.signals, lags.delays, strict=False):
                forcing += b * padded[depth - delay :, signal][:rows]
        if y is None and not breaks.any():
            response = np.empty((rows, 1))
            sensitivity.respond(alpha, forcing, np.zeros((1, self.nf)), response)
            return _diverged_as_inf(response[:, 0]) + self._model.offset * self.theta[-1]

        measured = np.zeros(rows) if y is None else checks.table("y", y, 1, rows)[:, 0]
        forcing += parameters[-2] if self._model.offset else 0.0
        for start in np.flatnonzero(breaks):
            forcing[start : start + depth] = np.nan
        known, result = np.isfinite(forcing), np.full(rows, np.nan)
        edges = np.flatnonzero(np.diff(known, prepend=False) | breaks)
        for start, end in zip(edges, [*edges[1:], rows], strict=False):
            if known[start]:
                result[start:end] = _best_start(alpha, forcing[start:end], measured[start:end])
        return result

    def update_block(self, H: ArrayLike, y: ArrayLike, cov: ArrayLike | None = None) -> Array:
        """Refused, as an output error has no regressors that a caller could know."""
        raise InputError("OE makes its own rows from consecutive samples; use run(u, y).")

    @use.changes
    def _adopt_optimum(self, theta: ArrayLike, root: ArrayLike, rss: float, rows: float) -> None:
        """Take the optimum of `rows` rows as all that has been learned. rootᵀ·root is JᵀJ."""
        point = checks.parameters("theta", theta, self.n, 1)[:, 0]
        factor, oe = new_factor(self.n, 1), self._oe
        for row in self._linear_rows(point, checks.finite("root", root).reshape(-1, self.n)):
            add_row(factor, row, 1.0, 1.0)
        factor.pivots[factor.size], factor.count = rss, rows
        take_factor(oe, self._model, factor)
        oe.has_noise = True
        # Where the root leaves θ open, or blurs it by rounding, the caller's still stands.
        self._model.theta[0, : self.n] = point
        for track in self._tracks():
            # The scouts too, or one that had seen only the last rows could replace the optimum.
            copy_factor(factor, track.factor)
            track.cost, track.state_cost = rss, 0.0
            track.free_cost = rss * judged_rows(rows) / max(rows, 1.0)
            track.theta[0, : self.n] = self._linear(point)
            sensitivity.set_parameters(track.fit, oe.form, track.theta[0])
            sensitivity.doubt_state(track.fit, oe.form, 1.0)
            track.free = track.fit.state

    @property
    def _oe(self) -> OutputError:
        return cast(OutputError, self._model.method.state)

    def _tracks(self) -> list[Track]:
        oe = self._oe
        return [oe.own, *map(oe.own.view_of, oe.scouts.reshape(-1, oe.track_bytes))]

    def _at_one(self, theta: Array) -> float:
        """F(1)."""
        return float(1.0 + theta[self._a_terms()].sum())

    def _linear(self, theta: Array) -> Array:
        """θ with κ = F(1)·offset in place of the offset, as the factors hold it."""
        return np.r_[theta[:-1], theta[-1] * self._at_one(theta)] if self._model.offset else theta

    def _offset_slopes(self, theta: Array) -> Array:
        """∂θ/∂[b, f, κ]."""
        slopes = np.eye(self.n)
        if self._model.offset:
            slopes[-1, self._a_terms()] = -theta[-1]
            slopes[-1] /= self._at_one(theta) or 1.0
        return slopes

    def _linear_rows(self, theta: Array, root: Array) -> Array:
        """The rows for a factor that say: θ is this, with the information rootᵀ·root."""
        rows = root @ self._offset_slopes(theta)
        return as_rows(rows, rows @ self._linear(theta)[:, None])

    def _covariance_root(self) -> Array:
        return self._offset_slopes(self._model.theta[0, : self.n]) @ super()._covariance_root()

    def _polynomial_names(self, inputs: list[str], outputs: list[str]) -> list[str]:
        return self._numbered("b", inputs, self._nb) + self._numbered("f", [""], [self.nf])

    def _describe_method(self) -> dict[str, Any]:
        tracks = [
            {name: getattr(track, name) for name in _COSTS}
            | {"running": track.fit.running}
            | {"free": track.free.copy(), "theta": track.theta[0, : self.n].copy()}
            | {name: getattr(track.fit, name).copy() for name in _FILTER_ARRAYS}
            | {"factor": saved_values.describe_factor(track.factor, 1)}
            for track in self._tracks()
        ]
        numbers = {name: getattr(self._oe, name) for name in ("stretch", *_NUMBERS)}
        return {"output_error": numbers | {"tracks": tracks}}

    def _restore_method(self, state: dict[str, Any]) -> None:
        oe, saved = self._oe, state["output_error"]
        oe.stretch = saved_values.count(saved["stretch"])
        for name in _NUMBERS:
            setattr(oe, name, saved[name])
        for track, values in zip(self._tracks(), saved["tracks"], strict=True):
            for name in _COSTS:
                setattr(track, name, values[name])
            track.fit.running = values["running"]
            saved_values.fill(track.free, ..., values["free"])
            saved_values.fill(track.theta[0], np.s_[: self.n], values["theta"])
            for name in _FILTER_ARRAYS:
                saved_values.fill(getattr(track.fit, name), ..., values[name])
            saved_values.restore_factor(track.factor, 1, values["factor"])


def _diverged_as_inf(response: Array) -> Array:
    return np.where(np.isnan(response), np.inf, response)


def _best_start(alpha: Array, forcing: Array, measured: Array) -> Array:
    """The forced response, plus the free one that brings it nearest the measurements."""
    nf, seen = len(alpha), np.abs(measured) < _DIVERGED
    if not seen.any():
        return np.full(len(forcing), np.nan)
    states, responses = np.eye(nf + 1, nf, -1), np.empty((len(forcing), nf + 1))
    states[0, 0] = measured[seen.argmax()]
    sensitivity.respond(alpha, forcing, states, responses)
    seen &= np.abs(responses).max(axis=1) < _DIVERGED
    free = responses[seen, 1:]
    sizes = np.linalg.norm(free, axis=0)
    sizes[sizes == 0.0] = 1.0
    start = np.linalg.lstsq(free / sizes, measured[seen] - responses[seen, 0], rcond=None)[0]
    with np.errstate(all="ignore"):
        return _diverged_as_inf(responses @ np.r_[1.0, start / sizes])

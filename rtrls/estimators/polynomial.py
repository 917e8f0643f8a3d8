"""What the polynomial models share. They follow MATLAB's convention.

    y(t) + a₁y(t−1) + … = b₁u(t−nk) + … + e(t) + c₁e(t−1) + … + offset
    theta = [a…, b… (input by input), c…, offset]

With several outputs, each has its own column of theta, and a… runs output by output.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtrls.errors import InputError
from rtrls.estimators import checks, kinds
from rtrls.estimators.build import checked_options
from rtrls.estimators.checks import Array
from rtrls.estimators.lagged import Lagged
from rtrls.estimators.trace import Trace
from rtrls.kernels import steps
from rtrls.kernels.lags import new_lags
from rtrls.kernels.method import new_method
from rtrls.kernels.offer import EXAMPLE_VECTOR

Orders = int | Sequence[int]


class PolynomialModel(Lagged):
    def _set_up_polynomial(
        self,
        orders: dict[str, Any],
        inputs: int,
        outputs: int,
        offset: bool,
        attraction: ArrayLike | None,
        **options: Any,
    ) -> None:
        most = checks.MAX_PARAMETERS
        na, nc = (checks.whole_number(name, orders.get(name, 0), 0, most) for name in ("na", "nc"))
        inputs, offset = (
            checks.whole_number("inputs", inputs, 0, most),
            checks.switch("offset", offset),
        )
        outputs = checks.whole_number("outputs", outputs, 1, most)
        if not _is_listed(orders["nb"]) and checks.whole_number("nb", orders["nb"], 0, most) == 0:
            inputs = 0
        elif inputs == 0:
            raise InputError("With no inputs, nb must be 0.")
        nb = for_each_input("nb", orders["nb"], inputs, min(inputs, 1), most)
        nk = for_each_input("nk", orders["nk"], inputs, 0, checks.MAX_DELAY)
        n = na * outputs + sum(nb) + nc + offset
        options = checked_options(n, outputs, **options)
        depth = max([na, nc, *(count + delay for count, delay in zip(nb, nk, strict=True))])
        checks.fits_in_memory("These lags", depth * (inputs + 2 * outputs) * 8)

        terms = [(inputs + at, lag + 1, -1.0) for at in range(outputs) for lag in range(na)]
        terms += [(at, nk[at] + lag, 1.0) for at in range(inputs) for lag in range(nb[at])]
        terms += [(inputs + outputs, lag + 1, 1.0) for lag in range(nc)]
        arguments = {"na": na, "nb": one_or_each(nb, 0), "nk": one_or_each(nk, 1)} | (
            {"nc": nc} if "nc" in orders else {}
        )
        self._set_up(
            n,
            outputs,
            arguments | {"inputs": inputs, "outputs": outputs, "offset": offset},
            options,
            attraction,
            inputs=inputs,
            offset=offset,
            lags=new_lags(terms, inputs + 2 * outputs, nc),
            step=steps.lagged_step,
            method=new_method(refine=steps.keep_noise_model_stable) if nc else None,
        )
        self._keep_orders(na, nb, nc, nk)

    def _keep_orders(self, na: int, nb: tuple[int, ...], nc: int, nk: tuple[int, ...]) -> None:
        self._na, self._nb, self._nc, self._nk = na, nb, nc, nk

    @property
    def na(self) -> int:
        return self._na

    @property
    def nb(self) -> Any:
        """A number, or a list where the inputs differ."""
        return one_or_each(self._nb, 0)

    @property
    def nc(self) -> int:
        return self._nc

    @property
    def nk(self) -> Any:
        """A number, or a list where the inputs differ."""
        return one_or_each(self._nk, 1)

    def update(
        self,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        weight: float = 1.0,
        forgetting: float | None = None,
    ) -> Any:
        """Take u(t) and y(t), and return y's prediction error: NaN until the lags are known.

        A model with nb = 0 ignores u, which may be left out.
        """
        offer = self._offer  # As in `Estimator.update`.
        if not self._users:
            error = offer(self._handle, u, y, weight, forgetting, EXAMPLE_VECTOR)
            if error is not None:
                return error
        if not self.inputs:
            return self._update(np.zeros(0), u if y is None else y, weight, forgetting)
        return self._update(checks.vector("u", u, self.inputs), y, weight, forgetting)

    def run(
        self,
        u: ArrayLike | None = None,
        y: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        forgetting: ArrayLike | None = None,
        *,
        gaps: ArrayLike | None = None,
        keep_theta: bool = True,
    ) -> Trace:
        """`update` on each sample in turn. The trace has a row for every sample."""
        outputs = checks.table("y", u if y is None and not self.inputs else y, self.outputs)
        inputs = self._input_table(u, len(outputs))
        return self._run(inputs, outputs, weights, forgetting, gaps, keep_theta)

    @property
    def a(self) -> Array:
        """[1, a₁, …] in powers of z⁻¹; (outputs, outputs, na + 1) for several outputs."""
        outputs = self.outputs
        lagged = self._model.theta[:, self._a_terms()].reshape(outputs, outputs, self.na)
        full = np.concatenate([np.eye(outputs)[:, :, None], lagged], axis=2)
        return full[0, 0] if outputs == 1 else full

    @property
    def b(self) -> Array:
        """nk zeros, then b₁, …, so that `scipy.signal.lfilter(b, a, u)` is the response.

        (inputs, length) for several inputs, and (outputs, inputs, length) for several outputs.
        """
        full = self._input_polynomials()
        if self.outputs > 1:
            return full
        return full[0, 0] if self.inputs == 1 else full[0]

    @property
    def c(self) -> Array:
        """[1, c₁, …], whose roots are always inside the unit circle."""
        return np.r_[1.0, self._model.theta[0, self._model.lags.first_residual :][: self.nc]]

    @property
    def poles(self) -> NDArray[Any]:
        """The roots of A. Those that a delay puts at the origin are left out."""
        return _real_if_possible(np.linalg.eigvals(self._observer_form(self.na)[0]))

    @property
    def zeros(self) -> Any:
        """The roots of B; for several inputs, a list with those of each."""
        self._needs_one_output("zeros")
        numerators = zip(self._input_polynomials()[0], self._nb, self._nk, strict=True)
        zeros = [
            _real_if_possible(np.roots(numerator[delay : delay + count]))
            for numerator, count, delay in numerators
        ]
        return zeros[0] if self.inputs == 1 else zeros

    @property
    def dc_gain(self) -> Any:
        """B(1)/A(1): a number, one for each input, or (outputs, inputs); inf for an integrator."""
        a_at_one = self.a.sum(axis=-1).reshape(self.outputs, self.outputs)
        b_at_one = self._input_polynomials().sum(axis=-1)
        try:
            gain = np.linalg.solve(a_at_one, b_at_one)
        except np.linalg.LinAlgError:
            gain = np.copysign(np.inf, b_at_one)
        if self.outputs > 1:
            return gain
        return float(gain[0, 0]) if self.inputs == 1 else gain[0]

    def transfer_function(self, input: int = 0) -> tuple[Array, Array]:
        """(num, den) in powers of z, for `scipy.signal.dlti(num, den)` and `control.tf`."""
        self._needs_one_output("transfer_function")
        index = checks.whole_number("input", input, 0, self.inputs - 1)
        delay, count = self._nk[index], self._nb[index]
        length = max(self.na + 1, delay + count)
        numerator = self._input_polynomials()[0, index, delay : delay + count]
        return np.pad(numerator, (0, length - delay - count)), np.pad(
            self.a, (0, length - self.na - 1)
        )

    def state_space(self) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) in observer form, for `scipy.signal.dlti` and `control.ss`, at any size."""
        b = self._input_polynomials()
        order = max(self.na, b.shape[2] - 1, 1)
        checks.whole_number("The order of the state space", order * self.outputs, 1, 10_000)
        dynamics, lagged = self._observer_form(order)
        b = np.pad(b, ((0, 0), (0, 0), (0, order + 1 - b.shape[2])))
        direct = b[:, :, 0]
        forcing = np.vstack([b[:, :, lag + 1] for lag in range(order)]) - lagged @ direct
        return dynamics, forcing, np.eye(self.outputs, len(dynamics)), direct

    def _observer_form(self, order: int) -> tuple[Array, Array]:
        """The block companion matrix, and A₁, A₂, … stacked."""
        outputs = self.outputs
        lagged = np.zeros((order, outputs, outputs))
        lagged[: self.na] = np.moveaxis(self.a.reshape(outputs, outputs, -1), 2, 0)[1:]
        stacked = lagged.reshape(order * outputs, outputs)
        dynamics = np.eye(order * outputs, k=outputs)
        if order:
            dynamics[:, :outputs] = -stacked
        return dynamics, stacked

    def _a_terms(self) -> NDArray[np.intp]:
        """Where the coefficients of past outputs are in θ."""
        signals = self._model.lags.signals - self.inputs
        return np.flatnonzero((signals >= 0) & (signals < self.outputs))

    def _input_polynomials(self) -> Array:
        lags = self._model.lags
        terms = np.flatnonzero(lags.signals < self.inputs)
        full = np.zeros((self.outputs, self.inputs, lags.delays[terms].max(initial=0) + 1))
        full[:, lags.signals[terms], lags.delays[terms]] = self._model.theta[:, terms]
        return full

    def _needs_one_output(self, what: str) -> None:
        if self.outputs > 1:
            raise InputError(f"{what} is for one output; with several, use state_space().")

    def _names(self, inputs: list[str], outputs: list[str]) -> list[str]:
        return super()._names(self._polynomial_names(inputs, outputs), outputs)

    def _polynomial_names(self, inputs: list[str], outputs: list[str]) -> list[str]:
        names = self._numbered("a", outputs, [self.na] * len(outputs))
        return names + self._numbered("b", inputs, self._nb) + self._numbered("c", [""], [self.nc])

    @staticmethod
    def _numbered(letter: str, signals: list[str], counts: Sequence[int]) -> list[str]:
        return [
            f"{letter}{lag + 1}" + (f"[{signal}]" if len(signals) > 1 else "")
            for signal, count in zip(signals, counts, strict=True)
            for lag in range(count)
        ]


def _real_if_possible(roots: NDArray[Any]) -> NDArray[Any]:
    """NumPy's own choice of type depends on its version."""
    return roots if roots.imag.any() else roots.real


def one_or_each(orders: tuple[int, ...], default: int) -> Any:
    return list(orders) if len(set(orders)) > 1 else max(orders, default=default)


def _is_listed(orders: Any) -> bool:
    return isinstance(orders, list | tuple) or np.ndim(orders) > 0


def for_each_input(name: str, value: Any, inputs: int, least: int, most: int) -> tuple[int, ...]:
    if not _is_listed(value):
        return (checks.whole_number(name, value, least, most),) * inputs
    if len(value) != inputs:
        raise InputError(f"{name} must be one number, or one for each of the {inputs} inputs.")
    return tuple(checks.whole_number(name, each, least, most) for each in value)


# Pickles of release 0.1.0 look for their classes in this module.
__getattr__ = kinds.class_named

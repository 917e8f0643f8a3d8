"""Checking the options that estimators share, and allocating the state that they call for."""

from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.estimators.checks import Array
from rtrls.jit.lanes import padded
from rtrls.kernels import model as model_kernels
from rtrls.kernels.bounds import confine, new_bounds
from rtrls.kernels.change import new_change_detector
from rtrls.kernels.deficient import new_solver
from rtrls.kernels.drift import new_drift
from rtrls.kernels.factor import new_factor
from rtrls.kernels.huber import new_huber
from rtrls.kernels.lags import Lags
from rtrls.kernels.method import Method, new_method
from rtrls.kernels.model import Absent, Model
from rtrls.kernels.rest import is_at_rest, new_rest
from rtrls.kernels.window import DISCARD, new_window

Prior = tuple[ArrayLike, ArrayLike]
Box = tuple[Any, Any]  # (low, high)
DEFAULT_HUBER = 1.345  # 95% as efficient as least squares on Gaussian noise
_LEAST_SPARE_SLOTS = 1024


class Tracking(TypedDict, total=False):
    """Keywords for signals that are not clean or not stationary, and for what is known of θ."""

    auto_forgetting: bool
    huber: float | bool | None
    drift: ArrayLike | None
    hold_at_rest: bool
    bounds: Box | None


def checked_options(
    n: int,
    outputs: int,
    *,
    forgetting: Any = 1.0,
    prior: Any = None,
    window: Any = None,
    stride: Any = 1,
    capacity: Any = None,
    auto_forgetting: Any = False,
    huber: Any = None,
    drift: Any = None,
    hold_at_rest: Any = False,
    bounds: Any = None,
) -> dict[str, Any]:
    """The options that differ from their defaults, as plain numbers and arrays."""
    checks.whole_number("The number of parameters", n, 1, checks.MAX_PARAMETERS)
    options: dict[str, Any] = {"forgetting": checks.forgetting_factor(forgetting)}
    if prior is not None:
        if not isinstance(prior, tuple | list) or len(prior) != 2:
            raise InputError("prior must be a pair, (theta0, cov0).")
        options["prior"] = (
            checks.parameters("The prior's theta0", prior[0], n, outputs),
            checks.covariance("The prior's cov0", prior[1], n),
        )
    if window is not None:
        options["window"] = rows = checks.whole_number("window", window, 1, checks.MAX_WINDOW)
        options["stride"] = checks.whole_number("stride", stride, 1, rows)
        room = rows if capacity is None else capacity
        options["capacity"] = checks.whole_number("capacity", room, rows, checks.MAX_WINDOW)
    elif capacity is not None or checks.real_number("stride", stride) != 1:
        raise InputError("stride and capacity belong to a window; give a window too.")
    if checks.switch("auto_forgetting", auto_forgetting):
        options["auto_forgetting"] = True
    if huber is not None and huber is not False:
        options["huber"] = (
            DEFAULT_HUBER if huber is True else checks.positive_number("huber", huber)
        )
    if drift is not None:
        if window is not None:
            raise InputError("drift and a window are two models of change; choose one of them.")
        options["drift"] = checks.covariance("drift", drift, n)
    if checks.switch("hold_at_rest", hold_at_rest):
        options["hold_at_rest"] = True
    if bounds is not None:
        options["bounds"] = checks.box(bounds, n, outputs)
    return options


def build_model(
    n: int,
    outputs: int,
    options: dict[str, Any],
    *,
    inputs: int,
    offset: bool,
    step: Any = None,
    lags: Lags | None = None,
    method: Method | None = None,
) -> Model:
    """The keywords depend on the kind of estimator. With no `step`, a sample is a row."""
    size, width = padded(n), padded(n) + padded(outputs)
    windowed = "window" in options
    slots = _ring_slots(n, options) if windowed else 0
    checks.fits_in_memory("This window", slots * (width + 4) * 8)
    drift = np.zeros((0, n))
    if "drift" in options:
        drift = checks.square_roots("drift", options["drift"])
    box, holds_at_rest = options.get("bounds"), "hold_at_rest" in options
    model = Model(
        inputs=inputs,
        offset=offset,
        forgetting=options["forgetting"],
        step=step or model_kernels.plain_step_kernel(size, outputs),
        pass_over=model_kernels.pass_over,
        row=np.zeros(width),
        error=np.full(outputs, np.nan),
        residual=np.full(outputs, np.nan),
        theta=np.zeros((outputs, size)),
        factor=new_factor(n, outputs),
        detector=new_change_detector(outputs, options.get("auto_forgetting", False)),
        solver=new_solver(n, outputs),
        huber=new_huber(outputs, options.get("huber", 0.0)),
        drift=new_drift(widened(drift, size)),
        lags=lags or Lags(),
        method=method or new_method(),
        bounds=new_bounds(box[0].T, box[1].T) if box else Absent(),
        rest=new_rest(width) if holds_at_rest else Absent(),
        prior_rows=_prior_rows(options["prior"]) if "prior" in options else np.zeros((0, width)),
        window=new_window(
            n if windowed else 0, outputs, options.get("window", 0), options.get("stride", 1), slots
        ),
    )
    if offset:
        for factor in (model.factor, model.solver.folded, model.solver.draft, model.window.fresh):
            factor.offset_column = n - 1
    if holds_at_rest:
        model.is_at_rest, model.holds_at_rest = is_at_rest, True
    if box:
        model.confine, model.is_bounded = confine, True
        model.theta[:, :n] = np.clip(0.0, *box).T
    if step:
        bind_learn(model)
    if windowed:
        model.window.slide = model_kernels.slide_and_solve
        model.factor.discard = model.window.fresh.discard = DISCARD
    if "prior" in options:
        model_kernels.start_over(model)
    return model


def bind_learn(model: Model) -> None:
    """The plain step does without `learn`, which is slow to compile."""
    model.learn = model_kernels.learn_kernel(model.factor.size, len(model.error))


def widened(rows: Array, width: int) -> Array:
    return np.pad(rows, ((0, 0), (0, width - rows.shape[1])))


def as_rows(regressors: Array, outputs: Array) -> Array:
    """Regressors and outputs, laid out as the factor's rows are."""
    return np.hstack([widened(part, padded(part.shape[1])) for part in (regressors, outputs)])


def _ring_slots(n: int, options: dict[str, Any]) -> int:
    # The spare slots let a checkpoint copy the rows while a live loop goes on writing.
    rows = max(options["capacity"], n) + options["stride"]
    return rows + max(_LEAST_SPARE_SLOTS, rows // 16)


def _prior_rows(prior: tuple[Array, Array]) -> Array:
    """The n fictitious rows R, R·θ₀ with RᵀR = cov0⁻¹ and R upper triangular (Cichocki, §4)."""
    theta, cov = prior
    upper = checks.cholesky("The prior's cov0", cov[::-1, ::-1])[::-1, ::-1]
    rows = np.triu(np.linalg.inv(upper))
    laid_out = as_rows(rows, rows @ theta)
    if not np.abs(laid_out).max() < np.sqrt(model_kernels.LARGEST_ENERGY / laid_out.shape[1]):
        raise InputError("The prior is too sharp or too large for float64; rescale it.")
    return laid_out

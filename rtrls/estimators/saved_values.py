"""A model's state as logical values: no padding, no ring positions, no addresses.

These names and meanings are version 1 of the saved format; see docs/formats.md. These are the parts
that any model may have. What only one kind has, that kind describes. A key that
is optional is left out while it holds its default.
"""

from typing import Any

import numpy as np

from rtrls.estimators.checks import Array, whole_number
from rtrls.estimators.readouts import unpack_triangle
from rtrls.kernels import change, huber, noise_shape, resolution, rest, row_space, window
from rtrls.kernels.bounds import Bounds
from rtrls.kernels.factor import Factor
from rtrls.kernels.model import Model
from rtrls.kernels.solve import NO_BASIS

_MOST_COUNTED = 2**62
_DETECTOR_SUMS = {
    "variance": change.VARIANCE,
    "seen": change.SEEN,
    "quiet": change.QUIET,
    "rise": change.RISE,
    "fall": change.FALL,
    "energy": change.ENERGY,
}
_WITHOUT_BASIS = {
    "axes": row_space.ON_AXES,
    "unspanned": row_space.UNSPANNED,
    "unfolded": row_space.UNFOLDED,
}
_ROW_WEIGHTING = {
    "weight": window.WEIGHT,
    "forgetting": window.FORGETTING,
    "discount": window.DISCOUNT,
    "epoch": window.EPOCH,
}


def describe(model: Model) -> dict[str, Any]:
    n, outputs = model.factor.n, len(model.error)
    solver, detector = model.solver, model.detector
    state = {
        "samples": model.samples,
        "rejected": model.rejected,
        "rank": model.rank,
        "provisional": model.provisional,
        "theta": model.theta[:, :n].T.copy(),
        "attraction": solver.attraction[:, :n].T.copy(),
        "recursive_residual": model.residual.copy(),
        "row_space": solver.basis[: solver.spanned, :n].copy() if solver.spanned >= 0 else None,
        "factor": describe_factor(model.factor, outputs),
        "change": {"alarms": detector.alarms, "surprise": min(detector.surprise, 1e308)}
        | {name: detector.sums[:, at].copy() for name, at in _DETECTOR_SUMS.items()},
        # Readers of version 1 look for this key in every kind. NoisyInputRLS fills it.
        "input_noise": {"weight": 0.0, "energy": 0.0, "rows": 0},
        "huber": [
            _oldest_first(*ring) for ring in zip(model.huber.recent, model.huber.seen, strict=True)
        ],
    }
    if len(model.lags.history):
        lags = model.lags
        state["lags"] = {
            "history": np.roll(lags.history, -1 - lags.newest, axis=0),
            "since_gap": lags.since_gap,
            "residuals_seen": lags.residuals_seen,
        }
    if model.window.horizon:
        state["window"] = _describe_window(model)
    return state | _describe_optional(model)


def restore(model: Model, state: dict[str, Any]) -> None:
    """Fill a newly built model. Whatever becomes an index is checked, since kernels trust it."""
    n, outputs = model.factor.n, len(model.error)
    solver, detector = model.solver, model.detector
    model.samples, model.rejected = count(state["samples"]), count(state["rejected"])
    model.rank, model.provisional = whole_number("rank", state["rank"], 0, n), state["provisional"]
    fill(model.theta.T, np.s_[:n], state["theta"])
    fill(model.residual, ..., state["recursive_residual"])
    fill(solver.attraction.T, np.s_[:n], state["attraction"])
    _restore_row_space(model, state)
    restore_factor(model.factor, outputs, state["factor"])
    detector.alarms = count(state["change"]["alarms"])
    detector.surprise = state["change"]["surprise"]
    for name, at in _DETECTOR_SUMS.items():
        fill(detector.sums, np.s_[:, at], state["change"][name])
    for output, sizes in zip(range(len(model.huber.seen)), state["huber"], strict=True):
        fill(model.huber.recent, np.s_[output, : len(sizes)], sizes)
        model.huber.ranked[output, : len(sizes)] = np.sort(sizes)
        model.huber.seen[output] = len(sizes)
    if len(model.lags.history):
        lags, saved = model.lags, state["lags"]
        fill(lags.history, ..., saved["history"])
        lags.newest, lags.since_gap = len(lags.history) - 1, count(saved["since_gap"])
        lags.residuals_seen = count(saved["residuals_seen"])
    if model.window.horizon:
        _restore_window(model, state["window"])
    _restore_optional(model, state)


def _records(model: Model) -> dict[str, tuple[Array, tuple[str, ...]]]:
    """Tables with a row for each output, and the names of their columns."""
    return {
        "noise_shape": (model.detector.shapes, noise_shape.FIELDS),
        "resolution": (model.detector.readings, resolution.FIELDS),
        "huber_resolution": (model.huber.readings, resolution.FIELDS),
    }


def _describe_optional(model: Model) -> dict[str, Any]:
    state: dict[str, Any] = {
        key: dict(zip(names, table.T.copy(), strict=True))
        for key, (table, names) in _records(model).items()
        if table.any()
    }
    if model.solver.spanned != NO_BASIS:
        state["deficient"] = _describe_row_space(model)
    if model.detector.plain_rows:
        state["plain_rows"] = model.detector.plain_rows
    if model.steady_rows or model.drive:
        state["steady_input"] = {"rows": model.steady_rows, "fingerprint": model.drive}
    if isinstance(model.bounds, Bounds):
        state["bounds"] = {
            "theta": model.bounds.point.T.copy(),
            "unfinished": model.bounds.unfinished,
        }
    if isinstance(model.rest, rest.Rest):
        state["rest"] = {
            "at_rest": model.at_rest,
            "run_rows": model.rest.run_rows,
            "learned_rows": model.rest.learned_rows,
            "moments": model.rest.moments[:, unpadded(model.factor, len(model.error))],
        }
    return state


def _restore_optional(model: Model, state: dict[str, Any]) -> None:
    for key, (table, names) in _records(model).items():
        for at, name in enumerate(names):
            fill(table, np.s_[:, at], state[key][name] if key in state else np.zeros(len(table)))
    model.detector.plain_rows = count(state.get("plain_rows", 0))
    steady = state.get("steady_input", {"rows": 0, "fingerprint": 0.0})
    model.steady_rows, model.drive = count(steady["rows"]), steady["fingerprint"]
    if isinstance(model.bounds, Bounds):
        fill(model.bounds.point.T, ..., state["bounds"]["theta"])
        model.bounds.unfinished = state["bounds"]["unfinished"]
    if isinstance(model.rest, rest.Rest):
        saved, columns = state["rest"], unpadded(model.factor, len(model.error))
        model.at_rest = saved["at_rest"]
        model.rest.run_rows = count(saved["run_rows"])
        model.rest.learned_rows = count(saved["learned_rows"])
        fill(model.rest.moments, np.s_[:, columns], saved["moments"])


def count(saved: Any) -> int:
    return whole_number("A count", saved, 0, _MOST_COUNTED)


def fill(target: Array, place: Any, saved: Array) -> None:
    """Assign without broadcasting, which would let the state of a smaller model pass."""
    if saved.shape != target[place].shape or saved.dtype.kind != "f":
        raise ValueError(f"expected floats of shape {target[place].shape}, not {saved.shape}")
    target[place] = saved


def column_labels(saved: Any) -> tuple[list[str], list[str]] | None:
    if saved is None:
        return None
    inputs, outputs = saved["inputs"], saved["outputs"]
    for labels in (inputs, outputs):
        if not isinstance(labels, list) or not all(isinstance(each, str) for each in labels):
            raise TypeError("the columns must be lists of text")
    return list(inputs), list(outputs)


def unpadded(factor: Factor, outputs: int) -> Any:
    """Where the regressors and the outputs are in a padded row."""
    return np.r_[: factor.n, factor.size : factor.size + outputs]


def _oldest_first(ring: Array, seen: int) -> Array:
    return np.roll(ring, -seen) if seen >= huber.REMEMBERED else ring[:seen].copy()


def describe_factor(factor: Factor, outputs: int) -> dict[str, Any]:
    unit_upper, targets = unpack_triangle(factor, outputs)
    return {
        "U": unit_upper,
        "Z": targets,
        "D_and_rss": factor.pivots[unpadded(factor, outputs)],
        "column_energy": factor.scales[unpadded(factor, outputs)],
        "kept_while_zero": factor.kept_while_zero[: factor.n].copy(),
        "effective_rows": factor.count,
        "rows_added": factor.added,
    } | ({"faint": factor.is_faint[: factor.n].copy()} if factor.is_faint.any() else {})


def restore_factor(factor: Factor, outputs: int, saved: dict[str, Any]) -> None:
    rows = factor.triangle.reshape(factor.size, factor.width)
    n, columns = factor.n, unpadded(factor, outputs)
    fill(rows, np.s_[:n, :n], saved["U"])
    rows[:n, :n] = np.triu(rows[:n, :n], 1)
    fill(rows, np.s_[:n, factor.size : factor.size + outputs], saved["Z"])
    fill(factor.pivots, columns, saved["D_and_rss"])
    fill(factor.scales, columns, saved["column_energy"])
    fill(factor.kept_while_zero, np.s_[:n], saved["kept_while_zero"])
    fill(factor.is_faint, np.s_[:n], saved.get("faint", np.zeros(n)))
    factor.count, factor.added = saved["effective_rows"], count(saved["rows_added"])


def _describe_row_space(model: Model) -> dict[str, Any]:
    solver, n, outputs = model.solver, model.factor.n, len(model.error)
    names = {code: name for name, code in _WITHOUT_BASIS.items()}
    saved = {"has": names.get(solver.spanned, "basis"), "amended": solver.is_amended}
    if solver.spanned != row_space.UNFOLDED:
        saved["leads"] = solver.leads[:n].copy()
    if solver.spanned == row_space.ON_AXES:
        return saved
    if solver.spanned != row_space.UNFOLDED:
        saved["folded"] = describe_factor(solver.folded, outputs)
    if solver.stage == row_space.FOLDING:
        saved |= {"column": solver.cursor, "draft": describe_factor(solver.draft, outputs)}
    elif solver.stage == row_space.SPANNING:
        saved |= {
            "column": solver.cursor,
            "draft_basis": solver.draft_basis[: solver.drafted, :n].copy(),
        }
    return saved


def _restore_row_space(model: Model, state: dict[str, Any]) -> None:
    """A state without the key has its row space made anew, at its next sample."""
    solver, n, outputs = model.solver, model.factor.n, len(model.error)
    solver.spanned, solver.stage, solver.is_amended = NO_BASIS, row_space.IDLE, False
    if "deficient" not in state:
        return
    saved = state["deficient"]
    solver.is_amended = saved["amended"]
    fill(solver.leads, np.s_[:n], saved.get("leads", np.zeros(n)))
    solver.leads[:] = solver.leads > 0.0
    if saved["has"] == "basis":
        solver.spanned = int(solver.leads[:n].sum())
        fill(solver.basis, np.s_[: solver.spanned, :n], state["row_space"])
    else:
        solver.spanned = _WITHOUT_BASIS[saved["has"]]
    if saved["has"] in ("basis", "unspanned"):
        restore_factor(solver.folded, outputs, saved["folded"])
    solver.cursor = whole_number("column", saved.get("column", 0), 0, n)
    if "draft" in saved:
        solver.stage = row_space.FOLDING
        restore_factor(solver.draft, outputs, saved["draft"])
    elif "draft_basis" in saved:
        solver.stage, solver.drafted = row_space.SPANNING, int(solver.leads[: solver.cursor].sum())
        fill(solver.draft_basis, np.s_[: solver.drafted, :n], saved["draft_basis"])


def _describe_window(model: Model) -> dict[str, Any]:
    ring, outputs = model.window, len(model.error)
    slots = np.arange(ring.oldest, ring.stored) % len(ring.rows)
    columns = unpadded(model.factor, outputs)
    return {
        "rows": ring.rows[np.ix_(slots, columns)],
        "weighting": {name: ring.weighting[slots, at] for name, at in _ROW_WEIGHTING.items()},
        "entered": ring.entered - ring.oldest,
        "covered_from": ring.covered_from - ring.oldest,
        "fresh_from": ring.fresh_from - ring.oldest,
        "discount": ring.discount,
        "epoch": ring.epoch,
        "peaks": ring.peaks[columns],
        "fresh_factor": describe_factor(ring.fresh, outputs),
    }


def _restore_window(model: Model, saved: dict[str, Any]) -> None:
    ring, outputs = model.window, len(model.error)
    columns = unpadded(model.factor, outputs)
    ring.oldest = 0
    ring.stored = whole_number("rows", len(saved["rows"]), 0, len(ring.rows) - 1)
    ring.entered = whole_number("entered", saved["entered"], 0, ring.stored)
    ring.fresh_from = whole_number("fresh_from", saved["fresh_from"], 0, ring.entered)
    ring.covered_from = whole_number("covered_from", saved["covered_from"], 0, ring.fresh_from)
    fill(ring.rows, np.s_[: ring.stored, columns], saved["rows"])
    for name, at in _ROW_WEIGHTING.items():
        fill(ring.weighting, np.s_[: ring.stored, at], saved["weighting"][name])
    ring.discount, ring.epoch = saved["discount"], saved["epoch"]
    fill(ring.peaks, columns, saved["peaks"])
    restore_factor(ring.fresh, outputs, saved["fresh_factor"])

"""The summaries that `run`, `demo` and `fit` end with."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtrls.estimators.base import Estimator
from rtrls.estimators.polynomial import PolynomialModel
from rtrls.text import duration, number, table

if TYPE_CHECKING:
    from rtrls.runtime.watching.snapshot import Snapshot

_MOST_ROOTS = 12


def flat_names(names: Sequence[str], outputs: Sequence[str]) -> list[str]:
    """A name for each entry of θ, in the order of `theta.ravel()`."""
    if len(outputs) == 1:
        return list(names)
    return [f"{name} → {output}" for name in names for output in outputs]


def estimate_lines(model: Estimator, names: list[str], truth: Sequence[float] = ()) -> list[str]:
    errors = model.stderr
    if model.rank < model.n:
        errors[model.unexcited] = math.nan  # The pseudo-inverse would show these as well known.
    columns = [
        ["parameter", *names],
        ["estimate", *(number(value, 9) for value in model.theta.ravel())],
        ["std. error", *(number(value, 3) for value in errors.ravel())],
    ]
    if truth:
        columns.append(["truth", *(number(value, 9) for value in truth)])
    lines = table(list(zip(*columns, strict=True)))
    rss = ", ".join(map(number, np.atleast_1d(model.rss)))
    lines += [
        "",
        f"rank {model.rank} of {model.n}, condition {number(model.condition, 3)}, rss {rss}",
    ]
    if isinstance(model, PolynomialModel) and model.outputs == 1:
        facts = [f"poles {_roots(model.poles)}"] if 0 < model.na <= _MOST_ROOTS else []
        if model.inputs:
            facts.append(
                "DC gain " + ", ".join(number(gain, 4) for gain in np.atleast_1d(model.dc_gain))
            )
        lines += ["; ".join(facts)] if facts else []
    return lines


def counts(snapshot: "Snapshot") -> str:
    rate = "" if math.isnan(snapshot.rate_hz) else f" at {snapshot.rate_hz:,.5g} Hz"
    rare = ("reconnects", "reboots", "stalls", "messages", "alarms", "unrecorded")
    others = "".join(f", {name} {snapshot[name]:,}" for name in rare if snapshot[name])
    faults = f"rejected {snapshot.rejected:,}, lost {snapshot.lost:,}{others}"
    return f"{snapshot.samples:,} samples{rate}; {faults}"


def deadlines(snapshot: "Snapshot") -> str:
    line = f"deadline {duration(snapshot.deadline_us)}: {snapshot.deadline_misses:,} misses"
    if snapshot.deadline_misses:
        line += f", at most {snapshot.longest_miss_run:,} in a row"
    if snapshot.skipped_ticks:
        line += f", {snapshot.skipped_ticks:,} ticks skipped"
    return f"{line}; largest backlog {snapshot.max_backlog:,}"


def control_line(control: dict[str, Any]) -> str:
    shown = ("setpoint", "command", "kp", "ki", "kd")
    facts = [
        f"{name} {number(control[name], 4)}" for name in shown if control.get(name) is not None
    ]
    return f"control {control['law']}, {control['phase']}: " + ", ".join(facts)


def run_lines(snapshot: "Snapshot", truth: Sequence[float] = ()) -> list[str]:
    times = {
        "response": snapshot.latency_us,
        "compute": snapshot.compute_us,
        "jitter": snapshot.jitter_us,
    }
    timing = [["", "p50", "p99", "p99.9", "max"]]
    timing += [[name, *map(duration, percentiles.values())] for name, percentiles in times.items()]
    lines = [
        *estimate_lines(snapshot.model, flat_names(snapshot.names, snapshot.outputs), truth),
        "",
        counts(snapshot),
    ]
    if snapshot.control:
        safety = "; the safe output was sent" if snapshot.control["safe_output_sent"] else ""
        lines.append(control_line(snapshot.control) + safety)
    return [*lines, deadlines(snapshot), *table(timing)]


def _roots(roots: Any) -> str:
    shown = [root for root in roots if root.imag >= 0]
    return ", ".join(
        f"{root.real:.4g}" + f" ± {root.imag:.4g}j" * bool(root.imag) for root in shown
    )

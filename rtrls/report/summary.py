"""The summaries that `run`, `demo` and `fit` end with."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtrls.control.settings import PID_FORM
from rtrls.estimators.base import Estimator
from rtrls.estimators.polynomial import PolynomialModel
from rtrls.text import duration, number, printable, table

if TYPE_CHECKING:
    from rtrls.runtime.watching.snapshot import Snapshot

_MOST_ROOTS = 12
_MOST_PAIRS = 12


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


def dynamics_lines(dynamics: Sequence[dict[str, Any]]) -> list[str]:
    """A sentence for each of the first entries of `dynamics`, with one standard error."""
    lines = [_dynamics_line(entry) for entry in dynamics[:_MOST_PAIRS]]
    if len(dynamics) > _MOST_PAIRS:
        lines.append(f"and {len(dynamics) - _MOST_PAIRS:,} more pairs, which --json lists")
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
    shown = ("setpoint", "last_command" if control.get("safe_output_sent") else "command")
    facts = [
        f"{name.replace('_', ' ')} {number(control[name], 4)}"
        for name in (*shown, "feedforward")
        if control.get(name) is not None
    ]
    stage = "tripped" if control["tripped"] else control.get("stage", control["phase"])
    return f"control {control['law']}, {stage}: " + ", ".join(facts)


def design_lines(control: dict[str, Any]) -> list[str]:
    """What a self-tuning law was designed from, and how safe it is."""
    lines = []
    if model := control.get("model"):
        sizes = {"gain": model["dc_gain"], "dead time": model["dead_time_s"]}
        facts = [
            f"{name} {number(size, 3)}{' s' * (name != 'gain')}"
            for name, size in sizes.items()
            if size is not None
        ]
        orders = f"OE {model['nb']},{model['nf']},{model['nk']}"
        lines.append("designed from " + ", ".join([orders, *facts]))
    if margins := control.get("margins"):
        lines.append("margins: " + margins_text(margins))
    if "gains" in control:
        gains = ",".join(f"{gain:.6g}" for gain in control["gains"])
        lines += [f"as a PID: --control fixed-pid --gains={gains}", f"  kp,ki,kd,b in {PID_FORM}"]
    return lines


def margins_text(margins: dict[str, float | None]) -> str:
    forms = {
        "gain": "gain {}×",
        "phase_deg": "phase {}°",
        "delay_s": "delay {} s",
        "peak_sensitivity": "peak sensitivity {}",
    }
    known = {name: margins[name] for name in forms if margins[name] is not None}
    return ", ".join(forms[name].format(f"{size:.3g}") for name, size in known.items())


def run_lines(snapshot: "Snapshot", truth: Sequence[float] = ()) -> list[str]:
    times = {
        "response": snapshot.latency_us,
        "compute": snapshot.compute_us,
        "jitter": snapshot.jitter_us,
    }
    if snapshot.wake_up_us and snapshot.arrival_latency_us:
        times |= {"wake-up": snapshot.wake_up_us, "from arrival": snapshot.arrival_latency_us}
    timing = [["", "p50", "p99", "p99.9", "max"]]
    timing += [[name, *map(duration, percentiles.values())] for name, percentiles in times.items()]
    lines = [
        *([*dynamics_lines(snapshot.dynamics), ""] if snapshot.dynamics else []),
        *estimate_lines(snapshot.model, flat_names(snapshot.names, snapshot.outputs), truth),
        "",
        counts(snapshot),
    ]
    if snapshot.control:
        safety = "; the safe output was sent" if snapshot.control["safe_output_sent"] else ""
        lines += [control_line(snapshot.control) + safety, *design_lines(snapshot.control)]
    return [*lines, deadlines(snapshot), *table(timing)]


def _dynamics_line(entry: dict[str, Any]) -> str:
    unit, gain = entry["time_unit"], entry["dc_gain"]
    modes = list(zip(entry["time_constants"], entry["time_constants_stderr"], strict=True))
    facts = []
    if math.inf in entry["time_constants"]:
        facts.append("integrating" + (" with a negative gain" if gain < 0.0 else ""))
    elif entry["input"] is not None:
        known = not math.isnan(gain)
        facts.append(f"gain {_with_error(gain, entry['dc_gain_stderr']) if known else 'unknown'}")
    facts += [
        f"unstable, growing e-fold in {_with_error(-value, error)} {unit}"
        for value, error in modes
        if value < 0.0
    ]
    if lags := [f"{_with_error(*mode)} {unit}" for mode in modes if 0.0 < mode[0] < math.inf]:
        listed = " and ".join(filter(None, [", ".join(lags[:-1]), lags[-1]]))
        facts.append(f"time constant{'s' * (len(lags) > 1)} {listed}")
    for each in entry["resonances"]:
        frequency = _with_error(each["frequency"], each["frequency_stderr"])
        facts.append(
            f"resonance at {frequency} {'Hz' if unit == 's' else 'cycles a sample'} "
            f"with damping {_with_error(each['damping'], each['damping_stderr'])}"
        )
    if entry["delay"] > 0.0:
        delay = f"delay {entry['delay']:.4g} {unit}"
        facts.append(delay.replace(" 1 samples", " 1 sample"))
    pair = entry["output"] if entry["input"] is None else f"{entry['input']} → {entry['output']}"
    return printable(f"{pair}: {', '.join(facts) or 'no time constants found'}")


def _with_error(value: float, error: float) -> str:
    """The value to the last digit of its error, which has two digits if it starts with a 1."""
    # An error under a millionth is rounding, and would only add digits.
    if not 1e-6 * abs(value) < error < math.inf:
        return number(value, 4)
    place = math.floor(math.log10(error / 2.0))
    if -7 <= place <= 0:
        return f"{value:.{-place}f} ± {error:.{-place}f}"
    return f"{round(value, -place):.7g} ± {round(error, -place):.7g}"


def _roots(roots: Any) -> str:
    shown = [root for root in roots if root.imag >= 0]
    return ", ".join(
        f"{root.real:.4g}" + f" ± {root.imag:.4g}j" * bool(root.imag) for root in shown
    )

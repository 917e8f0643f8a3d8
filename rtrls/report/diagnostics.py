"""The charts of the run as a whole: poles, step and frequency response, whiteness and latency."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from rtrls.report import style
from rtrls.report.dynamics import Dynamics, dynamics_of, frequency_response
from rtrls.report.run import MOST_SIGNALS, Run
from rtrls.report.style import heading, label, leave_empty
from rtrls.text import duration, number

_FARTHEST_ZERO = 3.0
_MOST_PHASE_DEG = 450.0


def diagnostics(run: Run) -> list[Callable[[Axes], None]]:
    """A function that draws each chart which applies to this run."""
    charts: list[Callable[[Axes], None]] = []
    if dynamics := dynamics_of(run.model, MOST_SIGNALS):
        charts.append(partial(_poles, dynamics))
        if dynamics.steps:
            charts.append(partial(_step_response, run, dynamics))
            charts.append(partial(_bode, run, dynamics))
    return [*charts, partial(_whiteness, run), *[partial(_latency, run)] * run.is_live]


def _poles(dynamics: Dynamics, axes: Axes) -> None:
    poles, is_stable = dynamics.poles, dynamics.radius < 1.0
    zeros = dynamics.zeros[np.abs(dynamics.zeros) <= max(_FARTHEST_ZERO, dynamics.radius)]
    axes.add_patch(Circle((0, 0), 1, facecolor="#f5f7fa", edgecolor=style.MUTED, linewidth=0.8))
    if len(zeros) < len(dynamics.zeros):
        axes.set_xlabel(f"zeros too far out to show: {len(dynamics.zeros) - len(zeros)}")
    if len(zeros):
        axes.plot(zeros.real, zeros.imag, "o", color=style.GREEN, fillstyle="none", label="zero")
    color = style.BLUE if is_stable else style.RED
    axes.plot(poles.real, poles.imag, "x", color=color, markeredgewidth=1.6, label="pole")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="upper right", handletextpad=0.2, borderaxespad=0)
    note = f"{'stable' if is_stable else 'unstable'}, largest |z| {number(dynamics.radius, 5)}"
    heading(axes, "Final poles", note, style.MUTED if is_stable else style.RED)


def _step_response(run: Run, dynamics: Dynamics, axes: Axes) -> None:
    period_s, is_timed = run.clock.period_s, not math.isnan(run.clock.period_s)
    pairs = product(enumerate(dynamics.steps), run.outputs)
    for ((source, response), output), color in zip(pairs, style.SERIES, strict=False):
        name = f"{label(run.input_names[source], 12)} → {label(run.output_names[output], 12)}"
        x = np.arange(len(response)) * (period_s if is_timed else 1)
        axes.plot(x, response[:, output], color=color, linewidth=1.6, label=name)
    axes.set_xlabel("time (s)" if is_timed else "samples")
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="center right" if len(axes.lines) == 1 else "best")
    count = run.model.inputs * run.model.outputs
    note = f"{len(axes.lines)} of {count:,} shown" if count > len(axes.lines) else ""
    if count == 1 and dynamics.radius < 1.0 and hasattr(run.model, "dc_gain"):
        note = f"DC gain {number(run.model.dc_gain, 4)}"
    heading(axes, "Unit step response", note)


def _bode(run: Run, dynamics: Dynamics, axes: Axes) -> None:
    frequencies, responses = frequency_response(run.model, dynamics)
    period_s, is_timed = run.clock.period_s, not math.isnan(run.clock.period_s)
    x, phase_axes = frequencies / (period_s if is_timed else 1.0), axes.twinx()
    pairs = product(range(len(dynamics.steps)), run.outputs)
    for (source, output), color in zip(pairs, style.SERIES, strict=False):
        response = responses[:, output, source]
        axes.semilogx(x, 20.0 * np.log10(np.abs(response)), color=color, linewidth=1.6)
        phase = np.degrees(np.unwrap(np.angle(response)))
        # A delay winds the phase on for ever, and faster than these frequencies can follow.
        phase[np.maximum.accumulate(np.abs(phase - phase[0])) > _MOST_PHASE_DEG] = np.nan
        phase_axes.plot(x, phase, color=color, linewidth=1.0, linestyle="--")
    axes.set(xlabel="frequency (Hz)" if is_timed else "cycles a sample", ylabel="gain (dB)")
    axes.set_xlim(x[0], x[-1])
    # Plain numbers, since the default labels are mathematical text, which the style turns off.
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    phase_axes.set_ylabel("phase (°)")
    phase_axes.grid(visible=False)
    heading(axes, "Bode plot", "solid: gain; dashed: phase")


def _whiteness(run: Run, axes: Axes) -> None:
    title, outside, shown = "Residual whiteness", 0, 0
    for output, whiteness in zip(run.outputs, run.whiteness, strict=True):
        if len(values := whiteness.values):
            width = 0.7 / len(run.outputs)
            lags = np.arange(1, len(values) + 1) + width * (output + 0.5) - 0.35
            name = label(run.output_names[output], 10)
            axes.bar(lags, values, width, color=style.SERIES[output], label=name)
            outside += int((np.abs(values) > whiteness.bound).sum())
            shown += len(values)
    if not shown:
        return leave_empty(axes, title, "too few residuals that vary")
    bound = max(whiteness.bound for whiteness in run.whiteness)
    axes.axhspan(-bound, bound, color=style.MUTED, alpha=0.16, linewidth=0, zorder=0)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -2 * bound), max(high, 2 * bound))
    axes.set(xlabel="lag (samples)", ylabel="autocorrelation")
    axes.locator_params(axis="x", integer=True, nbins=6)
    if len(run.outputs) > 1:
        axes.legend(loc="best", ncols=2)
    heading(axes, title, f"{outside} of {shown} outside 95%")


def _latency(run: Run, axes: Axes) -> None:
    title, (counts, edges_us) = "Response time", run.latencies.bars()
    if not len(counts):
        return leave_empty(axes, title, "no sample was timed")
    axes.set(xscale="log", yscale="log", ylabel="samples", ylim=(0.6, max(4 * counts.max(), 12)))
    axes.stairs(counts, edges_us, fill=True, color=style.BLUE)
    deadline_us = run.clock.deadline_us
    if not math.isnan(deadline_us):
        name = "deadline " + "≈ " * run.clock.is_deadline_estimated + duration(deadline_us)
        axes.axvline(deadline_us, color=style.RED, linestyle="--")
        is_left = deadline_us**2 > edges_us[0] * edges_us[-1]  # On the side with more room.
        place = {"transform": axes.get_xaxis_transform(), "ha": "right" if is_left else "left"}
        axes.text(deadline_us, 0.92, f" {name} ", place, color=style.RED, fontsize=8.5)
    # More than a decade, so that there is always a tick.
    axes.set_xlim(np.fmin(edges_us[0], deadline_us) / 3, np.fmax(edges_us[-1], deadline_us) * 4)
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: duration(value)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_locator(NullLocator())
    p50, p99 = (duration(run.latencies.percentile_us(share)) for share in (0.5, 0.99))
    axes.set_xlabel(f"p50 {p50}  ·  p99 {p99}  ·  max {duration(run.latencies.max_us)}")
    heading(axes, title, f"{run.counts['late']:,} late")

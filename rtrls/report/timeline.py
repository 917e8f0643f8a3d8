"""The charts that share the time axis: signals, parameter tracks and faults."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from rtrls.estimators.lagged import Lagged
from rtrls.files.samples import Floats
from rtrls.report import style
from rtrls.report.reductions import drawable
from rtrls.report.run import FAULTS, Run, spread_evenly
from rtrls.report.style import heading, label
from rtrls.text import number

_BAND_STDERRS = 2.0
_RARE_FAULTS = ("rejected", "unrecorded")  # These get a lane only if they happened.
_FAULT_COLORS = {"late": style.ORANGE, "alarms": style.PURPLE, "resets": style.GREEN}
_START_UP_SHARE, _BAND_SHARE_SHOWN = 0.03, 0.9
_PAUSE_SHARE, _PAUSE_STEPS = 0.01, 20
_MOST_DOTS = 60
_SIGNAL_INCHES, _STRIP_INCHES, _LANE_INCHES, _HEADINGS_INCHES = 1.7, 0.78, 0.18, 1.6


class Timeline:
    def __init__(self, run: Run, most_tracks: int) -> None:
        self._run = run
        times = run.curves["time_s"]
        self._rows = times.first_rows
        self._x = times.low[:, 0] if run.clock.is_usable else self._rows
        self._end = run.clock.last_s if run.clock.is_usable else max(times.rows - 1, 1)
        steps = np.diff(self._x)
        usual_step = np.median(steps) if len(steps) else 0.0
        is_pause = steps > max(_PAUSE_SHARE * self._end, _PAUSE_STEPS * usual_step)
        self._pauses = np.flatnonzero(is_pause) + 1
        self._tracks = spread_evenly(len(run.tracks), most_tracks)
        rare = _RARE_FAULTS if run.is_live else set(FAULTS) - {"gaps"}
        self._lanes = [name for name in FAULTS if run.counts[name] or name not in rare]

        signal_inches = _SIGNAL_INCHES if len(run.outputs) == 1 else 0.7 * _SIGNAL_INCHES
        simulated = run.outputs if "free_run" in run.curves else []
        strips: list[Callable[[Axes], None]] = [self._errors]
        strips += [self._command] * run.is_controlled + [self._inputs] * bool(run.inputs)
        strips += [partial(self._track, column) for column in self._tracks]
        self._charts: list[tuple[Callable[[Axes], None], float]] = [
            *((partial(self._output, output), signal_inches) for output in run.outputs),
            *((partial(self._free_run, output), signal_inches) for output in simulated),
            *((strip, _STRIP_INCHES) for strip in strips),
            (self._faults, _LANE_INCHES * len(self._lanes)),
        ]
        self.height_inches = _HEADINGS_INCHES + sum(inches for _, inches in self._charts)

    def draw(self, figure: FigureBase) -> None:
        heights = [inches for _, inches in self._charts]
        column = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for (chart, _), axes in zip(self._charts, column, strict=True):
            axes.locator_params(axis="y", nbins=4)
            chart(axes)
            axes.yaxis.label.set(rotation=0, ha="right", va="center")
        start = self._x[0]
        margin = 0.005 * (self._end - start) or 0.5
        column[-1].set_xlim(start - margin, self._end + margin)
        column[-1].set_xlabel("time (s)" if self._run.clock.is_usable else "sample")
        figure.align_ylabels(column)

    def _output(self, output: int, axes: Axes) -> None:
        run = self._run
        scaled_to = [
            *self._curve(axes, "measured", output, style.PALE_BLUE, "measured", linewidth=3)
        ]
        self._curve(axes, "predicted", output, style.ORANGE, "predicted", linewidth=0.9)
        if output == 0 and np.isfinite(run.curves["setpoint"].low).any():
            look = {"linewidth": 0.7, "linestyle": "--"}
            scaled_to += self._curve(axes, "setpoint", 0, style.INK, "set point", **look)
        _scale(axes, np.concatenate(scaled_to))
        axes.set_ylabel(label(run.output_names[output]))
        if output == 0:
            is_dynamic = run.is_live or isinstance(run.model, Lagged)
            some = _some(len(run.outputs), run.model.outputs, "outputs")
            heading(axes, "Measured and predicted" + (some or " one step ahead" * is_dynamic))
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)

    def _free_run(self, output: int, axes: Axes) -> None:
        run = self._run
        measured = self._curve(axes, "measured", output, style.PALE_BLUE, linewidth=3)
        self._curve(axes, "free_run", output, style.PURPLE, linewidth=0.9)
        _scale(axes, np.concatenate(measured))  # A model that diverges must not flatten them.
        axes.set_ylabel(label(run.output_names[output]))
        if output == 0 and run.free_run_percent is not None:
            fits = ", ".join(f"{number(run.free_run_percent[at], 4)}%" for at in run.outputs)
            heading(axes, "Free run of the final model", f"from the inputs alone; fit {fits}")

    def _errors(self, axes: Axes) -> None:
        run = self._run
        self._overlay(axes, "error", [run.output_names[output] for output in run.outputs])
        errors = run.curves["error"]
        # A model cannot predict until it has seen a few rows for each parameter.
        predictions = np.isfinite(errors.low).any(axis=1).cumsum() - 1
        is_settled = predictions * errors.rows_per_bucket >= 3 * run.model.n
        _scale(axes, np.concatenate([errors.low[is_settled], errors.high[is_settled]]))
        axes.set_ylabel("error")

    def _command(self, axes: Axes) -> None:
        self._curve(axes, "command", 0, style.GREEN, drawstyle="steps-post", linewidth=0.8)
        axes.set_ylabel("command")

    def _inputs(self, axes: Axes) -> None:
        names = [self._run.input_names[at] for at in self._run.inputs]
        self._overlay(axes, "input", names, drawstyle="steps-post")
        axes.set_ylabel(label(names[0]) if len(names) == 1 else "inputs")

    def _overlay(self, axes: Axes, curve: str, names: list[str], **look: Any) -> None:
        colors = style.SERIES if len(names) > 1 else [style.MUTED]
        for column, (name, color) in enumerate(zip(names, colors, strict=False)):
            self._curve(axes, curve, column, color, label(name), linewidth=0.6, **look)
        if len(names) > 1:
            axes.legend(loc="upper right", ncols=len(names), frameon=True, borderaxespad=0)

    def _track(self, column: int, axes: Axes) -> None:
        run, entry = self._run, self._run.tracks[column]
        low, high = self._curve(axes, "theta", column, style.BLUE)
        stderr = drawable(np.array([each[column] for each in run.stderr_by_row.values()]))
        reach = _BAND_STDERRS * np.interp(self._rows, list(run.stderr_by_row), stderr)
        x, below, above = map(self._broken, (self._x, low - reach, high + reach))
        axes.fill_between(x, below, above, color=style.BLUE, alpha=0.2, linewidth=0)
        # The first estimates are wild, and would flatten the rest.
        settled = slice(int(_START_UP_SHARE * len(low)), None)
        known = reach[np.isfinite(reach)]
        shown = np.fmin(reach, np.quantile(known, _BAND_SHARE_SHOWN)) if len(known) else 0.0
        _scale(axes, np.r_[(low - shown)[settled], (high + shown)[settled]])
        axes.set_ylabel(label(run.entry_names[entry]))
        final, reach_at_end = number(run.model.theta.ravel()[entry], 4), _BAND_STDERRS * stderr[-1]
        spread = f"\n± {number(reach_at_end, 2)}" if np.isfinite(reach_at_end) else ""
        self._in_margin(axes, 0.5, final + spread)
        if column == self._tracks[0]:
            some = _some(len(self._tracks), len(run.entry_names), "shown")
            heading(axes, "Parameters" + some, f"band: ± {_BAND_STDERRS:g} standard errors")

    def _faults(self, axes: Axes) -> None:
        run, times = self._run, self._run.curves["fault_time_s"]
        for lane, name in enumerate(self._lanes):
            first, last = times.low[:, FAULTS.index(name)], times.high[:, FAULTS.index(name)]
            places = np.r_[first, last] if run.clock.is_usable else self._rows[np.isfinite(first)]
            color = _FAULT_COLORS.get(name, style.RED)
            marked = np.unique(places[np.isfinite(places)])
            axes.vlines(marked, lane - 0.36, lane + 0.36, color=color, linewidth=1.2, label=name)
            self._in_margin(axes, 1 - (lane + 0.5) / len(self._lanes), f"{run.counts[name]:,}")
        axes.set_yticks(range(len(self._lanes)), self._lanes)
        axes.set_ylim(len(self._lanes) - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        heading(axes, "Faults and events")

    def _curve(
        self, axes: Axes, curve: str, column: int, color: str, name: str = "", **look: Any
    ) -> tuple[Floats, Floats]:
        """A line, or where rows share a bucket, all that lies between their extremes."""
        envelope = self._run.curves[curve]
        extremes = envelope.low[:, column], envelope.high[:, column]
        x, low, high = map(self._broken, (self._x, *extremes))
        if envelope.rows_per_bucket > 1:
            width = look.get("linewidth", 1.2)
            axes.fill_between(x, low, high, color=color, linewidth=width, zorder=Line2D.zorder)
        # A value between two holes makes no line, so it gets a dot.
        is_known = np.pad(np.isfinite(low), 1)
        is_dotted = is_known[1:-1] & (~(is_known[:-2] | is_known[2:]) | (len(x) <= _MOST_DOTS))
        axes.plot(x, low, color=color, label=name, **look)
        axes.plot(x[is_dotted], low[is_dotted], ".", color=color, markersize=4)
        return extremes

    def _broken(self, values: Floats) -> Floats:
        """So that no line is drawn across a long silence."""
        return np.insert(values, self._pauses, np.nan)

    @staticmethod
    def _in_margin(axes: Axes, height: float, text: str) -> None:
        place = {"transform": axes.transAxes, "va": "center" if "\n" in text else "center_baseline"}
        axes.text(1.008, height, text, place, fontsize=8.5)


def _scale(axes: Axes, values: Floats) -> None:
    known = values[np.isfinite(values)]
    if len(known):
        low, high = known.min(), known.max()
        is_flat = high - low <= 1e-9 * abs(high)
        margin = 0.08 * ((abs(high) or 1.0) if is_flat else high - low)
        axes.set_ylim(low - margin, high + margin)


def _some(shown: int, count: int, what: str) -> str:
    return f" ({shown} of {count:,} {what})" if shown < count else ""

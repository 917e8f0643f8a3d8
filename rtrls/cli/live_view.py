"""The picture of a running loop in a terminal. It reads only snapshots, so it cannot delay it."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from rtrls.report import summary
from rtrls.runtime.watching.snapshot import Snapshot
from rtrls.text import duration, number, printable
from rtrls.wire.channels import column_label

_TREND_POINTS = 20
_BARS = "▁▂▃▄▅▆▇█"
_PLAIN_BARS = "_.-~^"
_MESSAGES_SHOWN = 3
_WARNINGS_SHOWN = 2
_PAIRS_SHOWN = 3
_LEAST_PARAMETER_ROWS = 2


class LiveView:
    period_s = 0.2

    def __init__(
        self, title: str, console: Console | None = None, *, has_model: bool = True
    ) -> None:
        self._has_model = has_model
        self._title, self._console = title, console or Console(stderr=True)
        self._live = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._history: deque[np.ndarray] = deque(maxlen=_TREND_POINTS)
        self._errors: deque[float] = deque(maxlen=_TREND_POINTS)
        self._bars = _BARS if self._console.encoding.startswith("utf") else _PLAIN_BARS

    def show(self, snapshot: Snapshot) -> None:
        self._live.start()
        self._live.update(self.render(snapshot), refresh=True)

    def close(self) -> None:
        self._live.stop()

    def render(self, snapshot: Snapshot) -> RenderableType:
        title = _line(f"{self._title}   {snapshot.elapsed_s:.1f} s   Ctrl-C stops", "bold")
        messages = [
            _line(f"> {text}", "dim") for text in snapshot.recent_messages[-_MESSAGES_SHOWN:]
        ]
        # Text, never markup: nothing that a device sends is interpreted.
        warnings = [
            Text(printable(f"! {text}"), "yellow") for text in snapshot.warnings[:_WARNINGS_SHOWN]
        ]
        if len(snapshot.warnings) > _WARNINGS_SHOWN:
            warnings.append(
                _line(
                    f"! and {len(snapshot.warnings) - _WARNINGS_SHOWN} more, in the summary",
                    "yellow",
                )
            )
        if not snapshot.samples + snapshot.rejected:
            return Group(title, _line("Waiting for the first sample…"), *warnings, *messages)
        above = [Text(line) for line in summary.dynamics_lines(snapshot.dynamics[:_PAIRS_SHOWN])]
        below = [Text(), *self._status(snapshot), *warnings, *messages]
        if not self._has_model:
            return Group(title, *below)
        width = self._console.width
        taken = 3 + sum(len(text.wrap(self._console, width)) for text in above + below)
        room = max(self._console.height - taken, _LEAST_PARAMETER_ROWS)
        return Group(title, *above, self._parameters(snapshot, room), *below)

    def _parameters(self, snapshot: Snapshot, room: int) -> Table:
        outputs = snapshot.model.outputs
        names = summary.flat_names(snapshot.names, snapshot.outputs)
        shown = len(names) if len(names) <= room else room - 1
        self._history.append(snapshot.theta.ravel())
        tracks, errors = np.array(self._history).T, snapshot.stderr.ravel()
        excitation = np.repeat(snapshot.model.excitation, outputs)
        grid = Table(box=None, pad_edge=False, header_style="bold")
        grid.add_column("parameter", no_wrap=True, max_width=18)
        for heading, width in (("estimate", 12), ("std. error", 10), ("excitation", 10)):
            grid.add_column(heading, justify="right", no_wrap=True, min_width=width)
        grid.add_column("trend", no_wrap=True)
        for at in range(shown):
            is_held = snapshot.names[at // outputs] in snapshot.unexcited
            grid.add_row(
                _line(names[at]),
                number(tracks[at, -1]),
                number(errors[at], 2),
                Text("none", "yellow")
                if is_held
                else f"{100 * excitation[at]:.2g}%".replace("1e+02", "100"),
                # Movement within the uncertainty is drawn small.
                Text(self._trend(tracks[at], 6.0 * np.nan_to_num(errors[at])), "cyan"),
            )
        if shown < len(names):
            grid.add_row(f"and {len(names) - shown} more")
        return grid

    def _status(self, snapshot: Snapshot) -> list[Text]:
        error = float(np.abs(snapshot.error).max())
        noise = math.sqrt(np.max(snapshot.model.noise_variance))
        self._errors.append(np.nan_to_num(error))
        trend = self._trend(self._errors, 4.0 * np.nan_to_num(noise))
        prediction = f"prediction error {number(error, 3):<9} rms {number(noise, 3):<9} {trend}"
        labels = [column_label(snapshot.channels, at) for at in range(len(snapshot.channels))]
        latency = "  ".join(
            f"{name} {duration(value)}" for name, value in snapshot.latency_us.items()
        )
        lines = [
            _line(
                "  ".join(
                    f"{name} {number(value, 5)}"
                    for name, value in zip(labels, snapshot.values, strict=True)
                )
            ),
            *[_line(prediction)] * self._has_model,
            _line(summary.counts(snapshot), "yellow" if snapshot.lost or snapshot.rejected else ""),
            _line(f"response {latency}".replace("p999", "p99.9")),
            _line(summary.deadlines(snapshot), "red" if snapshot.deadline_misses else "green"),
        ]
        if snapshot.control:
            lines.append(_line(summary.control_line(snapshot.control)))
            if margins := snapshot.control.get("margins"):
                lines.append(_line(f"margins: {summary.margins_text(margins)}"))
        return lines

    def _trend(self, values: Sequence[float], least_span: float) -> str:
        low, top = min(values), len(self._bars) - 1
        span = max(max(values) - low, least_span, 1e-12 * abs(low)) or 1.0
        return "".join(self._bars[round((value - low) / span * top)] for value in values)


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")

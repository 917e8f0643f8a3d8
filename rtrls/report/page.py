"""The report as one HTML page, which runs nothing and fetches nothing."""

import base64
import html
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from matplotlib.figure import Figure

from rtrls.files.both_ends import BothEnds
from rtrls.files.control_notes import ControlHistory
from rtrls.report import style
from rtrls.report.diagnostics import diagnostics
from rtrls.report.headline import headline
from rtrls.report.run import Run
from rtrls.report.summary import design_lines, estimate_lines
from rtrls.report.timeline import Timeline
from rtrls.text import duration, number

_TIMELINE_INCHES, _CHART_INCHES = 10.5, (5.1, 3.0)
_DOTS_PER_INCH = 190
_LONGEST_NAME, _LONGEST_TEXT = 120, 1100
_PERCENTILES = {"p50": 0.5, "p99": 0.99, "p99.9": 0.999}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CSS = f"""
body {{ max-width: 1080px; margin: 2rem auto; padding: 0 1.25rem; background: white;
  color: {style.INK}; font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }}
h1 {{ margin: 0; font-size: 1.7rem }}
h2 {{ margin: 2rem 0 .75rem; padding-bottom: .3rem; border-bottom: 2px solid {style.RULE};
  font-size: 1.15rem }}
p {{ margin: .4rem 0; color: {style.MUTED} }}
p.warning {{ padding: .5rem .8rem; border-left: 4px solid {style.RED}; background: #fdf3f4;
  color: inherit }}
img {{ display: block; width: 100% }}
.pairs {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr));
  gap: .75rem 2.5rem; align-items: start }}
.scroll {{ max-height: 40rem; overflow-y: auto }}
table {{ width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .2rem .6rem; border-bottom: 1px solid {style.RULE}; text-align: left;
  vertical-align: top }}
th {{ color: {style.MUTED}; font-weight: 600 }}
.numbers :is(td, th):not(:first-child) {{ text-align: right; white-space: nowrap }}
.words td:first-child {{ width: 10rem }}
.stages :is(td, th):not(:last-child) {{ white-space: nowrap }}
@media print {{ .scroll {{ max-height: none }} }}
"""


def render(run: Run) -> bytes:
    with style.styled():
        timeline, charts = _timeline(run), _charts(run)
    messages = [_section("Device messages", _messages(run))] * run.is_live
    body = [
        f"<h1>{_text(run.title)}</h1>",
        _paragraph(headline(run)),
        *(f'<p class="warning">{_text(warning)}</p>' for warning in run.warnings),
        _section("Over time", timeline),
        *_control(run.control),
        _section("Model and timing" if run.is_live else "Model", _pairs(charts)),
        _pairs([_section("Final estimate", _estimate(run)), _section("Counts", _counts(run))]),
        _pairs([_section("Settings", _settings(run)), *messages]),
    ]
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(run.title)} · rtrls report</title>",
        f"<style>{_CSS}</style>",
    ]
    lines = ["<!doctype html>", '<html lang="en"><head>', *head, "</head><body>", *body]
    return "\n".join([*lines, "</body></html>\n"]).encode()


def _timeline(run: Run) -> str:
    timeline = Timeline(run, len(run.tracks))
    figure = Figure((_TIMELINE_INCHES, timeline.height_inches), layout="constrained")
    timeline.draw(figure)
    return _image(figure)


def _charts(run: Run) -> list[str]:
    images = []
    for chart in diagnostics(run):
        figure = Figure(_CHART_INCHES, layout="constrained")
        chart(figure.subplots())
        images.append(_image(figure))
    return images


def _estimate(run: Run) -> str:
    model = run.model
    lines = estimate_lines(model, run.names)
    below_table = lines[lines.index("") + 1 :]
    table = _parameters(run.entry_names, model.theta.ravel(), model.stderr.ravel())
    return table + "".join(map(_paragraph, below_table))


def _parameters(names: Iterable[str], theta: Iterable[float], errors: Iterable[float]) -> str:
    rows = [
        (style.shortened(name, _LONGEST_NAME), number(value, 9), number(stderr, 3))
        for name, value, stderr in zip(names, theta, errors, strict=True)
    ]
    return _table(("parameter", "estimate", "std. error"), rows, "numbers")


def _control(history: ControlHistory) -> Iterator[str]:
    parts = []
    if rows := _both_ends(history.changes):
        parts.append(_table(("time (s)", "stage", "reason"), rows, "stages"))
    if history.design or rows:
        parts.append(f"<div>{_design(history)}</div>")
        yield _section("Control", _pairs(parts))


def _design(history: ControlHistory) -> str:
    if not history.design:
        return _paragraph("No design was recorded.")
    lines = [f"the last of {history.designs:,} designs"] * (history.designs > 1)
    markup = "".join(map(_paragraph, [*lines, *design_lines(history.design)]))
    if "theta" in (model := history.design.get("model", {})):
        names = [f"{letter}{lag + 1}" for letter in "bf" for lag in range(model[f"n{letter}"])]
        markup += _parameters(names, model["theta"], model["stderr"])
    return markup


def _counts(run: Run) -> str:
    rows = [(name, f"{count:,}") for name, count in run.counts.items()]
    if not run.is_live:
        return _table(("what", "count"), [row for row in rows if row[1] != "0"], "numbers")
    times_us = {name: run.latencies.percentile_us(share) for name, share in _PERCENTILES.items()}
    times_us["max"] = run.latencies.max_us
    response = ", ".join(f"{name} {duration(time_us)}" for name, time_us in times_us.items())
    return _table(("what", "count"), rows, "numbers") + _paragraph(f"response {response}")


def _settings(run: Run) -> str:
    facts = {name: run.description.get(name) for name in ("source", "started", "rtrls", "channels")}
    rows = [
        (name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for name, value in (facts | {"model": repr(run.model)} | run.settings).items()
        if value is not None and value is not False and value != []
    ]
    return _table(("setting", "value"), rows, "words")


def _messages(run: Run) -> str:
    rows = _both_ends(run.messages)
    return _table(("time (s)", "message"), rows, "words") if rows else _paragraph("None.")


def _both_ends(entries: BothEnds) -> list[tuple[str, ...]]:
    rows = [(f"{time_s:.3f}", *texts) for time_s, *texts in (*entries.first, *entries.last)]
    if left_out := entries.count - len(rows):
        blanks = [""] * (len(rows[0]) - 2)
        rows.insert(len(entries.first), ("…", *blanks, f"{left_out:,} more are in the recording"))
    return rows


def _text(text: Any) -> str:
    return html.escape(style.shortened(str(text), _LONGEST_TEXT))


def _paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def _section(title: str, markup: str) -> str:
    return f"<section><h2>{title}</h2>\n{markup}</section>"


def _pairs(markups: list[str]) -> str:
    return '<div class="pairs">' + "\n".join(markups) + "</div>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    lines = line("th", header) + "".join(line("td", row) for row in rows)
    return f'<div class="scroll"><table class="{kind}">\n{lines}</table></div>'


def _image(figure: Figure) -> str:
    titles = (axes.get_title(side) for axes in figure.axes for side in ("left", "right"))
    description = _text("; ".join(filter(None, titles)))
    content = base64.b64encode(style.as_png(figure, _DOTS_PER_INCH)).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{content}">'

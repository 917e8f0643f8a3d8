"""The report as one PNG."""

import textwrap

from matplotlib.figure import Figure

from rtrls.report import style
from rtrls.report.diagnostics import diagnostics
from rtrls.report.headline import headline
from rtrls.report.run import Run
from rtrls.report.summary import design_lines
from rtrls.report.timeline import Timeline

_MOST_TRACKS = 8
_WIDTH_INCHES, _HEADER_INCHES, _LINE_INCHES, _CHART_INCHES = 13.0, 0.75, 0.19, 2.1
_MARGIN_INCHES = 0.18
_DOTS_PER_INCH = 140
_LINE_CHARACTERS = 160


def render(run: Run) -> bytes:
    with style.styled():
        return style.as_png(figure_of(run), _DOTS_PER_INCH)


def figure_of(run: Run) -> Figure:
    timeline, charts = Timeline(run, _MOST_TRACKS), diagnostics(run)
    warnings = [
        line
        for warning in run.warnings
        for line in textwrap.wrap(style.shortened(warning, 2 * _LINE_CHARACTERS), _LINE_CHARACTERS)
    ]
    body_inches = max(timeline.height_inches, _CHART_INCHES * len(charts))
    # The PID's form, which is indented under its gains, is left to the page.
    design = [
        style.shortened(line, _LINE_CHARACTERS)
        for line in design_lines(run.control.design)
        if not line.startswith(" ")
    ]
    header_inches = _HEADER_INCHES + _LINE_INCHES * len(design)
    height_inches = header_inches + _LINE_INCHES * len(warnings) + body_inches
    figure = Figure((_WIDTH_INCHES, height_inches), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=[height_inches - body_inches, body_inches])
    header, body = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])

    def write(text: str, below_top_inches: float, **look: object) -> None:
        place = _MARGIN_INCHES, height_inches - below_top_inches
        header.text(*place, text, dict(look), transform=figure.dpi_scale_trans, va="top")

    write(style.shortened(run.title, 60), 0.14, fontsize=15, fontweight="bold")
    write(style.shortened(headline(run), _LINE_CHARACTERS), 0.46, fontsize=9.5, color=style.MUTED)
    write("\n".join(design), _HEADER_INCHES - 0.06, linespacing=1.4)
    write("\n".join(warnings), header_inches - 0.04, color=style.RED, linespacing=1.4)

    columns = body.add_gridspec(1, 2, width_ratios=[1.9, 1])
    left, right = body.add_subfigure(columns[0]), body.add_subfigure(columns[1])
    timeline.draw(left)
    for chart, axes in zip(charts, right.subplots(len(charts), squeeze=False)[:, 0], strict=True):
        chart(axes)
        if body_inches > 2 * _CHART_INCHES * len(charts):
            axes.set(box_aspect=1.0, anchor="N")
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.05)  # type: ignore[union-attr,call-arg]
    return figure

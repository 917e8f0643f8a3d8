"""The look of the charts, and the one way by which outside text gets into them."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtrls.text import printable

INK, MUTED, RULE = "#1f2933", "#616e7c", "#e4e7eb"
BLUE, ORANGE, GREEN, PURPLE, RED = "#2166ac", "#dd6b10", "#1b8a6b", "#7b52ab", "#c62f3e"
PALE_BLUE = "#94c1e8"
SERIES = (BLUE, ORANGE, GREEN, PURPLE)

_SETTINGS: Any = {
    "text.parse_math": False,  # A $ in a name is a dollar sign.
    "text.color": INK,
    "font.size": 9,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titlepad": 7,
    "axes.labelcolor": INK,
    "axes.edgecolor": "#9aa5b1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 6),
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.5,
    "legend.columnspacing": 1.2,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """The same charts whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        with np.errstate(all="ignore"):
            yield


def shortened(text: str, most: int) -> str:
    """Printable, and cut in the middle, since names often differ only at their ends."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def label(name: str, most: int = 16) -> str:
    """A legend would leave out a label that starts with an underscore."""
    return " " * name.startswith("_") + shortened(name, most)


def heading(axes: Axes, title: str, note: str = "", color: str = MUTED) -> None:
    axes.set_title(title)
    axes.set_title(note, loc="right", fontsize=8.5, fontweight="normal", color=color)


def leave_empty(axes: Axes, title: str, reason: str) -> None:
    heading(axes, title)
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, reason, color=MUTED, ha="center", va="center", transform=axes.transAxes)


def as_png(figure: Figure, dots_per_inch: int) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dots_per_inch, metadata={"Software": "rtrls"})
    return content.getvalue()

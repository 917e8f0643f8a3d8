"""The latencies as a picture: for each time, the share of ticks that took longer."""

import importlib.util
from pathlib import Path

import numpy as np

from rtrls.errors import InputError
from rtrls.latency.results import Result, deadline_us, rate_hz
from rtrls.runtime.compiled.histogram import percentile_us

_SUFFIXES = (".png", ".svg", ".pdf")
_POINTS = 400


def check_plot(path: str) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot writes {', '.join(_SUFFIXES)}; end {path!r} with one of them.")
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib; install it with `pip install 'rtrls[plot]'`.")


def write_plot(path: str, results: dict[str, Result]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), dpi=120, layout="constrained")
    axes = figure.subplots()
    for name, result in results.items():
        response = result.timer.monitor.response
        if response.count:
            slower = np.geomspace(0.999, 0.5 / response.count, _POINTS)
            times_us = [percentile_us(response, 1.0 - share) for share in slower]
            axes.plot(times_us, slower, label=f"{name}: {result.about}".replace("$", r"\$"))
    first = next(iter(results.values())).timer
    axes.axvline(deadline_us(first), color="0.3", linestyle="--", label="deadline")
    axes.set(xscale="log", yscale="log", title=f"Latency at {rate_hz(first):,.10g} Hz")
    axes.set(
        xlabel="time from when the tick was due (µs)", ylabel="share of ticks that took longer"
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path)

"""`rtrls run`: a live instrument into the loop."""

import math
import shlex
import sys
from typing import Any

import numpy as np

from rtrls.cli import summary, values
from rtrls.cli.display import Display
from rtrls.cli.model import MODEL_FLAGS, column_flags, make_model
from rtrls.cli.text import number, print_json, say, table
from rtrls.errors import InputError, SourceError
from rtrls.runtime.loop import Loop
from rtrls.runtime.warming import warming
from rtrls.runtime.watching.snapshot import Snapshot
from rtrls.wire.columns import column_label

TOO_MANY_MISSES = 3
_NOT_FOR_THE_LOOP = {*MODEL_FLAGS, "source", "resume", "json", "quiet"}
_WORK_WITHOUT_A_MODEL = {"record", "stream", "control"}
_LOOK_S = 2.0
_LOOK_PERIODS = 3
_COUNTER_WORDS = ("seq", "time", "millis", "micros")
_LINK_FLAGS = (
    *("baud", "format", "struct", "sync", "checksum", "length_bytes", "columns", "delimiter"),
    *("decimal", "profile", "request", "send_on_start"),
)


def run(given: dict[str, Any]) -> int:
    if "source" not in given:
        raise InputError(
            "Give a SOURCE, such as /dev/ttyACM0 or tcp://host:port; `rtrls ports` lists ports."
        )
    is_piped = given.get("stream") == "-"
    if is_piped and given.get("json"):
        raise InputError("--json and --stream - both use standard output; choose one.")
    has_model = bool(given.keys() & {*MODEL_FLAGS, "resume"})
    is_looking = not has_model and not given.keys() & _WORK_WITHOUT_A_MODEL
    settings = _loop_settings(given)
    if is_looking and "samples" not in given:
        settings.setdefault(
            "duration", max(_LOOK_S, _LOOK_PERIODS / max(given.get("rate", math.inf), 1e-5))
        )
    with warming(settings):
        model = make_model(given, has_command="control" in given) if has_model else None
        loop = Loop(given["source"], model, **settings)
    display = Display(
        quiet=given.get("quiet", False), plain=is_looking or (is_piped and sys.stdout.isatty())
    )
    (last,) = display.run(f"rtrls {given['source']}", [loop])

    if (
        last.channels
        or display.error is None
        or (given.get("json") and not isinstance(display.error, InputError))
    ):
        _print_summary(last, given, has_model)
    if isinstance(display.error, InputError | SourceError):
        raise display.error
    if display.error is not None:
        raise SourceError(f"The run was ended by {type(display.error).__name__}: {display.error}.")
    if last.ended == "tripped":
        raise SourceError(
            "The output left the range of --trip, so the loop stopped; check the plant."
        )
    if last.ended == "misses":
        say(
            f"rtrls: {last.deadline_misses:,} deadlines were missed, "
            "more than --max-misses allows; lower the rate, or see `rtrls latency`."
        )
        return TOO_MANY_MISSES
    return 0


def _loop_settings(given: dict[str, Any]) -> dict[str, Any]:
    settings = {name: value for name, value in given.items() if name not in _NOT_FOR_THE_LOOP}
    for name in settings.keys() & {"limits", "trip", "gains", "control_state"}:
        settings[name] = np.array(values.numbers(name, settings[name]))
    for name, read in (
        ("scale", values.scales),
        ("schedule", values.schedule),
        ("control", values.control_law),
    ):
        if name in settings:
            settings[name] = read(settings[name])
    if "decimal" in settings:
        settings["decimal"] = {"comma": ",", "point": "."}.get(
            settings["decimal"], settings["decimal"]
        )
    return settings | column_flags(given)


def _print_summary(last: Snapshot, given: dict[str, Any], has_model: bool) -> None:
    suggestion = None if has_model or not last.channels else _suggestion(last, given)
    if given.get("json"):
        print_json(last.as_dict() | ({"suggestion": suggestion} if suggestion else {}))
    else:
        lines = _channel_lines(last, suggestion) if suggestion else summary.run_lines(last)
        print(
            "\n".join(lines),
            file=sys.stderr if given.get("stream") == "-" else sys.stdout,
            flush=True,
        )
    for warning in last.warnings if last.channels else ():
        say(f"warning: {warning}")


def _channel_lines(last: Snapshot, suggestion: str) -> list[str]:
    rows = [["column", "position", "last value"]]
    for at, (name, value) in enumerate(zip(last.channels, last.values, strict=True)):
        rows.append([name or "(no name)", f"@{at + 1}", number(value)])
    return [*table(rows), "", summary.counts(last), "", "To fit a model, try:", f"  {suggestion}"]


def _suggestion(last: Snapshot, given: dict[str, Any]) -> str:
    """Takes the last two measured columns as the input and the output."""
    labels = [column_label(last.channels, at) for at in range(len(last.channels))]
    labels = [
        label
        if label.isprintable() and "," not in label and labels.count(label) == 1
        else f"@{at + 1}"
        for at, label in enumerate(labels)
    ]
    measured = [
        label for label in labels if not label.lower().startswith(_COUNTER_WORDS) and label != "t"
    ] or labels
    measured.sort(key=lambda label: label.lower() == "y")
    words = ["rtrls", "run", given["source"]]
    for name in (name for name in _LINK_FLAGS if name in given):
        for value in given[name] if isinstance(given[name], list) else [given[name]]:
            words += ["--" + name.replace("_", "-"), str(value)]
    words += ["--u", *measured[-2:-1]] * (len(measured) > 1) + ["--y", measured[-1]]
    words += [
        "--arx",
        "2,2,1" if len(measured) > 1 else "2,0,1",
        "--offset",
        "--forgetting",
        "0.999",
    ]
    rate_hz = given.get("rate", last.rate_hz)
    return shlex.join(words + ["--rate", f"{float(f'{rate_hz:.3g}'):g}"] * math.isfinite(rate_hz))

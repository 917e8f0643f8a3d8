"""`rtrls run`: a live instrument into the loop."""

import dataclasses
import math
import sys
from collections.abc import Sequence

from rtrls.cli.commands import RunFlags
from rtrls.cli.display import Display
from rtrls.cli.printing import print_json, say, say_warnings
from rtrls.errors import InputError, SourceError
from rtrls.estimators.from_settings import Named, make_model
from rtrls.report import summary
from rtrls.runtime.loop import Loop
from rtrls.runtime.settings import LoopSettings
from rtrls.runtime.warming import warming
from rtrls.runtime.watching.snapshot import Snapshot
from rtrls.settings.declare import as_flags
from rtrls.text import command_line, number, table
from rtrls.wire.channels import column_label

TOO_MANY_MISSES = 3

_LOOK_S = 2.0
_LOOK_PERIODS = 3
_COUNTER_WORDS = ("seq", "time", "millis", "micros")


def run(flags: RunFlags, source: str, notes: Sequence[str] = ()) -> int:
    settings, signals, output = flags.loop, flags.loop.signals, flags.loop.output
    is_piped = output.stream == "-"
    if is_piped and flags.printing.json:
        raise InputError("--json and --stream - both use standard output; choose one.")
    signals.refuse_with_memory("--forgetting", flags.model.forgetting)
    named = Named(signals.x, signals.u, signals.y, settings.is_controlled)
    has_model = bool(flags.model.given() or named.x or named.u or named.y)
    is_looking = not (has_model or output.record or output.stream or settings.is_controlled)
    keywords = settings.given() | ({"y": flags.model.states} if flags.model.states else {})
    if is_looking and not settings.timing.samples:
        keywords.setdefault("duration", max(_LOOK_S, _LOOK_PERIODS / (signals.rate or math.inf)))
    say_warnings(notes)
    with warming(settings):
        model = make_model(flags.model, named, output.checkpoint) if has_model else None
        loop = Loop(source, model, **keywords)
    is_plain = is_looking or (is_piped and sys.stdout.isatty())
    display = Display(quiet=flags.printing.quiet, plain=is_plain, has_model=has_model)
    (last,) = display.run(f"rtrls {source}", [loop])
    is_refused = isinstance(display.error, InputError)
    if last.channels or display.error is None or (flags.printing.json and not is_refused):
        suggestion = None if has_model or not last.channels else _suggestion(last, source, settings)
        _print_summary(
            dataclasses.replace(last, warnings=[*notes, *last.warnings]), flags, suggestion
        )
        say_warnings(last.warnings if last.channels else ())
    return _status(last, display.error)


def _status(last: Snapshot, error: Exception | None) -> int:
    if isinstance(error, InputError | SourceError):
        raise error
    if error is not None:
        raise SourceError(f"The run was ended by {type(error).__name__}: {error}.")
    if last.ended == "tripped":
        raise SourceError(f"The loop has tripped. {(last.control or {})['fault']}")
    if last.ended == "misses":
        say(
            f"rtrls: {last.deadline_misses:,} deadlines were missed, "
            "more than --max-misses allows; lower the rate, or see `rtrls latency`."
        )
        return TOO_MANY_MISSES
    return 0


def _print_summary(last: Snapshot, flags: RunFlags, suggestion: str | None) -> None:
    if flags.printing.json:
        print_json(last.as_dict() | ({"suggestion": suggestion} if suggestion else {}))
        return
    lines = _channel_lines(last, suggestion) if suggestion else summary.run_lines(last)
    is_piped = flags.loop.output.stream == "-"
    print("\n".join(lines), file=sys.stderr if is_piped else sys.stdout, flush=True)


def _channel_lines(last: Snapshot, suggestion: str) -> list[str]:
    rows = [["column", "position", "last value"]]
    for at, (name, value) in enumerate(zip(last.channels, last.values, strict=True)):
        rows.append([name or "(no name)", f"@{at + 1}", number(value)])
    return [*table(rows), "", summary.counts(last), "", "To fit a model, try:", f"  {suggestion}"]


def _suggestion(last: Snapshot, source: str, settings: LoopSettings) -> str:
    """Takes the last two measured columns as the input and the output."""
    labels = [column_label(last.channels, at) for at in range(len(last.channels))]
    labels = [
        label
        if label.isprintable() and "," not in label and labels.count(label) == 1
        else f"@{at + 1}"
        for at, label in enumerate(labels)
    ]
    measured = [
        label
        for label, value in zip(labels, last.values, strict=True)
        if not (label.lower().startswith(_COUNTER_WORDS) or label == "t" or math.isnan(value))
    ] or labels
    measured.sort(key=lambda label: label.lower() == "y")
    link = {name: value for name, value in settings.link.given().items() if name != "reconnect"}
    has_input, rate_hz = len(measured) > 1, settings.signals.rate or last.rate_hz
    suggested = {
        **({"profile": link["profile"]} if "profile" in link else link | settings.wire.given()),
        "where": settings.signals.where,
        "u": measured[-2:-1],
        "y": measured[-1],
        "arx": (2, 2 * has_input, 1),
        "offset": True,
        "forgetting": 0.999,
        "rate": float(f"{rate_hz:.3g}") if math.isfinite(rate_hz) else None,
    }
    return command_line(["rtrls", "run", source, *as_flags(suggested, RunFlags.declarations())])

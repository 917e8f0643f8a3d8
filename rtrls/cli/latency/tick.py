"""The tick test: the live loop's own path for one sample, fed from lines that wait in memory."""

import os
from typing import Any

import numpy as np

from rtrls.cli.latency.plan import MODEL_FLAGS
from rtrls.cli.latency.session import Session, Subject
from rtrls.cli.model import make_model
from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.estimators.base import Estimator
from rtrls.jit.compile import kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Bytes, Integers
from rtrls.latency.timer import DONE
from rtrls.runtime.assembly import Assembly
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.ring import publish
from rtrls.runtime.settings import split_settings

_DEFAULT_ORDERS = "2,2,1"
_LEAST_LINES = 4096
_LINES_FOR_A_PARAMETER = 4


class Script(State):
    """Text lines, played over and over."""

    engine: Link[Engine]
    line: int
    starts: Integers  # of each line in `text`, and the end of the last
    text: Bytes


@kernel
def _play_line(script: Script) -> int:
    engine, start = script.engine, script.starts[script.line]
    inbox = engine.inbox
    inbox.start, inbox.end = 0, script.starts[script.line + 1] - start
    for at in range(inbox.end):
        inbox.data[at] = script.text[start + at]
    script.line = (script.line + 1) % (len(script.starts) - 1)
    engine.consume(engine, engine.port.now_ns(engine.port))
    engine.monitor.batch = 0
    publish(engine.ring)
    return DONE


def model_for(given: dict[str, Any]) -> Estimator:
    """The model of the flags, with as many inputs as its orders imply."""
    chosen = {name: given[name] for name in given.keys() & MODEL_FLAGS}
    if "size" in chosen:
        if chosen.keys() & {"arx", "armax"}:
            raise InputError("--size stands for a model's orders; leave out --arx and --armax.")
        size = checks.whole_number("--size", chosen.pop("size"), 1, checks.MAX_PARAMETERS)
        chosen["arx"] = f"{size // 2},{size - size // 2},1"
    orders = chosen.get("armax") or chosen.setdefault("arx", _DEFAULT_ORDERS)
    parts = [part.strip() for part in orders.split(",")]
    has_input = len(parts) < 2 or parts[1].strip("0") != ""
    inputs = 1 + max(part.count("/") for part in parts) if has_input else 0
    return make_model(chosen | {"y": "y"} | ({"u": ",".join(_inputs(inputs))} if inputs else {}))


def tick_subject(model: Estimator, session: Session) -> Subject:
    inputs = _inputs(model.inputs)
    settings = {"y": "y", "u": inputs or None, "spin": session.plan.loop.spin}
    parts = Assembly(os.devnull, model, *split_settings(settings))  # The source is never opened.
    lines = _lines(model)
    header = ",".join([*inputs, "y"]).encode() + b"\n"
    names = parts.codec.discover(
        header + b"".join(lines[:8]), parts.wanted_columns, whole_first_line=True, final=True
    )
    assert names is not None
    parts.connect_channels(names)
    parts.begin()
    script = Script(
        engine=parts.engine,
        starts=np.cumsum([0, *map(len, lines)]),
        text=np.frombuffer(b"".join(lines), np.uint8),
    )
    window = getattr(model, "window", None) or 0
    about = f"{type(model).__name__}, {model.n} parameters" + f", window {window:,}" * bool(window)
    subject = Subject(about, parts.port, _play_line, script)
    # A window costs most once it is full, and rows leave it too.
    session.run(subject.timer(0.0, window))
    return subject


def _inputs(count: int) -> list[str]:
    return [f"u{at + 1}" for at in range(count)]


def _lines(model: Estimator) -> list[bytes]:
    """Noise that excites every parameter, with the digits that firmware usually prints."""
    rows = max(_LEAST_LINES, _LINES_FOR_A_PARAMETER * model.n)
    values = np.random.default_rng(0).normal(size=(rows, model.inputs + 1))
    values[1:, -1] += values[:-1, :-1].sum(axis=1)
    return [",".join(f"{value:.4f}" for value in row).encode() + b"\n" for row in values.tolist()]

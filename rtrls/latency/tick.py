"""The tick test: the live loop's own path for one sample, fed from lines that wait in memory."""

import os

import numpy as np

from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.from_settings import Named, make_model
from rtrls.jit.compile import kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Bytes, Integers
from rtrls.latency.session import Session, Subject
from rtrls.latency.settings import LatencySettings
from rtrls.latency.timer import DONE
from rtrls.runtime.assembly import Assembly
from rtrls.runtime.compiled.engine import Engine
from rtrls.runtime.compiled.ring import publish
from rtrls.runtime.settings import LoopSettings
from rtrls.settings.values import listed
from rtrls.wire.base import Flow

_DEFAULT_ORDERS = (2, 2, 1)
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
    inbox = engine.intake.inbox
    inbox.start, inbox.end = 0, script.starts[script.line + 1] - start
    for at in range(inbox.end):
        inbox.data[at] = script.text[start + at]
    script.line = (script.line + 1) % (len(script.starts) - 1)
    engine.consume(engine, engine.port.now_ns(engine.port))
    engine.monitor.batch = 0
    publish(engine.journal.rows)
    return DONE


def model_for(settings: LatencySettings) -> Estimator:
    """The model of the settings, with as many inputs as its orders imply."""
    model, size = settings.model, settings.tests.size
    if size and model.orders():
        raise InputError("--size stands for a model's orders; leave out --arx, --armax and --oe.")
    if not model.orders():
        model = model.replace(arx=(size // 2, size - size // 2, 1) if size else _DEFAULT_ORDERS)
    kind, orders = next(iter(model.orders().items()))
    has_input = orders[kind.orders.split(",").index("NB")] != 0
    inputs = max(len(listed(order)) for order in orders) if has_input else 0
    return make_model(model, Named(x=(), u=tuple(_inputs(inputs)), y=("y",)))


def tick_subject(model: Estimator, session: Session) -> Subject:
    inputs = _inputs(model.inputs)
    waiting = {"spin": session.plan.host.spin, "wake_early": session.plan.host.wake_early}
    settings = LoopSettings.from_keywords({"y": "y", "u": inputs, **waiting})
    parts = Assembly(os.devnull, model, settings)  # The source is never opened.
    lines = _lines(model)
    head = ",".join([*inputs, "y"]).encode() + b"\n" + b"".join(lines[:8])
    channels = parts.codec.discover(
        head, parts.wanted.asked, whole_first_line=True, flow=Flow.ENDED
    )
    assert channels is not None
    parts.connect_channels(channels)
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

"""Allocating and compiling all that the loop thread needs, before the port opens."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from rtrls.control.controller import Controller, copy_state_back, make_controller
from rtrls.control.settings import ControlSettings, check_control
from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.kernels import feed, model
from rtrls.kernels.factor import fold_dependent
from rtrls.runtime.compiled import commands, pacing, polling, tick
from rtrls.runtime.compiled import engine as codes
from rtrls.runtime.compiled.engine import Engine, Knobs, Poller, Schedule, Sender
from rtrls.runtime.compiled.mirror import Mirror
from rtrls.runtime.compiled.monitor import new_monitor
from rtrls.runtime.compiled.ring import new_ring, set_width, take
from rtrls.runtime.links.linux_port import new_linux_port
from rtrls.runtime.links.python_port import SystemClock, new_python_port
from rtrls.runtime.links.transports import make_transport
from rtrls.runtime.settings import TIME_UNITS_S, LoopSettings
from rtrls.runtime.watching.streaming import Stream
from rtrls.signals import counters
from rtrls.signals.counters import ABSENT, Counter
from rtrls.signals.selection import COMMAND, Selection, as_column
from rtrls.wire.codec import WireSettings, drop_reply, make_codec, make_encoder, make_reply_codec
from rtrls.wire.columns import find_column
from rtrls.wire.inbox import INBOX_BYTES, MAX_CHANNELS, MAX_MESSAGE_BYTES, new_inbox, new_outbox

_RING_VALUES = 2**18
_RING_VALUES_WHEN_READ = 2**22
_LEAST_RING_ROWS = 16
_MESSAGES_KEPT = 512
_SCHEDULE_KINDS = {
    "setpoint": codes.SET_SETPOINT,
    "forgetting": codes.SET_FORGETTING,
    "frozen": codes.SET_FROZEN,
    "reset": codes.DO_RESET,
}
# Columns with these names need no flag.
_SEQUENCE_NAMES = ("seq", "sequence")
_TIME_NAMES = ("time_us",)


class Assembly:
    """The parts of one run. `connect_channels` completes it once the channels are known."""

    def __init__(
        self,
        source: object,
        estimator: Estimator,
        settings: LoopSettings,
        wire: WireSettings,
        control: ControlSettings | None,
    ) -> None:
        control = control and check_control(control, estimator)
        self.estimator, self.settings, self.wire, self.control = estimator, settings, wire, control
        self.wanted = settings.wanted(has_command=control is not None)
        self.wanted.check(estimator)
        self.writes = bool(control or settings.requests or settings.send_on_exit)
        self.transport = make_transport(source, settings.baud, self.writes)
        if self.transport.is_datagram and (settings.requests or settings.send_on_start):
            raise InputError("udp:// only listens, so it cannot speak first; use tcp:// or a port.")
        if control is None and any(what == "setpoint" for _, what, _ in settings.changes):
            raise InputError(
                "A set point is scheduled, but there is no controller; give --control."
            )
        self.watches_only = False  # the model is a stand-in, and takes the first channel
        self.channels: list[str] = []
        self.selection: Selection | None = None
        self.controller = self._new_controller(control) if control else None
        if settings.requests:
            self.codec = make_reply_codec(wire, len(wire.columns or settings.requests))
        else:
            self.codec = make_codec(wire)
        self.is_native = self.transport.has_descriptor and settings.clock is None
        self.clock = settings.clock or SystemClock()
        stream = None if settings.stream is None else Stream(settings.stream)
        self.consumers = [each for each in (settings.on_samples, stream) if each is not None]
        self.is_read = settings.record is not None or bool(self.consumers)
        self.started = ""
        if self.is_native:
            self.port = new_linux_port(settings.spin)
        else:
            self.port = new_python_port(self.transport, self.clock)
        self.port.is_datagram = self.transport.is_datagram
        self.mirror = Mirror()
        self.engine = self._new_engine()
        self._add_optional_stages()
        pace = pacing.follow_host if settings.is_host_paced else pacing.follow_instrument
        self.run_ticks = pace.from_python
        # The watcher's kernels, which must not compile while samples wait.
        take(self.engine.ring, 0)
        _ = fold_dependent.from_python

    @property
    def names(self) -> list[str]:
        if self.selection is None:
            return self.estimator.names
        return self.selection.parameter_names(self.channels, self.estimator)

    @property
    def time_unit_s(self) -> float:
        return TIME_UNITS_S["us" if self.settings.time is None else self.settings.time_unit]

    @property
    def wanted_columns(self) -> list[str]:
        counted = (self.settings.sequence, self.settings.time)
        return self.wanted.columns + [as_column(each) for each in counted if each not in (None, "")]

    def begin(self) -> None:
        """Link to the model as it is now; `reset` may have replaced its state since."""
        self.engine.model = self.estimator._changeable()
        if self._may_reset:
            self.allow_resets()
        self.started = datetime.now(UTC).isoformat(timespec="seconds")

    def allow_resets(self) -> None:
        """Few runs reset, so only those compile the kernel, and never on the loop thread."""
        self._may_reset, self.engine.model.start_over = True, model.start_over

    def return_control_state(self) -> None:
        if self.controller is not None and self.control is not None:
            copy_state_back(self.controller, self.control)

    def connect_channels(self, names: list[str], selection: Selection | None = None) -> None:
        engine, codec, settings = self.engine, self.codec, self.settings
        sequence = _counter_channel(
            names, settings.sequence, codec.sequence_channel, _SEQUENCE_NAMES
        )
        clock = _counter_channel(names, settings.time, codec.time_channel, _TIME_NAMES)
        selection = selection or self.wanted.select(names, self.estimator, [sequence, clock])
        for column, (gain, offset) in settings.scaling.items():
            channel = find_column(names, column)
            engine.gains[channel], engine.offsets[channel] = gain, offset
        for counter, channel in ((engine.sequence, sequence), (engine.device_clock, clock)):
            counter.channel = channel
            if channel != ABSENT and (bits := codec.channel_bits(channel)):
                counter.modulus = 2.0**bits
        engine.channels = len(names)
        engine.input_channels[:] = [0 if at == COMMAND else at for at in selection.inputs]
        engine.output_channels[:] = selection.outputs
        engine.weight_channel = ABSENT if selection.weight is None else selection.weight
        engine.forgetting_channel = ABSENT if selection.forgetting is None else selection.forgetting
        set_width(engine.ring, self._row_width(len(names)))
        self.channels, self.selection = names, selection

    def _row_width(self, channels: int) -> int:
        return codes.FIRST_CHANNEL + channels + (1 + self.estimator.n) * self.estimator.outputs

    def _new_controller(self, control: ControlSettings) -> Controller:
        lags, command = self.estimator._model.lags, self.wanted.command_input(self.estimator)
        if command is not None and (lags.delays[lags.signals == command] == 0).any():
            raise InputError(
                "A command answers its sample, so it cannot act on it; give nk of 1 or more."
            )
        # A column that feeds straight through can only be reporting the previous command.
        reports_previous = command is None and bool((lags.delays == 0).any())
        period_s = 1.0 / self.settings.rate if self.settings.rate else 0.0
        return make_controller(
            control, self.estimator, period_s=period_s, extra_delay=int(reports_previous)
        )

    def _new_engine(self) -> Engine:
        settings, estimator = self.settings, self.estimator
        widest = self._row_width(MAX_CHANNELS)
        ring_values = max(
            _RING_VALUES_WHEN_READ if self.is_read else _RING_VALUES, _LEAST_RING_ROWS * widest
        )
        message_width = codes.FIRST_BYTE + MAX_MESSAGE_BYTES
        changes, requests = settings.changes, settings.requests
        command_input = self.wanted.command_input(estimator)
        return Engine(
            decode=self.codec.decode,
            consume=tick.consume,
            fill=pacing.fill_inbox,
            follow=counters.follow,
            note_events=feed.note_events,
            port=self.port,
            decoder=self.codec.decoder,
            inbox=new_inbox(),
            model=estimator._model,
            ring=new_ring(ring_values, widest),
            message_ring=new_ring(_MESSAGES_KEPT * message_width, message_width),
            request=self.mirror.request,
            catches_up=settings.overrun == "catch-up",
            ends_datagram_lines=self.transport.is_datagram and self.wire.format == "text",
            ignores_messages=settings.ignore_messages,
            command_input=ABSENT if command_input is None else command_input,
            most_samples=settings.samples or codes.NEVER,
            most_misses=codes.NEVER if settings.max_misses is None else settings.max_misses,
            duration_ns=_nanoseconds(settings.duration) or codes.NEVER,
            timeout_ns=_nanoseconds(settings.timeout),
            knobs=Knobs(forgetting=estimator.forgetting),
            sequence=Counter(channel=ABSENT, step=1.0),
            device_clock=Counter(channel=ABSENT, learns_step=True),
            sender=Sender(outbox=new_outbox()),
            poller=Poller(
                command_is_answered=settings.command_reply,
                ends=np.cumsum([len(request) for request in requests]),
                text=np.frombuffer(b"".join(requests), np.uint8),
            ),
            schedule=Schedule(
                times_s=[time_s for time_s, _, _ in changes],
                kinds=[_SCHEDULE_KINDS[what] for _, what, _ in changes],
                values=[value for _, _, value in changes],
            ),
            input_channels=np.zeros(estimator.inputs),
            output_channels=np.zeros(estimator.outputs),
            gains=np.ones(MAX_CHANNELS),
            offsets=np.zeros(MAX_CHANNELS),
            values=np.full(MAX_CHANNELS, math.nan),
            # A sample takes at least one byte of the inbox.
            monitor=new_monitor(
                1e9 / (settings.rate or math.inf), _nanoseconds(settings.deadline), INBOX_BYTES + 1
            ),
        )

    def _add_optional_stages(self) -> None:
        engine = self.engine
        self._may_reset = False
        if any(what == "reset" for _, what, _ in self.settings.changes):
            self.allow_resets()
        if self.settings.requests:
            engine.ask, engine.poller.forget_reply = polling.ask_instrument, drop_reply
        elif self.settings.is_host_paced:
            engine.ask = pacing.take_what_came
        if self.controller is not None:
            engine.is_controlling, engine.controller = True, self.controller
            engine.answer, engine.make_safe = commands.answer, commands.make_safe
            engine.sender.encode, engine.sender.encoder = make_encoder(
                self.wire, self.controller.low, self.controller.high
            )
            engine.sender.in_force = self.controller.safe_output
            _ = commands.leave_safe.from_python


def _nanoseconds(seconds: float | None) -> int:
    return math.ceil((seconds or 0.0) * 1e9)


def _counter_channel(
    names: list[str], given: str | int | None, of_format: int | None, usual: Sequence[str]
) -> int:
    """An empty name turns the counter off."""
    if given is not None:
        return ABSENT if given == "" else find_column(names, as_column(given))
    if of_format is not None:
        return of_format
    return next((at for at, name in enumerate(names) if name.casefold() in usual), ABSENT)

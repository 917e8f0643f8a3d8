"""Allocating and compiling all that the loop thread needs, before the port opens."""

import math
from datetime import UTC, datetime

from rtrls.control.building import copy_state_back, make_control
from rtrls.control.saving import tuning_of
from rtrls.control.state import Control
from rtrls.control.step import new_step
from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.lagged import Lagged
from rtrls.jit.compile import JIT_ENABLED
from rtrls.kernels import model
from rtrls.kernels.factor import fold_dependent
from rtrls.runtime.compiled import pacing, polling, tick
from rtrls.runtime.compiled.commands import Sender, new_sender, start_commanding
from rtrls.runtime.compiled.echoes import Echoes, echoes_for
from rtrls.runtime.compiled.engine import Engine, Limits
from rtrls.runtime.compiled.intake import new_intake
from rtrls.runtime.compiled.journal import new_journal, set_channels
from rtrls.runtime.compiled.knobs import new_knobs
from rtrls.runtime.compiled.mirror import Mirror
from rtrls.runtime.compiled.monitor import new_monitor
from rtrls.runtime.compiled.outcomes import NEVER
from rtrls.runtime.compiled.pulse import Pulse
from rtrls.runtime.compiled.ring import take
from rtrls.runtime.links.linux_port import new_linux_port
from rtrls.runtime.links.python_port import SystemClock, new_python_port
from rtrls.runtime.links.transports import make_transport
from rtrls.runtime.settings import LoopSettings
from rtrls.runtime.watching.streaming import Stream
from rtrls.settings.values import Column
from rtrls.signals.clocks import find_clocks, time_unit_s
from rtrls.signals.conditioning import tune
from rtrls.signals.counters import ABSENT
from rtrls.signals.derived import with_derived
from rtrls.signals.selection import Selection, Wanted
from rtrls.signals.settings import TIME_UNITS_S
from rtrls.signals.stage import connect, new_signals, set_time
from rtrls.wire.channels import Channels
from rtrls.wire.codec import make_codec, make_encoder, make_reply_codec
from rtrls.wire.inbox import INBOX_BYTES, MAX_CHANNELS


class Assembly:
    """The parts of one run. `connect_channels` completes it once the channels are known."""

    def __init__(self, source: object, estimator: Estimator, settings: LoopSettings) -> None:
        link, wire, output = settings.link, settings.wire, settings.output
        self.estimator, self.settings = estimator, settings
        self.wanted = Wanted(
            settings.signals, has_command=settings.is_controlled, also=self._disturbance_columns
        )
        self.wanted.check(estimator)
        if settings.is_controlled and settings.signals.is_conditioned:
            raise InputError(
                "A control law needs every sample as it is, so --decimate and --prefilter cannot "
                "be used with --control; smooth the output with --let and lowpass, if need be."
            )
        if settings.signals.memory:
            estimator.forgetting = settings.signals.forgetting_at(settings.signals.rate)
        self.writes = bool(settings.is_controlled or link.request or link.send_on_exit)
        self.transport = make_transport(
            source, link, writes=self.writes, sorts_lines=bool(settings.signals.where)
        )
        if self.transport.is_datagram and (link.request or link.send_on_start):
            raise InputError("udp:// only listens, so it cannot speak first; use tcp:// or a port.")
        self.watches_only = False  # the model is a stand-in, and takes the first channel
        self.channels: list[str] = []
        self.selection: Selection | None = None
        self.doubts: list[str] = []
        self.time_unit_s = TIME_UNITS_S["us"]
        self.controller = self._new_controller() if settings.is_controlled else None
        if link.request:
            self.codec = make_reply_codec(wire, len(wire.columns or link.request), link.requests)
        else:
            self.codec = make_codec(wire)
        self.is_native = self.transport.has_descriptor and settings.timing.clock is None
        self.is_native &= JIT_ENABLED  # Plain Python cannot make the native port's system calls.
        self.clock = settings.timing.clock or SystemClock()
        stream = None if output.stream is None else Stream(output.stream)
        self.consumers = [each for each in (output.on_samples, stream) if each is not None]
        self.is_read = output.record is not None or bool(self.consumers)
        self.started = ""
        if self.is_native:
            self.port = new_linux_port(settings.host.spin)
        else:
            self.port = new_python_port(self.transport, self.clock)
        self.port.wakes_early = settings.host.wake_early
        self.transport.prepare(self.port)
        self.mirror = Mirror()
        self.engine = self._new_engine()
        has_lags = isinstance(estimator, Lagged)
        tune(
            self.engine.signals.conditioner,
            settings.signals,
            settings.signals.rate,
            has_lags=has_lags,
        )
        self._add_optional_stages()
        pace = pacing.follow_host if settings.is_host_paced else pacing.follow_instrument
        self.run_ticks = pace.from_python
        # The watcher's kernels, which must not compile while samples wait.
        take(self.engine.journal.rows, 0)
        _ = fold_dependent.from_python

    @property
    def names(self) -> list[str]:
        if self.selection is None:
            return self.estimator.names
        return self.selection.parameter_names(self.channels, self.estimator)

    @property
    def _disturbance_columns(self) -> list[Column]:
        column = self.settings.control.feedforward
        if column is True:
            raise InputError("feedforward takes the column that holds the disturbance; name it.")
        return [] if column is None else [column]

    def begin(self) -> None:
        """Link to the model as it is now; its state or settings may have changed since."""
        self.engine.step.model = self.estimator._changeable()
        if self._forgetting_at_first == self.engine.knobs.forgetting:
            self.engine.knobs.forgetting = self.estimator.forgetting
        if self._may_reset:
            self.allow_resets()
        self.started = datetime.now(UTC).isoformat(timespec="seconds")

    def allow_resets(self) -> None:
        """Few runs reset, so only those compile the kernel, and never on the loop thread."""
        self._may_reset, self.engine.step.model.start_over = True, model.start_over

    def return_control_state(self) -> None:
        if self.controller is not None:
            copy_state_back(self.controller, self.settings.control)
            self.estimator._tuning = tuning_of(self.controller) or self.estimator._tuning

    def connect_channels(self, channels: Channels) -> None:
        settings = self.settings.signals
        clocks, read = find_clocks(settings, channels), range(len(channels))
        channels = with_derived(channels, settings.derived_names)
        if self.watches_only:
            numeric = (at for at in range(len(channels)) if at not in channels.words)
            selection = Selection((), (next(numeric),))
        else:
            selection = self.wanted.select(channels, self.estimator, clocks)
        if not self.watches_only:
            named = channels.locate(self.wanted.asked.columns) or []
            self.codec.require({at for at in (*selection.columns, *named) if at in read})
        for column in self._disturbance_columns:
            self.engine.disturbance_channel = channels.find(column)
        connect(self.engine.signals, settings, channels, selection, clocks)
        set_channels(self.engine.journal, len(channels))
        unit_s = None if clocks.time is None else time_unit_s(settings, channels, clocks.time)
        set_time(self.engine.signals, settings, settings.rate, unit_s)
        self.time_unit_s = unit_s or self.time_unit_s
        self.doubts = list(channels.doubts(self.wanted.asked.columns))
        self.channels, self.selection = channels.names, selection

    def _new_controller(self) -> Control:
        lags, command = self.estimator._model.lags, self.wanted.command_input(self.estimator)
        if command is not None and (lags.delays[lags.signals == command] == 0).any():
            raise InputError(
                "A command answers its sample, so it cannot act on it; give nk of 1 or more."
            )
        # A column that feeds straight through can only be reporting the previous command.
        reports_previous = command is None and bool((lags.delays == 0).any())
        period_s = 1.0 / (self.settings.signals.rate or math.inf)
        return make_control(
            self.settings.control,
            self.estimator,
            period_s=period_s,
            command_input=command,
            extra_delay=int(reports_previous),
        )

    def _new_engine(self) -> Engine:
        settings, estimator = self.settings, self.estimator
        timing, requests = settings.timing, settings.link.requests
        echoes = echoes_for(settings)
        self._forgetting_at_first = estimator.forgetting
        channels = MAX_CHANNELS + len(settings.signals.let)
        return Engine(
            consume=tick.consume,
            port=self.port,
            request=self.mirror.request,
            disturbance_channel=ABSENT,
            catches_up=timing.overrun == "catch-up",
            limits=Limits(
                samples=timing.samples or NEVER,
                misses=NEVER if timing.max_misses is None else timing.max_misses,
                duration_ns=_nanoseconds(timing.duration) or NEVER,
            ),
            intake=new_intake(self.port, self.codec, echoes),
            signals=new_signals(settings.signals, estimator.inputs, estimator.outputs, channels),
            knobs=new_knobs(estimator.forgetting, timing.schedule),
            step=new_step(estimator._model, self.controller, self.wanted.command_input(estimator)),
            sender=self._new_sender(echoes),
            poller=polling.new_poller(requests, command_is_answered=settings.link.command_reply),
            journal=new_journal(
                channels, (1 + estimator.n) * estimator.outputs, is_read=self.is_read
            ),
            pulse=Pulse(timeout_ns=_nanoseconds(settings.link.timeout)),
            # A sample takes at least one byte of the inbox.
            monitor=new_monitor(
                1e9 / (settings.signals.rate or math.inf),
                _nanoseconds(settings.host.deadline),
                INBOX_BYTES + 1,
            ),
        )

    def _new_sender(self, echoes: Echoes) -> Sender:
        longest_request = max(map(len, self.settings.link.requests), default=0)
        return new_sender(self.port, echoes, longest_request)

    def _add_optional_stages(self) -> None:
        engine = self.engine
        self._may_reset = False
        if self.settings.schedules("reset"):
            self.allow_resets()
        if (controller := self.controller) is not None:
            encoder = make_encoder(self.settings.wire, controller.low, controller.high)
            start_commanding(engine.sender, controller, encoder)
        if self.settings.link.request:
            polling.start_polling(engine, self.codec.decoder)
        elif self.settings.is_host_paced:
            engine.ask = pacing.take_what_came


def _nanoseconds(seconds: float | None) -> int:
    return math.ceil((seconds or 0.0) * 1e9)

"""Faults of a run in plain words, each with its likely cause or remedy."""

from collections.abc import Iterator

from rtrls.runtime.assembly import Assembly
from rtrls.runtime.compiled.engine import Engine
from rtrls.signals.continuity import count_lost, count_reboots
from rtrls.signals.doubts import signal_doubts

_ENOUGH_READS = 8
_BATCHED_SHARE = 0.5
_NOTABLE_DRIFT = 5e-4
_WRONG_RATE = 0.05
# A drift is mentioned once it adds up to more than the jitter of the reads could explain.
_NOTABLE_SLIP_S = 0.002
_FREQUENT_MESSAGES = 0.02


def diagnose(
    parts: Assembly, engine: Engine, rate_hz: float, unwatched: int, ended: str | None
) -> list[str]:
    return [
        *_of_link(parts, engine),
        *_of_timing(parts, engine, rate_hz),
        *_of_output(engine, unwatched, ended),
    ]


def _of_link(parts: Assembly, engine: Engine) -> Iterator[str]:
    continuity = engine.signals.continuity
    yield from parts.transport.doubts()
    if (echoes := engine.intake.echoes).heard and not echoes.is_certain:
        yield (
            f"Lines skipped as the echo of a command: {echoes.heard:,}; give --echo on if the "
            "link does echo, or --echo off if they were samples."
        )
    if continuity.malformed:
        yield (
            f"Malformed lines or frames skipped: {continuity.malformed:,}; if they are many, "
            "check the baud rate and the cable."
        )
    if engine.step.rejected > engine.signals.unfilled:
        yield (
            f"Samples rejected for NaN, infinity or overflow: {engine.step.rejected:,}; "
            "check the sensor."
        )
    if parts.selection is not None:
        yield from parts.doubts + parts.codec.doubts()
        is_robust = "huber" in parts.estimator._current_arguments()
        yield from signal_doubts(engine.signals, parts.channels, is_robust=is_robust)
    if count_lost(continuity):
        yield (
            "Samples were lost on the way; raise the baud rate, lower the rate, or check the cable."
        )
    if engine.poller.timeouts:
        yield (
            f"Requests not answered in time: {engine.poller.timeouts:,}; "
            "check --request and --columns."
        )
    if count_reboots(continuity):
        yield "The instrument rebooted; check its power supply and its watchdog."
    if engine.pulse.stalls:
        yield (
            "The stream stalled; "
            "if bytes come but no samples, the likely cause is a wrong baud rate."
        )
    if continuity.breaks_by_messages > _FREQUENT_MESSAGES * continuity.rows + 3 and len(
        engine.step.model.lags.history
    ):
        yield (
            "Messages keep interrupting the lags, as each may stand for a lost sample; "
            "if they do not, give --ignore-messages."
        )


def _of_timing(parts: Assembly, engine: Engine, rate_hz: float) -> Iterator[str]:
    monitor, nominal_hz = engine.monitor, parts.settings.signals.rate
    elapsed_s = (engine.pulse.last_sample_ns - engine.pulse.first_sample_ns) * 1e-9
    if (
        monitor.reads >= _ENOUGH_READS
        and monitor.reads_with_backlog > _BATCHED_SHARE * monitor.reads
    ):
        yield (
            "Samples arrive in batches, "
            f"about {monitor.judged / monitor.reads:.0f} in a burst every "
            f"{elapsed_s / monitor.reads * 1e3:.2g} ms; "
            "on USB, set the adapter's latency timer to 1 ms."
        )
    elif monitor.misses:
        yield (
            "Deadlines were missed; see what this machine holds with `rtrls latency`, "
            "and try --priority and --cpu."
        )
    if nominal_hz and not parts.settings.is_host_paced:
        drift = abs(rate_hz / nominal_hz - 1.0)
        is_wrong = drift > _WRONG_RATE
        # Against a wrong rate, the jitter is mostly that error itself.
        jitter_s = 0.0 if is_wrong else monitor.jitter.max_ns * 1e-9
        if drift > _NOTABLE_DRIFT and drift * elapsed_s > max(_NOTABLE_SLIP_S, jitter_s):
            remedy = "check --rate" if is_wrong else "the loop follows its clock's drift"
            yield f"The instrument runs at {rate_hz:.6g} Hz, not {nominal_hz:g} Hz; {remedy}."


def _of_output(engine: Engine, unwatched: int, ended: str | None) -> Iterator[str]:
    if unwatched:
        yield (
            f"The recorder, stream or callback fell behind and missed {unwatched:,} samples, "
            "which the loop still learned from; lower the rate, or do less with each sample."
        )
    if engine.sender.blocked:
        yield (
            f"Commands not written because the link was full: {engine.sender.blocked:,}; "
            "check that the firmware reads them."
        )
    if engine.step.is_controlling and ended and not engine.sender.is_safe:
        yield "The safe output could not be sent; make sure that the actuator is off."

"""Reads the command line, fills in defaults that depend on other flags, and refuses nonsense."""

import re
from argparse import Namespace
from collections.abc import Iterator, Sequence

from firmware_sim import formats
from firmware_sim.errors import UsageError
from firmware_sim.flags import build_parser
from firmware_sim.rig import PLANTS

_COEFFICIENT_FLAGS = "a b c nk offset"
_TCLAB_DEFAULTS = {
    "input": "command",
    "line_ending": "crlf",
    "limits": (0.0, 100.0),
    "measurement_noise": 0.043,
    "adc_bits": 10,
    "adc_range": (-50.0, 280.0),
}


def read_options(arguments: Sequence[str]) -> Namespace:
    arguments = _attach_negative_values(arguments)
    options = build_parser().parse_args(arguments)
    given = {word[2:].partition("=")[0] for word in arguments if word.startswith("--")}
    _fill_defaults(options, given)
    for flags, satisfied, requirement in _requirements(options, given):
        for flag in flags.split():
            if flag in given and not satisfied:
                raise UsageError(f"--{flag} {requirement}.")
    if options.duration and options.rate and options.protocol == "stream":
        # As a count of samples, the length of a run does not depend on the machine's load.
        options.samples = min(options.samples, round(options.duration * options.rate))
        options.duration = None
    return options


def _attach_negative_values(arguments: Sequence[str]) -> list[str]:
    """argparse would take the value in `--a -1.5,0.7` for a flag."""
    joined: list[str] = []
    for word in arguments:
        if joined and re.match(r"-\.?\d", word) and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _fill_defaults(options: Namespace, given: set[str]) -> None:
    if options.plant is None:
        options.plant = "arx" if given.intersection(_COEFFICIENT_FLAGS.split()) else "motor"
    ratings = PLANTS[options.plant].ratings
    defaults = {
        "rate": ratings.rate_hz,
        "period": 1 / (options.rate or ratings.rate_hz),
        "input": "command" if options.lockstep else "prbs",
        "limits": ratings.limits,
        "line_ending": "lf",
        "measurement_noise": 0.0,
        "adc_bits": 0,
        "adc_range": ratings.output_range,
        "load_at": options.change_at,
        **(_TCLAB_DEFAULTS if options.protocol == "tclab" else {}),
    }
    for name, value in defaults.items():
        if getattr(options, name) is None:
            setattr(options, name, value)


def _requirements(options: Namespace, given: set[str]) -> Iterator[tuple[str, object, str]]:
    """Flags, whether they can take effect, and what to say if they cannot."""
    yield from _protocol_requirements(options)
    yield from _link_requirements(options)
    yield from _plant_requirements(options, given)
    yield from _format_requirements(options)
    yield from _fault_requirements(options, given)


def _protocol_requirements(options: Namespace) -> Iterator[tuple[str, object, str]]:
    tclab, streams = options.protocol == "tclab", options.protocol == "stream"
    yield "speedup step-seconds", tclab, "needs --protocol tclab"
    yield "speedup", not options.step_seconds, "and --step-seconds are alternatives; give one"
    yield (
        f"{_COEFFICIENT_FLAGS} plant replay rate period noise inertia-factor input limits format "
        "line-ending decimals seq time command-prefix safe-output",
        not tclab,
        "does not apply to the TCLab board; leave it out",
    )
    yield "lockstep message-every", streams, "needs a device that streams; leave out --protocol"
    yield "answer-timeout", options.lockstep, "needs --lockstep"
    paced = streams and options.rate and not options.lockstep
    yield "clock-ppm", paced, "needs a sample clock: a --rate above 0, without --lockstep"
    one_line = options.format not in ("teleplot", "struct", *formats.FRAMED)
    yield "format", streams or one_line, "must give one line for each reply; use csv"


def _link_requirements(options: Namespace) -> Iterator[tuple[str, object, str]]:
    pty, udp = options.link == "pty", options.link == "udp"
    yield "symlink", pty, "needs --link pty"
    yield "host port", not pty, "needs --link tcp or --link udp"
    yield "unplug-at", options.symlink or not pty, "makes a new pty; name it with --symlink PATH"
    yield "protocol", options.protocol == "stream" or not udp, "needs --link pty or --link tcp"
    yield (
        "rate",
        options.rate or options.lockstep or not udp,
        "0 needs back-pressure, which UDP lacks; give a rate or use --link tcp",
    )
    yield "stall-ms", options.stall_at, "needs --stall-at K"
    yield "reboot-seconds", options.reboot_at, "needs --reboot-at K"
    yield "unplug-seconds", options.unplug_at, "needs --unplug-at K"


def _plant_requirements(options: Namespace, given: set[str]) -> Iterator[tuple[str, object, str]]:
    commanded = options.input == "command"
    yield (
        f"{_COEFFICIENT_FLAGS} plant noise measurement-noise adc-bits adc-range change-at "
        "gain-factor inertia-factor load load-at drift input level amplitude hold log",
        not options.replay,
        "applies to a plant and not to --replay; leave one of them out",
    )
    yield _COEFFICIENT_FLAGS, options.plant == "arx", "needs --plant arx"
    yield "nk", options.nk or not commanded, "0 would let y(k) depend on its own answer; use 1"
    yield "inertia-factor", options.plant in ("motor", "heater"), "needs --plant motor or heater"
    yield "gain-factor inertia-factor", "change-at" in given, "needs --change-at K"
    yield "load", given & {"change-at", "load-at"}, "needs --change-at K or --load-at K"
    yield "load-at", "load" in given, "needs --load D"
    yield (
        "change-at",
        given & {"gain-factor", "inertia-factor", "load"},
        "needs --gain-factor, --inertia-factor or --load",
    )
    yield "adc-range", options.adc_bits, "needs --adc-bits N"
    yield "level amplitude hold", not commanded, "needs --input prbs, steps or constant"
    yield "amplitude hold", options.input != "constant", "does not apply to a constant; use --level"
    yield "watchdog", commanded, "needs --input command"


def _format_requirements(options: Namespace) -> Iterator[tuple[str, object, str]]:
    framed, packed = options.format in formats.FRAMED, options.format == "struct"
    yield "sync struct checksum scale", packed, "needs --format struct"
    yield "decimals", not framed and not packed, "needs a text format"
    yield "shuffle", options.format in formats.LABELLED, "needs --format labels, equals or teleplot"
    yield "units", options.format in ("labels", "equals"), "needs --format labels or equals"
    yield "seq-bits", options.seq_bits == 16 or not framed, "is 16 in a frame; leave it out"
    yield "seq-bits seq-start", options.seq or framed, "needs --seq"
    yield "time-start", options.time or framed, "needs --time"
    yield "message", options.message_every, "needs --message-every N"


def _fault_requirements(options: Namespace, given: set[str]) -> Iterator[tuple[str, object, str]]:
    text = options.format not in ("struct", *formats.FRAMED)
    for setting, causes in (
        ("run-bytes", ("lose-runs", "lose-run-at")),
        ("counter-damage", ("damage-counters", "damage-counter-at")),
        ("late-ms", ("late-replies", "late-reply-at")),
    ):
        yield setting, given.intersection(causes), "needs --{} or --{}".format(*causes)
    yield "damage-counters damage-counter-at", options.seq and text, "needs --seq and a text format"
    polled = options.protocol != "stream"
    yield "late-replies late-reply-at prompt", polled, "needs --protocol scpi or tclab"
    yield "keep-requests", options.reboot_at, "needs --reboot-at K"
    yield "echo", text or options.echo == "adapter", "terminal needs a text format"

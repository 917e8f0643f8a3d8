"""The command line: every flag, its type and its help."""

import argparse
import math
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from firmware_sim import counter_damage, formats, frames
from firmware_sim.errors import UsageError
from firmware_sim.rig import PLANTS
from firmware_sim.sampler import DEFAULT_BANNER

_DESCRIPTION = """\
A simulated microcontroller with a plant attached. The first line on stdout is the SOURCE to give
to `rtrls run`; the last is a JSON object with the device's books and the plant's true parameters.
Example: python -m firmware_sim --rate 500 --change-at 2000 --gain-factor 0.5"""
_LARGEST = 1e12
_NAMED_PROMPTS = {"nul": b"\0", "xon": b"\x11"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}; see --help.")


def _checked(
    parse: Callable[[str], object], expected: str, accept: Callable[..., bool] = lambda value: True
) -> Callable[[str], object]:
    def convert(text: str) -> object:
        try:
            if accept(value := parse(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}")

    return convert


def _float(text: str) -> float:
    value = float(text)
    if not abs(value) <= _LARGEST:
        raise ValueError(text)
    return value


def _floats(text: str) -> tuple[float, ...]:
    return tuple(map(_float, text.split(","))) if text else ()


def _integers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


def _prompt_bytes(text: str) -> bytes:
    if not re.fullmatch(r"([^\\]|\\[0rnt\\]|\\x[0-9a-fA-F]{2})*", text):
        raise ValueError(text)
    named = _NAMED_PROMPTS.get(text.lower())
    return named or text.encode().decode("unicode_escape").encode("latin-1")


def _whole(low: int, high: int = 2**53) -> Callable[[str], object]:
    expected = f"a whole number from {low}" + (f" to {high}" if high < 2**53 else "")
    return _checked(int, expected, lambda value: low <= value <= high)


_number = _checked(_float, "a number within 1e12 of zero")
_positive = _checked(_float, "a number from 1e-9 to 1e12", lambda value: value >= 1e-9)
_size = _checked(_float, "0, or a number from 1e-9 to 1e12", lambda x: x == 0 or x >= 1e-9)
_chance = _checked(_float, "a probability from 0 to 1", lambda value: 0 <= value <= 1)
_ppm = _checked(_float, "parts per million within 500000 of zero", lambda x: abs(x) <= 5e5)
_numbers = _checked(_floats, "numbers joined by commas")
_range = _checked(_floats, "LO,HI with LO below HI", lambda x: len(x) == 2 and x[0] < x[1])
_hex = _checked(bytes.fromhex, "hexadecimal bytes such as AA55")
_text = _checked(
    str,
    f"text of at most {frames.MAX_TEXT_BYTES} bytes",
    lambda text: len(text.encode()) <= frames.MAX_TEXT_BYTES,
)
_indices = _checked(_integers, "sample numbers from 1 joined by commas", lambda x: min(x) >= 1)
_replies = _checked(_integers, "reply numbers from 0 joined by commas", lambda x: min(x) >= 0)
_lengths = _checked(_integers, "N,M with 1 <= N <= M", lambda x: len(x) == 2 and 1 <= x[0] <= x[1])
_prompt = _checked(_prompt_bytes, r"nul, xon, or text in which \ begins \r, \n or \xHH", bool)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        usage="python -m firmware_sim [flags]", description=_DESCRIPTION, allow_abbrev=False
    )
    for title, add_flags in (
        ("link", _link_flags),
        ("clock", _clock_flags),
        ("plant", _plant_flags),
        ("input", _input_flags),
        ("wire format", _format_flags),
        ("polled protocols", _protocol_flags),
        ("faults", _fault_flags),
        ("faults of requests and replies", _dialogue_fault_flags),
    ):
        add_flags(_flag_adder(parser.add_argument_group(title).add_argument))
    return parser


def _flag_adder(add_argument: Callable[..., object]) -> Callable[..., None]:
    def add(usage: str, kind: object, default: object, text: str, **extra: object) -> None:
        """`kind` is a converter, a tuple of choices, or bool for a switch."""
        name, _, metavar = usage.partition(" ")
        if kind is bool:
            extra.setdefault("action", "store_true")
        elif isinstance(kind, tuple):
            extra["choices"] = kind
        else:
            extra.update(type=kind, metavar=metavar)
        if default and default != math.inf:
            text += f" (default {default})"
        add_argument(name, default=default, help=text, **extra)

    return add


def _link_flags(add: Callable[..., None]) -> None:
    default_link = "tcp" if sys.platform == "win32" else "pty"
    add("--link", ("pty", "tcp", "udp"), default_link, "how the host is reached")
    add("--host HOST", str, "127.0.0.1", "tcp: the address to listen on; udp: to send to")
    add("--port PORT", _whole(0, 65535), 0, "its port (default: any free one)")
    add("--symlink PATH", Path, None, "a name for the pty that survives unplugging")
    add("--boot-delay S", _size, 0.2, "silence after a host arrives")
    add("--deaf", bool, False, "discard what the host sends during the boot delay")
    add("--linger S", _size, 5.0, "wait for the host to close once it has read everything")
    add("--stay", bool, False, "when the host leaves, wait for another")
    add("--stop-on-eof", bool, False, "stop when standard input closes")
    add("--baud BAUD", _positive, None, "pace the bytes, at 10 bits each (default: unpaced)")
    add("--tx-buffer BYTES", _whole(1, 2**26), 65536, "samples that do not fit are dropped")


def _clock_flags(add: Callable[..., None]) -> None:
    add("--rate HZ", _size, None, "0: as fast as the host reads (default 200; heater 1)")
    add("--period S", _positive, None, "plant time for each sample (default 1/rate)")
    add("--lockstep", bool, False, "send each sample as soon as the last one is answered")
    add("--answer-timeout S", _positive, 5.0, "in lockstep, go on without an answer after this")
    add("--spin", bool, False, "never sleep: steadier ticks, at the cost of a core")
    add("--samples N", _whole(0), math.inf, "stop after this many samples")
    add("--duration S", _positive, None, "stop after this long on the sample clock")
    add("--seed N", int, 0, "for the noise, the input and the faults (default 0)")
    add("--log FILE.csv", Path, None, "write k,t,u,y,true_y for each sample")


def _plant_flags(add: Callable[..., None]) -> None:
    add("--plant", tuple(PLANTS), None, "default motor, or arx if coefficients are given")
    add("--replay FILE", Path, None, "send the rows of a numeric table instead")
    add("--a A1,...", _numbers, None, "y(k) + a1 y(k-1) + ... (default -1.5,0.7)")
    add("--b B1,...", _numbers, None, "= b1 u(k-nk) + ... (default 1,0.5)")
    add("--c C1,...", _numbers, None, "+ e(k) + c1 e(k-1) + ...")
    add("--offset D", _number, None, "+ offset")
    add("--nk N", _whole(0, 100_000), None, "the delay in samples (default 1)")
    add("--noise SD", _size, None, "standard deviation of e (default: by plant)")
    add("--measurement-noise SD", _size, None, "noise added by the sensor")
    add("--adc-bits N", _whole(0, 32), None, "quantise y; 0 for no ADC")
    add("--adc-range LO,HI", _range, None, "the span of the ADC (default: by plant)")
    add("--change-at K", _whole(0), math.inf, "the first sample of the changed plant")
    add("--gain-factor F", _number, 1.0, "the change multiplies b by this")
    add("--inertia-factor F", _positive, 1.0, "and the slow time constant by this")
    add("--load D", _number, 0.0, "and adds this to the input")
    add("--load-at K", _whole(0), None, "the sample of the load step, if not that of the change")
    add("--drift R", _number, 0.0, "multiply b by 1 + R t, with t in seconds of plant time")


def _input_flags(add: Callable[..., None]) -> None:
    inputs = ("prbs", "steps", "constant", "command")
    add("--input", inputs, None, "what drives the plant (default prbs; in lockstep, command)")
    add("--level U", _number, None, "the constant, or the centre of prbs and steps")
    add("--amplitude U", _size, None, "their swing to either side (default: by plant)")
    add("--hold N", _whole(1), None, "samples for which each value is held")
    add("--limits LO,HI", _range, None, "where the input saturates (default: by plant)")
    add("--command-prefix TEXT", str, "", "what stands before the number in a text command")
    add("--watchdog S", _positive, math.inf, "go to the safe output when commands stop")
    add("--safe-output U", _number, 0.0, "also applied until the first command (default 0)")


def _format_flags(add: Callable[..., None]) -> None:
    names = (*formats.SEPARATORS, *formats.LABELLED, *formats.FRAMED, "struct")
    add("--format", names, "csv", "how samples are written")
    add("--line-ending", tuple(formats.LINE_ENDINGS), None, "of text (default lf)")
    add("--decimals N", _whole(0, 30), None, "round text to this many places (default: exact)")
    add("--no-header", bool, False, "send no channel names")
    add("--banner TEXT", _text, None, "a line at boot", nargs="?", const=DEFAULT_BANNER)
    add("--message-every N", _whole(1), None, "send a message after every N samples")
    add("--message TEXT", _text, "status ok", "that message")
    units_help = "after labelled values (default: labels yes, equals no)"
    add("--units", bool, None, units_help, action=argparse.BooleanOptionalAction)
    add("--shuffle", bool, False, "send labelled values in a random order")
    add("--seq", bool, False, "add the column seq")
    add("--seq-bits N", _whole(1, 32), 16, "its width")
    add("--seq-start N", _whole(0), 0, "its first value")
    add("--time", bool, False, "add the column time_us, which wraps at 32 bits")
    add("--time-start US", _whole(0), 0, "its first value")
    add("--sync HEX", _hex, "AA55", "struct: the bytes before each sample")
    add("--struct FMT", str, None, "struct: the fields (default: float32 channels)")
    add("--checksum", tuple(formats.CHECKSUMS), "none", "struct: over the fields only")
    add("--scale S,...", _numbers, "1", "struct: what one count is worth, for each channel")


def _protocol_flags(add: Callable[..., None]) -> None:
    add("--protocol", ("stream", "scpi", "tclab"), "stream", "scpi and tclab answer requests")
    add("--speedup F", _positive, 1.0, "tclab: plant seconds for each real second")
    add("--step-seconds S", _positive, None, "tclab: advance this much for each T1 or SCAN")


def _fault_flags(add: Callable[..., None]) -> None:
    add("--lose-samples P", _chance, 0.0, "the chance that a sample vanishes")
    add("--lose-bytes P", _chance, 0.0, "the chance that a byte of a sample vanishes")
    add("--flip-bytes P", _chance, 0.0, "the chance that it has one bit flipped")
    add("--lose-runs P", _chance, 0.0, "the chance that a run of lost bytes begins in a sample")
    add("--lose-run-at K,...", _indices, (), "or begin one in these samples")
    add("--run-bytes N,M", _lengths, "64,512", "its least and greatest length")
    add("--damage-counters P", _chance, 0.0, "the chance that one digit of seq is spoiled")
    add("--damage-counter-at K,...", _indices, (), "or spoil it in these samples")
    add("--counter-damage", ("any", *counter_damage.KINDS), "any", "what befalls the digit")
    add("--burst-ms MS", _size, 0.0, "release bytes only this often, as a USB adapter does")
    add("--clock-ppm PPM", _ppm, 0.0, "the error of the device's clock; positive is fast")
    add("--stall-at K,...", _indices, (), "hold back the output from these samples on")
    add("--stall-ms MS", _positive, 55.0, "for this long")
    add("--reboot-at K,...", _indices, (), "reboot before these samples")
    add("--reboot-seconds S", _size, 0.1, "and be silent and deaf for this long")
    add("--unplug-at K,...", _indices, (), "vanish before these samples")
    add("--unplug-seconds S", _size, 0.5, "and come back after this long")
    add("--fault-log FILE.csv", Path, None, "write fault,k,detail for each loss, damage or delay")


def _dialogue_fault_flags(add: Callable[..., None]) -> None:
    add("--late-replies P", _chance, 0.0, "the chance that a reply is late")
    add("--late-reply-at N,...", _replies, (), "or make these late, counting all replies from 0")
    add("--late-ms MS", _positive, 700.0, "by this much; later replies wait behind it")
    add("--keep-requests", bool, False, "act on what the host sent during a reboot, once it ends")
    add(
        "--echo", ("adapter", "terminal"), None, "send back each byte at once, or each line in turn"
    )
    add("--prompt TEXT", _prompt, None, r"after each reply: nul, xon, or text such as '[OK]\r\n'")

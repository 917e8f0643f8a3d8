"""The link test: write a numbered line, and wait until that number comes back."""

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from firmware_sim.process import Simulator, SimulatorError
from rtrls.errors import InputError, SourceError
from rtrls.jit.compile import inline_kernel, kernel
from rtrls.jit.state import Link, State
from rtrls.jit.types import Bytes
from rtrls.latency.session import Session, Subject, port_for
from rtrls.latency.timer import BROKEN, DONE, UNANSWERED
from rtrls.runtime.links.port import Port
from rtrls.runtime.links.settings import DEFAULT_BAUD, LinkSettings
from rtrls.runtime.links.transports import Transport, make_transport
from rtrls.wire.alphabet import NEWLINE, RETURN
from rtrls.wire.numbers import ZERO

SIMULATED_LINKS = ("pty", "tcp")
PATIENCE_NS = 500_000_000
# Opening a port reboots most Arduinos, which are then deaf for about two seconds.
GREETING_S = 5.0
_GREETINGS = 3
# The mark keeps firmware from taking the number for a command.
_MARK = "#"
_DIGITS = 4
_LEAST_NUMBER, _NUMBERS = 1000, 9000
_NUMBER_STEP = 3571  # Not 1, so that a device's own counter does not pass for an echo.
_TOO_LONG = 10**_DIGITS
_READ_BYTES = 256


class Echo(State):
    port: Link[Port]
    number: int
    heard: int  # the first whole number of the line that is coming in
    is_past_number: bool
    line: Bytes
    room: Bytes


def new_echo(port: Port) -> Echo:
    line = np.frombuffer(f"{_MARK}{'0' * _DIGITS}\n".encode(), np.uint8)
    return Echo(port=port, line=line, room=np.zeros(_READ_BYTES))


@inline_kernel
def _write_next_number(echo: Echo) -> None:
    echo.number = rest = _LEAST_NUMBER + (echo.number - _LEAST_NUMBER + _NUMBER_STEP) % _NUMBERS
    for at in range(_DIGITS, 0, -1):
        echo.line[at] = ZERO + rest % 10
        rest //= 10


@inline_kernel
def _hears_number(echo: Echo, count: int) -> bool:
    """Whether these bytes end a line that starts with the number. Other lines are passed over."""
    is_heard = False
    for at in range(count):
        byte = int(echo.room[at])
        if byte in (NEWLINE, RETURN):
            is_heard |= echo.heard == echo.number
            echo.heard, echo.is_past_number = 0, False
        elif not ZERO <= byte <= ZERO + 9:
            echo.is_past_number = echo.heard > 0
        elif not echo.is_past_number:
            echo.heard = min(10 * echo.heard + byte - ZERO, _TOO_LONG)
    return is_heard


@kernel
def exchange(echo: Echo) -> int:
    port = echo.port
    _write_next_number(echo)
    if port.send(port, echo.line) < 0:
        return BROKEN
    until_ns = port.now_ns(port) + PATIENCE_NS
    while True:
        count = port.receive(port, echo.room, until_ns)
        if count < 0:
            return BROKEN
        if _hears_number(echo, count):
            return DONE
        if port.now_ns(port) >= until_ns:
            return UNANSWERED


def check_source(source: str) -> None:
    if (
        source not in SIMULATED_LINKS
        and make_transport(source, LinkSettings(), writes=True).is_datagram
    ):
        raise InputError("udp:// only listens, so it cannot be timed; use tcp:// or a serial port.")


@contextlib.contextmanager
def link_subject(link: str, baud: int | None, session: Session) -> Iterator[Subject]:
    with contextlib.ExitStack() as opened:
        source, about = link, link
        if link in SIMULATED_LINKS:
            source = opened.enter_context(_simulator(link, baud)).source
            about = f"the simulator, over {link}" + f" at {baud} baud" * bool(baud)
        transport = make_transport(source, LinkSettings(baud=baud or DEFAULT_BAUD), writes=True)
        port = port_for(transport, session.plan.host)
        _ = exchange.address
        transport.open()
        opened.callback(transport.close, deliver=False)
        if transport.has_descriptor:
            port.descriptor = transport.fileno()
        subject = Subject(about, port, exchange, new_echo(port))
        _greet(subject, transport, session)
        yield subject


def _simulator(link: str, baud: int | None) -> Simulator:
    echoing = ("--plant", "echo", "--lockstep", "--no-header", "--command-prefix", _MARK)
    try:
        return Simulator("--link", link, *echoing, *(("--baud", baud) if baud else ()))
    except SimulatorError as error:
        raise SourceError(f"The simulator did not start: {str(error).rstrip('.')}.") from None


def _greet(subject: Subject, transport: Transport, session: Session) -> None:
    until = time.monotonic() + GREETING_S
    while time.monotonic() < until:
        timer = subject.timer(0.0, _GREETINGS)
        timer.most_misses = 0
        if not session.run(timer):
            raise link_broke(subject)
        if not timer.unanswered:
            return
    suspects = "its firmware and --baud" if transport.is_serial else "its firmware"
    raise SourceError(
        f"{transport.name} did not echo in {GREETING_S:g} s; it must send back each line that it "
        f"gets, such as {_MARK}1234, so check {suspects}."
    )


def link_broke(subject: Subject) -> SourceError:
    return SourceError(f"The link to {subject.about} broke; check the device and its cable.")

"""A serial port: its name, a pyserial URL, or a caller's open object with pyserial's methods."""

import contextlib
import errno
import os
import sys
import time
from typing import Any

import serial

from rtrls.errors import InputError, SourceError
from rtrls.runtime.links.base import DRAIN_TIMEOUT_S, LINGER_S, Transport, as_clause, ceases
from rtrls.runtime.links.holders import other_holders
from rtrls.runtime.links.port import Port
from rtrls.runtime.links.profiles import PROFILES, Profile
from rtrls.runtime.links.settings import DEFAULT_BAUD, LinkSettings
from rtrls.runtime.links.whole_writes import WholeWriter

_POLL_S = 0.01
# A line in progress resumes within a character time plus a USB adapter's 16 ms latency timer.
_MID_LINE_S = 0.025
# Opening a port reboots most Arduinos, which are then deaf for about two seconds.
_QUESTIONS_AT_EACH_BAUD, _ANSWER_WAIT_S = 6, 0.5
_BUSY = "another program has it open; close the serial monitor"
_ABSENT = "there is no such port; `rtrls ports` lists those that exist"
_CAUSES: dict[int | None, str] = {
    errno.ENOENT: _ABSENT,
    errno.EACCES: "permission is denied; on Linux, join the group that owns it (often dialout)",
    errno.EBUSY: _BUSY,
    errno.EAGAIN: _BUSY,
}
# On Windows pyserial gives no errno, only the repr of the error in its message.
_WINDOWS_CAUSES = {"FileNotFoundError(": _ABSENT, "PermissionError(": _BUSY}


class SerialPort(Transport):
    is_serial = True

    def __init__(self, source: Any, link: LinkSettings) -> None:
        self._is_ours = isinstance(source, str)
        self._serial, self.name = source, str(getattr(source, "name", source))
        if self._is_ours:
            try:
                self._serial = serial.serial_for_url(
                    source, link.baud, do_not_open=True, exclusive=True
                )
            except (ValueError, serial.SerialException) as error:
                raise InputError(
                    f"{source} is not a source that rtrls knows ({error}); "
                    "give a serial port, tcp://host:port, udp://host:port or a pyserial URL."
                ) from None
        self._lines = _line_settings(link)
        seeks_baud = self._is_ours and link.baud == DEFAULT_BAUD
        self._profile = PROFILES.get(link.profile or "") if seeks_baud else None
        # A URL handler may have a descriptor too, but using it would bypass the handler.
        self._is_posix_port = type(self._serial) is serial.Serial and os.name == "posix"
        self.has_descriptor &= self._is_posix_port
        self._writer: WholeWriter | None = None
        self._is_command_cut = False
        self._holders: set[str] = set()

    def prepare(self, port: Port) -> None:
        port.is_terminal = True

    def open(self) -> None:
        is_pyserial = isinstance(self._serial, serial.SerialBase)
        try:
            self._serial.timeout = _POLL_S
            self._serial.write_timeout = None if is_pyserial else DRAIN_TIMEOUT_S
            for name, value in self._lines.items():
                setattr(self._serial, name, value)
            if not getattr(self._serial, "is_open", True):
                self._serial.open()
        except Exception as error:  # termios has an error of its own, for a framing it refuses.
            raise SourceError(f"Cannot open {self.name}: {self._cause(error)}.") from None
        with contextlib.suppress(AttributeError, OSError, ValueError, NotImplementedError):
            self._serial.set_low_latency_mode(True)
        if is_pyserial and not self._is_posix_port:
            self._writer = WholeWriter(self._serial.write)
        self._is_command_cut = False
        self._look_for_holders()
        if self._profile is not None:
            with contextlib.suppress(OSError):  # The loop meets the same failure, and reports it.
                self._find_baud(self._profile)

    def fileno(self) -> int:
        return self._serial.fileno()

    def starts_on_a_line(self) -> bool:
        if not self._is_ours:
            return True
        time.sleep(_MID_LINE_S + 10 / self._serial.baudrate)
        with contextlib.suppress(OSError):
            return not self._serial.in_waiting
        return True

    def receive(self, most: int, wait_s: float) -> bytes:
        first = self._read(1) if wait_s > 0 and not self._serial.in_waiting else b""
        try:
            waiting = min(self._serial.in_waiting, most - len(first))
            return first + self._read(waiting) if waiting else first
        except OSError:
            if first:
                return first
            raise

    def send(self, data: bytes) -> int:
        if self._writer is not None:
            return self._writer.send(data)
        if self._is_command_cut:
            raise OSError(errno.ETIMEDOUT, "A write timed out, and the next would join its start")
        try:
            if self._is_posix_port:
                return os.write(self.fileno(), data)
            written = self._serial.write(data)
        except BlockingIOError:
            return 0
        except serial.SerialTimeoutException:
            self._is_command_cut = True
            raise
        return len(data) if written is None else written

    def close(self, *, deliver: bool) -> bool:
        has_left = self._writer is None or self._writer.finish(DRAIN_TIMEOUT_S)
        self._writer = None
        if not has_left:
            with contextlib.suppress(OSError, AttributeError):
                self._serial.cancel_write()
        if self._is_ours:
            self._look_for_holders()
            with contextlib.suppress(OSError, AttributeError):
                has_left &= not deliver or ceases(lambda: self._serial.out_waiting)
                if self._serial.out_waiting:  # Closing would wait for these, for up to 30 s.
                    self._serial.reset_output_buffer()
            if deliver:
                time.sleep(LINGER_S)
            with contextlib.suppress(OSError):
                self._serial.close()
        return has_left

    def doubts(self) -> list[str]:
        return [
            f"{self.name} is also open in {holder}, and what that reads never reaches rtrls; "
            "close the serial monitor."
            for holder in sorted(self._holders)
        ]

    def _read(self, count: int) -> bytes:
        try:
            return self._serial.read(count)
        except serial.SerialException as error:
            # Another reader was quicker. If the port has gone instead, `in_waiting` says so.
            if self._is_posix_port and "returned no data" in str(error):
                return b""
            raise

    def _look_for_holders(self) -> None:
        if sys.platform == "linux" and self._is_posix_port:
            self._holders = self._holders | set(other_holders(self.name))

    def _find_baud(self, profile: Profile) -> None:
        """If no speed gets an answer, the first stays."""
        first = self._serial.baudrate
        for baud in sorted(profile.bauds, key=lambda baud: baud != first):
            self._serial.baudrate = baud
            if any(self._is_answered(profile) for _ in range(_QUESTIONS_AT_EACH_BAUD)):
                return
        self._serial.baudrate = first

    def _is_answered(self, profile: Profile) -> bool:
        self.send_all(profile.question)
        heard, until = b"", time.monotonic() + _ANSWER_WAIT_S
        while time.monotonic() < until:
            heard += self.receive(1024, _POLL_S)
            if b"\n" in heard.partition(profile.answer)[2]:
                return True
        return False

    def _cause(self, error: Exception) -> str:
        if sys.platform != "win32" or not self.name.upper().startswith(("COM", "\\\\.\\")):
            if os.path.isfile(self.name) or os.path.isdir(self.name):
                return "it is not a serial port; for a saved log, use `rtrls fit`"
        named = (cause for sign, cause in _WINDOWS_CAUSES.items() if sign in str(error))
        return _CAUSES.get(getattr(error, "errno", None)) or next(named, as_clause(error))


def _line_settings(link: LinkSettings) -> dict[str, Any]:
    """As attributes of a pyserial port; only those that the user gave."""
    lines: dict[str, Any] = {}
    if link.serial is not None:
        bits, parity, stop = link.serial[0], link.serial[1], link.serial[2:]
        lines |= {"bytesize": int(bits), "parity": parity, "stopbits": float(stop)}
    if link.flow is not None:
        lines |= {"rtscts": link.flow == "rtscts", "xonxoff": link.flow == "xonxoff"}
    levels = {"dtr": link.dtr, "rts": link.rts}
    return lines | {name: level == "on" for name, level in levels.items() if level is not None}

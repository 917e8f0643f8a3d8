"""`python -m firmware_sim`: prints the source, runs the device, prints the books."""

import contextlib
import ctypes
import errno
import json
import os
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from firmware_sim.device import Device
from firmware_sim.errors import UsageError
from firmware_sim.links import open_link
from firmware_sim.options import read_options
from firmware_sim.polled import ScpiDevice, TcLabDevice
from firmware_sim.port import Port
from firmware_sim.streaming import StreamingDevice

_DEVICES: dict[str, type[Device]] = {
    "stream": StreamingDevice,
    "scpi": ScpiDevice,
    "tclab": TcLabDevice,
}


def main(arguments: Sequence[str]) -> int:
    try:
        options = read_options(arguments)
        with contextlib.closing(open_link(options)) as link:
            device = _DEVICES[options.protocol](options, link)
            _stop_on_signals(device.port)
            # Before the thread: on Windows, loading a DLL can wait for a pending read of stdin.
            _sharpen_timers()
            if options.stop_on_eof:
                threading.Thread(target=_stop_on_eof, args=[device.port], daemon=True).start()
            _print(link.source)
            if sys.stderr.isatty():
                print(f"Waiting for a host on {link.source}; Ctrl-C stops.", file=sys.stderr)
            books = device.run()
    except UsageError as error:
        print(error, file=sys.stderr)
        return 2
    _print(json.dumps(books))
    return 1 if books["ended"] == "failed" else 0


def _print(line: str) -> None:
    # Unbuffered, and no complaint if the reader has died, which Windows reports as EINVAL.
    try:
        os.write(sys.stdout.fileno(), os.fsencode(line + "\n"))
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise


def _stop_on_signals(port: Port) -> None:
    def request_stop(number: int, frame: object) -> None:
        port.stop_reason = "stopped"

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), request_stop)


def _stop_on_eof(port: Port) -> None:
    """A pipe from the parent closes however the parent dies."""
    while os.read(sys.stdin.fileno(), 4096):
        pass
    port.stop_reason = "stopped"


def _sharpen_timers() -> None:
    """By default a sleep runs over by up to 15.6 ms on Windows, and by 50 us on Linux."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            ctypes.WinDLL("winmm").timeBeginPeriod(1)
        elif sys.platform == "linux":
            Path("/proc/self/timerslack_ns").write_text("1000")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

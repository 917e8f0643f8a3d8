"""Samples as JSON objects: one in each UDP datagram for PlotJuggler, or one on each line."""

import contextlib
import json
import os
import socket
import sys
from collections.abc import Iterator
from typing import Any

from rtrls.errors import InputError, is_broken_pipe
from rtrls.estimators.summary import json_ready
from rtrls.files.samples import Samples
from rtrls.runtime.links.transports import host_and_port
from rtrls.wire.channels import column_label

STANDARD_OUTPUT = "-"
PLOTJUGGLER = "udp://127.0.0.1:9870"


class ReaderLeftError(Exception):
    """The program at the other end of the pipe has finished, as `head` does."""


class Stream:
    def __init__(self, target: str) -> None:
        self._address: Any = None
        self._family = socket.AF_INET
        if target == STANDARD_OUTPUT:
            return
        url = PLOTJUGGLER if target == "plotjuggler" else target
        if not url.startswith("udp://"):
            raise InputError(f"--stream must be -, plotjuggler or udp://host:port, not {target!r}.")
        try:
            host, port = host_and_port(url)
            self._family, *_, self._address = socket.getaddrinfo(
                host, port, type=socket.SOCK_DGRAM
            )[0]
        except OSError as error:
            raise InputError(
                f"Cannot stream to {url}: {error.strerror}; check the address."
            ) from None

    def __call__(self, samples: Samples) -> None:
        if self._address is None:
            self._write("".join(line + "\n" for line in as_json(samples)).encode())
            return
        with socket.socket(self._family, socket.SOCK_DGRAM) as sender:
            for line in as_json(samples):
                with contextlib.suppress(OSError):  # Nobody need be listening.
                    sender.sendto(line.encode(), self._address)

    def _write(self, data: bytes) -> None:
        # Past Python's buffer, whose lock a thread blocked on a full pipe would hold at exit.
        try:
            while data:
                data = data[os.write(sys.stdout.fileno(), data) :]
        except OSError as error:
            if is_broken_pipe(error):
                raise ReaderLeftError from None
            raise


def as_json(samples: Samples) -> Iterator[str]:
    """A number that is not finite is null, since a literal NaN stops PlotJuggler's server."""
    labels = [column_label(samples.channels, at) for at in range(len(samples.channels))]
    plain = {
        name: getattr(samples, name).tolist()
        for name in ("error", "command", "setpoint", "response_us")
    }
    rows = zip(
        samples.time_s.tolist(), samples.values.tolist(), samples.theta.tolist(), strict=True
    )
    for row, (time_s, values, theta) in enumerate(rows):
        sample = {
            "timestamp": time_s,
            "values": dict(zip(labels, values, strict=True)),
            "theta": dict(zip(samples.names, theta, strict=True)),
            **{name: column[row] for name, column in plain.items()},
        }
        yield json.dumps(json_ready(sample), separators=(",", ":"))

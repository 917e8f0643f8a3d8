"""Runs the simulator as a child process."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Self

__all__ = ["Simulator", "SimulatorError"]

_STOP_TIMEOUT_S = 10.0
# The child runs this very copy of the package, installed or not, whatever its working folder.
_LAUNCH = (
    "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); import firmware_sim; "
    "del sys.path[0]; runpy.run_module('firmware_sim', run_name='__main__')"
)
# Windows has no sessions. A hidden console of its own keeps the host's console events away.
_CREATION_FLAGS = getattr(subprocess, "CREATE_NO_WINDOW", 0)


class SimulatorError(RuntimeError):
    """The simulator refused its flags or ended without its books."""


class Simulator:
    """`python -m firmware_sim` with the given arguments, which may be numbers and paths too.

    `source` is what a host opens. The child ends with the `with` block, or with this process.
    """

    def __init__(self, *arguments: object) -> None:
        self._books: dict[str, Any] | None = None
        self._failure: str | None = None
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the child)
        root = str(Path(__file__).resolve().parents[1])
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _LAUNCH, root, "--stop-on-eof", *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._stderr,
            # Ctrl-C must reach only the host, which still has its safe output to send.
            start_new_session=True,
            creationflags=_CREATION_FLAGS,
        )
        assert self.process.stdin
        assert self.process.stdout
        self._stdin, self._stdout = self.process.stdin, self.process.stdout
        try:
            self.source = os.fsdecode(self._stdout.readline()).rstrip("\r\n")
        except BaseException:
            self._collect(0.0)
            raise
        if not self.source:
            self.finish()

    def finish(self, wait_s: float = 2.0) -> dict[str, Any]:
        """Give the simulator `wait_s` to end by itself, then stop it, and return its books."""
        self._collect(wait_s)
        if self._books is None:
            raise SimulatorError(self._failure)
        return self._books

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._collect(0.0)

    def _collect(self, wait_s: float) -> None:
        if self._stdout.closed:
            return
        self._end_child(wait_s)
        with self._stdout, self._stderr:
            self._stderr.seek(0)
            complaint = self._stderr.read().decode(errors="replace").strip()
            status = self.process.returncode
            self._failure = complaint or f"The simulator ended with status {status} and no books."
            with contextlib.suppress(ValueError):
                self._books = json.loads(self._stdout.read())

    def _end_child(self, wait_s: float) -> None:
        try:
            self._wait(wait_s)
            self._stdin.close()
            if os.name == "posix":
                self.process.terminate()  # A fork of this process may hold the pipe open.
            self._wait(_STOP_TIMEOUT_S)
        finally:
            self.process.kill()
            self.process.wait()

    def _wait(self, timeout_s: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout_s)

"""The C instrument, the lines that it sends, and other company for a loop."""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import rtrls
from benchmarks import peers
from benchmarks.fitters import Array, Problem

RTRLS = (sys.executable, "-m", "rtrls")
# pyserial discards what arrives while it opens a port.
_BOOT_MS = 100


class Device:
    """c/device.c as a child process. `source` is what a host opens."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process
        self.source = self.next_line()

    def next_line(self) -> str:
        assert self.process.stdout
        if line := self.process.stdout.readline().strip():
            return line
        raise RuntimeError("The C instrument ended early.")


@contextlib.contextmanager
def child(*command: object, **options: Any) -> Iterator[subprocess.Popen[str]]:
    """A process whose output can be read, and that ends with the block."""
    words = [str(word) for word in command]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def device(link: str, *mode: object, boot_ms: int = _BOOT_MS) -> Iterator[Device]:
    with child(peers.c_program("device"), link, boot_ms, *mode) as process:
        yield Device(process)


@dataclass(frozen=True)
class Lines:
    """A regression as text lines with four decimals: n regressors, then y."""

    n: int
    rows: int

    @cached_property
    def text(self) -> str:
        problem, text = Problem(self.n, self.rows), io.StringIO()
        np.savetxt(text, np.column_stack([problem.x, problem.y]), "%.4f", ",")
        return text.getvalue()

    @cached_property
    def answer(self) -> Array:
        values = np.loadtxt(io.StringIO(self.text), delimiter=",")
        return np.linalg.lstsq(values[:, :-1], values[:, -1])[0].astype(np.float64)

    @property
    def flags(self) -> list[str]:
        return ["--x", ",".join(self._inputs), "--y", f"@{self.n + 1}"]

    @property
    def _inputs(self) -> list[str]:
        return [f"@{at + 1}" for at in range(self.n)]

    def loop(self, source: str, **settings: Any) -> rtrls.Loop:
        return rtrls.Loop(source, rtrls.RLS(self.n), x=self._inputs, y=f"@{self.n + 1}", **settings)

    def check(self, theta: Any, samples: int, repeats: int = 1) -> None:
        if samples != self.rows * repeats or not np.allclose(theta, self.answer, 0, 1e-6):
            raise ArithmeticError(f"{samples} of {self.rows * repeats} lines gave θ = {theta}.")

    @contextlib.contextmanager
    def sent(
        self, link: str, *, repeats: int = 1, rate_hz: float = 0, boot_ms: int = _BOOT_MS
    ) -> Iterator[Device]:
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(self.text)
            file.flush()
            with device(link, "send", file.name, repeats, rate_hz, boot_ms=boot_ms) as instrument:
                yield instrument


def finished(loop: rtrls.Loop) -> rtrls.Snapshot:
    with loop:
        last = loop.wait()
    assert last is not None
    return last


@contextlib.contextmanager
def busy_python_thread(is_wanted: bool) -> Iterator[None]:
    """Pure Python, which gives up the GIL only when it is made to."""
    is_over = not is_wanted

    def count() -> None:
        while not is_over:
            pass

    thread = threading.Thread(target=count, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over = True
        thread.join()


def cores() -> list[int]:
    return sorted(os.sched_getaffinity(0))

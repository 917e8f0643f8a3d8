"""Building an exported header for this computer or for an Uno under simavr, and calling it."""

import functools
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import rtrls

AVR_GCC = ("avr-gcc", "-mmcu=atmega328p", "-Os")
_SOURCES = Path(__file__).parent / "c"
_WORK = tempfile.TemporaryDirectory()


def checked_run(*command: Any) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout


@functools.cache
def _simulator() -> Path:
    program = Path(_WORK.name) / "uno"
    checked_run("gcc", "-O2", _SOURCES / "uno.c", "-o", program, "-lsimavr")
    return program


class Cost(NamedTuple):
    flash: int
    ram: int
    stack: int
    cycles: int  # of the slowest call


class Exported:
    """`state` is whatever `rtrls.export_header` takes. Each use starts from `rig_init`."""

    def __init__(self, state: Any, *, double: bool = False, on_uno: bool = False) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=_WORK.name))
        self.warnings = rtrls.export_header(state, self._folder / "rig.h", double=double)
        text = (self._folder / "rig.h").read_text("utf-8")
        self.defined = dict(re.findall(r"^#define (\w+) (\S+)", text, re.M))
        self._inputs, n = (int(self.defined.get(f"rig_{name}", 0)) for name in ("INPUTS", "N"))
        real = "<f8" if double and not on_uno else "<f4"
        self._request = np.dtype([("letter", "S1"), ("given", real, (3 + self._inputs,))])
        self._reply = np.dtype([("result", real), ("fault", "u1"), ("theta", real, (n,))])
        self._program = self._built("board", *(AVR_GCC if on_uno else ("gcc", "-O1")))
        self._command = [_simulator(), self._program] if on_uno else [self._program]
        self._said = b""

    def _built(self, name: str, *compiler: str) -> Path:
        program, source = self._folder / name, _SOURCES / "board.c"
        checked_run(*compiler, "-std=gnu99", f"-I{self._folder}", source, "-o", program, "-lm")
        return program

    def _requests(self, letters: Any, *columns: Any) -> bytes:
        given = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, columns)))
        requests = np.zeros(len(given), self._request)
        with np.errstate(over="ignore"):
            requests["letter"], requests["given"][:, : given.shape[1]] = letters, given
        return requests.tobytes()

    def run(self, x: Any, y: Any, letters: Any = "u") -> Any:
        """`rig_update` on each row. Returns records of `result` and `theta`."""
        x = np.reshape(x, (len(y), self._inputs))
        requests = self._requests(letters, y, 0.0, 0.0, *x.T)
        done = subprocess.run(self._command, input=requests, capture_output=True, check=True)
        self._said = done.stderr
        return np.frombuffer(done.stdout, self._reply)

    def __enter__(self) -> "Exported":
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(self._command, stdin=pipe, stdout=pipe, stderr=pipe)
        self.setpoint, self.fault = float(self.defined["rig_SETPOINT"].strip("(f)")), 0
        return self

    def __exit__(self, *error: Any) -> None:
        self._said = self._process.communicate()[1]

    def _call(self, letter: str, *given: float) -> float:
        request = np.zeros(1, self._request)
        request["letter"], request["given"][0, : len(given)] = letter, given
        self._process.stdin.write(request.tobytes())
        self._process.stdin.flush()
        reply = np.frombuffer(self._process.stdout.read(self._reply.itemsize), self._reply)[0]
        self.fault = int(reply["fault"])
        return float(reply["result"])

    def step(self, y: float, d: float = np.nan) -> float:
        """`rig_control`, within a `with` block."""
        return self._call("c", y, self.setpoint, d)

    def start_from(self, command: float) -> None:
        self._call("s", command)

    def cost(self) -> Cost:
        """On the Uno, over the calls of the last use."""
        sizes = [
            np.array(checked_run("avr-size", program).splitlines()[1].split()[:3], int)
            for program in (self._program, self._built("bare", *AVR_GCC, "-DBARE"))
        ]
        (text, data, _), (cycles, stack) = sizes[0] - sizes[1], map(int, self._said.split()[-2:])
        ram = sizes[0][1:].sum() - self._request.itemsize + 1 - 4  # less board.c's own variables
        return Cost(int(text + data), int(ram), stack, cycles)

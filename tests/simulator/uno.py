"""Builds the Arduino sketch for an Uno and runs it under simavr.

    from tests.simulator.uno import uno  # noqa: F401

    def test_something(uno):
        source = uno(simulate=1, excite=1, binary=0)  # the sketch's RTRLS_ settings

The board boots 0.2 s after `source`, a pty, is opened, and serves that one host.
"""

import functools
import shutil
import subprocess
from pathlib import Path

import pytest

import firmware_sim

SKETCH = Path(firmware_sim.__file__).parent / "arduino" / "rtrls_rig" / "rtrls_rig.ino"
PACKAGES = "gcc libc6-dev gcc-avr avr-libc arduino-core-avr libsimavr-dev"

_ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
_CORE = _ARDUINO / "cores" / "arduino"
_CORE_SOURCES = (
    "main.cpp abi.cpp Print.cpp HardwareSerial.cpp HardwareSerial0.cpp "
    "hooks.c wiring.c wiring_analog.c wiring_digital.c"
)
_AVR_GCC = [
    "avr-gcc",
    "-mmcu=atmega328p",
    "-Os",
    "-ffunction-sections",
    "-fdata-sections",
    "-DF_CPU=16000000L",
    "-DARDUINO=10807",
    "-DARDUINO_ARCH_AVR",
    f"-I{_CORE}",
    f"-I{_ARDUINO / 'variants' / 'standard'}",
]
_CPP = ["-x", "c++", "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]


def _run(*command, folder):
    done = subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@functools.cache
def _build_tools(base):
    """The harness and the Arduino core, built once in a session."""
    folder = base / "uno"
    folder.mkdir(exist_ok=True)
    harness = Path(__file__).with_name("uno_on_pty.c")
    _run("gcc", "-O2", "-Wall", harness, "-o", "uno_on_pty", "-lsimavr", folder=folder)
    for name in _CORE_SOURCES.split():
        language = _CPP if name.endswith(".cpp") else []
        _run(*_AVR_GCC, *language, "-c", _CORE / name, folder=folder)
    return folder


@functools.cache
def _build_sketch(folder, source, defines):
    elf = folder / (source.stem + "".join(defines) + ".elf")
    core = sorted(folder.glob("*.o"))
    sketch = [*_CPP, "-Wall", "-Wextra", "-Werror", *defines, source, "-x", "none"]
    _run(*_AVR_GCC, *sketch, *core, "-Wl,--gc-sections", "-lm", "-o", elf, folder=folder)
    return elf


@pytest.fixture
def uno(tmp_path_factory):
    headers = [Path("/usr/include/simavr/sim_avr.h"), _CORE / "Arduino.h"]
    if not all(map(shutil.which, ("gcc", "avr-gcc"))) or not all(map(Path.exists, headers)):
        pytest.skip(f"running the Arduino sketch needs the Debian packages {PACKAGES}")
    folder = _build_tools(tmp_path_factory.getbasetemp())
    boards = []

    def start(sketch=SKETCH, **settings):
        defines = tuple(f"-DRTRLS_{name.upper()}={value:d}" for name, value in settings.items())
        command = [folder / "uno_on_pty", _build_sketch(folder, sketch, defines)]
        board = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        boards.append(board)
        return board.stdout.readline().strip()

    yield start
    for board in boards:
        board.kill()
        board.communicate()

"""Showing that compiling goes on: a line on a terminal, rubbed out after each step."""

import contextlib
import itertools
import os
import sys
from collections.abc import Callable, Iterator

_WIDTH = 60
_steps = itertools.count(1)


def _show_on_terminal(text: str) -> None:
    # A stream that has been replaced belongs to some other display.
    stream = sys.__stderr__
    if stream and stream is sys.stderr and os.environ.get("TERM") != "dumb":
        with contextlib.suppress(OSError, ValueError):
            if stream.isatty():
                print(f"\r{text:{_WIDTH}.{_WIDTH}}", end="\r", file=stream, flush=True)


_displays: list[Callable[[str], None]] = [_show_on_terminal]


@contextlib.contextmanager
def shown_by(display: Callable[[str], None]) -> Iterator[None]:
    """In this block `display` gets each line instead, and an empty one when a step is over."""
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


@contextlib.contextmanager
def step(kernel_name: str) -> Iterator[None]:
    _displays[-1](f"compiling, step {next(_steps)}: {kernel_name}")
    try:
        yield
    finally:
        _displays[-1]("")

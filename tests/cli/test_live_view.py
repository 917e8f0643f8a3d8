import fcntl
import io
import os
import re
import signal
import struct
import termios

import numpy as np
import pytest
from rich.console import Console

import rtrls
from firmware_sim.process import Simulator
from rtrls.cli.live_view import LiveView
from tests.cli.command import finish, start
from tests.runtime.rig import MS, FakeRig, lines_at


def screen(model, **settings):
    rows = [
        *np.random.default_rng(0).normal(size=(300, 2)),
        b"# [bold]\x1b[31mhot[/]\n",
        b"1,x\n",
        (1, "nan"),
        (1, 1),
    ]
    rig = FakeRig(lines_at(MS, rows, b"u,[red]y\n"), stalls=[(100 * MS, 5 * MS)])
    with rtrls.Loop(rig, model, clock=rig, rate=1000, samples=301, **settings) as loop:
        last = loop.wait()
    console = Console(file=io.StringIO(), width=80, height=24)
    console.print(LiveView("rtrls test", console, has_model=model is not None).render(last))
    return console.file.getvalue()


def test_with_no_model_it_shows_no_estimate():
    text = screen(None)
    assert ("p99" in text, "estimate" in text, "prediction" in text) == (True, False, False)


@pytest.mark.parametrize("orders", [(2, 2), (20, 20)])
def test_it_fits_80_by_24_and_shows_a_devices_text_as_text(orders):
    text = screen(rtrls.ARX(*orders), control="prbs", limits=(0, 1), u=1, y=2)
    assert len(text.splitlines()) <= 24
    assert max(map(len, text.splitlines())) <= 80
    assert "\x1b" not in text
    for shown in (
        "a1",
        "std. error",
        "excitation",
        "p99",
        "4 misses",
        "rejected 2",
        "[red]y",
        "[bold]",
        "baud",
    ):
        assert shown in text


@pytest.mark.parametrize("no_color", ["", "1"])
def test_on_a_terminal_it_draws_and_honours_no_color(no_color):
    master, slave = os.openpty()
    fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    drawn = b""
    with Simulator("--rate", 200) as device, open(master, "rb", buffering=0) as terminal:
        environment = os.environ | {"TERM": "xterm", "NO_COLOR": no_color}
        if not no_color:
            del environment["NO_COLOR"]  # Older releases of rich heed even an empty one.
        process = start(
            "run",
            device.source,
            "--u u --y y --arx 2,2,1 --json",
            stderr=slave,
            env=environment,
        )
        os.close(slave)
        while b"trend" not in drawn:
            drawn += terminal.read(4096)
        process.send_signal(signal.SIGINT)
        with pytest.raises(OSError):  # noqa: PT011, PT012 (how a terminal ends)
            while True:
                drawn += terminal.read(4096)
        assert finish(process).json["ended"] == "stopped"
    assert b"trend" in drawn
    assert bool(re.search(rb"\x1b\[(\d+;)*3\dm", drawn)) == (not no_color)

"""Every link fault at once, from a seed: `python -m benchmarks.faults --samples 100000000`.

A controller runs on a streamed link and on polled ones. The devices, and the checks here, share no
code with rtrls. The status is 1 if a promise was broken.
"""

import argparse
import gc
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import rtrls
from benchmarks.faulty.actuator import LIMITS, Actuator
from benchmarks.faulty.board import PERIOD_NS, Board, mark_of
from benchmarks.faulty.meter import Meter
from rtrls.jit.compile import kernel
from rtrls.runtime.links.port import Port

Counts = Counter[str]

_CONTROL = {"control": "fixed-pid", "gains": (1e-3, 0, 0), "setpoint": 0, "limits": LIMITS}
_CHANGES = 200
_POLL_HZ = 20
_METER_FAULTS = {
    "late": 0.004,
    "lost": 0.004,
    "error": 0.002,
    "garbled": 0.002,
    "overload": 0.002,
    "boot that keeps requests": 0.001,
    "deaf boot": 0.001,
}
_METERS: list[dict[str, Any]] = [
    {},
    {"prompt": b"\0", "command_reply": b"7.5\r\n"},
    {"prompt": b"\x11", "echoes": True},
    {"prompt": b"> ", "echoes": True, "command_reply": b"OK\r\n"},
    {"prompt": b"[OK]\r\n", "command_reply": b"7.5\r\n"},
]
_MOST_UNCHECKED = 100_000
_MEMORY_POINTS = 10


class _Schedule:
    """The set point is the number of changes made so far."""

    def __init__(self, duration_s: float) -> None:
        self._step_s = duration_s / _CHANGES
        self.changes = [(k * self._step_s, "setpoint", k) for k in range(1, _CHANGES)]

    def count_early(self, setpoints: Any, times_s: Any) -> int:
        return int((setpoints * self._step_s > times_s + 1e-6).sum())


@kernel
def _stored_time_ns(port: Port) -> int:
    return port.descriptor


def _read_clock_without_python(loop: rtrls.Loop, board: Board) -> None:
    """The loop reads the clock for every sample. Its port has no use for `descriptor` here."""
    port = loop._parts.port
    port.now_ns, board.on_time = _stored_time_ns, partial(setattr, port, "descriptor")


def _settings(schedule: _Schedule, check: Callable[[Any], None]) -> dict[str, Any]:
    return _CONTROL | {"schedule": schedule.changes, "on_samples": check, "timeout": 600}


def _books(last: Any, actuator: Actuator) -> Counts:
    return Counter(
        {
            "accepted": last.samples,
            "lost": last.lost,
            "rejected": last.rejected,
            "unchecked": last.unwatched,
            "changes made": int(last.control["setpoint"]),
            "commands": actuator.commands,
            "garbled commands": actuator.garbled,
            "commands outside the limits": actuator.outside_limits,
        }
    )


def streamed(
    samples: int, seed: int, progress: Callable[[int], None] = lambda sent: None
) -> Counts:
    counts: Counts = Counter()
    schedule, has_checked = _Schedule(samples * PERIOD_NS * 1e-9), threading.Condition()
    recent = np.zeros(0)

    def check(chunk: Any) -> None:
        nonlocal recent
        k, mark = chunk.values[:, 1], chunk.values[:, 2]
        is_intact = mark == mark_of(k)
        counts["swapped"] += int(((k < 0) & (mark >= 0)).sum())
        counts["spliced lines accepted"] += int((~is_intact).sum())
        counts["early"] += schedule.count_early(
            chunk.setpoint[is_intact], k[is_intact] * PERIOD_NS * 1e-9
        )
        known = np.sort(np.concatenate([recent, k[is_intact]]))
        repeats = np.diff(known, append=np.inf) == 0
        counts["learned twice"] += int(repeats.sum())
        recent = known[~repeats][-1000:]
        with has_checked:
            counts["checked"] += len(k)
            has_checked.notify()

    def keep_pace(sent: int) -> None:
        progress(sent)
        with has_checked:
            has_checked.wait_for(lambda: loop.model.samples - counts["checked"] < _MOST_UNCHECKED)

    board = Board(
        samples, keep_pace, lambda: loop.stop(wait=False), echoes=True, jams=0.01, seed=seed
    )
    loop = rtrls.Loop(
        board,
        rtrls.RLS(1),
        x="k",
        y="mark",
        rate=1e9 / PERIOD_NS,
        clock=board,
        command_template="{u:.2f}",
        **_settings(schedule, check),
    )
    _read_clock_without_python(loop, board)
    with loop:
        last = loop.wait()
    assert last is not None
    counts.update(_books(last, board.actuator))
    counts.update({f"fault: {name}": count for name, count in board.faults.items()})
    counts["accepted"] = counts.pop("checked")  # Also those with a reading that is not finite.
    counts["sent"], counts["reboots"] = board.sent, last.reboots
    counts["sent - accepted - lost"] = board.sent - counts["accepted"] - last.lost
    counts["lines with a damaged counter"] = board.doubtful_counters
    counts["spliced lines"] = board.spliced_lines
    return counts


def polled(samples: int, seed: int) -> Counts:
    counts: Counts = Counter()
    for index, habits in enumerate(_METERS):
        gc.collect()  # The buffers of the loop before.
        meter = Meter(_METER_FAULTS, jams=0.002, seed=seed * len(_METERS) + index, **habits)
        counts.update(_poll(meter, max(samples // len(_METERS), 1), "command_reply" in habits))
        counts.update({f"fault: {name}": count for name, count in meter.faults.items()})
    return counts


def _poll(meter: Meter, samples: int, command_reply: bool) -> Counts:
    counts: Counts = Counter()
    schedule = _Schedule(samples / _POLL_HZ)

    def check(chunk: Any) -> None:
        volts, amperes = chunk.values.T
        is_wrong = (amperes != -(volts + 1)) | (volts <= 0)
        counts["swapped"] += int((is_wrong & np.isfinite(volts + amperes)).sum())
        counts["early"] += schedule.count_early(chunk.setpoint, chunk.time_s)

    with rtrls.Loop(
        meter,
        rtrls.RLS(1),
        request=["V?", "I?"],
        columns="V,I",
        x="V",
        y="I",
        rate=_POLL_HZ,
        samples=samples,
        clock=meter,
        command_template="SET {u:.2f}",
        command_reply=command_reply,
        **_settings(schedule, check),
    ) as loop:
        counts.update(_books(loop.wait(), meter.actuator))
    return counts


def broken_promises(counts: Counts) -> list[str]:
    never = ("swapped", "early", "garbled commands", "commands outside the limits", "unchecked")
    allowed = dict.fromkeys(never, 0) | {
        "learned twice": counts["lines with a damaged counter"],
        "sent - accepted - lost": counts["lines with a damaged counter"],
        "spliced lines accepted": counts["spliced lines"],
    }
    return [f"{name}: {counts[name]:,}" for name in allowed if abs(counts[name]) > allowed[name]]


def _peak_memory() -> str:
    if sys.platform == "win32":
        return "unknown"
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{peak / (2**20 if sys.platform == 'darwin' else 2**10):.1f} MiB"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000, help="on the streamed link")
    parser.add_argument("--polled", type=int, help="rounds; a thousandth of --samples by default")
    parser.add_argument("--seed", type=int, default=0)
    flags, began = parser.parse_args(), time.monotonic()
    points = [flags.samples * k // _MEMORY_POINTS for k in reversed(range(1, _MEMORY_POINTS))]

    def note(what: str) -> None:
        print(f"{what}: {time.monotonic() - began:.0f} s, peak {_peak_memory()}", flush=True)

    def progress(sent: int) -> None:
        if points and sent >= points[-1]:
            points.pop()
            note(f"{sent:,} samples")

    results = {"streamed": streamed(flags.samples, flags.seed, progress)}
    note(f"{flags.samples:,} samples")
    results["polled"] = polled(flags.polled or flags.samples // 1000, flags.seed)
    note("polled")
    for name, counts in results.items():
        print(f"\n{name}", *(f"  {key}: {counts[key]:,}" for key in sorted(counts)), sep="\n")
        print("  broken:", "; ".join(broken_promises(counts)) or "nothing")
    return int(any(map(broken_promises, results.values())))


if __name__ == "__main__":
    sys.exit(main())

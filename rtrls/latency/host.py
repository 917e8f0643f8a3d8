"""The facts about this machine that decide its latency, and what to do about them."""

import contextlib
import os
import platform
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from rtrls.errors import SourceError
from rtrls.latency.plan import Plan
from rtrls.latency.results import Result, deadline_us
from rtrls.runtime.compiled.histogram import percentile_us
from rtrls.runtime.links.listing import find_ports
from rtrls.runtime.scheduling import IDLE_LATENCY_FILE, tune_thread
from rtrls.text import duration

_CAP_IPC_LOCK = 14
# Python with Numba loaded takes about half of this.
_ENOUGH_LOCKED_BYTES = 2**30


@dataclass(frozen=True)
class Host:
    kernel: str
    cores: int
    virtual: bool
    governors: list[str]  # empty where the system does not say
    realtime_kernel: bool
    may_use_priority: bool
    may_lock_memory: bool
    usb_latency_timers_ms: dict[str, int]
    may_hold_idle_states: bool

    def lines(self) -> list[str]:
        timers = ", ".join(f"{port} {ms} ms" for port, ms in self.usb_latency_timers_ms.items())
        machine = "a virtual machine" if self.virtual else "a machine"
        allowed = {True: "allowed", False: "denied"}
        facts = {
            "kernel": f"{self.kernel}, {'real-time' if self.realtime_kernel else 'not real-time'}"
            f", on {machine} with {self.cores} cores",
            "governor": ", ".join(self.governors) or "not reported",
            "privileges": f"real-time priority {allowed[self.may_use_priority]}, "
            f"locked memory {allowed[self.may_lock_memory]}, "
            f"holding off idle states {allowed[self.may_hold_idle_states]}",
            "USB latency timer": timers or "no adapter reports one",
        }
        return [f"{name}: {fact}" for name, fact in facts.items()]


def inspect_host(root: Path = Path("/")) -> Host:
    governors = root.glob("sys/devices/system/cpu/cpu*/cpufreq/scaling_governor")
    timers = {}
    with contextlib.suppress(SourceError):
        timers = {port["device"]: port["latency_timer_ms"] for port in find_ports()}
    return Host(
        kernel=f"{platform.system()} {platform.release()}",
        cores=os.cpu_count() or 1,
        virtual="hypervisor" in _read(root / "proc/cpuinfo").split(),
        governors=sorted({_read(path) for path in governors} - {""}),
        realtime_kernel=_read(root / "sys/kernel/realtime") == "1"
        or "PREEMPT_RT" in _read(root / "proc/version"),
        may_use_priority=_may_use_priority(),
        may_lock_memory=_may_lock_memory(root),
        usb_latency_timers_ms={port: ms for port, ms in timers.items() if ms is not None},
        may_hold_idle_states=os.access(IDLE_LATENCY_FILE, os.W_OK),
    )


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _may_use_priority() -> bool:
    """Only trying tells, as a container can deny it even to root."""
    with ThreadPoolExecutor(1) as pool:
        return not pool.submit(tune_thread, None, 1, False).result()


def _may_lock_memory(root: Path) -> bool:
    if sys.platform != "linux":
        return False
    import resource

    limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
    capabilities = _read(root / "proc/self/status").partition("CapEff:")[2].split() or ["0"]
    is_capable = bool(int(capabilities[0], 16) >> _CAP_IPC_LOCK & 1)
    return is_capable or limit == resource.RLIM_INFINITY or limit >= _ENOUGH_LOCKED_BYTES


def advise(host: Host, plan: Plan, results: dict[str, Result]) -> list[str]:
    advice = [sentence for name, result in results.items() if (sentence := _overload(name, result))]
    for port, ms in host.usb_latency_timers_ms.items():
        if ms > 1:
            advice.append(
                f"{port} holds bytes back for up to {ms} ms; write 1 to "
                f"/sys/bus/usb-serial/devices/{Path(port).name}/latency_timer."
            )
    if set(host.governors) - {"performance"}:
        advice.append(
            "The governor slows an idle core down; try `cpupower frequency-set -g performance`."
        )
    if not host.may_use_priority and sys.platform == "linux":
        advice.append(
            "To be allowed real-time priority, give your user an rtprio limit in "
            "/etc/security/limits.conf, or the process CAP_SYS_NICE."
        )
    elif host.may_use_priority and plan.host.priority is None:
        advice.append("Other processes can delay the loop; try --priority 80.")
    if plan.host.priority and not host.may_hold_idle_states and os.path.exists(IDLE_LATENCY_FILE):
        advice.append(f"An idle core wakes slowly; let your user write to {IDLE_LATENCY_FILE}.")
    if any(result.timer.monitor.misses for result in results.values()):
        advice += _against_misses(host, plan)
    return advice


def _overload(name: str, result: Result) -> str | None:
    timer = result.timer
    usual_us = percentile_us(timer.monitor.compute, 0.5)
    if not usual_us > min(deadline_us(timer), timer.period_ns / 1e3):
        return None
    what, remedy = (
        ("tick", "a smaller model") if name == "tick" else ("round trip", "a faster link")
    )
    return (
        f"A {what} alone takes {duration(usual_us)}, more than it is allowed; "
        f"use a lower rate or {remedy}."
    )


def _against_misses(host: Host, plan: Plan) -> list[str]:
    advice = []
    if plan.host.spin and plan.host.priority and host.may_use_priority:
        advice.append(
            "Linux pauses a real-time thread that never sleeps, usually for 50 ms in each second; "
            "use --wake-early in place of --spin."
        )
    if host.virtual:
        advice.append("A virtual machine is paused by its host; for firm deadlines use a real one.")
    elif not host.realtime_kernel and sys.platform == "linux":
        advice.append("A PREEMPT_RT kernel shortens the worst delays.")
    if not (plan.host.spin or plan.host.wake_early):
        advice.append("--wake-early avoids most of the wake-up, for about a tenth of a core.")
    elif not plan.host.spin and host.cores > 1:
        advice.append("If you can spare a core, --cpu N --spin avoids the wake-up.")
    return advice

"""The device's own count of what happened, against which a host's count can be checked."""

from collections import Counter
from dataclasses import dataclass


@dataclass(slots=True)
class Books:
    """At exit, sent = delivered + dropped + damaged + lost + unsent."""

    sent: int = 0
    delivered: int = 0
    dropped: int = 0
    damaged: int = 0
    lost: int = 0
    unsent: int = 0
    reboots: int = 0
    unplugs: int = 0
    stalls: int = 0
    lost_runs: int = 0
    lost_run_bytes: int = 0
    damaged_counters: int = 0
    replies: int = 0
    late_replies: int = 0
    prompts: int = 0
    echoed_bytes: int = 0
    kept_requests: int = 0
    connections: int = 0
    commands: int = 0
    bad_commands: int = 0
    unanswered: int = 0
    last_command: float | None = None
    min_command: float | None = None
    max_command: float | None = None
    watchdog_trips: int = 0
    late_ticks: int = 0
    max_late_us: int = 0
    elapsed_s: float = 0.0
    ended: str = "finished"

    def note_command(self, value: float) -> None:
        self.commands += 1
        self.last_command = value
        if self.min_command is None or value < self.min_command:
            self.min_command = value
        if self.max_command is None or value > self.max_command:
            self.max_command = value


def percentiles(counts: Counter[int]) -> dict[str, int] | None:
    """Summarise a histogram by nearest rank."""
    total = counts.total()
    if not total:
        return None
    summary: dict[str, int] = {}
    seen = 0
    for value, count in sorted(counts.items()):
        seen += count
        for name, share in (("p50", 0.5), ("p99", 0.99), ("p999", 0.999), ("max", 1.0)):
            if seen >= share * total:
                summary.setdefault(name, value)
    return summary

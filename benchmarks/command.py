"""Run the benchmarks, print their tables, and put them in docs/benchmarks.md."""

import argparse
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks import (
    accuracy,
    banks,
    expressions,
    identification,
    links,
    logs,
    paced,
    page,
    ranks,
    scaling,
    stages,
    start,
    throughput,
    ticks,
    windows,
)
from benchmarks.measure import Effort
from benchmarks.peers import AbsentError

TABLES: dict[str, Callable[[Effort], page.Table]] = {
    "machine": lambda _: page.machine(),
    "throughput": throughput.throughput,
    "per-sample": throughput.per_sample,
    "window": windows.window,
    "window-length": windows.window_length,
    "cholesky": windows.cholesky,
    "worst-tick": ticks.worst_tick,
    "worst-by-rank": ranks.worst_by_rank,
    "expressions": expressions.expressions,
    "bank": banks.bank,
    "scaling": scaling.scaling,
    "nist": accuracy.nist,
    "plants": identification.plants,
    "records": identification.records,
    "search-time": identification.search_time,
    "logs": logs.logs,
    "lines": links.lines,
    "round-trip": links.round_trip,
    "stages": stages.stage_ticks,
    "control-law": links.control_law,
    "timer": paced.timer,
    "loop": paced.loop,
    "start": start.start,
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--only", action="append", choices=TABLES, help="run this table alone; repeatable"
    )
    parser.add_argument("--quick", action="store_true", help="use little data and write nothing")
    parser.add_argument("--dry-run", action="store_true", help="measure in full but write nothing")
    parser.add_argument("--page", type=Path, default=page.PAGE, help="the page to rewrite")
    given = parser.parse_args(arguments)
    failed = []
    for name in given.only or TABLES:
        started = time.monotonic()
        try:
            table = TABLES[name](Effort(given.quick))
            table.check()
            content = table.markdown()
        except AbsentError as error:
            content = f"Not measured: {error}."
        except Exception:  # The other tables are still worth having.
            traceback.print_exc()
            failed.append(name)
            continue
        print(f"## {name} ({time.monotonic() - started:.0f} s)\n\n{content}\n", flush=True)
        if not (given.quick or given.dry_run):
            text = page.with_section(given.page.read_text("utf-8"), name, content)
            given.page.write_text(text, "utf-8")
    if failed:
        print(f"These failed and were left as they were: {', '.join(failed)}.", file=sys.stderr)
    return int(bool(failed))

"""Tables as Markdown, and their places between the markers of docs/benchmarks.md."""

import datetime
import importlib.metadata
import os
import platform
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks import peers

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"
_LINE_LENGTH = 100


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    method: str
    peers: Sequence[str] = ()

    def check(self) -> None:
        """Raise unless something was measured. Only a count may be zero."""
        cells = [cell for row in self.rows for cell in row[1:]]
        has_figure = any(re.search("[1-9]", cell) for cell in cells)
        if not has_figure or any(re.match(r"-?(0\.00(?!\d)|inf|nan)", cell) for cell in cells):
            raise ArithmeticError(f"This table, or a cell of it, measured nothing: {self.rows}")

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        grid = "\n".join("| " + " | ".join(cells) + " |" for cells in lines)
        absent = [f"{peer} was absent." for peer in self.peers if peers.version(peer) is None]
        return f"{grid}\n\n{wrapped(' '.join([self.method, *absent]))}"


def wrapped(text: str) -> str:
    return textwrap.fill(text, _LINE_LENGTH, break_long_words=False, break_on_hyphens=False)


def with_section(page: str, name: str, content: str) -> str:
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, found_begin, rest = page.partition(begin)
    _, found_end, after = rest.partition(end)
    if not (found_begin and found_end):
        raise ValueError(f"The page has no place for {name}; add the lines {begin} and {end}.")
    return f"{before}{begin}\n{content}\n{end}{after}"


def machine() -> Table:
    ours = ("numba", "numpy")
    rows = [
        ["Processor", f"{_processor()}, {os.cpu_count()} cores"],
        ["System", f"{platform.system()} {platform.release().partition('-')[0]}"],
        ["Python", platform.python_version()],
        *([name, importlib.metadata.version(name)] for name in ours),
        *(
            [name, peers.version(name) or f"absent: `{peer.remedy}`"]
            for name, peer in peers.PEERS.items()
        ),
    ]
    method = f"Measured on {datetime.date.today()}. C is built with `{' '.join(peers.GCC)}`."
    return Table(["Part", "Version"], rows, method)


def _processor() -> str:
    try:
        facts = Path("/proc/cpuinfo").read_text()
    except OSError:
        facts = ""
    names = re.findall(r"^model name\s*: (.*)", facts, re.M) or [platform.machine()]
    vectors = [name for name in ("avx2", "avx512f") if f" {name} " in facts]
    return ", ".join([names[0], *vectors, *["virtual"] * (" hypervisor" in facts)])

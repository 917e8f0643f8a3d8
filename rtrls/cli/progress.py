"""A progress bar, on a terminal only."""

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rtrls.text import printable

if TYPE_CHECKING:
    from rtrls.analysis.experiment import Progress


@contextlib.contextmanager
def progress_bar(*, is_shown: bool) -> Iterator["Progress | None"]:
    if not (is_shown and sys.stderr.isatty()):
        yield None
        return
    from rich import console, markup, progress

    with progress.Progress(console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("reading", total=None)

        def show(done: int, total: int | None, doing: str = "reading") -> None:
            bar.update(
                task, completed=done, total=total, description=markup.escape(printable(doing))
            )

        yield show

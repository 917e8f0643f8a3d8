"""A progress bar, on a terminal only."""

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rtrls.jit.progress import shown_by
from rtrls.text import printable

if TYPE_CHECKING:
    from rtrls.analysis.experiment import Progress


@contextlib.contextmanager
def progress_bar(*, is_shown: bool, doing: str = "reading") -> Iterator["Progress | None"]:
    if not (is_shown and sys.stderr.isatty()):
        yield None
        return
    from rich import console, markup, progress

    columns = *progress.Progress.get_default_columns(), progress.TextColumn("{task.fields[step]}")
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task(doing, total=None, step="")

        def show(done: int, total: int | None, doing: str = doing) -> None:
            bar.update(
                task, completed=done, total=total, description=markup.escape(printable(doing))
            )

        with shown_by(lambda line: bar.update(task, step=line)):
            yield show

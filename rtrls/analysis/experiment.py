"""One file or several as one experiment, and the account of reading them."""

import contextlib
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Protocol

from rtrls.analysis.log import Log
from rtrls.analysis.settings import FitSettings
from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.lagged import Lagged
from rtrls.kernels.feed import GAP
from rtrls.signals.batch import Rows, joined

Source = Any  # a path, or a DataFrame
Part = tuple[int, Rows]  # Rows, and the number of their file.

# A fit is scored on rows of up to this many values, so that memory stays constant.
VALUES_SCORED = 1_000_000
_SAME_RATE = 1.05


class Progress(Protocol):
    def __call__(self, done: int, total: int | None, /, doing: str = "reading") -> None: ...


def name_of(source: Source) -> str:
    return source if isinstance(source, str) else "the DataFrame"


@contextlib.contextmanager
def naming(source: Source, *, is_needed: bool = True) -> Iterator[None]:
    """Makes a refusal say which file it is about."""
    try:
        yield
    except InputError as error:
        if not is_needed or name_of(source) in str(error):
            raise
        raise InputError(f"{name_of(source)}: {error}") from None


class Account(NamedTuple):
    """Of one file, once it has been read."""

    name: str
    rate_hz: float | None
    detected: str
    counts: dict[str, int]
    warnings: list[str]

    @classmethod
    def of(cls, source: Source, log: Log, model: Estimator) -> "Account":
        is_robust = "huber" in model._current_arguments()
        warnings = log.warnings(is_dynamic=isinstance(model, Lagged), is_robust=is_robust)
        counts = log.counts() | {"malformed": log.source.malformed, "messages": log.source.messages}
        return cls(name_of(source), log.rate_hz, log.source.detected, counts, warnings)

    @classmethod
    def pooled(cls, accounts: Sequence["Account"], model: Estimator) -> "Account":
        if len(accounts) == 1:
            return accounts[0]
        timed = sorted((each.rate_hz, each.name) for each in accounts if each.rate_hz)
        if isinstance(model, Lagged) and timed and timed[-1][0] > _SAME_RATE * timed[0][0]:
            raise InputError(
                f"{timed[0][1]} has {timed[0][0]:.4g} Hz and {timed[-1][1]} has {timed[-1][0]:.4g} "
                "Hz, so no one model fits both; give --resample HZ, or --each."
            )
        return cls(
            f"{accounts[0].name} and {len(accounts) - 1:,} more",
            next((each.rate_hz for each in accounts if each.rate_hz), None),
            f"{len(accounts):,} files: " + "; ".join(dict.fromkeys(e.detected for e in accounts)),
            {name: sum(each.counts[name] for each in accounts) for name in accounts[0].counts},
            [f"{each.name}: {warning}" for each in accounts for warning in each.warnings],
        )


class Experiment:
    """Read once. `model` says which columns are wanted, and they are found anew in each file."""

    def __init__(
        self,
        sources: Sequence[Source],
        settings: FitSettings,
        model: Estimator,
        progress: Progress | None = None,
    ) -> None:
        self._sources, self._settings, self._model = sources, settings, model
        self._progress = progress
        self.accounts: list[Account] = []

    def parts(self, first: tuple[Log, Iterator[Rows]] | None = None) -> Iterator[Part]:
        """`first` is the first file and its rows, if it is open already."""
        for number, source in enumerate(self._sources):
            with naming(source, is_needed=len(self._sources) > 1), contextlib.ExitStack() as stack:
                if first and not number:
                    log, chunks = first
                else:
                    log = stack.enter_context(Log(source, self._settings))
                    selection = log.wanted.select(log.channels, self._model)
                    chunks = log.rows(selection, has_lags=isinstance(self._model, Lagged))
                try:
                    yield from self._numbered(number, log, chunks)
                finally:
                    self.accounts.append(Account.of(source, log, self._model))

    def _numbered(self, number: int, log: Log, chunks: Iterator[Rows]) -> Iterator[Part]:
        for index, rows in enumerate(chunks):
            if number and not index:
                rows.events[0] |= GAP
            yield number, rows
            if self._progress:
                name = os.path.basename(name_of(self._sources[number]))
                self._progress(log.source.bytes_read, log.source.size, doing=f"reading {name}")


def by_file(parts: Iterable[Part]) -> Iterator[tuple[int, Iterator[Rows]]]:
    for number, group in groupby(parts, key=lambda part: part[0]):
        yield number, (rows for _, rows in group)


class Newest:
    """The newest rows, up to `VALUES_SCORED`."""

    def __init__(self, parts: Iterable[Part] = ()) -> None:
        self._parts: deque[Part] = deque()
        self._values = 0
        self.is_whole = True
        for part in parts:
            self.add(part)

    def add(self, part: Part) -> None:
        self._parts.append(part)
        self._values += values_in(part[1])
        while self._values > VALUES_SCORED and len(self._parts) > 1:
            self._values -= values_in(self._parts.popleft()[1])
            self.is_whole = False

    def files(self) -> list[Part]:
        return [(number, joined(list(chunks))) for number, chunks in by_file(self._parts)]


def values_in(rows: Rows) -> int:
    return sum(array.size for array in rows)


def read_newest(source: Source, settings: FitSettings, model: Estimator) -> tuple[Rows, Account]:
    """The rows of one file that a finished model is scored on."""
    experiment = Experiment([source], settings, model)
    with naming(source):
        if not (files := Newest(experiment.parts()).files()):
            raise InputError("No row is left to score the model on; check --where.")
    return files[0][1], experiment.accounts[0]

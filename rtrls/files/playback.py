"""Reading a recording, with all that is needed to repeat what the loop did."""

import csv
import os
import re
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.loading import from_document
from rtrls.estimators.state_file import from_json
from rtrls.files.control_notes import ControlHistory
from rtrls.files.recorded_columns import cells_of, find_columns
from rtrls.files.recording import FORMAT, NOTES_COLUMN, VERSION, header_for
from rtrls.files.samples import COUNTS, FLAGS, MEASURES, Flags, Floats, Samples
from rtrls.files.text.source import Source
from rtrls.jit.compile import kernel
from rtrls.jit.types import Bytes, Integers, Matrix
from rtrls.kernels import feed
from rtrls.signals.batch import Rows
from rtrls.signals.selection import COMMAND, PREFIX, Selection
from rtrls.wire.alphabet import NEWLINE
from rtrls.wire.numbers import COMMA, POINT, parse_number

_HEADER = re.compile(rb'(?:[^\n]*,)?"?' + NOTES_COLUMN.encode() + rb'(\d+)"?(?:,[^\n]*|\r?)\n')
_NOTES_START, _NOTES_END = b'"{', b'}"'
_QUOTE = ord('"')
_UNUSED = -1
# Of the largest parameter. Another processor, or pandas' reading of numbers, moves θ by far less.
_REPLAY_TOLERANCE = 1e-9
_ROUNDING = 1e-14


def is_recording(path: str | Path) -> bool:
    """Looks at the first line without using up a pipe."""
    if path == "-":
        peek = getattr(sys.stdin and sys.stdin.buffer, "peek", None)
        return bool(peek and _starts_a_recording(peek(2**16)))
    if not os.path.isfile(path):
        return False
    source = Source(path)
    try:
        return _starts_a_recording(next(source.blocks(), b""))
    finally:
        source.close()


def _starts_a_recording(data: bytes) -> bool:
    """Without its first row, which holds the settings, it is a plain table."""
    header = _HEADER.match(data)
    if not header:
        return False
    first_row, is_whole, _ = data[header.end() :].lstrip().partition(b"\n")
    return not is_whole or int(header[1]) > VERSION or FORMAT.encode() in first_row


class Recording:
    """An open recording, read once from start to end. Use it in `with`."""

    def __init__(self, path: str | Path) -> None:
        self._source = Source(path)
        self.size = self._source.size
        self.warnings: list[str] = []
        self.control = ControlHistory()  # of the rows read so far
        try:
            self._read_head()
        except BaseException:
            self._source.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._source.close()

    @property
    def bytes_read(self) -> int:
        return self._source.bytes_read

    def new_model(self) -> Estimator:
        """The estimator as it was when the run began."""
        model = from_document(self.settings["model"], self._source.name)
        model._columns = self.selection.labels(self.channels)
        return model

    def chunks(self) -> Iterator[Samples]:
        unrecorded, line_number = 0, 2
        for lines in self._lines:
            if lines:
                samples = self._parse(lines, line_number)
                unrecorded += int(samples.unrecorded.sum())
                line_number += len(lines)
                yield samples
        if unrecorded:
            self.warnings.append(
                f"The recorder fell behind and left out {unrecorded:,} samples, so this is not "
                "exactly the live estimate."
            )

    def _read_head(self) -> None:
        name, blocks = self._source.name, self._whole_lines()
        head: list[bytes] = []
        for lines in blocks:
            head += lines
            if len(head) > 1:
                break
        version = _HEADER.match(head[0] + b"\n") if head else None
        if not version:
            raise InputError(
                f"{name} is not a recording; make one with `rtrls run --record`, "
                "or draw any other log with `rtrls fit --plot`."
            )
        if int(version[1]) > VERSION:
            raise InputError(
                f"{name} has format version {int(version[1])}, which is newer than this rtrls "
                f"reads ({VERSION}); upgrade rtrls."
            )
        try:
            self.settings: dict[str, Any] = _notes(head[1])
            self.channels: list[str] = self.settings["channels"]
            self.names: list[str] = self.settings["names"]
            columns = self.settings["columns"]
            self.selection = Selection(
                **columns | {name: tuple(columns[name]) for name in ("inputs", "outputs")}
            )
            is_whole = self._is_consistent()
        except (AttributeError, IndexError, KeyError, TypeError, ValueError):
            is_whole = False
        if not is_whole:
            raise InputError(
                f"{name} has lost the settings in its first row; delete its column "
                f"{NOTES_COLUMN}{VERSION}, and `rtrls fit` reads it as a plain table."
            )
        self._targets = self._find_targets(head[0])
        self._lines = chain([head[1:]], blocks)

    def _find_targets(self, header: bytes) -> Integers:
        """For each cell of a line, the column in which it was written."""
        name = self._source.name
        try:
            found = cells_of(header.decode("utf-8-sig", "replace"))
        except csv.Error:
            raise InputError(f"The first line of {name} is damaged; mend it.") from None
        written = cells_of(header_for(self.channels, self.names, len(self.selection.outputs)))
        *numbers, _ = find_columns(found, written, len(self.channels), name)
        targets = np.full(len(found), _UNUSED, np.int64)
        targets[numbers] = np.arange(len(numbers))
        return targets

    def _is_consistent(self) -> bool:
        settings, chosen, model = (
            self.settings,
            self.selection,
            from_document(self.settings["model"], self._source.name),
        )
        channels = range(len(self.channels))
        return (
            settings["format"] == FORMAT
            and isinstance(settings["settings"], dict)
            and settings["rebuild_rows"] in range(2**31)
            and all(isinstance(name, str) for name in self.channels + self.names)
            and len(self.names) == model.n
            and (len(chosen.inputs), len(chosen.outputs)) == (model.inputs, model.outputs)
            and {*chosen.inputs} <= {COMMAND, *channels}
            and {*chosen.outputs} <= {*channels}
            and {chosen.weight, chosen.forgetting} <= {None, *channels}
        )

    def _whole_lines(self) -> Iterator[list[bytes]]:
        unfinished: list[bytes] = []
        for block in self._source.blocks():
            whole, newline, rest = block.rpartition(b"\n")
            if newline:
                text = b"".join([*unfinished, whole])
                unfinished = []
                yield [line for line in text.splitlines() if line]
            unfinished.append(rest)
        if any(unfinished):
            self.warnings.append("The last line is cut short, and was skipped.")

    def _parse(self, lines: list[bytes], first_line: int) -> Samples:
        channels, outputs = len(self.channels), len(self.selection.outputs)
        named = (*MEASURES, *COUNTS, *FLAGS)
        first_error = channels + len(named)
        width = first_error + outputs * (1 + len(self.names))
        table = np.empty((len(lines), width))
        text = np.frombuffer(bytearray(b"\n".join([*lines, b""])), np.uint8)
        parsed = _parse_rows(text, self._targets, table)
        if parsed < len(lines):
            raise InputError(
                f"Line {first_line + parsed} of {self._source.name} is damaged; mend or delete it."
            )
        columns: dict[str, Any] = dict(zip(named, table[:, channels:first_error].T, strict=True))
        columns |= {name: columns[name] != 0.0 for name in FLAGS}
        factors = columns["forgetting"]
        if not ((factors > 0.0) & (factors <= 1.0)).all() or (columns["weight"] < 0.0).any():
            raise InputError(
                f"{self._source.name} holds an impossible weight or forgetting factor; mend it."
            )
        estimates = table[:, first_error:].reshape(len(table), -1, outputs)
        estimates = estimates[:, :, 0] if outputs == 1 else estimates
        messages = []
        for row, line in enumerate(lines):
            if _NOTES_START in line:
                notes = _readable_notes(line)
                self.control.add(float(columns["time_s"][row]), notes.get("control"))
                if isinstance(texts := notes.get("messages"), list):
                    messages += [(row, str(text)) for text in texts]
        return Samples(
            channels=self.channels,
            names=self.names,
            values=table[:, :channels],
            error=estimates[:, 0],
            theta=estimates[:, 1:],
            messages=messages,
            **columns,
        )


def inputs_of(samples: Samples, selection: Selection) -> Floats:
    columns = [
        samples.command if at == COMMAND else samples.values[:, at] for at in selection.inputs
    ]
    return np.column_stack(columns) if columns else np.zeros((len(samples), 0))


def rows_as_run(samples: Samples, selection: Selection, first_line: int = 0) -> Rows:
    """With the weights, forgetting, freezes and resets that the loop applied."""
    events = gaps_in(samples) * feed.GAP | samples.reset * feed.RESET | samples.frozen * feed.FROZEN
    return Rows(
        inputs_of(samples, selection),
        samples.values[:, selection.outputs],
        samples.weight,
        samples.forgetting,
        events.astype(np.uint8),
        first_line + np.arange(len(samples)),
    )


def replay_doubts(model: Estimator, recorded_theta: Floats) -> list[str]:
    """For a model that has been fed every row as run. Empty if it ends where the run did."""
    miss = np.abs(model.theta - recorded_theta).max(initial=0.0)
    # Changes in the last bit of the data grow with the condition number.
    tolerance = _REPLAY_TOLERANCE + _ROUNDING * np.nan_to_num(model.condition, posinf=0.0)
    if miss <= tolerance * np.abs(model.theta).max(initial=0.0):
        return []
    return [
        f"The replay misses the recorded estimate by up to {miss:.3g}, so this is not the "
        "run as it was; were rows deleted, edited or rounded? Where rows were cut out, "
        f"set {PREFIX}gap to 1 in the row that follows."
    ]


def gaps_in(samples: Samples) -> Flags:
    return samples.gap | (samples.unrecorded > 0)


@kernel
def _parse_rows(text: Bytes, targets: Integers, table: Matrix) -> int:
    """Fill a row from each line, an empty cell as NaN. Returns how many lines were sound."""
    at = 0
    for row in range(len(table)):
        for cell in range(len(targets)):
            if targets[cell] == _UNUSED:
                is_quoted = False
                while text[at] != NEWLINE and (is_quoted or text[at] != COMMA):
                    is_quoted ^= text[at] == _QUOTE
                    at += 1
            else:
                at += int(text[at] == _QUOTE)
                table[row, targets[cell]], at = parse_number(text, at, 1 << POINT)
                at += int(text[at] == _QUOTE)
            if text[at] != (COMMA if cell + 1 < len(targets) else NEWLINE):
                return row
            at += 1
    return len(table)


def _notes(line: bytes) -> Any:
    quoted = line[line.index(_NOTES_START) + 1 : line.rindex(_NOTES_END) + 1]
    return from_json(quoted.replace(b'""', b'"'))


def _readable_notes(line: bytes) -> dict[str, Any]:
    """The samples do not depend on these, so damage costs only the note."""
    try:
        return dict(_notes(line))
    except (ValueError, LookupError, TypeError, RecursionError):
        return {}

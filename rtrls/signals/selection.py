"""Which columns of a source feed a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rtrls.errors import InputError
from rtrls.estimators import checks
from rtrls.estimators.base import Estimator
from rtrls.estimators.lagged import Lagged
from rtrls.wire.columns import column_label, find_column, list_columns

Column = str | int
Columns = Column | Sequence[Column]
COMMAND = -1  # in place of a column: the command that was sent
COMMAND_NAME = "command"


@dataclass(frozen=True)
class Selection:
    """Indices from 0."""

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    weight: int | None = None
    forgetting: int | None = None

    def labels(self, names: Sequence[str]) -> tuple[list[str], list[str]]:
        inputs = [COMMAND_NAME if at == COMMAND else column_label(names, at) for at in self.inputs]
        return inputs, [column_label(names, at) for at in self.outputs]

    def parameter_names(self, names: Sequence[str], model: Estimator) -> list[str]:
        return model._names(*self.labels(names))


@dataclass(frozen=True)
class Wanted:
    """Columns as the user named them. With `has_command`, the command sent can be an input."""

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    weight: str | None = None
    forgetting: str | None = None
    has_command: bool = False

    @property
    def columns(self) -> list[str]:
        inputs = [name for name in self.inputs if not self._is_command(name)]
        return [*inputs, *self.outputs, *(name for name in (self.weight, self.forgetting) if name)]

    def command_input(self, model: Estimator) -> int | None:
        """Which of the model's inputs is the command, if any."""
        if not (self.has_command and isinstance(model, Lagged)):
            return None
        if not self.inputs:
            return 0 if model.inputs == 1 else None
        return self.inputs.index(COMMAND_NAME) if COMMAND_NAME in self.inputs else None

    def check(self, model: Estimator) -> None:
        for given, needed, what in (
            (self.inputs, model.inputs, "input"),
            (self.outputs, model.outputs, "output"),
        ):
            if given and len(given) != needed:
                raise InputError(
                    f"The model has {needed} {what}{'s' * (needed != 1)}, but {len(given)} "
                    f"columns were named for that: {', '.join(given)}."
                )
        if self.inputs.count(COMMAND_NAME) > 1 and self.has_command:
            raise InputError("The command can be only one of the inputs.")

    def select(
        self, names: Sequence[str], model: Estimator, spare: Sequence[int] = ()
    ) -> Selection:
        """What was not named is taken by position, inputs first, if that leaves no doubt.

        `spare` are columns that have another use, such as a sequence number.
        """
        self.check(model)
        command = self.command_input(model)
        inputs = [
            COMMAND if at == command else find_column(names, name)
            for at, name in enumerate(self.inputs)
        ] or [COMMAND] * (command is not None)
        outputs = [find_column(names, name) for name in self.outputs]
        weight, forgetting = (
            None if name is None else find_column(names, name)
            for name in (self.weight, self.forgetting)
        )
        taken = {*inputs, *outputs, weight, forgetting, *spare}
        free = [at for at in range(len(names)) if at not in taken]
        free.sort(key=lambda at: names[at].casefold() == "y")
        missing_inputs = model.inputs - len(inputs)
        missing = missing_inputs + model.outputs - len(outputs)
        if missing and missing != len(free):
            raise InputError(
                "Say which columns are the model's inputs (x or u) and outputs (y); "
                f"the columns found are {list_columns(names)}."
            )
        inputs += free[:missing_inputs]
        outputs += free[missing_inputs:missing]
        return Selection(tuple(inputs), tuple(outputs), weight, forgetting)

    def _is_command(self, name: str) -> bool:
        return self.has_command and name == COMMAND_NAME


def wanted_from(
    y: Columns | None = None,
    x: Columns | None = None,
    u: Columns | None = None,
    weight: Column | None = None,
    forgetting_column: Column | None = None,
    *,
    has_command: bool,
) -> Wanted:
    weight, factor = (None if c is None else as_column(c) for c in (weight, forgetting_column))
    return Wanted(as_columns(u if x is None else x), as_columns(y), weight, factor, has_command)


def checked_scaling(scale: Mapping[Column, Any]) -> dict[str, tuple[float, float]]:
    """The gain and offset of each scaled column."""
    pairs = {}
    for column, given in scale.items():
        numbers = checks.finite(f"The scale of {column}", given).ravel().tolist()
        if len(numbers) not in (1, 2):
            raise InputError(f"The scale of {column} must be a gain, or a gain and an offset.")
        gain, offset = (*numbers, 0.0)[:2]
        pairs[as_column(column)] = gain, offset
    return pairs


def as_column(column: Column) -> str:
    return column.strip() if isinstance(column, str) else f"@{column}"


def as_columns(columns: Columns | None) -> tuple[str, ...]:
    """From a list, or from text with commas between columns. Commas in brackets are in a name."""
    if columns is None:
        return ()
    if isinstance(columns, str):
        parts, depth = [""], 0
        for character in columns:
            depth += (character in "([") - (character in ")]")
            if character == "," and depth <= 0:
                parts.append("")
            else:
                parts[-1] += character
        columns = parts
    listed = columns if isinstance(columns, Sequence) else [columns]
    return tuple(map(as_column, listed))

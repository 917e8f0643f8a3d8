"""Which columns of a source feed a model."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rtrls.errors import InputError
from rtrls.estimators.base import Estimator
from rtrls.estimators.lagged import Lagged
from rtrls.settings.values import Column
from rtrls.signals.expressions import columns_read
from rtrls.signals.settings import NO_COLUMN, SignalSettings
from rtrls.wire.channels import Asked, Channels, column_label

COMMAND = -1  # in place of a column: the command that was sent
COMMAND_NAME = "command"
PREFIX = "rtrls_"  # of the columns that a recording adds to a source's own


@dataclass(frozen=True)
class Selection:
    """Indices from 0."""

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    weight: int | None = None
    forgetting: int | None = None

    @property
    def columns(self) -> list[int]:
        used = {*self.inputs, *self.outputs, self.weight, self.forgetting}
        return sorted(at for at in used if at is not None and at != COMMAND)

    def labels(self, names: Sequence[str]) -> tuple[list[str], list[str]]:
        inputs = [COMMAND_NAME if at == COMMAND else column_label(names, at) for at in self.inputs]
        return inputs, [column_label(names, at) for at in self.outputs]

    def parameter_names(self, names: Sequence[str], model: Estimator) -> list[str]:
        return model._names(*self.labels(names))


class Wanted:
    """Columns as the user named them. With `has_command`, the command sent can be an input."""

    def __init__(
        self, settings: SignalSettings, *, has_command: bool = False, also: Sequence[Column] = ()
    ) -> None:
        """`also` are columns that are read for another use than the model's."""
        self._settings, self._has_command, self._also = settings, has_command, also
        self._inputs, self._outputs = settings.x or settings.u, settings.y

    @property
    def asked(self) -> Asked:
        settings = self._settings
        inputs = [name for name in self._inputs if not (self._has_command and name == COMMAND_NAME)]
        others = (settings.weight, settings.forgetting_column, settings.sequence, *self._also)
        named = [column for column in others if column is not None and column != NO_COLUMN]
        time = None if settings.time == NO_COLUMN else settings.time
        derived = settings.derived_names
        numbers = [column for column in (*inputs, *self._outputs, *named) if column not in derived]
        return Asked(
            tuple(dict.fromkeys([*numbers, *columns_read(settings.steps)])),
            time,
            tuple(condition for condition in settings.where if condition[0] not in derived),
            settings.ignore_messages,
            self._has_command,
        )

    def command_input(self, model: Estimator) -> int | None:
        """Which of the model's inputs is the command, if any."""
        if not (self._has_command and isinstance(model, Lagged)):
            return None
        if not self._inputs:
            return 0 if model.inputs == 1 else None
        return self._inputs.index(COMMAND_NAME) if COMMAND_NAME in self._inputs else None

    def check(self, model: Estimator) -> None:
        for given, needed, what in (
            (self._inputs, model.inputs, "input"),
            (self._outputs, model.outputs, "output"),
        ):
            if given and len(given) != needed:
                raise InputError(
                    f"The model has {needed} {what}{'s' * (needed != 1)}, but {len(given)} "
                    f"columns were named for that: {', '.join(map(str, given))}."
                )
        if self._inputs.count(COMMAND_NAME) > 1 and self._has_command:
            raise InputError("The command can be only one of the inputs.")

    def select(
        self, channels: Channels, model: Estimator, spare: Collection[int | None] = ()
    ) -> Selection:
        """What was not named is taken by position, inputs first, if that leaves no doubt.

        `spare` are columns that have another use, such as a sequence number.
        """
        self.check(model)
        settings, command = self._settings, self.command_input(model)
        inputs = [
            COMMAND if at == command else channels.find(name)
            for at, name in enumerate(self._inputs)
        ] or [COMMAND] * (command is not None)
        outputs = [channels.find(name) for name in self._outputs]
        weight, forgetting = (
            _optional(channels, name) for name in (settings.weight, settings.forgetting_column)
        )
        tags = [at for column, _ in settings.where for at in channels.locate([column]) or ()]
        taken = {*inputs, *outputs, weight, forgetting, *spare, *tags}
        taken |= {*channels.words, channels.dates, *map(channels.find, self._also)}
        free = [at for at in range(len(channels)) if at not in taken]
        free.sort(key=lambda at: channels.names[at].casefold() == "y")
        missing_inputs = model.inputs - len(inputs)
        missing = missing_inputs + model.outputs - len(outputs)
        if missing and missing != len(free):
            raise InputError(
                "Say which columns are the model's inputs (x or u) and outputs (y); "
                f"the columns found are {channels.listed()}."
            )
        inputs += free[:missing_inputs]
        outputs += free[missing_inputs:missing]
        selection = Selection(tuple(inputs), tuple(outputs), weight, forgetting)
        _bind_columns(model, selection.labels(channels.names))
        return selection


def _bind_columns(model: Estimator, labels: tuple[list[str], list[str]]) -> None:
    """The model remembers its columns, so that a later run cannot mix up its coefficients.

    A new name is allowed, as the same signal may be called otherwise in another source.
    """
    if model._columns is not None and model.samples:
        before, now = (
            [name.casefold() for name in (*ins, *outs)] for ins, outs in (model._columns, labels)
        )
        moved = [new for old, new in zip(before, now, strict=True) if new != old and new in before]
        # Positions say little about another source, unless they are the same ones in a new order.
        if any(not name.startswith("@") or sorted(before) == sorted(now) for name in moved):
            was, is_now = (
                f"inputs {','.join(ins) or '(none)'} and outputs {','.join(outs)}"
                for ins, outs in (model._columns, labels)
            )
            raise InputError(
                f"The estimate so far has the {was}, not {is_now}; "
                "name them in that order, or start a new estimate."
            )
    model._columns = labels


def _optional(channels: Channels, column: Column | None) -> int | None:
    return None if column is None else channels.find(column)

"""A rig's settings in a TOML file. Keys are the flags; tables only group them."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rtrls.cli.commands import COMMANDS, Command
from rtrls.errors import InputError
from rtrls.estimators.kinds import KINDS
from rtrls.runtime.links.settings import LinkSettings
from rtrls.settings import values
from rtrls.settings.declare import Declaration, nearest
from rtrls.wire.settings import TextSettings, WireSettings

_KNOWN = COMMANDS["fit"].declarations() | COMMANDS["run"].declarations()
_KNOWN["source"] = Declaration(values.text("SOURCE"), "")
# A log has no link, so these need no word when it is fitted with its rig's file.
_OF_THE_LINK = {"source", *LinkSettings.declared, *WireSettings.declared} - {*TextSettings.declared}
# Each group says one thing in different ways, so a flag replaces the whole group in the file.
_ALTERNATIVES = [
    {"x", "states", *(kind.flag for kind in KINDS if kind.orders)},
    {"x", "u"},
    {"y", "states"},
]


def with_config(given: dict[str, Any], command: Command) -> tuple[dict[str, Any], list[str]]:
    """The flags over the file's settings, and a warning on those that the command cannot use.

    One file serves `run` and `fit`.
    """
    given = dict(given)
    path = given.pop("config")
    entries = dict(_entries(_read(path), path))
    for group in _ALTERNATIVES:
        if group & given.keys():
            entries = {name: value for name, value in entries.items() if name not in group}
    usable = {*command.declarations(), command.argument and command.argument.name}
    unused = [name for name in entries if name not in usable | _OF_THE_LINK]
    notes = [f"`rtrls {command.name}` does not use these settings of {path}: {', '.join(unused)}."]
    return {name: entries[name] for name in entries if name in usable} | given, notes * bool(unused)


def _read(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; check the path.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply; settings need two levels.") from None


def _entries(document: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    tables = [document]
    for table in tables:
        for key, value in table.items():
            name = key.replace("-", "_")
            if isinstance(value, dict) and not (
                name in _KNOWN and "=" in str(_KNOWN[name].value.metavar)
            ):
                tables.append(value)
            elif name in _KNOWN:
                yield name, _checked(key, value, _KNOWN[name].value, path)
            else:
                remedy = nearest(name, _KNOWN) or "; keys are the flags in `rtrls run --help-all`."
                raise InputError(f"{path} has the unknown key {key!r}{remedy}")


def _checked(key: str, value: Any, kind: values.Value, path: str) -> Any:
    if kind in (values.COLUMN, values.COLUMNS):
        # As in a flag, a number is first of all a name.
        value = [str(each) for each in value] if isinstance(value, list) else str(value)
    elif isinstance(value, list) and all(isinstance(each, int | float) for each in value):
        value = ",".join(map(repr, value)) or value
    try:
        return kind.read(repr(key), value)
    except InputError as error:
        raise InputError(f"In {path}, {error}") from None
    except RecursionError:
        raise InputError(f"{key!r} in {path} is nested too deeply.") from None

"""A rig's settings in a TOML file. Keys are the flags; tables only group them."""

import difflib
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rtrls.cli import flags
from rtrls.errors import InputError

_KNOWN = (
    flags.by_name(flags.FIT)
    | flags.by_name(flags.RUN)
    | {"source": flags.Flag("source", str, "", "")}
)
del _KNOWN["config"]
# Each group says one thing in different ways, so a flag replaces the whole group in the file.
_ALTERNATIVES = [{"arx", "armax", "x", "states"}, {"x", "u"}, {"y", "states"}]
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number"}


def with_config(given: dict[str, Any], panels: flags.Panels) -> dict[str, Any]:
    """The flags that were given, over the file's settings. One file serves `run` and `fit`."""
    if "config" not in given:
        return given
    given = dict(given)
    path = given.pop("config")
    wanted = {"source", *flags.by_name(panels)}
    for group in _ALTERNATIVES:
        if group & given.keys():
            wanted -= group
    from_file = dict(_entries(_read(path), path))
    return {name: value for name, value in from_file.items() if name in wanted} | given


def _read(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; check the path.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from None


def _entries(table: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        name = key.replace("-", "_")
        if name == "scale" and isinstance(value, dict):
            yield name, [f"{column}={_as_text(scale)}" for column, scale in value.items()]
        elif isinstance(value, dict):
            yield from _entries(value, path)
        elif name in _KNOWN:
            yield name, _converted(key, value, _KNOWN[name].kind, path)
        else:
            near = difflib.get_close_matches(name, _KNOWN, 1)
            remedy = (
                f"did you mean {near[0]!r}?"
                if near
                else "keys are the flags in `rtrls run --help`."
            )
            raise InputError(f"{path} has the unknown key {key!r}; {remedy}")


def _converted(key: str, value: Any, kind: Any, path: str) -> Any:
    if kind is str:
        return _as_text(value)
    if kind not in _EXPECTED:
        return [_as_text(each) for each in (value if isinstance(value, list) else [value])]
    if type(value) is kind or (kind is float and type(value) is int):
        return kind(value)
    raise InputError(f"{key!r} in {path} must be {_EXPECTED[kind]}, not {value!r}.")


def _as_text(value: Any) -> str:
    if not isinstance(value, list):
        return str(value)
    return (";" if any(isinstance(each, list) for each in value) else ",").join(
        map(_as_text, value)
    )

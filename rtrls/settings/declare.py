"""One declaration gives a setting its flag, TOML key, Python keyword, check and help.

    class LinkSettings(Group, title="Link"):
        baud: int = setting(values.whole("N", 1, 10**9), "The serial speed.", default=115_200)

A `Group` checks its values when it is made. A `Bundle` holds the groups that one command or
function takes, and sorts flat keywords into them.
"""

import dataclasses
import difflib
import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

from rtrls.settings.values import SWITCH, Value


class Declaration(NamedTuple):
    value: Value
    help: str
    default: Any = None
    title: str = ""  # the heading in the help, if not the group's
    everyday: bool = False  # so a command with many flags lists it in its short help


def setting(
    value: Value, help: str, *, default: Any = None, title: str = "", everyday: bool = False
) -> Any:
    return Declaration(value, help, default, title, everyday)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass_transform(kw_only_default=True, frozen_default=True)
class _Frozen:
    """The base of `Group`, since a type checker takes the decorated class itself as not frozen."""


class Group(_Frozen):
    declared: ClassVar[dict[str, Declaration]] = {}

    def __init_subclass__(cls, title: str, first: Mapping[str, Declaration] | None = None) -> None:
        """`first` holds declarations that come from a table."""
        own = {name: each for name, each in vars(cls).items() if isinstance(each, Declaration)}
        own = {**(first or {}), **own}
        cls.__annotations__ = dict.fromkeys(own, Any) | inspect.get_annotations(cls)
        for name, each in own.items():
            own[name] = each._replace(title=each.title or title)
            setattr(cls, name, each.default)
        cls.declared = cls.declared | own
        dataclasses.dataclass(cls, frozen=True, kw_only=True, eq=False)

    def __post_init__(self) -> None:
        for name, declared in self.declared.items():
            given = getattr(self, name)
            is_default = given is None or given is declared.default
            value = declared.default if is_default else declared.value.read(flag_of(name), given)
            object.__setattr__(self, name, value)
        self.check()

    def check(self) -> None:
        """Raise InputError where settings contradict each other."""

    def given(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return {
            name: value
            for name, value in vars(self).items()
            if not _is_same(value, self.declared[name].default)
        }

    def replace(self, **changes: Any) -> Self:
        return type(self)(**self.given() | changes)


@dataclasses.dataclass(frozen=True)
class Bundle:
    """Each field is a group or another bundle."""

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        found: dict[str, Declaration] = {}
        for part in _parts(cls).values():
            found |= _declarations(part)
        return found

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], taker: str = "rtrls") -> Self:
        """None means the default. `taker` is named where a keyword is unknown."""
        known = cls.declarations()
        for name in keywords.keys() - known.keys():
            raise TypeError(f"{taker} has no setting {name!r}{nearest(name, known) or '.'}")
        parts = {}
        for field, part in _parts(cls).items():
            own = {name: keywords[name] for name in keywords.keys() & _declarations(part).keys()}
            parts[field] = part.from_keywords(own) if issubclass(part, Bundle) else part(**own)
        return cls(**parts)

    def given(self) -> dict[str, Any]:
        return {name: value for part in vars(self).values() for name, value in part.given().items()}

    def replace(self, **changes: Any) -> Self:
        return self.from_keywords(self.given() | changes)


def nearest(name: str, known: Mapping[str, Declaration]) -> str:
    """The end of a sentence that suggests a setting, or nothing."""
    return "".join(
        f"; did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1)
    )


def as_flags(settings: Mapping[str, Any], known: Mapping[str, Declaration]) -> list[str]:
    """The words of a command line that gives these settings."""
    words = []
    for name, value in settings.items():
        kind = known[name].value
        if kind is SWITCH:
            words += [flag_of(name)] * bool(value)
        elif value is not None and value != () and value != []:
            for text in kind.spell(value):
                # A value that starts with a minus would pass for a flag.
                words += (
                    [f"{flag_of(name)}={text}"] if text.startswith("-") else [flag_of(name), text]
                )
    return words


def _parts(bundle: type[Bundle]) -> dict[str, Any]:
    return {field.name: field.type for field in dataclasses.fields(bundle)}


def _declarations(part: Any) -> dict[str, Declaration]:
    return part.declarations() if issubclass(part, Bundle) else part.declared


def _is_same(value: Any, default: Any) -> bool:
    return value is default or (type(value) is type(default) and value == default)

"""Refusing an assignment that would be ignored."""

import inspect
from typing import Any

from rtrls.estimators.pickling import is_public


class FixedAttributes:
    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and not self._is_assignable(name):
            kind = type(self)
            settings = [each for each in dir(kind) if getattr(getattr(kind, each), "fset", None)]
            raise AttributeError(
                f"{kind.__name__} has no {name!r} that can be assigned, only "
                f"{' and '.join(settings)}; give other settings when you create it."
            )
        super().__setattr__(name, value)

    def _is_assignable(self, name: str) -> bool:
        member = getattr(type(self), name, None)
        if isinstance(member, property):
            return member.fset is not None
        if is_public(type(self)):
            return inspect.isfunction(member)  # Replacing a method takes effect, as in a mock.
        return True  # A user's subclass has attributes of its own.

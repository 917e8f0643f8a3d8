"""Pickles name classes as `rtrls.NAME`, since the modules that define them are free to move."""

import pkgutil
from typing import Any


class ByPublicName:
    """Stands for a class in `__reduce__`. Loading gives the class itself."""

    def __init__(self, name: str) -> None:
        self._address = f"rtrls:{name}"

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return pkgutil.resolve_name(self._address)(*args, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self._address,)


def is_public(kind: type) -> bool:
    """False for a user's subclass."""
    return kind.__module__.partition(".")[0] == "rtrls"


def maker_of(kind: type) -> Any:
    return ByPublicName(kind.__name__) if is_public(kind) else kind

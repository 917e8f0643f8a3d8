"""The libraries of the extra `files`, imported when a file needs one."""

import importlib
from typing import Any

from rtrls.errors import InputError


def library(module: str, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading {what} needs the extra `files`: pip install 'rtrls[files]'; "
            "or export the data as CSV."
        ) from None

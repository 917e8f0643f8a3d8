"""`rtrls.export_header`: from a saved state, an estimator or a controller to a header file."""

import os
from pathlib import Path
from typing import Any

from rtrls.errors import InputError
from rtrls.estimators import checks, replacing, state_file
from rtrls.estimators.loading import from_document
from rtrls.export.header import SIGNATURE, make_header
from rtrls.export.spelling import DEFAULT_NAME, checked_name
from rtrls.settings.output import same_file


def export_header(
    state: Any,
    path: str | os.PathLike[str],
    *,
    name: str = DEFAULT_NAME,
    double: bool = False,
    overwrite: bool = False,
) -> list[str]:
    """Write one C99 header, as `rtrls export` does, and return the warnings.

    `state` is an estimator, a `Controller`, or the path of a saved one. A file that is no exported
    header needs `overwrite`.
    """
    name, double = checked_name(name), checks.switch("double", double)
    if isinstance(state, str | os.PathLike):
        if same_file(os.fspath(state), os.fspath(path)):
            raise InputError("The header would overwrite the state; give it another name.")
        document, source = state_file.read(state), Path(state).name
    elif hasattr(state, "_document"):
        document, source = state._document(), type(state).__name__
    else:
        raise InputError(f"Give an estimator, a Controller or a saved state, not {state!r}.")
    _check_target(path, checks.switch("overwrite", overwrite))
    estimator = from_document(document, source)
    text, warnings = make_header(estimator, source, name, is_double=double)
    if "controller" in document and estimator._tuning is None:
        warnings.append(
            f"The controller has no tuned law, so there is no {name}_control; "
            "let poles, gmv, pid or pi run until it is controlling."
        )
    replacing.replace(path, [text.encode()], _is_exported)
    return warnings


def _check_target(path: str | os.PathLike[str], overwrite: bool) -> None:
    target = replacing.target_of(path)
    if target.exists() and target.stat().st_size and not (overwrite or _is_exported(target)):
        raise InputError(
            f"{path} exists and is no exported header; choose another name, or give --overwrite."
        )


def _is_exported(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE.encode()

"""The file that `save` writes: one line that names the format, then JSON.

    {"format": "rtrls-state", "version": 1, "sha256": "<of everything after this line>"}
    {"estimator": "ARX", "arguments": {...}, "state": {...}}

An array is {"shape": [...], "float64": "<base64, little-endian>"}, which keeps every bit.
"""

import base64
import hashlib
import json
import os
from typing import Any

import numpy as np

from rtrls.errors import InputError
from rtrls.estimators import replacing
from rtrls.settings.state_head import FORMAT, is_state_file, read_head

VERSION = 1


def to_json(document: Any) -> str:
    return json.dumps(document, default=_encode_array, separators=(",", ":"))


def from_json(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_decode_array)


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Replace the file in one step, so that a crash leaves the old state or the new one."""
    body = to_json(document).encode() + b"\n"
    head = {"format": FORMAT, "version": VERSION, "sha256": hashlib.sha256(body).hexdigest()}
    replacing.replace(path, [json.dumps(head).encode() + b"\n", body], is_state_file)


def read(path: str | os.PathLike[str]) -> Any:
    # `open` would take a number for a descriptor, and close it.
    with open(os.fspath(path), "rb") as file:
        head = read_head(file)
        if head is None:
            raise InputError(f"{path} is not a saved rtrls estimator, or its start is damaged.")
        if head["version"] > VERSION:
            raise InputError(
                f"{path} has format version {head['version']}, which is newer than this rtrls "
                f"reads ({VERSION}); upgrade rtrls."
            )
        body = file.read()
    if head["version"] != VERSION or hashlib.sha256(body).hexdigest() != head.get("sha256"):
        raise damaged(path)
    try:
        return from_json(body)
    except (ValueError, TypeError, RecursionError) as error:
        raise damaged(path) from error


def damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(f"{path} is damaged, so its estimator cannot be restored; use another copy.")


def _encode_array(array: Any) -> dict[str, Any]:
    content = base64.b64encode(np.ascontiguousarray(array, "<f8").tobytes())
    return {"shape": list(array.shape), "float64": content.decode()}


def _decode_array(entry: dict[str, Any]) -> Any:
    if entry.keys() != {"shape", "float64"}:
        return entry
    return np.frombuffer(base64.b64decode(entry["float64"]), "<f8").reshape(entry["shape"])

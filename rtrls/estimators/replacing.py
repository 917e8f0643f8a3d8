"""Replacing a file in one step, so that a crash leaves the old content or the new.

The new content goes to a hidden file beside the target, `.<hash of its name>.<random>.tmp`. Its
writer holds a lock on it, which dies with the process: one that can be locked is a leftover.
"""

import contextlib
import errno
import hashlib
import os
import re
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from rtrls.errors import InputError

if sys.platform != "win32":
    import fcntl

# Release 0.1.0 took no lock, and its names do not say which target they were for.
_UNTAGGED = re.compile(r"\.[0-9a-f]{32}\.tmp")
# Far longer than any save leaves its file untouched.
_UNTAGGED_STALE_S = 3600.0
_UNLOCKABLE_STALE_S = 60.0
_MOST_NAMES_TRIED = 100
# Windows: access denied, a sharing violation, a lock violation.
_HELD_OPEN = (5, 32, 33)
_PAUSES_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.3)


def target_of(path: str | os.PathLike[str]) -> Path:
    """What `replace` would replace: the file behind any links."""
    target = Path(os.path.realpath(path))
    if (os.path.exists(path) or target.exists()) and not target.is_file():
        raise InputError(f"{path} is not an ordinary file; give the name of one.")
    return target


def replace(
    path: str | os.PathLike[str], parts: list[bytes], is_ours: Callable[[Path], bool]
) -> None:
    """`is_ours` recognises the content of a leftover whose name does not give it away."""
    target = target_of(path)
    try:
        _write_and_rename(target, parts, is_ours)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _write_and_rename(target: Path, parts: list[bytes], is_ours: Callable[[Path], bool]) -> None:
    tag = f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}."
    _clear_leftovers(target.parent, tag, is_ours)
    for _ in range(_MOST_NAMES_TRIED):
        unfinished = target.with_name(f"{tag}{uuid.uuid4().hex}.tmp")
        try:
            with open(unfinished, "xb") as file:
                with contextlib.suppress(OSError):
                    _lock(file, wait=True)
                if not unfinished.exists():
                    continue  # Another save took it for a leftover before it was locked.
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
                if sys.platform == "win32":
                    file.close()  # Windows renames no open file.
                _rename(unfinished, target)
                return
        finally:
            with contextlib.suppress(OSError):
                unfinished.unlink()
    raise OSError(errno.EBUSY, "Something keeps deleting the new file; save to another folder")


def _lock(file: BinaryIO, *, wait: bool) -> None:
    """Raises BlockingIOError if it is held, and another OSError where there are no such locks."""
    if sys.platform == "win32":
        raise OSError(errno.ENOLCK, "No locks")
    fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_SH | fcntl.LOCK_NB)


def _rename(unfinished: Path, target: Path) -> None:
    """On Windows any reader of the target is in the way, but most are soon done."""
    for pause_s in (0.0, *_PAUSES_S):
        if pause_s:
            time.sleep(pause_s)
        try:
            os.replace(unfinished, target)
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
    raise PermissionError(
        errno.EACCES,
        "Another program has the file open, or it is read-only; close it, or use another name",
    )


def _clear_leftovers(folder: Path, tag: str, is_ours: Callable[[Path], bool]) -> None:
    """Whatever goes wrong here must not stop the save."""
    with contextlib.suppress(OSError):
        for path in [folder / name for name in os.listdir(folder) if name.endswith(".tmp")]:
            with contextlib.suppress(OSError):
                if path.name.startswith(tag) and path.is_file():
                    _remove_if_abandoned(path)
                elif (
                    _UNTAGGED.fullmatch(path.name)
                    and _age_s(path) > _UNTAGGED_STALE_S
                    and is_ours(path)
                ):
                    path.unlink()


def _remove_if_abandoned(path: Path) -> None:
    with open(path, "rb") as file:
        try:
            _lock(file, wait=False)
        except BlockingIOError:
            return
        except OSError:
            pass
        else:
            path.unlink()
            return
    if _age_s(path) > _UNLOCKABLE_STALE_S:
        path.unlink()


def _age_s(path: Path) -> float:
    return time.time() - path.stat().st_mtime

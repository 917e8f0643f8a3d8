"""Other programs that have a serial port open. A lock stops only those that ask for one."""

import contextlib
import os
from pathlib import Path

_PROCESSES = Path("/proc")
_PTY_MASTERS = {"/dev/ptmx", "/dev/pts/ptmx"}


def other_holders(device: str) -> list[str]:
    """As "name (process N)", as far as Linux shows them to this user."""
    device, holders = os.path.realpath(device), []
    for process in _PROCESSES.glob("[0-9]*"):
        with contextlib.suppress(OSError):
            opened = _open_files(process) if int(process.name) != os.getpid() else set()
            # Whoever made a pty often keeps both its ends, and reads only the other.
            is_maker = device.startswith("/dev/pts/") and opened & _PTY_MASTERS
            if device in opened and not is_maker:
                name = (process / "comm").read_text(errors="replace").strip()
                holders.append(f"{name} (process {process.name})")
    return holders


def _open_files(process: Path) -> set[str]:
    files = set()
    for descriptor in os.listdir(process / "fd"):
        with contextlib.suppress(OSError):
            files.add(os.readlink(f"{process}/fd/{descriptor}"))
    return files

"""Whether a UDP port of this machine is bound.

UDP has no handshake, and a probe would either reach the host or take its port. So each system's
own list is read.
"""

import re
import struct
import subprocess
import sys
from pathlib import Path

if sys.platform == "win32":
    import ctypes

    _IP_HELPER = ctypes.WinDLL("iphlpapi")
    _TABLE_BYTES = 1 << 19

    def _windows_ports() -> set[int] | None:
        ports: set[int] = set()
        # A table is a count, then rows of an address and a port in network order.
        for fetch, row in (
            (_IP_HELPER.GetUdpTable, "!4xH2x"),
            (_IP_HELPER.GetUdp6Table, "!20xH2x"),
        ):
            table = ctypes.create_string_buffer(_TABLE_BYTES)
            if fetch(table, ctypes.byref(ctypes.c_ulong(_TABLE_BYTES)), False):
                return None
            (count,) = struct.unpack_from("<I", table)
            rows = table.raw[4 : 4 + count * struct.calcsize(row)]
            ports.update(port for (port,) in struct.iter_unpack(row, rows))
        return ports


_LINUX_TABLES = (Path("/proc/net/udp"), Path("/proc/net/udp6"))
_NETSTAT_TIMEOUT_S = 5.0


def may_be_bound(address: str, port: int) -> bool:
    """False only where the port is known to be free, which takes a loopback address."""
    if not address.startswith(("127.", "::1")):
        return True
    if sys.platform == "win32":
        ports = _windows_ports()
    elif sys.platform == "linux":
        ports = _linux_ports()
    else:
        ports = _bsd_ports()
    return ports is None or port in ports


def _linux_ports() -> set[int] | None:
    tables = [table.read_text() for table in _LINUX_TABLES if table.exists()]
    ports = re.findall(r"^ *\d+: \w+:(\w{4})", "".join(tables), re.M)
    return {int(port, 16) for port in ports} if tables else None


def _bsd_ports() -> set[int] | None:
    try:
        command = ["netstat", "-an", "-p", "udp"]
        return ports_in_netstat(
            subprocess.check_output(command, text=True, timeout=_NETSTAT_TIMEOUT_S)
        )
    except (OSError, subprocess.SubprocessError):
        return None


def ports_in_netstat(listing: str) -> set[int]:
    """The local ports in rows such as `udp4  0  0  127.0.0.1.5000  *.*`."""
    return set(map(int, re.findall(r"^udp\d* +\d+ +\d+ +\S+\.(\d+)\s", listing, re.M)))

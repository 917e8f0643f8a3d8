"""The serial ports, and what each is."""

from pathlib import Path
from typing import Any

from rtrls.errors import SourceError

# By USB vendor number.
_MAKERS = {
    0x0403: "FTDI adapter",
    0x0483: "ST board",
    0x067B: "Prolific adapter",
    0x10C4: "CP210x adapter, as on many ESP32 boards",
    0x16C0: "Teensy",
    0x1A86: "CH340 adapter, as on many Arduino clones",
    0x2341: "Arduino",
    0x239A: "Adafruit board",
    0x2A03: "Arduino",
    0x2E8A: "Raspberry Pi Pico",
    0x303A: "Espressif board",
}
_USB_SERIAL = Path("/sys/bus/usb-serial/devices")


def find_ports() -> list[dict[str, Any]]:
    return [
        {
            "device": port.device,
            "description": None if port.description in ("n/a", port.name) else port.description,
            "kind": _MAKERS.get(port.vid or 0, "USB device" if port.vid else "not USB"),
            "usb_id": f"{port.vid:04x}:{port.pid:04x}" if port.vid else None,
            "serial_number": port.serial_number,
            "latency_timer_ms": latency_timer_ms(port.device),
        }
        for port in sorted(_comports(), key=lambda port: (not port.vid, port))
    ]


def _comports() -> list[Any]:
    try:
        # Importing this calls into the system, which may lack what it needs, as Wine does.
        from serial.tools import list_ports

        return list(list_ports.comports())
    except (ImportError, AttributeError, OSError) as error:
        raise SourceError(
            f"This system cannot list its serial ports ({error}); give the port's name, as in COM3."
        ) from None


def latency_timer_ms(device: str) -> int | None:
    """How long an FTDI adapter holds bytes back, where Linux says."""
    try:
        return int((_USB_SERIAL / Path(device).resolve().name / "latency_timer").read_text())
    except (OSError, ValueError):
        return None

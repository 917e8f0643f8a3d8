"""The settings of the link itself."""

import re
from typing import Any

from rtrls.errors import InputError
from rtrls.runtime.links.profiles import PROFILES
from rtrls.settings import values
from rtrls.settings.declare import Group, setting
from rtrls.settings.values import SWITCH, Value
from rtrls.wire.escapes import as_line

DEFAULT_BAUD = 115_200
BAUD = values.whole("N", 1, 10**9)
OF_SERIAL_PORTS = ("serial", "flow", "dtr", "rts")
ANY_SENDER = "any"

_FRAMING = re.compile(r"[5-8][NEOMS](1|1\.5|2)")
_SENDER = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<host>[^:\[\]]*))(?::(?P<port>[0-9]{1,5}))?")
_CHOICE_OF_LEVEL = values.choice("on", "off")


def split_sender(text: str) -> tuple[str, int]:
    """The host and the port; empty or 0 for any."""
    found = _SENDER.fullmatch(text)
    if not (text and found and 0 < int(found["port"] or 1) < 2**16):
        raise InputError(
            f"--sender cannot be {text!r}; write 192.0.2.7, 192.0.2.7:4210, :4210, [::1] or any."
        )
    return found["v6"] or found["host"], int(found["port"] or 0)


def _sender(flag: str, given: Any) -> str:
    split_sender(text := values.as_text(flag, given))
    return text


def _framing(flag: str, given: Any) -> str:
    if not (isinstance(given, str) and _FRAMING.fullmatch(given.upper())):
        raise InputError(
            f"{flag} cannot be {given!r}; give 5 to 8 data bits, the parity N, E, O, M or S, "
            'and 1, 1.5 or 2 stop bits, as in "7E1".'
        )
    return given.upper()


def _level(flag: str, given: Any) -> str:
    return _CHOICE_OF_LEVEL.read(flag, ("off", "on")[given] if isinstance(given, bool) else given)


_LEVEL = Value("on|off", _level)


class LinkSettings(Group, title="Link"):
    baud: int = setting(
        BAUD, "The serial speed; 115200 by default.", default=DEFAULT_BAUD, everyday=True
    )
    serial: str | None = setting(
        Value("8N1", _framing), "Data bits, parity and stop bits; 8N1 by default."
    )
    flow: str | None = setting(
        values.choice("none", "rtscts", "xonxoff"), "Flow control; none by default."
    )
    dtr: str | None = setting(_LEVEL, "The DTR line; on by default.")
    rts: str | None = setting(_LEVEL, "The RTS line; on by default.")
    echo: str | None = setting(_LEVEL, "Whether the link sends commands back, if not detected.")
    sender: str | None = setting(
        Value("HOST:PORT", _sender), "On UDP, hear only this HOST, :PORT or both; or any."
    )
    reconnect: bool = setting(SWITCH, "Reopen a lost link, and keep the estimate.", default=False)
    timeout: float | None = setting(values.SECONDS, "Give up after this long without a sample.")
    request: tuple[str, ...] = setting(
        values.texts("TEXT"), "Poll with this at each tick. Repeatable.", default=()
    )
    command_reply: bool = setting(
        SWITCH, "A polled instrument answers each command with a line.", default=False
    )
    profile: str | None = setting(values.choice(*PROFILES), "The ready settings for an instrument.")
    send_on_start: str | None = setting(values.text("TEXT"), "Send this after opening.")
    send_on_exit: str | None = setting(values.text("TEXT"), "Send this before closing.")

    @property
    def requests(self) -> list[bytes]:
        return [as_line(text) for text in self.request]

    def check(self) -> None:
        if self.command_reply and not self.request:
            raise InputError("--command-reply is for a polled instrument; give --request too.")
        if self.flow == "rtscts" and self.rts is not None:
            raise InputError("--flow rtscts drives the RTS line itself; leave out --rts.")

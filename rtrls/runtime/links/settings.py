"""The settings of the link itself."""

from typing import Any

from rtrls.errors import InputError
from rtrls.settings import values
from rtrls.settings.declare import Group, setting
from rtrls.settings.values import SWITCH
from rtrls.wire.escapes import as_line

DEFAULT_BAUD = 115_200
BAUD = values.whole("N", 1, 10**9)
PROFILES: dict[str, dict[str, Any]] = {
    "tclab": {
        "rate": 1.0,
        "request": ("T1\r\n", "T2\r\n"),
        "columns": ("T1", "T2"),
        "command_template": "Q1 {u:.2f}\r\n",
        "command_reply": True,
        "send_on_exit": "Q1 0\r\nQ2 0\r\n",
    }
}


class LinkSettings(Group, title="Link"):
    baud: int = setting(BAUD, "The serial speed; 115200 by default.", default=DEFAULT_BAUD)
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

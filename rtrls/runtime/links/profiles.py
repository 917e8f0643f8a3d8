"""What is known of particular instruments."""

from typing import Any, NamedTuple


class Profile(NamedTuple):
    settings: dict[str, Any]
    # The board clamps commands to this range, if they start with `command_prefix`.
    command_prefix: str
    command_range: tuple[float, float]
    # Its firmware may use any of these speeds; the right one gets `answer` to `question`.
    bauds: tuple[int, ...]
    question: bytes
    answer: bytes


PROFILES = {
    "tclab": Profile(
        settings={
            "rate": 1.0,
            "request": ("T1\r\n", "T2\r\n"),
            "columns": ("T1", "T2"),
            "command_template": "Q1 {u:.2f}\r\n",
            "command_reply": True,
            "send_on_exit": "Q1 0\r\nQ2 0\r\n",
        },
        command_prefix="Q",
        command_range=(0.0, 100.0),
        bauds=(115_200, 9_600),
        question=b"VER\r\n",
        answer=b"TCLab",
    )
}

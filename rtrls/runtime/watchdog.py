"""Noticing that a user's control law has stopped returning, which the loop thread cannot do."""

import threading

from rtrls.control.laws.user_law import UserLaw
from rtrls.jit.leash import NO_CALL, end_call, give_up
from rtrls.runtime.assembly import Assembly
from rtrls.runtime.compiled import pulse

_LOOK_S = 0.05
_SHORTEST_PATIENCE_S = pulse.SHORTEST_STALL_NS * 1e-9
# The first call may import or compile, and until it returns no command is in force.
_FIRST_PATIENCE_S = pulse.DEFAULT_TIMEOUT_NS * 1e-9


class Watchdog:
    def __init__(self, parts: Assembly, law: UserLaw) -> None:
        self._parts, self._leash = parts, law.leash
        _ = end_call.from_python, give_up.from_python

    def await_hang(self, is_driven: threading.Event) -> float | None:
        """How long the law had hung when it was given up on, or None if the run ended first."""
        watched, looks = NO_CALL, 0
        # Looks are counted, not timed, so that a pause of the whole process is no hang.
        while not is_driven.wait(_LOOK_S):
            call = int(self._leash.word[0])
            watched, looks = call, looks + 1 if call == watched != NO_CALL else 0
            if looks * _LOOK_S >= self._patience_s(call) and give_up(self._leash, call):
                return looks * _LOOK_S
        return None

    def halt_if_given_up(self) -> None:
        """For the loop thread, back from compiled code: the link may no longer be its own."""
        if not end_call(self._leash):
            threading.Event().wait()

    def _patience_s(self, call: int) -> float:
        controller = self._parts.controller
        assert controller is not None
        usual_s = max(_SHORTEST_PATIENCE_S, pulse.STALL_PERIODS * controller.period_s)
        patience_s = max(
            self._parts.settings.link.timeout or usual_s, _FIRST_PATIENCE_S * (call == 1)
        )
        return (
            min(patience_s, _SHORTEST_PATIENCE_S) if self._parts.engine.knobs.stop else patience_s
        )


def watchdog_for(parts: Assembly) -> Watchdog | None:
    """The built-in laws take bounded time, and need none."""
    law = parts.controller and parts.controller.law
    return Watchdog(parts, law) if isinstance(law, UserLaw) else None

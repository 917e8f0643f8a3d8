"""Who is using an estimator or a bank, so that a second user gets an exception and not a race.

Kernels run without the GIL and trust their indices. A verb first enters itself in its owner's
`_users`, and then looks at who else is there, so of two that clash at least one sees the other.
There is no lock, which Ctrl-C could leave held.
"""

import enum
import functools
from collections.abc import Callable
from threading import get_ident
from typing import Any, TypeVar, cast

_Verb = TypeVar("_Verb", bound=Callable[..., Any])


class Use(enum.Enum):
    READING = enum.auto()
    CHANGING = enum.auto()
    STEPPING = enum.auto()  # changing in one kernel that keeps the GIL, so never seen half done
    LOOP = enum.auto()  # lent to a live loop
    VIEW = enum.auto()  # the model of a live snapshot


# By a token of each user's own: what it does, and on which thread.
Users = dict[object, tuple[Use, int | None]]

_OTHER_THREAD = (
    "Another thread, or a call that has not ended, is using this estimator; "
    "give each thread its own copy(), or share a lock."
)
_REFUSALS = {
    Use.LOOP: "A running Loop owns this estimator; use its snapshot(), or stop it.",
    Use.VIEW: "The model of a running Loop's snapshot is read-only; stop the loop first.",
}


def refuse_clash(users: Users, wanted: Use, own_token: object = None) -> None:
    for token, (use, thread) in users.copy().items():
        # A signal handler may read between two kernels of the verb that it interrupted.
        may_read = use in (Use.READING, Use.VIEW) or thread == get_ident()
        if token is not own_token and not (wanted is Use.READING and may_read):
            raise RuntimeError(_REFUSALS.get(use, _OTHER_THREAD))


def refuse_if_changing(users: Users) -> None:
    """For a quick read-out, which does not enter itself: it must never make `update` fail."""
    if users and any(
        use is Use.CHANGING and thread != get_ident() for use, thread in users.copy().values()
    ):
        raise RuntimeError(_OTHER_THREAD)


def hold(users: Users, use: Use) -> None:
    """Enter a use that outlasts the call, until `release`."""
    entry = use, None
    if users.setdefault(use, entry) is not entry:
        raise RuntimeError(_REFUSALS[use])
    try:
        refuse_clash(users, use, use)
    except RuntimeError:
        release(users, use)
        raise


def release(users: Users, use: Use) -> None:
    users.pop(use, None)


def changes(verb: _Verb) -> _Verb:
    """A verb that must be the only user. It cannot call another such verb."""
    return _entered(verb, Use.CHANGING)


def steps(verb: _Verb) -> _Verb:
    """`changes`, for a verb beside which another thread may still read θ."""
    return _entered(verb, Use.STEPPING)


def reads(verb: _Verb) -> _Verb:
    """A verb that needs the whole state to stand still."""
    return _entered(verb, Use.READING)


def _entered(verb: _Verb, use: Use) -> _Verb:
    @functools.wraps(verb)
    def entered(self: Any, /, *args: Any, **keywords: Any) -> Any:
        users, token = self._users, object()
        try:
            users[token] = use, get_ident()
            if len(users) > 1:
                refuse_clash(users, use, token)
            return verb(self, *args, **keywords)
        finally:
            users.pop(token, None)

    return cast(_Verb, entered)

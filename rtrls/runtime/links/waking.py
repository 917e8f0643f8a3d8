"""Waking early: sleeping until just before a tick, and spinning for the rest.

The lead follows how late this machine's sleeps end, so that about one in a hundred is still late,
as far as the share of the period that may be spun allows.
"""

from rtrls.jit.compile import inline_kernel, kernel
from rtrls.runtime.links.port import Port

_SPUN_SHARE = 0.1
_FIRST_LEAD_NS, _LONGEST_LEAD_NS = 100_000, 2_000_000
# A late wake-up adds a part in 8 to the lead, and a timely one takes off a part in 800.
_GROWTH, _DECAY = 8, 800
_LEAST_GROWTH_NS = 1000
# A clock that gives one reading this often moves only in sleep, as an injected one may.
_READINGS_OF_A_STILL_CLOCK = 100
_LONGEST_WATCH_NS = 500_000


@kernel
def await_tick(port: Port, due_ns: int, period_ns: float) -> None:
    if not port.wakes_early:
        port.sleep_until(port, due_ns)
        return
    idle_ns = due_ns - port.now_ns(port)
    if idle_ns <= 0:
        return
    # Half is always slept, so that at real-time priority others still get the core.
    lead_ns = min(port.lead_ns or _FIRST_LEAD_NS, _LONGEST_LEAD_NS, idle_ns // 2)
    port.sleep_until(port, due_ns - lead_ns)
    spare_ns = due_ns - port.now_ns(port)
    if spare_ns < 0:
        port.lead_ns = max(lead_ns + lead_ns // _GROWTH + _LEAST_GROWTH_NS, port.lead_ns)
    else:
        excess_ns = spare_ns - int(_SPUN_SHARE * period_ns)
        port.lead_ns = max(lead_ns - max(lead_ns // _DECAY, excess_ns), 1)
        _spin_until(port, due_ns)


@inline_kernel
def _spin_until(port: Port, due_ns: int) -> None:
    now_ns, repeats = port.now_ns(port), 0
    while now_ns < due_ns:
        before_ns, now_ns = now_ns, port.now_ns(port)
        repeats = repeats + 1 if now_ns == before_ns else 0
        if repeats == _READINGS_OF_A_STILL_CLOCK:
            port.sleep_until(port, due_ns)
            return


@inline_kernel
def watch_for_sample(last_read_ns: int, period_ns: float) -> tuple[int, int]:
    """From when until when to spin for an instrument's next sample.

    Most of it lies before the sample is expected: both the sleep and the last read may end late.
    """
    length_ns = min(int(_SPUN_SHARE * period_ns), _LONGEST_WATCH_NS)
    expected_ns = last_read_ns + int(period_ns)
    return expected_ns - length_ns, expected_ns + length_ns // 2

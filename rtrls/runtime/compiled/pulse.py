"""When samples last came: for stalls, time limits and the drift of the device's clock."""

from rtrls.jit.compile import inline_kernel
from rtrls.jit.state import State

SHORTEST_STALL_NS = 1_000_000_000
DEFAULT_TIMEOUT_NS = 10_000_000_000
STALL_PERIODS = 5


class Pulse(State):
    timeout_ns: int  # 0 for the default
    first_sample_ns: int
    last_sample_ns: int
    last_heard_ns: int  # the last sample that was of use
    listening_from_ns: int
    bytes_at_last_sample: int
    is_stalled: bool
    stalls: int
    clock_from: float  # the device's clock and the host's, where their comparison starts
    clock_from_ns: int
    clock_reboots: int


@inline_kernel
def note_sample(pulse: Pulse, read_ns: int, bytes_received: int, is_of_use: bool) -> None:
    pulse.last_sample_ns, pulse.bytes_at_last_sample = read_ns, bytes_received
    if is_of_use:
        pulse.last_heard_ns, pulse.is_stalled = read_ns, False


@inline_kernel
def _patience_ns(pulse: Pulse, period_ns: float) -> int:
    is_starting = period_ns == 0.0 or pulse.last_heard_ns < pulse.listening_from_ns
    shortest_ns = DEFAULT_TIMEOUT_NS if is_starting else SHORTEST_STALL_NS
    return max(shortest_ns, int(STALL_PERIODS * period_ns))


@inline_kernel
def is_near_a_stall(pulse: Pulse, looked_ns: int, period_ns: float) -> bool:
    patience_ns = _patience_ns(pulse, period_ns)
    silence_ns = looked_ns - max(pulse.last_heard_ns, pulse.listening_from_ns)
    return 2 * silence_ns > min(patience_ns, pulse.timeout_ns or patience_ns)


@inline_kernel
def check_silence(
    pulse: Pulse, looked_ns: int, period_ns: float, is_controlling: bool
) -> tuple[bool, bool]:
    """Whether a stall begins now, and whether it is time to give up."""
    patience_ns = _patience_ns(pulse, period_ns)
    gives_up_ns = pulse.timeout_ns or (
        patience_ns if is_controlling else max(patience_ns, DEFAULT_TIMEOUT_NS)
    )
    silence_ns = looked_ns - max(pulse.last_heard_ns, pulse.listening_from_ns)
    stall_begins = silence_ns > min(patience_ns, gives_up_ns) and not pulse.is_stalled
    pulse.is_stalled |= stall_begins
    pulse.stalls += stall_begins
    return stall_begins, silence_ns > gives_up_ns

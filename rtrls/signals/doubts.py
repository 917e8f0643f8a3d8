"""What the signals stage saw that a user should know, in the same words for a link and a file."""

from collections.abc import Iterator, Sequence

from rtrls.signals.conditioning import conditioning_doubts
from rtrls.signals.selection import COMMAND, PREFIX
from rtrls.signals.spikes import wild_readings
from rtrls.signals.stage import Signals
from rtrls.wire.channels import column_label


def signal_doubts(signals: Signals, names: Sequence[str], *, is_robust: bool) -> Iterator[str]:
    """`is_robust` says that the model weighs down wild outputs."""
    readings, inputs = signals.readings, len(signals.input_channels)
    is_scaled = (readings.gains != 1.0).any() or readings.offsets.any()
    if is_scaled and any(name.startswith(PREFIX) for name in names):
        yield (
            "This is a recording read as a plain table. Its channels are already scaled as in its "
            "run, and --scale was applied on top; leave that out if the run had it."
        )
    if signals.continuity.stale:
        yield (
            f"Samples skipped as repeated or out of order: {signals.continuity.stale:,}; "
            "if they are neither, check --sequence and --time."
        )
    if readings.overloads:
        yield (
            f"Readings rejected as an instrument's overload (9.9e37): {readings.overloads:,}; "
            "widen its range."
        )
    if readings.out_of_range:
        yield f"Readings rejected as outside --valid: {readings.out_of_range:,}."
    yield from conditioning_doubts(signals.conditioner)
    regressors = set(signals.input_channels.tolist()) - {COMMAND}
    for wild in {each.channel: each for each in wild_readings(signals.spikes, inputs)}.values():
        if is_robust and wild.channel not in regressors:
            continue
        label, (first, *others) = column_label(names, wild.channel), wild.lines
        more = ", ".join([*map(str, others), *["…"] * wild.may_be_more])
        yield (
            f"Column {label!r} has a lone wild reading, {wild.value:.6g} on line {first}"
            + f" (also on line {more})" * bool(more)
            + ", which can ruin the fit; give --huber 1.345 to weigh such rows down, "
            f"or --valid {label}=LO,HI to reject them."
        )

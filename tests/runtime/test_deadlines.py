"""The whole loop on a fake clock, where every miss is known in advance."""

import numpy as np
import pytest

import rtrls
from rtrls.runtime.compiled.histogram import new_histogram, record, summary_us
from tests.runtime.rig import MS, FakeRig, lines_at, ramp


def run(rig, **settings):
    with rtrls.Loop(rig, rtrls.RLS(1), clock=rig, **settings) as loop:
        return loop.wait()


def meter(rig, request):
    """A polled instrument that answers at once."""
    if request == b"MEAS?\n":
        rig.buffer += b"1,2\n"


POLLED = {"request": "MEAS?", "columns": ["x", "y"], "rate": 100}
HOLD = {"control": "fixed-pid", "gains": (0, 1, 0), "setpoint": 100, "limits": (-1e6, 1e6)}


def test_a_punctual_instrument_misses_nothing():
    last = run(FakeRig(lines_at(MS, ramp(500))), rate=1000, samples=500)
    assert (last.samples, last.deadline_misses, last.max_backlog) == (500, 0, 0)
    assert last.latency_us == {"p50": 0, "p99": 0, "p999": 0, "max": 0}
    assert last.rate_hz == pytest.approx(1000)
    assert last.theta == pytest.approx([2])
    assert (last.warnings, last.ended) == ([], "finished")


@pytest.mark.parametrize("rate", [100, None])
def test_samples_that_waited_through_a_stall_are_late(rate):
    # Samples 100 to 105 wait 55, 45, 35, 25, 15 and 5 ms.
    rig = FakeRig(lines_at(10 * MS, ramp(200)), stalls=[(1000 * MS, 55 * MS)])
    last = run(rig, rate=rate, samples=200)
    assert (last.samples, last.deadline_misses, last.longest_miss_run, last.max_backlog) == (
        200,
        5,
        5,
        5,
    )
    assert last.latency_us["max"] == pytest.approx(55_000)
    assert last.compute_us["max"] == 0


def test_after_a_backlog_only_the_newest_sample_is_answered():
    rig = FakeRig(lines_at(10 * MS, ramp(200)), stalls=[(1000 * MS, 55 * MS)])
    run(rig, rate=100, samples=200, **HOLD)
    times = [time_ns // MS for time_ns, _ in rig.written]
    assert times[99:102] == [990, 1055, 1060]
    assert len(times) == 200 - 5 + 1


def test_max_misses_ends_the_run():
    for allowed, ending in ((5, "finished"), (4, "misses")):
        rig = FakeRig(lines_at(10 * MS, ramp(200)), stalls=[(1000 * MS, 55 * MS)])
        assert run(rig, rate=100, samples=200, max_misses=allowed).ended == ending


def test_a_deadline_may_differ_from_the_period():
    rig = FakeRig(lines_at(10 * MS, ramp(200)), stalls=[(1000 * MS, 55 * MS)])
    assert run(rig, rate=100, samples=200, deadline=0.03).deadline_misses == 3


def test_the_loop_follows_a_slow_device_and_reports_its_drift():
    last = run(FakeRig(lines_at(1e9 / 999, ramp(5000))), rate=1000, samples=5000)
    assert last.deadline_misses == 0
    assert last.drift_ppm == pytest.approx(-1000, abs=1)
    assert "999 Hz" in last.warnings[0]


def test_jitter_is_not_taken_for_a_drifting_device():
    script = [
        (time_ns + 8 * MS * (k > 130 and k % 2), line)
        for k, (time_ns, line) in enumerate(lines_at(10 * MS, ramp(200)))
    ]
    last = run(FakeRig(script), rate=100, samples=200)
    assert abs(last.drift_ppm) > 1500
    assert not [warning for warning in last.warnings if "runs at" in warning]


def test_usb_bursts_are_all_kept_and_named():
    script = [
        (-(-time_ns // (16 * MS)) * 16 * MS, line) for time_ns, line in lines_at(MS, ramp(1601))
    ]
    last = run(FakeRig(script), rate=1000, samples=1601)
    assert (last.samples, last.lost, last.max_backlog) == (1601, 0, 15)
    assert "batches, about 16" in last.warnings[0]
    assert "latency timer" in last.warnings[0]


def test_a_board_that_is_deaf_at_first_costs_no_miss():
    assert (
        run(
            FakeRig(lines_at(MS, ramp(50), start_ns=2000 * MS)), rate=1000, samples=50
        ).deadline_misses
        == 0
    )

    def wakes_late(rig, request):
        if rig.time_ns > 2000 * MS:
            meter(rig, request)

    last = run(FakeRig(reply=wakes_late), samples=50, **POLLED)
    assert (last.samples, last.deadline_misses, last.lost) == (50, 0, 0)


def test_host_paced_ticks_do_not_drift():
    rig = FakeRig(reply=meter)
    last = run(rig, samples=10_000, **POLLED | {"rate": 3000})
    asked_ns = np.array([time_ns for time_ns, _ in rig.written])
    assert np.abs(asked_ns - np.arange(10_000) * 1e9 / 3000).max() <= 1
    assert last.deadline_misses == 0


def test_a_late_host_skips_the_ticks_that_are_past():
    rig = FakeRig(reply=meter, stalls=[(1000 * MS, 55 * MS)])
    last = run(rig, samples=150, **POLLED)
    assert (last.skipped_ticks, last.deadline_misses, last.longest_miss_run) == (5, 5, 5)
    assert [time_ns // MS for time_ns, _ in rig.written[99:102]] == [990, 1055, 1060]


def test_a_late_host_can_catch_up_instead():
    rig = FakeRig(reply=meter, stalls=[(1000 * MS, 55 * MS)])
    last = run(rig, samples=150, overrun="catch-up", **POLLED)
    assert (last.skipped_ticks, last.deadline_misses) == (0, 5)
    assert [time_ns // MS for time_ns, _ in rig.written[99:107]] == [990, *[1055] * 6, 1060]


def test_an_unanswered_request_is_a_lost_sample():
    def drops_one(rig, request):
        if len(rig.written) != 20:
            meter(rig, request)

    last = run(FakeRig(reply=drops_one), samples=50, **POLLED)
    assert (last.samples, last.lost) == (50, 1)
    assert last.deadline_misses == last.skipped_ticks + 1


def test_a_host_paced_loop_keeps_all_of_a_faster_stream():
    rig = FakeRig(lines_at(MS, ramp(301)))
    last = run(rig, rate=100, pace="host", samples=301, **HOLD)
    assert (last.samples, last.deadline_misses) == (301, 0)
    assert [time_ns // MS for time_ns, _ in rig.written[:-1]] == list(range(0, 301, 10))


def test_duration_counts_from_the_first_sample():
    last = run(FakeRig(lines_at(MS, ramp(900), start_ns=500 * MS)), rate=1000, duration=0.25)
    assert last.samples == pytest.approx(251, abs=1)


def test_a_silent_instrument_is_a_stall_and_then_a_failure():
    script = lines_at(MS, ramp(50)) + lines_at(MS, ramp(50), b"", start_ns=3000 * MS)
    loop = rtrls.Loop(rig := FakeRig(script), rtrls.RLS(1), clock=rig, rate=1000)
    with pytest.raises(rtrls.SourceError, match="silent after 100 samples"):
        loop.start().wait()
    assert (loop.snapshot().stalls, loop.snapshot().deadline_misses) == (2, 0)


def test_a_pause_of_the_host_is_not_silence():
    rig = FakeRig(lines_at(10 * MS, ramp(2000)), stalls=[(100 * MS, 15_000 * MS)])
    last = run(rig, rate=100, samples=2000, **HOLD)
    assert (last.stalls, last.deadline_misses) == (0, 1499)


def test_percentiles_are_within_a_bin_and_the_maximum_is_exact():
    durations = np.random.default_rng(0).lognormal(10, 3, 20_000).astype(int)
    histogram = new_histogram()
    for duration in durations:
        record(histogram, duration)
    summary = summary_us(histogram)
    assert summary.pop("max") == durations.max() / 1e3
    exact = np.quantile(durations, [0.5, 0.99, 0.999], method="inverted_cdf") / 1e3
    assert (exact <= list(summary.values())).all()
    assert (list(summary.values()) <= exact * (1 + 1 / 64)).all()

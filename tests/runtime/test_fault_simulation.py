"""A short run of benchmarks/faults.py."""

import pytest

from benchmarks import faults


@pytest.mark.parametrize("seed", [0, 1])
def test_a_streamed_link_keeps_its_promises(seed):
    counts = faults.streamed(400_000, seed)
    assert faults.broken_promises(counts) == []
    assert sum(name.startswith("fault") for name in counts) == 9
    assert counts["accepted"] > 0.97 * counts["sent"]
    assert (counts["changes made"], counts["reboots"]) == (199, counts["fault: reboot"])


def test_polled_links_keep_their_promises():
    counts = faults.polled(5000, seed=0)
    assert faults.broken_promises(counts) == []
    assert sum(name.startswith("fault") for name in counts) == 8
    assert (counts["accepted"], counts["commands"] > 4900) == (5000, True)


def test_a_seed_repeats_its_run():
    assert faults.streamed(30_000, 5) == faults.streamed(30_000, 5)

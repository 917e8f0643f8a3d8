"""Runs of lost bytes and damaged counters, checked against a clean run with the same seed."""

import re

import pytest

from tests.simulator.host import capture, struck

STREAM = "--rate 0 --seq --no-header --samples "


@pytest.fixture
def log(tmp_path):
    return tmp_path / "faults.csv"


@pytest.mark.parametrize(("wire", "end"), [("csv", b"\n"), ("frame", b"\0")])
def test_the_log_and_the_books_account_for_every_byte_of_a_lost_run(log, wire, end):
    flags = f"{STREAM} 5000 --format {wire}"
    clean = capture(flags)[0].removeprefix(b"\0")
    data, books = capture(flags, "--lose-runs", 0.01, "--fault-log", log)
    data = data.removeprefix(b"\0")
    samples = [bytearray(sample + end) for sample in clean.split(end)[:-1]]
    for k, span in struck(log, "lost_run").items():
        del samples[k][slice(*map(int, span.split(":")))]
    assert data == b"".join(samples)
    assert books["lost_run_bytes"] == len(clean) - len(data)
    assert books["lost"] == samples.count(b"") > books["lost_runs"] > 25
    assert books["lost_run_bytes"] / books["lost_runs"] == pytest.approx(288, rel=0.25)
    # The two ends of a run may join into what a sample would have been.
    survivors = set(clean.split(end)).intersection(data.split(end)[:-1])
    assert 0 <= len(survivors) - books["delivered"] <= books["lost_runs"] // 4


def test_a_run_has_the_length_asked_for_and_spares_the_end():
    clean = capture(f"{STREAM} 100")[0]
    data, books = capture(f"{STREAM} 100 --lose-run-at 10 --run-bytes 200,200")
    assert (len(clean) - len(data), books["lost_runs"]) == (200, 1)
    assert data.splitlines()[:10] == clean.splitlines()[:10]
    data, books = capture(f"{STREAM} 100 --lose-run-at 90 --run-bytes 9000,9000")
    assert data.endswith(b"".join(clean.splitlines(keepends=True)[-2:]))
    assert books["lost_run_bytes"] == len(clean) - len(data)


def without_a_digit(digits):
    return {digits[:at] + digits[at + 1 :] for at in range(len(digits))}


ONE_DIGIT_APART = {
    "change": lambda true, sent: sum(a != b for a, b in zip(true, sent, strict=True)) == 1,
    "insert": lambda true, sent: true in without_a_digit(sent) and int(sent) != int(true),
    "drop": lambda true, sent: sent in without_a_digit(true),
}


@pytest.mark.parametrize("kind", ONE_DIGIT_APART)
def test_one_digit_of_a_counter_is_damaged_and_nothing_else(log, kind):
    clean = capture(f"{STREAM} 2000")[0].decode().splitlines()
    flags = f"{STREAM} 2000 --damage-counters 0.1 --counter-damage {kind} --fault-log"
    data, books = capture(flags, log)
    changes = {}
    for k, (true, sent) in enumerate(zip(clean, data.decode().splitlines(), strict=True)):
        (true_seq, true_rest), (sent_seq, sent_rest) = true.split(",", 1), sent.split(",", 1)
        assert sent_rest == true_rest
        if sent_seq != true_seq:
            assert ONE_DIGIT_APART[kind](true_seq, sent_seq)
            changes[k] = f"{true_seq}>{sent_seq}"
    assert changes == struck(log, "damaged_counter")
    assert len(changes) == books["damaged_counters"] == books["damaged"]
    assert len(changes) == pytest.approx(200, rel=0.25)


@pytest.mark.parametrize("wire", ["labels --shuffle", "equals", "teleplot", "teleplot --time"])
def test_the_counter_is_found_among_labels(log, wire):
    flags = f"{STREAM} 9 --seq-start 7770 --decimals 1 --format {wire}"
    data, _ = capture(flags, "--damage-counter-at", 5, "--fault-log", log)
    true, sent = struck(log, "damaged_counter")[5].encode().split(b">")
    assert (true, 1) == (b"7775", len(re.findall(true, clean := capture(flags)[0])))
    assert data == clean.replace(true, sent)


def test_the_seed_fixes_the_faults(log):
    def faults(seed):
        flags = f"{STREAM} 1000 --decimals 2 --lose-runs 0.01 --damage-counters 0.02 --seed {seed}"
        data, _ = capture(flags, "--lose-bytes", 0.001, "--fault-log", log)
        return data, struck(log, "lost_run"), struck(log, "damaged_counter")

    first = faults(1)
    assert first == faults(1)
    assert all(a != b for a, b in zip(first, faults(2), strict=True))

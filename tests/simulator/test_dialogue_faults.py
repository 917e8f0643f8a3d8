"""Late replies, kept requests, echoes and prompts."""

import time

import pytest

from firmware_sim.books import Books
from firmware_sim.options import read_options
from firmware_sim.transmitter import Transmitter
from tests.simulator.host import (
    TIMEOUT_S,
    Host,
    both_streams,
    command_frame,
    payload_of,
    simulator,
    struck,
)

METER = "--protocol scpi --plant echo --input command "
NEVER_MS = 1e9


def dialogue(flags, requests, *more):
    """All that a meter says to these requests, and its books. One more MEAS? ends the run."""
    limit = requests.count("MEAS?")
    with simulator(f"{METER} {flags} --samples {limit}", *more) as sim:
        with Host(sim.source) as host:
            host.write(requests + "MEAS?")
            said = host.rest()
        return said, sim.finish(TIMEOUT_S)


def test_a_late_reply_holds_up_those_behind_it():
    with simulator(METER + "--late-reply-at 1 --late-ms 300") as sim:
        with Host(sim.source) as host:
            assert host.ask("*OPC?") == "1"
            asked_s = time.perf_counter()
            host.write("MEAS?")
            assert host.ask("*OPC?") == "0.0"
            assert time.perf_counter() - asked_s >= 0.3
            assert host.line() == "1"
        books = sim.finish()
    assert (books["replies"], books["late_replies"], books["delivered"]) == (3, 1, 1)


def test_replies_are_late_by_chance_and_the_seed_says_which(tmp_path):
    def late(seed):
        log = tmp_path / "faults.csv"
        flags = f"--late-replies 0.2 --late-ms 1 --seed {seed} --fault-log"
        said, books = dialogue("", "MEAS?\n*OPC?\n" * 250, *flags.split(), log)
        assert said == b"0.0\n1\n" * 250
        assert len(struck(log, "late_reply")) == books["late_replies"]
        assert books["late_replies"] == pytest.approx(100, rel=0.3)
        return struck(log, "late_reply")

    assert late(1) == late(1) != late(2)


def test_a_booting_board_answers_the_requests_that_it_kept():
    said, books = dialogue("--boot-delay 1 --banner up", "MEAS?\n*OPC?\n")
    assert (said, books["kept_requests"]) == (b"up\n0.0\n1\n", 3)


@pytest.mark.parametrize(("flag", "reply", "kept"), [("--keep-requests", "1", 1), ("", "0.0", 0)])
def test_a_reboot_keeps_requests_only_if_told_to(flag, reply, kept):
    flags = f"--reboot-at 1 --reboot-seconds 1 --echo adapter {flag}"
    with simulator(METER + flags) as sim:
        with Host(sim.source) as host:
            assert [host.ask("MEAS?"), host.line()] == ["MEAS?", "0.0"]
            # Each echo shows that its request has arrived.
            assert [host.ask("MEAS?"), host.ask("*OPC?")] == ["MEAS?", "*OPC?"]
            assert host.line() == "firmware_sim is ready"
            host.write("SOUR?")
            assert next(line for line in iter(host.line, None) if line != "SOUR?") == reply
        assert sim.finish()["kept_requests"] == kept


@pytest.mark.parametrize(
    ("text", "prompt"),
    [
        ("nul", b"\0"),
        ("XON", b"\x11"),
        ("> ", b"> "),
        (r"[OK]\r\n", b"[OK]\r\n"),
        (r"\xff", b"\xff"),
    ],
)
def test_a_prompt_follows_each_reply(text, prompt):
    said, books = dialogue("", "MEAS?\nSOUR 2\n*OPC?\nMEAS?\n", "--prompt", text)
    assert said == prompt.join([b"0.0\n", b"1\n", b"2.0\n", b""])
    assert (books["prompts"], books["delivered"]) == (3, 2)


def test_a_terminal_repeats_each_line_before_it_acts_on_it():
    said, books = dialogue("--echo terminal --line-ending crlf", "SOUR 2\n*OPC?\n")
    assert said == b"SOUR 2\r\n*OPC?\r\n1\r\nMEAS?\r\n"
    assert books["echoed_bytes"] == len(said) - len(b"1\r\n")


def test_the_tclab_board_has_these_faults_too():
    with simulator(
        "--protocol tclab --echo terminal --prompt > --late-reply-at 0 --late-ms 1"
    ) as sim:
        with Host(sim.source) as host:
            host.write("Q1 5")
            assert host.until(b">") == b"Q1 5\r\n5.00\r\n"
        assert sim.finish()["late_replies"] == 1


@both_streams
def test_an_adapter_sends_back_each_command(link):
    with simulator("--plant echo --lockstep --no-header --echo adapter", link=link) as sim:
        with Host(sim.source) as host:
            assert host.line() == "0.0"
            for k in range(10):
                assert [host.ask(f"+{k}"), host.line()] == [f"+{k}", f"{k}.0"]
        books = sim.finish()
    assert (books["echoed_bytes"], books["commands"], books["damaged"]) == (30, 10, 0)


def test_an_echo_that_spoils_the_next_frame_is_entered_as_damage():
    with simulator("--lockstep --format frame --no-header --echo adapter") as sim:
        with Host(sim.source) as host:
            assert [bool(payload_of(host.until(b"\0"))) for _ in range(2)] == [False, True]
            host.write(command_frame(1))
            assert host.until(b"\0") + b"\0" == command_frame(1)
            assert payload_of(host.until(b"\0"))
            host.write(2)
            assert not payload_of(host.until(b"\0"))
        assert sim.finish()["damaged"] == 1


def test_an_adapters_echo_does_not_wait_for_a_late_reply():
    with simulator(METER + f"--echo adapter --late-reply-at 0 --late-ms {NEVER_MS}") as sim:
        with Host(sim.source) as host:
            assert [host.ask("MEAS?"), host.ask("*OPC?")] == ["MEAS?", "*OPC?"]
        books = sim.finish()
    assert (books["replies"], books["unsent"]) == (2, 1)


def test_an_echo_never_lands_inside_a_line():
    class Wire(bytearray):
        datagrams = False

        def write(self, data):
            self.extend(data)
            return len(data)

    wire = Wire()
    transmitter = Transmitter(read_options(["--baud", "10"]), wire, Books())
    transmitter.enqueue(b"a line of some length\n", 0)
    transmitter.enqueue(b"next\n", 0)
    transmitter.flush(10)
    assert wire == b"a line o"
    assert transmitter.overtake(b"echo\n", 10)
    transmitter.flush(100)
    assert (wire, transmitter.queued_bytes) == (b"a line of some length\necho\nnext\n", 0)

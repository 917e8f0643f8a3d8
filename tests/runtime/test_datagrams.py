"""UDP on loopback, read by compiled code and by Python."""

import contextlib
import socket

import pytest

import rtrls
from rtrls.runtime.links.udp import Udp
from tests.runtime.wires import HOLD, free_udp_address, wait_for


@pytest.fixture(params=["as usual", "through Python"], autouse=True)
def reader(request, monkeypatch):
    if request.param == "through Python":
        monkeypatch.setattr(Udp, "has_descriptor", False)


@pytest.fixture
def boards():
    with contextlib.ExitStack() as stack:
        address, made = free_udp_address(), []
        for _ in range(2):
            made.append(stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)))
            made[-1].connect(address)
            made[-1].settimeout(300)
        yield f"udp://127.0.0.1:{address[1]}", *made


def lines(first, count, slope=3):
    return [b"%d,%d\n" % (k, slope * k) for k in range(first, first + count)]


def listen(source, **settings):
    return rtrls.Loop(source, rtrls.RLS(1), **{"x": 1, "y": 2, "timeout": 300} | settings)


def deliver(loop, *sent):
    """All are waiting before the loop first reads, so that its speed does not matter."""
    opening = loop._parts.transport.open

    def open_and_send():
        opening()
        for board, datagram in sent:
            board.send(datagram)

    loop._parts.transport.open = open_and_send
    with loop:
        return loop.wait(300)


@pytest.mark.parametrize("size", [5, 7, 30, 64])
def test_lines_cut_across_datagrams_are_joined(boards, size):
    source, board, _ = boards
    text = b"".join(lines(100, 60))
    cut = [(board, text[at : at + size]) for at in range(0, len(text), size)]
    last = deliver(listen(source, samples=60), *cut)
    assert (last.rejected, last.theta.tolist()) == (0, [pytest.approx(3, abs=1e-12)])


def test_the_last_line_of_each_datagram_needs_no_ending(boards):
    source, board, _ = boards
    sent = [(board, b"".join(lines(k, 3)).rstrip()) for k in range(10, 70, 3)]
    last = deliver(listen(source, samples=60), *sent)
    assert (last.rejected, last.theta.tolist()) == (0, [pytest.approx(3, abs=1e-12)])


def test_a_datagram_of_57_kb_is_whole_even_behind_another(boards):
    source, board, _ = boards
    board.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**17)
    counts = [(100, 10), (10_000, 2000), (20_000, 4750)]
    last = deliver(
        listen(source, samples=6760), *((board, b"".join(lines(*each))) for each in counts)
    )
    assert (last.rejected, last.theta.tolist()) == (0, [pytest.approx(3, abs=1e-12)])


def in_turn(one, other):
    for ours, theirs in zip(lines(1, 20), lines(1, 20, slope=5), strict=True):
        yield from ((one, ours), (other, theirs))


@pytest.mark.parametrize("alone_at_first", [0, 30])
def test_two_boards_are_not_pooled(boards, alone_at_first):
    source, one, other = boards
    sent = [*((one, line) for line in lines(1, alone_at_first)), *in_turn(one, other)]
    with pytest.raises(rtrls.SourceError, match=r"several senders.*--sender 127\.0\.0\.1:"):
        deliver(listen(source, reconnect=True), *sent)


def test_one_board_can_be_chosen_or_all_pooled(boards):
    source, one, other = boards
    chosen = f"127.0.0.1:{other.getsockname()[1]}"
    last = deliver(listen(source, sender=chosen, samples=20), *in_turn(one, other))
    assert last.theta == pytest.approx([5])
    assert any("other senders" in warning for warning in last.warnings)
    pooled = deliver(listen(source, sender="any", samples=40), *in_turn(one, other))
    assert pooled.theta == pytest.approx([4])


def test_a_sender_may_open_a_socket_for_each_sample(boards):
    source, board, _ = boards
    with contextlib.ExitStack() as stack:
        many = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(20)]
        for each in many:
            each.connect(board.getpeername())
        last = deliver(
            listen(source, samples=30), *zip(many + many[-5:] * 2, lines(1, 30), strict=True)
        )
    assert last.theta == pytest.approx([3])


def test_commands_follow_a_board_that_reboots_to_a_new_port(boards):
    source, *ports = boards
    with listen(source, **HOLD) as loop:
        for sent, board in enumerate(ports, start=1):
            for line in lines(1, 5):
                board.send(line)
            wait_for(lambda sent=sent: loop.snapshot().samples == 5 * sent)
            assert 100 <= float(board.recv(100)) <= 255
    assert loop.snapshot().control["safe_output_sent"]

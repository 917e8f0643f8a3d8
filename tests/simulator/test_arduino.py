import struct

import numpy as np
import pytest

from tests.simulator.host import Host, command_frame, fit_arx, payload_of


class Board:
    """Speaks text or frames to the sketch."""

    def __init__(self, host, binary):
        self.host, self.binary = host, binary
        self.messages = []
        if binary:
            assert host.until(b"\0") == b""
            self.names = payload_of(host.until(b"\0")).removeprefix(b"\x03").decode()
        else:
            self.names = host.line().removeprefix("seq,time_us,")

    def sample(self):
        while True:
            if self.binary:
                payload = payload_of(self.host.until(b"\0"))
                if payload[0] == 1:
                    return struct.unpack(f"<xHI{(len(payload) - 7) // 4}f", payload)
                self.messages.append(payload.removeprefix(b"\x04").decode())
            elif (line := self.host.line())[0].isdigit():
                return tuple(map(float, line.split(",")))
            else:
                self.messages.append(line)

    def encode(self, value):
        return command_frame(value) if self.binary else f"{value!r}\n".encode()

    def answer_until(self, data, wanted_volts):
        for _ in range(500):
            self.host.write(data)
            if abs(self.sample()[-1] - wanted_volts) < 0.02:
                return True
        return False


both_formats = pytest.mark.parametrize("binary", [0, 1], ids=["text", "frames"])


@both_formats
def test_the_plant_on_the_board_is_identified_from_timer_paced_samples(uno, binary):
    with Host(uno(simulate=1, excite=1, binary=binary)) as host:
        board = Board(host, binary)
        sequence, time_us, u, y = np.array([board.sample() for _ in range(50)]).T
    assert board.names == "u,y"
    assert sequence.tolist() == list(range(50))
    np.testing.assert_allclose(time_us - time_us[0], 10_000 * sequence, atol=20)
    np.testing.assert_allclose(fit_arx(u, y, 1, 1, 1)[0], [-0.9, 0.5, 0], atol=1e-3)


@both_formats
def test_commands_reach_the_pin_and_only_valid_ones_hold_off_the_watchdog(uno, binary):
    damaged = bytearray(command_frame(0.3))
    damaged[5] ^= 0x10
    bad_frames = [damaged, command_frame(0.3, kind=1), command_frame(np.nan), b"\x05" * 50 + b"\0"]
    bad_lines = [b"0.3x\n", b"nan\n", b"inf\n", b" \n", b"0." + b"3" * 50 + b"\n"]
    with Host(uno(binary=binary, watchdog_ms=200)) as host:
        board = Board(host, binary)
        assert board.names == "y"
        assert board.sample()[-1] == 0
        assert board.answer_until(board.encode(0.6000000000000001), 3.0)
        assert board.answer_until(board.encode(1e-05), 0.0)
        assert board.answer_until(board.encode(7.5), 5.0)
        board.messages.clear()
        volts = []
        for k in range(500):
            bad = bad_frames if binary else bad_lines
            host.write(bytes(bad[k % len(bad)]))
            volts.append(board.sample()[-1])
            if volts[-1] == 0:
                break
        assert volts[-1] == 0
        assert all(value > 4.9 or value == 0 for value in volts)
        assert "watchdog" in board.messages[0]
        assert board.answer_until(board.encode(0.2), 1.0)


@pytest.mark.parametrize(("use_timer1", "jitter_us"), [(1, 20), (0, 500)])
def test_ticks_that_the_line_is_too_slow_for_show_as_gaps(uno, use_timer1, jitter_us):
    with Host(uno(simulate=1, excite=1, rate_hz=2000, use_timer1=use_timer1)) as host:
        board = Board(host, binary=0)
        sequence, time_us, _, _ = np.array([board.sample() for _ in range(30)]).T
    assert np.diff(sequence).max() > 1
    np.testing.assert_allclose(np.diff(time_us), 500 * np.diff(sequence), atol=jitter_us)

import socket

import pytest

from firmware_sim.__main__ import main
from tests.simulator.host import needs_pty


@pytest.fixture
def refusal(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(flags):
        assert main(flags.split()) == 2
        out, error = capfd.readouterr()
        assert out == ""
        assert error.count("\n") == 1
        return error

    return run


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--frobnicate", "--frobnicate"),
        ("--rate -5", "--rate"),
        ("--rate nan", "--rate"),
        ("--plant pump", "motor"),
        ("--a 1,x", "--a"),
        ("--plant motor --a -0.5", "--plant arx"),
        ("--nk 0 --input command", "--nk"),
        ("--gain-factor 2", "--change-at"),
        ("--limits 3,1", "LO,HI"),
        ("--lose-bytes 2", "probability"),
        ("--link pty --unplug-at 5", "--symlink"),
        ("--link udp --rate 0", "back-pressure"),
        ("--link tcp --port 70000", "65535"),
        ("--checksum crc8", "--format struct"),
        ("--format struct --struct <h", "<ff"),
        ("--format struct --struct 4s", "--struct"),
        ("--format struct --scale 0", "--scale"),
        ("--format struct --sync xyz", "hexadecimal"),
        ("--protocol tclab --plant motor", "TCLab"),
        ("--run-bytes 1,2", "--lose-runs"),
        ("--lose-runs 0.1 --run-bytes 9,2", "N,M"),
        ("--damage-counters 0.1", "--seq"),
        ("--damage-counter-at 5 --seq --format frame", "text format"),
        ("--seq --counter-damage drop", "--damage-counters"),
        ("--late-reply-at 3", "--protocol"),
        ("--protocol scpi --late-ms 5", "--late-replies"),
        ("--prompt nul", "--protocol"),
        (r"--protocol scpi --prompt \q", "--prompt"),
        ("--keep-requests", "--reboot-at"),
        ("--echo terminal --format frame", "text format"),
        ("--fault-log absent/faults.csv", "--fault-log"),
        ("--replay absent.csv", "absent.csv"),
        ("--log absent/log.csv", "--log"),
    ],
)
def test_a_bad_flag_gets_one_sentence(refusal, flags, cause):
    assert cause in refusal(flags)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("u,y\n", "no rows"),
        ("u,y\n1,2\n3\n4,5\n", "Line 3"),
        ("1,2\nx,3\n", "Line 2"),
    ],
)
def test_a_bad_table_is_refused_by_line(refusal, tmp_path, content, cause):
    (tmp_path / "table").write_text(content)
    assert cause in refusal("--replay table")


@needs_pty
def test_a_file_is_not_replaced_by_the_symlink(refusal, tmp_path):
    (tmp_path / "mine").write_text("precious")
    assert "--symlink" in refusal("--symlink mine")
    assert (tmp_path / "mine").read_text() == "precious"


def test_a_port_in_use_is_named(refusal):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        sentence = refusal(f"--link tcp --port {taken.getsockname()[1]}")
        with socket.socket() as second, pytest.raises(OSError, match=r"\d") as in_use:
            second.bind(taken.getsockname())
    assert in_use.value.strerror in sentence

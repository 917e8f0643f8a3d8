"""Serial ports, pipes and the end of a connection."""

import json
import os
import socket
import subprocess
import sys
import threading

import pytest
import serial

import rtrls
from rtrls.runtime.links import serial_port, tcp
from rtrls.runtime.links.listing import find_ports
from rtrls.runtime.links.pipes import Pipe, ThreadedInput
from rtrls.runtime.links.settings import LinkSettings
from rtrls.runtime.links.transports import make_transport
from tests.runtime.rig import terminal
from tests.runtime.wires import HOLD, needs_pty, wait_for


def transport_for(source, **settings):
    return make_transport(source, LinkSettings(**settings), writes=True)


class Reluctant(serial.SerialBase):
    """Writes as pyserial does on Windows, to a device that takes one byte and stops reading."""

    def __init__(self):
        super().__init__()
        self.is_open, self.name = True, "reluctant"
        self.got, self.reads_again = b"", threading.Event()

    def _reconfigure_port(self):
        pass

    def write(self, data):
        self.got += data[:1]
        if not self.reads_again.wait(self.write_timeout):
            raise serial.SerialTimeoutException("Write timeout")
        self.got += data[1:]
        return len(data)


def test_a_device_that_stops_reading_gets_whole_commands():
    transport = transport_for(port := Reluctant())
    transport.open()
    assert [transport.send(each) for each in (b"100.5\n", b"123.45\n")] == [6, 0]
    port.reads_again.set()
    wait_for(lambda: transport.send(b"0\n"))
    wait_for(lambda: port.got.count(b"\n") == 2)
    assert port.got == b"100.5\n0\n"
    transport.close(deliver=True)


def test_a_command_that_never_left_is_reported_at_the_close():
    transport = transport_for(port := Reluctant())
    transport.open()
    transport.send(b"0\n")
    assert not transport.close(deliver=True)
    port.reads_again.set()


def test_nothing_follows_a_write_of_unknown_length():
    class TimesOut:
        read, got = None, b""

        def write(self, data):
            self.got += data[:1]
            raise serial.SerialTimeoutException("Write timeout")

    transport = transport_for(port := TimesOut())
    transport.open()
    for command in (b"100\n", b"23\n"):
        with pytest.raises(OSError, match="time"):
            transport.send(command)
    assert port.got == b"1"


def test_framing_flow_and_lines_are_set_before_the_port_opens(monkeypatch):
    transport, seen = (
        transport_for("loop://", serial="7e2", flow="xonxoff", dtr="off", rts=False),
        [],
    )
    port = transport._serial
    names = ("bytesize", "parity", "stopbits", "xonxoff", "rtscts", "dtr", "rts")
    monkeypatch.setattr(port, "open", lambda: seen.extend(getattr(port, name) for name in names))
    transport.open()
    transport.close(deliver=False)
    assert seen == [7, "E", 2, True, False, False, False]


@needs_pty
def test_flow_control_and_stop_bits_reach_the_terminal():
    import termios

    settings, wanted = {"serial": "8N2", "flow": "rtscts"}, termios.CSTOPB | termios.CRTSCTS
    with terminal() as (master, path), rtrls.Loop(path, rtrls.RLS(1), dtr="off", **settings):
        assert termios.tcgetattr(master)[2] & wanted == wanted


@pytest.mark.parametrize(
    ("source", "settings", "said"),
    [
        ("loop://", {"serial": "9X1"}, "7E1"),
        ("loop://", {"flow": "rtscts", "rts": "off"}, "leave out --rts"),
        ("loop://", {"flow": "xonxoff", "format": "frame"}, "binary"),
        ("loop://", {"dtr": "high"}, "on, off"),
        ("loop://", {"sender": ":4000"}, "is for udp"),
        ("tcp://127.0.0.1:1", {"serial": "7E1"}, "is for a serial port"),
        ("udp://127.0.0.1:1", {"sender": "127.0.0.1:99999"}, "--sender cannot be"),
        ("udp://127.0.0.1:1", {"sender": "any", **HOLD}, "one instrument"),
        ("-", HOLD, "Nothing can be sent"),
        ("-", {"reconnect": True}, "opened again"),
        ("loop://", {"profile": "tclab", **HOLD, "limits": (0, 255)}, "clamps.*0,100"),
    ],
)
def test_what_a_link_cannot_do_is_refused(source, settings, said):
    with pytest.raises(rtrls.InputError, match=said):
        rtrls.Loop(source, rtrls.RLS(1), **settings)


@pytest.mark.parametrize(
    ("error", "said"),
    [("PermissionError(13, 'Zugriff', None, 5)", "monitor"), ("FileNotFoundError(2, '')", "ports")],
)
def test_a_windows_error_gets_its_hint(error, said, monkeypatch):
    def refuse():
        raise serial.SerialException(f"could not open port 'COM3': {error}")

    transport = transport_for("loop://")
    monkeypatch.setattr(transport._serial, "open", refuse)
    with pytest.raises(rtrls.SourceError, match=said):
        transport.open()


def test_a_system_that_cannot_list_ports_says_so(monkeypatch):
    monkeypatch.delattr(serial, "tools", raising=False)
    monkeypatch.setitem(sys.modules, "serial.tools", None)
    with pytest.raises(rtrls.SourceError, match="cannot list"):
        find_ports()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows who holds a port")
def test_a_monitor_without_a_lock_is_named():
    holding = "import os, sys; os.open(sys.argv[1], os.O_RDONLY | os.O_NOCTTY); print(); input()"
    with terminal() as (_, path):
        command = [sys.executable, "-u", "-c", holding, path]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as monitor:
            monitor.stdout.readline()
            with rtrls.Loop(path, rtrls.RLS(1), timeout=300) as loop:
                warnings = loop.snapshot().warnings
            monitor.communicate(b"\n")
    assert f"(process {monitor.pid})" in warnings[0]


def test_tclab_firmware_at_9600_baud_is_found(monkeypatch):
    monkeypatch.setattr(serial_port, "_ANSWER_WAIT_S", 0.01)
    transport = transport_for("loop://", profile="tclab")
    port = transport._serial
    replies = {9600: b"TCLab Firmware Version 1.01\r\n", 115_200: b"\x00\xf8"}
    monkeypatch.setattr(transport, "receive", lambda *_: replies[port.baudrate])
    transport.open()
    assert port.baudrate == 9600
    transport.close(deliver=False)


def test_a_serial_server_has_time_to_pass_on_the_safe_output(monkeypatch):
    """It discards what it still holds once it sees the end of the connection."""
    seen = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        transport = transport_for(f"tcp://127.0.0.1:{server.getsockname()[1]}")
        transport.open()
        with server.accept()[0] as connection:

            def look(seconds):
                seen.append((seconds, connection.recv(10)))
                connection.sendall(b"1\n" * (len(seen) == 1))
                if len(seen) == 1:
                    assert transport.send(b"x") == 1  # The connection is still open.

            monkeypatch.setattr(transport, "_discard_for", look)
            transport.send(b"0\n")
            transport.close(deliver=True)
    assert seen == [(tcp.LINGER_S, b"0\n"), (tcp.DRAIN_TIMEOUT_S, b"x")]


def test_standard_input_is_a_source():
    flags = ["run", "-", "--x", "x", "--y", "y", "--timeout", "300", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "rtrls", *flags],
        input=b"x,y\n" + b"1,3\n2,6\n" * 50_000,
        capture_output=True,
        check=True,
    )
    result = json.loads(done.stdout)
    assert (result["samples"], result["ended"]) == (100_000, "closed")
    assert result["theta"] == pytest.approx([3])


@needs_pty
@pytest.mark.parametrize("is_native", [True, False])
def test_a_fifo_is_a_source_and_waits_for_its_writer(tmp_path, is_native, monkeypatch):
    monkeypatch.setattr(Pipe, "has_descriptor", Pipe.has_descriptor and is_native)
    os.mkfifo(fifo := tmp_path / "samples")
    with rtrls.Loop(fifo, rtrls.RLS(1), timeout=300) as loop:
        assert loop.wait(0.05) is None
        fifo.write_bytes(b"x,y\n1,3\n2,6\n")
        last = loop.wait(300)
    assert (last.samples, last.ended) == (2, "closed")


def test_input_read_by_a_thread_comes_whole_and_ends():
    reading, writing = os.pipe()
    os.write(writing, b"12345")
    os.close(writing)
    transport = ThreadedInput(reading)
    transport.open()
    assert [transport.receive(3, 300), transport.receive(3, 300)] == [b"123", b"45"]
    with pytest.raises(EOFError):
        transport.receive(3, 300)
    os.close(reading)

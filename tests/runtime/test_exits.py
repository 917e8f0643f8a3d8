"""The safe output and an exit when the user's code hangs, forks, or is ended from outside."""

import contextlib
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import rtrls
from firmware_sim.process import Simulator
from rtrls.jit.leash import begin_call, end_call, give_up, new_leash
from rtrls.runtime import console, watchdog
from tests.runtime.rig import MS, FakeRig, eventually, lines_at, needs_posix, tcp_device

SAFE = 0.25
LAW = {"y": "y", "limits": (-9, 9), "setpoint": 0, "safe_output": SAFE, "rate": 1000}
HOLD = LAW | {"control": "fixed-pid", "gains": (0.01, 0.1, 0), "setpoint": 50, "rate": 200}
HANGS = """
def law(y, setpoint, theta, state):
    state[0] += 1.0
    while state[0] > 3.0:
        state[1] += 1.0
    return state[0]
"""


def run_program(code, *arguments, **options):
    """`await_samples(loop)` returns once commands have gone out."""
    preamble = """
import os, signal, sys, threading, time, rtrls
def await_samples(loop, more=20):
    wanted = loop.snapshot().samples + more
    while loop.snapshot().samples < wanted: time.sleep(0.01)
"""
    return subprocess.run(
        [sys.executable, "-c", preamble + code, *map(str, arguments)],
        input="",
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )


@contextlib.contextmanager
def answering_device(on_third=lambda: None):
    """One sample for each command. The commands are all there once the block has ended."""
    heard, done = [], threading.Event()

    def talk(connection):
        try:
            connection.sendall(b"y\n1\n")
            for line in connection.makefile("rb"):
                heard.append(float(line))
                if heard[-1] != SAFE:
                    connection.sendall(b"1\n")
                if len(heard) == 3:
                    on_third()
        finally:
            done.set()

    with tcp_device(talk) as source:
        yield source, heard
        assert done.wait(60)


def held_at_the_fourth_call():
    has_hung, release = threading.Event(), threading.Event()

    def law(y, setpoint, theta, state):
        state[0] += 1
        if state[0] == 4:
            has_hung.set()
            release.wait()
        return state[0]

    return law, has_hung, release


def test_a_hung_law_is_given_up_on_and_its_late_answer_is_never_sent(tmp_path, monkeypatch):
    (law, _, release), is_back = held_at_the_fourth_call(), threading.Event()
    halt = watchdog.Watchdog.halt_if_given_up
    monkeypatch.setattr(
        watchdog.Watchdog, "halt_if_given_up", lambda self: (is_back.set(), halt(self))
    )
    rig, state, path = FakeRig(lines_at(MS, [(1,)] * 9, b"y\n")), tmp_path / "s", tmp_path / "r.csv"
    files = {"checkpoint": state, "checkpoint_every": 0.01, "record": path}
    loop = rtrls.Loop(rig, rtrls.ARX(1, 1), clock=rig, control=law, **LAW, **files)
    with pytest.raises(rtrls.SourceError, match="law had not returned"):
        loop.start().wait()
    release.set()
    assert is_back.wait(60)
    last = loop.snapshot()
    assert rig.commands == [1, 2, 3, SAFE]
    assert (last.ended, last.control["safe_output_sent"]) == ("failed", True)
    assert len(path.read_text().splitlines()[1:]) + last.unrecorded == last.samples == 4
    assert rtrls.load(state).samples == 4


def test_a_stop_does_not_wait_out_the_timeout_of_a_hung_law():
    law, has_hung, _ = held_at_the_fourth_call()
    with answering_device() as (source, heard):
        loop = rtrls.Loop(source, rtrls.ARX(1, 1), control=law, timeout=1e6, **LAW).start()
        assert has_hung.wait(60)
        loop.stop()
    assert (heard, loop.running) == ([1, 2, 3, SAFE], False)


def test_a_first_call_may_take_longer_than_a_later_one(monkeypatch):
    monkeypatch.setattr(watchdog, "_FIRST_PATIENCE_S", 1e6)

    def slow_to_start(y, setpoint, theta, state):
        threading.Event().wait(0.3)
        return 1.0

    rig = FakeRig(lines_at(MS, [(1,)] * 9, b"y\n"))
    settings = LAW | {"control": slow_to_start, "timeout": 0.1, "samples": 1}
    assert (
        rtrls.Loop(rig, rtrls.ARX(1, 1), clock=rig, **settings).start().wait().ended == "finished"
    )


@pytest.mark.parametrize(
    ("is_compiled", "name"), [(True, None), (True, "SIGTERM"), (False, "SIGINT")]
)
def test_the_command_exits_while_a_law_spins(is_compiled, name, tmp_path):
    (tmp_path / "law.py").write_text(HANGS + "import numba; law = numba.njit(law)" * is_compiled)
    code = f"""
def interrupt():
    while not os.path.exists({str(tmp_path / "hung")!r}): time.sleep(0.01)
    time.sleep(0.2)
    signal.raise_signal(getattr(signal, {name!r}))
if {name!r}: threading.Thread(target=interrupt, daemon=True).start()
from rtrls.__main__ import main
main()
"""
    flags = f"--y y --arx 1,1,1 --rate 1000 --limits -9,9 --safe-output {SAFE}"
    flags += " --timeout 1e6" * bool(name)
    with answering_device((tmp_path / "hung").touch) as (source, heard):
        law = f"{tmp_path / 'law.py'}:law"
        done = run_program(code, "run", source, *flags.split(), "--control", law)
    assert heard == [1, 2, 3, SAFE], done.stderr
    # On a very busy machine the signal may come before the fourth call.
    assert (done.returncode, "had not returned" in done.stderr) in {
        (1, True),
        (int(not name), False),
    }
    assert "Traceback" not in done.stderr


def test_only_the_call_under_way_can_be_given_up_on():
    leash = new_leash()
    begin_call(leash)
    assert (end_call(leash), give_up(leash, 1)) == (True, False)
    begin_call(leash)
    assert (give_up(leash, 1), give_up(leash, 2)) == (False, True)
    assert (end_call(leash), end_call(leash)) == (False, False)


def test_batches_that_wait_for_a_slow_callback_are_merged():
    release, batches, turns = threading.Event(), [], threading.Semaphore(0)

    def slow(samples):
        batches.append(samples)
        release.wait()

    def talk(connection):
        connection.sendall(b"y\n")
        for k in range(6):
            connection.sendall(b"# before %d\n%d\n" % (k, k))
            turns.acquire()

    settings = {"y": "y", "on_samples": slow, "timeout": 600}
    with (
        tcp_device(talk) as source,
        rtrls.Loop(source, rtrls.RLS(0, offset=True), **settings) as loop,
    ):
        try:
            (outlet,) = loop._watcher.outlets
            eventually(lambda: batches)
            for waiting in range(1, 6):
                turns.release()
                eventually(lambda count=waiting: len(outlet._waiting) == count)
        finally:
            release.set()
            turns.release()
        assert loop.wait().unwatched == 0
    assert [batch.values[:, 0].tolist() for batch in batches] == [[0], [1, 2, 3, 4, 5]]
    assert batches[1].messages == [(k - 1, f"# before {k}") for k in range(1, 6)]
    assert np.allclose(batches[1].theta[:, 0], [0.5, 1, 1.5, 2, 2.5])


@needs_posix
def test_a_peer_that_closes_does_not_kill_a_program_that_has_sigpipe_at_its_default():
    def leaves(connection):
        connection.sendall(b"y\n1\n")
        connection.recv(100)

    with tcp_device(leaves) as source:
        done = run_program(f"""
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
try:
    rtrls.Loop({source!r}, rtrls.ARX(1, 1), send_on_exit="OFF", **{HOLD}).start().wait()
except rtrls.SourceError as error:
    print(error, signal.getsignal(signal.SIGPIPE) == signal.SIG_DFL)
""")
    assert (done.returncode, done.stdout.split()[-1:]) == (0, ["True"]), done.stderr


@needs_posix
def test_a_programs_own_broken_pipe_leaves_safely():
    with Simulator("--input", "command", "--link", "tcp") as device:
        done = run_program(f"""
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
await_samples(rtrls.Loop({device.source!r}, rtrls.ARX(1, 1), **{HOLD}).start())
reader, writer = os.pipe()
os.close(reader)
os.write(writer, b"x")
""")
        # The write's own error and the signal's SystemExit race to end the program.
        assert (done.returncode in (1, 141), device.finish()["last_command"]) == (True, SAFE)


@needs_posix
def test_a_forked_child_exits_and_leaves_the_link_alone():
    with answering_device() as (source, heard):
        done = run_program(f"""
with rtrls.Loop({source!r}, rtrls.ARX(1, 1), **{HOLD}) as loop:
    await_samples(loop)
    if not os.fork():
        try:
            loop.snapshot()
        except RuntimeError:
            sys.exit(7 + loop.running)
    print(os.waitstatus_to_exitcode(os.wait()[1]))
    await_samples(loop)
""")
    assert (done.returncode, done.stdout) == (0, "7\n"), done.stderr
    assert heard.index(SAFE) == len(heard) - 1 >= 39


def test_ctrl_c_interrupts_wait_and_leaves_safely():
    with Simulator("--input", "command", "--link", "tcp") as device:
        done = run_program(f"""
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts out deaf to it.
loop = rtrls.Loop({device.source!r}, rtrls.ARX(1, 1), **{HOLD}).start()
threading.Thread(target=lambda: (await_samples(loop), signal.raise_signal(signal.SIGINT))).start()
loop.wait()
""")
        assert ("KeyboardInterrupt" in done.stderr, device.finish()["last_command"]) == (True, SAFE)


@pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
@pytest.mark.parametrize("event", [console.CTRL_BREAK, console.CLOSE], ids=["ctrl-break", "close"])
def test_a_console_event_leaves_safely(event):
    """Wine can send neither event, so a thread enters the routine by which Windows delivers it."""
    with Simulator("--input", "command", "--link", "tcp") as device:
        done = run_program(f"""
import ctypes
await_samples(rtrls.Loop({device.source!r}, rtrls.ARX(1, 1), **{HOLD}).start())
def deliver():
    ctypes.WinDLL("kernelbase").CtrlRoutine({event})
    os._exit(1)
threading.Thread(target=deliver).start()
time.sleep(600)
""")
        assert (done.stderr, device.finish()["last_command"]) == ("", SAFE)


def test_the_loop_runs_with_the_compiler_turned_off():
    with Simulator("--lockstep", "--link", "tcp") as device:
        code = f"""
with rtrls.Loop({device.source!r}, rtrls.ARX(2, 2), samples=30, **{HOLD}) as loop:
    print(loop.wait().rank)
"""
        done = run_program(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
        assert (done.stdout, device.finish()["last_command"]) == ("4\n", SAFE), done.stderr

import threading
from pathlib import Path

import pytest

from rtrls.jit.cache_entry import CacheEntry


@pytest.fixture
def entry(tmp_path):
    entry = CacheEntry(tmp_path, "kernel", "source")
    entry.write(b"machine code")
    return entry


def test_no_change_to_a_file_goes_unnoticed(entry):
    assert entry.read() == b"machine code"
    good = entry.path.read_bytes()
    for at in range(len(good)):
        for bad in (good[:at], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :], good + b"\0"):
            entry.path.write_bytes(bad)
            assert entry.read() is None


def test_another_version_or_another_kernels_file_is_not_read(entry, tmp_path):
    assert CacheEntry(tmp_path, "kernel", "edited source").read() is None
    other = CacheEntry(tmp_path, "other kernel", "source")
    entry.path.rename(other.path)
    assert (entry.read(), other.read()) == (None, None)


def test_the_draft_of_a_killed_writer_is_cleared(entry, tmp_path):
    entry.path.with_suffix(".0badf00d.tmp").write_bytes(b"half")
    entry.write(b"again")
    assert list(tmp_path.iterdir()) == [entry.path]


def test_a_file_that_cannot_be_replaced_is_an_error_only_if_it_is_of_no_use(
    entry, tmp_path, monkeypatch
):
    def refuse(draft, target):
        raise PermissionError("as on Windows, while another process reads the target")

    monkeypatch.setattr(Path, "replace", refuse)
    entry.write(b"the same, compiled here")
    with pytest.raises(PermissionError):
        CacheEntry(tmp_path, "kernel", "edited source").write(b"newer")
    assert (entry.read(), list(tmp_path.iterdir())) == (b"machine code", [entry.path])


def test_a_reader_among_writers_gets_a_whole_entry_or_none(entry):
    contents = [bytes([n]) * 100_000 * n for n in (1, 2, 3)]
    seen = set()

    def write_and_read(content):
        for _ in range(50):
            entry.write(content)
            seen.add(entry.read())

    threads = [threading.Thread(target=write_and_read, args=[content]) for content in contents]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert seen <= {*contents, b"machine code", None}
    assert entry.read() in contents

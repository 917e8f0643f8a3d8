import gzip
import io
import os
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest

from rtrls.analysis.settings import FitSettings
from rtrls.errors import InputError
from rtrls.files.text import source
from tests.files.text.conftest import open_log, read_path

TEXT = "t,T (°C)\n0,21.5\n1,-22.25\n"
ROWS = [[0, 21.5], [1, -22.25]]
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
def test_unicode_with_and_without_a_mark(read, encoding, mark):
    got = read((mark + TEXT).encode(encoding), "t,T (°C)")
    assert got.rows == ROWS
    assert got.log.detected.startswith(encoding.upper())


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Höhe"), ("cp1251", "Ток"), ("cp932", "温度"), ("gbk", "温度"), ("cp850", "Höhe")],
)
def test_a_code_page_is_known_by_the_wanted_name(read, encoding, name):
    content = f"t,{name}\n0,1.5\n".encode(encoding)
    assert read(content, name).rows == [[1.5]]
    assert read(content, "2", encoding=encoding).names == ["t", name]


def test_a_name_missing_from_a_legacy_file_points_to_the_encoding(read):
    with pytest.raises(InputError, match="--encoding"):
        read("t,Ток\n0,1.5\n".encode("cp1251"), "current")


def test_declared_utf16_needs_no_mark(read):
    assert read(TEXT.encode("utf-16-be"), "1,2", encoding="utf-16").rows == ROWS


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("block_bytes", [5, 7, 16, 1000])
def test_blocks_may_end_anywhere(read, monkeypatch, ending, encoding, block_bytes):
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    text = 't,"T\n(°C)",note\n0,21.5,"a\nb"\noops\n1,-22.25,\n'.replace("\n", ending)
    got = read(text.encode(encoding), "t,T (°C)")
    assert (got.rows, got.gaps) == (ROWS, [1])
    assert "line 5 'oops'" in got.warnings


def test_gzip_is_known_by_its_content_and_progress_ends_at_the_size(read):
    content = gzip.compress(TEXT.encode("utf-16"))
    got = read(content, "1,2")
    assert got.rows == ROWS
    assert got.log.bytes_read == got.log.size == len(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pipe(monkeypatch, pack):
    reading, writing = os.pipe()
    os.write(writing, pack(TEXT.encode()))
    os.close(writing)
    with open(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        got = read_path("-", "1,2")
        assert (got.rows, got.log.size, pipe.closed) == (ROWS, None, False)


def workbook():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as book:
        book.writestr("xl/workbook.xml", "1,2\n3,4\n")
    return archive.getvalue()


UNUSABLE = {
    "nothing in": b"",
    "no row of numbers": b"t,u,y\n",
    "check that it holds data": b"\xef\xbb\xbf\0\0\0\n\n",
    "workbook": workbook(),
    "is binary": np.random.default_rng(1).bytes(100_000),
    "export its data": np.linspace(0, 1, 5000).tobytes(),
    "cut short or damaged": gzip.compress(TEXT.encode() * 50)[:-12],
    "XML": b'<?xml version="1.0"?>\n<a>1</a>\n',
    "more than 262,144 characters": b"1," * 400_000,
    "--skip-rows if the table is further down": b"text\n" * 20_001 + b"1,2\n",
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_unusable_content_names_its_cause(read, cause):
    with pytest.raises(InputError, match=cause):
        read(UNUSABLE[cause], "1")


def test_a_folder_and_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        open_log(tmp_path)
    with pytest.raises(InputError, match="no file"):
        open_log(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    "bad",
    [
        {"delimiter": ""},
        {"delimiter": "."},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"skip_rows": -1},
        {"last_line": 0},
    ],
)
def test_a_bad_option_names_its_flag(bad):
    with pytest.raises(InputError, match="--" + next(iter(bad)).replace("_", "-")):
        FitSettings.from_keywords(bad)


def test_memory_does_not_grow_with_the_file_or_with_a_line(tmp_path):
    def peak_bytes(rows):
        path = tmp_path / "long.csv"
        row = b"1.5,2.5," + b"x" * 200 + b"\n"
        path.write_bytes(b"a,b,c\n" + row * rows + b"9" * 200 * rows + b"\n" + row)
        tracemalloc.start()
        with open_log(path) as table:
            assert sum(len(chunk.values) for chunk in table.chunks([0, 1])) == rows + 1
        assert table.malformed == 1
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(60_000) < 1.5 * peak_bytes(6000)

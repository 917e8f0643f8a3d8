"""Running the `rtrls` command, in this process for speed or in another where that matters."""

import contextlib
import io
import json
import subprocess
import sys
from typing import NamedTuple
from unittest import mock

from rtrls.cli.app import main

COMMAND = [sys.executable, "-m", "rtrls"]


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return strict_json(self.out)

    def assert_refused(self, status, *words):
        assert (self.status, "Traceback" in self.err) == (status, False), self.err
        sentence = self.err.splitlines()[-1]
        assert sentence.startswith("rtrls: ")
        assert all(word in sentence for word in words), sentence


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def split(arguments):
    """Strings are split at spaces; a path or a list stays as it is."""
    words = [
        each.split() if isinstance(each, str) else each if isinstance(each, list) else [each]
        for each in arguments
    ]
    return [str(word) for group in words for word in group]


def rtrls(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["rtrls", *split(arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as ending:
            return Result(ending.code, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def start(*arguments, **options):
    pipes = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
        "text": True,
    }
    return subprocess.Popen([*COMMAND, *split(arguments)], **pipes | options)


def finish(process, feed=None):
    try:
        out, err = process.communicate(feed, timeout=1000)
    finally:
        process.kill()
    return Result(process.returncode, out, err)


def write_table(path, **columns):
    rows = zip(*(list(map(float, column)) for column in columns.values()), strict=True)
    path.write_text("\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows), ""]))
    return path

import os
import signal
from pathlib import Path

import pytest


def pytest_configure():
    # Under nohup, children would inherit the ignoring of SIGHUP. They inherit no handler.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda number, frame: None)


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("RTRLS_DATA", "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set RTRLS_DATA to their folder")
    return folder

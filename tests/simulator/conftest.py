import importlib
import sys

import pytest

from tests.simulator.uno import uno  # noqa: F401


@pytest.fixture
def tclab():
    """The board's own client, which imports pyserial's listing of ports."""
    try:
        return importlib.import_module("tclab")
    except AttributeError as missing_function:
        if sys.platform != "win32":
            raise
        pytest.skip(f"Wine cannot list ports: {missing_function}")

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("RTRLS_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set RTRLS_DATA to their folder")
    return folder

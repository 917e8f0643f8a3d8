import shutil
from pathlib import Path

import pytest


@pytest.fixture(autouse=True, scope="package")
def _compilers():
    tools = ("gcc", "g++", "avr-gcc", "arm-none-eabi-gcc")
    if not (all(map(shutil.which, tools)) and Path("/usr/include/simavr/sim_avr.h").exists()):
        pytest.skip("exported headers need the Debian packages that .ci/run lists")

"""The helper passes over a module that it cannot import, so a stale name would go unnoticed."""

import pytest

from rtrls.control.settings import SELF_TUNED
from rtrls.jit.inventory import kernels_of, modules_in
from rtrls.runtime.settings import LoopSettings
from rtrls.runtime.warming import modules_for


def controlled_by(law, **more):
    keywords = {"control": law, "limits": (0, 1), "setpoint": 1.0, **more}
    return modules_for(LoopSettings.from_keywords(keywords))


@pytest.mark.parametrize("law", SELF_TUNED)
def test_every_name_holds_kernels(law):
    for name in controlled_by(law, feedforward="d"):
        assert any(kernels_of(module) for module in modules_in(name)), name


def test_only_the_law_in_use_is_compiled_ahead():
    assert "rtrls.control.laws.pid" in controlled_by("pi")
    assert "rtrls.control.laws.pid" not in controlled_by("poles")
    assert "rtrls.control.tuning" not in controlled_by("fixed-pid", gains=(1, 1, 0))

"""The table of stages: it is whole, it is documented, and runs keep to it."""

import itertools
import re
from pathlib import Path

from rtrls.control.tuning.stages import REASONS, STAGES, STARTED, TRANSITIONS
from tests.control.plants import STABLE
from tests.control.trials import controller_for, run

MANUAL = Path(__file__).parents[2] / "docs" / "control.md"
WAYS = {
    (STAGES[old].name, REASONS[why], STAGES[new].name) for (old, why), new in TRANSITIONS.items()
}


def test_every_stage_has_a_way_in_and_out_and_every_reason_is_used():
    assert {old for old, _ in TRANSITIONS} == set(TRANSITIONS.values()) == set(STAGES)
    assert {why for _, why in TRANSITIONS} == set(REASONS) - {STARTED}


def test_the_manual_has_the_same_table():
    rows = re.findall(
        r"^\| (`\w+`(?:, `\w+`)*) \| ([^|]+\.) \| `(\w+)` \|$", MANUAL.read_text(), re.M
    )
    listed = {(old, why, new) for olds, why, new in rows for old in re.findall(r"\w+", olds)}
    assert listed == WAYS


def test_a_run_through_a_step_a_load_and_a_reset_keeps_to_the_table():
    plant = STABLE["lag^2"]
    controller, running, seen = controller_for(plant, 5 / 60), plant.start(5 / 60), []
    for sample in range(2200):
        controller.setpoint = 1.0 if sample < 500 else 1.5
        running.load = 0.5 * (sample > 1000)
        if sample == 1500:
            controller.reset_adaptation()
        status = run(controller, running, 1).status
        seen.append((status["stage"], status["reason"]))
        assert status["phase"] in ("exciting", "controlling")
    changes = [key for key, _ in itertools.groupby(seen)]
    assert {(old, why, new) for (old, _), (new, why) in itertools.pairwise(changes)} <= WAYS
    assert {stage for stage, _ in changes} == {stage.name for stage in STAGES.values()}

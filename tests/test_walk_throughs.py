"""The commands in the manual's `console` blocks run, and print what stands under them."""

import contextlib
import random
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.plants import Heater
from firmware_sim.process import Simulator
from tests.cli.command import rtrls
from tests.runtime.rig import needs_posix

ROOT = Path(__file__).parents[1]
NUMBER = r"(?<![\w@.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
SIMULATOR = ["python", "-m", "firmware_sim"]


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs" / "heater.csv", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)


def steps(page):
    """The words of each command, and the lines shown under it."""
    text = (ROOT / page).read_text("utf-8").replace("\\\n", " ")
    shown = "".join(re.findall(r"^```console\n(.*?)^```", text, re.M | re.S))
    for step in re.split(r"^\$ ", shown, flags=re.M)[1:]:
        command, *lines = step.splitlines()
        yield shlex.split(command), [line for line in lines if line not in ("", "…")]


def says(line, shown, *, has_same_figures):
    """… stands for any text. A figure may be off by one in its last digit."""
    pieces = [re.escape(piece) for piece in re.split(NUMBER, " ".join(shown.split()))]
    found = re.fullmatch(f"({NUMBER})".join(pieces).replace("…", ".*"), " ".join(line.split()))
    if not (found and has_same_figures):
        return bool(found)
    return all(
        abs(float(printed) - float(figure)) <= 1.5 * 0.1 ** len(figure.partition(".")[2])
        if "." in figure
        else printed == figure
        for printed, figure in zip(found.groups(), re.findall(NUMBER, shown), strict=True)
    )


def follow(page, *, has_same_figures=True):
    """Returns the result of each `rtrls` command."""
    results = []
    with contextlib.ExitStack() as background:
        for words, lines in steps(page):
            if words[:3] == SIMULATOR and words[-1] == "&":
                background.enter_context(Simulator(*words[3:-1]))
                continue
            assert words[0] == "rtrls"
            results.append(result := rtrls(words[1:]))
            assert result.status == 0, result.err
            printed = (result.out + result.err).splitlines()
            for shown in lines:
                is_said = any(says(x, shown, has_same_figures=has_same_figures) for x in printed)
                assert is_said, f"{shown}\nis not in\n{result.out}{result.err}"
    return results


def figure_after(word, result):
    return float(re.search(rf"{word} ({NUMBER})", result.out)[1])


@pytest.mark.parametrize("page", ["README.md", "docs/first-model.md"])
def test_a_saved_log_gives_the_physical_model(page):
    (fit,) = follow(page)
    assert "warning" not in fit.err
    assert figure_after("gain", fit) == pytest.approx(Heater.gain, rel=0.01)
    assert figure_after("time constants", fit) == pytest.approx(Heater.slow_s, rel=0.01)


@needs_posix
def test_a_live_rig_gets_a_tuned_loop():
    # The rig runs in real time, so the figures vary, and only their sense is checked.
    _, probe, _, loop, _ = follow("docs/first-loop.md", has_same_figures=False)
    assert figure_after("y: gain", probe) == pytest.approx(25, rel=0.25)
    assert figure_after("margins: gain", loop) > 1.5
    assert figure_after("phase", loop) > 25
    first, again = (
        np.genfromtxt(name, delimiter=",", names=True, usecols=range(3), comments=None)
        for name in ("loop.csv", "again.csv")
    )
    assert np.median(first["y"][-50:]) == pytest.approx(100, rel=0.1)
    assert np.median(again["y"][-50:]) == pytest.approx(150, rel=0.1)
    # A probe starts from next to nothing, and a resumed law does not.
    assert abs(first["rtrls_command"][:5]).max() < 0.05 < again["rtrls_command"][:20].max()


def test_the_example_log_is_the_heater_that_the_page_describes():
    heater, chance = Heater(noise=0.0), random.Random(1)
    lines, power, in_transit = ["Time (s),Power (%),Temp (°C)"], 0, [0, 0, 0]
    for second in range(900):
        if second % 60 == 10:
            power = chance.randrange(0, 101, 10)
        lines.append(f"{second},{power},{heater.y + chance.gauss(0, 0.2):.2f}")
        in_transit.append(power)
        heater.step(in_transit.pop(0))
    assert Path("docs/heater.csv").read_text("utf-8").splitlines() == lines
    assert "\n".join(lines[:3]) in (ROOT / "docs/first-model.md").read_text("utf-8")

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import rtrls
from benchmarks.exported import AVR_GCC, checked_run
from rtrls.estimators import state_file
from tests.cli.command import rtrls as command
from tests.control.plants import HotEnd
from tests.control.trials import run
from tests.simulator.host import Host
from tests.simulator.uno import SKETCH, uno  # noqa: F401

STRICT = "-Wall -Wextra -Werror -pedantic -Wshadow -Wconversion -Wdouble-promotion -Wundef".split()  # noqa: SIM905
ARM = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-O2")
COMPILERS = {
    "gcc": ("gcc", "-std=c99", "-O2"),
    "g++": ("g++", "-x", "c++", "-std=c++11", "-trigraphs"),
    "avr-gcc": (*AVR_GCC, "-std=c99"),
    "avr-g++": (*AVR_GCC, "-x", "c++", "-std=gnu++11"),
    "arm-none-eabi-gcc": ("arm-none-eabi-gcc", "-std=c99", *ARM),
}
AWKWARD = [
    "a */ b /* c",
    "line\\\n#error",
    "??/\n",
    "Temp, °C \u202e\0",
    "*\\\n/",
    "rig_t",
    "\udcff",
]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tuned(model, law="poles", samples=600, **settings):
    controller = rtrls.Controller(model, control=law, **HotEnd.task | settings)
    run(controller, HotEnd(), samples)
    return controller


@pytest.fixture(scope="module")
def headers(tmp_path_factory):
    """Two source files, which both include headers of every shape."""
    folder, labelled = tmp_path_factory.mktemp("headers"), rtrls.RLS(len(AWKWARD))
    labelled._columns = (AWKWARD, ["*/"])
    labelled.save(state := folder / "odd *??\\\nname*")
    states = {
        "rig": tuned(rtrls.ARX(2, 2, offset=True), trip=(0, 260), ramp=2, slew=50),
        "RIG": tuned(rtrls.ARX(2, 2), "pid", feedforward=True),
        "rig_law": tuned(rtrls.ARX(2, 2, window=50), guard="off"),
        "labelled": state,
        "mean": rtrls.RLS(0, offset=True),
        "ar": rtrls.ARX(1, 0),
    }
    includes = calls = ""
    for name, each in states.items():
        rtrls.export_header(
            each, folder / f"{name}_{len(calls)}.h", name=name, double=name == "RIG"
        )
        includes += f'#include "{name}_{len(calls)}.h"\n' * 2
        calls += (
            f"static {name}_t {name}_s; static {name}_real {name}_x[8]; {name}_init(&{name}_s);\n"
        )
        if name != "rig_law":
            calls += f"sum += {name}_update(&{name}_s, {name}_x, {name}_x[0]) > 1;\n"
        if isinstance(each, rtrls.Controller):
            calls += f"sum += {name}_control(&{name}_s, {name}_x[0], 1) < 0;\n"
    (folder / "main.c").write_text(
        f"{includes}int main(void) {{ int sum = 0;\n{calls}return sum; }}\n"
    )
    (folder / "other.c").write_text(includes)
    return folder


@pytest.mark.parametrize("compiler", COMPILERS)
def test_headers_compile_together_without_warnings(headers, compiler):
    checked_run(*COMPILERS[compiler], *STRICT, "-c", *headers.glob("*.c"))
    if compiler in ("gcc", "g++"):
        checked_run(compiler, "main.o", "other.o", "-o", "program")
        assert subprocess.run(["./program"]).returncode == 0


def test_a_header_needs_only_math_h_and_refuses_fast_math(headers):
    for header in headers.glob("*.h"):
        assert re.findall(r"^#\s*include (.*)", header.read_text("utf-8"), re.M) == ["<math.h>"]
    with pytest.raises(RuntimeError, match="without -ffast-math"):
        checked_run("gcc", "-ffast-math", "-fsyntax-only", headers / "other.c")


def test_the_walk_through_ends_with_an_uno_that_holds_and_estimates(uno):  # noqa: F811
    page = (Path(__file__).parents[2] / "docs/export.md").read_text("utf-8")
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S))
    exec(blocks["python"], {})
    assert command(blocks["sh"].removeprefix("rtrls")) == (0, "", "wrote rig.h\n")
    Path("loop.c").write_text(blocks["c"])
    checked_run(*COMPILERS["gcc"], *STRICT, "-c", "loop.c")
    sketch = Path("rtrls_alone.ino").resolve()
    sketch.write_bytes((SKETCH.parents[1] / sketch.stem / sketch.name).read_bytes())
    with Host(uno(sketch, simulate=1)) as host:
        lines = np.array([host.line().split(",") for _ in range(90)], float)
    assert lines[0, 1] == 0
    np.testing.assert_allclose(lines[-1], [0.4, 2, 0, -0.9, 0.5], atol=5e-3)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: rtrls.ARMAX(1, 1, 1), "ARMAX"),
        (lambda: rtrls.OE(1, 1), "OE"),
        (lambda: rtrls.WindowRLS(2, 10), "WindowRLS"),
        (lambda: rtrls.ARX(1, 1, window=10), "ARX with window"),
        (lambda: rtrls.RLS(2, outputs=2), "2 outputs"),
        (lambda: rtrls.RLS(2, huber=True, drift=1e-3), "drift and huber"),
        (lambda: rtrls.RLS(2, bounds=(0, 1)), "bounds"),
        (lambda: rtrls.RLS(2, hold_at_rest=True), "hold_at_rest"),
        (lambda: rtrls.RLS(2, auto_forgetting=True), "auto_forgetting"),
        (lambda: rtrls.RLS(2, block_cov=np.eye(2)), "block_cov"),
        (lambda: rtrls.RLS(2, attraction=[1e60, 0]), "--double"),
    ],
)
def test_what_it_cannot_export_it_refuses_by_name(model, words):
    model().save("rig.state")
    command("export rig.state -o rig.h").assert_refused(2, words)
    assert not Path("rig.h").exists()


@pytest.mark.parametrize("name", ["", "2x", "a-b", "a;b", "_a", "a__b", "é", "a\n", "class", "pid"])
def test_a_name_that_c_cannot_take_is_refused(name):
    rtrls.RLS(1).save("rig.state")
    command("export rig.state -o rig.h --name", [name]).assert_refused(2, "name")


def test_it_replaces_only_its_own_headers_unless_asked():
    rtrls.RLS(1).save("rig.state")
    Path("rig.h").write_text("mine")
    command("export rig.state -o rig.h").assert_refused(2, "--overwrite")
    assert Path("rig.h").read_text() == "mine"
    assert command("export rig.state -o rig.h --overwrite").status == 0
    assert command("export rig.state -o rig.h --name oven --quiet") == (0, "", "")
    assert "oven_update" in Path("rig.h").read_text()
    command("export rig.state -o rig.state --overwrite").assert_refused(2, "overwrite the state")
    command("export rig.state -o .").assert_refused(2, "ordinary file")
    command("export rig.state -o absent/rig.h").assert_refused(2, "absent/rig.h")
    command("export rig.state").assert_refused(2, "-o rig.h")
    command("export rig.h -o other.h").assert_refused(2, "not a saved")


def test_it_says_what_is_left_out_or_in_doubt():
    (warning,) = rtrls.export_header(tuned(rtrls.ARX(2, 2, window=50)), "rig.h")
    assert "law alone" in warning
    assert "rig_update" not in Path("rig.h").read_text()
    assert "no tuned law" in rtrls.export_header(tuned(rtrls.ARX(2, 2), samples=3), "rig.h")[-1]
    clock = rtrls.RLS(1, offset=True)
    clock.run(1.7e9 + np.arange(100.0), np.arange(100.0))
    assert "float32" in rtrls.export_header(clock, "rig.h")[0]
    assert rtrls.export_header(clock, "rig.h", double=True) == []


@pytest.mark.parametrize("damage", [{"law": "*/"}, {"stride": "1;"}, {"plant": {}}, {"sensor": 1}])
def test_a_damaged_tuning_is_refused(damage):
    document = tuned(rtrls.ARX(2, 2))._document()
    document["state"]["tuning"] |= damage
    state_file.write("rig.state", document)
    command("export rig.state -o rig.h").assert_refused(2, "damaged")

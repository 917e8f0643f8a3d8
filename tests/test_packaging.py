import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_is_complete_and_works_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "*.egg-info")
    )
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        source,
    ]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
        packed = set(wheel.namelist())
    expected = {
        path.relative_to(source).as_posix()
        for package in ("rtrls", "firmware_sim")
        for path in (source / package).rglob("*.*")
    }
    assert {"rtrls/py.typed", "firmware_sim/arduino/rtrls_rig/rtrls_rig.ino"} < expected
    assert {name for name in packed if ".dist-info" not in name} == expected
    code = "import rtrls.cli.demo, rtrls.cli.fit, rtrls.cli.run; print(rtrls.__file__)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=site, text=True).startswith(
        str(site)
    )

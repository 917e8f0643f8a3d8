"""The manual's examples run, and it matches the code."""

import dataclasses
import re
import shutil
from pathlib import Path

import pytest

import rtrls
from rtrls.cli.commands import COMMANDS
from rtrls.runtime.settings import LoopSettings
from rtrls.settings.declare import flag_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"^```{language}\n(.*?)^```", re.M | re.S)
    return [
        pytest.param(code, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, code in enumerate(pattern.findall(page.read_text("utf-8")))
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run_and_print_what_they_say(code, tmp_path, monkeypatch, capsys):
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs" / "heater.csv", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})
    printed = capsys.readouterr().out.splitlines()
    for promised in re.findall(r"^\s*print\(.*\)  # → (.*)$", code, re.M):
        assert promised in printed


def test_commands_in_the_manual_use_flags_that_exist():
    known = {name: set(map(flag_of, each.declarations())) for name, each in COMMANDS.items()}
    text = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", " ")
    commands = re.findall(rf"rtrls ({'|'.join(COMMANDS)}) ([^\n`|#]*)", text)
    assert len(commands) > 15
    for name, arguments in commands:
        assert set(re.findall(r"--[a-z-]+", arguments)) <= known[name] | {
            "--help",
            "--help-all",
            "--config",
        }, arguments


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\]\(docs/([^)#]+)", PAGES[0].read_text("utf-8"))
    assert {page.name for page in PAGES[1:]} <= set(linked)


def test_the_source_names_only_pages_that_exist():
    for source in ROOT.glob("rtrls/**/*.py"):
        for name in re.findall(r"docs/[\w-]+\.md", source.read_text("utf-8")):
            assert (ROOT / name).exists(), source


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    tables = (
        rtrls.Snapshot,
        rtrls.Samples,
        rtrls.Trace,
    )
    names = {field.name for table in tables for field in dataclasses.fields(table)}
    names |= LoopSettings.declarations().keys()
    for exported in rtrls.__all__:
        inherited = dir(OSError) if exported.endswith("Error") else ()
        names |= {exported, *(set(dir(getattr(rtrls, exported))) - set(inherited))}
    assert [
        name for name in sorted(names) if name[0] != "_" and not re.search(rf"\b{name}\b", page)
    ] == []


def test_the_layout_matches_the_architecture_page():
    cells = re.findall(
        r"^\| (`[^|]+/`) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M
    )
    listed = re.findall(r"`([\w/]+)/`", " ".join(cells))
    packages = {
        path.parent.relative_to(ROOT).as_posix() for path in ROOT.glob("rtrls/*/__init__.py")
    }
    assert set(listed) == packages | {"firmware_sim", "tests", "benchmarks"}

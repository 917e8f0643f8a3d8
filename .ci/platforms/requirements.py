"""Prints what pyproject.toml requires, one requirement a line, for `pip install -r`."""

import argparse
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_PYPROJECT = Path(__file__).resolve().parents[2] / "pyproject.toml"


def with_extra(project: dict[str, Any], extra: str) -> Iterator[str]:
    """An extra's requirements, with those of the project's own extras that it names."""
    for requirement in project["optional-dependencies"][extra]:
        if own := re.fullmatch(rf"{project['name']}\[(.*)\]", requirement):
            for named in own[1].split(","):
                yield from with_extra(project, named.strip())
        else:
            yield requirement


def at_lower_bound(requirement: str) -> str:
    versions, separator, marker = requirement.partition(";")
    return re.sub(r">=|~=", "==", versions) + separator + marker


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("purpose", help="build, or the name of an extra")
    parser.add_argument("--lowest", action="store_true", help="pin each to its lower bound")
    options = parser.parse_args()
    pyproject = tomllib.loads(_PYPROJECT.read_text(encoding="utf-8"))
    project = pyproject["project"]
    if options.purpose == "build":
        requirements = pyproject["build-system"]["requires"]
    else:
        requirements = [*project["dependencies"], *with_extra(project, options.purpose)]
    print(*map(at_lower_bound if options.lowest else str, requirements), sep="\n")


if __name__ == "__main__":
    main()

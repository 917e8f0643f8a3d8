"""cyclictest's flags whose value may be left out, spelled so that typer can read them."""

import re

from rtrls.latency.settings import ALL

# The short ones may follow switches, as in `-mt`.
_TAKES_CPUS = re.compile(r"-[mqS]*[ta]|--threads|--affinity")


def spelled_out(words: list[str]) -> list[str]:
    spelled = []
    for word, following in zip(words, [*words[1:], "-"], strict=False):
        has_value = not following.startswith("-")
        if word.startswith("--json=") or (word == "--json" and has_value):
            spelled.append(word.replace("--json", "--json-file", 1))
        else:
            spelled += [word, ALL] if _TAKES_CPUS.fullmatch(word) and not has_value else [word]
    return spelled

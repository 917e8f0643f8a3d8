"""Settings on results, which several commands share."""

import os
from itertools import combinations

from rtrls.errors import InputError
from rtrls.settings import values
from rtrls.settings.declare import Group, flag_of, setting
from rtrls.settings.state_head import is_state_file


class Printing(Group, title="Output"):
    json: bool = setting(
        values.SWITCH, "Print the result as one JSON object.", default=False, everyday=True
    )
    quiet: bool = setting(values.SWITCH, "Print only the result and warnings.", default=False)


class Replacing(Group, title="Output"):
    overwrite: bool = setting(values.SWITCH, "Replace an output file that exists.", default=False)


class Saving(Replacing, title="Output"):
    checkpoint: str | None = setting(
        values.text("FILE"), "Save the estimator's state here.", everyday=True
    )

    def check(self) -> None:
        files = [
            (flag_of(name), path)
            for name, path in self.given().items()
            if str(self.declared[name].value.metavar).startswith(("FILE", "OUT"))
        ]
        for (flag, path), (other_flag, other_path) in combinations(files, 2):
            if same_file(path, other_path):
                raise InputError(f"{other_flag} and {flag} name the same file; give each its own.")
        if self.checkpoint and not self.overwrite and _holds_other_data(self.checkpoint):
            raise InputError(
                f"{self.checkpoint} exists and is no saved state, so --checkpoint would destroy "
                "it; choose another name, or give --overwrite."
            )


def same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def _holds_other_data(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0 and not is_state_file(path)

"""Settings on results, which several commands share."""

from rtrls.settings import values
from rtrls.settings.declare import Group, setting


class Printing(Group, title="Output"):
    json: bool = setting(values.SWITCH, "Print the result as one JSON object.", default=False)
    quiet: bool = setting(values.SWITCH, "Print only the result and warnings.", default=False)


class Replacing(Group, title="Output"):
    overwrite: bool = setting(values.SWITCH, "Replace an output file that exists.", default=False)


class Saving(Replacing, title="Output"):
    checkpoint: str | None = setting(values.text("FILE"), "Save the estimator's state here.")

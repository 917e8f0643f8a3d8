"""The table of commands. Each has a module of its name, with a function of its name."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rtrls.analysis.settings import FitSettings
from rtrls.cli.cyclictest_line import spelled_out
from rtrls.estimators.settings import ModelSettings
from rtrls.latency.settings import MODEL_SETTINGS, LatencySettings
from rtrls.runtime.settings import LoopSettings
from rtrls.settings import values
from rtrls.settings.declare import Bundle, Declaration, Group, setting
from rtrls.settings.output import Printing, Replacing


class DemoOptions(Replacing, title="Options"):
    duration: float = setting(
        values.number("S", 1.0, 3600.0),
        "The length of each of the two parts; 4 by default.",
        default=4.0,
    )
    record: str | None = setting(
        values.text("FILE.csv"), "Record the first part, to try `rtrls fit` and `report` on."
    )
    no_control: bool = setting(values.SWITCH, "Leave out the closed loop.", default=False)


class ReportOptions(Group, title="Options"):
    output: str | None = setting(
        values.text("OUT"),
        "The .html or .png file to write. Required; an existing one is replaced.",
    )


class ExportOptions(Replacing, title="Options"):
    output: str | None = setting(values.text("OUT.h"), "The header to write. Required.")
    name: str = setting(
        values.text("NAME"), "What its C names start with; rig by default.", default="rig"
    )
    double: bool = setting(values.SWITCH, "Compute in double, not float.", default=False)


@dataclass(frozen=True)
class DemoFlags(Bundle):
    options: DemoOptions
    printing: Printing


@dataclass(frozen=True)
class RunFlags(Bundle):
    loop: LoopSettings
    model: ModelSettings
    printing: Printing


@dataclass(frozen=True)
class FitFlags(Bundle):
    fit: FitSettings
    printing: Printing


@dataclass(frozen=True)
class ReportFlags(Bundle):
    options: ReportOptions
    printing: Printing


@dataclass(frozen=True)
class ExportFlags(Bundle):
    options: ExportOptions
    printing: Printing


@dataclass(frozen=True)
class LatencyFlags(Bundle):
    latency: LatencySettings
    printing: Printing


@dataclass(frozen=True)
class PortsFlags(Bundle):
    printing: Printing


@dataclass(frozen=True)
class CompileFlags(Bundle):
    printing: Printing


class Argument(NamedTuple):
    name: str
    metavar: str
    help: str
    is_repeatable: bool = False


class Command(NamedTuple):
    name: str
    about: str
    examples: list[str]
    flags: type[Bundle]
    argument: Argument | None = None
    takes_config: bool = False
    has_short_help: bool = False  # `--help` lists the everyday flags, and `--help-all` the rest
    left_out: Collection[str] = ()
    aliases: Mapping[str, tuple[str, ...]] = {}
    respell: Callable[[list[str]], list[str]] = list  # its words, before they are parsed

    def declarations(self) -> dict[str, Declaration]:
        """Of its flags."""
        return {
            name: declared
            for name, declared in self.flags.declarations().items()
            if declared.value.metavar is not None and name not in self.left_out
        }


_COMMANDS = (
    Command(
        "demo",
        "Run the simulator and the live loop, with nothing to set up.",
        ["rtrls demo"],
        DemoFlags,
    ),
    Command(
        "run",
        "Stream an instrument into a model, live. With no model, show what it sends.",
        [
            "rtrls run /dev/ttyACM0",
            "rtrls run /dev/ttyACM0 --u pwm --y rpm --arx 2,2,1 --rate 1000",
            "rtrls run COM3 --y rpm --arx 2,2,1 --rate 100 "
            "--control poles --setpoint 50 --settle 0.5 --limits 0,255",
        ],
        RunFlags,
        Argument(
            "source",
            "SOURCE",
            "A serial port, tcp://host:port, udp://host:port, a pyserial URL, a FIFO, - (stdin), "
            "or a rig's .toml file.",
        ),
        takes_config=True,
        has_short_help=True,
    ),
    Command(
        "fit",
        "Fit a model to saved logs. With only --u and --y, choose the one that simulates best.",
        [
            "rtrls fit log.csv --u pwm --y rpm --plot fit.html",
            "rtrls fit rig*.csv --u pwm --y rpm --arx 2,2,1 --offset --each",
            "rtrls fit log.csv --x volts --y force",
        ],
        FitFlags,
        Argument(
            "files",
            "FILE",
            "A table, a terminal capture or a recording; - is standard input. "
            "Several are one experiment.",
            is_repeatable=True,
        ),
        takes_config=True,
        has_short_help=True,
    ),
    Command(
        "report",
        "Draw a recording as one HTML page or one picture.",
        ["rtrls report run.csv -o run.html", "rtrls report run.csv -o run.png"],
        ReportFlags,
        Argument("file", "FILE.csv", "A recording, from `rtrls run --record`."),
        left_out={"json"},
        aliases={"output": ("-o",)},
    ),
    Command(
        "export",
        "Write a saved estimate, and its tuned law, as one C header for a microcontroller.",
        ["rtrls export rig.state -o rig.h", "rtrls export oven.state -o oven.h --name oven"],
        ExportFlags,
        Argument("state", "STATE", "A file from --checkpoint, or from save() in Python."),
        left_out={"json"},
        aliases={"output": ("-o",)},
    ),
    Command(
        "latency",
        "Measure what this machine and link can hold: the timer, a whole tick and a round trip.",
        [
            "rtrls latency",
            "rtrls latency -m -Sp90 -i200 -h400 -q -D 1m",
            "rtrls latency --arx 4,4,1 --window 500 --link /dev/ttyACM0 --sweep",
        ],
        LatencyFlags,
        left_out=ModelSettings.declared.keys() - MODEL_SETTINGS,
        # As cyclictest has them.
        aliases={
            "interval": ("-i",),
            "loops": ("-l",),
            "duration": ("-D",),
            "priority": ("-p",),
            "affinity": ("-a",),
            "threads": ("-t",),
            "smp": ("-S",),
            "distance": ("-d",),
            "lock_memory": ("-m", "--mlockall"),
            "histogram": ("-h",),
            "histofall": ("-H",),
            "quiet": ("-q",),
        },
        respell=spelled_out,
    ),
    Command(
        "ports",
        "List the serial ports, and what each is.",
        ["rtrls ports"],
        PortsFlags,
        left_out={"quiet"},
    ),
    Command(
        "compile",
        "Compile every kernel now, so that no later command has to: for images and slow boards.",
        ["rtrls compile"],
        CompileFlags,
    ),
)
COMMANDS = {command.name: command for command in _COMMANDS}

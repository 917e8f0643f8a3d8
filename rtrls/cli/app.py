"""The `rtrls` command. It imports a command's module only to run it, so that help is quick."""

import importlib
import inspect
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

import rtrls
from rtrls.cli import flags
from rtrls.cli.text import say
from rtrls.errors import InputError

SOURCE_FAILED, BAD_INPUT = 1, 2

app = typer.Typer(
    help="Recursive least squares in real time. Start with: rtrls demo",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["--help"], "max_content_width": 100},
)


def _command(
    name: str,
    about: str,
    examples: list[str],
    panels: flags.Panels,
    argument: flags.Flag | None = None,
) -> None:
    """Register `rtrls.cli.NAME.NAME(given)`, where `given` holds only the flags that were given."""
    switches = [flag.name for flag in flags.by_name(panels).values() if flag.kind is bool]
    # For overriding a switch that a settings file turns on.
    negations = {f"no_{each}": each for each in switches if "config" in flags.by_name(panels)}
    negations = {no: each for no, each in negations.items() if no not in switches}

    def invoke(**values: Any) -> int:
        given = {
            key: value
            for key, value in values.items()
            if value is not None and value is not False and value != []
        }
        given |= {negations[no]: False for no in negations if given.pop(no, False)}
        if given.get("source", "").endswith(".toml"):
            given["config"] = given.pop("source")
        if "config" in given:
            given = importlib.import_module("rtrls.cli.config").with_config(given, panels)
        return getattr(importlib.import_module(f"rtrls.cli.{name}"), name)(given)

    parameters = [_option(flag, panel) for panel, members in panels.items() for flag in members]
    parameters += [_option(flags.switch(no, ""), None) for no in negations]
    if argument:
        described = typer.Argument(metavar=argument.value, help=argument.help, show_default=False)
        default = None if argument.name == "source" else inspect.Parameter.empty
        parameters.insert(0, _parameter(argument.name, Annotated[str, described], default))
    invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    invoke.__annotations__ = {each.name: each.annotation for each in parameters}
    epilog = "Examples:\n\n" + "\n\n".join(examples)
    app.command(name, help=about, epilog=epilog)(invoke)


def _option(flag: flags.Flag, panel: str | None) -> inspect.Parameter:
    option = typer.Option(
        flags.spelled(flag.name),
        *flag.aliases,
        metavar=flag.value or " ",
        help=flag.help,
        rich_help_panel=panel,
        hidden=panel is None,
        show_default=False,
    )
    return _parameter(flag.name, Annotated[flag.kind, option], False if flag.kind is bool else None)


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if version:
        print(f"rtrls {rtrls.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit(BAD_INPUT)


_command(
    "demo",
    "Run the simulator and the live loop, with nothing to set up.",
    ["rtrls demo"],
    flags.DEMO,
)
_command(
    "run",
    "Stream an instrument into a model, live. With no model, show what it sends.",
    [
        "rtrls run /dev/ttyACM0",
        "rtrls run /dev/ttyACM0 --u pwm --y rpm --arx 2,2,1 --rate 1000",
        "rtrls run COM3 --y rpm --arx 2,2,1 --rate 100 "
        "--control poles --setpoint 50 --settle 0.5 --limits 0,255",
    ],
    flags.RUN,
    flags.Flag(
        "source",
        str,
        "SOURCE",
        "A serial port, tcp://host:port, udp://host:port, a pyserial URL, or a rig's .toml file.",
    ),
)
_command(
    "fit",
    "Fit the same models to a saved log or a recording.",
    [
        "rtrls fit log.csv --u pwm --y rpm --arx auto --offset",
        "rtrls fit log.csv --x volts --y force",
    ],
    flags.FIT,
    flags.Flag(
        "file", str, "FILE", "A table, a terminal capture or a recording; - is standard input."
    ),
)
_command(
    "report",
    "Draw a recording as one HTML page or one picture.",
    ["rtrls report run.csv -o run.html", "rtrls report run.csv -o run.png"],
    flags.REPORT,
    flags.Flag("file", str, "FILE.csv", "A recording, from `rtrls run --record`."),
)
_command(
    "latency",
    "Measure what this machine and link can hold: the timer, a whole tick and a round trip.",
    [
        "rtrls latency",
        "rtrls latency --only timer -i 1000 -D 1m -p 80 -m -h 400",
        "rtrls latency --arx 4,4,1 --window 500 --link /dev/ttyACM0 --sweep",
    ],
    flags.LATENCY,
)
_command(
    "ports", "List the serial ports, and what each is.", ["rtrls ports"], {"Options": [flags.JSON]}
)


def main() -> None:
    # The matrices are small, and BLAS threads that spin would compete with the loop for a core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(_status_of(lambda: app(prog_name="rtrls", standalone_mode=False)))


def _status_of(command: Callable[[], int | None]) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        return command() or 0
    except InputError as error:
        return _complain(str(error), BAD_INPUT)
    except rtrls.SourceError as error:
        return _complain(str(error), SOURCE_FAILED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _complain(
            f"Cannot use {error.filename or 'a file'}: {error.strerror}; check the path.",
            BAD_INPUT,
        )
    except MemoryError:
        return _complain("There is not enough memory; use a smaller model or window.", BAD_INPUT)
    except typer.Abort:
        raise KeyboardInterrupt from None
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export its base of usage errors.
            raise
        command_path = getattr(getattr(error, "ctx", None), "command_path", "rtrls")
        return _complain(
            f"{error.format_message().rstrip('.')}; see `{command_path} --help`.", BAD_INPUT
        )


def _complain(sentence: str, status: int) -> int:
    say(f"rtrls: {sentence}")
    return status

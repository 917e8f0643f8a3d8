"""The `rtrls` command. It imports a command's module only to run it, so that help is quick."""

import contextlib
import importlib
import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import rtrls
from rtrls.cli.commands import COMMANDS, Command
from rtrls.cli.config import with_config
from rtrls.cli.printing import respell_what_cannot_be_encoded, say
from rtrls.errors import InputError, is_broken_pipe
from rtrls.jit.progress import shown_by
from rtrls.settings.declare import Declaration, flag_of
from rtrls.settings.values import SWITCH, text

SOURCE_FAILED, BAD_INPUT = 1, 2
_CONFIG = Declaration(
    text("FILE.toml"), "Read settings from here. Flags override them.", title="Output"
)
_WANTS_ALL_HELP = "rtrls.wants_all_help"


class _BlankHelpType:
    """Some releases of typer show `<bool>` beside a switch that has no metavar."""

    def get_help_option(self, context: Any) -> Any:
        option = super().get_help_option(context)  # type: ignore[misc]
        option.metavar = " "
        return option


class _Command(_BlankHelpType, TyperCommand):
    def parse_args(self, context: Any, words: list[str]) -> list[str]:
        return super().parse_args(context, COMMANDS[str(self.name)].respell(words))

    def format_help(self, context: Any, formatter: Any) -> None:
        command = COMMANDS[str(self.name)]
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                # Some releases of typer put `<str>` beside it, and have no setting against that.
                parameter.display_type_rich = lambda ctx: None  # type: ignore[attr-defined]
        if command.has_short_help and not context.meta.get(_WANTS_ALL_HELP):
            rare = {name for name, each in command.declarations().items() if not each.everyday}
            for option in self.params:
                if option.name in rare:
                    option.hidden = True  # type: ignore[attr-defined]
            self.epilog = (
                f"{_examples(command)}\n\n"
                f"These are the everyday flags. For {len(rare)} more: rtrls {self.name} --help-all"
            )
        super().format_help(context, formatter)


class _Group(_BlankHelpType, TyperGroup): ...


app = typer.Typer(
    cls=_Group,
    help="Recursive least squares in real time. Start with: rtrls demo",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)


def _register(command: Command) -> None:
    declared, argument = command.declarations(), command.argument
    # For overriding a switch that a settings file turns on.
    negations = {
        f"no_{name}": name
        for name, each in declared.items()
        if command.takes_config and each.value is SWITCH and f"no_{name}" not in declared
    }

    def invoke(**values: Any) -> int:
        given = {name: value for name, value in values.items() if value not in (None, False, [])}
        given |= {negations[no]: False for no in negations if given.pop(no, False)}
        return _run(command, given)

    in_order = sorted(declared.items(), key=lambda item: _place_of(item[1].title))
    parameters = [_option(name, each, command.aliases.get(name, ())) for name, each in in_order]
    parameters += [_option(no, Declaration(SWITCH, "")) for no in negations]
    if command.takes_config:
        parameters.append(_option("config", _CONFIG))
    parameters.append(_help_all_option(is_listed=command.has_short_help))
    if argument:
        # Optional here, since a settings file may give it; `_run` asks for it.
        described = typer.Argument(metavar=argument.metavar, help=argument.help, show_default=False)
        kind: Any = list[str] if argument.is_repeatable else str
        parameters.insert(0, _parameter(argument.name, Annotated[kind, described], None))
    invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    invoke.__annotations__ = {each.name: each.annotation for each in parameters}
    app.command(command.name, cls=_Command, help=command.about, epilog=_examples(command))(invoke)


def _examples(command: Command) -> str:
    return "\n\n".join(["Examples:", *command.examples])


def _help_all_option(*, is_listed: bool) -> inspect.Parameter:
    def show(context: typer.Context, is_given: bool) -> None:
        if is_given:
            context.meta[_WANTS_ALL_HELP] = True
            print(context.get_help())
            raise typer.Exit

    option = typer.Option(
        "--help-all",
        metavar=" ",
        help="Show every flag and exit.",
        hidden=not is_listed,
        is_eager=True,
        callback=show,
    )
    return _parameter("help_all", Annotated[bool, option], False)


def _run(command: Command, given: dict[str, Any]) -> int:
    extra: dict[str, Any] = {}
    if given.get("source", "").endswith(".toml"):
        given["config"] = given.pop("source")
    if "config" in given:
        given, extra["notes"] = with_config(given, command)
    if argument := command.argument:
        if argument.name not in given:
            raise InputError(f"Give a {argument.metavar}. {argument.help}")
        extra[argument.name] = given.pop(argument.name)
    flags = command.flags.from_keywords(given)
    function = getattr(importlib.import_module(f"rtrls.cli.{command.name}"), command.name)
    with shown_by(lambda line: None) if given.get("quiet") else contextlib.nullcontext():
        return function(flags, **extra)


def _place_of(title: str) -> int:
    return {"Model": -1, "Output": 1}.get(title, 0)


def _option(name: str, declared: Declaration, aliases: tuple[str, ...] = ()) -> inspect.Parameter:
    option = typer.Option(
        flag_of(name),
        *aliases,
        metavar=declared.value.metavar or " ",
        help=declared.help,
        rich_help_panel=declared.title or None,
        hidden=not declared.title,
        show_default=False,
    )
    if declared.value is SWITCH:
        return _parameter(name, Annotated[bool, option], False)
    kind: Any = list[str] if declared.value.is_repeatable else str
    return _parameter(name, Annotated[kind, option], None)


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", metavar=" ", help="Print the version.")
    ] = False,
) -> None:
    if version:
        print(f"rtrls {rtrls.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit(BAD_INPUT)


for _command in COMMANDS.values():
    _register(_command)


def main() -> None:
    # The matrices are small, and BLAS threads that spin would compete with the loop for a core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(_status_of(lambda: app(prog_name="rtrls", standalone_mode=False)))


def _status_of(command: Callable[[], int | None]) -> int:
    respell_what_cannot_be_encoded()
    try:
        return command() or 0
    except InputError as error:
        return _complain(str(error), BAD_INPUT)
    except rtrls.SourceError as error:
        return _complain(str(error), SOURCE_FAILED)
    except OSError as error:
        if is_broken_pipe(error):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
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

"""Build the command line from the declarations, and turn failures into messages and exit codes."""

from __future__ import annotations

import gc
import inspect
import json
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand, TyperGroup

from ecumene import __version__
from ecumene.cli.catalogue import all_commands, catalogue, command_named
from ecumene.cli.declare import REGISTRY, Command, Parameter
from ecumene.cli.messages import JsonMessages, TextMessages
from ecumene.cli.old_flags import respelt_arguments
from ecumene.cli.overview import listed, overview
from geo.core.errors import EcumeneWarning, InputError
from geo.core.overwriting import protecting
from geo.core.progress import listening

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130
_choice_type: Any = StrEnum  # made at run time, which type checkers cannot follow


def main() -> None:
    """The ``ecumene`` program."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # tidy up as after Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # old consoles lack some letters
    # Importing the libraries makes many lasting objects. Searching them for garbage, as they load
    # and again at exit, would take a quarter of a small job's time.
    gc.set_threshold(50_000)
    code = execute(sys.argv[1:])
    gc.freeze()
    sys.exit(code)


def execute(arguments: Sequence[str]) -> int:
    """Run one command line in this process and return its exit code."""
    app = typer.Typer(
        cls=_Program,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        no_args_is_help=True,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    app.command("list")(_list)
    for command in _needed(arguments):
        app.command(command.name, cls=_Parser, help=command.help)(_callback(command))
    try:
        app(list(arguments), prog_name="ecumene")
    except SystemExit as ending:
        return int(ending.code or 0)
    return 0


def _needed(arguments: Sequence[str]) -> list[Command]:
    """The command that is named, since loading all is slow; or all, to suggest one after a slip."""
    for before, word in pairwise(["", *arguments]):
        if not word.startswith("-") and before not in ("--messages", "--protect"):
            found = command_named(word)
            return [found] if found else all_commands()
    return []


class _Program(TyperGroup):
    """Shows the overview in place of a list of every command."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        print(overview(all_commands()))


def _list(
    context: typer.Context,
    group: Annotated[str | None, typer.Argument(help="One group; all by default.")] = None,
) -> None:
    """List the commands of a group."""
    raise typer.Exit(_guarded(lambda: listed(all_commands(), group), context.obj))


class _Parser(TyperCommand):
    """Reads a command's arguments, old spellings included."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        def respell() -> None:
            args[:] = respelt_arguments(REGISTRY[str(self.name)], args)

        if code := _guarded(respell, ctx.obj):
            raise typer.Exit(code)
        return super().parse_args(ctx, args)


def _printer(text: Callable[[], str]) -> Callable[[bool], None]:
    def show(wanted: bool) -> None:
        if wanted:
            print(text())
            raise typer.Exit

    return show


def _options(
    context: typer.Context,
    messages: Literal["text", "json"] = "text",
    version: Annotated[
        bool, typer.Option("--version", callback=_printer(lambda: __version__))
    ] = False,
    describe: Annotated[
        bool,
        typer.Option("--describe", callback=_printer(lambda: json.dumps(catalogue(), indent=1))),
    ] = False,
    protect: list[str] | None = None,
) -> None:
    """The options that come before a command. The overview describes them."""
    context.obj = JsonMessages() if messages == "json" else TextMessages()
    context.with_resource(protecting(protect))


def _callback(command: Command) -> Callable[..., None]:
    def run(_context: typer.Context, **values: Any) -> None:
        given = {name: _plain(value) for name, value in values.items() if value not in (None, [])}
        raise typer.Exit(_guarded(lambda: command.function(**given), _context.obj))

    context = inspect.Parameter(
        "_context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context
    )
    parameters = [context, *map(_for_typer, command.parameters)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.value if isinstance(value, StrEnum) else value


def _for_typer(parameter: Parameter) -> inspect.Parameter:
    kind: Any = parameter.type
    if parameter.choices:
        kind = _choice_type(parameter.name, {choice: choice for choice in parameter.choices})
    default: Any = ... if parameter.required else parameter.default
    if parameter.many:
        kind = list[kind]
        default = default if parameter.required else list(default or ()) or None
    role = parameter.role
    if parameter.positional:
        described = typer.Argument(default, help=role.help)
    else:
        flag = parameter.flag
        if parameter.type is bool and parameter.default:
            flag = f"{flag}/--no-{flag[2:]}"
        panel = "Advanced options" if role.advanced else None
        described = typer.Option(default, flag, rich_help_panel=panel, help=role.help)
    return inspect.Parameter(
        parameter.name, inspect.Parameter.KEYWORD_ONLY, default=described, annotation=kind
    )


def _guarded(job: Callable[[], Iterable[str] | None], messages: TextMessages | JsonMessages) -> int:
    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        messages.say("warning", str(message))

    try:
        with warnings.catch_warnings(), listening(messages):
            warnings.showwarning = show_warning
            for category in (DeprecationWarning, FutureWarning):  # meant for programmers
                warnings.simplefilter("ignore", category)
            warnings.simplefilter("default", EcumeneWarning)
            said = job()
            for result in filter(None, [said] if isinstance(said, str) else said or ()):
                messages.say("result", result)
    except InputError as error:
        messages.say("error", str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        messages.say("error", "Stopped. Earlier outputs are unchanged.")
        return INTERRUPTED
    except MemoryError:
        messages.say("error", "The machine ran out of memory. Earlier outputs are unchanged.")
        return FAILED
    except OSError as error:
        messages.say("error", f"{error}. Earlier outputs are unchanged.")
        return FAILED
    return 0

"""Describe every command, with its arguments and flags, and the statuses with which they exit."""

from collections.abc import Iterator
from typing import Any

import typer

from tools.reference.json_schema import describe_default
from tools.reference.markdown import (
    as_code,
    format_table,
    join_blocks,
    join_code,
    to_one_line,
)
from wattcast.cli import commands, exit_status

_WORD_BY_TYPE = {"float": "NUMBER", "int": "N", "path": "PATH", "str": "TEXT"}


def build_sections() -> dict[str, str]:
    """Return the sections `summary`, `exit-statuses` and `commands`."""
    summaries = (
        (f"[`{name}`](#wattcast-{name})", entry.summary)
        for name, entry in commands.COMMANDS.items()
    )
    statuses = ((str(status), meaning) for status, meaning in exit_status.MEANINGS.items())
    blocks = (
        block
        for name in commands.COMMANDS
        for block in _describe_command(f"wattcast {name}", _load_command(name))
    )
    return {
        "summary": format_table(("Command", "What it does"), summaries),
        "exit-statuses": format_table(("Status", "Meaning"), statuses),
        "commands": join_blocks(*blocks),
    }


def _load_command(name: str) -> Any:
    """Import a command, and return typer's description of it."""
    app = typer.Typer()
    commands.register(app, name)
    return typer.main.get_group(app).commands[name]


def _describe_command(words: str, command: Any) -> Iterator[str]:
    """Yield the blocks that describe a command, and then those of any subcommands."""
    yield f"## {words}"
    yield from map(to_one_line, command.help.split("\n\n"))
    subcommands = getattr(command, "commands", {})
    for name, subcommand in subcommands.items():
        yield from _describe_command(f"{words} {name}", subcommand)
    if subcommands:
        return

    arguments = [parameter for parameter in command.params if _is_argument(parameter)]
    yield f"```text\n{' '.join([words, *map(_format_argument, arguments), '[FLAGS]'])}\n```"
    # Only the flags of settings have a panel in `--help`.
    own_parameters = [parameter for parameter in command.params if not parameter.rich_help_panel]
    yield format_table(("Argument or flag", "Meaning"), map(_build_row, own_parameters))
    if setting_flags := [flag.opts[0] for flag in command.params if flag.rich_help_panel]:
        yield f"These [settings](settings.md) are flags too: {join_code(sorted(setting_flags))}."


def _is_argument(parameter: Any) -> bool:
    """Return whether a parameter is given by its position, and not as a flag."""
    return isinstance(parameter, typer.core.TyperArgument)


def _format_argument(argument: Any) -> str:
    """Return an argument as a line of usage shows it, such as `FILES...` or `[BOOK]`."""
    name = argument.name.upper() + ("..." if argument.nargs == -1 else "")
    return name if argument.required else f"[{name}]"


def _build_row(parameter: Any) -> tuple[str, str]:
    """Return how an argument or a flag is written, and its help text with any default."""
    if not parameter.help:
        raise ValueError(f"the parameter {parameter.name} has no help text")
    if _is_argument(parameter):
        return as_code(parameter.name.upper()), parameter.help
    spellings = [*parameter.opts, *parameter.secondary_opts]
    if parameter.is_flag:
        return join_code(spellings), parameter.help
    spellings[-1] += f" {_name_value(parameter)}"
    default = describe_default(parameter.default)
    return join_code(spellings), parameter.help + (f" The default is {default}." if default else "")


def _name_value(flag: Any) -> str:
    """Return the word that stands for a flag's value, as `--help` has it."""
    if flag.metavar:
        return str(flag.metavar).replace("|", " or ")
    shown_type = flag.display_type(typer.Context(typer.core.TyperCommand("wattcast"))).strip("<>")
    if "|" in shown_type:
        return "{" + ",".join(shown_type.split("|")) + "}"
    for name, word in _WORD_BY_TYPE.items():
        if name in shown_type.lower():
            return word
    raise ValueError(f"no word stands for {shown_type}, the type of the flag {flag.name}")

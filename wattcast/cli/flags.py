"""Build commands' flags from the settings, so that each setting is defined and described once.

A command lists the settings that it takes in `with_settings`, usually by the groups below. The
settings are slow to import, so this module knows only their names. Their validation, help texts and
defaults are loaded when a command runs or shows its help.
"""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from stream.core.errors import SettingsError

# Groups of settings that commands take together.
GRID = ("timezone", "unit", "interval")
COSTS = ("holidays", "over_price", "under_price")
ENGINE = (
    *GRID,
    *COSTS,
    "prior",
    "horizon",
    "preset",
    "gate",
    "gates",
    "working_days",
    "dead_band_mw",
    "trading_cost",
    "portfolio",
    "calendars",
    "load_clock",
    "inputs",
    "price_inputs",
    "blend",
    "quantiles",
    "min_value",
    "max_value",
    "min_level",
    "max_level",
    "publish",
    "kind",
    "capacity",
    "curtail_below",
    "market",
    "ready_minutes",
    "challenger",
)
REFERENCE_FILES = ("prices", "blend_from", "members", "losses", "overrides", "events")
TRADING = ("product_minutes", "lot_mw", "hedges")
RECORD = ("store", "retain_days")
FILES = (
    "column",
    "stamp",
    "date_order",
    "decimal",
    "channel",
    "meter",
    "cumulative",
    "block",
    "sheet",
    "encoding",
    "file_timezone",
    "delay",
    "mapping",
)
PRICE_FILES = ("area", "price", "price_column")
REFERENCE_OPTIONS = (*PRICE_FILES, "blend_notice")
KAFKA = ("brokers", "topic_prefix", "partitions")

# The settings whose flags take no value, as `--prior` and `--no-prior`.
SWITCHES = ("prior", "cumulative", "wall_clock", "accept_loss")
# The settings whose flags may be given several times.
_REPEATABLE = (
    "blend",
    "blend_from",
    "challenger",
    "mapping",
    "prices",
)

# What `--help` shows for a flag's value, where the last word of the flag would not say it.
_METAVARS = {"blend": "NAME|FILE", "blend_from": "FILE", "challenger": "NAME=VALUE"}

# The panel of `--help` that shows each setting's flag.
_HELP_PANELS = {
    **dict.fromkeys((*ENGINE, *REFERENCE_FILES, *TRADING), "Meters"),
    **dict.fromkeys((*FILES, *REFERENCE_OPTIONS), "Files"),
    **dict.fromkeys((*RECORD, "currency", "desk_url"), "Record"),
}
_DEFAULT_HELP_PANEL = "Kafka"

# One lead, or a range of them, from 1 to 9999.
_LEAD_RANGE = re.compile(r"(?P<first>[1-9]\d{0,3})(?:-(?P<last>[1-9]\d{0,3}))?")

# Parameters that are not settings, and that several commands share.
Files = Annotated[list[Path], typer.Argument(help="Files or folders; - is standard input.")]
Weather = Annotated[
    list[Path] | None,
    typer.Option(help="Weather and other inputs, as forecast. Repeat it for more."),
]
Config = Annotated[
    Path | None,
    typer.Option(help="A TOML file of settings. By default, the one that `init` wrote here."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
StateFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A folder that keeps what was learned, to go on from."),
]
AsOf = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Use only what had been received by a time, or by now."),
]
ForceTime = Annotated[
    bool,
    typer.Option(
        "--force-time",
        help="Insist on an --as-of that is in the future, far past the data, or before the state.",
    ),
]
ForGate = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The gate to buy at. By default, the next to close."),
]
BidsFile = Annotated[
    Path | None,
    typer.Option(help="Write the bids in MW and lots: CSV, xlsx, or a schedule document in XML."),
]
Leads = Annotated[str | None, typer.Option(help="The leads to show and write, as 1,6,48.")]

Command = Callable[..., None]


class DescribedCommand(TyperCommand):
    """A command whose flags take their help texts and defaults from the settings' fields."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Copy each setting's description and default to its flag, and then format the help."""
        from wattcast.settings import Settings

        for flag in self.params:
            # Only the flags of settings have a panel.
            if isinstance(flag, TyperOption) and flag.rich_help_panel and flag.name:
                field = Settings.model_fields[flag.name]
                flag.help = field.description
                if field.default not in (None, ()) and flag.name not in SWITCHES:
                    flag.show_default = str(field.default)
        super().format_help(ctx, formatter)


def with_settings(*names: str, uses_desk_record: bool = True) -> Callable[[Command], Command]:
    """Return a decorator that gives a command `--config` and a flag for each named setting.

    The command's first parameter must be its `Settings`. typer sees the flags in place of that
    parameter, and the command is called with the settings that `load_settings` makes of them. A
    command that replays arbitrary files passes `uses_desk_record=False`, so that it writes to the
    daily job's record only if `--store` names it.
    """

    def decorate(command: Command) -> Command:
        """Wrap a command in a function whose signature has the flags."""

        @wraps(command)
        def run_with_settings(config: Path | None, **arguments: Any) -> None:
            """Load the settings from their flags, and pass the other arguments on."""
            from wattcast.settings import load_settings

            flag_values = {name: arguments.pop(name) for name in names}
            settings = load_settings(config, flag_values, uses_desk_record=uses_desk_record)
            command(settings, **arguments)

        added = [_keyword_parameter("config", Config), *map(_setting_parameter, names)]
        return _declare_parameters(run_with_settings, command, added)

    return decorate


def with_setting_flags(*names: str) -> Callable[[Command], Command]:
    """Return a decorator that gives a command a flag for each named setting, and reads no file.

    The command's first parameter gets the flags' values by name, not yet validated. None means that
    a flag was not given.
    """

    def decorate(command: Command) -> Command:
        """Wrap a command in a function whose signature has the flags."""

        @wraps(command)
        def run_with_flags(**arguments: Any) -> None:
            """Gather the settings' flags, and pass the other arguments on."""
            flag_values = {name: arguments.pop(name) for name in names}
            command(flag_values, **arguments)

        return _declare_parameters(run_with_flags, command, list(map(_setting_parameter, names)))

    return decorate


def _declare_parameters(
    wrapper: Command, command: Command, added: list[inspect.Parameter]
) -> Command:
    """Set the signature that typer sees: the command's parameters but the first, and `added`."""
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *added]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _setting_parameter(name: str) -> inspect.Parameter:
    """Build the parameter from which typer makes a setting's flag.

    A value stays text here. `Settings` converts it, as it does an environment variable.
    """
    last_word = name.rpartition("_")[2].upper()  # As in `--over-price PRICE`.
    metavar: str | None = _METAVARS.get(name, last_word)
    value_type: Any = str | None
    if name in SWITCHES:
        metavar = None
        value_type = bool | None
    elif name in _REPEATABLE:
        value_type = list[str] | None
    option = typer.Option(
        metavar=metavar,
        show_default=False,
        rich_help_panel=_HELP_PANELS.get(name, _DEFAULT_HELP_PANEL),
    )
    return _keyword_parameter(name, Annotated[value_type, option])


def _keyword_parameter(name: str, annotation: Any) -> inspect.Parameter:
    """Build a keyword-only parameter whose default is None."""
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def parse_leads(text: str | None) -> list[int] | None:
    """Parse the value of `--leads`, such as `1,6,48` or `1-4`, into sorted distinct leads.

    None, which means that the flag was not given, stays None.

    Raises
    ------
    SettingsError
        If an item is neither a lead nor a range of leads, or the text selects no lead.
    """
    if text is None:
        return None
    problem = SettingsError("--leads takes whole numbers from 1, as 1,6,48 or 1-4")
    leads: set[int] = set()
    for item in text.split(","):
        match = _LEAD_RANGE.fullmatch(item.strip())
        if match is None:
            raise problem
        last = match["last"] or match["first"]
        leads.update(range(int(match["first"]), int(last) + 1))
    if not leads:
        raise problem
    return sorted(leads)

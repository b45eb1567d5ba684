"""Handle the arguments of public functions, and address errors and warnings to their callers."""

import inspect
import re
import warnings
from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pydantic import BaseModel

from stream.core.errors import WattcastError
from stream.meters.fleet import Fleet
from wattcast.settings import merge_sources, read_calendar_files, read_valid_config

Parameters = ParamSpec("Parameters")
ResultT = TypeVar("ResultT")

# A flag such as `--date-order` or `--no-prior`, but not two hyphens inside a word or a path.
_FLAG = re.compile(r"(?<![\w/-])--(?P<negation>no-)?(?P<name>[a-z]+(?:-[a-z]+)*)")
_API_FOLDER = Path(__file__).parent


def merge_config(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Merge a function's arguments with its TOML file `config`. Arguments take precedence.

    Parameters
    ----------
    arguments
        The function's `locals()`. An argument that is None counts as not given.

    Raises
    ------
    SettingsError
        If the file cannot be read, or has a setting that is unknown or invalid.
    """
    if arguments["config"] is None:
        return dict(arguments)
    from_file = read_valid_config(Path(arguments["config"]))
    given = {name: value for name, value in arguments.items() if value is not None}
    return {**arguments, **merge_sources(from_file, given)}


def select_fleet_settings(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the meters' settings, with the portfolio of all meters that `portfolio` may name.

    Calendars that are given as a file are read, and each remark on that is a warning.
    """
    remarks: list[str] = []
    settings = select_settings(read_calendar_files(arguments, remarks=remarks), Fleet)
    for remark in remarks:
        warn_caller(remark)
    if name := arguments.get("portfolio"):
        settings["portfolios"] = {name: {}, **settings.get("portfolios", {})}
    return settings


def select_settings(arguments: Mapping[str, Any], options_type: type[BaseModel]) -> dict[str, Any]:
    """Return those of a function's arguments that set a field of `options_type`.

    A public function has a keyword argument for each setting, whose default is None. An argument
    that is None is left out, so that the setting's own default applies.

    Parameters
    ----------
    arguments
        The function's `locals()`, or what `merge_config` has made of them.
    options_type
        The model that declares the settings, such as `Fleet`.
    """
    names = options_type.model_fields
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def errors_name_arguments(function: Callable[Parameters, ResultT]) -> Callable[Parameters, ResultT]:
    """Decorate a function so that its errors name arguments where they would name flags.

    For example, `pass --date-order` becomes `pass date_order=`.
    """

    @wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> ResultT:
        """Call the function, and reword any `WattcastError` that it raises."""
        try:
            return function(*arguments, **keywords)
        except WattcastError as error:
            error.args = (name_arguments(str(error)),)
            raise

    return call


def name_arguments(message: str) -> str:
    """Return a message with each flag of the command line spelled as its keyword argument."""
    return _FLAG.sub(_flag_to_argument, message)


def _flag_to_argument(flag: re.Match[str]) -> str:
    """Spell a flag as a keyword argument: `--no-prior` as `prior=False`, `--unit` as `unit=`."""
    name = flag["name"].replace("-", "_")
    return f"{name}=False" if flag["negation"] else f"{name}="


def warn_caller(message: str) -> None:
    """Issue a warning that points at the line of the user's code that called into this package.

    The warning names arguments where the message names flags.
    """
    frame = inspect.currentframe()
    stack_level = 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_API_FOLDER):
        frame = frame.f_back
        stack_level += 1
    warnings.warn(name_arguments(message), stacklevel=stack_level)

"""Load and validate the settings of a command.

A setting has one name, which is its flag, its `WATTCAST_*` environment variable and its key in the
TOML file. A flag takes precedence over a variable, a variable over the file, and the file over the
default. This module also parses the dates and times that commands take as text.

A *desk's file* is a TOML file with a table `[daily]`, as `wattcast init` writes it. Commands find
one that is called `wattcast.toml` in the current folder without being told.
"""

import codecs
import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from datetime import UTC, date, datetime, time
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic_settings
from pydantic import BaseModel, BeforeValidator, Field, PrivateAttr, ValidationError
from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from consumers.options import DeskOptions, RecordOptions, WorkerOptions
from producers.feeds.book_tables import open_book_tables
from producers.feeds.calendar_tables import parse_calendars
from producers.feeds.options import BlendOptions, WeatherOptions
from producers.files.containers.unpacking import file_stem
from producers.files.options import FileOptions
from producers.kafka.connection import Connection
from stream.core import zones
from stream.core.errors import SettingsError, describe_validation_error
from stream.meters.fleet import GATE_ALTERNATIVES, Fleet, Portfolio
from wattcast.daily_options import DailyOptions, WebhookOptions
from wattcast.trading.options import TradingOptions

DESK_FILE = Path("wattcast.toml")
_MAX_CONFIG_MEGABYTES = 32
MAX_CONFIG_BYTES = _MAX_CONFIG_MEGABYTES << 20
_EPOCH_DATE = date(1970, 1, 1)
PATH_SETTINGS = ("prices", "blend_from", "members", "losses", "overrides", "events", "hedges")
_PATH_LIST_SETTINGS = ("prices", "blend_from")
_DAILY_PATH_SETTINGS = ("inbox", "state", "schedules", "bids")
_PLAIN_TEXT_SETTINGS = (
    "inputs",
    "price_inputs",
    "calendars",
    "quantiles",
    "gates",
    "prices",
    "mapping",
    "blend",
    "blend_from",
)

OptionsT = TypeVar("OptionsT", bound=BaseModel)


def _wrap_single_path(value: Any) -> Any:
    """Put a single path in a list, and return any other value unchanged."""
    return [value] if isinstance(value, str | Path) else value


Paths = Annotated[tuple[Path, ...], BeforeValidator(_wrap_single_path)]


class Settings(
    BaseSettings,
    Fleet,
    FileOptions,
    Connection,
    WorkerOptions,
    WeatherOptions,
    BlendOptions,
    TradingOptions,
    RecordOptions,
    DeskOptions,
    WebhookOptions,
):
    """Every setting of every command, in one flat namespace.

    Each component declares its own options, and this class inherits them all. The properties hand
    a component only the options that it declared. Build an instance with `load_settings`.
    """

    model_config = SettingsConfigDict(
        env_prefix="WATTCAST_", env_ignore_empty=True, env_nested_delimiter="__", frozen=True
    )

    portfolio: str | None = Field(
        default=None,
        min_length=1,
        max_length=200,
        description="A name under which to forecast the sum of all meters as well.",
    )
    prices: Paths = Field(
        default=(),
        description="A file of prices for each interval, to order and score at. Repeat it for"
        " more.",
    )
    blend_from: Paths = Field(
        default=(), description="A file of the forecasts that --blend names. Repeat it for more."
    )
    members: Path | None = Field(
        default=None,
        description="A file that says which meters are in which portfolio on which days.",
    )
    losses: Path | None = Field(default=None, description="A file of the members' loss factors.")
    overrides: Path | None = Field(
        default=None, description="A file of manual changes to schedules."
    )
    events: Path | None = Field(
        default=None,
        description="A file of shutdowns and other periods whose readings are not to be learned.",
    )
    daily: DailyOptions | None = Field(
        default=None, description="The folders and the record of the daily job."
    )

    _config_path: Path | None = PrivateAttr(default=None)
    _calendar_files: tuple[Path, ...] = PrivateAttr(default=())
    _calendar_remarks: tuple[str, ...] = PrivateAttr(default=())

    @classmethod
    def settings_customise_sources(cls, *_: Any, **sources: Any) -> Any:
        """Tell pydantic to use only the constructor's arguments.

        `load_settings` reads the environment itself, to rank it between the flags and the file.
        """
        return (sources["init_settings"],)

    def _extract(self, options_type: type[OptionsT], **replacements: Any) -> OptionsT:
        """Copy the settings that `options_type` declares into a new instance of it."""
        values = {name: getattr(self, name) for name in options_type.model_fields}
        return options_type(**values | replacements)

    @property
    def config_path(self) -> Path | None:
        """Return the TOML file that was read, or None if there was none."""
        return self._config_path

    @property
    def calendar_files(self) -> tuple[Path, ...]:
        """Return the files from which the `calendars` of any level of the settings were read."""
        return self._calendar_files

    @property
    def calendar_remarks(self) -> tuple[str, ...]:
        """Return a line on each thing that was assumed or left out in the files of calendars."""
        return self._calendar_remarks

    def state_folder(self, given: Path | None = None) -> Path | None:
        """Return the state folder that a flag gave, or else the daily job's, or else None."""
        if given is None and self.daily:
            return self.daily.state
        return given

    @cached_property
    def fleet(self) -> Fleet:
        """Return the meters' settings, with the portfolio of all meters that `portfolio` names."""
        portfolios = self.portfolios
        if self.portfolio:
            portfolios = {self.portfolio: Portfolio()} | portfolios
        return self._extract(Fleet, portfolios=portfolios)

    @cached_property
    def files(self) -> FileOptions:
        """Return the options of the file reader."""
        return self._extract(FileOptions)

    @cached_property
    def connection(self) -> Connection:
        """Return the options of the Kafka clients."""
        return self._extract(Connection)

    @cached_property
    def weather(self) -> WeatherOptions:
        """Return the options of `wattcast weather`."""
        return self._extract(WeatherOptions)

    @cached_property
    def record(self) -> RecordOptions:
        """Return the options of whatever writes the SQL record."""
        return self._extract(RecordOptions)

    @cached_property
    def worker(self) -> WorkerOptions:
        """Return the options of a worker."""
        return self._extract(WorkerOptions)


class _EnvironmentSource(EnvSettingsSource):
    """The `WATTCAST_*` variables. A list may be written as its flag is, in place of JSON."""

    def decode_complex_value(self, field_name: str, field: FieldInfo, value: Any) -> Any:
        """Parse a variable as JSON, unless its setting's own validator reads plain text."""
        if field_name in _PLAIN_TEXT_SETTINGS:
            return value
        return super().decode_complex_value(field_name, field, value)


def load_settings(
    config: Path | None, flags: dict[str, Any], *, uses_desk_record: bool = True
) -> Settings:
    """Merge the flags, the environment and the TOML file, and validate the result.

    Parameters
    ----------
    config
        The TOML file. If None, it is the one that `WATTCAST_CONFIG` names, or else the desk's file
        in the current folder, if there is one.
    flags
        The flags' values, by the setting's name. None means that a flag was not given.
    uses_desk_record
        Whether the record in the table `[daily]` is the default of `store`.

    Raises
    ------
    SettingsError
        If a setting is unknown or invalid. The message names the flag, variable or file.
    """
    config = config or _find_config()
    from_flags = {name: value for name, value in flags.items() if value is not None}
    from_flags |= expand_blend_flag(from_flags)
    from_file = read_config(config) if config else {}
    if uses_desk_record and isinstance(from_file.get("daily"), dict):
        desk_store = from_file["daily"].get("store")
        if isinstance(desk_store, str):
            from_file.setdefault("store", desk_store)
    try:
        from_environment = _EnvironmentSource(Settings)()
    except pydantic_settings.SettingsError as error:
        raise SettingsError(f"a WATTCAST_ variable is not valid JSON: {error}") from None
    calendar_files: list[Path] = []
    calendar_remarks: list[str] = []
    values = merge_sources(from_file, from_environment, from_flags)
    values = read_calendar_files(values, calendar_files, calendar_remarks)
    try:
        settings = Settings(**values)
    except ValidationError as error:
        problem = _describe_with_source(error, from_flags, from_environment, config)
        raise SettingsError(problem) from None
    settings._config_path = config
    settings._calendar_files = tuple(dict.fromkeys(calendar_files))
    settings._calendar_remarks = tuple(dict.fromkeys(calendar_remarks))
    return settings


def merge_sources(*sources: dict[str, Any]) -> dict[str, Any]:
    """Merge settings so that later sources win.

    `gate` and `gates` are two ways to state one thing, so a source that has either of them replaces
    both in the earlier sources.
    """
    merged: dict[str, Any] = {}
    for source in sources:
        if source.keys() & GATE_ALTERNATIVES.keys():
            merged = {name: merged[name] for name in merged if name not in GATE_ALTERNATIVES}
        merged |= source
    return merged


def expand_blend_flag(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the values of `blend` and `blend_from` that the flag `--blend` stands for, if given.

    An item of that flag may be an existing file. The file is then added to `blend_from`, and its
    name without the ending becomes the name of the forecast.
    """
    if not flags.get("blend"):
        return {}
    items = [item for text in flags["blend"] for item in text.split(",") if item.strip()]
    files = [item for item in items if Path(item).suffix and os.path.isfile(item)]
    expanded: dict[str, Any] = {
        "blend": [file_stem(item) if item in files else item.strip() for item in items]
    }
    if files:
        expanded["blend_from"] = [*(flags.get("blend_from") or ()), *files]
    return expanded


def read_valid_config(path: Path) -> dict[str, Any]:
    """Return the settings of a TOML file by name, after validating them without the environment.

    Raises
    ------
    SettingsError
        If the file cannot be read, or a setting is unknown or invalid. The message names the file.
    """
    values = read_calendar_files(read_config(path))
    try:
        Settings(**values)
    except ValidationError as error:
        raise SettingsError(_describe_with_source(error, (), (), path)) from None
    return values


def validate_flags(flags: dict[str, Any]) -> Settings:
    """Validate the values of some flags, and return them as settings. No variable or file is read.

    Raises
    ------
    SettingsError
        If a value is invalid. The message names its flag.
    """
    try:
        return Settings(**read_calendar_files(flags))
    except ValidationError as error:
        raise SettingsError(_describe_with_source(error, flags, (), None)) from None


def _find_config() -> Path | None:
    """Return the file that `WATTCAST_CONFIG` names, or else `./wattcast.toml`, or else None.

    A `wattcast.toml` with no table `[daily]` is used only where it is named.
    """
    if named := os.environ.get("WATTCAST_CONFIG"):
        return Path(named)
    if DESK_FILE.is_file() and "daily" in _parse_toml(DESK_FILE):
        return DESK_FILE
    return None


def _describe_with_source(
    error: ValidationError,
    flag_names: Collection[str],
    variable_names: Collection[str],
    config: Path | None,
) -> str:
    """Describe a validation error, naming the flag, variable or file that gave the bad value."""
    problem = describe_validation_error(error)
    first_error = error.errors()[0]
    location = first_error["loc"]
    if not location:  # The error is about several settings together.
        return problem
    name = str(location[0])
    if name in flag_names:
        return problem.replace(name, f"--{name.replace('_', '-')}", 1)
    if name in variable_names:
        return problem.replace(name, f"WATTCAST_{name.upper()}", 1)
    if first_error["type"] == "extra_forbidden" and location[-1] in Settings.model_fields:
        # A line at the end of a TOML file belongs to the file's last table.
        problem += " in this table; move it above the file's first table"
    return f"{config}: {problem}"


def read_config(path: Path) -> dict[str, Any]:
    """Return the settings of a TOML file by name, not yet validated.

    A key outside any table may have hyphens in place of underscores. A relative path is taken from
    the file's folder.

    Raises
    ------
    SettingsError
        If the file cannot be read, or is not valid TOML.
    """
    values = {name.replace("-", "_"): value for name, value in _parse_toml(path).items()}
    values = _resolve_paths(values, PATH_SETTINGS, path.parent)
    if isinstance(values.get("daily"), dict):
        values["daily"] = _resolve_paths(values["daily"], _DAILY_PATH_SETTINGS, path.parent)
    values = change_every_level(values, lambda level: _resolve_calendar_path(level, path.parent))
    for name in values:
        if name.startswith("_"):  # pydantic would take it as an option of its own, as `_env_file`.
            raise SettingsError(f"{path}: {name}: there is no such setting")
    return values


def _parse_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in UTF-8, or in UTF-16 with a byte order mark."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
        if len(content) > MAX_CONFIG_BYTES:
            raise SettingsError(f"{path} is larger than {_MAX_CONFIG_MEGABYTES} MB, the limit")
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {(error.strerror or '').lower()}") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None


def _resolve_paths(values: dict[str, Any], names: Collection[str], folder: Path) -> dict[str, Any]:
    """Return a TOML table whose keys `names` and `store` have their paths joined to `folder`."""
    resolved = dict(values)
    for name in names:
        if isinstance(values.get(name), str):
            resolved[name] = folder / values[name]
        elif name in _PATH_LIST_SETTINGS and isinstance(values.get(name), list):
            resolved[name] = [folder / str(path) for path in values[name]]
    store = values.get("store")
    if isinstance(store, str) and "://" not in store:  # A SQLite file, and not a database URL.
        resolved["store"] = str(folder / store)
    return resolved


def change_every_level(
    values: Mapping[str, Any], change: Callable[[Mapping[str, Any]], dict[str, Any]]
) -> dict[str, Any]:
    """Return settings with a function applied to each of their levels.

    The levels are the top one, each group, each portfolio, and the challenger of any of those.
    `change` takes the settings of one level, and returns a new dictionary of them.
    """
    changed = change(values)
    if isinstance(changed.get("challenger"), Mapping):
        changed["challenger"] = change(changed["challenger"])
    for table in ("groups", "portfolios"):
        if isinstance(changed.get(table), Mapping):
            changed[table] = {
                name: change_every_level(level, change) if isinstance(level, Mapping) else level
                for name, level in changed[table].items()
            }
    return changed


def _resolve_calendar_path(level: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return one level of settings with any relative path of `calendars` joined to `folder`."""
    if isinstance(level.get("calendars"), str):
        return {**level, "calendars": folder / level["calendars"]}
    return dict(level)


def read_calendar_files(
    values: Mapping[str, Any], paths: list[Path] | None = None, remarks: list[str] | None = None
) -> dict[str, Any]:
    """Return settings in which each `calendars` that names a file has that file's dates instead.

    `paths`, if it is given, gains the files that were read, and `remarks` a line on each thing that
    was assumed or left out in them.

    Raises
    ------
    InputError
        If a file cannot be read, or has an invalid row.
    """
    date_order = values.get("date_order")

    def read_level(level: Mapping[str, Any]) -> dict[str, Any]:
        """Read the file that one level of the settings names, if it names one."""
        path = level.get("calendars")
        if not isinstance(path, str | os.PathLike):
            return dict(level)
        if paths is not None:
            paths.append(Path(path))
        options = from_arguments(FileOptions, date_order=date_order)
        tables = open_book_tables(Path(path), options, "UTC", "calendars")
        return {**level, "calendars": parse_calendars(tables, [] if remarks is None else remarks)}

    return change_every_level(values, read_level)


def from_arguments(options_type: type[OptionsT], /, **values: Any) -> OptionsT:
    """Validate settings that were passed in Python. No variable or file is read.

    Raises
    ------
    SettingsError
        If `options_type` has no setting of some name, or a value is invalid.
    """
    try:
        return options_type(**values)
    except ValidationError as error:
        raise SettingsError(describe_validation_error(error)) from None


def parse_day(flag: str, text: str | None) -> int:
    """Parse an ISO date into days since 1970. No text gives day 0, which precedes all data.

    Raises
    ------
    SettingsError
        If the text is not a date, or has a time other than midnight. The message names `flag`.
    """
    if not text:
        return 0
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise SettingsError(f"{flag} takes a date such as 2024-03-01") from None
    if parsed.time() != time():
        raise SettingsError(f"{flag} takes a whole local day, such as {parsed.date()}")
    return (parsed.date() - _EPOCH_DATE).days


def parse_time(
    flag: str, value: str | datetime | None, zone: str, keyword: str = "now"
) -> int | None:
    """Parse an ISO time, or the word `now`, into epoch seconds. None stays None.

    Parameters
    ----------
    flag
        The flag or argument that gave the value, for the error message.
    value
        The time.
    zone
        The time zone of a time that has no UTC offset.
    keyword
        The word that the error message offers in place of a time.

    Raises
    ------
    SettingsError
        If the value is not a time, or is outside the years that Wattcast handles.
    """
    if value is None:
        return None
    problem = SettingsError(f"{flag} takes {keyword}, or a time such as 2024-03-01T12:00")
    try:
        moment = datetime.now(UTC) if value == "now" else datetime.fromisoformat(str(value))
        epoch_s = int(moment.replace(tzinfo=moment.tzinfo or zones.parse_zone(zone)).timestamp())
    except (ValueError, OverflowError):
        raise problem from None
    if not zones.SECONDS_PER_DAY < epoch_s < zones.LATEST_EPOCH_S:
        raise problem
    return epoch_s

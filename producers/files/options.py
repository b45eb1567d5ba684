"""Options by which a user answers the questions that a file leaves open.

A single option, such as `date_order`, applies to every file. A *mapping* says what the columns of
one kind of file hold, and so can describe a table that the reader does not know.
"""

import re
import tomllib
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from stream.core.errors import describe_validation_error
from stream.meters.setting_types import FrozenSettings, ZoneName
from stream.meters.spec import WEATHER_INPUTS

DateOrder = Literal["dmy", "mdy", "ymd"]  # The order of day, month and year in a date.
Stamp = Literal["start", "end"]  # Which end of its interval a timestamp marks.
DecimalMark = Literal["point", "comma"]
FileKind = Literal["load", "prices", "weather"]  # What a file is read for.

# The keys of a mapping that name the quantities of each kind of file.
LOAD_KEYS = ("load", "export", "meters")
PRICE_KEYS = (
    "day_ahead",
    "imbalance",
    "imbalance_long",
    "imbalance_short",
    "over_price",
    "under_price",
    "price",
)
WEATHER_KEYS = (*WEATHER_INPUTS, "inputs")
QUANTITY_KEYS = (*LOAD_KEYS, *PRICE_KEYS, *WEATHER_KEYS)
# The keys of a mapping that name one column each, which describes a row and is no quantity.
LABEL_KEYS = ("end", "issued", "meter", "channel", "status", "area", "station")
UNANSWERED = "?"  # In a mapping that an error suggests, a value that the user must fill in.

_SECONDS_PER_UNIT = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_MAX_DELAY = timedelta(days=400)


def _validate_encoding(name: str) -> str:
    """Return the name of a text encoding, or raise `ValueError` if Python does not know it."""
    try:
        b"a,1".decode(name, "ignore")
    except LookupError:
        raise ValueError(f"unknown text encoding {name!r}") from None
    return name


def _parse_duration(duration: Any) -> timedelta:
    """Convert a text such as `36h` or `1d12h` to a `timedelta`. Return a `timedelta` unchanged."""
    if isinstance(duration, timedelta):
        return duration
    text = str(duration).lower().replace(" ", "").replace("min", "m")
    if text != "0" and not re.fullmatch(r"(\d{1,6}(\.\d+)?[dhms])+", text):
        raise ValueError("give a span with its unit, such as 36h, 90m or 2d")
    terms = re.findall(r"([\d.]+)(\D)", text)
    return timedelta(seconds=sum(float(count) * _SECONDS_PER_UNIT[unit] for count, unit in terms))


Encoding = Annotated[str, AfterValidator(_validate_encoding)]
Duration = Annotated[
    timedelta, BeforeValidator(_parse_duration), Field(ge=timedelta(0), le=_MAX_DELAY)
]


def _as_tuple(value: Any) -> Any:
    """Put a single value in a tuple, and return a list or a tuple unchanged."""
    return value if isinstance(value, list | tuple) else (value,)


def _validate_column(column: Any) -> Any:
    """Return a heading or a column's number unchanged. Raise `ValueError` for anything else."""
    if isinstance(column, str) or (type(column) is int and column >= 1):
        return column
    raise ValueError("give a column by its heading in quotes, or by its number from 1")


def _as_text_conditions(conditions: Any) -> Any:
    """Convert the columns of a row filter, and the values that it allows in each, to text."""
    if not isinstance(conditions, dict):
        return conditions
    return {str(key): tuple(map(str, _as_tuple(cells))) for key, cells in conditions.items()}


Column = Annotated[int | str, BeforeValidator(_validate_column)]  # A heading, or a number from 1.
Columns = Annotated[tuple[Column, ...], BeforeValidator(_as_tuple)]
# A mapping's row filter, `where`: the values that are allowed in each of some columns.
Conditions = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_text_conditions)]


class Quantity(FrozenSettings):
    """Where a mapping finds one quantity. A bare column stands for a table with only `column`."""

    column: Columns = Field(
        min_length=1,
        description="The quantity's column. For a load, the columns of a list are added up.",
    )
    unit: str | None = Field(
        default=None, description="The unit of a cell, once it is multiplied by `scale`."
    )
    scale: float = Field(
        default=1.0, allow_inf_nan=False, description="The factor by which each cell is multiplied."
    )
    where: Conditions = Field(
        default={},
        description="The rows that have this quantity, if one column has several quantities.",
    )

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_column(cls, value: Any) -> Any:
        """Take a column, or a list of columns, as a quantity with nothing else to say."""
        return value if isinstance(value, dict | cls) else {"column": value}


class FileMapping(FrozenSettings):
    """What the columns of a table hold. Whatever it leaves out, the reader works out as usual.

    A column is given by its heading, or by its number from 1. For the keys in `LABEL_KEYS`, an
    empty text says that the table has no such column.

    Examples
    --------
    >>> FileMapping(time="Day", period=2, load={"column": "E", "unit": "Wh"}).kinds
    ('load',)
    """

    files: Annotated[
        tuple[Annotated[str, Field(pattern="[^./]")], ...], BeforeValidator(_as_tuple)
    ] = Field(
        default=(),
        description="A pattern for the files that the mapping is for, or a list, such as"
        ' `"acme-*.csv"` or `"prices/*"`. Case does not matter.',
    )
    publisher_rules: bool = Field(
        default=True,
        description="Whether what is known of a publisher fills in the rest. Turn it off for a"
        " file that only looks like a known format.",
    )

    sheet: str | None = Field(default=None, description="The worksheet to read.")
    encoding: Encoding | None = Field(
        default=None, description="The file's legacy code page, such as cp1250."
    )
    delimiter: str | None = Field(
        default=None,
        pattern=r'^[^"\r\n]$',
        description="The character between cells. A space stands for any number of spaces.",
    )
    header_line: int | None = Field(
        default=None,
        ge=0,
        description="The number of the line with the headings, or 0 if there are none.",
    )
    where: Conditions = Field(
        default={},
        description='The rows to read, such as `{Name = "WEST"}` or `{1 = ["DET", "EST"]}`. A key'
        " in digits is always a column's number.",
    )
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark.")
    missing: Annotated[tuple[float, ...], BeforeValidator(_as_tuple)] = Field(
        default=(), description="The numbers that stand for no value, such as -999."
    )

    time: Columns = Field(
        default=(),
        description="The column of the date or the timestamp, or a list of those of the year,"
        " month, day, and any hour and minute.",
    )
    time_format: str | None = Field(
        default=None,
        description='How `time` is written, in the codes of `strptime`, such as `"%Y%m%d%H"`.',
    )
    date_cell: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]] | None = Field(
        default=None,
        description="In place of `time`, the line and the column of the date in the title of a"
        " table of one day, such as `[1, 4]`.",
    )
    time_of_day: Columns = Field(
        default=(),
        max_length=2,
        description="The column of the time on the clock, if that is apart from the date. A list"
        " of two gives its hour and minute.",
    )
    period: Columns = Field(
        default=(),
        max_length=2,
        description="The column that numbers the periods of a day. A list of two gives an hour"
        " and the period within it, both from 1.",
    )
    period_minutes: Literal[1, 5, 10, 15, 20, 30, 60] | None = Field(
        default=None, description="The length of a numbered period, in minutes."
    )
    across: bool = Field(
        default=False,
        description="Whether a day's periods run across its row, starting in the quantity's"
        " column.",
    )
    end: Column | None = Field(
        default=None, description="The column with the end of each row's interval."
    )
    issued: Column | None = Field(
        default=None, description="The column that says when each row became known."
    )
    timezone: ZoneName | None = Field(
        default=None,
        description="The time zone of times that have no offset, such as Europe/Oslo, UTC or"
        " +10:00.",
    )
    stamp: Stamp | None = Field(
        default=None,
        description="Which end of its interval a time marks. For weather, it says whether"
        " radiation is over the period after or before, and end puts a numbered"
        " period's values at its end.",
    )
    date_order: DateOrder | None = Field(
        default=None, description="The order of day, month and year in a date such as 03/04/24."
    )

    meter: Column | None = Field(default=None, description="The column with each row's meter.")
    channel: Column | None = Field(
        default=None, description="The column with each row's register or direction."
    )
    status: Column | None = Field(
        default=None, description="The column that says whether each reading is valid."
    )
    load: Quantity | None = Field(
        default=None, description="The load, or the import, from Wh to GWh or from W to GW."
    )
    export: Quantity | None = Field(
        default=None, description="The export, which is subtracted from `load`."
    )
    meters: Quantity | None = Field(
        default=None, description="A list of columns that are a meter each."
    )
    cumulative: bool | None = Field(
        default=None, description="Whether values are a register's running total."
    )
    block: int | None = Field(
        default=None, ge=1, description="Which of several unlabelled blocks of rows to read."
    )

    area: Column | None = Field(
        default=None,
        description="The column with each row's price area, among which --area chooses.",
    )
    day_ahead: Quantity | None = Field(
        default=None,
        description="The day-ahead price. Any price may be in a currency or its hundredths, per"
        ' MWh or kWh, such as `"EUR/MWh"` or `"ct/kWh"`.',
    )
    imbalance: Quantity | None = Field(default=None, description="The single imbalance price.")
    imbalance_long: Quantity | None = Field(
        default=None, description="The imbalance price of a surplus."
    )
    imbalance_short: Quantity | None = Field(
        default=None, description="The imbalance price of a shortfall."
    )
    over_price: Quantity | None = Field(default=None, description="The cost of a surplus.")
    under_price: Quantity | None = Field(default=None, description="The cost of a shortfall.")
    price: Quantity | None = Field(default=None, description="A price whose kind --price gives.")

    station: Column | None = Field(
        default=None, description="The column with each row's weather station."
    )
    temperature: Quantity | None = Field(
        default=None, description="The air's temperature, in °C, °F or K."
    )
    irradiance: Quantity | None = Field(
        default=None,
        description="Global radiation on level ground, in W/m2 or kW/m2, or per period in J/m2,"
        " kJ/m2, MJ/m2, J/cm2, Wh/m2 or kWh/m2.",
    )
    wind: Quantity | None = Field(
        default=None, description="The wind's speed, in m/s, km/h, mph or knots."
    )
    inputs: dict[str, Quantity] = Field(
        default={},
        description="Your own inputs, which the setting `inputs` names, such as `{humidity ="
        ' "U"}`.',
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unanswered(cls, keys: Any) -> Any:
        """Raise `ValueError` if a mapping suggested by an error still has a "?" as a value."""
        if isinstance(keys, dict):
            for key, value in keys.items():
                if UNANSWERED in (value.values() if isinstance(value, dict) else [value]):
                    raise ValueError(f'{key}: replace the "{UNANSWERED}" with what the file has')
        return keys

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        """Raise `ValueError` if keys exclude each other, or one lacks another that it needs."""
        for rivals in (
            ("time", "date_cell"),
            ("time_of_day", "period", "across"),
            ("meters", "load"),
            ("meters", "export"),
        ):
            if len(given := [key for key in rivals if getattr(self, key)]) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}")
        if len(self.time) not in (0, 1, 3, 4, 5) and not self.time_format:
            raise ValueError("time: give one column, or year, month, day, and any hour and minute")
        if self.date_cell and self.header_line is None and str not in map(type, self.columns):
            raise ValueError("date_cell needs header_line, to tell the headings from the readings")
        if self.time_format and not self.time:
            raise ValueError("time_format needs time, the column that is written so")
        if len(self.period) == 2 and not self.period_minutes:
            raise ValueError("a period within an hour needs period_minutes")
        if self.across and len(self.quantities(*LOAD_KEYS, *PRICE_KEYS)) != 1:
            raise ValueError("across needs one load or one price, in the first period's column")
        for key, quantity in self.quantities(*PRICE_KEYS, *WEATHER_KEYS).items():
            if len(quantity.column) > 1:
                raise ValueError(f"{key}: give one column")
        return self

    def quantities(self, *keys: str) -> dict[str, Quantity]:
        """Return the quantities that are given under some keys. `inputs` gives each by its name."""
        given = {key: getattr(self, key) for key in keys if getattr(self, key)}
        custom_inputs = given.pop("inputs", {})
        return dict(given | custom_inputs)

    @property
    def kinds(self) -> tuple[FileKind, ...]:
        """Return the kinds of file that the mapping is for, which is all if it has no quantity.

        A mapping that gives weather together with a load or a price applies to weather files only
        if it has `files`.
        """
        kinds: list[FileKind] = []
        if self.quantities(*LOAD_KEYS):
            kinds.append("load")
        if self.quantities(*PRICE_KEYS):
            kinds.append("prices")
        if self.quantities(*WEATHER_KEYS) and (self.files or not kinds):
            kinds.append("weather")
        return tuple(kinds) or ("load", "prices", "weather")

    @property
    def columns(self) -> list[int | str]:
        """Return every column that the mapping gives, other than those of its row filters."""
        quantities = self.quantities(*QUANTITY_KEYS).values()
        return [
            *self.time,
            *self.time_of_day,
            *self.period,
            *filter(None, (getattr(self, key) for key in LABEL_KEYS)),
            *(column for quantity in quantities for column in quantity.column),
        ]


def _parse_mapping(mapping: Any) -> Any:
    """Convert the keys of a mapping, as a dict or as TOML on one line. A name stays as it is."""
    if isinstance(mapping, str):
        if "=" not in mapping:
            return mapping
        keys = mapping.strip()
        try:
            mapping = tomllib.loads(f"m = {keys}" if keys[0] == "{" else f"m = {{{keys}}}")["m"]
        except (tomllib.TOMLDecodeError, RecursionError):
            raise ValueError(
                'write it as TOML on one line, with texts in quotes: time = "Date", load = 3'
            ) from None
    try:
        return FileMapping.model_validate(mapping)
    except ValidationError as error:
        raise ValueError(describe_validation_error(error)) from None


def _parse_mappings(mappings: Any) -> tuple[Any, ...]:
    """Convert one mapping, or a list of them, with `_parse_mapping`."""
    return tuple(map(_parse_mapping, _as_tuple(mappings)))


class FileOptions(FrozenSettings):
    """How to read a file. An option is needed only if the reader stops and asks for it."""

    column: str | None = Field(
        default=None,
        description="The load's column: a heading, a part of just one heading, or a number from 1.",
    )
    stamp: Stamp | None = Field(
        default=None, description="Which end of its interval a time marks: start or end."
    )
    date_order: DateOrder | None = Field(
        default=None, description="The order of a date such as 03/04/24: dmy, mdy or ymd."
    )
    decimal: DecimalMark | None = Field(
        default=None, description="The decimal mark: point or comma."
    )
    channel: str = Field(
        default="net",
        description="The channel to read: net, import, export, or part of a channel's name, such"
        " as E1.",
    )
    meter: str | None = Field(
        default=None, min_length=1, description="The meter's id, for files that name no meter."
    )
    cumulative: bool | None = Field(
        default=None, description="Whether values are a register's running total."
    )
    block: int | None = Field(
        default=None, ge=1, description="Which of several unlabelled blocks of rows to read."
    )
    sheet: str | None = Field(
        default=None, description="The worksheet to read. By default, all that have readings."
    )
    encoding: Encoding | None = Field(
        default=None,
        description="The legacy code page, such as cp1250, if the reader has chosen a wrong one.",
    )
    file_timezone: ZoneName | None = Field(
        default=None,
        description="The time zone of times that have no offset, if it is not the meter's.",
    )
    area: str | None = Field(default=None, description="The zone or region whose prices to read.")
    price: Literal["day-ahead", "imbalance"] | None = Field(
        default=None,
        description="What a price is, if its file does not say: day-ahead or imbalance.",
    )
    price_column: str | None = Field(default=None, description="The column of prices to read.")
    delay: Duration | None = Field(
        default=None,
        description="How long after the end of its interval a reading came, such as 36h, if the"
        " file has no column `received`.",
    )
    mapping: Annotated[tuple[FileMapping | str, ...], BeforeValidator(_parse_mappings)] = Field(
        default=(),
        description="What a file's columns hold: the keys of a mapping, or its name. Repeat it"
        " for more.",
    )
    mappings: dict[str, FileMapping] = Field(
        default={},
        description="Mappings by name. One that has `files` applies to those files without being"
        " named.",
    )

    @model_validator(mode="after")
    def _refuse_unknown_mappings(self) -> Self:
        """Raise `ValueError` if `mapping` has a name that `mappings` does not define."""
        for name in self.mapping:
            if isinstance(name, str) and name not in self.mappings:
                defined = ", ".join(self.mappings) or "none"
                raise ValueError(f"there is no mapping {name!r}; the settings define: {defined}")
        return self

    @property
    def mappings_in_use(self) -> list[FileMapping]:
        """Return the mappings that `mapping` gives or names, and then those that have `files`."""
        chosen = [self.mappings[item] if isinstance(item, str) else item for item in self.mapping]
        return chosen + [mapping for mapping in self.mappings.values() if mapping.files]

    def for_prices_and_weather(self) -> "FileOptions":
        """Return only the options that also apply to a run's price and weather files."""
        shared = ("date_order", "decimal", "area", "price", "price_column", "mapping", "mappings")
        return FileOptions(**{name: getattr(self, name) for name in shared})

"""Find the columns of weather and of custom inputs, and convert weather to the model's units.

Those units are °C for temperature, W/m² for irradiance and m/s for wind. A *custom input* is a
column that the settings name, and is read as it is. Only a plant's availability is converted, from
percent to a share.

A *covariate* is a kind of weather or a custom input. A *kind* of weather is `temperature`,
`irradiance` or `wind`. A *mapping* is a setting that says what a table's columns hold. A heading is
*plain* if it has only common words of weather and units, as `Air temperature (°C)` has.
"""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from producers.files.cells import vocabulary
from producers.files.options import WEATHER_KEYS
from producers.files.tables.header import TableHeader
from producers.files.tables.mapped_rows import RowFilter
from producers.files.tables.mapped_table import MappedTable
from stream.core import limits
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.text_matching import UNIT_WORD, Keywords, matching_key, split_words
from stream.meters.spec import AVAILABILITY, AVAILABLE_CAPACITY

_POSSIBLE_RANGES = {
    "temperature": (-limits.MAX_ABS_TEMPERATURE_C, limits.MAX_ABS_TEMPERATURE_C),
    "irradiance": limits.IRRADIANCE_RANGE_W_PER_M2,
    "wind": limits.WIND_SPEED_RANGE_M_PER_S,
}
_FAHRENHEIT_PER_CELSIUS = 1.8
_FREEZING_FAHRENHEIT = 32
_FREEZING_KELVIN = 273.15
# Patterns for units in a column's name, each with the size of that unit.
_METRES_PER_SECOND = {
    "m/?s(ec)?|mps|m s-1": 1.0,
    "km/?h(r|our)?|km/u|kph|kmph": 1 / 3.6,
    "mp/?h|mi(les)?/h(r|our)?|miles": 0.44704,
    "kn(ots?)?|kts?": 0.514444,
}
_JOULES_PER_SQUARE_METRE = {
    "j/?cm": 1e4,
    "mj/?m": 1e6,
    "kj/?m": 1e3,
    "j/?m": 1.0,
    "kwh/?m": 3.6e6,
    "wh/?m": 3600.0,
}
_WAYS_TO_WRITE_PER = re.compile(r"[_ ]?(?:per|/)[_ ]?|(?<=km)_|(?<=j)[_ ]")
_END_OF_SPEED = re.compile("(?<=speed)", re.IGNORECASE)  # A unit may follow, as in windspeedKmph.
_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SQUARE_METRES = re.compile(r"m ?(\^?-?2|²)", re.IGNORECASE)
# Custom inputs that are also found under the names that weather services give them.
_CUSTOM_INPUT_SYNONYMS = {
    "humidity": Keywords("rh rhum", "humidity feucht"),
    "cloud": Keywords("tcc", "cloud bewolkung"),
    "wind_direction": Keywords("wdir", "winddir windricht"),
}
_HIGH_ABOVE_GROUND = re.compile(r"(?<!\d)([2-9]\d|\d{3,4}) ?(m|hPa)(?![a-z/])")  # 80m, 850hPa.
_AT_THE_GROUND = re.compile(r"\d ?cm(?![a-z²2^])")  # 5cm, but not J/cm2.
# The words of a plain heading, which leave no doubt that it is the weather.
_PLAIN_WORD = re.compile(
    r"\d+|(luft|aussen|ausen|buiten|lucht|ute)?temp(erature?|eratura|eratuur|[cf])?|t|m|tair|air|dry"
    r"|bulb|drybulb|outdoor|outside|out|ambient|mean|avg|average|hourly|at|meters?|above|ground|in"
    r"|of|the|de|l|du|deg|degrees?|grad|[cfk]|deg[cf]|celsius|fahrenheit|kelvin|wind|speed|spd|ws"
    r"|wspd|windspeed|windgeschwindigkeit|km|h|s|ms|kmh|kph|mph|knots|ghi|global|horizontal|solar"
    r"|shortwave|radiation|irradiance|globalstrahlung|w|wm"
)
_UNITS_BY_KIND = {
    "temperature": "°C, °F, K",
    "wind": "m/s, km/h, mph, knots",
    "irradiance": "W/m2, kW/m2, Wh/m2, kWh/m2, J/m2, kJ/m2, MJ/m2, J/cm2",
}
_DEFAULT_INTERVAL_S = 3600.0
_PERCENT = re.compile(r"(?:(?<![a-z])in[ _]?)?(?:%|％|per[ _]?cent(?:age)?|pct)", re.IGNORECASE)
_SHARE_PER_PERCENT = 0.01
_AVAILABILITY_KEYS = (matching_key(AVAILABILITY), matching_key(AVAILABLE_CAPACITY))


class CovariateColumn(NamedTuple):
    """A column whose value in the model's unit is `factor × cell + shift`."""

    column: int
    factor: float = 1.0
    shift: float = 0.0
    is_accumulated: bool = False  # Energy over an interval, to be divided by its seconds.
    has_unit: bool = True  # False if its name states none, so that the unit is assumed.
    row_filter: RowFilter | None = None  # The rows that have it, if a mapping says that not all do.

    @property
    def is_fahrenheit(self) -> bool:
        """Return whether the column is of temperatures in °F."""
        return self.shift == -_FREEZING_FAHRENHEIT / _FAHRENHEIT_PER_CELSIUS

    def convert(self, name: str, cells: Array, interval_s: float) -> tuple[Array, Array]:
        """Convert the column's numbers to the model's unit.

        Parameters
        ----------
        name
            The covariate, which decides what range is possible.
        cells
            The numbers as the file has them.
        interval_s
            The time between rows, which is used only for accumulated radiation.

        Returns
        -------
        values
            The converted numbers, with NaN for impossible ones.
        is_impossible
            Which numbers were impossible.
        """
        factor = self.factor / interval_s if self.is_accumulated else self.factor
        values = factor * cells + self.shift
        low, high = _POSSIBLE_RANGES.get(name, (-limits.MAX_ABS_VALUE, limits.MAX_ABS_VALUE))
        is_impossible = (values < low) | (values > high)
        return np.where(is_impossible, np.nan, values), is_impossible


def typical_interval_s(rows: Array) -> float:
    """Return the median step in seconds between rows' times, or an hour if all have one time."""
    steps = np.diff(np.unique(rows["clock"] + rows["elapsed"]))
    return float(np.median(steps)) if len(steps) else _DEFAULT_INTERVAL_S


def find_covariate_columns(
    names: list[str], candidates: Iterable[int], custom_inputs: Collection[str]
) -> dict[str, CovariateColumn]:
    """Choose at most one column for each custom input and for each kind of weather.

    Parameters
    ----------
    names
        The name of every column.
    candidates
        The columns to choose from, in order of preference. For weather, this order only breaks
        ties: plain headings are preferred, and measurements high above the ground come last.
    custom_inputs
        The inputs that the settings name. A column by such a name is that input, even if the name
        suggests weather.

    Returns
    -------
    dict
        The columns that were found, by covariate.

    Raises
    ------
    InputError
        If a heading gives a plant's available capacity with a unit.
    """
    columns = {}
    unused = list(candidates)
    has_plants = AVAILABLE_CAPACITY in custom_inputs
    if has_plants and (in_percent := [c for c in unused if _is_percent_available(names[c])]):
        columns[AVAILABILITY] = CovariateColumn(in_percent[0], factor=_SHARE_PER_PERCENT)
        unused = [column for column in unused if column not in in_percent]
    for custom_input in custom_inputs:
        if matches := _match_custom_input(custom_input, names, unused):
            columns.setdefault(custom_input, CovariateColumn(matches[0]))
            unused.remove(matches[0])
    if has_plants:
        _refuse_capacity_with_unit(names[column] for column in unused)
    for column in sorted(unused, key=lambda column: weather_drawbacks(names[column])):
        kind = weather_kind(names[column])
        if kind and kind not in columns:
            columns[kind] = _WEATHER_COLUMN_BUILDERS[kind](column, names[column])
    return columns


def mapped_covariate_columns(
    mapped: MappedTable, header: TableHeader, custom_inputs: Collection[str]
) -> dict[str, CovariateColumn]:
    """Return the columns that a table's mapping gives for weather, and for some custom inputs.

    A unit that the mapping leaves out is taken from the column's name. Raises `InputError` if it
    gives a unit that is not one of its quantity's.
    """
    columns = {}
    for name, quantity in mapped.mapping.quantities(*WEATHER_KEYS).items():
        column = mapped.column(quantity.column[0])
        if name in _WEATHER_COLUMN_BUILDERS:
            covariate = _WEATHER_COLUMN_BUILDERS[name](
                column, quantity.unit or header.names[column]
            )
            if quantity.unit and not _is_unit_of(name, quantity.unit):
                raise mapped.unknown_unit_error(name, quantity.unit, _UNITS_BY_KIND[name])
        elif name == AVAILABILITY and AVAILABLE_CAPACITY in custom_inputs:
            # A mapping's own scale may have been written to convert the percentage.
            has_percent = _PERCENT.search(quantity.unit or header.names[column])
            is_percent = has_percent and quantity.scale == 1
            covariate = CovariateColumn(column, _SHARE_PER_PERCENT if is_percent else 1.0)
        elif name in custom_inputs:
            covariate = CovariateColumn(column)
        else:
            continue
        columns[name] = covariate._replace(
            factor=covariate.factor * quantity.scale, row_filter=mapped.row_filter(quantity.where)
        )
    return columns


def _is_unit_of(kind: str, unit: str) -> bool:
    """Return whether a text is a unit of a kind of weather."""
    covariate = _WEATHER_COLUMN_BUILDERS[kind](0, unit)
    if kind == "irradiance":
        return covariate.is_accumulated or _mentions_unit("k?w/?m", unit)
    return covariate.has_unit


def weather_drawbacks(name: str) -> tuple[bool, bool]:
    """Return whether a heading is of weather high above the ground, and whether it is not plain.

    The pair is a sort key, by which the best column comes first.
    """
    is_plain = all(map(_PLAIN_WORD.fullmatch, split_words(name)))
    return bool(_HIGH_ABOVE_GROUND.search(name)), not is_plain


def weather_kind(name: str) -> str | None:
    """Return `temperature`, `irradiance` or `wind` if a column's name means one, and else None."""
    if vocabulary.NOT_WEATHER.found_in(name) or _AT_THE_GROUND.search(name):
        return None
    if vocabulary.TEMPERATURE.found_in(name):
        return "temperature"
    is_generation = vocabulary.stated_unit(name) and not _SQUARE_METRES.search(name)  # Wind (MW).
    if is_generation:
        return None
    if vocabulary.IRRADIANCE.found_in(name):
        return "irradiance"
    return "wind" if vocabulary.WIND.found_in(name) else None


def kind_of_unit(name: str) -> str | None:
    """Return the kind of weather whose unit a heading has, whatever else it says, or else None."""
    units = " ".join(_IN_BRACKETS.findall(name))
    kinds = (kind for kind in ("wind", "irradiance", "temperature") if _is_unit_of(kind, units))
    return next(kinds, None)


def with_unit(kind: str, covariate: CovariateColumn, unit: str) -> CovariateColumn:
    """Return a weather column with its conversion set for cells in `unit`, keeping its scale."""
    in_unit = _WEATHER_COLUMN_BUILDERS[kind](covariate.column, unit)
    return in_unit._replace(
        factor=in_unit.factor * covariate.factor, row_filter=covariate.row_filter
    )


def _is_percent_available(heading: str) -> bool:
    """Return whether a heading is like "Availability (%)" or "available_capacity_pct"."""
    without_percent = _PERCENT.sub(" ", heading)
    return without_percent != heading and matching_key(without_percent) in _AVAILABILITY_KEYS


def _refuse_capacity_with_unit(headings: Iterable[str]) -> None:
    """Raise `InputError` for a heading such as "Available capacity (MW)".

    No setting names this input, so nothing else would show that a declared outage was left out. The
    column cannot be converted either, because the meter's unit is not known here.
    """
    for heading in headings:
        without_unit = UNIT_WORD.sub(" ", heading)
        if without_unit != heading and matching_key(without_unit) in _AVAILABILITY_KEYS:
            raise InputError(
                f"the column {heading!r} states a unit, but a plant's available capacity is always"
                f" in its meter's unit; give it so, under the heading {AVAILABLE_CAPACITY}"
            )


def _match_custom_input(custom_input: str, names: list[str], candidates: list[int]) -> list[int]:
    """Return the columns that have a custom input's name.

    An exact match is tried first, then one that ignores case and punctuation, and then a synonym.
    """
    if exact := [column for column in candidates if names[column] == custom_input]:
        return exact
    key = matching_key(custom_input)
    if key and (by_key := [column for column in candidates if matching_key(names[column]) == key]):
        return by_key
    if synonyms := _CUSTOM_INPUT_SYNONYMS.get(custom_input):
        return [column for column in candidates if synonyms.found_in(names[column])]
    return []


def _mentions_unit(unit_pattern: str, name: str) -> bool:
    """Return whether a name has a unit as a whole word, however its "per" is written."""
    with_slashes = _WAYS_TO_WRITE_PER.sub("/", _END_OF_SPEED.sub(" ", name).lower())
    return bool(re.search(rf"(?<![a-z])(?:{unit_pattern})(?![a-z])", with_slashes))


def _temperature_column(column: int, name: str) -> CovariateColumn:
    """Describe a column of temperatures, which are in °C unless its name says °F or kelvin."""
    if vocabulary.FAHRENHEIT.found_in(name):
        shift = -_FREEZING_FAHRENHEIT / _FAHRENHEIT_PER_CELSIUS
        return CovariateColumn(column, factor=1 / _FAHRENHEIT_PER_CELSIUS, shift=shift)
    if vocabulary.KELVIN.found_in(name):
        return CovariateColumn(column, shift=-_FREEZING_KELVIN)
    has_unit = vocabulary.CELSIUS.found_in(name) or name == "temperature"
    return CovariateColumn(column, has_unit=has_unit)


def _wind_column(column: int, name: str) -> CovariateColumn:
    """Describe a column of wind speeds, which are in m/s unless its name gives another unit."""
    for unit_pattern, factor in _METRES_PER_SECOND.items():
        if _mentions_unit(unit_pattern, name):
            return CovariateColumn(column, factor)
    return CovariateColumn(column, has_unit=name == "wind")


def _irradiance_column(column: int, name: str) -> CovariateColumn:
    """Describe a column of radiation, which is in W/m² unless its name says kW/m² or an energy."""
    for unit_pattern, factor in _JOULES_PER_SQUARE_METRE.items():
        if _mentions_unit(unit_pattern, name):
            return CovariateColumn(column, factor, is_accumulated=True)
    return CovariateColumn(column, factor=1000.0 if _mentions_unit("kw/?m", name) else 1.0)


_WEATHER_COLUMN_BUILDERS = {
    "temperature": _temperature_column,
    "wind": _wind_column,
    "irradiance": _irradiance_column,
}

"""Tell what a file of the inbox holds: readings, weather, prices, forecasts or a book's table.

The first of these that gives an answer decides: a setting, the name of a folder that the file is
in, the file's own name, and its headings. Any other file holds readings.

A forecast of a load looks much like its readings, and would replace them. So a name such as
`load.csv` does not outweigh a forecast's headings. Only a name that says that the values were
measured does, such as `actuals.csv`. `future_values` has a last test, by the times.
"""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from producers.feeds.book_headings import FIELDS, TableKind, count_required_fields
from producers.files.cells import numbers, vocabulary
from producers.files.containers.table import Table
from producers.files.containers.unpacking import file_stem, unpack
from producers.files.opening import open_mapped_tables
from producers.files.options import FileOptions
from producers.files.series.load_forecasts import is_named_after, names_in_file_name
from producers.files.series.series_table import ISSUED_COLUMN_KEYS
from producers.files.tables.covariates import weather_kind
from producers.files.tables.header import find_header
from stream.core.text_matching import Keywords, matching_key, split_words
from stream.meters.fleet import Fleet
from wattcast.daily.listing import InboxFile
from wattcast.daily_options import (
    FILE_KINDS,
    FORECASTS,
    PRICES,
    READINGS,
    TRADES,
    WEATHER,
    DailyOptions,
)
from wattcast.settings import Settings

# Beside each kind's own name, the words in a file's name that mean it.
_KINDS_BY_WORD = {kind: kind for kind in FILE_KINDS if kind != FORECASTS} | {
    "load": READINGS,
    "demand": READINGS,
    "usage": READINGS,
    "consumption": READINGS,
    "meteo": WEATHER,
    "price": PRICES,
    "membership": "members",
    "memberships": "members",
    "loss": "losses",
    "override": "overrides",
    "hedge": "hedges",
    "traded": TRADES,
}
# Hedges have the headings of a load in MW, so only a name can mark them. Events come before
# overrides, whose headings include theirs. Headings that fit overrides and losses mean overrides.
_TABLES_KNOWN_BY_HEADINGS: tuple[TableKind, ...] = ("members", "events", "overrides", "losses")
_FORECAST_WORDS = Keywords(
    "forecast forecasts forecasted fcst predicted prediction predictions expected prevision"
    " previsions previsione previsioni previsao pronostico prognoza voorspelling ennuste",
    "prognos vorhersage",
    "予測 予想 预测 예측",
)
_BAND_EDGE = re.compile(r"(?i)(?<![a-z])(?:[pq]_?\d\d?|low|lower|high|upper)(?![a-z\d])")
_MEASURED_WORDS = Keywords("actual actuals measured metered readings observed")
_SETTLEMENT_PRICE = Keywords("", "dayahead imbalance")


def kind_of(file: InboxFile, settings: Settings, daily: DailyOptions) -> str:
    """Return which of `FILE_KINDS` a file holds."""
    blends = settings.fleet.all_blends
    stated_kind = (
        file.stated_kind
        or next((kind for kind in FILE_KINDS if daily.matches(kind, file.name)), None)
        or _kind_by_folder(file.name, blends)
    )
    if stated_kind:
        return stated_kind
    named_kind = kind_by_name(file.name, blends)
    if _is_named_as_measured(file.name, blends):
        kind = named_kind or kind_by_headings(file.path, settings)
        return kind if kind and kind != FORECASTS else READINGS
    if named_kind == READINGS:
        return FORECASTS if kind_by_headings(file.path, settings) == FORECASTS else READINGS
    if named_kind == FORECASTS and not names_in_file_name(file.name, blends):
        # The word may be about the weather or the prices, or about one column beside the readings.
        return kind_by_headings(file.path, settings) or FORECASTS
    return named_kind or kind_by_headings(file.path, settings) or READINGS


def is_named_as_forecast(name: str) -> bool:
    """Return whether a file's path in the inbox says that it has forecasts, and no readings."""
    is_in_folder = FORECASTS in map(str.casefold, PurePosixPath(name).parts[:-1])
    return is_in_folder or _says_forecast(file_stem(name))


def _is_named_as_measured(name: str, blends: Sequence[str]) -> bool:
    """Return whether a file's path in the inbox has a word such as "actual", and none for forecast.

    Such a word does not count if it is part of the name of a blended forecast.
    """
    stem = file_stem(name)
    if is_named_as_forecast(name) or _FORECAST_WORDS.found_in(stem):
        return False
    is_in_blend_name = any(map(_MEASURED_WORDS.found_in, names_in_file_name(name, blends)))
    return _MEASURED_WORDS.found_in(stem) and not is_in_blend_name


def _says_forecast(text: str) -> bool:
    """Return whether a name or a heading has a word for a forecast, and none for a reading."""
    return _FORECAST_WORDS.found_in(text) and not _MEASURED_WORDS.found_in(text)


def _kind_by_folder(name: str, blends: Sequence[str]) -> str | None:
    """Return the kind that a file's folder is named after, if it is.

    Where nothing is blended, a folder of forecasts may well hold the weather's, so the headings of
    its files come first.
    """
    for folder in reversed(PurePosixPath(name).parts[:-1]):
        kind = folder.casefold()
        if kind in FILE_KINDS and (blends or kind != FORECASTS):
            return kind
    return None


def kind_by_name(name: str, blends: Sequence[str]) -> str | None:
    """Return the kind that a file's name means, or None if it means none or several.

    A word for a forecast, or the name of one of the `blends`, means forecasts. It gives way to a
    word for weather, prices or a table, and to one such as "actual".
    """
    words = split_words(file_stem(name))
    kinds = {_KINDS_BY_WORD[word] for word in words if word in _KINDS_BY_WORD}
    is_forecast = names_in_file_name(name, blends) or is_named_as_forecast(name)
    if is_forecast and kinds <= {READINGS} and not _is_named_as_measured(name, blends):
        return FORECASTS  # As for `vendor-load.csv`.
    return kinds.pop() if len(kinds) == 1 else None


def kind_by_headings(path: Path, settings: Settings) -> str | None:
    """Return the kind that every heading of a file's first table fits, if there is one."""
    try:
        with tempfile.TemporaryDirectory(prefix="wattcast-") as scratch:
            source = next(unpack([path], Path(scratch)))
            # The user's mappings are each for one kind of file, which is not known yet.
            options = FileOptions(sheet=settings.files.sheet, encoding=settings.files.encoding)
            table = open_mapped_tables(source, "prices", options, is_forecast=True)[0].written
            return _book_table_kind(table) or _series_kind(table, settings.fleet)
    except Exception:  # Reading the file as readings will say what is wrong with it.
        return None


def _book_table_kind(table: Table) -> TableKind | None:
    """Return the kind of book's table that all of a table's headings fit, or None."""
    headings = [cell for cell in table.head[0][1] if cell.strip()]
    for kind in _TABLES_KNOWN_BY_HEADINGS:
        fields = FIELDS[kind]
        required_count = sum(field.is_required for field in fields)
        are_all_fields = all(
            any(field.is_headed(heading) or field.falls_back_on(heading) for field in fields)
            for heading in headings
        )
        if are_all_fields and count_required_fields(kind, headings) == required_count:
            return kind
    return None


def _series_kind(table: Table, fleet: Fleet) -> str | None:
    """Return the kind of series that all of a table's columns of numbers hold, if there is one."""
    header = find_header(table)
    names = [
        name
        for column, name in enumerate(header.names)
        if column not in header.date_columns
        and any(numbers.is_number(row[column]) for row in header.sample)
    ]
    meter_keys = set(vocabulary.METER_KEYS)  # A meter's id may be a number too.
    values = [name for name in names if matching_key(name) not in meter_keys]
    if values and all(any(is_named_after(n, blend) for blend in fleet.all_blends) for n in values):
        return FORECASTS
    input_keys = set(map(matching_key, fleet.readable_inputs))
    inputs = [name for name in names if weather_kind(name) or matching_key(name) in input_keys]
    if inputs and all(name in inputs or _is_other_weather(name) for name in names):
        return WEATHER
    if names and all(map(_is_price, names)):
        return PRICES
    # A reading has no time of issue. Taken for readings, a forecast would replace the real ones.
    has_issue_times = header.find_column(ISSUED_COLUMN_KEYS) in header.date_columns
    if has_issue_times and len(header.date_columns) > 1:
        return FORECASTS
    return _load_kind([name for name in values if name not in inputs and not _is_beside_load(name)])


def _load_kind(names: Sequence[str]) -> str | None:
    """Tell a table of forecasts from one of readings, by the headings of its columns of load.

    It holds forecasts if it has nothing but forecasts and the edges of their bands, and readings if
    a column beside a forecast is headed as a load. Any other table gives None.
    """
    if not any(map(_says_forecast, names)):
        return None
    others = [name for name in names if not (_says_forecast(name) or _BAND_EDGE.search(name))]
    if not others:
        return FORECASTS
    has_readings = any(map(_MEASURED_WORDS.found_in, others))
    return READINGS if has_readings or any(map(vocabulary.LOAD.found_in, others)) else None


def _is_beside_load(name: str) -> bool:
    """Return whether a column of numbers describes a load, as a price or a period's number does."""
    is_time = vocabulary.PERIOD.found_in(name) or vocabulary.CALENDAR.found_in(name)
    is_time = is_time and not (vocabulary.LOAD.found_in(name) or _says_forecast(name))
    return is_time or _is_price(name) or _is_other_weather(name)


def _is_other_weather(name: str) -> bool:
    """Return whether a column is unused weather, such as humidity, and is not a load."""
    if vocabulary.LOAD.found_in(name) or vocabulary.is_export(name):
        return False
    return vocabulary.NOT_WEATHER.found_in(name) or vocabulary.NOT_LOAD.found_in(name)


def _is_price(name: str) -> bool:
    """Return whether a column's name means a price."""
    is_settlement_price = _SETTLEMENT_PRICE.found_in(name) and not vocabulary.LOAD.found_in(name)
    return is_settlement_price or vocabulary.MONEY.found_in(name)

"""Turn a frame of readings into a dataset, by the same rules as the readings of a file.

The frame's columns are copied into the reader's raw rows. The reader then resolves times, units,
duplicates and gaps, so a frame and a file with the same content give the same dataset.
"""

from collections.abc import Sequence
from os import PathLike

import narwhals as nw
import numpy as np

from producers.files.cells.vocabulary import stated_unit
from producers.files.loads import Dataset
from producers.files.options import FileOptions
from producers.files.raw_data import Channel, Origin, RawData
from producers.files.reader import assemble_dataset, new_raw_data
from producers.files.row_file import COVARIATES_FIELD
from producers.files.tables.covariates import find_covariate_columns
from producers.files.tables.header import RECEIVED_COLUMN_KEYS
from stream.core import limits, quality, zones
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.units import UNITS, Unit
from stream.meters.fleet import Fleet
from wattcast.api.arguments import warn_caller
from wattcast.api.frames.frame import METER_COLUMNS, TIME_COLUMNS, VALUE_COLUMNS, Frame
from wattcast.api.readings import Readings

_IMPORT = 1  # The direction of a channel that measures consumption.
_MAX_UNKNOWN_STATUS_NOTES = 20
_MAX_QUOTED_CHARACTERS = 60
_STEP_SAMPLE_ROWS = 5000  # The rows from which the usual time between readings is estimated.
_DEFAULT_STEP_S = 3600.0


class ReadingsFrame(Frame):
    """A frame of readings, and the conventions of its columns that results should follow.

    Attributes
    ----------
    time_column
        The name of the column of times.
    zone
        That column's time zone, or None if it is text or naive.
    has_naive_times
        Whether it holds datetimes with no zone.
    has_integer_ids
        Whether the meters' ids are integers.
    """

    def __init__(self, native: object) -> None:
        """Wrap a frame. Raise `InputError` if it is not a frame, or has no column of times."""
        _refuse_files(native)
        super().__init__(native, "the frame")
        self.time_column = self.require_column(TIME_COLUMNS)
        time_dtype = self.table.schema[self.time_column]
        self.zone: str | None = getattr(time_dtype, "time_zone", None)
        self.has_naive_times = time_dtype == nw.Datetime and self.zone is None
        meter_column = self.find_column(METER_COLUMNS)
        self.has_integer_ids = bool(meter_column and self.table.schema[meter_column].is_integer())


def _refuse_files(readings: object) -> None:
    """Raise `InputError`, with the way to a frame, for paths or for what `read` has returned."""
    first = readings[0] if isinstance(readings, list | tuple) and readings else readings
    if isinstance(first, str | PathLike | Readings):
        raise InputError(
            f"the frame must be a pandas or polars frame, not a {type(readings).__name__}; to make"
            " one from a file, use pandas.concat(meter.to_frame() for meter in wattcast.read(path))"
        )


def build_dataset(
    frame: ReadingsFrame,
    fleet: Fleet,
    options: FileOptions,
    *,
    against: str | None,
    stored_intervals: dict[str, int],
) -> Dataset:
    """Return the readings of a frame, with their covariates, qualities and times of arrival.

    Parameters
    ----------
    frame
        The readings.
    fleet
        The meters' settings, which may give a zone, a unit, an interval and inputs.
    options
        The reader's options.
    against
        The name of a column with the user's own forecast, to read as well.
    stored_intervals
        The interval in minutes of each meter that a state folder has.

    Raises
    ------
    InputError
        If a time, value, meter or unit is missing or impossible.
    """
    raw = new_raw_data(fleet, against)
    raw.intervals = stored_intervals
    clock_s, offsets_s = frame.read_clock_times(frame.time_column)
    value_column = frame.require_column([options.column] if options.column else VALUE_COLUMNS)
    values = frame.read_numbers(value_column)
    _check_ranges(frame, clock_s, values)
    if frame.has_naive_times and not fleet.timezone:
        warn_caller("the times have no zone, so they are taken as UTC; pass timezone=")
    origin = _describe_origin(frame, options)
    raw.origins.append(origin)

    rows = raw.new_rows(len(values))
    rows["clock"] = clock_s.round()
    rows["offset"] = offsets_s
    rows["value"] = values
    rows["line"] = np.arange(len(rows))
    covariates = _read_covariates(frame, raw.custom_inputs, _estimate_step_s(clock_s))
    _fill_received_times(frame, rows)
    qualities = _read_qualities(frame, raw)
    covariates["estimated"] = np.where(qualities == quality.ESTIMATED, 1, np.nan)
    for name, column in covariates.items():
        rows[COVARIATES_FIELD][:, raw.covariate_names.index(name)] = column

    is_missing = qualities == quality.MISSING
    raw.count_skipped("marked as invalid or missing", origin, rows["line"][is_missing])
    buckets = _assign_buckets(frame, raw, origin, default_meter=options.meter or "meter")
    raw.buckets.add(buckets[~is_missing], rows[~is_missing])
    return assemble_dataset(raw, options, fleet, frame.label)


def _check_ranges(frame: Frame, clock_s: Array, values: Array) -> None:
    """Raise `InputError` if a time is missing or out of range, or a value is too large."""
    if not ((clock_s > zones.SECONDS_PER_DAY) & (clock_s < zones.LATEST_EPOCH_S)).all():
        raise InputError(
            f"{frame.label} has a time that is missing, or outside the years 1970 to 2199"
        )
    if (np.abs(values) > limits.MAX_ABS_VALUE).any():
        raise InputError(
            f"{frame.label} has a value that is infinite, or past the limit of"
            f" {limits.MAX_ABS_VALUE:g}"
        )


def _describe_origin(frame: ReadingsFrame, options: FileOptions) -> Origin:
    """Describe a frame to the reader: its time conventions, and values that are not cumulative."""
    calendar_zone = None
    if frame.zone:  # A zone of dateutil prints as `tzfile('Europe/Paris')`.
        calendar_zone = str(frame.zone).removeprefix("tzfile('").removesuffix("')")
    return Origin(
        frame.label,
        "meter",
        "a frame",
        zone="UTC" if frame.has_naive_times else None,
        zone_is_fixed=False,
        calendar_zone=calendar_zone,
        stamp=options.stamp or "start",
        may_be_register=False,
    )


def _estimate_step_s(clock_s: Array) -> float:
    """Estimate the usual number of seconds between readings, from the first rows."""
    steps_s: Array = np.diff(np.unique(clock_s[:_STEP_SAMPLE_ROWS]))
    return float(np.median(steps_s)) if len(steps_s) else _DEFAULT_STEP_S


def _read_covariates(frame: Frame, input_names: Sequence[str], step_s: float) -> dict[str, Array]:
    """Return the weather in standard units, the user's own inputs and `holiday`, by name.

    An impossible value becomes NaN, with a warning.
    """
    headers = list(map(str, frame.table.columns))
    covariates = {}
    for name, source in find_covariate_columns(headers, range(len(headers)), input_names).items():
        numbers = frame.read_numbers(frame.table.columns[source.column])
        covariates[name], is_impossible = source.convert(name, numbers, step_s)
        if is_impossible.any():
            warn_caller(f"{is_impossible.sum():,} impossible values of {name} are left out")
    if frame.find_column(["holiday"]):
        covariates["holiday"] = frame.read_numbers("holiday")
    return covariates


def _fill_received_times(frame: Frame, rows: Array) -> None:
    """Copy the times at which the readings came into their raw rows, if the frame has them."""
    name = frame.find_column(RECEIVED_COLUMN_KEYS)
    if not name or frame.table.schema[name].is_numeric():  # A number is energy, and not a time.
        return
    clock_s, offsets_s = frame.read_clock_times(name)
    rows["received"] = np.nan_to_num(np.ceil(clock_s))
    rows["received_offset"] = np.where(np.isnan(clock_s), 0, offsets_s)


def _read_qualities(frame: Frame, raw: RawData) -> Array:
    """Return each row's quality code. A status that is not understood gets a note in `raw`."""
    name = frame.find_column(["quality", "status", *quality.YES_OR_NO_HEADERS])
    statuses, codes = frame.read_categories(name)
    qualities = [quality.parse_quality(status, name or "quality") for status in statuses]
    unknown = [
        status for status, code in zip(statuses, qualities, strict=True) if code == quality.UNKNOWN
    ]
    for status in unknown[:_MAX_UNKNOWN_STATUS_NOTES]:
        raw.add_note(f"the status {status[:_MAX_QUOTED_CHARACTERS]!r} is taken as a true reading")
    return np.asarray(np.array(qualities, int)[codes])


def _assign_buckets(frame: Frame, raw: RawData, origin: Origin, default_meter: str) -> Array:
    """Return each row's bucket: the number under which `raw` keeps one meter's rows in one unit."""
    meter_column = frame.find_column(METER_COLUMNS)
    meters = frame.read_categories(meter_column, default="" if meter_column else default_meter)
    for code, meter in enumerate(meters.values):
        if not meter.strip():
            raise InputError(f"{frame.label} has no meter in row {np.argmax(meters.codes == code)}")

    units = frame.read_categories(frame.find_column(["unit"]))
    row_pairs = meters.codes * len(units.values) + units.codes
    pairs, pair_positions = np.unique(row_pairs, return_inverse=True)
    buckets = []
    for pair in pairs.tolist():
        meter_code, unit_code = divmod(pair, len(units.values))
        unit = _parse_unit(units.values[unit_code], frame.label)
        buckets.append(
            raw.bucket_for(Channel(origin, meters.values[meter_code], "", _IMPORT, unit))
        )
    return np.array(buckets, np.int32)[pair_positions]


def _parse_unit(text: str, label: str) -> Unit | None:
    """Return the unit that a cell names, or None if it is empty. Others raise `InputError`."""
    if not text:
        return None
    stated = stated_unit(text)
    if stated is None or stated.factor != 1:
        raise InputError(
            f"{label} has the unit {text[:_MAX_QUOTED_CHARACTERS]!r}; use one of"
            f" {', '.join(UNITS.values())}"
        )
    return stated.unit

"""Check that a stored change fits its meter, before the change is applied.

Compiled code takes the sizes of a change's arrays, and its indices, on trust. With a wrong one it
would read or write outside its arrays. The engine makes only changes that fit, so these checks are
needed only for changes that are read back. `stream.messages.changes` describes the changes.

A *change* is one entry of a meter's stored log. A *run* is the change that learns consecutive new
readings, and a *revision* the one that corrects earlier readings. *Held* readings wait for a later
one to confirm their time. An *exclusion* unlearns readings. A meter's *window* is its last 28 days
of readings.
"""

from typing import Any, assert_never

import numpy as np

from stream.core import limits
from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER, STANDARD_CURVES
from stream.messages.changes import (
    ChallengerChange,
    ChallengerSchedule,
    Change,
    EarlyScore,
    Exclusion,
    GateClosed,
    HeldReadings,
    IssuedSchedule,
    NewCovariate,
    NewSettings,
    Overwrite,
    Repricing,
    Restatement,
    SubIntervalReadings,
)
from stream.meter_store.challengers import has_room_for_blend, spec_to_continue
from stream.meter_store.meter import Meter
from stream.meters.closures import ScheduleKey
from stream.model.meter_model import MeterModel
from stream.model.runs import UPDATE_LEAD, UPDATE_VALUES, ReadingRun, Revision
from stream.storage.envelope import require
from stream.storage.shapes import MAX_DAY, MAX_EPOCH_S, MAX_INDEX

# What a meter has learned depends on these settings, so they cannot change.
FIXED_SETTINGS = ("unit", "interval", "timezone", "preset", "kind")

_MAX_RUN_DAYS = 400  # A run and the gap before it. A snapshot follows within three days of runs.
_MAX_INTEGER = 1 << 62
_STANDARD_WEATHER_COLUMNS = 2  # The temperature and the holiday flag.


def check_change(change: Change, meter: Meter) -> None:
    """Raise `StateError` unless a change is one that could be applied to a meter as it now is."""
    model = meter.model
    match change:
        case ReadingRun():
            require(_run_fits(change, model), "a run of readings")
        case Revision():
            require(_revision_fits(change, model), "a revision")
        case Overwrite():
            require(is_index(change.first_index) and _is_integer(change.quality), "a revision")
        case HeldReadings():
            require(_held_readings_fit(change), "a held reading")
        case SubIntervalReadings():
            require(_sub_intervals_fit(change), "a reading of a shorter interval")
        case Restatement():
            has_equal_lengths = len(change.loads) == len(change.profile_loads) > 0
            require(
                _is_integer(change.first_index, MAX_INDEX) and has_equal_lengths, "a restatement"
            )
        case Exclusion():
            require(_exclusion_fits(change, model), "an exclusion of readings")
        case EarlyScore():
            require(_is_integer(change.through_index), "an early score")
        case NewCovariate():
            has_room = len(model.covariates) < limits.MAX_COVARIATES
            require(isinstance(change.name, str) and has_room, "a new input")
        case Repricing():
            require(len(change.indices) == len(change.prices), "a change of prices")
        case ChallengerSchedule():
            is_whole = len(change.curves) > ORDER and is_index(change.first_index)
            require(is_whole and model.spec.has_gates, "a challenger's schedule")
        case ChallengerChange():
            require(meter.challenger is not None, "a change to a challenger")
            assert meter.challenger
            check_change(change.change, meter.challenger)
        case NewSettings():
            fits = _settings_fit(change, model) and has_room_for_blend(meter, change.spec)
            require(fits, "a change of settings")
        case IssuedSchedule():
            require(_schedule_fits(change), "a schedule")
        case GateClosed():
            has_valid_age = change.reading_age_s is None or _is_integer(change.reading_age_s)
            require(is_schedule_key(change.key) and has_valid_age, "a closed gate")
        case _:
            assert_never(change)


def _is_integer(value: Any, max_size: int = _MAX_INTEGER) -> bool:
    """Return whether a value is an integer that is at most `max_size` away from zero."""
    return type(value) is int and -max_size <= value <= max_size


def is_index(value: Any) -> bool:
    """Return whether a value can be the index of an interval that has a reading."""
    return _is_integer(value, MAX_INDEX) and value >= 0


def is_time(value: Any) -> bool:
    """Return whether a value can be a time in epoch seconds."""
    return _is_integer(value, MAX_EPOCH_S)


def is_schedule_key(key: ScheduleKey) -> bool:
    """Return whether a key has a name, and a day and a time in range."""
    return (
        isinstance(key.gate_name, str)
        and _is_integer(key.day, MAX_DAY)
        and is_time(key.product_epoch_s)
    )


def _exclusion_fits(change: Exclusion, model: MeterModel) -> bool:
    """Return whether an exclusion names some intervals of the model's window, in rising order."""
    indices = change.indices
    if not len(indices) or (indices[1:] <= indices[:-1]).any():
        return False
    return bool(model.window_start_index <= indices[0] and indices[-1] <= model.last_index)


def _have_no_rows_or(count: int, *tables: Array) -> bool:
    """Return whether each table is empty or has `count` rows."""
    return all(len(table) in (0, count) for table in tables)


def _run_fits(run: ReadingRun, model: MeterModel) -> bool:
    """Return whether a run's tables have a row for each interval, and the model's columns."""
    count = len(run.values)
    if not (_is_integer(run.first_index, MAX_INDEX) and is_index(run.first_index + count)):
        return False
    has_valid_fields = (
        0 < count <= _MAX_RUN_DAYS * model.spec.intervals_per_day
        and _is_integer(run.published_from_index)
        and 0 <= run.published_from_index - run.first_index <= count
        and is_time(run.received_epoch_s)
        and isinstance(run.has_stated_receipt, bool)
        and _have_no_rows_or(
            count, run.quality, run.actual, run.covariates, run.weather, run.prices
        )
    )
    observed_columns = _STANDARD_WEATHER_COLUMNS + len(model.covariates)
    if not has_valid_fields or (len(run.covariates) and run.covariates.shape[1] < observed_columns):
        return False
    if len(run.prices) and np.isinf(run.prices).any():  # Their ratio picks a quantile's position.
        return False
    updates = run.weather_updates
    if not len(updates):
        return True
    if updates.shape[1] < UPDATE_VALUES:
        return False
    leads = updates[:, UPDATE_LEAD]
    return bool(np.all((leads >= 1) & (leads <= model.max_lead)))


def _revision_fits(revision: Revision, model: MeterModel) -> bool:
    """Return whether a revision is within the model's 28-day window, with equally long tables."""
    count = len(revision.values)
    return (
        _is_integer(revision.first_index)
        and model.window_start_index <= revision.first_index <= model.last_index + 1 - count
        and is_time(revision.received_epoch_s)
        and len(revision.quality) == count
        and _have_no_rows_or(count, revision.actual)
    )


def _held_readings_fit(held: HeldReadings) -> bool:
    """Return whether held readings have a value of each covariate for each interval."""
    count = len(held.values)
    return (
        is_index(held.first_index)
        and (count > 0 or held.first_index == 0)
        and is_time(held.received_epoch_s)
        and _have_no_rows_or(count, held.quality)
        and all(len(column) == count for column in held.covariates.values())
    )


def _sub_intervals_fit(readings: SubIntervalReadings) -> bool:
    """Return whether readings of shorter intervals have a supported length, and a time each."""
    return (
        _is_integer(readings.minutes)
        and readings.minutes in (0, *limits.INTERVAL_MINUTES)
        and len(readings.starts) == len(readings.values)
        and all(is_time(epoch_s) for epoch_s in readings.starts)
        and all(isinstance(value, int | float) for value in readings.values)
    )


def _settings_fit(change: NewSettings, model: MeterModel) -> bool:
    """Return whether new settings keep the `FIXED_SETTINGS`, and name valid closures."""
    if not all(map(is_schedule_key, change.closed)):
        return False
    stored = spec_to_continue(model.spec, change.spec)
    return all(getattr(change.spec, name) == getattr(stored, name) for name in FIXED_SETTINGS)


def _schedule_fits(schedule: IssuedSchedule) -> bool:
    """Return whether a schedule has the standard curves, all as long, and times in range."""
    curve_count, interval_count = schedule.curves.shape
    return (
        curve_count >= STANDARD_CURVES
        and (schedule.unadjusted is None or len(schedule.unadjusted) == interval_count)
        and is_schedule_key(schedule.key)
        and _is_integer(schedule.first_index, MAX_INDEX)
        and is_time(schedule.issued_epoch_s)
        and is_time(schedule.newest_reading_end_epoch_s)
        and _is_integer(schedule.version)
        and isinstance(schedule.status, str)
    )

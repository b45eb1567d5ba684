"""The end of a chunk, which is a meter's day of readings: the only time that its weights change.

The ridge models are the base, which forecasts a day ahead, the correction, which adjusts that
forecast by the newest readings, and the long-memory expert. The band is a fitted lower and upper
quantile of the load, and a refit fits it again. The peaks are a high quantile of the load at each
time of day. A survey recomputes the bounds of a normal reading.

A regime is a lasting level or shape of the load. A new one is first followed, which means that
readings are converted to the old level. If it lasts, it is adopted, which means that the model is
converted to the new level. A meter's age is the number of chunks that it has learned.
"""

from collections.abc import Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, allocating, long_entry
from stream.meters.calendar import CalendarRows
from stream.model.allocation import ModelArrays
from stream.model.arrays.block_typing import block_in_row, row_bytes, shift_views
from stream.model.arrays.layout import Layout
from stream.model.arrays.pages import page_table
from stream.model.arrays.presets import RidgeSettings
from stream.model.arrays.state import ModelConstants, State, Statistics
from stream.model.maintenance import clock_changes, festivals, regimes
from stream.model.maintenance.change_detection import SETTLED_AGE_DAYS
from stream.model.maintenance.limit_fitting import refit_limits
from stream.model.maintenance.past_editor import PastEditor
from stream.model.stages import (
    aggregation,
    band,
    base,
    correction,
    fences,
    generation,
    load_level,
    long_memory,
    peaks,
    potential_output,
    temperature,
    training_rows,
)

# A new shape of the load changes what the inputs mean, so most of the statistics are then dropped,
# and the meter counts as younger.
_STATISTICS_SHARE_AFTER_RESHAPING = 0.1
_AGE_DAYS_AFTER_RESHAPING = SETTLED_AGE_DAYS
_AGE_DAYS_AFTER_NEW_PANELS = SETTLED_AGE_DAYS // 2
_AGE_DAYS_AFTER_MARKED_START = 1  # The meter goes through its cold start again.
# Columns of the table of meters that `_learn_chunks` takes, and of the results that it gives.
_STATE_ROW, _STATISTICS_OFFSET, _HAS_DRIFTED, _METER_COLUMNS = range(4)
_SURVEY_IS_DUE, _REFIT_IS_DUE, _REJECTED_TEMPERATURES, _RESULT_COLUMNS = range(4)


class ChunkResult(NamedTuple):
    """What happened at the end of a chunk."""

    has_drifted: bool  # Whether a lasting change of the load was adopted.
    rejected_temperatures: int  # Since the chunk before.
    seconds: float  # The time taken, apart from any refit.
    refit_seconds: float | None  # None if the band was not refitted.


class _ChunkStatistics(NamedTuple):
    """Views of one meter's sufficient statistics, in types that are the same for every preset."""

    base: base.BaseStatistics
    correction: Array
    long_memory: Array
    wind: Array
    sun: Array

    @classmethod
    def from_block(cls, statistics: Statistics) -> "_ChunkStatistics":
        """Return the views of a block."""
        return cls(
            base.BaseStatistics.from_block(statistics),
            statistics.correction_statistics,
            statistics.long_memory_statistics,
            statistics.wind_statistics,
            statistics.sun_statistics,
        )


def end_chunks(
    meters: Sequence[ModelArrays], layout: Layout, constants: ModelConstants, calendar: CalendarRows
) -> list[ChunkResult]:
    """Do the daily maintenance of some meters of one layout, which changes their arrays in place.

    For each meter, this adopts a change of the clock and learns a festival, if either is due. It
    then looks for a lasting change of the load, and trains the ridge models on the day's readings.
    If they are due, it then updates the bounds of a normal reading (`stages.fences`) and refits the
    quantiles of the errors (`stages.band`). All the meters are trained in one compiled call, during
    which other threads can run, and each is said to have taken an equal share of the time.
    """
    start_time = perf_counter()
    leader = meters[0]
    preset = layout.preset
    has_calendar = len(leader.state.calendar_patterns) > 0
    table: list[int] = []
    for arrays in meters:
        if layout.load_clock != "local":
            clock_changes.adopt_if_due(arrays.state, layout, calendar)
        if layout.festivals:
            festivals.learn_if_due(arrays.state, layout)
        has_drifted = has_calendar and _restart_if_marked(arrays, layout, constants, calendar)
        has_drifted = has_drifted or _review_regime(arrays, layout, constants, calendar)
        statistics_offset = arrays.statistics.address - leader.statistics.address
        table += (arrays.state.row_number, statistics_offset, has_drifted)

    outcomes = _learn_chunks(
        leader.state,
        constants,
        calendar,
        page_table(),
        np.array(table, np.int64),
        _ChunkStatistics.from_block(leader.statistics),
        base.BaseSettings(preset.ensemble_ridge, preset.slot_ridge, preset.short_memory_ridge),
        preset.correction_ridge,
        preset.long_memory_ridge,
    ).tolist()
    for arrays, outcome in zip(meters, outcomes, strict=True):
        if outcome[_SURVEY_IS_DUE]:
            fences.survey(arrays.state, layout.per_day)
        if layout.is_plant and layout.spec.inputs:
            refit_limits(arrays.state, layout)
    seconds = (perf_counter() - start_time) / len(meters)

    results = []
    drift_flags = table[_HAS_DRIFTED::_METER_COLUMNS]
    for arrays, outcome, drift_flag in zip(meters, outcomes, drift_flags, strict=True):
        refit_seconds = None
        if outcome[_REFIT_IS_DUE]:
            refit_start_time = perf_counter()
            band.refit(arrays.state, constants, preset, calendar)
            refit_seconds = perf_counter() - refit_start_time
        rejected_count = outcome[_REJECTED_TEMPERATURES]
        results.append(ChunkResult(bool(drift_flag), rejected_count, seconds, refit_seconds))
    return results


def _restart_if_marked(
    arrays: ModelArrays, layout: Layout, constants: ModelConstants, calendar: CalendarRows
) -> bool:
    """Restart a meter that began in a shutdown or a holiday, if it must, and return whether it has.

    The restart also fades the ridge models' statistics.
    """
    past = PastEditor(arrays.state, layout, constants, calendar)
    is_restarted = regimes.restart_after_marked_start(past)
    if is_restarted:
        _relearn_quickly(arrays, _AGE_DAYS_AFTER_MARKED_START)
    return is_restarted


def _review_regime(
    arrays: ModelArrays, layout: Layout, constants: ModelConstants, calendar: CalendarRows
) -> bool:
    """Look for new solar panels or a new regime, and return whether either has been adopted.

    Adopting panels, or a regime with a new daily shape, also fades the ridge models' statistics.
    """
    state = arrays.state
    is_following, change_may_begin = regimes.signs_of_change(state, layout.per_day)
    if layout.spec.kind != "load" or not (is_following or change_may_begin):
        return False
    past = PastEditor(state, layout, constants, calendar)
    if not is_following and regimes.adapt_to_new_panels(past):
        _relearn_quickly(arrays, _AGE_DAYS_AFTER_NEW_PANELS)
        return True
    follows_new_shape = is_following and regimes.changes_shape(state)
    is_adopted = regimes.review_at_chunk_end(past, change_may_begin=change_may_begin)
    if is_adopted and follows_new_shape:
        _relearn_quickly(arrays, _AGE_DAYS_AFTER_RESHAPING)
    return is_adopted


def _relearn_quickly(arrays: ModelArrays, max_age_days: int) -> None:
    """Fade most of the sufficient statistics, and count the meter as no older than some days."""
    for statistics in arrays.statistics.arrays_by_name().values():
        statistics *= _STATISTICS_SHARE_AFTER_RESHAPING
    load_level.cap_age(arrays.state, max_age_days)


@long_entry
def _learn_chunks(
    any_state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    pages: Array,
    meters: Array,
    any_statistics: _ChunkStatistics,
    base_settings: base.BaseSettings,
    correction_settings: RidgeSettings,
    long_memory_settings: RidgeSettings,
) -> Array:
    """Call `_learn_chunk` for each of some meters, and return its results as `[meter, column]`.

    `meters` has three numbers for each meter, end to end: the `row_number` of its state in the page
    table `pages`, how many bytes after `any_statistics` its own lie, and whether it has drifted.
    """
    results = np.empty((len(meters) // _METER_COLUMNS, _RESULT_COLUMNS), np.int64)
    for position in range(len(results)):
        meter = meters[position * _METER_COLUMNS :]
        survey_is_due, refit_is_due, rejected_temperatures = _learn_chunk(
            block_in_row(any_state, row_bytes(pages, meter[_STATE_ROW])),
            constants,
            calendar,
            shift_views(any_statistics, meter[_STATISTICS_OFFSET]),
            base_settings,
            correction_settings,
            long_memory_settings,
            meter[_HAS_DRIFTED] != 0,
        )
        results[position, _SURVEY_IS_DUE] = survey_is_due
        results[position, _REFIT_IS_DUE] = refit_is_due
        results[position, _REJECTED_TEMPERATURES] = rejected_temperatures
    return results


@allocating
def _learn_chunk(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    statistics: _ChunkStatistics,
    base_settings: base.BaseSettings,
    correction_settings: RidgeSettings,
    long_memory_settings: RidgeSettings,
    has_drifted: bool,
) -> tuple[bool, bool, int]:
    """Add the chunk to the ridge models, recompute the peaks, and weigh the experts anew.

    Unless the meter is a generator, the chunk is left out if it may start a new regime, or if a
    change has just been adopted (`has_drifted`).

    Returns whether a survey is due, whether a refit is, and the count of rejected temperatures.
    """
    per_day = constants.per_day
    is_refitted = statistics.correction.shape[1] > 0
    is_generation = len(state.power_curve) > 0
    temperature.record_if_unusual(state, per_day)

    has_learned = False
    if is_generation or (not has_drifted and regimes.chunk_is_learnable(state, per_day)):
        chunk = training_rows.take_chunk(state, per_day)
        has_learned = len(chunk.indices) > 0
        if has_learned and is_generation:
            potential_output.learn_chunk(state, constants, statistics.wind, statistics.sun, chunk)
            generation.fade_early_errors(state)
        if has_learned:
            solve_every_days = base.learn_chunk(
                state, statistics.base, constants, base_settings, chunk
            )
            if is_refitted:
                correction.learn_chunk(
                    state,
                    constants,
                    statistics.correction,
                    correction_settings,
                    chunk,
                    solve_every_days,
                )
            if len(statistics.long_memory):
                long_memory.learn_chunk(
                    state, per_day, statistics.long_memory, long_memory_settings, chunk
                )
    if is_refitted:
        peaks.recompute(state, constants, calendar)
    if len(state.expert_weights):
        aggregation.solve_weights(state)

    refit_is_due = has_learned and is_refitted and band.refit_is_due(state, constants)
    return (
        fences.survey_is_due(state, per_day),
        refit_is_due,
        temperature.take_rejected_count(state),
    )

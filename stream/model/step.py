"""The compiled entry points of a model: learn new readings, learn late ones, and forecast.

A new reading is classified, scored, stored and learned. Then its weather is observed, the days
ahead are prepared, and a forecast is issued. The weights of the ridge models and of the band change
only at the end of a chunk: see `maintenance.chunk`.

A `group_tally` is the tally of the meter's group, to which its scores are also added.

A run is the readings of consecutive intervals (see `runs`), and a batch is meters that learn
their runs in one call. A tally is a table of sums of errors and costs. A regime is a lasting
level or shape of the load, and a chunk is a day of readings.

A regime needs a review when a reading may have begun or ended one, and Python code does that
review. A reading is believed if the models use its value as an input. Otherwise they use an imputed
load in its place. A lead is a number of intervals ahead, and an anchor is a lead that has its own
weights. A curve is one row of a forecast, such as the expected load. The band is a fitted lower and
upper quantile of the load. The prior is a small network, trained on other meters, that adjusts a
forecast. An expert is one of several forecasts of the same interval, which are mixed.

A block is a buffer that holds many of a meter's arrays. A layout is the settings that size a
meter's arrays. The window is the meter's last four weeks of readings. The open day is the local day
that is being scored.
"""

import numpy as np

from stream.core.compiled import Array, entry, inlined, long_entry, separate
from stream.core.forecast_codes import NO_FORECAST
from stream.core.quality import ACTUAL, ESTIMATED, IN_EVENT
from stream.meters.calendar import CalendarRows
from stream.model.arrays.arithmetic import flush_to_zero
from stream.model.arrays.block_typing import block_in_row, prefetch, row_bytes
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import ModelConstants, Scores, State
from stream.model.contribution import log_loads
from stream.model.inputs.day_types import day_type
from stream.model.lookahead import apply_weather_updates, prepare_days_ahead
from stream.model.reading_status import ACCEPTED, BELIEVED, GAP, IMPOSSIBLE
from stream.model.run_table import RunTable, read_run
from stream.model.runs import UPDATE_ORIGIN, LoadLog, ReadingRun, Revision
from stream.model.stage_list import revise_stages, update_stages
from stream.model.stages import (
    aggregation,
    availability,
    correction,
    covariates,
    coverage_trials,
    expert_trials,
    fences,
    forecast,
    generation,
    interval_features,
    known_effects,
    prior,
    regime,
    scoring,
    temperature,
    training_rows,
    validation,
    weather_response,
    window,
)
from stream.model.stages.observation import Observation, RevisedObservation
from stream.model.stages.weather_forecast import TEMPERATURE_COLUMN

# Columns of the table of meters that `learn_batch` takes.
(
    _STATE_ROW,
    _SCORES_ROW,
    _RUN_NUMBER,
    _POSITION_IN_RUN,
    _END_INDEX,
    _LOG_ROW,
    METER_COLUMNS,
) = range(7)
_SCORING_PRICES = 0  # In a run's prices, the lead that has those of the interval itself.


@inlined
def _value_to_score(value: float, quality: int, status: int, actual: Array, position: int) -> float:
    """Return the load to score against, or NaN for a gap, an estimate or an impossible reading.

    That load is `actual[position]` if the run has separate loads to score against, and else
    `value`.
    """
    if status == IMPOSSIBLE or quality == ESTIMATED or np.isnan(value):
        return np.nan
    return float(actual[position]) if len(actual) else value


@inlined
def _learn_known_effects(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    index: int,
    value: float,
    flagged_quality: int,
    base: float,
) -> None:
    """Learn the known effects from an interval's reading, in place of any earlier version.

    `base` is the interval's base load, which is its day-ahead forecast.
    """
    if not validation.is_measurement(state, constants, value, flagged_quality):
        value = np.nan
    load = value
    if index >= state.regime[0].start_index:
        load = regime.to_learned_level(state, calendar.rows[index - calendar.first].slot, value)
    known_effects.learn(state, calendar, index, value, load, base)


@separate
def _take_newest_reading(
    state: State,
    scores: Scores,
    constants: ModelConstants,
    calendar: CalendarRows,
    run: ReadingRun,
    value: float,
    quoted_prices: Array,
    group_tally: Array,
) -> bool:
    """Classify, score, store and learn the next interval's reading, which is NaN for a gap.

    Returns whether the meter's regime needs a review.
    """
    per_day = constants.per_day
    index = window.advance(state)
    position = index - run.first_index
    features = ring_get(state.features[0], index)
    flagged_quality = run.quality[position] if len(run.quality) else ACTUAL
    quality = flagged_quality % IN_EVENT  # `IN_EVENT` is a flag that is added to a quality code.
    availability.open_interval(state, constants, index, run.covariates, position)

    if len(state.past_effects):
        known_effects.open_interval(state, calendar, index, features)
        base = np.float64(features.base)
        _learn_known_effects(state, constants, calendar, index, value, flagged_quality, base)

    if np.isnan(value):
        status = GAP
    elif flagged_quality >= IN_EVENT or known_effects.is_closed(state, index):
        status = validation.classify_in_event(state, constants, value)
    else:
        is_estimate = quality == ESTIMATED
        if not is_estimate and regime.end_if_returned(state, features, value):
            validation.end_suspect_run(state.validation[0])
        status = validation.classify_newest(state, constants, features, value, is_estimate)
        status = availability.judge_reading(state, constants, index, value, status)

    prices = forecast.prices_at(calendar, index, quoted_prices, _SCORING_PRICES)
    actual = _value_to_score(value, quality, status, run.actual, position)
    last_week = window.reading_a_week_ago(state, per_day)
    scoring.score_newest(scores, constants, index, actual, quality, last_week, prices, group_tally)

    window.store_reading(state, index, value, status, quality, run.received_epoch_s)
    interval_features.archive(state, index)
    training_rows.open_row(state, index)
    if status in BELIEVED:
        load = regime.to_learned_level(state, features.slot, value)
        load = known_effects.to_ordinary(state, index, load)
        load = availability.to_full_output(state, constants, index, load)
        window.store_newest_load(state, features, load)
        fences.allow_export_if_negative(state.fences, value)
        if status == ACCEPTED:
            slot = int(np.int64(features.slot))
            update_stages(state, constants, Observation(index, day_type(features), slot, load))
            prior.score_trials(state, per_day, index, load)
    else:
        window.impute_newest_load(state, features)
    prior.close_trials(state, index)
    coverage_trials.close_interval(state, index)
    if expert_trials.has_experts(state):
        aggregation.take_newest_reading(state, constants, value, status)
    generation.observe(state, per_day, index)
    if len(state.weather_exposure):
        weather_response.observe(state, per_day, index)
    correction.set_trend(state, per_day, index)
    return status != GAP and validation.needs_regime_review(state, per_day, status)


@inlined
def _observe_weather(state: State, per_day: int, index: int, observed: Array) -> None:
    """Check and learn the newest interval's row of observed weather, which may be empty."""
    celsius = np.nan
    if len(observed):
        slot = ring_get(state.features[0], index).slot
        check = state.temperature_checks[0]
        celsius = temperature.check_temperature(
            state, check, observed[TEMPERATURE_COLUMN], slot, per_day
        )
    if len(state.newest_covariates):
        is_accepted = ring_get(state.window, index).status == ACCEPTED
        covariates.observe(state, per_day, index, observed, celsius, is_accepted)
    temperature.observe(state, per_day, index, celsius)


@inlined
def _forecast_from_newest(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    quoted_prices: Array,
    workspace: forecast.Workspace,
    is_published: bool,
    curves: Array,
) -> None:
    """Issue the forecasts that the model learns from, and fill `curves` if one is published."""
    day_bin = correction.write_origin_terms(state, constants, workspace.origin_terms)
    forecast.store_anchor_forecasts(state, constants, day_bin, workspace.origin_terms)
    index = state.progress[0].newest_index
    trial = expert_trials.due_trial(index, constants.per_day, len(state.prior_trials))
    if trial != expert_trials.NO_TRIAL:
        forecast.start_prior_trial(
            state, constants, calendar, quoted_prices, workspace, day_bin, trial
        )
    elif coverage_trials.is_due(state, constants.per_day):
        forecast.start_band_trial(state, constants, calendar, quoted_prices, workspace, day_bin)
    trial = expert_trials.due_expert_trial(state, constants.per_day)
    if trial != expert_trials.NO_TRIAL:
        forecast.start_expert_trial(state, constants, calendar, workspace, day_bin, trial)
    if is_published:
        share = state.prior_mix[0].share
        is_final = True
        forecast.write_own_forecast(
            state,
            constants,
            calendar,
            quoted_prices,
            workspace,
            day_bin,
            share,
            is_final,
            curves,
        )
        if expert_trials.has_experts(state):
            forecast.mix_with_experts(state, constants, workspace, curves)


@inlined
def _learn_run(
    state: State,
    scores: Scores,
    constants: ModelConstants,
    calendar: CalendarRows,
    run: ReadingRun,
    end_index: int,
    group_tally: Array,
    workspace: forecast.Workspace,
    forecasts: Array,
    statuses: Array,
    log: LoadLog,
    log_row: int,
) -> bool:
    """Learn and forecast one meter's run, up to the interval before `end_index`.

    `forecasts` and `statuses` are the meter's part of a `RunTable`'s. Returns False if it has
    stopped just after a reading whose regime needs a review. The next call goes on from there.
    """
    updates = run.weather_updates
    empty_table = updates[:0]
    empty_row = workspace.trial_curves[0, :0]
    next_update = 0
    for index in range(state.progress[0].prepared_index + 1, end_index):
        position = index - run.first_index
        value = flush_to_zero(run.values[position])
        quoted_prices = run.prices[position] if len(run.prices) else empty_table
        if index > state.progress[0].newest_index:
            if log_row >= 0:
                log_loads(state, constants, calendar, log, log_row)
            needs_review = _take_newest_reading(
                state, scores, constants, calendar, run, value, quoted_prices, group_tally
            )
            if needs_review:
                # The reading is stored, so the next call resumes with this interval's weather.
                return False
        validation.set_forecast_status(state)

        observed = run.covariates[position] if len(run.covariates) else empty_row
        _observe_weather(state, constants.per_day, index, observed)
        weather = run.weather[position] if len(run.weather) else empty_table
        prepare_days_ahead(state, constants, calendar, weather, workspace.design_row)
        while next_update < len(updates) and updates[next_update, UPDATE_ORIGIN] < position:
            next_update += 1
        if next_update < len(updates) and updates[next_update, UPDATE_ORIGIN] == position:
            due_updates = updates[next_update:]
            apply_weather_updates(state, constants, calendar, due_updates, workspace.design_row)

        row = min(max(index - run.published_from_index, 0), len(forecasts) - 1)
        curves = forecasts[row]
        is_published = False
        if np.isnan(value):
            # No forecast is issued after a gap, so there is none to learn from later.
            for anchor in range(len(constants.anchors)):
                correction.store_forecast(state, anchor, index + constants.anchors[anchor], np.nan)
        else:
            next_slot = calendar.rows[index + 1 - calendar.first].slot
            is_due = constants.publish_every > 0 and next_slot % constants.publish_every == 0
            is_published = is_due and index >= run.published_from_index
            _forecast_from_newest(
                state, constants, calendar, quoted_prices, workspace, is_published, curves
            )
        statuses[row] = state.validation[0].forecast_status if is_published else NO_FORECAST
        scoring.store_forecast(scores, constants, index, is_published, curves)
    return True


@long_entry
def learn_batch(
    any_state: State,
    any_scores: Scores,
    page_table: Array,
    meters: Array,
    constants: ModelConstants,
    calendar: CalendarRows,
    runs: RunTable,
    group_tally: Array,
    log: LoadLog,
) -> int:
    """Take each of some meters through its run as far as it is to go, and forecast where due.

    Parameters
    ----------
    any_state, any_scores
        The blocks of any of the meters, which all have one layout. They give the schemas.
    page_table
        The result of `arrays.pages.page_table`.
    meters
        `METER_COLUMNS` numbers for each meter, end to end: the `row_number` of its state and of its
        scores, the number of its run, its position in that run's batch, the interval before
        which it is to stop, and its position in `log` or −1 for none.
    runs
        The readings. The table receives the forecasts.
    log
        Receives the loads of the meters that have a position in it.

    Returns
    -------
    int
        The position of the first meter whose regime needs a review, or else the number of meters.
        After that review, a call for the meters from that one on goes on where this one stopped.
    """
    workspace = forecast.new_workspace(any_state, constants)
    meter_count = len(meters) // METER_COLUMNS
    for position in range(meter_count):
        meter = meters[position * METER_COLUMNS :]
        state_row = row_bytes(page_table, meter[_STATE_ROW])
        scores_row = row_bytes(page_table, meter[_SCORES_ROW])
        if meter_count > 1:  # A lone meter is likely to be in the cache already.
            prefetch(state_row)
            prefetch(scores_row)
        run, forecasts, statuses = read_run(runs, meter[_RUN_NUMBER], meter[_POSITION_IN_RUN])
        is_finished = _learn_run(
            block_in_row(any_state, state_row),
            block_in_row(any_scores, scores_row),
            constants,
            calendar,
            run,
            meter[_END_INDEX],
            group_tally,
            workspace,
            forecasts,
            statuses,
            log,
            meter[_LOG_ROW],
        )
        if not is_finished:
            return position
    return meter_count


@inlined
def _take_late_reading(
    state: State,
    scores: Scores,
    constants: ModelConstants,
    calendar: CalendarRows,
    revision: Revision,
    position: int,
    group_tally: Array,
) -> None:
    """Classify, score, store and learn the reading at one position of a revision."""
    index = revision.first_index + position
    value = flush_to_zero(revision.values[position])
    quality = revision.quality[position] % IN_EVENT
    calendar_row = calendar.rows[index - calendar.first]
    slot = int(np.int64(calendar_row.slot))
    is_in_regime = index >= state.regime[0].start_index
    load = regime.to_learned_level(state, slot, value) if is_in_regime else value
    previous = ring_get(state.window, index)
    if len(state.past_effects):
        base = np.float64(ring_get(state.past_features, index).base)
        flagged_quality = int(np.int64(revision.quality[position]))
        _learn_known_effects(state, constants, calendar, index, value, flagged_quality, base)
    load = known_effects.to_ordinary(state, index, load)

    if revision.quality[position] >= IN_EVENT or known_effects.is_closed(state, index):
        status = validation.classify_in_event(state, constants, value)
    else:
        status = validation.classify_late(
            state, constants, index, value, load, quality == ESTIMATED
        )
        status = availability.judge_reading(state, constants, index, value, status)
    actual = _value_to_score(value, quality, status, revision.actual, position)
    scoring.score_revision(scores, constants, index, actual, quality, group_tally)
    was_learned = previous.status == ACCEPTED
    if expert_trials.is_kept(state, constants, index):
        new_value = aggregation.value_to_learn(value, status)
        previous_value = aggregation.value_to_learn(previous.value, previous.status)
        aggregation.learn_reading(state, constants, index, slot, new_value, previous_value)
    window.store_reading(state, index, value, status, quality, revision.received_epoch_s)

    age_intervals = state.progress[0].newest_index - index
    is_retained = training_rows.is_retained(state, index)
    if not (is_retained or age_intervals < constants.refit_intervals):
        return  # No model uses this interval's load any more.
    previous_load = ring_get(state.loads, index)
    is_believed = status in BELIEVED
    if is_believed:
        fences.allow_export_if_negative(state.fences, value)
        load = availability.to_full_output(state, constants, index, load)
    else:
        load = ring_get(state.past_features, index).base
    window.replace_past_load(state, index, load, is_believed)
    generation.observe_late(state, constants.per_day, index)

    # Features also know the holidays that only the weather feed marks.
    interval_day_type = (
        day_type(ring_get(state.features[0], index)) if is_retained else day_type(calendar_row)
    )
    if was_learned:
        revised = RevisedObservation(
            index, interval_day_type, slot, load, previous_load, age_intervals
        )
        revise_stages(state, constants, revised)
    elif status == ACCEPTED:
        update_stages(state, constants, Observation(index, interval_day_type, slot, load))
        if is_retained:
            covariates.learn_late(state, index)
    if is_retained:
        training_rows.mark_for_relearning(state, index)


@entry
def revise(
    state: State,
    scores: Scores,
    constants: ModelConstants,
    calendar: CalendarRows,
    revision: Revision,
    group_tally: Array,
) -> None:
    """Score and learn late or revised readings, each in place of any earlier version.

    The weights take them in at the next chunk's end. The features do so when
    `lookahead.recompute_from` is called, which must happen before the next forecast.
    """
    for position in range(len(revision.values)):
        if not np.isnan(revision.values[position]):
            _take_late_reading(state, scores, constants, calendar, revision, position, group_tally)
    validation.set_forecast_status(state)


@entry
def refresh_forecast_status(state: State) -> None:
    """Set the status of the next forecast, after Python code has classified readings anew."""
    validation.set_forecast_status(state)


@entry
def predict(
    state: State,
    constants: ModelConstants,
    calendar: CalendarRows,
    quoted_prices: Array,
    prior_share: float,
    is_mixed: bool,
    curves: Array,
) -> Array:
    """Fill `curves[curve, lead − 1]` with a forecast from the newest interval. No state changes.

    Unless `is_mixed`, that is the meter's own forecast alone, before the correction of coverage.
    The result has what each further expert contributes: see `mixing.MixWorkspace.contributions`.
    """
    workspace = forecast.new_workspace(state, constants)
    day_bin = correction.write_origin_terms(state, constants, workspace.origin_terms)
    forecast.write_own_forecast(
        state, constants, calendar, quoted_prices, workspace, day_bin, prior_share, is_mixed, curves
    )
    if is_mixed and expert_trials.has_experts(state):
        forecast.mix_with_experts(state, constants, workspace, curves)
    return workspace.mix.contributions


@entry
def read_progress(
    state: State, scores: Scores, per_day: int
) -> tuple[int, int, int, int, int, int]:
    """Return the values that `MeterModel` caches, ten times as fast as Python would read them.

    They are the newest interval, the oldest with a pending revision or 0, the newest's position
    in its chunk, the open day, the window's first interval, and the count of readings.
    """
    progress = state.progress[0]
    return (
        progress.newest_index,
        progress.oldest_revised_index,
        (progress.newest_index + state.load_level[0].chunk_offset) % per_day,
        scores.open_day[0],
        progress.first_index,
        progress.reading_count,
    )

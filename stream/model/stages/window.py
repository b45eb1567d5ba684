"""The last four weeks of readings: as they were reported, and as the models see them.

The models need a load for every interval. A reading is believed if validation lets the models use
its value. For a gap, or a reading that is not believed, this stage imputes one. A feed's estimate
`ŷ` is used as `g + k · (ŷ − g)`, where `g` is the imputed load, and `k` is the least-squares slope
of earlier actual readings on their estimates, each less its `g`.

A reading is the value as reported. A load is what the models use for the interval: the reading at
the learned level, or an imputed value. The learned level is the one before any recent step change
of the load: see `regime`. A ring is a circular buffer over intervals. The base load is the
day-ahead forecast, a residual is a load minus its base load, and the profile is the mean load by
day type and time of day.

The window is the ring of those four weeks of readings. To prepare an interval ahead is to compute
its features: see `stream.model.lookahead`.

Arrays
------
progress
    One record: how far the meter has been read.
window
    A ring of the readings as reported, each with its status and its quality.
received_times
    A ring of when each reading was received, so that an older version cannot replace it. It is
    empty for a meter that publishes forecasts by lead and keeps no past for late readings.
loads
    A ring of the loads that the models see: at the level that was learned, and with imputed loads.
estimates
    A ring of the estimates that still wait for their actual readings.
estimate_regression
    The sums that give `k`, by how many estimates have come in a row.
"""

import numpy as np

from stream.core.compiled import Array, inlined
from stream.core.limits import WINDOW_DAYS
from stream.model.arrays.arithmetic import DAYS_PER_WEEK, smoothing_rate
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    PAST_RING,
    SINGLE,
    WHOLE_ARRAY,
    ArrayDeclaration,
    ScalingRule,
    load_guess,
    numbered_axis,
    ring_axis,
)
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_get, ring_set
from stream.model.arrays.state import State
from stream.model.reading_status import ESTIMATED, IMPOSSIBLE

# A new meter starts as if after a gap of this length, so that its imputed loads are the profile's.
_INITIAL_MISSING_DAYS = 10
_RESIDUAL_FADE_HOURS = 12.0  # The time constant of the newest residual in an imputed load.
_BASE_FADE_DAYS = 4.0  # The time scale on which imputed loads move from base load to profile.
# A separate `k` is learned for runs of up to 1, 3 and 12 estimates, and for longer runs.
_ESTIMATE_RUN_LIMITS = (1, 3, 12)
_ESTIMATE_MEMORY = 500  # The number of revised estimates that `k` remembers.
_RECEIVED_STEP_S = 2  # In these steps, four bytes hold any time that Wattcast accepts.


def _received_length(layout: Layout) -> int:
    """Return the length of `received_times`: the window's, or 0 if the meter keeps no times."""
    if layout.retained_intervals or not layout.spec.publish_every:
        return WINDOW_DAYS * layout.per_day
    return 0


ARRAYS = (
    ArrayDeclaration(
        "progress",
        [
            ("newest_index", "i8"),  # The newest interval that has been read.
            ("prepared_index", "i8"),  # The newest from which the days ahead have been prepared.
            # The interval of the meter's first reading, or of its first reading after a gap that
            # was longer than the window.
            ("first_index", "i8"),
            # The oldest interval whose load has changed since the features were computed, or 0 for
            # none.
            ("oldest_revised_index", "i8"),
            ("missing_count", "i8"),  # Intervals in a row without a believed reading.
            ("reading_count", "i8"),  # Over the meter's life.
        ],
        (SINGLE,),
        initial={
            "newest_index": lambda position: position.newest_index,
            "prepared_index": lambda position: position.newest_index,
            "first_index": lambda position: (
                position.newest_index + 1 + position.layout.lead_in_intervals
            ),
            "missing_count": lambda position: _INITIAL_MISSING_DAYS * position.layout.per_day,
        },
        reset_after_gap=(
            "newest_index",
            "prepared_index",
            "first_index",
            "oldest_revised_index",
            "missing_count",
        ),
    ),
    ArrayDeclaration(
        "window",
        [
            ("value", "f4"),  # NaN for a gap.
            ("status", "i1"),  # See `stream.model.reading_status`.
            ("quality", "i1"),  # See `stream.core.quality`.
        ],
        (ring_axis(lambda layout: WINDOW_DAYS * layout.per_day),),
        initial={"value": np.nan},
        reset_after_gap=True,
        units={"value": ScalingRule.LOAD},
    ),
    ArrayDeclaration("received_times", "u4", (ring_axis(_received_length),), reset_after_gap=True),
    ArrayDeclaration(
        "loads",
        "f4",
        (PAST_RING,),
        initial={WHOLE_ARRAY: load_guess},
        reset_after_gap=True,
        units={WHOLE_ARRAY: ScalingRule.LOAD},
    ),
    ArrayDeclaration(
        "estimates",
        [
            ("estimate", "f4"),
            ("imputed", "f4"),  # The load that would have been used without the estimate.
            ("index", "i4"),  # The interval, or 0 once its actual reading has come.
            ("run_length", "i4"),  # Intervals in a row without an actual reading, up to this one.
        ],
        (ring_axis(lambda layout: max(layout.retained_intervals, 1)),),
        reset_after_gap=True,
        units={"estimate": ScalingRule.LOAD, "imputed": ScalingRule.LOAD},
    ),
    ArrayDeclaration(
        "estimate_regression",
        [
            ("product", "f8"),  # Of `ŷ − g` and `y − g`, each in units of the residual's scale.
            ("square", "f8"),  # Of `ŷ − g`, in the same unit.
        ],
        (numbered_axis(len(_ESTIMATE_RUN_LIMITS) + 1),),
    ),
)


@inlined
def advance(state: State) -> int:
    """Make the next interval the newest, and return its index."""
    state.progress[0].newest_index += 1
    return int(state.progress[0].newest_index)


@inlined
def mark_prepared(state: State) -> None:
    """Record that the days ahead have been prepared from the newest interval."""
    state.progress[0].prepared_index = state.progress[0].newest_index


@inlined
def mark_revisions_applied(state: State) -> None:
    """Record that the features are up to date with every late and revised reading."""
    state.progress[0].oldest_revised_index = 0


@inlined
def store_reading(
    state: State, index: int, value: float, status: int, quality: int, received_epoch_s: int
) -> None:
    """Store a reading in the window as it was reported, with the time that it was received.

    A `value` of NaN stores a gap. An interval's first value adds one to `reading_count`. `status`
    is a code of `stream.model.reading_status`, and `quality` is a code of `stream.core.quality`.
    """
    stored = ring_get(state.window, index)
    progress = state.progress[0]
    is_first_version = index > progress.prepared_index or np.isnan(stored.value)
    progress.reading_count += is_first_version and not np.isnan(value)
    stored.value = value
    stored.status = status
    stored.quality = quality
    if len(state.received_times):
        ring_set(state.received_times, index, received_epoch_s // _RECEIVED_STEP_S)


@inlined
def _impute(state: State, features: Record, missing_count: int, previous_load: float) -> float:
    """Return a load for the newest interval, which is the `missing_count`th in a row to lack one.

    The first missing interval takes the forecast from one interval before, if there is one. Later
    intervals take the base load plus the fading residual of `previous_load`, the preceding load.
    Over days, the result moves to the profile, because the base load's own lagged inputs are by
    then imputed too.
    """
    index = state.progress[0].newest_index
    load = float(ring_get(state.anchor_forecasts[0], index))
    if missing_count > 1 or np.isnan(load):
        per_day = len(state.window) // WINDOW_DAYS
        base_share = np.exp(-((missing_count / (_BASE_FADE_DAYS * per_day)) ** 2))
        previous = ring_get(state.past_features, index - 1)
        previous_base_anomaly = previous.base - previous.profile_load
        residual = previous_load - previous.profile_load - base_share * previous_base_anomaly
        residual *= 1.0 - smoothing_rate(_RESIDUAL_FADE_HOURS, per_day)
        profile_load = features.profile_load
        load = profile_load + base_share * (features.base - profile_load + residual)
    return load


@inlined
def _regression_for(state: State, run_length: int) -> Record:
    """Return the record of `estimate_regression` for a run of estimates of some length."""
    short, medium, long = _ESTIMATE_RUN_LIMITS
    return state.estimate_regression[
        (run_length > short) + (run_length > medium) + (run_length > long)
    ]


@inlined
def _shrink_estimate(state: State, features: Record, estimate: float) -> float:
    """Store the newest interval's estimate, and return its load `g + k · (ŷ − g)`."""
    index = state.progress[0].newest_index
    previous = ring_get(state.estimates, index - 1)
    if previous.index == index - 1:
        run_length = previous.run_length + 1
        previous_load = float(previous.imputed)
    else:
        run_length = state.progress[0].missing_count + 1
        previous_load = float(ring_get(state.loads, index - 1))
    imputed = _impute(state, features, run_length, previous_load)

    stored = ring_get(state.estimates, index)
    stored.estimate = estimate
    stored.imputed = imputed
    stored.index = index
    stored.run_length = run_length

    sums = _regression_for(state, run_length)
    slope = min(max(sums.product / sums.square, 0.0), 1.0) if sums.square > 0 else 1.0
    return float(estimate + (1.0 - slope) * (imputed - estimate))


@inlined
def _learn_estimate_accuracy(state: State, index: int, actual: float) -> None:
    """Add an actual load to `estimate_regression`, if its interval had an estimate.

    The estimate is then marked as used, so that a further revision does not count it again.
    """
    stored = ring_get(state.estimates, index)
    scale = state.load_level[0].residual_scale
    if stored.index == index and scale > 0:
        sums = _regression_for(state, stored.run_length)
        estimated_change = (stored.estimate - stored.imputed) / scale
        sums.product += (
            estimated_change * (actual - stored.imputed) / scale - sums.product / _ESTIMATE_MEMORY
        )
        sums.square += estimated_change * estimated_change - sums.square / _ESTIMATE_MEMORY
        stored.index = 0


@inlined
def store_newest_load(state: State, features: Record, load: float) -> None:
    """Store the newest interval's believed load in `loads`, and end any run of missing readings.

    `store_reading` must have been called first. An estimate is moved towards the imputed load
    before it is stored. If exactly one interval before this one was missing, its imputed load is
    improved too.
    """
    progress = state.progress[0]
    index = progress.newest_index
    if ring_get(state.window, index).status == ESTIMATED:
        load = _shrink_estimate(state, features, load)
    if progress.missing_count == 1:
        # A lone imputed load moves half way to the interpolation of the loads on either side.
        earlier_load = ring_get(state.loads, index - 2)
        earlier_base = ring_get(state.past_features, index - 2).base
        mean_residual = 0.5 * (load - features.base + earlier_load - earlier_base)
        imputed = ring_get(state.loads, index - 1)
        base = ring_get(state.past_features, index - 1).base
        ring_set(state.loads, index - 1, 0.5 * (imputed + base + mean_residual))
    ring_set(state.loads, index, load)
    progress.missing_count = 0


@inlined
def impute_newest_load(state: State, features: Record) -> None:
    """Give the models an imputed load for the newest interval, which has no believed reading."""
    progress = state.progress[0]
    progress.missing_count += 1
    previous_load = float(ring_get(state.loads, progress.newest_index - 1))
    load = _impute(state, features, progress.missing_count, previous_load)
    ring_set(state.loads, progress.newest_index, load)


@inlined
def replace_past_load(state: State, index: int, load: float, is_believed: bool) -> None:
    """Replace the load of a past interval, and record that the features are out of date.

    If the load `is_believed`, the current run of missing readings is cut short at this interval. A
    believed actual reading also teaches `estimate_regression` how good any estimate of it was.
    """
    progress = state.progress[0]
    ring_set(state.loads, index, load)
    if not progress.oldest_revised_index or index < progress.oldest_revised_index:
        progress.oldest_revised_index = index
    if is_believed:
        progress.missing_count = min(progress.missing_count, progress.newest_index - index)
        if ring_get(state.window, index).status != ESTIMATED:
            _learn_estimate_accuracy(state, index, load)


@inlined
def reading_a_week_ago(state: State, per_day: int) -> float:
    """Return the reading a week before the newest interval, or NaN if missing or impossible."""
    reading = ring_get(state.window, state.progress[0].newest_index - DAYS_PER_WEEK * per_day)
    return np.nan if reading.status == IMPOSSIBLE else float(reading.value)


def newest_index_of(state: State) -> int:
    """Return the index of the newest interval that has been read."""
    return int(state.progress["newest_index"][0])


def readings_at(state: State, indices: Array) -> Array:
    """Return a copy of the window's records for some intervals."""
    window = state.window
    return np.asarray(window.take(indices % len(window)))  # Indexing copies records slowly.


def were_received_after(state: State, indices: Array, epoch_s: int) -> Array:
    """Return, for some intervals, whether the window's reading was received after `epoch_s`.

    Times are compared in steps of two seconds. All results are false if the meter keeps no times.
    """
    received = state.received_times
    if not len(received):
        return np.zeros(len(indices), bool)
    return np.asarray(received[indices % len(received)] > epoch_s // _RECEIVED_STEP_S)


def overwrite_received_times(state: State, indices: Array, received_epoch_s: Array) -> None:
    """Set when the readings of some intervals were received, if the meter keeps such times."""
    received = state.received_times
    if len(received):
        received[indices % len(received)] = received_epoch_s // _RECEIVED_STEP_S


def loads_at(state: State, indices: Array) -> Array:
    """Return a copy of the loads that the models see for some intervals."""
    loads = state.loads
    return np.asarray(loads[indices % len(loads)])


def overwrite_readings(state: State, indices: Array, **fields: Array | int) -> None:
    """Set any of the window's fields `value`, `status` and `quality` for some intervals."""
    window = state.window
    for name, values in fields.items():
        window[name][indices % len(window)] = values


def overwrite_loads(state: State, indices: Array, loads: Array) -> None:
    """Set the loads that the models see for some intervals."""
    state.loads[indices % len(state.loads)] = loads


def end_missing_run(state: State) -> None:
    """End the run of imputed loads, because its suspect readings have turned out to be true."""
    state.progress["missing_count"] = 0


def shift_loads(state: State, indices: Array, changes: Array) -> None:
    """Add `changes` to the readings and the loads of consecutive intervals up to the newest.

    Intervals that are older than a ring holds are left out of that ring.
    """
    for ring in (state.window["value"], state.loads):
        ring[indices[-len(ring) :] % len(ring)] += changes[-len(ring) :]

"""What each of the user's calendars, and each of the user's day flags, does to the load.

A *day flag* is an input that is 0 or 1, and that keeps its value for whole days. Its rarer value
marks an interval, as a calendar marks its days. Each calendar and each input has a *table* with a
*share* for each day type and time of day: the load's change, as a share of the ordinary load. So −1
is a full shutdown. `known_effects` takes that change out of readings, and adds it to forecasts.

Each cell of a table keeps a running mean of its observed shares. That mean is shrunk towards the
table's *pattern*, which is a ridge regression over all its cells with two terms: a change of level,
and a step towards a Sunday's profile. The pattern forecasts the afternoon of a first shutdown from
its morning, and keeps a slight effect from being lost in the noise. A pattern that chance
could explain is dropped, so that a calendar with no effect does no harm.

A reading that may be a fault, such as a dropout or a spike, is not learned at first. It puts its
cell *in doubt*. If the cell's next reading is doubtful too, the effect is taken to have changed.
A revised reading is first taken back, and its new value is then learned like any other.

The profile is the running mean load by day type and slot, which is the local time of day. A load is
steady if its errors are small beside its mean.

Arrays
------
calendar_cells
    `[table, day type, slot]`: the mean share, and how many days it rests on. A cell in doubt stores
    `n` days as `−1 − n`. The calendars' tables come first, and are matched by name when the
    settings change.
calendar_patterns
    By table: the sums of the pattern's least squares, and its two weights.
taught_shares
    A ring of what each recent reading has added to its table, so that a revision can take it back.
day_flags
    For each of the user's inputs: the counts that show whether it is a day flag.
"""

import zlib

import numpy as np

from stream.core.compiled import inlined, inner, optional
from stream.maths.shrinkage import CHANCE_STANDARD_ERRORS, shrink_robustly
from stream.meters.user_calendars import NO_CALENDAR
from stream.model.arrays.arithmetic import clip_magnitude, intervals_in
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    SLOTS,
    ArrayDeclaration,
    Axis,
    ModelPosition,
    numbered_axis,
    ring_axis,
)
from stream.model.arrays.layout import Layout
from stream.model.arrays.rings import ring_get, ring_position
from stream.model.arrays.state import WARM_UP_DAYS, State
from stream.model.inputs.day_types import DAY_TYPE_COUNT, SUNDAY_TYPE

NO_TABLE = NO_CALENDAR
# What `learn` has done with a reading.
IGNORED = 0
AGREED = 1  # It was learned, and was not doubtful.
HELD_BACK = 2  # It was doubtful, and has put its cell in doubt.
CONFIRMED = 3  # It was doubtful, as the one before had been, and was learned.

_FIRST_FLAG_LABEL = 1 << 32  # Above every checksum of a calendar's name.

_CELL_MEMORY_DAYS = 10
_PATTERN_MEMORY_DAYS = 40.0
_MAX_SHARE = 20.0  # An observed share is clipped to this size.
# Standard deviations, in shares, that are assumed before any evidence.
_PATTERN_SPREAD = 0.5  # Of each of the pattern's weights.
_CELL_SPREAD = 0.003  # Of a cell around a pattern of no effect.
_CELL_SPREAD_PER_SHARE = 0.5  # A larger effect departs further from its pattern.
_MIN_NOISE = 0.03  # The least error, in shares, with which a reading counts for the pattern.
_CORRELATED_HOURS = 4.0  # Errors within this time count as one piece of evidence for the pattern.
# For a steady load, a share is doubtful if it lies this many standard errors from its cell's mean.
_SURPRISING_ERRORS = 5.0
_MAX_FIRST_SHARE = 3.0  # A cell's first share is doubtful above this: four times the ordinary load.
# A second doubtful share in a row moves the mean half way for each of the two, and the mean then
# rests on those two days.
_CONFIRMED_STEP = 0.75
_CONFIRMED_DAYS = 2

# Interpolation leaves values between 0 and 1 where a flag changes. A flag may have this many such
# values for each marked interval.
_MAX_OTHER_VALUES_SHARE = 0.1
_MIN_MEAN_RUN_HOURS = 20.0  # Of its marked value. Shorter runs are an ordinary input's.
_MARKED_MAJORITY = 2.0  # The mark swaps once it is this many times as common as the other value.


def _table_labels(position: ModelPosition) -> list[int]:
    """Label each calendar by its name, and then each of the user's inputs by its number."""
    layout = position.layout
    by_name = [zlib.crc32(name.encode(errors="replace")) for name in layout.calendar_names]
    return by_name + [_FIRST_FLAG_LABEL + number for number in layout.possible_day_flags]


def _taught_length(layout: Layout) -> int:
    """Return the length of `taught_shares`: a day, and the intervals retained for revisions."""
    return layout.per_day + layout.retained_intervals if layout.effect_tables else 0


_TABLES = Axis(_table_labels)
_PATTERN_FIELDS = (
    "level_squares",
    "products",
    "sunday_squares",
    "level_moment",
    "sunday_moment",
    "level",  # The share that applies at all times.
    "sunday",  # How far the load moves from its own day type's profile to a Sunday's.
)

ARRAYS = (
    ArrayDeclaration(
        "calendar_cells",
        [("share", "f4"), ("days", "i1")],
        (_TABLES, numbered_axis(DAY_TYPE_COUNT), SLOTS),
    ),
    ArrayDeclaration(
        "calendar_patterns",
        [
            *((name, "f8") for name in _PATTERN_FIELDS),
            ("share_count", "i8"),  # How many shares it has learned.
            ("has_been_off", "i8"),  # A table learns only once the meter has been seen without it.
            ("first_run_count", "i8"),  # The intervals that it marked before then.
            # If the meter began on marked days and learned them as ordinary, the interval at which
            # that was detected. Otherwise 0.
            ("mistaken_until_index", "i8"),
        ],
        (_TABLES,),
    ),
    ArrayDeclaration(
        "taught_shares",
        [
            ("share", "f4"),
            ("step_to_sunday", "f4"),
            ("weight", "f4"),  # In the pattern, when it was learned. It is 0 if nothing is kept.
            ("share_count", "i4"),  # The pattern's, just after that.
        ],
        (ring_axis(_taught_length),),
        reset_after_gap=True,
    ),
    ArrayDeclaration(
        "day_flags",
        [
            ("covariate", "i8"),  # The input's position among the meter's covariates.
            ("marked_count", "i8"),  # Intervals with `marked_value`.
            ("unmarked_count", "i8"),  # Intervals with the other of 0 and 1.
            ("other_count", "i8"),  # Intervals with any other value.
            ("change_count", "i8"),  # Changes between 0 and 1.
            ("marked_value", "f8"),
            ("newest_value", "f8"),
        ],
        (Axis(lambda position: position.layout.possible_day_flags),),
        initial={
            "covariate": lambda position: position.layout.possible_day_flags,
            "marked_value": 1.0,
        },
    ),
)


@inlined
def _is_lasting_and_binary(flag: Record, per_day: int) -> bool:
    """Return whether an input has so far been 0 or 1, and has marked about whole days."""
    is_binary = flag.other_count <= _MAX_OTHER_VALUES_SHARE * flag.marked_count
    ended_runs = (flag.change_count - 1) // 2
    is_lasting = flag.marked_count >= ended_runs * intervals_in(_MIN_MEAN_RUN_HOURS, per_day)
    return bool(is_binary and is_lasting)


@inlined
def is_day_flag(state: State, covariate: int) -> bool:
    """Return whether a covariate is a day flag, which the other stages then do not learn from."""
    for number in range(len(state.day_flags)):
        if state.day_flags[number].covariate == covariate:
            return _is_lasting_and_binary(state.day_flags[number], state.profile.shape[1])
    return False


@inner
def table_at(state: State, calendar_row: Record, days_ahead: int, index: int) -> int:
    """Return the table of the first calendar or day flag that marks an interval, or `NO_TABLE`."""
    if not len(state.calendar_patterns):
        return NO_TABLE
    if calendar_row.user_calendar != NO_CALENDAR:
        return int(np.int64(calendar_row.user_calendar))
    first_flag_table = len(state.calendar_patterns) - len(state.day_flags)
    position = ring_position(state.features[0], index)
    for number in range(len(state.day_flags)):
        flag = state.day_flags[number]
        covariate = state.covariates[days_ahead, position, flag.covariate]
        is_marked = covariate.is_known and covariate.value == flag.marked_value
        if is_marked and _is_lasting_and_binary(flag, state.profile.shape[1]):
            return first_flag_table + number
    return NO_TABLE


@inlined
def _forget_table(state: State, table: int, index: int) -> None:
    """Reset a flag's table, because the flag's marked value has swapped at interval `index`."""
    for day_type in range(DAY_TYPE_COUNT):
        for slot in range(state.calendar_cells.shape[2]):
            state.calendar_cells[table, day_type, slot].days = 0
    for position in range(len(state.taught_shares)):
        state.taught_shares[position].weight = 0.0
    pattern = state.calendar_patterns[table]
    if pattern.level_squares > 0.0:
        pattern.mistaken_until_index = index
    _fade_pattern(pattern, 0.0)
    pattern.level = 0.0
    pattern.sunday = 0.0


@inlined
def _has_earlier_history(state: State, calendar_count: int) -> bool:
    """Return whether the meter has four weeks of readings besides its calendars' first runs."""
    reading_count = state.progress[0].reading_count
    for table in range(calendar_count):
        reading_count -= state.calendar_patterns[table].first_run_count
    return bool(reading_count >= len(state.window))


@optional
def observe_marks(state: State, calendar_row: Record, index: int) -> None:
    """Update the calendars' and the flags' counts with the newest interval.

    A calendar may learn once an interval has been seen that no calendar marks, or at once if the
    meter had four weeks of readings before it. A flag's marked value is swapped if it has become
    much the commoner of 0 and 1.
    """
    first_flag_table = len(state.calendar_patterns) - len(state.day_flags)
    for table in range(first_flag_table):
        pattern = state.calendar_patterns[table]
        if pattern.has_been_off:
            continue
        if _has_earlier_history(state, first_flag_table):
            pattern.has_been_off = 1
        elif table == calendar_row.user_calendar:
            pattern.first_run_count += 1
        elif calendar_row.user_calendar == NO_CALENDAR:
            pattern.has_been_off = 1
            if 2 * pattern.first_run_count > state.progress[0].reading_count:
                pattern.mistaken_until_index = index

    position = ring_position(state.features[0], index)
    for number in range(len(state.day_flags)):
        flag = state.day_flags[number]
        covariate = state.covariates[0, position, flag.covariate]
        if not covariate.is_known:
            continue
        if covariate.value != 0.0 and covariate.value != 1.0:
            flag.other_count += 1
            continue
        if covariate.value != flag.newest_value:
            flag.change_count += 1
            flag.newest_value = covariate.value
        if covariate.value == flag.marked_value:
            flag.marked_count += 1
        else:
            flag.unmarked_count += 1
        if flag.marked_count > _MARKED_MAJORITY * flag.unmarked_count:
            rarer_count = flag.unmarked_count
            flag.unmarked_count = flag.marked_count
            flag.marked_count = rarer_count
            flag.marked_value = 1.0 - flag.marked_value
            _forget_table(state, first_flag_table + number, index)
        state.calendar_patterns[first_flag_table + number].has_been_off = 1


@inlined
def _step_to_sunday(state: State, day_type: int, slot: int, unit: float) -> float:
    """Return the share by which a Sunday's profile differs from a day type's, at a time of day."""
    return float(state.profile[SUNDAY_TYPE, slot].mean - state.profile[day_type, slot].mean) / unit


@inlined
def _pattern_share(state: State, table: int, day_type: int, slot: int, unit: float) -> float:
    """Return the share that a table's pattern gives a day type and a time of day."""
    pattern = state.calendar_patterns[table]
    return float(pattern.level + pattern.sunday * _step_to_sunday(state, day_type, slot, unit))


@inlined
def _day_count(cell: Record) -> int:
    """Return how many days a cell's mean rests on, whether or not the cell is in doubt."""
    days = int(np.int64(cell.days))
    return days if days >= 0 else -1 - days


@optional
def share_of(
    state: State, table: int, day_type: int, slot: int, unit: float, error: float
) -> float:
    """Return a table's share for a day type and a time of day.

    `unit` is the load that a share of 1 stands for, and `error` is the standard deviation of the
    day-ahead errors. Both are in the meter's unit, and above 0.
    """
    by_pattern = _pattern_share(state, table, day_type, slot, unit)
    for step in range(DAY_TYPE_COUNT):
        # A day type with no data borrows another day type's deviation from the pattern.
        seen_type = (day_type + step) % DAY_TYPE_COUNT
        cell = state.calendar_cells[table, seen_type, slot]
        if _day_count(cell) > 0:
            seen_unit = max(unit, abs(state.profile[seen_type, slot].mean)) if step else unit
            expected = _pattern_share(state, table, seen_type, slot, seen_unit)
            spread = _CELL_SPREAD + _CELL_SPREAD_PER_SHARE * abs(expected)
            variance = (error / seen_unit) ** 2 / _day_count(cell)
            return by_pattern + shrink_robustly(cell.share - expected, variance, 0.0, spread)
    return by_pattern


@inlined
def _fade_pattern(pattern: Record, kept_share: float) -> None:
    """Multiply the sums of a pattern's least squares by `kept_share`."""
    pattern.level_squares *= kept_share
    pattern.products *= kept_share
    pattern.sunday_squares *= kept_share
    pattern.level_moment *= kept_share
    pattern.sunday_moment *= kept_share


@inlined
def _learn_pattern(pattern: Record, share: float, step_to_sunday: float, weight: float) -> None:
    """Add an observed share to a pattern's ridge regression, and solve for its two weights."""
    pattern.level_squares += weight
    pattern.products += weight * step_to_sunday
    pattern.sunday_squares += weight * step_to_sunday**2
    pattern.level_moment += weight * share
    pattern.sunday_moment += weight * share * step_to_sunday

    level_squares = pattern.level_squares + 1.0 / _PATTERN_SPREAD**2
    sunday_squares = pattern.sunday_squares + 1.0 / _PATTERN_SPREAD**2
    determinant = level_squares * sunday_squares - pattern.products**2
    level = sunday_squares * pattern.level_moment - pattern.products * pattern.sunday_moment
    sunday = level_squares * pattern.sunday_moment - pattern.products * pattern.level_moment
    # By how much the fit lowers the squared errors, in variances. Under no effect, it is about 2.
    explained = (level * pattern.level_moment + sunday * pattern.sunday_moment) / determinant
    chance = CHANCE_STANDARD_ERRORS**2
    kept_share = 1.0 - (chance / explained) ** 2 if explained > chance else 0.0
    pattern.level = kept_share * level / determinant
    pattern.sunday = kept_share * sunday / determinant


@inlined
def _pattern_decay(per_day: int) -> float:
    """Return the share of a pattern's sums that is kept each time that it learns."""
    return 1.0 - 1.0 / (_PATTERN_MEMORY_DAYS * per_day)


@inlined
def _is_taught_kept(state: State, index: int) -> bool:
    """Return whether `taught_shares` still has a place for a past interval."""
    return bool(state.progress[0].newest_index - index < len(state.taught_shares))


@inlined
def _is_doubtful(
    state: State, cell: Record, share: float, noise: float, looks_faulty: bool
) -> bool:
    """Return whether an observed share may be a fault. `noise` is its standard error.

    A cell with no days believes any fall, so that a first shutdown is learned at once.
    """
    if _day_count(cell) == 0:
        return share > _MAX_FIRST_SHARE
    tolerance = _SURPRISING_ERRORS * noise * max(1.0 + cell.share, 1.0)  # Errors grow with a load.
    is_surprising = state.fences[0].is_steady != 0 and abs(share - cell.share) > tolerance
    return bool(looks_faulty or is_surprising)


@optional
def learn(
    state: State,
    index: int,
    table: int,
    day_type: int,
    slot: int,
    change: float,
    unit: float,
    error: float,
    looks_faulty: bool,
) -> int:
    """Teach a table a marked interval's reading, which is `change` above its ordinary forecast.

    For `unit` and `error`, see `share_of`. `looks_faulty` says whether the reading's size alone
    makes it doubtful, given the effects that were expected. Returns what was done with it: one
    of `IGNORED`, `AGREED`, `HELD_BACK` and `CONFIRMED`.
    """
    pattern = state.calendar_patterns[table]
    if state.load_level[0].age_days < WARM_UP_DAYS or not pattern.has_been_off:
        return IGNORED
    per_day = state.profile.shape[1]
    share = clip_magnitude(change / unit, _MAX_SHARE)
    noise = error / unit
    cell = state.calendar_cells[table, day_type, slot]
    days = _day_count(cell)
    is_doubtful = _is_doubtful(state, cell, share, noise, looks_faulty)
    if is_doubtful and cell.days >= 0:
        cell.days = -1 - days
        return HELD_BACK

    weight = 1.0 / ((noise**2 + _MIN_NOISE**2) * intervals_in(_CORRELATED_HOURS, per_day))
    step_to_sunday = _step_to_sunday(state, day_type, slot, unit)
    _fade_pattern(pattern, _pattern_decay(per_day))
    _learn_pattern(pattern, share, step_to_sunday, weight)
    pattern.share_count += 1
    if _is_taught_kept(state, index):
        taught = ring_get(state.taught_shares, index)
        taught.share = share
        taught.step_to_sunday = step_to_sunday
        taught.weight = weight
        taught.share_count = pattern.share_count

    if is_doubtful and days > 0:
        cell.days = -1 - _CONFIRMED_DAYS  # It stays in doubt until a reading agrees with it.
        cell.share += _CONFIRMED_STEP * (share - cell.share)
    else:
        cell.days = min(days + 1, _CELL_MEMORY_DAYS)
        cell.share += (share - cell.share) / cell.days
    return CONFIRMED if is_doubtful else AGREED


@optional
def unlearn(state: State, index: int, table: int, day_type: int, slot: int, outcome: int) -> bool:
    """Take back an interval's reading, for which `learn` returned `outcome`.

    The reading is taken to have the weight of its cell's newest day. Returns False, and changes
    nothing, if what it taught is no longer kept.
    """
    cell = state.calendar_cells[table, day_type, slot]
    days = _day_count(cell)
    if outcome == HELD_BACK:
        cell.days = days
    if outcome not in (AGREED, CONFIRMED) or days == 0:
        return True
    taught = ring_get(state.taught_shares, index)
    if not (_is_taught_kept(state, index) and taught.weight > 0.0):
        return False

    if outcome == CONFIRMED and cell.days == -1 - _CONFIRMED_DAYS:
        cell.share = (cell.share - _CONFIRMED_STEP * taught.share) / (1.0 - _CONFIRMED_STEP)
        cell.days = days
    else:
        cell.share = (days * cell.share - taught.share) / (days - 1) if days > 1 else 0.0
        cell.days = days - 1 if cell.days >= 0 else -days
    pattern = state.calendar_patterns[table]
    later_count = max(pattern.share_count - taught.share_count, 0)
    weight = taught.weight * _pattern_decay(state.profile.shape[1]) ** float(later_count)
    _learn_pattern(pattern, taught.share, taught.step_to_sunday, -weight)
    return True


def mistaken_until_index(state: State) -> int:
    """Return the interval at which a start on marked days was detected, or 0 if there was none."""
    return int(state.calendar_patterns["mistaken_until_index"].max(initial=0))


def clear_mistake(state: State) -> None:
    """Note that the meter no longer takes marked days for its ordinary ones."""
    state.calendar_patterns["mistaken_until_index"] = 0

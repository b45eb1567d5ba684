"""How far the load dips on each day around a festival, such as Lunar New Year or Eid al-Fitr.

A day's *offset* is the number of days that it lies after the festival's first day. Its *factor* is
the mean load of a working day at that offset, as a multiple of an ordinary one's. The factors are
measured once a festival is over, by the rule of `stream.maths.festival_dips`, so they serve from a
meter's second festival on. `known_effects` takes the dip out of readings, and adds it to forecasts.

Weekends and festivals close the same shops and factories, so their dips do not multiply. A day off
takes the lower of its weekday's factor and the festival's. A public holiday counts as a Sunday.

Arrays
------
daily_loads
    A ring of local days: the sum and the count of their readings.
festival_factors
    For each offset of each of the meter's festivals: the factor, and the years that it rests on.
weekday_factors
    By weekday: the mean load as a multiple of a working day's, around the newest festival.

All three are empty where no festival is kept.
"""

import numpy as np

from stream.core.compiled import Array, inlined
from stream.core.festivals import FESTIVALS, Festival
from stream.maths.festival_dips import MIN_FACTOR, has_dip, is_first_days, measure_festival
from stream.meters.calendar import NO_FESTIVAL, SUNDAY, weekday_of
from stream.model.arrays.arithmetic import DAYS_PER_WEEK
from stream.model.arrays.block import Record
from stream.model.arrays.declaration import (
    WHOLE_ARRAY,
    ArrayDeclaration,
    Axis,
    ModelPosition,
    numbered_axis,
)
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import State

MARGIN_DAYS = 14  # On each side of a festival: the ordinary days that it is compared with.
# The longest festival with its margins, and a few days in which its learning is due.
_RING_DAYS = max(len(festival.offsets) for festival in FESTIVALS) + 2 * MARGIN_DAYS + 4
_LABELS_PER_FESTIVAL = 1000
_MIN_READ_SHARE = 0.9  # A day's mean counts if this share of its intervals have a reading.
_MEMORY_YEARS = 3  # A factor is a running mean, in which the newest year weighs at least a third.
_DAY_OFF_FACTOR = 0.92  # A day whose load is less than this share of a working day's is a day off.
_MAX_HOLIDAY_SHIFT_DAYS = 2
_MIN_DIP = 0.03  # A day of the dip is below 1 by more than this, and by more than one deviation.
_DIP_ERRORS = 2.0  # The first days' dip must exceed this many standard deviations of ordinary days.
_DEVIATIONS_PER_MEDIAN_ERROR = 1.48  # In a normal distribution.


def _offset_labels(position: ModelPosition) -> list[int]:
    """Label each offset of each festival, in the order of a calendar row's `festival_day`."""
    return [
        _LABELS_PER_FESTIVAL * FESTIVALS.index(festival) + number
        for festival in position.layout.festivals
        for number in range(len(festival.offsets))
    ]


ARRAYS = (
    ArrayDeclaration(
        "daily_loads",
        [("day", "i4"), ("total", "f4"), ("count", "i2"), ("is_holiday", "?")],
        (numbered_axis(lambda layout: _RING_DAYS if layout.festivals else 0),),
    ),
    ArrayDeclaration(
        "festival_factors",
        [
            ("factor", "f4"),
            ("years", "i1"),
            ("was_holiday", "?"),  # At the newest festival that was learned.
        ],
        (Axis(_offset_labels),),
        initial={"factor": 1.0},
    ),
    ArrayDeclaration(
        "weekday_factors",
        "f4",
        (numbered_axis(lambda layout: DAYS_PER_WEEK if layout.festivals else 0),),
        initial={WHOLE_ARRAY: 1.0},
    ),
)


@inlined
def _learned_day(state: State, calendar_row: Record) -> Record:
    """Return the record of `festival_factors` that serves an interval around a festival.

    Public holidays shift from year to year. One at a new offset takes the nearest holiday's record.
    """
    days = state.festival_factors
    position = int(np.int64(calendar_row.festival_day))
    if calendar_row.holiday and not days[position].was_holiday:
        for distance in range(1, _MAX_HOLIDAY_SHIFT_DAYS + 1):
            for other in (position + distance, position - distance):
                if 0 <= other < len(days) and days[other].was_holiday:
                    return days[other]
    return days[position]


@inlined
def is_in_dip(state: State, calendar_row: Record) -> bool:
    """Return whether an interval is on a day on which an earlier festival lowered the load."""
    if calendar_row.festival_day == NO_FESTIVAL or not len(state.festival_factors):
        return False
    return bool(_learned_day(state, calendar_row).factor < 1.0)


@inlined
def factor_at(state: State, calendar_row: Record) -> float:
    """Return what a festival multiplies an interval's ordinary load by, which is 1 at most."""
    if not is_in_dip(state, calendar_row):
        return 1.0
    own_factor = state.weekday_factors[calendar_row.weekday]
    if calendar_row.holiday:
        own_factor = state.weekday_factors[SUNDAY]
    return min(float(_learned_day(state, calendar_row).factor / own_factor), 1.0)


@inlined
def record_reading(state: State, calendar_row: Record, value: float) -> None:
    """Add a reading, as it was reported, to its day's sum."""
    if not len(state.daily_loads):
        return
    daily = ring_get(state.daily_loads, calendar_row.day)
    if daily.day != calendar_row.day:
        daily.day = calendar_row.day
        daily.total = 0.0
        daily.count = 0
        daily.is_holiday = calendar_row.holiday
    daily.total += value
    daily.count += 1


@inlined
def withdraw_reading(state: State, calendar_row: Record, value: float) -> None:
    """Take a reading that `record_reading` has added out of its day's sum."""
    if len(state.daily_loads):
        daily = ring_get(state.daily_loads, calendar_row.day)
        if daily.day == calendar_row.day and daily.count > 0:
            daily.total -= value
            daily.count -= 1


def _measure_weekdays(means: Array, weekdays: Array) -> Array:
    """Return each weekday's factor from ordinary days' means. A working day's is exactly 1."""
    factors = np.ones(DAYS_PER_WEEK)
    for weekday in np.unique(weekdays):
        factors[weekday] = np.median(means[weekdays == weekday]) / np.median(means)
    return np.where(factors < _DAY_OFF_FACTOR, factors.clip(MIN_FACTOR), 1.0)


def _keep_only_the_dip(factors: Array, festival_offsets: Array, error: float) -> Array:
    """Return the factors of the unbroken run of low days at a festival's start, and 1 elsewhere.

    The factors of the other days would only repeat last year's weather and noise. All the factors
    are 1 if the dip is slight, or within what `error` could explain. `error` is the standard
    deviation of ordinary days' loads, as a share of their median.
    """
    first_days = np.flatnonzero(is_first_days(festival_offsets))
    is_beyond_chance = 1 - factors[first_days].mean() > _DIP_ERRORS * error
    if not (has_dip(factors, festival_offsets) and is_beyond_chance):
        return np.ones(len(factors))
    is_low = factors < 1 - max(error, _MIN_DIP)
    run_numbers = np.cumsum(~is_low)
    deepest = first_days[factors[first_days].argmin()]
    return np.where(is_low & (run_numbers == run_numbers[deepest]), factors, 1.0)


def learn_festival(
    state: State, festival: Festival, first_day: int, first_position: int, per_day: int
) -> None:
    """Move a festival's factors towards those of the one that has just ended.

    Nothing is learned if its first days, or a week of ordinary days, are not known. Nor is anything
    if a day's mean is negative, since a multiple of a load that changes sign means nothing.

    Parameters
    ----------
    first_day
        The local day whose offset was 0, in days since 1970.
    first_position
        Where the festival's offsets start in `festival_factors`.
    """
    festival_offsets = np.array(festival.offsets)
    offsets = np.arange(festival.offsets.start - MARGIN_DAYS, festival.offsets.stop + MARGIN_DAYS)
    days = first_day + offsets
    daily = state.daily_loads[days % len(state.daily_loads)]
    is_known = (daily["day"] == days) & (daily["count"] >= _MIN_READ_SHARE * per_day)
    means = np.where(is_known, daily["total"] / daily["count"].clip(1), np.nan)
    is_festival = np.isin(offsets, festival_offsets)
    is_ordinary = is_known & ~is_festival & ~daily["is_holiday"]
    if is_ordinary.sum() < DAYS_PER_WEEK or not is_known[is_first_days(offsets)].any():
        return
    if np.nanmin(means) < 0 or np.median(means[is_ordinary]) <= 0:
        return

    weekdays = weekday_of(days)
    weekday_factors = _measure_weekdays(means[is_ordinary], weekdays[is_ordinary])
    own_factors = weekday_factors[weekdays]
    own_factors[daily["is_holiday"]] = weekday_factors.min()
    as_working_days = np.where(is_ordinary, means / own_factors, np.nan)
    factors = measure_festival(
        np.where(is_festival, means, as_working_days), offsets, festival_offsets
    )

    # A day off that is as low as usual says nothing of the festival. It is interpolated.
    own_factors = own_factors[is_festival]
    is_telling = np.where(own_factors < 1, factors < _DAY_OFF_FACTOR * own_factors, factors > 0)
    if not is_telling.any():
        return
    factors = np.interp(festival_offsets, festival_offsets[is_telling], factors[is_telling])
    relative_errors = np.abs(as_working_days / np.nanmedian(as_working_days) - 1)
    error = _DEVIATIONS_PER_MEDIAN_ERROR * float(np.nanmedian(relative_errors))

    learned = state.festival_factors[first_position:][: len(factors)]
    learned["years"] = learned["years"].clip(0, _MEMORY_YEARS - 1) + 1
    dip = _keep_only_the_dip(factors, festival_offsets, error)
    learned["factor"] += (dip - learned["factor"]) / learned["years"]
    learned["was_holiday"] = (is_known & daily["is_holiday"])[is_festival]
    state.weekday_factors[:] = weekday_factors

"""Admission: decide what incoming readings are to their meter. Nothing here changes any state.

A series of readings can be of several kinds at once, such as revised at first and then new. So a
ruling covers only the leading readings that share one verdict, and the caller asks again for the
rest.

A meter's *grid* is the length and alignment of its intervals, and its *window* is its last 28 days
of readings. Three terms describe doubtful times. Readings are *held*, and not learned, while their
time awaits confirmation. An *overrun* is one long message that starts near the meter's newest
reading but ends far after the clock. A *jump* is a gap of several days that the meter has accepted,
and that can still be undone if it proves to come from a wrong clock.

A meter's *feed* is the state of its stream of readings, including those that are held. A *gate* is
a recurring deadline for placing a delivery day's purchases, which may use only the readings known
by then.
"""

from enum import Enum, auto
from math import isnan
from typing import NamedTuple

import numpy as np

from stream.core import limits, quality, zones
from stream.core.compiled import Array
from stream.core.errors import RejectedError
from stream.meter_store.meter import Meter
from stream.meters.closures import next_issue_epoch_s
from stream.meters.series import Series
from stream.meters.spec import MeterSpec

HOLD_DAYS = 2  # A reading further ahead than this is held until the next one confirms it.
WRONG_CLOCK_DAYS = 7  # A jump can no longer be undone after this many days of further readings.
# A message is an overrun if it spans more than this, and ends more than this after its arrival.
OVERRUN_DAYS = 7
# A model looks weeks behind and ahead of its readings, and those times must be in range too. An
# unset clock, or milliseconds taken for seconds, also give a time within the first of these days.
_RANGE_MARGIN_S = 90 * zones.SECONDS_PER_DAY


class Verdict(Enum):
    """What some readings are to their meter."""

    NEW = auto()  # They are later than the newest interval.
    LATE = auto()  # They fill a gap.
    REVISED = auto()  # They replace other values.
    REPEATED = auto()  # They are known, or outranked by an actual reading or a later version.
    EMPTY = auto()  # They have no values.
    FAR_AHEAD = auto()  # They must be held until the next reading confirms their time.
    OVERRUN = auto()  # They start in time but run far into the future, so they are held too.
    OTHER_INTERVAL = auto()  # They must be added up or split to fit the meter's interval.
    STRAY = auto()  # One lies between two intervals. Another like it would show a shorter interval.

    # Refusals, whose ruling has an error.
    TOO_OLD = auto()
    OFF_GRID = auto()
    REFUSED = auto()

    # Findings about earlier readings. The caller must act on the finding, and then ask again about
    # the same series. The ruling's length is 0.
    CONFIRMS_HELD = auto()  # The time of the held readings was right.
    CONTRADICTS_HELD = auto()  # The time of the held readings was wrong.
    UNDOES_JUMP = auto()  # The meter's last jump ahead was a wrong clock.
    CONTRADICTS_FIRST = auto()  # The meter's only message so far was stamped far ahead.


class Arrival(NamedTuple):
    """When readings came, and what the engine's clock can prove about their timestamps.

    Attributes
    ----------
    epoch_s : int
        When the readings came, or 0 if that is unknown. A reading that is stamped before this time
        is never suspected of coming from a clock that runs ahead.
    is_clock_current : bool
        Whether `epoch_s` can be relied on to show that a long message runs into the future.
    live_clock_epoch_s : int
        The time of a live feed's latest tick, or 0. Readings of about that time may follow a gap of
        any length, since the meter's earlier ones can have come from a clock that was never set.
    """

    epoch_s: int
    is_clock_current: bool = False
    live_clock_epoch_s: int = 0


class Ruling(NamedTuple):
    """The verdict on the leading readings of a series."""

    verdict: Verdict
    length: int = 0  # How many intervals the verdict covers.
    error: RejectedError | None = None
    interval_minutes: int = 0  # For `OTHER_INTERVAL`: the interval that the readings have.


def grid_phase_s(spec: MeterSpec, start_epoch_s: int) -> int:
    """Return how far a new meter's grid is shifted from UTC's, given its first reading's start.

    The grid is UTC's unless the reading fits the local clock's. Hours in India start at :30 UTC.
    """
    step_s = 60 * spec.interval
    local_phase_s = -zones.utc_offset_at(spec.timezone, start_epoch_s) % step_s
    return local_phase_s if start_epoch_s % step_s == local_phase_s else 0


def follows_on(series: Series, meter: Meter) -> bool:
    """Return whether a series begins with the very reading that its meter expects next.

    The verdict is then `NEW`, whatever readings the meter has had before.
    """
    feed = meter.feed
    return (
        series.start == meter.model.newest_epoch_s
        and not (feed.held.first_index or feed.sub_intervals.minutes)
        and _has_meters_unit_and_interval(series, meter.model.spec)
        and not isnan(series.values[0])
    )


def is_plainly_new(series: Series, meter: Meter) -> bool:
    """Return whether a series follows on, and cannot be refused for the time at which it ends."""
    return follows_on(series, meter) and not _out_of_range_error(series, meter)


def is_next_reading(series: Series, meter: Meter) -> bool:
    """Return whether a series is just the one reading that its meter expects next.

    Admission then has nothing to decide or to record: the reading is new, whenever it came.
    """
    return len(series.values) == 1 and is_plainly_new(series, meter)


def holds_overrun(meter: Meter) -> bool:
    """Return whether a meter's held readings are an overrun.

    Only an overrun starts within `HOLD_DAYS` of the newest reading. Other held readings start
    later.
    """
    held_index = meter.feed.held.first_index
    hold_intervals = HOLD_DAYS * meter.spec.intervals_per_day
    return bool(held_index) and held_index - meter.model.last_index <= hold_intervals


def admit(series: Series, meter: Meter, arrival: Arrival, max_gap_days: int) -> Ruling:
    """Return the verdict on as many of the leading readings of a series as share one.

    Parameters
    ----------
    series : Series
        The readings.
    meter : Meter
        Their meter.
    arrival : Arrival
        When the readings came.
    max_gap_days : int
        How far after the meter's newest reading the next one may be.
    """
    count = len(series.values)
    if error := _out_of_range_error(series, meter):
        return Ruling(Verdict.REFUSED, count, error)
    if is_next_reading(series, meter):
        return Ruling(Verdict.NEW, 1)
    now_epoch_s, is_clock_current, live_clock_epoch_s = arrival
    if 0 <= live_clock_epoch_s - series.start <= WRONG_CLOCK_DAYS * zones.SECONDS_PER_DAY:
        max_gap_days = limits.MAX_GAP_DAYS
    ruling = _rule(series, meter, now_epoch_s, max_gap_days)
    is_new = ruling.verdict is Verdict.NEW
    if is_new and is_clock_current and _is_overrun(series, meter, now_epoch_s):
        return Ruling(Verdict.OVERRUN, count)
    return ruling


def _out_of_range_error(series: Series, meter: Meter) -> RejectedError | None:
    """Return the refusal of readings at the very start or end of the times that can be stated."""
    if series.start < zones.EARLIEST_EPOCH_S + _RANGE_MARGIN_S:
        time = zones.format_iso(max(series.start, zones.EARLIEST_EPOCH_S))
        return RejectedError("too_old", f"{time} is before April 1970; is the meter's clock set?")
    end_epoch_s = series.start + len(series.values) * meter.model.calendar.step
    if end_epoch_s > zones.LATEST_EPOCH_S - _RANGE_MARGIN_S:
        return RejectedError("too_far_ahead", "the readings end after September 2199")
    return None


def _is_overrun(series: Series, meter: Meter, now_epoch_s: int) -> bool:
    """Return whether one long message would take a known meter far past the time of its arrival."""
    if series.is_separate_messages or not now_epoch_s or meter.model.last_index < 0:
        return False
    overrun_s = OVERRUN_DAYS * zones.SECONDS_PER_DAY
    length_s = len(series.values) * meter.calendar.step
    starts_near_newest = series.start - meter.newest_epoch_s < HOLD_DAYS * zones.SECONDS_PER_DAY
    ends_far_ahead = series.start + length_s > now_epoch_s + overrun_s
    return starts_near_newest and length_s > overrun_s and ends_far_ahead


def _rule(series: Series, meter: Meter, now_epoch_s: int, max_gap_days: int) -> Ruling:
    """Return the ruling on readings whose times are in range, without checking for an overrun."""
    count = len(series.values)
    if follows_on(series, meter):
        return Ruling(Verdict.NEW, _run_length(meter, series, now_epoch_s))

    model = meter.model
    first_index, offset_s = divmod(series.start - model.calendar.phase, model.calendar.step)
    if ruling := _rule_on_other_interval(meter, series, first_index, offset_s):
        return ruling
    if not _has_meters_unit_and_interval(series, model.spec):
        return Ruling(Verdict.REFUSED, count, _mismatch_error(series, model.spec))
    if offset_s:
        return Ruling(Verdict.OFF_GRID, count, off_grid_error(meter, series.start))
    if isnan(series.values[0]):
        return Ruling(Verdict.EMPTY, _count_leading(np.isnan(series.values)))
    if model.last_index < 0:
        return Ruling(Verdict.NEW, _run_length(meter, series, now_epoch_s))

    if now_epoch_s < model.newest_epoch_s:  # The meter may be ahead of the true time.
        hold_intervals = HOLD_DAYS * model.spec.intervals_per_day
        if not meter.feed.is_confirmed and first_index + count < model.first_index - hold_intervals:
            return Ruling(Verdict.CONTRADICTS_FIRST)
        if _undoes_jump(meter, first_index):
            return Ruling(Verdict.UNDOES_JUMP)
    if first_index <= model.last_index:
        return _rule_on_past(meter, series, first_index)
    return _rule_on_future(meter, series, first_index, now_epoch_s, max_gap_days)


def off_grid_error(meter: Meter, start_epoch_s: int) -> RejectedError:
    """Return the refusal of a reading that starts between two of its meter's intervals."""
    time = zones.format_iso(start_epoch_s, meter.spec.timezone)
    detail = f"{time} does not start a {meter.spec.interval}-minute interval"
    return RejectedError("off_grid", detail)


def _has_meters_unit_and_interval(series: Series, spec: MeterSpec) -> bool:
    """Return whether a series agrees with its meter, in whatever it states of unit and interval."""
    unit, interval_minutes, _ = series.metadata
    return unit in (None, spec.unit) and interval_minutes in (None, spec.interval)


def _mismatch_error(series: Series, spec: MeterSpec) -> RejectedError:
    """Return the refusal of readings whose unit or interval cannot be converted to the meter's."""
    unit, interval_minutes, _ = series.metadata
    detail = (
        f"the reading is in {unit or spec.unit} per {interval_minutes or spec.interval} minutes,"
        f" but the meter is in {spec.unit} per {spec.interval} minutes"
    )
    return RejectedError("mismatch", detail)


def _count_leading(flags: Array) -> int:
    """Return how many flags are true before the first false one."""
    return len(flags) if flags.all() else int(flags.argmin())


def _rule_on_other_interval(
    meter: Meter, series: Series, first_index: int, offset_s: int
) -> Ruling | None:
    """Return a ruling if the readings have another interval that fits the meter's grid.

    Readings that do not state their interval show a shorter one by two strays: single readings that
    each lie within the newest interval, at offsets that fit one shorter grid.
    """
    model = meter.model
    sub_intervals = meter.feed.sub_intervals
    unit, stated_minutes, _ = series.metadata
    if model.last_index < 0 or unit not in (None, model.spec.unit):
        return None

    minutes = stated_minutes or sub_intervals.minutes
    is_within_newest = offset_s and first_index == model.last_index and len(series.values) == 1
    if not minutes and is_within_newest:
        if series.start in sub_intervals.starts:
            return Ruling(Verdict.REPEATED, 1)
        stray_offset_s = 0
        if sub_intervals.starts:
            stray_offset_s = (sub_intervals.starts[0] - model.calendar.phase) % model.calendar.step
        if stray_offset_s and offset_s % stray_offset_s == 0:
            minutes = stray_offset_s // 60
        elif _could_be_an_interval(offset_s, model.calendar.step):
            return Ruling(Verdict.STRAY, 1)

    if not minutes or minutes == model.spec.interval:
        return None
    shorter, longer = sorted((minutes, model.spec.interval))
    if longer % shorter or offset_s % (60 * shorter):
        return None
    return Ruling(Verdict.OTHER_INTERVAL, len(series.values), interval_minutes=minutes)


def _could_be_an_interval(offset_s: int, step_s: int) -> bool:
    """Return whether an offset is the length of a supported interval that divides the meter's."""
    minutes, seconds = divmod(offset_s, 60)
    return seconds == 0 and minutes in limits.INTERVAL_MINUTES and step_s % offset_s == 0


def _undoes_jump(meter: Meter, first_index: int) -> bool:
    """Return whether a reading is where the meter would be had its last jump been a wrong clock.

    Readings that fill a real gap look different: they start at the start of that gap.
    """
    if meter.feed.jump is None:
        return False
    left_index, landed_index = meter.feed.jump
    per_day = meter.spec.intervals_per_day
    intervals_since_jump = meter.model.last_index + 1 - landed_index
    if intervals_since_jump > WRONG_CLOCK_DAYS * per_day or first_index >= landed_index:
        return False
    deviation = first_index - (left_index + intervals_since_jump + 1)
    # A reading from before the window cannot be filling the gap, so a rough match is enough.
    if first_index < meter.model.window_start_index:
        return -intervals_since_jump <= deviation <= HOLD_DAYS * per_day
    return deviation == 0


def _rule_on_past(meter: Meter, series: Series, first_index: int) -> Ruling:
    """Return the ruling on readings for intervals that the meter has already passed."""
    model = meter.model
    count = min(model.last_index + 1 - first_index, len(series.values))
    too_old_count = model.window_start_index - first_index
    if too_old_count > 0:
        newest = zones.format_iso(model.newest_epoch_s, model.spec.timezone)
        detail = (
            f"more than {limits.WINDOW_DAYS} days before the meter's newest, {newest}; to correct"
            " what those days cost, give the readings to `wattcast settle`"
        )
        return Ruling(Verdict.TOO_OLD, min(too_old_count, count), RejectedError("too_old", detail))

    indices = np.arange(first_index, first_index + count)
    values = series.values[:count]
    qualities = series.quality[:count] if len(series.quality) else np.zeros(count, np.int8)
    known = model.readings_at(indices)
    adds_nothing = np.zeros(count, bool)
    # Only a portfolio's sums have `actual`. They are sent again only when they have changed, so
    # their values need no comparison.
    if not len(series.actual):
        adds_nothing = (values.astype(np.float32) == known.values) & (qualities == known.quality)
        adds_nothing |= (qualities == quality.ESTIMATED) & (known.quality == quality.ACTUAL)
    if series.received:
        replaces_estimate = (qualities == quality.ACTUAL) & (known.quality == quality.ESTIMATED)
        adds_nothing |= model.were_received_after(indices, series.received) & ~replaces_estimate

    # Each of `choices` is a position in `verdicts`. A gap in the series fits any verdict.
    verdicts = Verdict.LATE, Verdict.REPEATED, Verdict.REVISED
    choices = np.where(np.isnan(known.values), 0, np.where(adds_nothing, 1, 2))
    shares_verdict = (choices == choices[0]) | np.isnan(values)
    return Ruling(verdicts[choices[0]], _count_leading(shares_verdict))


def _rule_on_future(
    meter: Meter, series: Series, first_index: int, now_epoch_s: int, max_gap_days: int
) -> Ruling:
    """Return the ruling on readings that come after a gap, or while others are held."""
    held = meter.feed.held
    last_index = meter.model.last_index
    per_day = meter.spec.intervals_per_day
    count = _run_length(meter, series, now_epoch_s)
    held_count = len(held.values) if holds_overrun(meter) else count
    if held.first_index == first_index and np.array_equal(
        held.values, series.values[:held_count], equal_nan=True
    ):
        return Ruling(Verdict.REPEATED, held_count)

    latest_index = held.first_index + len(held.values) - 1 if held.first_index else last_index
    is_sum = len(series.actual) > 0  # A portfolio's sums never run ahead of its clock.
    has_trusted_time = (meter.feed.is_confirmed or held.first_index) and not is_sum
    if has_trusted_time and first_index - latest_index > max_gap_days * per_day:
        detail = (
            f"more than {max_gap_days} days after the meter's newest reading; if the time is right,"
            " raise max_gap_days"
        )
        return Ruling(Verdict.REFUSED, count, RejectedError("too_far_ahead", detail))

    hold_intervals = HOLD_DAYS * per_day
    is_near_newest = first_index - last_index <= hold_intervals
    if held.first_index:
        confirming_index = latest_index if holds_overrun(meter) else held.first_index
        is_well_before_held = first_index < confirming_index - hold_intervals
        is_contradiction = is_near_newest or is_well_before_held
        return Ruling(Verdict.CONTRADICTS_HELD if is_contradiction else Verdict.CONFIRMS_HELD)

    is_one_message = not series.is_separate_messages or count == 1
    is_unconfirmed = now_epoch_s < series.start and is_one_message
    return Ruling(
        Verdict.FAR_AHEAD if is_unconfirmed and not is_near_newest else Verdict.NEW, count
    )


def _run_length(meter: Meter, series: Series, now_epoch_s: int) -> int:
    """Return how many new intervals can be learned at once: up to a gate or a long gap."""
    spec = meter.spec
    is_gap = np.isnan(series.values[: spec.max_run_length])
    if not (spec.has_gates or np.count_nonzero(is_gap)):
        return len(is_gap)
    present = np.flatnonzero(~is_gap)
    joins_previous = np.diff(present) <= HOLD_DAYS * spec.intervals_per_day
    if spec.has_gates:
        step_s = meter.calendar.step
        first_known_epoch_s = max(series.start + step_s, now_epoch_s)
        ends = series.start + (present[1:] + 1) * step_s
        joins_previous &= ends <= next_issue_epoch_s(spec.all_gates, first_known_epoch_s)
    return int(present[_count_leading(joins_previous)]) + 1

"""Convert the times that a file shows to the UTC start and the length of each interval.

A *local* time is one without a UTC offset. When the clocks change, one local hour is *skipped* in
spring and one is *repeated* in autumn. A file's *stamp* says whether its times are the starts or
the ends of their intervals.

An *origin* is the source table or document that rows were read from, with what is known of its
times. A *channel* is one quantity of one meter, such as its import. A *raw row* is one reading as
parsed from a file, held as a record of a NumPy structured array. Its `clock` is the time as
written, in seconds since 1970 on the file's own clock, until it is converted to UTC. `offset` is
that clock's UTC offset, or `NO_OFFSET` for local time, and `elapsed` is real time to add to
`clock`, for files that number their periods from midnight. `received` is when the reading arrived.
`raw` collects the counts of skipped rows and the remarks (*notes*) for the summary that the user is
shown.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from producers.files.cells.timestamps import NO_OFFSET
from producers.files.containers.table import UnclearTableError
from producers.files.options import UNANSWERED
from producers.files.raw_data import Origin, RawData, sortable_times
from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import InputError
from stream.core.zones import SECONDS_PER_DAY

MAX_LOAD_INTERVAL_S = 3600

_STEADY_STEPS = 24  # This many equal steps in a row show the interval, and are not gaps.
_DEFAULT_INTERVAL_S = 1800  # For a file with a single time.
_MIN_INFERRED_INTERVAL_S = 300
_MAX_ROWS_AT_ONE_TIME = 2  # A file with only one time may hold a reading and its correction.
_MAX_CLOCK_JITTER_S = 2  # A time this close to a whole minute is rounded to it.
_SAME_CLOCK_CHANGE_S = 2 * 3600  # Repeated times closer than this are of the same night.
# The rows that it takes to tell a file's stamp, and that are sampled for its interval.
_MIN_ROWS_TO_INFER_STAMP = 20
_ROWS_SAMPLED_FOR_INTERVAL = 500
_MAX_OFFSET_CHANGES_CHECKED = 40
# Tried first among the zones whose offsets fit. All zones that fit keep the same clock.
_COMMON_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
)


class UtcTimes(NamedTuple):
    """Local times converted to UTC."""

    epoch_s: Array
    exists: Array  # False for a time in the skipped hour.
    duplicate_count: int  # How many repeat without a clock change to explain it.


def local_to_utc(clock: Array, zone: str) -> UtcTimes:
    """Convert a series of local times to UTC, using their order to resolve the repeated hour.

    Parameters
    ----------
    clock
        Seconds since 1970 on the local clock, in the file's order, which may be newest first.
    zone
        The zone of that clock.
    """
    epoch_s, later_epoch_s, exists = zones.local_to_utc(zone, clock)
    ambiguous_rows = np.flatnonzero(exists & (epoch_s != later_epoch_s))
    steps = np.diff(clock)
    is_newest_first = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0)
    if is_newest_first:
        ambiguous_rows = ambiguous_rows[::-1]
    second_pass = ambiguous_rows[_is_second_pass(clock[ambiguous_rows])]
    epoch_s[second_pass] = later_epoch_s[second_pass]
    return UtcTimes(epoch_s, exists, len(epoch_s) - len(np.unique(epoch_s)))


def _is_second_pass(clock: Array) -> Array:
    """Return which times of repeated hours, given oldest first, are from after the clock went back.

    A time that occurs several times alternates between the passes. One that occurs once is in
    the second pass if the times have already jumped back that night.
    """
    occurrences = dict(zip(*np.unique(clock, return_counts=True), strict=True))
    seen: dict[int, int] = {}
    previous = 0
    has_gone_back = False
    is_second = []
    for time in map(int, clock.tolist()):
        is_same_night = abs(time - previous) < _SAME_CLOCK_CHANGE_S
        has_gone_back = is_same_night and (has_gone_back or time < previous)
        seen[time] = seen.get(time, 0) + 1
        is_second.append(has_gone_back if occurrences[time] == 1 else seen[time] % 2 == 0)
        previous = time
    return np.array(is_second, bool)


def infer_lengths_s(
    times: Array,
    *,
    are_ends: bool,
    expected_s: int | None = None,
    steady_steps: int = _STEADY_STEPS,
) -> Array:
    """Infer the length of each row's interval from the steps between times.

    Meters do change their interval partway through a file, so each row gets the step of the
    steady stretch that it is in, or that it follows.

    Parameters
    ----------
    times
        Each row's time in seconds, in any order.
    are_ends
        Whether the times are the ends of their intervals.
    expected_s
        The interval from the settings, which is used if the times are too few to show one.
    steady_steps
        How many equal steps in a row make a steady stretch.
    """
    distinct, _ = np.unique(times, return_counts=True)  # With counts it sorts, which beats hashing.
    steps = np.diff(distinct)
    if not len(steps):
        return np.full(len(times), expected_s or _DEFAULT_INTERVAL_S)
    run_starts = np.flatnonzero(np.diff(steps, prepend=-1))
    run_lengths = np.diff(run_starts, append=len(steps))
    is_steady = (run_lengths >= steady_steps) & (steps[run_starts] <= MAX_LOAD_INTERVAL_S)
    steady_starts = run_starts[is_steady]
    if not len(steady_starts):
        return np.full(len(times), _likeliest_interval_s(steps, expected_s))
    stretch = np.searchsorted(distinct[steady_starts], times, "left" if are_ends else "right") - 1
    return np.asarray(steps[steady_starts][np.maximum(stretch, 0)])


def _likeliest_interval_s(steps: Array, expected_s: int | None) -> int:
    """Return the interval of a file that has no steady stretch.

    Its commonest step may be a gap, so the shortest step that divides that one is taken. In a
    short or patchy file, the expected interval is preferred if it fits.
    """
    sizes, counts = np.unique(steps, return_counts=True)
    commonest = int(sizes[np.argmax(counts)])
    divisors = (
        size for size in sizes if size >= _MIN_INFERRED_INTERVAL_S and commonest % size == 0
    )
    likeliest = int(next(divisors, commonest))
    is_patchy = len(steps) < _STEADY_STEPS or 2 * counts.max() < len(steps)
    if expected_s and is_patchy and likeliest % expected_s == 0:
        return expected_s
    return likeliest


def require_zone(rows: Array, origin: Origin, zone: str | None) -> None:
    """Record `zone` as the one used for any local times, or raise `InputError` if it is None."""
    is_local = rows["offset"] == NO_OFFSET
    if not is_local.any():
        return
    if zone is None:
        raise UnclearTableError(
            f"{origin.name} line {rows['line'][is_local][0]}: its times have no offset, and the"
            " file does not say its zone; pass --timezone, as Europe/Paris or +10:00",
            origin.name,
            timezone=UNANSWERED,
        )
    origin.zone_used = zone


def convert_arrivals_to_utc(rows: Array, origin: Origin, zone: str | None) -> None:
    """Convert the raw rows' `received` to UTC in place. In the repeated hour, it is the later one.

    Raises
    ------
    InputError
        If a local arrival time has no zone, or a revision is for an ambiguous local time.
    """
    if not rows["received"].any():
        return
    is_local = rows["received_offset"] == NO_OFFSET
    if is_local.any() and not zone:
        raise InputError(
            f"{origin.name} line {rows['line'][is_local][0]}: `received` has no offset; give it"
            " one, or pass --timezone"
        )
    rows["received"][~is_local] -= rows["received_offset"][~is_local]
    _, later_epoch_s, _ = zones.local_to_utc(zone or "UTC", rows["received"][is_local])
    rows["received"][is_local] = later_epoch_s
    if zone and (rows["offset"] == NO_OFFSET).all() and not rows["elapsed"].any():
        _refuse_ambiguous_revisions(rows, origin, zone)


def _refuse_ambiguous_revisions(rows: Array, origin: Origin, zone: str) -> None:
    """Raise `InputError` if a local time in the repeated hour has more than its two rows."""
    earlier_epoch_s, later_epoch_s, exists = zones.local_to_utc(zone, rows["clock"])
    ambiguous = rows[exists & (earlier_epoch_s != later_epoch_s)]
    _, first_rows, counts = np.unique(ambiguous["clock"], return_index=True, return_counts=True)
    revised_rows = first_rows[counts > 2]
    if len(revised_rows):
        raise InputError(
            f"{origin.name} line {ambiguous['line'][revised_rows[0]]}: this hour comes twice in"
            f" {zone}, so it is not clear which of them a revision is for; give the times their"
            " offsets"
        )


def convert_to_utc(
    rows: Array, origin: Origin, zone: str | None, interval_minutes: int | None, raw: RawData
) -> Array:
    """Return raw rows with `clock` as each interval's start in UTC, and with their `length`.

    Parameters
    ----------
    rows
        One channel's raw rows, in the file's order. They are overwritten.
    origin
        Their origin. Its stamp is set to `end` if the times show that.
    zone
        The zone of local times. It may be None only if there are none.
    interval_minutes
        The interval from the settings, if any.
    raw
        Takes notes, and the count of rows that are dropped from the skipped hour.

    Raises
    ------
    InputError
        If a load has no times of day or intervals over an hour, or a value is in the skipped hour.
    """
    _round_to_minutes(rows)
    _refuse_one_date_without_times(rows, origin)
    _infer_stamp(rows, origin, zone, raw)
    if not rows["length"].all():
        rows["length"] = infer_lengths_s(
            sortable_times(rows),
            are_ends=origin.stamp == "end",
            expected_s=60 * interval_minutes if interval_minutes else None,
        )
    if origin.is_load and rows["length"].max() > MAX_LOAD_INTERVAL_S:
        raise UnclearTableError(
            f"{origin.name}: its readings are {rows['length'].max() // 60} minutes apart, and"
            " Wattcast needs one at least every hour; is the time of day in a column of its own?",
            origin.name,
        )
    starts_epoch_s, exists = _utc_starts(rows, origin, zone, raw)
    if not origin.fills_missing_hour:
        _refuse_skipped_hour(rows[~exists & (rows["value"] != 0)], origin, zone)
    raw.count_skipped("in the hour that the clocks skipped", origin, rows["line"][~exists])
    rows["clock"] = starts_epoch_s
    return rows[exists]


def _refuse_one_date_without_times(rows: Array, origin: Origin) -> None:
    """Raise `InputError` for a day's readings whose time of day has not been found.

    They would otherwise pass for versions of the one reading at midnight.
    """
    if not origin.is_load or len(rows) <= _MAX_ROWS_AT_ONE_TIME:
        return
    first_clock_s = rows["clock"][0]
    if first_clock_s % SECONDS_PER_DAY or (rows["clock"] != first_clock_s).any():
        return
    if not rows["elapsed"].any() and not rows["received"].any():
        raise UnclearTableError(
            f"{origin.name}: its {len(rows):,} readings all have the same date and no time; is the"
            " time of day in a column of its own?",
            origin.name,
        )


def _round_to_minutes(rows: Array) -> None:
    """Move times that are a second or two off a whole minute onto it, in place."""
    error_s = (rows["clock"] + _MAX_CLOCK_JITTER_S) % 60 - _MAX_CLOCK_JITTER_S
    rows["clock"] -= np.where(error_s <= _MAX_CLOCK_JITTER_S, error_s, 0)


def _infer_stamp(rows: Array, origin: Origin, zone: str | None, raw: RawData) -> None:
    """Set the origin's stamp to `end` if the times show that they are interval ends.

    Times that all fall a minute before a multiple of five minutes, such as 00:29, are inclusive
    ends. They are moved a minute later, in place.
    """
    if origin.stamp != "start" and ((rows["clock"] + 60) % (5 * 60) == 0).all():
        rows["clock"] += 60
        origin.stamp = "end"
    if origin.stamp is None and (evidence := _evidence_of_ends(rows, origin, zone)):
        origin.stamp = "end"
        raw.add_note(f"times are interval ends, since {evidence}; --stamp start says otherwise")


def _evidence_of_ends(rows: Array, origin: Origin, zone: str | None) -> str | None:
    """Return why a file's times must be the ends of intervals, or None if nothing shows that."""
    if origin.clock_range is None or rows["elapsed"].any() or len(rows) < _MIN_ROWS_TO_INFER_STAMP:
        return None
    steps = np.diff(np.unique(rows["clock"][:_ROWS_SAMPLED_FOR_INTERVAL]))
    if not len(steps):
        return None
    interval_s = int(np.median(steps))
    clock_range = np.array(origin.clock_range)
    clock_ranges = [clock_range]
    if zone and (rows["offset"] == 0).all():  # Times in UTC may be of days that are local.
        clock_ranges.append(clock_range + zones.utc_offsets(zone, clock_range))
    times_of_day = [(clocks % SECONDS_PER_DAY).tolist() for clocks in clock_ranges]
    if [interval_s, 0] in times_of_day:
        return "whole days run to midnight"
    # Times with offsets come from a program, and may start anywhere. So may a file that stops at
    # the start of a day's last interval.
    first_s, last_s = times_of_day[0]
    is_local_load = origin.is_load and (rows["offset"] == NO_OFFSET).all()
    if is_local_load and first_s == interval_s and last_s != SECONDS_PER_DAY - interval_s:
        return "the first is one interval after midnight"
    return None


def _utc_starts(rows: Array, origin: Origin, zone: str | None, raw: RawData) -> tuple[Array, Array]:
    """Return each row's start in epoch seconds, and whether its local time exists."""
    is_local = rows["offset"] == NO_OFFSET
    starts = sortable_times(rows)  # Already right for starts that have an offset.
    exists = np.ones(len(rows), bool)
    if is_local.any():
        assert zone
        if rows["elapsed"].any():
            midnights, _, _ = zones.local_to_utc(zone, rows["clock"][is_local])
            starts[is_local] = midnights + rows["elapsed"][is_local]
        else:
            starts[is_local], exists[is_local] = _local_starts(rows[is_local], origin, zone, raw)
    if origin.stamp == "end":
        starts[~is_local] -= rows["length"][~is_local]
    return starts, exists


def _local_starts(rows: Array, origin: Origin, zone: str, raw: RawData) -> tuple[Array, Array]:
    """Return the UTC starts of rows that have local times, and whether each time exists.

    At a clock change, some files write an interval's end as the clock then shows it, and others
    as its start plus its length. Both conventions are tried, and the one with fewer duplicate or
    non-existent times is used. If only the second fits and the stamp is unknown, the stamp is set
    to `end`.
    """
    has_load = rows["value"] != 0

    def count_misfits(times: UtcTimes) -> tuple[int, int]:
        """Return the count of duplicates plus skipped non-zero values, and of all skipped times."""
        skipped_loads = int(np.count_nonzero(~times.exists & has_load))
        return times.duplicate_count + skipped_loads, int(np.count_nonzero(~times.exists))

    as_shown = local_to_utc(rows["clock"], zone)
    shown_misfits = count_misfits(as_shown)
    if origin.stamp != "start" and any(shown_misfits):
        minus_length = local_to_utc(rows["clock"] - rows["length"], zone)
        minus_length_misfits = count_misfits(minus_length)
        only_ends_fit = minus_length_misfits[0] == 0 < shown_misfits[0]
        if origin.stamp is None and only_ends_fit and not origin.fills_missing_hour:
            origin.stamp = "end"
            raw.add_note("times are interval ends, as the hour of the clock change shows")
        if origin.stamp == "end" and minus_length_misfits < shown_misfits:
            return minus_length.epoch_s, minus_length.exists
    if origin.stamp == "end":
        return as_shown.epoch_s - rows["length"], as_shown.exists
    return as_shown.epoch_s, as_shown.exists


def _refuse_skipped_hour(impossible_rows: Array, origin: Origin, zone: str | None) -> None:
    """Raise `InputError` for the first of some rows whose times do not exist, if there is one."""
    if not len(impossible_rows):
        return
    first = impossible_rows[0]
    shown = str(np.datetime64(int(first["clock"]), "s")).replace("T", " ")[:16]
    raise UnclearTableError(
        f"{origin.name} line {first['line']}: {shown} does not exist in {zone}, whose clocks"
        " skipped it; if the file keeps one offset all year, pass it as --file-timezone",
        origin.name,
        timezone=UNANSWERED,
    )


def find_zone_with_offsets(times_epoch_s: Array, offsets_s: Array) -> str | None:
    """Return a zone that has these UTC offsets at these ascending times, or None if none has.

    A constant offset is returned as a zone of its own, such as `+01:00`.
    """
    if (offsets_s == offsets_s[0]).all():
        return zones.format_offset(int(offsets_s[0])) if offsets_s[0] else "UTC"
    changes = np.flatnonzero(np.diff(offsets_s))[:_MAX_OFFSET_CHANGES_CHECKED]
    checked = np.concatenate([[0, len(times_epoch_s) - 1], changes, changes + 1])
    probes = list(zip(times_epoch_s[checked].tolist(), offsets_s[checked].tolist(), strict=True))
    for zone in _candidate_zones():
        if all(zones.utc_offset_at(zone, time) == offset for time, offset in probes):
            return zone
    return None


def _candidate_zones() -> Iterator[str]:
    """Yield the common zones, and only then list all others, which is slow."""
    yield from _COMMON_ZONES
    yield from zones.zone_names().values()

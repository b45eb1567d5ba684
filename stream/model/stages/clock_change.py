"""The part of a load that stays on UTC, or on standard time, when the local clock changes.

Timers, radio switches and daylight do not follow the clock. After a change, such a load appears an
hour earlier or later in local time. An interval's *displacement* is the change that its load would
have if the whole profile stayed on the old clock, and its *share* is the fraction of that change
that really happens. Each time of day has its own share, which is shrunk towards a *common share*
for the whole day. A large block of load, such as storage heating, is recognised in its first night.

For about six days the change is *pending*: `known_effects` takes it out of readings, and adds it to
forecasts. It is then *adopted*: `maintenance.clock_changes` adds it to the loads in the meter's
arrays. A quarter of the evidence is kept, so the next change is forecast before it comes.

The profile is the running mean load by day type and slot, which is the local time of day.

Arrays
------
clock_change
    One record, or none if the meter's load is taken to follow the local clock.
clock_shares
    By slot: the sums of the share's least squares.
"""

import numpy as np

from stream.core.compiled import Array, entry, inlined, inner
from stream.maths.shrinkage import CHANCE_STANDARD_ERRORS, shrink_robustly
from stream.meters.calendar import CLOCK_CHANGE_DAYS, CalendarRows
from stream.model.arrays.arithmetic import intervals_in
from stream.model.arrays.declaration import ArrayDeclaration, Axis, ModelPosition
from stream.model.arrays.rings import ring_get
from stream.model.arrays.state import State
from stream.model.inputs.day_types import DAY_TYPE_COUNT

_MIN_DAYS_BEFORE = 4  # A meter that began later has no profile on the old clock to move.
_SLOT_SPREAD = 0.08  # The standard deviation of a slot's share around the common one.
# Where a timer's step meets a ramp that follows the clock, a share can lie outside 0 to 1.
_MIN_SHARE = -0.5
_MAX_SHARE = 2.0
# What the common share can be. Daylight gives most loads a small share, which is ignored here
# because the other stages follow it better through the seasons.
_COMMON_SHARES = (0.0, 0.5, 1.0)
# The penalty for any other common share than the declared one. The loss that it is added to
# is a sum of squared standard errors, with one term for each hour of the day. At least eight hours
# must plainly disagree, since the night alone often does, where water is heated by timers.
_COMMON_SHARE_PENALTY = 32.0
# The cap on one hour's term in that loss, so that a timer's two steps cannot set the common share.
_MAX_HOURLY_GAIN = 4.0
# Without a common share, a smaller effect than this many standard errors is ignored. It is mostly
# chance, and its jumps from slot to slot would spoil the forecasts of the next intervals. The other
# stages learn any true one by themselves.
_PLAIN_RESIDUAL_SCALES = 4.0
_KEPT_EVIDENCE = 0.25  # From one change to the next.


def _declared_share(position: ModelPosition) -> float:
    """Return the common share that the settings state."""
    return float(position.layout.load_clock == "standard")


def _record_labels(position: ModelPosition) -> list[int]:
    """Label the one record by the declared share, so that a new setting starts a new record."""
    return [] if position.layout.load_clock == "local" else [int(_declared_share(position))]


def _slot_labels(position: ModelPosition) -> range:
    """Label every time of day, or none if the load follows the local clock."""
    return range(0 if position.layout.load_clock == "local" else position.layout.per_day)


ARRAYS = (
    ArrayDeclaration(
        "clock_change",
        [
            ("common_share", "f8"),
            ("declared_share", "f8"),  # What the common share is until the readings disagree.
            ("adopted_until_index", "i8"),  # Up to here, the arrays already hold the change.
        ],
        (Axis(_record_labels),),
        initial=dict.fromkeys(("common_share", "declared_share"), _declared_share),
    ),
    ArrayDeclaration(
        "clock_shares",
        # Over the readings: displacement², and displacement × change, each in squared errors.
        [("precision", "f4"), ("moment", "f4")],
        (Axis(_slot_labels),),
    ),
)


@inlined
def pending_shift(state: State, calendar: CalendarRows, index: int) -> int:
    """Return by how many slots the clock went forward in the days before an interval.

    The result is negative if the clock went back. It is 0 if the change has been adopted, if the
    load follows the local clock, or if the meter had too few days of readings before the change.
    """
    shift = int(np.int64(calendar.rows[index - calendar.first].clock_shift))
    if shift == 0 or not len(state.clock_change):
        return 0
    per_day = len(state.clock_shares)
    settled_index = state.progress[0].first_index + _MIN_DAYS_BEFORE * per_day
    if index <= max(state.clock_change[0].adopted_until_index, settled_index):
        return 0
    earlier_index = max(settled_index, index - CLOCK_CHANGE_DAYS * per_day)
    return 0 if calendar.rows[earlier_index - calendar.first].clock_shift else shift


@inlined
def _displacement(state: State, shift: int, day_type: int, slot: int) -> float:
    """Return what the profile changes by at a time of day, if all of it stays on the old clock."""
    profile = state.profile[day_type]
    return float(ring_get(profile, slot + len(profile) - shift).mean - profile[slot].mean)


@inner
def effect(state: State, shift: int, day_type: int, slot: int) -> float:
    """Return what a pending shift of the clock adds to the load at a time of day."""
    common_share = state.clock_change[0].common_share
    share = common_share
    sums = state.clock_shares[slot]
    if sums.precision > 0.0:
        variance = 1.0 / float(sums.precision)
        share = shrink_robustly(sums.moment * variance, variance, share, _SLOT_SPREAD)
    share = min(max(share, _MIN_SHARE), _MAX_SHARE)
    change = float(share * _displacement(state, shift, day_type, slot))
    is_plain = abs(change) >= _PLAIN_RESIDUAL_SCALES * state.load_level[0].residual_scale
    return change if is_plain or common_share != 0.0 else 0.0


@entry
def write_pending_effects(state: State, calendar: CalendarRows, out: Array) -> bool:
    """If a shift is pending now, write its `effect` to `out[day type, slot]` and return True."""
    shift = pending_shift(state, calendar, state.progress[0].newest_index)
    if shift == 0:
        return False
    for day_type in range(DAY_TYPE_COUNT):
        for slot in range(out.shape[1]):
            out[day_type, slot] = effect(state, shift, day_type, slot)
    return True


@inlined
def _fit_common_share(state: State) -> None:
    """Choose the share that fits most times of day. A few that disagree do not move it."""
    record = state.clock_change[0]
    intervals_per_hour = intervals_in(1.0, len(state.clock_shares))
    least_loss = np.inf
    for candidate in _COMMON_SHARES:
        loss = 0.0 if candidate == record.declared_share else _COMMON_SHARE_PENALTY
        for slot in range(len(state.clock_shares)):
            sums = state.clock_shares[slot]
            if sums.precision > 0.0:
                variance = 1.0 / sums.precision + _SLOT_SPREAD**2
                squared_errors = (sums.moment / sums.precision - candidate) ** 2 / variance
                loss += min(squared_errors, _MAX_HOURLY_GAIN) / intervals_per_hour
        if loss < least_loss:
            least_loss = loss
            record.common_share = candidate


@inner
def learn(state: State, shift: int, day_type: int, slot: int, change: float, error: float) -> None:
    """Learn from a reading that is `change` above its forecast on the old clock.

    `error` is the standard deviation of such forecasts' errors, and is above 0. A change that no
    share could explain is left out.
    """
    displacement = _displacement(state, shift, day_type, slot)
    lowest = min(_MIN_SHARE * displacement, _MAX_SHARE * displacement)
    highest = max(_MIN_SHARE * displacement, _MAX_SHARE * displacement)
    margin = CHANCE_STANDARD_ERRORS * error
    if lowest - margin <= change <= highest + margin:
        sums = state.clock_shares[slot]
        sums.precision += (displacement / error) ** 2
        sums.moment += displacement * change / error**2
        _fit_common_share(state)


def mark_adopted(state: State, newest_index: int) -> None:
    """Stop applying the newest change, which the arrays now hold, and fade its evidence."""
    until_index = newest_index + CLOCK_CHANGE_DAYS * len(state.clock_shares)
    state.clock_change["adopted_until_index"] = until_index
    for field in ("precision", "moment"):
        state.clock_shares[field] *= _KEPT_EVIDENCE


def forget_slots(state: State, is_forgotten: Array) -> None:
    """Drop the evidence at the times of day that a mask selects."""
    state.clock_shares[is_forgotten] = 0

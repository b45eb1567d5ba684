"""Correct a change of members as the readings from before its date come in.

When a member joins or leaves, the *owner*, which is the partition that forecasts the portfolio,
adds that member's past load to the portfolio's history or takes it out. A *change* is the message
with that load. It is sent two days ahead of its date, and readings may be days late. The last days
before the date are therefore still unread, and the change has the member's forecast for them. The
portfolio's sums later have the member's true load for those days. If the forecast were taken out in
its place, the member's forecast error would stay in the portfolio's most recent past, on which the
next schedules lean most. A partition therefore remembers what it has sent, and sends the difference
whenever the member has been read further.

A change carries the members' *loads*, which is the energy that they drew, and their *profile*,
which is their mean energy for the type and time of day. A *step* is a change in a member's weight
on a date, such as +1 when it joins. To *follow* a step is to keep correcting it. A *grid* is the
length and alignment of intervals.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stream.core import limits, zones
from stream.core.compiled import Array
from stream.core.grids import Grid
from stream.core.sum_columns import BELIEVED_MWH
from stream.messages.outbox import Outbox
from stream.meter_store.learning import MeterBatch, learn_readings
from stream.meter_store.meter import Meter
from stream.meters.series import Series
from stream.model.meter_model import MeterModel
from stream.model.runs import LoadLog
from stream.portfolio.contributions import round_energies
from stream.portfolio.day_profiles import DAYS_PER_WEEK, unfold, week_before
from stream.portfolio.membership import WeightStep, weights_at
from stream.portfolio.membership_changes import LOADS, PROFILE, ChangeCollector, step_energies
from stream.reference.data import ReferenceData
from stream.reference.losses import LossProfile

# A change is corrected for this long after its date, which lets estimates be replaced too.
_FOLLOWED_S = DAYS_PER_WEEK * zones.SECONDS_PER_DAY
_LONGEST_INTERVAL_S = 60 * max(limits.INTERVAL_MINUTES)


class _FollowedStep(NamedTuple):
    """One member's part in a change. It is stored as a plain tuple."""

    meter: str
    weight: float
    losses: LossProfile | None
    # Whether the meter has been read up to the date. What its profile learns after that was never
    # in the portfolio's past, so only its loads are still followed.
    is_read: bool = False


@dataclass
class _FollowedChange:
    """The steps of one date, and the energies that the owner has for them."""

    steps: list[_FollowedStep]
    sent: Array  # [interval, loads or profile] in MWh, for the week before the date.


class ChangeCorrections:
    """The changes of one partition's members that were sent before the members were read."""

    def __init__(self, meters: Mapping[str, Meter], reference: ReferenceData) -> None:
        """Start with no change to follow, over the partition's live mapping of `meters`."""
        self._meters = meters
        self._reference = reference
        self._by_date: dict[int, _FollowedChange] = {}  # By the date's epoch second.

    @property
    def dates_epoch_s(self) -> Iterable[int]:
        """Return the dates of the changes that are followed."""
        return self._by_date.keys()

    @property
    def meters(self) -> set[str]:
        """Return the members whose steps are followed."""
        return {step.meter for change in self._by_date.values() for step in change.steps}

    def dates_of(self, name: str) -> list[int]:
        """Return the dates of one member's followed steps, in epoch seconds."""
        return [
            since_epoch_s
            for since_epoch_s, change in self._by_date.items()
            if any(step.meter == name for step in change.steps)
        ]

    def to_stored(self) -> list[list[Any]]:
        """Return each change's date, its steps, and the bytes of the energies that were sent."""
        return [
            [since_epoch_s, list(change.steps), change.sent.tobytes()]
            for since_epoch_s, change in self._by_date.items()
        ]

    def restore(self, stored: list[list[Any]]) -> None:
        """Continue from what `to_stored` gave."""
        for since_epoch_s, stored_steps, sent in stored:
            steps = [
                _FollowedStep(meter, weight, LossProfile.from_stored(losses), is_read)
                for meter, weight, losses, is_read in stored_steps
            ]
            energies = np.frombuffer(sent).reshape(-1, 2)
            self._by_date[since_epoch_s] = _FollowedChange(steps, energies)

    def follow(self, meter: Meter, step: WeightStep, grid: Grid) -> None:
        """Remember a step that is being sent, if its meter has not been read up to its date."""
        if meter.newest_epoch_s >= step.since_epoch_s:
            return
        energies = self._last_week(meter, step, grid)
        change = self._by_date.setdefault(
            step.since_epoch_s, _FollowedChange([], np.zeros_like(energies))
        )
        change.steps.append(_FollowedStep(meter.name, step.weight, step.losses))
        change.sent = change.sent + energies

    def correct(self, grid: Grid, now_epoch_s: int, changes: ChangeCollector) -> int | None:
        """Give `changes` what differs from what was sent, and forget the dates that are long past.

        A date is also forgotten if the partition has lost one of its meters.

        Returns the start of the earliest load that was corrected, if any was. The sums must be sent
        again from then on, because a meter may also have judged earlier readings anew, as sound or
        as doubtful.
        """
        starts_epoch_s = []
        for since_epoch_s, change in list(self._by_date.items()):
            has_meters = all(step.meter in self._meters for step in change.steps)
            if not has_meters or since_epoch_s + _FOLLOWED_S < now_epoch_s:
                del self._by_date[since_epoch_s]
                continue
            difference = self._bring_up_to_date(change, since_epoch_s, grid)
            if difference.any():
                changes.add_correction(since_epoch_s, difference)
            if len(positions := np.flatnonzero(difference[:, LOADS])):
                starts_epoch_s.append(grid.start_of(week_before(since_epoch_s, grid)[positions[0]]))
        return min(starts_epoch_s, default=None)

    def _bring_up_to_date(self, change: _FollowedChange, since_epoch_s: int, grid: Grid) -> Array:
        """Recompute a change's energies, store them as sent, and return the difference."""
        difference = -change.sent
        change.sent = np.zeros_like(difference)
        for position, followed in enumerate(change.steps):
            meter = self._meters[followed.meter]
            step = WeightStep(since_epoch_s, followed.weight, followed.losses)
            energies = self._last_week(meter, step, grid)
            if followed.is_read:
                energies[:, PROFILE] = 0.0
            difference += energies
            if meter.newest_epoch_s >= since_epoch_s:
                change.steps[position] = followed._replace(is_read=True)
                energies[:, PROFILE] = 0.0
            change.sent += energies
        return difference

    def _last_week(self, meter: Meter, step: WeightStep, grid: Grid) -> Array:
        """Return a step's energies in the week before its date."""
        indices = week_before(step.since_epoch_s, grid)
        energies = step_energies(meter, step, grid, indices, self._reference)
        energies[:, PROFILE] = _learned_profile_mwh(meter, step, grid, indices)
        return energies


def first_change_of_past_epoch_s(
    meter: Meter, series: Series, dates_epoch_s: Sequence[int], reference: ReferenceData
) -> int:
    """Return when coming readings first change a load that was read in the week before any date.

    A copy of the meter learns `series`, which must follow on from its newest reading. The result is
    the end of the reading that makes the change, or else the end of the last one.
    """
    grid = meter.calendar.grid
    count = len(series.values)
    # A day more than the week covers the portfolio's intervals, however they are aligned.
    first_index = grid.index_at(min(dates_epoch_s) - _FOLLOWED_S - zones.SECONDS_PER_DAY)
    end_index = grid.first_index_from(max(dates_epoch_s) + _LONGEST_INTERVAL_S)
    origins = meter.model.last_index + np.arange(count)
    log = LoadLog.allocate(
        1, int(origins[0]), np.full(count, first_index), np.full(count, end_index)
    )
    trial = meter.copy()
    with MeterModel.logging_loads([trial.model], log):
        learn_readings(MeterBatch.of_one(trial, series), series.received, reference, Outbox())

    loads = log.loads[0, :, BELIEVED_MWH].reshape(count, -1)
    was_read = np.arange(first_index, end_index) <= origins[:-1, None]
    changing = np.flatnonzero(((loads[1:] != loads[:-1]) & was_read).any(axis=1))
    return series.start + grid.step * (int(changing[0]) + 1 if len(changing) else count)


def _learned_profile_mwh(meter: Meter, step: WeightStep, grid: Grid, indices: range) -> Array:
    """Return what a step adds to a portfolio's profile, leaving out any new level of its meter.

    A meter follows a new level within a day or two, but the portfolio's profile still has the old
    one. A correction must therefore follow only what the meter's profile has learned.
    """
    own_grid = meter.calendar.grid
    own_indices = range(
        own_grid.index_at(grid.start_of(indices.start)),
        own_grid.first_index_from(grid.start_of(indices.stop)),
    )
    starts = own_grid.phase + own_grid.step * np.array(own_indices)
    mwh_per_value = weights_at([step.for_all_time], starts) * meter.spec.mwh_per_value
    loads = unfold(meter.model.day_profile, meter.calendar, own_indices)
    energies_mwh = round_energies(mwh_per_value * loads)[:, None]
    first_index, rows = grid.resample(energies_mwh, int(starts[0]), own_grid.step)
    return np.asarray(rows[indices.start - first_index : indices.stop - first_index, 0])

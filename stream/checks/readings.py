"""Check the readings that a schedule rests on: their age, their number, and whether they are sound.

A model *doubts* a reading that is unlikely, or that is one of a long run of equal values. It then
forecasts as if the reading were missing. A model that is *changing* follows a new level or shape
that it has not yet adopted for good.

A model's status is about its newest reading alone, which for a solar plant is the night's zero. The
checks therefore look at the whole of the last day too.

The *subject* is the schedule being checked, which is the amount to buy for each interval of one
delivery day, or of a part of it. A *gate* is a recurring deadline for placing a delivery day's
schedule. A *finding* is the result of a check: a warning, which needs a look, or a notice. A
*volume* is the absolute energy of a day.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from stream.checks.subject import Subject, format_duration
from stream.core import quality, sum_columns
from stream.core.compiled import Array
from stream.messages.findings import Finding
from stream.meters.check_settings import FindingCode
from stream.meters.fleet import PORTFOLIO_GROUP
from stream.meters.spec import GATE_REACH_DAYS
from stream.model.meter_model import MeterModel, WindowReadings

_NO_LOADS = np.zeros(0, np.float32)
_STUCK = "repeat one value, as from a stuck meter"
_SET_ASIDE_BY_STATUS = {
    "suspect": "are so unlikely that the model has set them aside",
    "flat": f"{_STUCK}, so the model has set them aside",
}
_METERS_PER_TABLE = 256  # Of `unweighted_day_sums`. With half-hourly readings, that is 0.8 MB.
_CONFIRMING_DAYS = 3  # A new level is in doubt until it has lasted for longer than this.


class _Doubt(NamedTuple):
    """A reason to doubt a meter's last day of readings."""

    share: float  # Of the meter's volume, from 0 to 1.
    cause: str  # A sentence, without its full stop.


def check_age(subject: Subject, age_s: int, usual_age_s: float) -> Iterator[Finding]:
    """Yield a finding if the newest reading's age at the gate is unusually great."""
    if subject.settings.is_stale(age_s, usual_age_s):
        message = (
            f"The readings end at {subject.format_time(subject.meter.newest_epoch_s)}, which is"
            f" {format_duration(age_s - usual_age_s)} further back than is usual at this gate. All"
            f" {subject.format_energy(subject.volume)} are forecast without the newer ones."
        )
        yield subject.finding(FindingCode.STALE, message, subject.volume, is_warning=True)


def check_model(subject: Subject) -> Iterator[Finding]:
    """Yield the findings about a model that is warming up, or that doubts its newest readings."""
    model = subject.meter.model
    if model.is_warming_up:
        read_s = model.reading_count * model.calendar.step
        message = (
            f"The model is still warming up, with {format_duration(read_s)} of readings where it"
            f" needs a week. All {subject.format_energy(subject.volume)} are a first guess."
        )
        yield subject.finding(FindingCode.WARMING_UP, message, subject.volume, is_warning=True)

    # A portfolio's sum is an estimate whenever members are missing, which has its own check.
    is_portfolio = model.spec.group.startswith(PORTFOLIO_GROUP)
    if doubt := _greatest_doubt(model, counts_estimates=not is_portfolio):
        volume = doubt.share * subject.volume
        stake = f"That puts {subject.format_energy(volume)} in doubt."
        message = f"{doubt.cause}. {stake if volume else 'Earlier days bear the readings out.'}"
        is_warning = doubt.share > subject.settings.max_share
        yield subject.finding(FindingCode.DOUBTFUL_READINGS, message, volume, is_warning=is_warning)


def doubtful_shares(models: Sequence[MeterModel]) -> list[float]:
    """Return the share of each member's volume that its last day of readings puts in doubt."""
    # Every member is checked at every gate, so all are first screened together. A day of actual
    # readings that are not all equal gives no doubt of its own.
    first_indices = [model.last_index + 1 - model.spec.intervals_per_day for model in models]
    is_sound: list[bool] = []
    for sums, first_rows in unweighted_day_sums(models, first_indices):
        loads = sums[:, sum_columns.ACTUAL_MWH]
        is_actual = np.minimum.reduceat(sums[:, sum_columns.ACTUALS], first_rows) > 0
        varies = np.minimum.reduceat(loads, first_rows) < np.maximum.reduceat(loads, first_rows)
        is_sound += (is_actual & varies).tolist()

    shares = []
    for model, has_sound_day in zip(models, is_sound, strict=True):
        if has_sound_day:
            doubt = _doubt_of_the_status(model)
        else:
            doubt = _greatest_doubt(model, counts_estimates=True)
        shares.append(doubt.share if doubt else 0.0)
    return shares


def _greatest_doubt(model: MeterModel, *, counts_estimates: bool) -> _Doubt | None:
    """Return the weightiest reason to doubt a meter's last day of readings, if there is any.

    With `counts_estimates`, one reason is that the meter has sent only estimates for longer than
    actual readings usually take to replace them.
    """
    day = _last_day(model)
    doubts = [_doubt_of_the_status(model), _doubt_of_the_whole_day(model, day)]
    if counts_estimates and day.quality[0] == quality.ESTIMATED and _has_only_estimates(model):
        doubts.append(_Doubt(1.0, "The newest readings are estimates, with no actual one for days"))
    return max(filter(None, doubts), key=lambda doubt: doubt.share, default=None)


def _doubt_of_the_status(model: MeterModel) -> _Doubt | None:
    """Return a doubt if a model's status is "changing", "suspect" (unlikely) or "flat" (stuck)."""
    status = model.status
    if status == "changing":
        cause = "The readings have moved to a new level or shape, which the model follows for now"
        return _Doubt(_unprecedented_share(model), cause)
    if set_aside := _SET_ASIDE_BY_STATUS.get(status):
        per_day = model.spec.intervals_per_day
        sums, _ = next(unweighted_day_sums([model], [model.last_index + 1 - per_day]))
        is_replaced = sums[:, sum_columns.ACTUAL_MWH] != sums[:, sum_columns.BELIEVED_MWH]
        is_unusable = sums[:, sum_columns.REPORTED] > sums[:, sum_columns.ACTUALS]
        share = max(int(np.count_nonzero(is_replaced | is_unusable)), 1) / per_day
        return _Doubt(share, f"Of the last day's readings, {share:.0%} {set_aside}")
    return None


def _last_day(model: MeterModel) -> WindowReadings:
    """Return a meter's last day of readings, newest first."""
    last_index = model.last_index
    return model.readings_at(np.arange(last_index, last_index - model.spec.intervals_per_day, -1))


def _doubt_of_the_whole_day(model: MeterModel, day: WindowReadings) -> _Doubt | None:
    """Return a doubt if the `_last_day` is mostly impossible, or is stuck at an unusual value."""
    if impossible_count := int(np.count_nonzero(day.is_impossible)):
        active_count = int(np.count_nonzero(day.is_impossible | (np.abs(day.values) > 0)))
        if 2 * impossible_count > active_count:
            share = impossible_count / active_count
            return _Doubt(share, "Most of the last day's load is impossible, as in a wrong unit")
    value = day.values[0]
    is_stuck = value and (day.values == value).all()
    if is_stuck and not (day.quality.any() or day.is_in_event.any()):
        earlier = _earlier_days(model, skipped_days=1)
        # Some meters truly rest at one value for whole days, as a plant does at its capacity.
        if len(earlier) and not (earlier == value).all(axis=1).any():
            return _Doubt(1.0, f"All of the last day's readings {_STUCK}")
    return None


def _unprecedented_share(model: MeterModel) -> float:
    """Return the share of the last day's total that lies outside the range of earlier days' totals.

    The days just before it do not count, because they may have the same fault.
    """
    last_day = _last_day(model).values
    earlier = _earlier_days(model, skipped_days=_CONFIRMING_DAYS)
    totals = earlier[:, ~np.isnan(last_day)].sum(axis=1, dtype=float)
    totals = totals[~np.isnan(totals)]
    if not len(totals):
        return 1.0
    total = float(np.nansum(last_day, dtype=float))
    excess = abs(total - float(np.clip(total, totals.min(), totals.max())))
    volume = float(np.nansum(np.abs(last_day), dtype=float))
    return excess / max(volume, excess) if excess else 0.0


def _earlier_days(model: MeterModel, skipped_days: int) -> Array:
    """Return the last 28 days as `[day, interval]`, newest first, without the skipped days."""
    per_day = model.spec.intervals_per_day
    first_index = max(model.window_start_index, model.first_index)
    day_count = (model.last_index + 1 - first_index) // per_day
    ages = np.arange(skipped_days * per_day, day_count * per_day)
    return model.readings_at(model.last_index - ages).values.reshape(-1, per_day)


def _has_only_estimates(model: MeterModel) -> bool:
    """Return whether a meter's last `GATE_REACH_DAYS` have no reading other than estimates."""
    count = GATE_REACH_DAYS * model.spec.intervals_per_day
    readings = model.readings_at(model.last_index - np.arange(count))
    return bool((np.isnan(readings.values) | (readings.quality == quality.ESTIMATED)).all())


def unweighted_day_sums(
    models: Sequence[MeterModel], first_indices: Sequence[int]
) -> Iterator[tuple[Array, list[int]]]:
    """Yield what each of some meters adds to a portfolio in the 24 hours from its first index.

    Each item has the days of consecutive meters, end to end, as a table with the columns of
    `stream.core.sum_columns`, and the row at which each of those days starts.
    """
    for begin in range(0, len(models), _METERS_PER_TABLE):
        chosen = slice(begin, begin + _METERS_PER_TABLE)
        rows = [0, *accumulate(model.spec.intervals_per_day for model in models[chosen])]
        sums = np.zeros((rows[-1], sum_columns.COLUMNS))
        days = zip(models[chosen], first_indices[chosen], pairwise(rows), strict=True)
        for model, first_index, (first_row, end_row) in days:
            model.add_to_sums(sums[first_row:end_row], first_index, 1.0, _NO_LOADS)
        yield sums, rows[:-1]

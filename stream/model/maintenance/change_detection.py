"""Find a lasting change of level or shape in the last days of readings. Nothing here has state.

The readings are compared with a reference forecast. The onset of a change is where their difference
is least likely to be chance. A factor, a constant offset and an offset by time of day are each
fitted from there on, and the best is accepted if it fits well and still holds.

The reference is either the base load, which is the day-ahead forecast, or the profile load, which
is the mean by day type and slot (local time of day). A residual is a load minus its base load, and
a misfit is a load's distance from a fitted change. `load_level` is the meter's record of means and
scales: see `stages.load_level`.

A reading is suspect if validation has found it unlikely. Where an earlier change is already being
followed, `loads` has that change taken out, which puts them at the level that the models have
learned.
"""

from typing import NamedTuple

import numpy as np

from stream.core.compiled import Array, entry
from stream.model.arrays.block import Record
from stream.model.stages.validation import (
    LASTING_HOURS,
    LONG_LASTING_HOURS,
    MIN_RELATIVE_CHANGE,
    SURPRISING_DAILY_RESIDUALS,
)

EXAMINED_DAYS = 4.25
# A meter younger than this has seen too little to be surprised, and learns fast anyway.
SETTLED_AGE_DAYS = 28
NEW_PANEL_DAYS = 2  # The days that must show new solar panels.

_MIN_KNOWN_SHARE = 0.7  # At least this share of the intervals since an onset must have a reading.
_ONSET_CLIP_SCALES = 4.0  # Differences are clipped here, so that a spike cannot pass for an onset.
# Suspect readings mark an onset if they exceed half of the intervals since it by this many days.
_SUSPECT_EXCESS_DAYS = 0.25
_MAX_EXPLAINED_SHARE = 0.3  # Of a change's intervals, that the calendar or weather may explain.
_OBVIOUS_FACTOR = 3.0  # A change so large is no weather and no holiday, however badly it fits.
_UNIT_CHANGE_FACTOR = 30.0  # Only a change of unit scales a net load, of both signs, so much.
_SPIKE_FACTOR = 20  # A load above this multiple of the 90% quantile of the sizes is a spike.
_MAX_MISFIT_SCALES = 2.5  # The median misfit of an accepted change, in the residual's scales.
# A change seems over if its misfit over the latest readings exceeds this share of the misfit with
# no change.
_MAX_LATEST_MISFIT_SHARE = 0.7
# An offset must fit better than a factor. Offsets by time of day are each fitted to their own few
# readings, so they overfit.
_OFFSET_PENALTY = 1.1
_SLOT_OFFSETS_PENALTY = 1.5
# New panels.
_PANEL_ERRORS = 5.0  # The fall in the brightest sun, in typical errors.
_PANEL_CORRELATION = 0.75  # The least uncentred correlation of the fall with the irradiance.


class RecentReadings(NamedTuple):
    """The last days' intervals, oldest first."""

    loads: Array  # The readings at the learned level, suspect ones included. NaN for none.
    is_suspect: Array  # Whether each reading was classified as suspect or impossible.
    base: Array  # The day-ahead forecast of each interval.
    profile_load: Array  # The mean load for each interval's day type and time of day.
    slots: Array  # Each interval's local time of day, in intervals.
    is_explained: Array  # Whether the calendar or the weather can explain a change.
    is_steady: bool  # Whether the meter's residuals are small beside its load.


class RegimeChange(NamedTuple):
    """From an onset on, a reading is `factor × load + offsets[slot]`."""

    length: int  # Intervals since the onset.
    factor: float
    offsets: Array


def find_change(
    recent: RecentReadings, load_level: Record, per_day: int, *, includes_slow_changes: bool
) -> RegimeChange | None:
    """Return the change that the recent readings show, if any.

    A plain step shows against the base load within a day, after which the base has followed it. A
    change of shape, or of a noisy load, takes three days to tell, and so is judged against the
    profile. That second test is made only with `includes_slow_changes`.
    """
    change = _find_lasting_change(recent, load_level, per_day, is_slow=False)
    if change is None and includes_slow_changes:
        return _find_lasting_change(recent, load_level, per_day, is_slow=True)
    return change


def falls_with_the_sun(residuals: Array, sun_roots: Array, typical_error: float) -> bool:
    """Return whether the residuals are large, negative, and mostly explained by the sun.

    `sun_roots` is proportional to the square root of each interval's irradiance.
    """
    is_known = ~np.isnan(residuals)
    residuals = residuals[is_known]
    sun = sun_roots[is_known].astype(float) ** 2
    if is_known.mean() < _MIN_KNOWN_SHARE or not sun.any():
        return False
    slope = (sun @ residuals) / (sun @ sun)
    is_large = slope * sun.max() < -_PANEL_ERRORS * typical_error
    explained_squares = slope * (sun @ residuals)
    return bool(is_large and explained_squares > _PANEL_CORRELATION**2 * (residuals @ residuals))


def _find_lasting_change(
    recent: RecentReadings, load_level: Record, per_day: int, *, is_slow: bool
) -> RegimeChange | None:
    """Return a change that has lasted a day against the base load, if there is one.

    If `is_slow`, it must have lasted three days against the profile.
    """
    reference = recent.profile_load if is_slow else recent.base
    residual_scale = float(load_level["residual_scale"])
    is_settled = load_level["age_days"] >= SETTLED_AGE_DAYS
    needs_suspects = not (is_settled and (is_slow or recent.is_steady))
    if needs_suspects and not recent.is_suspect.any():
        return None

    length = _length_since_onset(
        recent.loads - reference, recent.is_suspect, residual_scale, per_day
    )
    lasting_hours = LONG_LASTING_HOURS if is_slow else LASTING_HOURS
    if length < (lasting_hours - 1) * per_day / 24:  # The search is made only once an hour.
        return None
    known = np.flatnonzero(~np.isnan(recent.loads[-length:])) - length  # Counted from the end.
    if len(known) < _MIN_KNOWN_SHARE * length:
        return None
    is_mostly_suspect = 2 * np.count_nonzero(recent.is_suspect[known]) > len(known)
    if needs_suspects and not is_mostly_suspect:
        return None

    loads = recent.loads[known]
    old_loads = reference[known]
    slots = recent.slots[known]
    factor = _fit_factor(loads, old_loads)
    if factor and is_mostly_suspect and abs(np.log(factor)) > np.log(_OBVIOUS_FACTOR):
        is_obvious = True
        change = RegimeChange(length, factor, np.zeros(per_day))
    elif _is_surprising(recent, known, load_level, per_day):
        is_obvious = False
        fits = _candidate_fits(loads - old_loads, slots, factor, per_day, includes_shape=is_slow)
        best = min(fits, key=lambda fit: fit.penalty * fit.misfits(loads, old_loads, slots).mean())
        change = RegimeChange(length, best.factor, best.offsets)
    else:
        return None

    misfits = _Fit(change.factor, change.offsets).misfits(loads, old_loads, slots)
    latest = slice(-per_day if is_slow else -max(per_day // 24, 1), None)  # A day, or an hour.
    unchanged_misfit = np.abs(loads - old_loads)[latest].mean()
    seems_over = misfits[latest].mean() > _MAX_LATEST_MISFIT_SHARE * unchanged_misfit
    if seems_over and not (is_obvious and recent.is_suspect[-1]):
        return None
    if not is_obvious and np.median(misfits) > _MAX_MISFIT_SCALES * residual_scale * change.factor:
        return None
    return change


@entry
def _length_since_onset(
    differences: Array, is_suspect: Array, residual_scale: float, per_day: int
) -> int:
    """Return the length of the last span whose mean difference is the least likely to be chance.

    `differences` has each load less its reference, or NaN. A net load can be far out on both sides,
    with no mean difference. So a longer span counts if most of its readings are suspect.
    """
    limit = _ONSET_CLIP_SCALES * residual_scale
    total = 0.0
    most_evidence = 0.0
    onset_length = 1
    suspect_excess = 0.0
    most_suspect_excess = _SUSPECT_EXCESS_DAYS * per_day
    suspect_length = 0
    for length in range(1, len(differences) + 1):
        if not np.isnan(differences[-length]):
            total += min(max(differences[-length], -limit), limit)
        if total * total / length > most_evidence:
            most_evidence = total * total / length
            onset_length = length
        suspect_excess += 0.5 if is_suspect[-length] else -0.5
        if suspect_excess > most_suspect_excess:
            most_suspect_excess = suspect_excess
            suspect_length = length
    return max(onset_length, suspect_length)


def _is_surprising(recent: RecentReadings, known: Array, load_level: Record, per_day: int) -> bool:
    """Return whether a change's first day was far from the base load, with nothing to explain it.

    `known` indexes, from the end of `recent`, the intervals since the onset that have a reading.
    """
    if recent.is_explained[known].mean() > _MAX_EXPLAINED_SHARE:
        return False
    size = max(abs(float(load_level["mean"])), float(load_level["scale"]))
    loads = recent.loads[known[:per_day]]
    base = recent.base[known[:per_day]]
    factor = _fit_factor(loads, base)
    # As a logarithm, a fall to a third is as much of a surprise as a threefold rise.
    relative_change = abs(np.log(factor) if factor else np.mean(loads - base) / size)
    usual_change = SURPRISING_DAILY_RESIDUALS * load_level["daily_residual_scale"] / size
    return not relative_change < max(MIN_RELATIVE_CHANGE, usual_change)


class _Fit(NamedTuple):
    """One way to describe a change."""

    factor: float
    offsets: Array
    penalty: float = 1.0  # What its mean misfit is multiplied by, when fits are compared.

    def misfits(self, loads: Array, old_loads: Array, slots: Array) -> Array:
        """Return how far each load is from what this fit makes of the old load."""
        return np.asarray(np.abs(loads - self.factor * old_loads - self.offsets[slots]))


def _candidate_fits(
    differences: Array, slots: Array, factor: float | None, per_day: int, *, includes_shape: bool
) -> list[_Fit]:
    """Return the fits to choose from: any factor, an offset, and perhaps offsets by time of day."""
    fits = [_Fit(factor, np.zeros(per_day))] if factor else []
    fits.append(_Fit(1.0, np.full(per_day, np.mean(differences)), _OFFSET_PENALTY))
    if includes_shape:
        sums = _smooth_over_slots(np.bincount(slots, differences, per_day))
        counts = _smooth_over_slots(np.bincount(slots, minlength=per_day))
        fits.append(_Fit(1.0, sums / np.maximum(counts, 1), _SLOT_OFFSETS_PENALTY))
    return fits


def _smooth_over_slots(values: Array) -> Array:
    """Return twice each time of day's value, plus those of the two adjacent times."""
    return np.asarray(2 * values + np.roll(values, 1) + np.roll(values, -1))


def _fit_factor(loads: Array, old_loads: Array) -> float | None:
    """Return how many times larger the loads have become, spikes aside.

    Returns None if no factor describes the change: if either side is all zeros, or if there are
    negative loads and the factor is too small to be a change of unit.
    """
    sizes = np.abs(loads)
    ranks = np.arange(len(sizes))
    # This is the 90% quantile, computed ten times as fast as by `np.quantile`.
    high_size = np.interp(0.9 * ranks[-1], ranks, np.sort(sizes))
    is_ordinary = sizes <= _SPIKE_FACTOR * high_size
    factor = float(sizes[is_ordinary].sum() / max(np.abs(old_loads[is_ordinary]).sum(), 1e-300))
    if not (old_loads.any() and factor):
        return None
    has_one_sign = min(old_loads.min(), loads.min()) >= 0
    is_unit_change = not 1 / _UNIT_CHANGE_FACTOR < factor < _UNIT_CHANGE_FACTOR
    return factor if has_one_sign or is_unit_change else None

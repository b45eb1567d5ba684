"""Check a schedule's total and shape against like days, after what the weather explains.

*Like days* are the recent days of the same type. A schedule is *unusual* if it lies further from
their median than `unusual_spreads` times the distance that is usual for the meter's own days, and
also further than its own band, from the 10% to the 90% quantile, allows for. A noisy meter so gets
a wide tolerance, and a steady one a narrow tolerance, with no setting of its own.

Overrides and changes of membership never make a schedule unusual. The model's forecast is checked
before traders' manual overrides apply, and a portfolio's like days are shifted as if its present
members had always been in it.

The *subject* is the schedule being checked, which is the amount to buy for each interval of one
delivery day, or of a part of it. Its *attribution* splits it into components by cause, such as the
calendar or the temperature.
"""

from collections.abc import Callable, Iterator

import numpy as np

from stream.checks.like_days import LikeDays
from stream.checks.subject import Subject
from stream.core.compiled import Array
from stream.core.forecast_codes import EXPECTED, P10, P90
from stream.messages.findings import Finding
from stream.meters.check_settings import FindingCode

# The components of an attribution that are a known cause for a day to differ from like days.
_EXPLAINING_COMPONENTS = ("calendar", "temperature", "sun", "wind", "inputs")
# The standard deviation of a normal distribution, as a multiple of its median absolute value.
_SIGMA_PER_MEDIAN = 1.4826

# Measures the distance of each `[..., interval]` row of deviations, as a sum over its intervals.
_Distance = Callable[[Array], Array]


def check_against_like_days(subject: Subject) -> Iterator[Finding]:
    """Yield a finding if the total is unusual, or else if the shape is."""
    like_days = subject.like_days
    if like_days is None:
        return
    expected = subject.rows[EXPECTED].astype(float)
    typical = like_days.typical
    if volume := _unexplained_volume(subject, like_days, _total_distance):
        message = (
            f"The expected total of {subject.format_energy(subject.energy_of(expected))} is far"
            f" from the {subject.format_energy(subject.energy_of(typical))} of like days in the"
            f" last four weeks. Weather, membership and overrides leave"
            f" {subject.format_energy(volume)} of the difference unexplained."
        )
        yield subject.finding(FindingCode.UNUSUAL_TOTAL, message, volume, is_warning=True)
    elif volume := _unexplained_volume(subject, like_days, _shape_distance):
        widest_index = subject.delivery[int(np.abs(expected - typical).argmax())]
        widest_epoch_s = subject.meter.calendar.start_of(widest_index)
        message = (
            "The day's shape is far from that of like days in the last four weeks, most of all at"
            f" {subject.format_time(widest_epoch_s)}. Weather, membership and overrides leave"
            f" {subject.format_energy(volume)} at other times of day than usual."
        )
        yield subject.finding(FindingCode.UNUSUAL_SHAPE, message, volume, is_warning=True)


def _total_distance(deviations: Array) -> Array:
    """Return by how much each row of deviations changes the day's total."""
    return np.asarray(np.abs(deviations.sum(axis=-1)))


def _shape_distance(deviations: Array) -> Array:
    """Return how much each row of deviations moves from some times of day to others.

    That is the smaller of what the row adds and what it takes away. A day that is higher
    throughout has moved nothing.
    """
    return np.asarray((np.abs(deviations).sum(axis=-1) - _total_distance(deviations)) / 2)


def _unexplained_volume(subject: Subject, like_days: LikeDays, distance: _Distance) -> float:
    """Return the energy by which a schedule is unusual in one respect, or 0 if it is not."""
    rows = subject.rows.astype(float)
    spread = _SIGMA_PER_MEDIAN * np.median(distance(like_days.deviations))
    half_band = (rows[P90] - rows[P10]) / 2
    tolerance = max(subject.settings.unusual_spreads * spread, distance(half_band))

    def excess(loads: Array) -> float:
        """Return the distance of loads from the like days as an energy, or 0 if it is tolerable."""
        gap = distance(loads - like_days.typical)
        # One type may hold two kinds of day, as where a plant stands still every Friday.
        has_precedent = distance(loads - like_days.days).min() <= spread
        volume = subject.energy_of(gap)
        is_unusual = gap > tolerance and not has_precedent and subject.is_material(volume)
        return volume if is_unusual else 0.0

    if not excess(rows[EXPECTED]):
        return 0.0  # This spares most schedules the attribution, which is slow.
    first_lead = subject.delivery[0] - subject.model.last_index
    components = subject.model.attribute(subject.rows, first_lead)
    return excess(rows[EXPECTED] - sum(components[name] for name in _EXPLAINING_COMPONENTS))

"""Choose the shape in which a member's stated annual volume is spread over the day and the week.

A *shape* is a *day profile*, an array `[day type, time of day]` of usual load, scaled so that its
mean over a week is one. A member that has no readings takes the first of these that can be had:

1. the shape of the portfolio's members of the same kind in the same group of the settings;
2. for generation whose weather station has irradiance and no wind, the shape of that irradiance;
3. the shape of the portfolio's members of the same kind, which is load or generation;
4. the portfolio's own shape, if it is of that kind.

The partitions send their members' shapes to the *owner*, the partition that forecasts the
portfolio. They do so once a day while the *book*, the table of memberships, states any annual
volume. Members are *like* each other if they share a `Likeness`: a kind and a group.
"""

from typing import Any, NamedTuple

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.messages.member_notes import GroupShape
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet
from stream.meters.spec import Kind, MeterSpec
from stream.portfolio.day_profiles import (
    DAY_TYPE_COUNT,
    calendar_rows,
    fold,
    profile_from_stored,
    week_before,
    weekly_mean,
)
from stream.reference.book import Book
from stream.reference.data import ReferenceData
from stream.reference.timeline import ForecastOrigins

# A profile is used as a shape only if its mean is more than this share of its mean absolute value.
# Otherwise load and generation largely cancel, and dividing by the mean would magnify the shape.
_MIN_MEAN_TO_SIZE = 0.8
_DEFAULT_GROUP: str = MeterSpec.model_fields["group"].default
_WEATHER_COLUMNS = (("irradiance", 0), ("wind", 0))
_SUN_DAYS = 2  # Today and tomorrow, which any weather forecast for a schedule has.


class Likeness(NamedTuple):
    """What meters must share to be alike."""

    kind: Kind
    group: str | None  # None stands for all groups.

    @classmethod
    def of(cls, meter: str, fleet: Fleet) -> "Likeness":
        """Return the kind and the group that the settings give a meter."""
        settings = fleet.explicit_settings_for(meter)
        return cls(settings.get("kind", "load"), settings.get("group", _DEFAULT_GROUP))

    def includes(self, spec: MeterSpec) -> bool:
        """Return whether a meter with some settings is of this likeness."""
        return spec.kind == self.kind and self.group in (None, spec.group)


def wanted_shapes(fleet: Fleet, book: Book, portfolio: str) -> list[Likeness]:
    """Return the likenesses whose shapes a portfolio's stated volumes may need, always sorted."""
    stated = {
        Likeness.of(name, fleet)
        for name in set(book.listed_meters(fleet, portfolio))
        if any(term.annual_volume for term in book.terms(fleet, portfolio, name))
    }
    return [
        *sorted(stated),
        *(Likeness(kind, None) for kind in sorted({kind for kind, _ in stated})),
    ]


def flat_shape(portfolio: Meter) -> Array:
    """Return the shape of a constant load."""
    return np.ones((DAY_TYPE_COUNT, portfolio.spec.intervals_per_day))


def own_shape(portfolio: Meter) -> Array | None:
    """Return the shape of a portfolio's own profile, or None if its mean is too near zero."""
    return _to_shape(portfolio.model.day_profile)


def _to_shape(profile: Array) -> Array | None:
    """Divide a day profile by its mean. Return None if that is too small by `_MIN_MEAN_TO_SIZE`."""
    mean = weekly_mean(profile)
    has_one_sign = abs(mean) > _MIN_MEAN_TO_SIZE * weekly_mean(np.abs(profile))
    return profile / mean if has_one_sign else None


class MemberShapes:
    """The profiles of like members that the partitions have sent to a portfolio's owner."""

    def __init__(self, reference: ReferenceData) -> None:
        """Start with no profile. The reference data have the weather."""
        self._reference = reference
        self._profiles: dict[Likeness, dict[int, Array]] = {}  # Each partition's.

    def to_stored(self) -> list[list[Any]]:
        """Return each profile's kind, group, partition and bytes."""
        return [
            [*likeness, partition, profile.tobytes()]
            for likeness, by_partition in self._profiles.items()
            for partition, profile in by_partition.items()
        ]

    def restore(self, stored: list[list[Any]]) -> None:
        """Continue from what `to_stored` gave."""
        for kind, group, partition, profile in stored:
            by_partition = self._profiles.setdefault(Likeness(kind, group), {})
            by_partition[partition] = profile_from_stored(profile)

    def take(self, note: GroupShape, partition: int, portfolio: Meter) -> None:
        """Store the summed profile that a partition sent for one likeness, replacing its last."""
        by_partition = self._profiles.setdefault(Likeness(note.kind, note.group), {})
        by_partition[partition] = fold(note.usual, portfolio.calendar)

    def shape_for(
        self, likeness: Likeness, station: str | None, portfolio: Meter, now_epoch_s: int
    ) -> Array | None:
        """Return the shape for a member with no readings, or None if none can be had.

        `station` is the member's weather station, if the settings give one. Otherwise the
        portfolio's is used, as it was known at `now_epoch_s`.
        """
        shape = self._shape_of_members(likeness)
        if shape is None and likeness.kind == "generation":
            shape = self._shape_of_the_sun(station or portfolio.station, portfolio, now_epoch_s)
        if shape is None:
            shape = self._shape_of_members(likeness._replace(group=None))
        if shape is None and likeness.kind == portfolio.spec.kind:
            shape = own_shape(portfolio)
        return shape

    def is_from_members(self, likeness: Likeness) -> bool:
        """Return whether `shape_for` gives a shape of members, which changes only once a day."""
        if self._shape_of_members(likeness) is not None:
            return True
        of_any_group = self._shape_of_members(likeness._replace(group=None))
        return likeness.kind != "generation" and of_any_group is not None

    def _shape_of_members(self, likeness: Likeness) -> Array | None:
        """Return the shape of the like members on all partitions, or None if there is none."""
        by_partition = self._profiles.get(likeness)
        if not by_partition:
            return None
        return _to_shape(np.sum([by_partition[number] for number in sorted(by_partition)], axis=0))

    def _shape_of_the_sun(self, station: str, portfolio: Meter, now_epoch_s: int) -> Array | None:
        """Return the shape of a station's irradiance today and tomorrow, or None.

        It is None if the station has wind too, which leaves it open what drives the plant, or if
        some time of day has no irradiance.
        """
        calendar = portfolio.calendar
        per_day = portfolio.spec.intervals_per_day
        today_epoch_s = now_epoch_s // zones.SECONDS_PER_DAY * zones.SECONDS_PER_DAY
        yesterday = week_before(today_epoch_s, calendar.grid)[-per_day:]
        start_epoch_s = calendar.start_of(yesterday.start)
        origins = ForecastOrigins(start_epoch_s, calendar.step, now_epoch_s, now_epoch_s)
        table = self._reference.weather_days_ahead(
            station, _WEATHER_COLUMNS, origins, per_day, _SUN_DAYS
        )
        if not len(table):
            return None
        irradiance, wind = table.T.reshape(len(_WEATHER_COLUMNS), -1)
        is_known = ~np.isnan(irradiance)
        indices = range(yesterday.stop, yesterday.stop + _SUN_DAYS * per_day)
        slots = calendar_rows(calendar, indices)["slot"][is_known]
        counts = np.bincount(slots, minlength=per_day)
        if not (counts.all() and np.isnan(wind).all()):
            return None
        means = np.bincount(slots, irradiance[is_known].clip(0), per_day) / counts
        return _to_shape(np.tile(means, (DAY_TYPE_COUNT, 1)))

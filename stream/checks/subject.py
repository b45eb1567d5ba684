"""`Subject`: a schedule as the checks see it, and the wording of what they find about it.

A *schedule* is the amount to buy for each interval of one delivery day, or of a part of it. Its
*volume* is the absolute energy that it expects, so that load and generation in one book do not
cancel. Volumes are in the meter's *energy unit*, which is kWh for a meter in kWh or in kW.

A *finding* is the result of a check: a warning, which needs a look, or a notice. An *override* is a
trader's manual change to a schedule.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from stream.checks.like_days import LikeDays
from stream.core import zones
from stream.core.compiled import Array
from stream.core.forecast_codes import EXPECTED
from stream.core.units import energy_unit_and_factor
from stream.core.wording import format_count
from stream.messages.findings import MAX_NAMED_METERS, Finding
from stream.meter_store.meter import Meter
from stream.meters.check_settings import CheckSettings, FindingCode
from stream.model.meter_model import MeterModel

_VOLUME_DIGITS = 6  # More would show only the rounding of float32.
_MAX_VOLUME = 1e300


@dataclass(frozen=True)
class Subject:
    """A schedule that is being drafted.

    Attributes
    ----------
    meter : Meter
        The meter. For a portfolio, it has also learned the sums that still wait for late members,
        and its past load is shifted as if the delivery day's members had always been in it.
    model : MeterModel
        The copy of the meter's model that made the forecast, with the newest weather.
    delivery : range
        The indices of the schedule's intervals, which may be only a part of the delivery day.
    as_of_epoch_s : int
        The time of issue.
    rows : Array
        The model's forecast as `[curve, interval]`, before any override.
    settings : CheckSettings
        The meter's thresholds.
    """

    meter: Meter
    model: MeterModel
    delivery: range
    as_of_epoch_s: int
    rows: Array
    settings: CheckSettings

    @cached_property
    def like_days(self) -> LikeDays | None:
        """Return recent days of the delivery day's type, or None if the meter has too few."""
        is_holiday = self.model.is_holiday(self.delivery[len(self.delivery) // 2])
        return LikeDays.of(self.meter.model, self.delivery, is_holiday=is_holiday)

    @cached_property
    def volume(self) -> float:
        """Return the absolute energy that the model expects in the schedule's intervals."""
        return self.energy_of(np.abs(self.rows[EXPECTED]))

    @property
    def unit(self) -> str:
        """Return the meter's energy unit."""
        return energy_unit_and_factor(self.meter.spec.unit, self.meter.spec.interval)[0]

    def energy_of(self, values: Array) -> float:
        """Return the energy of some intervals, given their values in the meter's unit."""
        _, factor = energy_unit_and_factor(self.meter.spec.unit, self.meter.spec.interval)
        return factor * float(np.sum(values, dtype=float))

    def energy_from_mwh(self, energy_mwh: float) -> float:
        """Convert MWh to the meter's energy unit."""
        return self.energy_of(np.array(energy_mwh / self.meter.spec.mwh_per_value))

    def is_material(self, volume: float) -> bool:
        """Return whether a volume is more than `max_share` of the schedule's."""
        return volume > self.settings.max_share * self.volume

    def format_energy(self, energy: float) -> str:
        """Format an energy in the meter's energy unit, as "1,596 kWh" or "0.25 MWh"."""
        number = f"{energy:,.0f}" if 100 <= abs(energy) < 1e15 else f"{energy:.3g}"
        return f"{number} {self.unit}"

    def format_time(self, epoch_s: int) -> str:
        """Format a time on the meter's clock, as "2024-06-12 21:00"."""
        zone = zones.parse_zone(self.meter.spec.timezone)
        return f"{datetime.fromtimestamp(epoch_s, zone):%Y-%m-%d %H:%M}"

    def finding(
        self,
        code: FindingCode,
        message: str,
        volume: float,
        *,
        is_warning: bool,
        meters: Sequence[str] = (),
        meter_count: int = 0,
    ) -> Finding:
        """Return a finding about the schedule. One that the settings ignore is only a notice.

        `volume` is the energy at stake. `meters` names the largest of `meter_count` meters.
        """
        warns = is_warning and code not in self.settings.ignore
        finite_volume = np.nan_to_num(volume, posinf=_MAX_VOLUME)
        return Finding.model_validate(
            {
                "code": code.value,
                "severity": "warning" if warns else "notice",
                "message": message,
                "volume": float(f"{finite_volume:.{_VOLUME_DIGITS}g}"),
                "unit": self.unit,
                "meters": meters[:MAX_NAMED_METERS],
                "meter_count": meter_count,
            }
        )


def format_duration(duration_s: float) -> str:
    """Format a duration in whole hours, or from three days on in whole days.

    Examples
    --------
    >>> format_duration(3600), format_duration(30 * 3600), format_duration(5.2 * 86400)
    ('1 hour', '30 hours', '5 days')
    """
    if duration_s >= 3 * zones.SECONDS_PER_DAY:
        return format_count(round(duration_s / zones.SECONDS_PER_DAY), "day")
    return format_count(round(duration_s / 3600), "hour")

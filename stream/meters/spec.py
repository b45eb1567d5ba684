"""What one meter is: its grid, calendar, prices and preset."""

from datetime import time
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stream.basics import limits, zones
from stream.basics.holiday_calendar import holiday_calendar
from stream.basics.units import UNITS, Unit, mwh_per_value

GATE_REACH_DAYS = 3  # To the end of tomorrow, from readings that are a day late.


def _known_zone(name: str) -> str:
    zones.zone(name)
    return name


def _known_holidays(code: str) -> str:
    holiday_calendar(code)
    return code


def _divides_a_day(minutes: int) -> int:
    if minutes not in limits.INTERVALS:
        raise ValueError(f"the interval must be one of {limits.INTERVALS} minutes")
    return minutes


def _any_case(unit: Any) -> Any:
    return UNITS.get(unit.lower(), unit) if isinstance(unit, str) else unit


def _on_the_clock(value: time) -> time:
    if value.tzinfo or value.second or value.microsecond:
        raise ValueError("give a local time as HH:MM")
    return value


ZoneName = Annotated[str, AfterValidator(_known_zone)]
HolidayCode = Annotated[str, AfterValidator(_known_holidays)]
Minutes = Annotated[int, AfterValidator(_divides_a_day)]
UnitName = Annotated[Unit, BeforeValidator(_any_case)]
ClockTime = Annotated[time, AfterValidator(_on_the_clock)]
Price = Annotated[float, Field(allow_inf_nan=False, ge=-limits.PRICE, le=limits.PRICE)]
PresetName = Literal["precise", "compact"]


class Frozen(BaseModel):
    """Settings are immutable, and a misspelt one is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class PriceBand(Frozen):
    """Prices for part of the day. Of overlapping bands, the last one holds."""

    start: ClockTime = Field(default=time(0), description="Local time at which the band begins.")
    end: ClockTime = Field(
        default=time(0), description="Local time at which it ends; may wrap midnight."
    )
    days: Literal["all", "working", "off", "saturday", "sunday", "holiday"] = Field(
        default="all", description="The days on which it applies."
    )
    over_price: Price | None = Field(default=None, description="Cost of a surplus, per MWh.")
    under_price: Price | None = Field(default=None, description="Cost of a shortfall, per MWh.")


class MeterSpec(Frozen):
    """The settings of one meter, with every default filled in. Stored with its state."""

    group: str = "default"
    timezone: ZoneName = "UTC"
    holidays: HolidayCode | None = None
    unit: UnitName = "kWh"
    interval: Minutes = 30
    horizon: int | None = Field(default=None, ge=1)
    preset: PresetName = "precise"
    over_price: Price = 80.0
    under_price: Price = 600.0
    price_bands: tuple[PriceBand, ...] = ()
    station: str | None = None
    gate: ClockTime | None = None

    @model_validator(mode="after")
    def _horizon_fits(self) -> "MeterSpec":
        if self.leads > limits.HORIZON_DAYS * self.per_day:
            raise ValueError(
                f"a horizon of {self.leads} intervals is past the limit of {limits.HORIZON_DAYS}"
                " days; use `wattcast outlook` to look further"
            )
        return self

    @cached_property
    def per_day(self) -> int:
        """Intervals in a day of 24 hours."""
        return 1440 // self.interval

    @cached_property
    def leads(self) -> int:
        """Intervals in each published forecast."""
        return self.horizon or self.per_day

    @cached_property
    def reach_days(self) -> int:
        """Whole days ahead that the pipeline has to see."""
        return max(-(-self.leads // self.per_day), 1 if self.gate is None else GATE_REACH_DAYS)

    @cached_property
    def mwh(self) -> float:
        """The energy of a reading of 1."""
        return mwh_per_value(self.unit, self.interval)

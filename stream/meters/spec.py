"""The resolved settings of one meter, and the validated types that settings are made of.

`stream.meters.fleet` holds the settings as the user gives them, with a description of each, and
resolves them into a `MeterSpec` for each meter.

A *level* is a quantile's probability, such as 0.9. A *gate* is a recurring deadline for placing
schedules, which `stream.meters.gates` defines. A *lead* is a number of intervals ahead, and the
*order* is the amount to buy for an interval. The *prior* is a small network, trained on other
meters, that adjusts a forecast. A *curve* is one row of a forecast. A *challenger* is a second
model of a meter, under other settings, whose orders are only scored. The model whose orders count
is then the *champion*.
"""

from collections.abc import Iterable
from datetime import time
from functools import cached_property
from math import inf
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stream.core import limits
from stream.core.errors import SettingsError
from stream.core.forecast_codes import BUILT_IN_EXPERTS
from stream.core.holiday_calendar import holiday_calendar
from stream.core.units import UNITS, Unit, mwh_per_value
from stream.meters.gates import (
    DAY_AHEAD,
    EVERY_DAY,
    Gate,
    GateList,
    GateSettings,
    WorkingDays,
    resolve_gates,
)
from stream.meters.price_inputs import is_named_as_price
from stream.meters.setting_types import (
    ClockTime,
    FrozenSettings,
    ReadyMinutes,
    ShortText,
    ZoneName,
    split_list_text,
)
from stream.meters.user_calendars import UserCalendars

MINUTES_PER_DAY = 1440
# How far ahead a meter with a gate forecasts: to the end of tomorrow, from readings a day late. A
# gate that buys later days adds those.
GATE_REACH_DAYS = 3

WEATHER_INPUTS = ("temperature", "irradiance", "wind")
WIND_DIRECTION = "wind_direction"  # In degrees. Generation has this input without naming it.
# Two more inputs that generation has without naming them. Each says how much of a plant can run.
AVAILABILITY = "availability"  # As a share of the whole plant.
AVAILABLE_CAPACITY = "available_capacity"  # In the unit of the setting `capacity`.
GENERATION_INPUTS = (WIND_DIRECTION, AVAILABILITY, AVAILABLE_CAPACITY)
PRICE = "price"  # The input that the setting `curtail_below` applies to.
# `station` may name several, as "a+b". The first gives all its weather, and each of the others adds
# its temperature as one more covariate. For generation, each also adds its wind.
STATION_SEPARATOR = "+"
# Fields and columns with a meaning of their own, which a user's input cannot be named after.
_RESERVED_INPUT_NAMES = {*WEATHER_INPUTS, "holiday", "meter", "time", "value", "issued", "station"}

_STANDARD_LEVELS = (0.1, 0.9)  # The quantiles that every forecast has.
_LEVEL_DECIMALS = 4
_FLOAT32_BYTES = 4
_ALWAYS_SCORED_CURVES = 2  # The expected load and the order.
_PRICES_PER_LEAD = 2  # The over price and the under price.


# A challenger is scored on its champion's intervals and at its prices, which these settings decide.
SHARED_WITH_CHALLENGER = frozenset(
    {
        *("group", "timezone", "unit", "interval", "kind", "min_value", "max_value"),
        *("horizon", "publish", "quantiles", "restate_days"),
        *("gate", "gates", "market", "ready_minutes", "working_days", "dead_band_mw"),
        *("over_price", "under_price", "price_bands", "trading_cost"),
    }
)


def require_comparable(challenger_settings: Iterable[str]) -> None:
    """Raise `ValueError` if the named settings include one that a challenger must not change."""
    if shared := SHARED_WITH_CHALLENGER.intersection(challenger_settings):
        raise ValueError(
            f"a challenger cannot change {min(shared)}, since it is scored on the same intervals"
            " and at the same prices as its meter"
        )


class _MarketZones(NamedTuple):
    """The time zones of a day-ahead market."""

    gate: str  # The clock that its gate is set by.
    trading_day: str  # The zone at whose midnight its trading day starts.


_MARKET_ZONES = {
    # Britain's trading day starts at 23:00, which is midnight in Paris.
    "gb": _MarketZones(gate="Europe/London", trading_day="Europe/Paris"),
    "nordpool": _MarketZones(gate="Europe/Oslo", trading_day="Europe/Oslo"),
    "epex": _MarketZones(gate="Europe/Paris", trading_day="Europe/Paris"),
}


def _validate_holiday_code(code: str) -> str:
    """Return a holiday calendar's code unchanged, or raise `SettingsError` if it is unknown."""
    holiday_calendar(code)
    return code


def _validate_station(station: str) -> str:
    """Reject a `station` setting that joins too many stations, or has too long a name."""
    if station.count(STATION_SEPARATOR) >= limits.MAX_JOINED_STATIONS:
        raise ValueError(
            f"more than {limits.MAX_JOINED_STATIONS} stations are joined; keep the nearest ones"
        )
    if any(len(name) > limits.MAX_ID_LENGTH for name in station.split(STATION_SEPARATOR)):
        raise ValueError(f"a station's name has at most {limits.MAX_ID_LENGTH} characters")
    return station


def _validate_interval(minutes: int) -> int:
    """Reject an interval length that is not supported."""
    if minutes not in limits.INTERVAL_MINUTES:
        raise ValueError(f"the interval must be one of {limits.INTERVAL_MINUTES} minutes")
    return minutes


def _validate_input_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Reject reserved names for the user's inputs, and drop repeated ones."""
    if reserved := _RESERVED_INPUT_NAMES.intersection(names):
        raise ValueError(f"{min(reserved)} is read without being named here")
    return tuple(dict.fromkeys(names))


def _validate_blend_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Reject names of outside forecasts that mean something else, and drop repeated ones."""
    if taken := set(names) & {*BUILT_IN_EXPERTS, *_RESERVED_INPUT_NAMES}:
        raise ValueError(f"{min(taken)} has a meaning of its own; give the forecast another name")
    return tuple(dict.fromkeys(names))


def _normalise_unit_case(unit: Any) -> Any:
    """Spell a known unit in its proper case, and leave any other value for pydantic to reject."""
    return UNITS.get(unit.lower(), unit) if isinstance(unit, str) else unit


def _normalise_levels(levels: tuple[float, ...]) -> tuple[float, ...]:
    """Round quantile levels, drop repeated ones, and sort them."""
    return tuple(sorted({round(level, _LEVEL_DECIMALS) for level in levels}))


HolidayCode = Annotated[ShortText, AfterValidator(_validate_holiday_code)]
StationNames = Annotated[str, AfterValidator(_validate_station)]
Minutes = Annotated[int, AfterValidator(_validate_interval)]
UnitName = Annotated[Unit, BeforeValidator(_normalise_unit_case)]
Price = Annotated[
    float,
    Field(allow_inf_nan=False, ge=-limits.MAX_ABS_PRICE_PER_MWH, le=limits.MAX_ABS_PRICE_PER_MWH),
]
InputName = Annotated[str, Field(min_length=1, max_length=limits.MAX_ID_LENGTH)]
InputNames = Annotated[
    tuple[InputName, ...],
    Field(max_length=limits.MAX_USER_INPUTS),
    BeforeValidator(split_list_text),
    AfterValidator(_validate_input_names),
]
BlendNames = Annotated[
    tuple[InputName, ...],
    Field(max_length=limits.MAX_OUTSIDE_FORECASTS),
    BeforeValidator(split_list_text),
    AfterValidator(_validate_blend_names),
]
Level = Annotated[float, Field(ge=limits.LOWEST_LEVEL, le=limits.HIGHEST_LEVEL)]
Levels = Annotated[
    tuple[Level, ...],
    Field(max_length=limits.MAX_QUANTILES),
    BeforeValidator(split_list_text),
    AfterValidator(_normalise_levels),
]
Bound = Annotated[
    float, Field(allow_inf_nan=False, ge=-limits.MAX_ABS_VALUE, le=limits.MAX_ABS_VALUE)
]
Capacity = Annotated[float, Field(allow_inf_nan=False, gt=0, le=limits.MAX_ABS_VALUE)]
DeadBandMw = Annotated[float, Field(allow_inf_nan=False, ge=0, le=limits.MAX_ABS_VALUE)]
TradingCost = Annotated[float, Field(allow_inf_nan=False, ge=0, le=limits.MAX_ABS_PRICE_PER_MWH)]
RestateDays = Annotated[int, Field(ge=0, le=limits.WINDOW_DAYS)]
Publishing = Literal["all", "gate", "none", "1h", "2h", "3h", "4h", "6h", "8h", "12h", "24h"]
MarketName = Literal["gb", "nordpool", "epex"]
LoadClock = Literal["local", "learned", "standard"]
Kind = Literal["load", "generation"]
PresetName = Literal["precise", "compact", "member"]


class PriceBand(FrozenSettings):
    """The prices of errors for some hours of some days. Where bands overlap, the last one wins."""

    start: ClockTime = Field(
        default=time(0), description="The local time at which the band begins."
    )
    end: ClockTime = Field(
        default=time(0),
        description="The local time at which the band ends, which may be past midnight.",
    )
    days: Literal["all", "working", "off", "saturday", "sunday", "holiday"] = Field(
        default="all", description="The days on which the band applies."
    )
    over_price: Price | None = Field(
        default=None, description="What a surplus costs in the band, per MWh."
    )
    under_price: Price | None = Field(
        default=None, description="What a shortfall costs in the band, per MWh."
    )

    @property
    def depends_on_holidays(self) -> bool:
        """Return whether the meter's public holidays decide on which days the band applies."""
        return self.days in ("working", "off", "holiday")


class MeterSpec(FrozenSettings):
    """The settings of one meter, with every default filled in.

    A spec is stored with the meter's state, so the names of its fields are a format. `group` is the
    name of the meter's group. `stream.meters.fleet.MeterSettings` describes the other fields.

    A stored meter must always open. So the limits on sizes are not checked here, but where the user
    gives the settings: by `MeterSettings`, and by `check_size`.
    """

    group: str = "default"
    timezone: ZoneName = "UTC"
    holidays: HolidayCode | None = None
    calendars: UserCalendars | None = None
    load_clock: LoadClock | None = None
    unit: UnitName = "kWh"
    interval: Minutes = 30
    horizon: int | None = Field(default=None, ge=1)
    preset: PresetName = "precise"
    # With pydantic 2.11, a bare default would become that of every other `Price` too.
    over_price: Price = Field(default=80.0)
    under_price: Price = Field(default=600.0)
    price_bands: tuple[PriceBand, ...] = ()
    station: str | None = None
    gate: ClockTime | None = None
    inputs: InputNames = ()
    price_inputs: InputNames | None = None
    blend: BlendNames = ()
    quantiles: Levels = ()
    min_value: Bound | None = None
    max_value: Bound | None = None
    min_level: Level = 0.1
    max_level: Level = 0.9
    restate_days: RestateDays | None = None
    publish: Publishing = "all"
    kind: Kind = "load"
    capacity: Capacity | None = None
    curtail_below: Price | None = None
    market: MarketName | None = None
    ready_minutes: ReadyMinutes = 0
    prior: bool = True
    gates: GateList = ()
    working_days: WorkingDays | None = None
    dead_band_mw: DeadBandMw = 0.0
    trading_cost: TradingCost = 0.0
    challenger: "MeterSpec | None" = None

    def __hash__(self) -> int:
        """Return the cached hash. A spec is the key of caches that are read for every reading."""
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Hash the values of all the fields."""
        return hash(tuple(getattr(self, name) for name in MeterSpec.model_fields))

    @model_validator(mode="after")
    def _validate_combination(self) -> "MeterSpec":
        """Reject a horizon that is too long for the interval, and settings that do not agree."""
        if self.leads > limits.MAX_HORIZON_DAYS * self.intervals_per_day:
            raise ValueError(
                f"a horizon of {self.leads} intervals is past the limit of"
                f" {limits.MAX_HORIZON_DAYS} days; use `wattcast outlook` to look further"
            )
        if self.min_level > self.max_level:
            raise ValueError("min_level is above max_level")
        if both := set(self.blend).intersection(self.inputs):
            raise ValueError(
                f"{min(both)} is in both blend and inputs; a forecast belongs in blend"
            )
        if (
            self.min_value is not None
            and self.max_value is not None
            and self.min_value >= self.max_value
        ):
            raise ValueError("min_value must be below max_value")
        if (
            self.kind == "generation"
            and self.curtail_below is not None
            and PRICE not in self.inputs
        ):
            raise ValueError(f"curtail_below applies to the input `{PRICE}`; add that to `inputs`")
        return self

    @model_validator(mode="after")
    def _validate_challenger(self) -> "MeterSpec":
        """Reject a challenger that could not be scored on the same intervals at the same prices."""
        if self.challenger and self.challenger.challenger:
            raise ValueError("a challenger cannot have a challenger")
        require_comparable(self.challenger_differences)
        has_holiday_prices = any(band.depends_on_holidays for band in self.price_bands)
        if has_holiday_prices and "holidays" in self.challenger_differences:
            raise ValueError(
                "a challenger cannot change holidays while a price band is for working days, days"
                " off or holidays, since it is scored at the same prices as its meter"
            )
        return self

    @cached_property
    def challenger_differences(self) -> dict[str, Any]:
        """Return the challenger's settings that differ from the meter's, by name.

        The result is cached, so the caller must not change it.
        """
        if self.challenger is None:
            return {}
        return {
            name: value
            for name in MeterSpec.model_fields
            if name != "challenger"
            and (value := getattr(self.challenger, name)) != getattr(self, name)
        }

    def describe_challenger(self) -> dict[str, Any]:
        """Return `challenger_differences` with the values as they are written in JSON."""
        if self.challenger is None:
            return {}
        return self.challenger.model_dump(mode="json", include=set(self.challenger_differences))

    @cached_property
    def intervals_per_day(self) -> int:
        """Return the number of intervals in a day of 24 hours."""
        return MINUTES_PER_DAY // self.interval

    @cached_property
    def leads(self) -> int:
        """Return the number of intervals in each published forecast: `horizon`, or else a day's."""
        return self.horizon or self.intervals_per_day

    @cached_property
    def reach_days(self) -> int:
        """Return how many whole days ahead the model must see, for its horizon and its gates."""
        horizon_days = -(-self.leads // self.intervals_per_day)  # Rounded up.
        if not self.has_gates:
            return horizon_days
        days_ahead = max(gate.days_ahead for gate in self.all_gates)
        return max(horizon_days, min(GATE_REACH_DAYS + days_ahead - 1, limits.MAX_HORIZON_DAYS))

    @cached_property
    def publish_every(self) -> int:
        """Return the intervals from one published forecast to the next, or 0 if there are none."""
        if self.publish == "all":
            return 1
        if self.publish in ("gate", "none"):
            return 0
        hours = int(self.publish.removesuffix("h"))
        return hours * 60 // self.interval

    @cached_property
    def publishes(self) -> bool:
        """Return whether the meter publishes any forecasts or schedules."""
        return bool(self.publish_every) or self.has_gates

    @cached_property
    def ranked_inputs(self) -> tuple[str, ...]:
        """Return the inputs that are prices, whose rank within the day a load may follow."""
        if self.kind != "load":
            return ()
        if self.price_inputs is None:
            return tuple(filter(is_named_as_price, self.inputs))
        return tuple(name for name in self.inputs if name in self.price_inputs)

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """Return the levels of the published quantiles: 0.1, 0.9, and then the user's others."""
        return tuple(dict.fromkeys((*_STANDARD_LEVELS, *self.quantiles)))

    @cached_property
    def curves(self) -> tuple[str, ...]:
        """Return the name of each row of a forecast: "expected", "order", "p10", "p90" and more."""
        return ("expected", "order", *(f"p{100 * level:.4g}" for level in self.levels))

    @property
    def retained_forecast_bytes(self) -> int:
        """Return the size of the published forecasts that the meter keeps in order to score them.

        A forecast is kept until its interval is read, and then for the retained days and one more.
        The *retained days* are the past days that can be scored again. If `restate_days` is not
        set, the size assumes `MIN_RETAINED_DAYS`, because a meter retains more days only while its
        forecasts take a few megabytes.
        """
        if not self.publish_every:
            return 0
        days = limits.MIN_RETAINED_DAYS if self.restate_days is None else self.restate_days
        past_intervals = (days + 1) * self.intervals_per_day if days else 0
        rows = self.leads * (self.leads + 1) // 2 + self.leads * past_intervals
        scored_quantiles = len(self.levels) if self.quantiles else 0
        return rows * (_ALWAYS_SCORED_CURVES + scored_quantiles) * _FLOAT32_BYTES

    @cached_property
    def max_run_length(self) -> int:
        """Return the most readings to learn at a time, so that their forecasts fit in memory."""
        reading_bytes = self.leads * (len(self.curves) + _PRICES_PER_LEAD) * _FLOAT32_BYTES
        return min(limits.MAX_LEARNED_RUN_BYTES // reading_bytes, limits.MAX_LEARNED_RUN_LENGTH)

    def check_size(self) -> None:
        """Check that the meter's arrays fit in memory, and that its forecasts fit a Kafka record.

        Raises
        ------
        SettingsError
            If either is too large. The message names the settings to lower.
        """
        cause = (
            f"{len(self.quantiles)} quantiles with a horizon of {self.leads} intervals of"
            f" {self.interval} minutes"
        )
        remedy = "ask for fewer quantiles or a shorter horizon"
        if self.retained_forecast_bytes > limits.MAX_RETAINED_FORECAST_BYTES:
            if self.restate_days:
                remedy += f", or lower restate_days from {self.restate_days}"
            raise SettingsError(
                f"{cause} would take {self.retained_forecast_bytes >> 20:,} MB for each meter, and"
                f" the limit is {limits.MAX_RETAINED_FORECAST_BYTES >> 20} MB; {remedy}"
            )
        value_count = len(self.curves) * self.leads
        if self.publish_every and value_count > limits.MAX_FORECAST_VALUES:
            raise SettingsError(
                f"{cause} make {value_count:,} numbers in each forecast, and the limit is"
                f" {limits.MAX_FORECAST_VALUES:,}; {remedy}"
            )

    @cached_property
    def mwh_per_value(self) -> float:
        """Return the factor that converts one of the meter's readings to MWh."""
        return mwh_per_value(self.unit, self.interval)

    @cached_property
    def sign(self) -> int:
        """Return the sign of the meter's readings in a portfolio of loads: −1 for generation."""
        return -1 if self.kind == "generation" else 1

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Return the lowest and the highest value that may be published, in the meter's unit."""
        lowest = -inf if self.min_value is None else self.min_value
        if self.kind == "generation":
            lowest = max(lowest, 0.0)
        highest = inf if self.max_value is None else self.max_value
        if self.capacity is not None:
            highest = min(highest, self.capacity)
        return lowest, highest

    @cached_property
    def has_gates(self) -> bool:
        """Return whether the meter has any gate, and so issues schedules."""
        return self.gate is not None or bool(self.gates)

    @cached_property
    def all_gates(self) -> tuple[Gate, ...]:
        """Return the meter's gates with every default filled in. `gate` is the gate "day-ahead"."""
        given = self.gates
        if not given and self.gate is not None:
            given = (GateSettings(name=DAY_AHEAD, closes=self.gate),)
        return resolve_gates(
            given,
            timezone=self._market_zone,
            trading_timezone=self.trading_zone,
            working_days=self.working_days or EVERY_DAY,
            ready_minutes=self.ready_minutes,
        )

    def gate_named(self, name: str) -> Gate | None:
        """Return the meter's gate with the given name, or None if it has no such gate."""
        return next((gate for gate in self.all_gates if gate.name == name), None)

    @property
    def _market_zone(self) -> str:
        """Return the default zone of a gate's closing time: the market's, or else the meter's."""
        return _MARKET_ZONES[self.market].gate if self.market else self.timezone

    @cached_property
    def gate_zone(self) -> str:
        """Return the time zone in which the meter trades: that of its first gate."""
        return self.all_gates[0].timezone if self.has_gates else self._market_zone

    @cached_property
    def trading_zone(self) -> str:
        """Return the zone of the trading days: that of the gates, the market or else the meter."""
        for gate in self.gates:
            if gate.trading_timezone:
                return gate.trading_timezone
        return _MARKET_ZONES[self.market].trading_day if self.market else self.timezone

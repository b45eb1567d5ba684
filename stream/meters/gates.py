"""Named gates: how a user defines them, the built-in ones, and their resolved form.

A *gate* is a recurring deadline for placing orders, such as that of an exchange's auction. Its
*delivery period* is the part of a *trading day* that it buys, its *product* is the length of
delivery that is traded as one, and its *lot* is the smallest volume. A *daily* gate closes at a
local time. A *rolling* gate closes a set time before each product.

`stream.meters.closures` works out when a gate closes for a given day.
"""

import json
import re
from collections.abc import Sequence
from datetime import time
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stream.core import limits, zones
from stream.core.errors import SettingsError
from stream.core.holiday_calendar import holiday_calendar
from stream.meters.setting_types import (
    ClockTime,
    FrozenSettings,
    ReadyMinutes,
    ShortText,
    ZoneName,
    split_list_text,
)

DAY_AHEAD = "day-ahead"  # The name of the gate that the setting `gate` defines.
EVERY_DAY = "all"  # A value of `working_days`: the gate closes on weekends and holidays too.
WEEKDAYS = "weekdays"  # A value of `working_days`: Monday to Friday, with no holidays.

_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,39}")  # It goes into URLs and the labels of metrics.
_MIDNIGHT = time(0)
_SHORTEST_PRODUCT_MINUTES = 15
_CENTRAL_EUROPE = "Europe/Paris"
_BRITAIN = "Europe/London"
EXCHANGE_LOT_MW = 0.1  # Of every auction of Nord Pool and EPEX SPOT.

# Britain's trading day starts at 23:00, which is midnight in Paris.
_ON_EXCHANGE = {"trading_timezone": _CENTRAL_EUROPE, "lot_mw": EXCHANGE_LOT_MW}
_EUROPEAN = _ON_EXCHANGE | {"timezone": _CENTRAL_EUROPE, "product_minutes": 15}
_BRITISH = _ON_EXCHANGE | {"timezone": _BRITAIN}

# The times are those that the NEMO Committee, Nord Pool and EPEX SPOT publish.
BUILT_IN_GATES: dict[str, dict[str, Any]] = {
    "sdac": _EUROPEAN | {"closes": time(12)},
    "ida1": _EUROPEAN | {"closes": time(15)},
    "ida2": _EUROPEAN | {"closes": time(22)},
    "ida3": _EUROPEAN | {"closes": time(10), "days_before": 0, "delivery_start": time(12)},
    "n2ex": _BRITISH | {"closes": time(9, 50), "product_minutes": 60},
    "epex-gb-half-hour": _BRITISH | {"closes": time(15, 30), "product_minutes": 30},
}


def _parse_digits(value: Any) -> Any:
    """Convert digits from a flag or a variable to an integer, which `Literal` does not do."""
    return int(value) if str(value).isdigit() else value


def _parse_end_of_day(value: Any) -> Any:
    """Read "24:00" as midnight, and leave any other value for pydantic."""
    return _MIDNIGHT if value == "24:00" else value


def _validate_working_days(value: str) -> str:
    """Return a `working_days` setting unchanged, or raise `ValueError` if it names no calendar."""
    if value not in (EVERY_DAY, WEEKDAYS):
        try:
            holiday_calendar(value)
        except SettingsError:
            raise ValueError(
                f"give {EVERY_DAY}, {WEEKDAYS}, or the code of a holiday calendar such as GB or"
                f" DE-BY, not {value!r}"
            ) from None
    return value


def _validate_name(name: str) -> str:
    """Return a gate's name unchanged, or raise `ValueError` if it is not a plain, short word."""
    if not _NAME.fullmatch(name):
        raise ValueError(
            "a gate's name has 1 to 40 lower-case letters, digits, hyphens and underscores, and"
            " starts with a letter or a digit"
        )
    return name


GateName = Annotated[str, AfterValidator(_validate_name)]
ProductMinutes = Annotated[Literal[15, 30, 60], BeforeValidator(_parse_digits)]
LotMw = Annotated[float, Field(ge=1e-6, le=1e4)]
WorkingDays = Annotated[ShortText, AfterValidator(_validate_working_days)]


class GateSettings(FrozenSettings):
    """One entry of the setting `gates`: the name of a built-in gate, or a table of these fields.

    A table that has the name of a built-in gate changes only the fields that it gives.

    Examples
    --------
    >>> GateSettings.model_validate("ida3").delivery_start
    datetime.time(12, 0)
    >>> GateSettings(name="continuous", minutes_before=60, product_minutes=30).is_rolling
    True
    """

    name: GateName = Field(
        description="The gate's name: up to 40 lower-case letters, digits, hyphens and underscores."
    )
    closes: ClockTime | None = Field(
        default=None, description="The local time at which the gate closes."
    )
    days_before: int = Field(
        default=1,
        ge=0,
        le=limits.MAX_GATE_DAYS_BEFORE,
        description="With `closes`, how many days before the trading day the gate closes. With 0,"
        " give a later `delivery_start`.",
    )
    minutes_before: int | None = Field(
        default=None,
        ge=0,
        le=limits.MAX_GATE_MINUTES_BEFORE,
        description="In place of `closes`, how many minutes before each product the gate closes."
        " It is then a rolling gate.",
    )
    timezone: ZoneName | None = Field(
        default=None,
        description="The time zone of `closes`. By default the market's, or else the meter's.",
    )
    trading_timezone: ZoneName | None = Field(
        default=None,
        description="The time zone of the trading day and of the delivery period. By default that"
        " of the other gates, the market or the meter.",
    )
    delivery_start: ClockTime = Field(
        default=_MIDNIGHT, description="The time of day at which the delivery period starts."
    )
    delivery_end: Annotated[ClockTime, BeforeValidator(_parse_end_of_day)] = Field(
        default=_MIDNIGHT,
        description="The time of day at which the delivery period ends. 00:00 and 24:00 are the"
        " day's end.",
    )
    product_minutes: ProductMinutes | None = Field(
        default=None,
        description="The length of a product: 15, 30 or 60 minutes. By default the setting of"
        " this name, but a rolling gate needs its own.",
    )
    lot_mw: LotMw | None = Field(
        default=None,
        description="The smallest volume that is traded, in MW. By default the setting of this"
        " name.",
    )
    working_days: WorkingDays | None = Field(
        default=None,
        description="The days on which the gate closes: all, weekdays, or a holiday calendar. By"
        " default the setting of this name.",
    )
    ready_minutes: ReadyMinutes | None = Field(
        default=None,
        description="How many minutes before the gate closes its schedule is issued. By default"
        " the setting of this name.",
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in_built_in(cls, given: Any) -> Any:
        """Fill in a built-in gate's fields from its name, keeping any that the user gave."""
        if isinstance(given, str):
            if given.lower() not in BUILT_IN_GATES:
                raise ValueError(
                    f"there is no built-in gate {given[: limits.MAX_ID_LENGTH]!r}; choose from"
                    f" {', '.join(BUILT_IN_GATES)}, or define your own in the settings"
                )
            given = {"name": given.lower()}
        if isinstance(given, dict) and isinstance(given.get("name"), str):
            built_in = BUILT_IN_GATES.get(given["name"], {})
            # Stored settings and messages leave out what is None, so it would come back filled in.
            if unset := [key for key in built_in if key in given and given[key] is None]:
                raise ValueError(
                    f"the built-in gate {given['name']} cannot be without {unset[0]}; give it a"
                    " value, or define a gate of your own under another name"
                )
            return built_in | given
        return given

    @model_validator(mode="after")
    def _validate_combination(self) -> Self:
        """Require exactly one of `closes` and `minutes_before`, and a period of whole products."""
        if (self.closes is None) == (self.minutes_before is None):
            raise ValueError(f"gate {self.name} needs either closes or minutes_before")
        if self.is_rolling and self.product_minutes is None:
            raise ValueError(f"gate {self.name} has minutes_before, so it needs product_minutes")
        start_s, end_s = self.delivery_span_s
        if start_s >= end_s:
            raise ValueError(
                f"the delivery period of gate {self.name} must end after it starts, within one"
                " trading day"
            )
        product_minutes = self.product_minutes or _SHORTEST_PRODUCT_MINUTES
        if not self.has_whole_products(product_minutes):
            raise ValueError(
                f"the delivery period of gate {self.name} must be whole products of"
                f" {product_minutes} minutes"
            )
        return self

    def has_whole_products(self, product_minutes: int) -> bool:
        """Return whether the delivery period starts and ends between products of a given length."""
        return not any(second % (60 * product_minutes) for second in self.delivery_span_s)

    @property
    def is_rolling(self) -> bool:
        """Return whether the gate closes before each product, and not once a day."""
        return self.minutes_before is not None

    @property
    def is_intraday(self) -> bool:
        """Return whether the gate is rolling, or closes on the trading day itself."""
        return self.is_rolling or not self.days_before

    @property
    def delivery_span_s(self) -> tuple[int, int]:
        """Return the clock times of the delivery period's start and end, in seconds after 00:00."""
        end_s = second_of_day(self.delivery_end) or zones.SECONDS_PER_DAY
        return second_of_day(self.delivery_start), end_s


class Gate(GateSettings):
    """A gate of one meter, with the meter's zones and defaults filled in.

    `product_minutes` and `lot_mw` stay None unless the gate states them. The trading settings of
    the same names then apply. `MeterSpec.all_gates` has a meter's gates in this form.
    """

    timezone: ZoneName = Field(description="Zone of `closes`.")
    trading_timezone: ZoneName = Field(
        description="Zone of the trading day and of the delivery period."
    )
    working_days: WorkingDays = Field(
        default=EVERY_DAY,
        description="Days on which it closes: all, weekdays, or a holiday calendar.",
    )
    ready_minutes: ReadyMinutes = Field(
        default=0, description="How long before it closes its schedule is issued."
    )

    def __hash__(self) -> int:
        """Return the cached hash. A gate is the key of caches that are read for every reading."""
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Hash the values of all the fields."""
        return hash(tuple(getattr(self, name) for name in Gate.model_fields))

    def describe_closing(self) -> str:
        """Say when the gate closes, as in "at 12:00 the day before"."""
        if self.closes is None:
            return f"{self.minutes_before} minutes before each product"
        day = "day" if self.working_days == EVERY_DAY else "working day"
        named_days = {0: "the same day", 1: f"the {day} before"}
        when = named_days.get(self.days_before, f"{self.days_before} days before")
        return f"at {self.closes:%H:%M} {when}"

    @property
    def days_ahead(self) -> int:
        """Return the most days by which a delivery day usually follows the gate's deadline.

        A gate that does not close at weekends adds two days to `days_before`. One that also skips
        holidays adds four, so that Maundy Thursday's deadline reaches the Tuesday after Easter.
        Days after a longer break still get their schedules, but may lie beyond the model's reach.
        """
        if self.is_intraday:
            return 1
        days_off = {EVERY_DAY: 0, WEEKDAYS: 2}.get(self.working_days, 4)
        return self.days_before + days_off


def second_of_day(clock_time: time) -> int:
    """Return a time of day as the seconds that a clock shows after midnight."""
    return 3600 * clock_time.hour + 60 * clock_time.minute


def _parse_gate_list(value: Any) -> Any:
    """Read the text of a flag or a variable: names with commas between them, or a JSON list."""
    if isinstance(value, str) and "{" in value:
        try:
            return json.loads(value)
        except (ValueError, RecursionError):
            raise ValueError("give names such as sdac,ida1, or a list in JSON") from None
    return split_list_text(value)


def _validate_gate_list(gates: tuple[GateSettings, ...]) -> tuple[GateSettings, ...]:
    """Reject gates that share a name, or that disagree about when the trading day starts."""
    names = [gate.name for gate in gates]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"gate {name} is listed twice")
    trading_zones = {
        zones.canonical_name(gate.trading_timezone) for gate in gates if gate.trading_timezone
    }
    if len(trading_zones) > 1:
        raise ValueError(
            "all gates of a meter share one trading day, but these have the trading_timezone"
            f" {' and '.join(sorted(trading_zones))}; a gate that gives none follows the others"
        )
    return gates


GateList = Annotated[
    tuple[GateSettings, ...],
    Field(max_length=limits.MAX_GATES),
    BeforeValidator(_parse_gate_list),
    AfterValidator(_validate_gate_list),
]


def resolve_gates(given: Sequence[GateSettings], **defaults: Any) -> tuple[Gate, ...]:
    """Fill in the fields that a user's gates leave out.

    Parameters
    ----------
    given
        The gates as the user has defined them.
    **defaults
        The meter's `timezone`, `trading_timezone`, `working_days` and `ready_minutes`.

    Returns
    -------
    tuple of Gate
        The gates, in the order in which they were given.
    """
    return tuple(Gate(**defaults | gate.model_dump(exclude_none=True)) for gate in given)

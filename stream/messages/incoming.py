"""The messages that carry weather forecasts, prices and clock ticks.

A run is a list of values for consecutive, equally spaced times. `docs/schemas` holds the JSON
Schema of each message. The other incoming messages are in `readings`, `book`, `outside_forecasts`,
`desk` and `portfolio`.

A *covariate* is an input to the forecast other than the load: the weather, a holiday flag, or one
of the user's own. A *tick* tells the forecasting engine the time. A *gate* is a recurring deadline
by which a *schedule*, the amounts to buy for all or part of one delivery day, must be placed. The
*order* is the amount to buy for an interval. The *tariff* is the prices of errors in a meter's
settings.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stream.core import limits
from stream.messages.base import (
    RUN_LENGTH_LIMITS,
    Celsius,
    Id,
    Irradiance,
    Message,
    Time,
    Value,
    WindSpeed,
)
from stream.meters.fleet import PORTFOLIO_GROUP
from stream.meters.spec import WEATHER_INPUTS, InputName, Price

# The fields of `Prices` that hold a price.
PRICE_NAMES = (
    "over_price",
    "under_price",
    "day_ahead",
    "imbalance",
    "imbalance_short",
    "imbalance_long",
)


class Weather(Message):
    """A forecast of the weather and of other inputs: for one time, or for a run of times.

    All runs in a message must have the same length. A null in a run is an unknown value.
    """

    station: Id = Field(
        description="The station's name. `*` serves every meter whose own station lacks an input."
    )
    time: Time = Field(description="The time of the value, or of the first value of a run.")
    issued: Time | None = Field(
        default=None,
        description="When this became known. No load forecast from before then uses it.",
    )
    temperature: Celsius | None = Field(default=None, description="Air temperature, in °C.")
    temperatures: Annotated[list[Celsius | None] | None, RUN_LENGTH_LIMITS] = Field(
        default=None, description="A run of temperatures in °C, in place of `temperature`."
    )
    irradiance: Irradiance | Annotated[list[Irradiance | None], RUN_LENGTH_LIMITS] | None = Field(
        default=None, description="Global horizontal irradiance, in W/m². One value, or a run."
    )
    irradiances: Annotated[list[Irradiance | None] | None, RUN_LENGTH_LIMITS] = Field(
        default=None, description="A run of irradiances in W/m², in place of `irradiance`."
    )
    wind: WindSpeed | Annotated[list[WindSpeed | None], RUN_LENGTH_LIMITS] | None = Field(
        default=None, description="Wind speed at a height of 10 m, in m/s. One value, or a run."
    )
    winds: Annotated[list[WindSpeed | None] | None, RUN_LENGTH_LIMITS] = Field(
        default=None, description="A run of wind speeds in m/s, in place of `wind`."
    )
    inputs: (
        dict[InputName, Value | Annotated[list[Value | None], RUN_LENGTH_LIMITS] | None] | None
    ) = Field(
        default=None,
        max_length=limits.MAX_COVARIATES,
        description="Your own inputs, by name. Each is one value, or a run.",
    )
    holidays: Annotated[list[bool | None] | None, RUN_LENGTH_LIMITS] = Field(
        default=None,
        description="Whether each time of the run is in a holiday, for meters with no holiday"
        " calendar.",
    )
    interval_minutes: int = Field(
        default=30, ge=1, le=180, description="The spacing of the values in a run."
    )

    def runs(self) -> dict[str, list[Any]]:
        """Return each covariate in the message by its name, with a single value as a run of one.

        The holiday flags have the name `holiday`.
        """
        covariates = dict(self.inputs or {}) | {"holiday": self.holidays}
        for name in WEATHER_INPUTS:
            singular = getattr(self, name)
            covariates[name] = getattr(self, f"{name}s") if singular is None else singular
        return {
            name: values if isinstance(values, list) else [values]
            for name, values in covariates.items()
            if values is not None
        }

    @model_validator(mode="after")
    def _check_runs(self) -> Self:
        """Require at least one covariate, each in one field only, and all of the same length."""
        for name in WEATHER_INPUTS:
            if getattr(self, name) is not None and getattr(self, f"{name}s") is not None:
                raise ValueError(f"give either `{name}` or `{name}s`")
        lengths = {len(run) for run in self.runs().values()}
        if not lengths:
            raise ValueError(
                "give `temperature`, `irradiance`, `wind` or `inputs`, or runs of them"
            )
        if len(lengths) > 1:
            raise ValueError("all runs, and `holidays`, must be of one length")
        return self


class Prices(Message):
    """The prices of one interval, per MWh. Where a price is left out, the tariff's applies."""

    time: Time = Field(description="The start of the interval.")
    interval_minutes: int = Field(
        default=30, ge=1, le=1440, description="How long the prices apply."
    )
    issued: Time | None = Field(
        default=None,
        description="When the prices became known. No order from before then uses them.",
    )
    over_price: Price | None = Field(
        default=None, description="The cost of each MWh that was ordered and not used."
    )
    under_price: Price | None = Field(
        default=None, description="The cost of each MWh that was used and not ordered."
    )
    day_ahead: Price | None = Field(
        default=None, description="The price at which the order is bought."
    )
    imbalance: Price | None = Field(
        default=None,
        description="The price at which an error is settled. Without `issued`, it counts as known"
        " a day later.",
    )
    imbalance_short: Price | None = Field(
        default=None, description="The imbalance price of a shortfall, in a market with two."
    )
    imbalance_long: Price | None = Field(
        default=None, description="The imbalance price of a surplus, in a market with two."
    )
    group: str | None = Field(
        default=None,
        max_length=len(PORTFOLIO_GROUP) + limits.MAX_ID_LENGTH,
        description="The group of meters that the prices are for. By default, all.",
    )

    @property
    def is_settlement(self) -> bool:
        """Return whether the message has an imbalance price."""
        imbalance_prices = (self.imbalance, self.imbalance_short, self.imbalance_long)
        return any(price is not None for price in imbalance_prices)

    @model_validator(mode="after")
    def _check_has_price(self) -> Self:
        """Require at least one price."""
        if all(getattr(self, name) is None for name in PRICE_NAMES):
            raise ValueError(f"give at least one of {', '.join(PRICE_NAMES)}")
        return self


class Tick(Message):
    """A tick of the clock, which closes gates. Send it to every partition of the readings topic."""

    tick: Time = Field(description="The time that the clock has reached.")
    source: Literal["feed", "worker", "desk"] = Field(
        default="feed",
        description="Who sent the tick. Workers tick if no feed does. A tick from `desk` has every"
        " next schedule issued again.",
    )
    last: bool = Field(
        default=False,
        description="Whether the feed ends here, so that the days still open are scored too.",
    )
    reissue: bool = Field(
        default=False,
        description="Whether to issue each meter's next schedule now, ahead of its gate.",
    )

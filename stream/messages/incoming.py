"""The messages that come in. `docs/schemas` holds their JSON Schema."""

from datetime import UTC, datetime
from math import isnan, nan
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from stream.basics import limits, zones
from stream.basics.errors import Reason, RejectedError, explain
from stream.meters.fleet import Hints
from stream.meters.series import ALL_ACTUAL, Series
from stream.meters.spec import WEATHER_INPUTS, InputName, Minutes, Price, UnitName, ZoneName

_EARLIEST, _LATEST = (datetime.fromtimestamp(s, UTC) for s in (zones.EARLIEST, zones.LATEST))

Id = Annotated[str, Field(min_length=1, max_length=limits.ID_LENGTH)]
Time = Annotated[AwareDatetime, Field(ge=_EARLIEST, lt=_LATEST)]
Value = Annotated[float, Field(allow_inf_nan=False, ge=-limits.VALUE, le=limits.VALUE)]
Celsius = Annotated[
    float, Field(allow_inf_nan=False, ge=-limits.TEMPERATURE, le=limits.TEMPERATURE)
]
Irradiance = Annotated[
    float, Field(allow_inf_nan=False, ge=limits.IRRADIANCE[0], le=limits.IRRADIANCE[1])
]
Wind = Annotated[float, Field(allow_inf_nan=False, ge=limits.WIND[0], le=limits.WIND[1])]
Energy = Annotated[int, Field(gt=-(10**36), lt=10**36)]
PRICE_NAMES = (
    "over_price",
    "under_price",
    "day_ahead",
    "imbalance",
    "imbalance_short",
    "imbalance_long",
)
NWH_PER_MWH = 1e15
FRAME_BYTES = 5  # A Schema Registry's serialisers start with a zero, and the schema's id.
_BOM = b"\xef\xbb\xbf"
_Length = Field(min_length=1, max_length=limits.RUN_LENGTH)
_Run = Field(default=None, min_length=1, max_length=limits.RUN_LENGTH)

_ESTIMATES = {"estimated", "estimate", "substituted", "e", "s", "f"}  # The letters are NEM12's.


def _dropped_as(stand_in: Any) -> WrapValidator:
    """A reading is never refused because something beside it is wrong."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            return stand_in

    return WrapValidator(validate)


def _known_quality(value: Any, _: ValidatorFunctionWrapHandler) -> str:
    return "estimated" if isinstance(value, str) and value.lower() in _ESTIMATES else "actual"


_OR_NAN = _dropped_as(nan)


class Message(BaseModel):
    """Unknown fields are ignored, so that a producer may be newer than its workers."""

    model_config = ConfigDict(strict=True)


class Reading(Message):
    """One interval of one meter, or a run of consecutive ones."""

    meter: Id
    time: Time = Field(description="Start of the (first) interval, with an offset.")
    value: Value | None = None
    values: Annotated[list[Value | None] | None, _Run] = Field(description="A null is a gap.")
    quality: Annotated[Literal["actual", "estimated"], WrapValidator(_known_quality)] = Field(
        default="actual", description="An estimate fills the window, and is not learned."
    )
    temperature: Annotated[Celsius | None, _OR_NAN] = Field(
        default=None, description="Observed, in °C."
    )
    irradiance: Annotated[Irradiance | None, _OR_NAN] = Field(default=None, description="In W/m².")
    wind: Annotated[Wind | None, _OR_NAN] = Field(default=None, description="In m/s.")
    inputs: Annotated[
        dict[str, Annotated[Value | None, _OR_NAN]] | None, _dropped_as({"inputs": nan})
    ] = Field(default=None, description="Those that the setting `inputs` names are used.")
    unit: UnitName | None = Field(default=None, description="Must agree with the meter's.")
    interval_minutes: Minutes | None = Field(
        default=None, description="If it is not the meter's, readings are added up or split."
    )
    timezone: ZoneName | None = Field(default=None, description="For a new meter with no zone set.")

    def dropped(self) -> list[str]:
        """What came with it, and was wrong."""
        wrong = [name for name in WEATHER_INPUTS if isnan(getattr(self, name) or 0.0)]
        return wrong + ["inputs" for value in (self.inputs or {}).values() if isnan(value or 0.0)]

    def start(self) -> int:
        """Its time as an epoch second. Raises `RejectedError` if it can be no series."""
        if (self.value is None) == (self.values is None):
            raise RejectedError("invalid", "give either `value` or `values`")
        if self.time.microsecond:
            raise RejectedError("off_grid", f"{self.time.isoformat()} does not start an interval")
        return int(self.time.timestamp())

    def beside(self) -> dict[str, float]:
        """The weather and inputs that it has, by name."""
        if not self.inputs and self.temperature is self.irradiance is self.wind is None:
            return {}
        given = (self.inputs or {}) | {name: getattr(self, name) for name in WEATHER_INPUTS}
        return {name: value for name, value in given.items() if value is not None}

    def hints(self) -> Hints:
        """What it says of its meter."""
        return Hints(self.unit, self.interval_minutes, self.timezone)

    def series(self) -> Series:
        """The reading as the engine takes it."""
        return self.series_with(self.start(), self.beside())

    def series_with(self, start: int, beside: dict[str, float]) -> Series:
        """The same, for a caller that has its `start()` and its `beside()`."""
        values, observed = np.array(self.values or (self.value,), float), {}
        for name, value in beside.items():
            observed[name] = np.array((value,) * len(values), np.float32)
        estimated = np.ones(len(values), bool) if self.quality == "estimated" else ALL_ACTUAL
        return Series(self.meter, start, values, observed, self.hints(), False, estimated)


class Weather(Message):
    """A forecast of the weather and of other inputs: for one time, or for a run of times."""

    station: Id = Field(description="`*` serves every meter whose own station lacks an input.")
    time: Time
    issued: Time | None = Field(default=None, description="No forecast from before this uses it.")
    temperature: Celsius | None = Field(default=None, description="In °C.")
    temperatures: Annotated[list[Celsius | None] | None, _Run]
    irradiance: Irradiance | Annotated[list[Irradiance | None], _Length] | None = Field(
        default=None, description="Global horizontal, in W/m². One value, or a run."
    )
    irradiances: Annotated[list[Irradiance | None] | None, _Run]
    wind: Wind | Annotated[list[Wind | None], _Length] | None = Field(
        default=None, description="At 10 m, in m/s. One value, or a run."
    )
    winds: Annotated[list[Wind | None] | None, _Run]
    inputs: dict[InputName, Value | Annotated[list[Value | None], _Length] | None] | None = Field(
        default=None,
        max_length=limits.DRIVERS,
        description="Your own, by name. Each is one value, or a run.",
    )
    holidays: Annotated[list[bool | None] | None, _Run] = Field(
        description="Marks the run's holidays, for meters with no holiday calendar."
    )
    interval_minutes: int = Field(default=30, ge=1, le=180, description="Spacing of a run.")

    def runs(self) -> dict[str, list[Any]]:
        """Each input that the message has, by name."""
        given = dict(self.inputs or {}) | {"holiday": self.holidays}
        for name in WEATHER_INPUTS:
            one = getattr(self, name)
            given[name] = getattr(self, f"{name}s") if one is None else one
        return {
            name: run if isinstance(run, list) else [run]
            for name, run in given.items()
            if run is not None
        }

    @model_validator(mode="after")
    def _is_one_run(self) -> Self:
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
    """The prices of one interval, per MWh. A price left out stays the tariff's."""

    time: Time
    interval_minutes: int = Field(default=30, ge=1, le=1440, description="How long they apply.")
    issued: Time | None = Field(default=None, description="No order from before this uses them.")
    over_price: Price | None = None
    under_price: Price | None = None
    day_ahead: Price | None = Field(default=None, description="What the order is bought at.")
    imbalance: Price | None = Field(
        default=None, description="What an error settles at. Without `issued`, known a day later."
    )
    imbalance_short: Price | None = Field(default=None, description="The same, for a shortfall.")
    imbalance_long: Price | None = Field(default=None, description="The same, for a surplus.")
    group: str | None = Field(default=None, description="Only for this group of meters.")

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if all(getattr(self, name) is None for name in PRICE_NAMES):
            raise ValueError(f"give at least one of {', '.join(PRICE_NAMES)}")
        return self


class Tick(Message):
    """The clock. It goes to every partition of the readings."""

    tick: Time
    source: Literal["feed", "worker"] = Field(
        default="feed", description="Workers tick if no feed does."
    )
    last: bool = Field(default=False, description="The feed ends here: score the open days too.")


class Share(Message):
    """One interval of the members that one partition holds.

    Energy is in whole nWh, so that a sum does not depend on how the members are partitioned.
    """

    start: int = Field(ge=zones.EARLIEST, lt=zones.LATEST)
    members: int = Field(ge=0)
    reported: int = Field(ge=0)
    total: Energy
    joining: Energy = Field(default=0, description="First readings of new members.")
    settling: Energy = Field(default=0, description="Their first day, less that.")
    leaving: list[Energy] = Field(default=[], description="The daily profile of members that left.")
    station: str | None = None


class Part(Message):
    """What one partition tells a portfolio's owner at a tick. Only workers send it."""

    part_of: Id
    partition: int = Field(ge=0)
    clock: int = Field(ge=zones.EARLIEST, lt=zones.LATEST)
    through: int = Field(description="Every interval that ends by this second has been sent.")
    shares: list[Share] = []
    grid: tuple[str, UnitName, Minutes, ZoneName] | None = Field(
        default=None, description="The first member by name, with its unit, interval and zone."
    )


M = TypeVar("M", bound=Message)


def parse(kind: type[M], payload: bytes | None) -> M:
    """A message of one kind, or the reason why it is not."""
    if payload is None:
        raise RejectedError("undecodable", "the message has no value")
    if len(payload) > limits.MESSAGE_BYTES:
        raise RejectedError(
            "too_large", f"{len(payload)} bytes; the limit is {limits.MESSAGE_BYTES}"
        )
    if payload.startswith(b"\0") and len(payload) > FRAME_BYTES:
        raise RejectedError(
            "framed",
            "the message is in a Schema Registry's framing, with schema"
            f" {int.from_bytes(payload[1:FRAME_BYTES])}; set schema_registry to its address",
        )
    try:
        message: M = kind.__pydantic_validator__.validate_json(payload.removeprefix(_BOM))
        return message
    except ValidationError as error:
        raise refusal(error) from None


def refusal(error: ValidationError) -> RejectedError:
    """The reason for a message that its model does not accept."""
    reasons: dict[str, Reason] = {
        "json_invalid": "undecodable",
        "model_type": "undecodable",
        "finite_number": "not_finite",
        "timezone_aware": "no_offset",
        "too_long": "too_large",
        "string_too_long": "too_large",
    }
    return RejectedError(reasons.get(error.errors()[0]["type"], "invalid"), explain(error))


def parse_input(payload: bytes | None) -> Reading | Tick | Part:
    """Any message of the readings topic."""
    try:
        return parse(Reading, payload)
    except RejectedError:
        if payload and b'"part_of"' in payload:
            return parse(Part, payload)
        if payload and b'"tick"' in payload and b'"meter"' not in payload:
            return parse(Tick, payload)
        raise

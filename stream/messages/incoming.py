"""The messages that come in. `docs/schemas` holds their JSON Schema."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from stream.basics import limits, zones
from stream.basics.errors import Reason, RejectedError, explain
from stream.meters.fleet import Hints
from stream.meters.series import NO_VALUES, Series
from stream.meters.spec import Minutes, Price, UnitName, ZoneName

_EARLIEST, _LATEST = (datetime.fromtimestamp(s, UTC) for s in (zones.EARLIEST, zones.LATEST))

Id = Annotated[str, Field(min_length=1, max_length=limits.ID_LENGTH)]
Time = Annotated[AwareDatetime, Field(ge=_EARLIEST, lt=_LATEST)]
Value = Annotated[float, Field(allow_inf_nan=False, ge=-limits.VALUE, le=limits.VALUE)]
Celsius = Annotated[
    float, Field(allow_inf_nan=False, ge=-limits.TEMPERATURE, le=limits.TEMPERATURE)
]
Energy = Annotated[int, Field(gt=-(10**36), lt=10**36)]
NWH_PER_MWH = 1e15
FRAME_BYTES = 5  # A Schema Registry's serialisers start with a zero, and the schema's id.
_Run = Field(default=None, min_length=1, max_length=limits.RUN_LENGTH)


class Message(BaseModel):
    """Unknown fields are ignored, so that a producer may be newer than its workers."""

    model_config = ConfigDict(strict=True)


class Reading(Message):
    """One interval of one meter, or a run of consecutive ones."""

    meter: Id
    time: Time = Field(description="Start of the (first) interval, with an offset.")
    value: Value | None = None
    values: Annotated[list[Value | None] | None, _Run] = Field(description="A null is a gap.")
    temperature: Celsius | None = Field(default=None, description="Observed, in °C.")
    unit: UnitName | None = Field(default=None, description="Must agree with the meter's.")
    interval_minutes: Minutes | None = Field(
        default=None, description="Must agree with the meter's."
    )
    timezone: ZoneName | None = Field(default=None, description="For a new meter with no zone set.")

    def series(self) -> Series:
        """The reading as the engine takes it."""
        if (self.value is None) == (self.values is None):
            raise RejectedError("invalid", "give either `value` or `values`")
        if self.time.microsecond:
            raise RejectedError("off_grid", f"{self.time.isoformat()} does not start an interval")
        values = np.array(self.values or (self.value,), float)
        temperatures = NO_VALUES
        if self.temperature is not None:
            temperatures = np.array((self.temperature,) * len(values), np.float32)
        hints = Hints(self.unit, self.interval_minutes, self.timezone)
        return Series(self.meter, int(self.time.timestamp()), values, temperatures, hints, False)


class Weather(Message):
    """A temperature forecast for one time, or for a run of times."""

    station: Id
    time: Time
    issued: Time | None = Field(default=None, description="No forecast from before this uses it.")
    temperature: Celsius | None = None
    temperatures: Annotated[list[Celsius | None] | None, _Run]
    holidays: Annotated[list[bool | None] | None, _Run] = Field(
        description="Marks the run's holidays, for meters with no holiday calendar."
    )
    interval_minutes: int = Field(default=30, ge=1, le=180, description="Spacing of a run.")

    @model_validator(mode="after")
    def _is_one_run(self) -> Self:
        if (self.temperature is None) == (self.temperatures is None):
            raise ValueError("give either `temperature` or `temperatures`")
        if self.holidays and len(self.holidays) != len(self.temperatures or [0]):
            raise ValueError("`holidays` must be as long as `temperatures`")
        return self


class Prices(Message):
    """The prices of one interval, per MWh. A price left out stays the tariff's."""

    time: Time
    interval_minutes: int = Field(default=30, ge=1, le=1440, description="How long they apply.")
    issued: Time | None = Field(default=None, description="No order from before this uses them.")
    over_price: Price | None = None
    under_price: Price | None = None
    group: str | None = Field(default=None, description="Only for this group of meters.")

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.over_price is None and self.under_price is None:
            raise ValueError("give `over_price`, `under_price` or both")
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
        return kind.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))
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

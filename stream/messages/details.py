"""The messages of the details topic, and their encoders.

The *record* is the SQL database behind the *desk*, the trader's web page, and the *recorder* is the
process that fills it. This topic carries what the record keeps and no other topic has: accepted
readings, forecasts at chosen leads, each member's errors, and the days that could not be scored.
The encoders write JSON directly, for speed, and the recorder reads it with the models.

A *lead* counts intervals after the newest reading. A forecast's *origin* is the reading after which
it was made, given by its position in a `Forecasts`. The *outbox* collects the forecasting engine's
output. A *gate* is a recurring deadline by which a *schedule*, the amounts to buy for all or part
of one delivery day, must be placed. A portfolio member's *planned* energy is its part of the
schedule, and its *factor* is what its energy is multiplied by in the portfolio.
"""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date as Date
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
import orjson
from pydantic import BaseModel, Field, RootModel

from stream.core import limits, quality
from stream.core.compiled import Array
from stream.core.forecast_codes import STANDARD_CURVES
from stream.core.tallies import ORDER_POLICY, SCHEDULE
from stream.core.units import Unit
from stream.messages.comparisons import ComparedDay
from stream.messages.desk import Acknowledgement, MemberForecast
from stream.messages.forecast_series import ForecastSeries, join_forecasts
from stream.messages.member_volumes import MemberVolumes
from stream.messages.outbox import AcceptedReadings, MemberErrors, Outbox
from stream.meters.calendar import to_date
from stream.meters.fleet import Fleet
from stream.meters.spec import HolidayCode, Kind, MeterSpec, Price, PriceBand, TradingCost
from stream.model.reports import DayScore

# These keep a message inside a broker's limit of 1 MB.
_MEMBERS_PER_MESSAGE = 2000
_MEMBER_BYTES_PER_MESSAGE = 800_000
_FORECASTS_PER_MESSAGE = 8192  # Each takes at most 95 bytes.
_QUALITY_NAMES = {  # Every other code is published as `actual`.
    quality.ESTIMATED: "estimated",
    quality.PROVISIONAL: "provisional",
    quality.MISSING: "impossible",
}


class Tariff(BaseModel):
    """The settings of a meter that the price of its errors depends on, beside its time zone."""

    group: str = Field(description="The group by which prices are addressed to the meter.")
    kind: Kind = Field(description="Whether the meter measures load or generation.")
    holidays: HolidayCode | None = Field(description="Its calendar of holidays, if it has one.")
    over_price: Price = Field(description="The cost of a surplus, per MWh.")
    under_price: Price = Field(description="The cost of a shortfall, per MWh.")
    price_bands: tuple[PriceBand, ...] = Field(
        max_length=limits.MAX_PRICE_BANDS, description="Other prices for some hours of some days."
    )
    trading_cost: TradingCost = Field(
        default=0.0, description="What each MWh costs to trade that corrects an earlier gate's."
    )

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """Pick the tariff out of a meter's settings, with the default of each that is not given."""
        defaults = MeterSpec.model_fields
        return cls(
            **{name: settings.get(name, defaults[name].default) for name in cls.model_fields}
        )


class TakenReadings(BaseModel):
    """Consecutive readings of one meter as the engine accepted them, or a portfolio's sums."""

    kind: Literal["readings"] = Field(default="readings", description="The type of detail.")
    meter: str = Field(description="The meter or portfolio.")
    is_portfolio: bool = Field(description="Whether the values are the sums of a portfolio.")
    unit: Unit = Field(description="The unit of `values`.")
    timezone: str = Field(description="The meter's time zone.")
    interval_minutes: int = Field(description="The length of an interval.")
    start: int = Field(description="The start of the first interval, in epoch seconds.")
    received: int = Field(
        description="When the readings became known, in epoch seconds. One whose interval ends"
        " later became known at that end."
    )
    values: list[float | None] = Field(description="The load in each interval. A null is a gap.")
    quality: list[Literal["actual", "provisional", "estimated", "impossible"]] = Field(
        description="The quality of each value. `provisional` is a portfolio's sum that lacks"
        " little, and `impossible` is a value that cannot be true."
    )
    tariff: Tariff | None = Field(
        default=None, description="For a meter with a gate, what the record prices its errors at."
    )


class ChosenForecasts(BaseModel):
    """A meter's forecasts at the leads that the record keeps. Each list has one item for each."""

    kind: Literal["forecasts"] = Field(default="forecasts", description="The type of detail.")
    meter: str = Field(description="The meter or portfolio.")
    time: list[int] = Field(
        description="The start of the interval that is forecast, in epoch seconds."
    )
    lead: list[int] = Field(description="How many intervals that is after the newest reading.")
    issued: list[int] = Field(description="When the forecast was issued, in epoch seconds.")
    expected: list[float] = Field(description="The expected load, in the meter's unit.")
    order: list[float] = Field(description="The amount that costs least at the meter's prices.")
    p10: list[float] = Field(description="The 10% quantile of the load.")
    p90: list[float] = Field(description="The 90% quantile of the load.")


class MemberShares(BaseModel):
    """What the members on one partition contributed to a portfolio's cost of one day.

    It replaces that partition's earlier messages for the day, unless `goes_on` is set.
    """

    kind: Literal["shares"] = Field(default="shares", description="The type of detail.")
    portfolio: str = Field(description="The portfolio's name.")
    date: Date = Field(description="The portfolio's local day.")
    cost: float = Field(description="What the errors of the whole portfolio's schedule cost.")
    partition: int = Field(description="The partition that holds these members.")
    goes_on: bool = Field(description="Whether this continues the partition's last message.")
    members: dict[str, tuple[float, float]] = Field(
        description="For each member: the cost of its departure from its planned energy, and the"
        " size of that energy in MWh."
    )
    volumes: MemberVolumes | None = Field(
        default=None, description="The members' factors and energies, to settle the day with."
    )


class UnscoredDay(BaseModel):
    """A day that was forecast and has ended, but has only estimates or gaps in place of readings.

    It has no message on the scores topic until an actual reading comes.
    """

    kind: Literal["unscored"] = Field(default="unscored", description="The type of detail.")
    meter: str = Field(description="The meter or portfolio.")
    date: Date = Field(description="The meter's local day.")
    lead: int = Field(description="0 if the day has a schedule, and else its furthest lead.")
    provisional: int = Field(description="How many intervals were forecast at that lead.")


class Detail(RootModel[Any]):
    """Any message of the details topic. Its `kind` says which."""

    root: Annotated[
        TakenReadings
        | ChosenForecasts
        | MemberShares
        | UnscoredDay
        | ComparedDay
        | MemberForecast
        | Acknowledgement,
        Field(discriminator="kind"),
    ]


def encode_details(outbox: Outbox, fleet: Fleet) -> Iterator[tuple[str, bytes]]:
    """Yield the key and the JSON of each message that an outbox has for the details topic.

    `fleet` says which meters and which leads the record keeps.
    """
    for readings in outbox.readings:
        if fleet.is_recorded(readings.meter, readings.spec):
            yield readings.meter, _encode_readings(readings, fleet)
    recorded = [block for block in outbox.forecasts if fleet.is_recorded(block.meter, block.spec)]
    for forecasts in join_forecasts(recorded):
        for message in _encode_recorded_leads(forecasts, fleet):
            yield forecasts.meter, message
    for errors in outbox.member_errors:
        for message in _encode_member_errors(errors):
            yield errors.portfolio, message
    for score in outbox.scores:
        if not score.tally["n"].any() and score.tally["provisional"].any():
            yield score.meter, _encode_unscored_day(score)
    for comparison in outbox.comparisons:
        yield comparison.meter, comparison.to_message().model_dump_json().encode()
    for detail in outbox.desk_details:
        yield detail.meter, detail.model_dump_json(exclude_none=True).encode()


def _to_json(**fields: Any) -> bytes:
    """Serialise fields as a JSON object. NumPy arrays become lists, and NaN becomes null."""
    # orjson passes an array that is not contiguous to `default`.
    return orjson.dumps(fields, default=np.ascontiguousarray, option=orjson.OPT_SERIALIZE_NUMPY)


def _encode_readings(readings: AcceptedReadings, fleet: Fleet) -> bytes:
    """Encode accepted readings as a `TakenReadings` message."""
    codes_without_event_flag = (readings.quality % quality.IN_EVENT).tolist()
    return _to_json(
        kind="readings",
        meter=readings.meter,
        is_portfolio=readings.meter in fleet.portfolios,
        unit=readings.spec.unit,
        timezone=readings.spec.timezone,
        interval_minutes=readings.spec.interval,
        start=readings.start_epoch_s,
        received=readings.received_epoch_s,
        values=readings.values,
        quality=[_QUALITY_NAMES.get(code, "actual") for code in codes_without_event_flag],
        tariff=_encode_tariff(readings.spec),
    )


@lru_cache(maxsize=256)
def _encode_tariff(spec: MeterSpec) -> orjson.Fragment | None:
    """Encode a meter's tariff, or return None if it has no gate, and so no schedule to cost."""
    if not spec.has_gates:
        return None
    return orjson.Fragment(Tariff.from_settings(dict(spec)).model_dump_json())


def _encode_recorded_leads(forecasts: ForecastSeries, fleet: Fleet) -> Iterator[bytes]:
    """Encode the recorded leads of some forecasts as `ChosenForecasts` messages, if there are any.

    The recorded leads are the first and the last, unless the setting `record_leads` chooses others.
    """
    spec = forecasts.spec
    wanted_leads = fleet.record_leads or (1, spec.leads)
    recorded_leads = sorted({lead for lead in wanted_leads if lead <= spec.leads})
    forecast_count = len(forecasts.statuses)

    # One item for each pair of a forecast and a recorded lead.
    origins = np.repeat(np.arange(forecast_count), len(recorded_leads))
    leads = np.tile(np.array(recorded_leads, int), forecast_count)
    for first in range(0, len(origins), _FORECASTS_PER_MESSAGE):
        chosen = slice(first, first + _FORECASTS_PER_MESSAGE)
        yield _encode_chosen_forecasts(forecasts, origins[chosen], leads[chosen])


def _encode_chosen_forecasts(forecasts: ForecastSeries, origins: Array, leads: Array) -> bytes:
    """Encode the forecast at each pair of an origin's position and a lead."""
    spec = forecasts.spec
    step_s = 60 * spec.interval
    curves = forecasts.curves[origins, :STANDARD_CURVES, leads - 1].T
    return _to_json(
        kind="forecasts",
        meter=forecasts.meter,
        time=forecasts.starts_epoch_s[origins] + step_s * (leads - 1),
        lead=leads,
        issued=forecasts.issued_epoch_s[origins],
        **dict(zip(spec.curves[:STANDARD_CURVES], curves, strict=True)),
    )


def _encode_unscored_day(score: DayScore) -> bytes:
    """Encode a day's score that has only provisional intervals as an `UnscoredDay` message."""
    counts = score.tally["provisional"][:, ORDER_POLICY]
    lead = SCHEDULE if counts[SCHEDULE] else int(np.flatnonzero(counts)[-1])
    return _to_json(
        kind="unscored",
        meter=score.meter,
        date=to_date(score.day),
        lead=lead,
        provisional=int(counts[lead]),
    )


def _encode_member_errors(errors: MemberErrors) -> Iterator[bytes]:
    """Encode members' errors as one `MemberShares` message, or as several if there are many.

    A partition with no members still gets a message, which replaces its earlier ones.
    """
    volumes = errors.volumes
    names = [member.meter for member in volumes.members] if volumes else list(errors.members)
    for chosen in _split_into_messages(_measure_members(names, volumes)):
        yield _to_json(
            kind="shares",
            portfolio=errors.portfolio,
            date=to_date(errors.day),
            cost=errors.cost,
            partition=errors.partition,
            goes_on=chosen.start > 0,
            members={
                name: errors.members[name] for name in names[chosen] if name in errors.members
            },
            volumes=orjson.Fragment(volumes.select(chosen).model_dump_json()) if volumes else None,
        )


def _measure_members(names: list[str], volumes: MemberVolumes | None) -> list[int]:
    """Return how many bytes each member's name and volumes take in a `MemberShares` message."""
    sizes = [len(orjson.dumps(name)) for name in names]
    if volumes is None or not names:
        return sizes
    base64_bytes = 4 * (len(volumes.energies) + len(volumes.has_actual)) // (3 * len(names)) + 1
    return [
        size + base64_bytes + len(orjson.dumps(tuple(member)))
        for size, member in zip(sizes, volumes.members, strict=True)
    ]


def _split_into_messages(member_sizes: Iterable[int]) -> Iterator[slice]:
    """Yield ranges of members that each fit one message. There is at least one range."""
    first = 0
    count = 0
    message_bytes = 0
    for size in member_sizes:
        if count == _MEMBERS_PER_MESSAGE or message_bytes > _MEMBER_BYTES_PER_MESSAGE:
            yield slice(first, first + count)
            first += count
            count = 0
            message_bytes = 0
        count += 1
        message_bytes += size
    yield slice(first, first + count)

"""The models of the messages that workers publish: forecasts, schedules, scores and rejections.

They define the JSON Schema in `docs/schemas`, and they parse the messages for a consumer. For
speed, `outgoing` writes most of these messages without building a model.

The *order* is the amount to buy for an interval, and a *schedule* is the order for each interval of
one delivery day, or of a part of it. A *gate* is the time by which a schedule must be placed, and
an *override* is a trader's change to one. A *lead* is how many intervals after the newest reading a
forecast is for. A *curve* is one series of a forecast: the expected load, the order or a quantile.
A *check* is a test of a schedule for signs that it may be wrong.
"""

import re
from datetime import date as Date
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from stream.core.units import Unit
from stream.messages.findings import Finding
from stream.meters.gates import DAY_AHEAD, GateList, GateName, LotMw, ProductMinutes
from stream.meters.spec import DeadBandMw, Kind, MarketName, TradingCost

_QUANTILE_NAME = re.compile(r"p[0-9]+(\.[0-9]+)?")  # As `p25` or `p97.5`.
_STATUS_MEANINGS = (
    "`ok`, or what is in doubt. `warming_up`: the meter has learned less than a week. `suspect`:"
    " the newest reading is unlikely. `flat`: the newest readings are a long run of equal values."
    " `changing`: the load seems to have moved to a new level or shape."
)


class _Curves(BaseModel):
    """What forecasts and schedules share: curves with a value for each of some intervals.

    Each quantile that the user has chosen adds a curve, with a name such as `p5` or `p97.5`.
    """

    model_config = ConfigDict(extra="allow")

    meter: str = Field(description="The meter or portfolio.")
    issued: AwareDatetime = Field(
        description="When it was issued, in event time. It uses nothing that became known later."
    )
    start: AwareDatetime = Field(description="The start of the first interval in the curves.")
    interval_minutes: int = Field(description="The length of an interval.")
    unit: Unit = Field(description="The unit of the curves.")
    expected: list[float] = Field(description="The expected load in each interval.")
    order: list[float] = Field(description="The amount that costs least at the meter's prices.")
    p10: list[float] = Field(description="The 10% quantile of the load.")
    p90: list[float] = Field(description="The 90% quantile of the load.")


class ForecastMessage(_Curves):
    """The forecast of every lead after one reading.

    Each chosen quantile adds a curve, with a name such as `p5` or `p97.5`.
    """

    status: Literal["warming_up", "ok", "suspect", "flat", "changing"] = Field(
        description=_STATUS_MEANINGS
    )
    completeness: float | None = Field(
        default=None,
        description="For a portfolio, the share of its members that had an actual reading for the"
        " newest interval.",
    )


class ScheduleMessage(_Curves):
    """The order for every interval that one gate buys of one trading day.

    A schedule is identified by `meter`, `gate_name`, `date` and `start`. Of several versions, the
    highest holds.
    Each chosen quantile adds a curve, with a name such as `p5` or `p97.5`.
    """

    status: Literal["warming_up", "ok", "suspect", "flat", "changing", "stale", "late"] = Field(
        description=f"{_STATUS_MEANINGS} `stale`: the newest reading is hours older than is usual"
        " at the gate, or weather or members' readings are missing. `late`: the schedule was issued"
        " after its gate had closed. A schedule with a warning in `checks` is never `ok`, and is"
        " `suspect` if no other status fits."
    )
    date: Date = Field(description="The trading day.")
    newest_reading: AwareDatetime = Field(description="The end of the newest reading that it used.")
    version: int = Field(
        default=1, description="Rises with each schedule for the day, whatever its gate."
    )
    revision: int | None = Field(
        default=None,
        description="Its number in the SQL record, if the record has made it by applying a trader's"
        " overrides. Null if it is the worker's own forecast.",
    )
    gate: AwareDatetime | None = Field(default=None, description="When its gate closes.")
    gate_name: GateName = Field(default=DAY_AHEAD, description="The name of its gate.")
    end: AwareDatetime | None = Field(
        default=None, description="The end of the last interval in the curves."
    )
    product_minutes: ProductMinutes | None = Field(
        default=None, description="The length of the gate's products, if it states one."
    )
    lot_mw: LotMw | None = Field(
        default=None, description="The smallest volume that the gate trades, if it states one."
    )
    dead_band_mw: DeadBandMw = Field(
        default=0.0, description="An open position smaller than this is not traded."
    )
    trading_cost: TradingCost = Field(
        default=0.0, description="The fees and spread of each MWh that a later gate trades."
    )
    gates: GateList = Field(default=(), description="The definition of each gate of the meter.")
    timezone: str = Field(default="UTC", description="The meter's time zone.")
    kind: Kind = Field(default="load", description="Whether the meter measures load or generation.")
    market: MarketName | None = Field(
        default=None, description="The market that the schedule is for, if the settings name one."
    )
    min_value: float | None = Field(
        default=None, description="The lowest value that the meter can have, if it has one."
    )
    max_value: float | None = Field(
        default=None, description="The highest value that the meter can have, if it has one."
    )
    completeness: float | None = Field(
        default=None,
        description="The share of actual readings in the 24 hours up to `newest_reading`.",
    )
    members: int | None = Field(
        default=None, description="For a portfolio, how many members it had at `newest_reading`."
    )
    parts: dict[str, list[float]] = Field(
        default={},
        description="The attribution of the order: components by name, such as `usual`,"
        " `temperature` and `overrides`, which add up to `order`.",
    )
    expert_weights: dict[str, float] | None = Field(
        default=None,
        description="If the meter mixes several forecasts, each one's mean weight in this schedule:"
        " `own`, `long_memory`, and each outside forecast by its name. They add up to 1.",
    )
    before_overrides: dict[str, list[float]] | None = Field(
        default=None,
        description="Each curve without the meter's own overrides, if those have changed any.",
    )
    checks: list[Finding] = Field(
        default=[],
        description="What the checks have found, with the warnings first. A schedule with no"
        " warning is safe to submit.",
    )

    def named_curves(self) -> dict[str, list[float]]:
        """Return the standard curves and then those of the chosen quantiles, by name."""
        standard = {
            "expected": self.expected,
            "order": self.order,
            "p10": self.p10,
            "p90": self.p90,
        }
        extra_fields = self.model_extra or {}
        return standard | {
            name: curve for name, curve in extra_fields.items() if _QUANTILE_NAME.fullmatch(name)
        }


class Measures(BaseModel):
    """The errors of one way to choose the amount to buy. Each list is in the order of `leads`."""

    mdc: list[float] = Field(
        description="Mean daily cost: the mean cost of an interval's error, times"
        " `intervals_in_day`. On a day that was wholly scored, it equals `cost`."
    )
    losses: list[float] = Field(
        default=[],
        description="The MDC of only the errors that cost money. At imbalance prices, an error can"
        " be a gain.",
    )
    over_share: list[float] = Field(
        description="The share of intervals in which the amount was not short."
    )
    mae: list[float] = Field(description="Mean absolute error, in the meter's unit.")
    rmse: list[float] = Field(description="Root mean squared error, in the meter's unit.")
    mape: list[float | None] = Field(
        description="Mean absolute percentage error, in percent, over the loads other than zero."
        " Null if all were zero."
    )
    cost: list[float] = Field(
        default=[], description="What the errors of the scored intervals cost in all, unscaled."
    )
    total_losses: list[float] = Field(
        default=[], description="The `cost` of only the errors that cost money."
    )


class ScoreMessage(BaseModel):
    """The errors of one meter over one local day. A later message for the same day replaces it."""

    meter: str = Field(description="The meter or portfolio.")
    date: Date = Field(description="The meter's local day.")
    unit: Unit = Field(description="The unit of the load and of its errors.")
    interval_minutes: int | None = Field(default=None, description="The length of an interval.")
    intervals_in_day: int | None = Field(
        default=None,
        description="How many intervals the day has. That differs when the clocks change.",
    )
    leads: list[int | Literal["schedule"]] = Field(
        description="The leads that were scored, and `schedule` for the day's schedule. Every other"
        " list has one item for each."
    )
    n: list[int] = Field(description="How many intervals were scored.")
    provisional: list[int] = Field(
        default=[], description="How many intervals were forecast and still lack an actual reading."
    )
    order: Measures = Field(description="The errors of the order.")
    expected: Measures = Field(description="The errors of buying the expected load.")
    last_week: Measures = Field(description="The errors of buying the load of a week earlier.")
    pinball: list[float | None] | None = Field(
        default=None,
        description="The mean pinball loss over the quantiles, if any are chosen. Null for the"
        " schedule.",
    )
    crps: list[float | None] | None = Field(
        default=None,
        description="The continuous ranked probability score, from the same quantiles.",
    )
    mdc_without_overrides: float | None = Field(
        default=None,
        description="The MDC that the schedule would have had without overrides, on a day when"
        " they have changed it.",
    )


class RejectedMessage(BaseModel):
    """A message that was rejected, with the reason.

    Readings that were accepted at first and rejected later are rebuilt, and have no offset.
    """

    reason: str = Field(description="A code for the cause, such as `invalid` or `too_old`.")
    detail: str = Field(description="The cause in words.")
    topic: str = Field(description="The topic that the message came from.")
    partition: int = Field(description="The partition that the message came from.")
    offset: int | None = Field(description="The message's offset, or null if it was rebuilt.")
    key: str | None = Field(description="The message's key, up to 1,000 bytes of it.")
    value: str | None = Field(description="The message itself, up to 300 KB of it.")
    encoding: Literal["utf-8", "base64"] = Field(description="How `value` is written.")
    truncated: bool = Field(description="Whether `value` is only the start of the message.")

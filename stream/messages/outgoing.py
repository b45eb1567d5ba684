"""Encode the engine's outbox as the records that a worker publishes.

Forecasts, schedules and scores are written straight from their arrays, because building their
models would be slow. Tests hold the JSON to the models in `results`.

The *outbox* collects the forecasting engine's output. The *order* is the amount to buy for an
interval, and a *schedule* is the order for each interval of one delivery day, or of a part of it. A
*score* sums up one meter's forecast errors over one day. A *lead* is how many intervals after the
newest reading a forecast is for. A forecast's *origin* is the reading after which it was made. A
*policy* is a way to choose the amount to buy: the order, the expected load, or last week's reading.
*Details* are the messages that only the SQL database needs. That database is the *SQL record*, and
any other *record* here is a Kafka record. A *retraction* is readings that the engine refused after
it had accepted their message.
"""

import base64
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np
import orjson

from stream.core import zones
from stream.core.errors import RejectedError
from stream.core.forecast_codes import NO_FORECAST, STATUSES
from stream.core.tallies import ORDER_POLICY, POLICIES, SCHEDULE
from stream.figures.measures import (
    intervals_in_day,
    mdc_without_overrides,
    measures,
    quantile_measures,
)
from stream.messages.details import encode_details
from stream.messages.findings import findings_to_plain
from stream.messages.fitting import dump_to_fit
from stream.messages.outbox import Forecasts, Outbox, Retraction, Schedule
from stream.messages.results import RejectedMessage
from stream.meters.calendar import to_date
from stream.meters.fleet import Fleet
from stream.meters.spec import MeterSpec
from stream.model.reports import DayScore

_WITH_NUMPY = orjson.OPT_SERIALIZE_NUMPY

# How much of a rejected message is quoted. Any message within the size limit is quoted whole.
_MAX_QUOTED_VALUE_BYTES = 300_000
_MAX_QUOTED_KEY_BYTES = 1000
_MAX_DETAIL_LENGTH = 1000


class OutgoingRecord(NamedTuple):
    """A Kafka record to send."""

    topic: str  # The short name, without the prefix.
    key: str | None
    value: bytes | None  # None deletes the key from a compacted topic.
    partition: int | None = None  # By default, the partition that the key hashes to.


def encode_outbox(outbox: Outbox, fleet: Fleet | None) -> Iterator[OutgoingRecord]:
    """Yield the records for an outbox's results, and for its messages to other partitions.

    The records include neither state nor rejections. With no `fleet`, the messages of the details
    topic are left out too.
    """
    for forecasts in outbox.forecasts:
        for message in encode_forecasts(forecasts):
            yield OutgoingRecord("forecasts", forecasts.meter, message)
    yield from encode_for_recorder(outbox, fleet)
    for partition, settlement in outbox.settlements:
        yield OutgoingRecord("readings", None, settlement.model_dump_json().encode(), partition)
    for aggregate in outbox.partial_aggregates:
        message = aggregate.model_dump_json(exclude_defaults=True).encode()
        yield OutgoingRecord("readings", aggregate.part_of, message)


def encode_for_recorder(outbox: Outbox, fleet: Fleet | None) -> Iterator[OutgoingRecord]:
    """Yield the records that fill the SQL record: an outbox's details, scores and schedules.

    `fleet` says which details are kept, and None leaves them all out. A score is left out if it
    has been published with the same figures, or if it has no scored interval. The details then tell
    the record of that day.
    """
    if fleet is not None:
        for key, message in encode_details(outbox, fleet):
            yield OutgoingRecord("details", key, message)
    for score in outbox.scores:
        if not score.is_repeat and score.tally["n"].any():
            yield OutgoingRecord("scores", score.meter, encode_score(score))
    for schedule in outbox.schedules:
        yield OutgoingRecord("schedules", schedule.meter, encode_schedule(schedule))


def encode_forecasts(forecasts: Forecasts) -> Iterator[bytes]:
    """Yield the JSON of a `ForecastMessage` for each reading after which one was published."""
    meter, spec, first_epoch_s, _, rows, statuses, received_epoch_s, completeness = forecasts
    for origin, status in enumerate(statuses.tolist()):
        if status == NO_FORECAST:
            continue
        start_epoch_s = first_epoch_s + 60 * spec.interval * origin
        start = zones.format_iso(start_epoch_s, spec.timezone)
        if received_epoch_s > start_epoch_s:
            issued = zones.format_iso(received_epoch_s, spec.timezone)
        else:
            issued = start
        message: dict[str, Any] = {
            "meter": meter,
            "issued": issued,
            "start": start,
            "interval_minutes": spec.interval,
            "unit": spec.unit,
        }
        for row, curve in enumerate(spec.curves):  # Indexing is faster than iterating an array.
            message[curve] = rows[origin, row]
        message["status"] = STATUSES[status]
        if completeness is not None:
            message["completeness"] = completeness
        yield dump_to_fit(message)


def encode_schedule(schedule: Schedule) -> bytes:
    """Return the JSON of a `ScheduleMessage`."""
    spec = schedule.spec
    min_value, max_value = spec.bounds  # orjson writes an infinite bound as null.
    message: dict[str, Any] = {
        "meter": schedule.meter,
        "date": to_date(schedule.day),
        "issued": zones.format_iso(schedule.issued_epoch_s, spec.timezone),
        "start": zones.format_iso(schedule.start_epoch_s, spec.timezone),
        "interval_minutes": spec.interval,
        "unit": spec.unit,
        **dict(zip(spec.curves, schedule.curves, strict=True)),
        "status": schedule.status,
        "newest_reading": zones.format_iso(schedule.newest_reading_end_epoch_s, spec.timezone),
        "version": schedule.version,
        "timezone": spec.timezone,
        "kind": spec.kind,
        "market": spec.market,
        "min_value": min_value,
        "max_value": max_value,
        "checks": findings_to_plain(schedule.checks),
    }
    if schedule.closure is not None:
        gate = schedule.closure.gate
        end_epoch_s = schedule.start_epoch_s + 60 * spec.interval * schedule.curves.shape[1]
        message["gate"] = zones.format_iso(schedule.closure.deadline_epoch_s, gate.timezone)
        message["gate_name"] = gate.name
        message["end"] = zones.format_iso(end_epoch_s, spec.timezone)
        message["product_minutes"] = gate.product_minutes
        message["lot_mw"] = gate.lot_mw
        message["dead_band_mw"] = spec.dead_band_mw
        message["trading_cost"] = spec.trading_cost
        message["gates"] = _encode_gates(spec)
    attribution = schedule.attribution
    if attribution is not None:
        message["completeness"] = attribution.completeness
        message["members"] = attribution.members
        message["parts"] = attribution.components  # The wire name for the order's components.
        if attribution.expert_weights is not None:
            message["expert_weights"] = attribution.expert_weights
        if attribution.revision is not None:
            message["revision"] = attribution.revision
        if attribution.before_overrides is not None:
            curves = zip(spec.curves, attribution.before_overrides, strict=True)
            message["before_overrides"] = dict(curves)
    return dump_to_fit(message)


@lru_cache(maxsize=256)
def _encode_gates(spec: MeterSpec) -> orjson.Fragment:
    """Return the JSON of a meter's gates, from which a reader can work out every deadline."""
    plain = [gate.model_dump(mode="json", exclude_none=True) for gate in spec.all_gates]
    return orjson.Fragment(orjson.dumps(plain))


def encode_score(score: DayScore) -> bytes:
    """Return the JSON of a `ScoreMessage`, with the leads that have a scored interval."""
    spec = score.spec
    tally = score.tally
    scored_rows = np.flatnonzero(tally["n"][:, ORDER_POLICY])
    interval_count = intervals_in_day(spec.timezone, spec.interval, score.day)
    message: dict[str, Any] = {
        "meter": score.meter,
        "date": to_date(score.day),
        "unit": spec.unit,
        "interval_minutes": spec.interval,
        "intervals_in_day": interval_count,
        "leads": ["schedule" if row == SCHEDULE else row for row in scored_rows.tolist()],
        "n": tally["n"][scored_rows, ORDER_POLICY].tolist(),
        "provisional": tally["provisional"][scored_rows, ORDER_POLICY].tolist(),
    }

    # From [measure, row, policy] to [policy, measure, row]. The copy makes rows contiguous.
    by_measure = measures(tally, interval_count)
    table = np.array(list(by_measure.values()), np.float32)[:, scored_rows]
    for policy, policy_rows in zip(POLICIES, table.transpose(2, 0, 1).copy(), strict=True):
        message[policy] = dict(zip(by_measure, policy_rows, strict=True))

    model_mdc = mdc_without_overrides(tally, interval_count)
    if model_mdc is not None:
        message["mdc_without_overrides"] = model_mdc
    if spec.quantiles:
        for name, by_row in quantile_measures(tally).items():
            message[name] = by_row[scored_rows]
    return dump_to_fit(message)


def encode_rejected(
    error: RejectedError,
    source: tuple[str, int, int | None],
    key: bytes | None,
    value: bytes | None,
) -> bytes:
    """Return the JSON of a `RejectedMessage`.

    Parameters
    ----------
    error
        Why the message was rejected.
    source
        The message's topic, partition and offset. A rebuilt message has None as its offset.
    key, value
        The rejected record. Both are cut short if they are very long.
    """
    topic, partition, offset = source
    quoted_value, encoding = _quote(value)
    message = RejectedMessage(
        reason=error.reason,
        detail=error.detail[:_MAX_DETAIL_LENGTH],
        topic=topic,
        partition=partition,
        offset=offset,
        key=None if key is None else key[:_MAX_QUOTED_KEY_BYTES].decode(errors="replace"),
        value=quoted_value,
        encoding=encoding,
        truncated=value is not None and len(value) > _MAX_QUOTED_VALUE_BYTES,
    )
    return message.model_dump_json().encode()


def _quote(value: bytes | None) -> tuple[str | None, Literal["utf-8", "base64"]]:
    """Return the start of a rejected value as text, and the encoding of that text.

    The encoding is base64 if the bytes are not UTF-8, or if JSON's escapes, which can make a text
    six times as long, might take the rejection past a broker's limit.
    """
    if value is None:
        return None, "utf-8"
    quoted = value[:_MAX_QUOTED_VALUE_BYTES]
    try:
        text = quoted.decode()
    except UnicodeDecodeError:
        text = None
    if text is not None and len(orjson.dumps(text)) <= 2 * _MAX_QUOTED_VALUE_BYTES:
        return text, "utf-8"
    return base64.b64encode(quoted).decode(), "base64"


def encode_retraction(retraction: Retraction) -> bytes:
    """Rebuild retracted readings as a reading message, to be corrected and sent again."""
    message = {
        "meter": retraction.meter,
        "time": zones.format_iso(retraction.start_epoch_s),
        "values": np.ascontiguousarray(retraction.values),
    }
    return orjson.dumps(message, option=_WITH_NUMPY)

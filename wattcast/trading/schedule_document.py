"""Encode bids as a schedule document of IEC 62325-451-2, version 5.2.

With this XML document, a balance responsible party tells the system operator its position for a
day. Quantities have no sign, so consumption and production are two time series.
"""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from hashlib import sha256
from math import gcd
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from stream.core import zones
from stream.core.errors import SettingsError
from stream.figures.trades import Periods, Position, Power
from stream.messages.outbox import Schedule
from stream.meters.calendar import to_date
from wattcast.trading.bids import PRODUCT_MINUTES, Bids, Parties

NAMESPACE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"

# From ENTSO-E's code lists. Each list has its own codes, so one code has many meanings.
_TYPE_BALANCE_SCHEDULE = "A01"
_PROCESS_DAY_AHEAD = "A01"
_PROCESS_INTRADAY_TOTAL = "A18"
_CLASSIFICATION_DETAIL = "A01"
_AGGREGATION_PARTY = "A03"
_CODING_SCHEME_EIC = "A01"
_BUSINESS_PRODUCTION = "A01"
_BUSINESS_CONSUMPTION = "A04"
_ROLE_SYSTEM_OPERATOR = "A04"
_ROLE_BALANCE_RESPONSIBLE_PARTY = "A08"
_PRODUCT_ACTIVE_POWER = "8716867000016"
_UNIT_MEGAWATT = "MAW"

_UTC_MINUTE_FORMAT = "%Y-%m-%dT%H:%MZ"
_UTC_SECOND_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
_MW_DECIMALS = 6  # One watt.
_MAX_ID_LENGTH = 35  # The limit of the standard's earlier versions, which suits any receiver.
_IDENTITY = re.compile(
    rb"<mRID>(?P<id>[\w-]+)</mRID>\s*<revisionNumber>(?P<revision>\d{1,9})</revisionNumber>"
)


class _Direction(NamedTuple):
    """What tells the time series of consumption from that of production."""

    series_id: str
    business_type: str
    tag_prefix: str  # Whether the energy goes `out` of the area or `in`.
    sign: int  # That of its volumes in a load's position.


_CONSUMPTION = _Direction("consumption", _BUSINESS_CONSUMPTION, "out", sign=1)
_PRODUCTION = _Direction("production", _BUSINESS_PRODUCTION, "in", sign=-1)


def encode_schedule_document(all_bids: Sequence[Bids]) -> bytes:
    """Encode one meter's whole position for a day, as it is after one gate's bids, as UTF-8 XML.

    The document's revision number is the schedule's version.

    Raises
    ------
    SettingsError
        If the bids lack the three EIC codes, or `all_bids` has more than one schedule's bids.
    """
    parties = all_bids[0].terms.parties
    if parties is None:
        raise SettingsError(
            "a schedule document needs the EIC codes of you, the system operator and the area: set"
            " sender_eic, receiver_eic and area_eic at the top of wattcast.toml, or of the file"
            " that --config names, and start the command or the desk again"
        )
    if len(all_bids) > 1:
        raise SettingsError("a schedule document is one party's: set the gate on one portfolio")
    (bids,) = all_bids

    root = Element("Schedule_MarketDocument", xmlns=NAMESPACE)
    position = _sum_day_position(bids)
    _add_header(root, bids, position.periods, parties)
    # Both series are always written, even as zeros, because a later version may not drop one.
    for direction in (_CONSUMPTION, _PRODUCTION):
        volumes_mw = (direction.sign * bids.schedule.spec.sign * position.mw).clip(0)
        _add_time_series(root, direction, position._replace(mw=volumes_mw), bids, parties)
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True)) + b"\n"


def _sum_day_position(bids: Bids) -> Power:
    """Return the whole delivery day's position after the bids, with 0 where no gate has traded.

    Its periods are the longest products in which all the day's trades so far can be stated.
    """
    trades = [*bids.adjoining_trades, *bids.earlier_trades, bids.trade]
    common_minutes = gcd(*(trade.product_minutes for trade in trades))
    minutes = max(
        (minutes for minutes in PRODUCT_MINUTES if common_minutes % minutes == 0),
        default=min(PRODUCT_MINUTES),
    )
    schedule = bids.schedule
    day_start_epoch_s, day_end_epoch_s = (
        zones.local_time_to_epoch_s(schedule.spec.trading_zone, day, 0)
        for day in (schedule.day, schedule.day + 1)
    )
    period_s = 60 * minutes
    start_epoch_s = day_start_epoch_s + (schedule.start_epoch_s - day_start_epoch_s) % period_s
    periods = Periods(start_epoch_s, minutes, (day_end_epoch_s - day_start_epoch_s) // period_s)
    position = Position(trades).over(periods)
    return position._replace(mw=np.nan_to_num(position.mw))


def read_identity(document: bytes) -> tuple[str, int] | None:
    """Return the id and the revision number of a document that was written here, or None."""
    match = _IDENTITY.search(document)
    return (match["id"].decode(), int(match["revision"])) if match else None


def _build_document_id(schedule: Schedule, parties: Parties) -> str:
    """Return the id that all revisions for one sender, book, area and day share, and no other."""
    # A code has a fixed length, so different books and parties never give the same text.
    subject = f"{parties.sender_eic}{parties.area_eic}{schedule.meter}"
    document_id = f"{to_date(schedule.day):%Y%m%d}-{sha256(subject.encode()).hexdigest()}"
    return document_id[:_MAX_ID_LENGTH]


def _add_header(root: Element, bids: Bids, periods: Periods, parties: Parties) -> None:
    """Add the elements that identify the document, its parties, its day and its area."""
    schedule = bids.schedule
    _add_text(root, "mRID", _build_document_id(schedule, parties))
    _add_text(root, "revisionNumber", schedule.version)
    _add_text(root, "type", _TYPE_BALANCE_SCHEDULE)
    process = _PROCESS_INTRADAY_TOTAL if bids.earlier_trades else _PROCESS_DAY_AHEAD
    _add_text(root, "process.processType", process)
    _add_text(root, "process.classificationType", _CLASSIFICATION_DETAIL)
    _add_eic(root, "sender_MarketParticipant.mRID", parties.sender_eic)
    _add_text(root, "sender_MarketParticipant.marketRole.type", _ROLE_BALANCE_RESPONSIBLE_PARTY)
    _add_eic(root, "receiver_MarketParticipant.mRID", parties.receiver_eic)
    _add_text(root, "receiver_MarketParticipant.marketRole.type", _ROLE_SYSTEM_OPERATOR)
    _add_text(root, "createdDateTime", _format_utc(schedule.issued_epoch_s, _UTC_SECOND_FORMAT))
    _add_time_interval(root, "schedule_Time_Period.timeInterval", periods)
    _add_eic(root, "domain.mRID", parties.area_eic)


def _add_time_series(
    root: Element, direction: _Direction, power: Power, bids: Bids, parties: Parties
) -> None:
    """Add the time series of one direction, with a point for each product."""
    series = SubElement(root, "TimeSeries")
    _add_text(series, "mRID", direction.series_id)
    _add_text(series, "version", bids.schedule.version)
    _add_text(series, "businessType", direction.business_type)
    _add_text(series, "product", _PRODUCT_ACTIVE_POWER)
    _add_text(series, "objectAggregation", _AGGREGATION_PARTY)
    _add_eic(series, f"{direction.tag_prefix}_Domain.mRID", parties.area_eic)
    _add_eic(series, f"{direction.tag_prefix}_MarketParticipant.mRID", parties.sender_eic)
    _add_text(series, "measurement_Unit.name", _UNIT_MEGAWATT)

    period = SubElement(series, "Period")
    _add_time_interval(period, "timeInterval", power.periods)
    _add_text(period, "resolution", f"PT{power.minutes}M")
    quantities_mw = power.mw.round(_MW_DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.
    for position, quantity_mw in enumerate(quantities_mw, start=1):
        point = SubElement(period, "Point")
        _add_text(point, "position", position)
        _add_text(point, "quantity", np.format_float_positional(quantity_mw, trim="-"))


def _add_time_interval(parent: Element, tag: str, periods: Periods) -> None:
    """Add an element with the start of the first product and the end of the last."""
    interval = SubElement(parent, tag)
    _add_text(interval, "start", _format_utc(periods.start_epoch_s, _UTC_MINUTE_FORMAT))
    _add_text(interval, "end", _format_utc(periods.end_epoch_s, _UTC_MINUTE_FORMAT))


def _add_text(parent: Element, tag: str, value: object) -> None:
    """Add an element that holds a value as text."""
    SubElement(parent, tag).text = str(value)


def _add_eic(parent: Element, tag: str, code: str) -> None:
    """Add an element that holds an Energy Identification Code."""
    SubElement(parent, tag, codingScheme=_CODING_SCHEME_EIC).text = code


def _format_utc(epoch_s: int, time_format: str) -> str:
    """Format a time in UTC."""
    return datetime.fromtimestamp(epoch_s, UTC).strftime(time_format)

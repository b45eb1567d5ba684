"""Turn the engine's messages into rows of the record.

The recorder and a run on files both write through `RecordWriter`, so they fill the record alike.
Adding a message again changes nothing, and the order among the topics does not matter.
"""

import time
from collections import defaultdict
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from consumers.pages.search import normalize_for_search
from consumers.record import ledger, overrides, progress, tables, validation
from consumers.record.clock import RecordTime, is_plausible, read_record_time
from consumers.record.member_forecasts import build_member_row, is_known
from consumers.record.overrides import DeskOrigin
from consumers.record.settlement.intake import CostIntake
from consumers.record.upserts import (
    ColumnBuffer,
    Row,
    build_insert,
    upsert,
    upsert_columns,
    with_key,
    write_rows,
)
from stream.messages.base import parse
from stream.messages.book import Override, parse_book_entry
from stream.messages.comparisons import ComparedDay
from stream.messages.day_summary import summarize_day
from stream.messages.desk import Acknowledgement, MemberForecast
from stream.messages.details import (
    ChosenForecasts,
    Detail,
    MemberShares,
    TakenReadings,
    UnscoredDay,
)
from stream.messages.incoming import PRICE_NAMES, Prices
from stream.messages.results import ScheduleMessage, ScoreMessage

RECORDED_TOPICS = ("schedules", "scores", "details", "prices", "book")

_MAX_PENDING_ROWS = 100_000  # Bounds the memory that a long transaction takes.


class RecordWriter:
    """Adds messages to the record, inside one write transaction.

    Most rows are buffered and written in bulk, so call `flush` before the transaction commits.

    Parameters
    ----------
    connection
        The connection of a write transaction.
    run_epoch_s
        The time of the run that the messages come from, or None if they are read from Kafka.
    """

    def __init__(self, connection: sa.Connection, run_epoch_s: int | None = None) -> None:
        """Start with empty buffers."""
        self._connection = connection
        # All of a run's schedules reach the record at the same time.
        self._run_time = None if run_epoch_s is None else read_record_time(connection, run_epoch_s)
        self._untraded_books: set[str] = set()  # See `ledger.Arrival`.
        self._clock_epoch_s = 0
        self._meters_to_revise: set[str] = set()  # See `_revise_overridden_days`.
        # By meter, gate and start. See `_add_schedule`.
        self._held_schedules: dict[tuple[str, str, datetime], ScheduleMessage] = {}
        self._pending_rows: dict[sa.Table, ColumnBuffer] = defaultdict(ColumnBuffer)
        self._pending_prices: list[Row] = []
        self._pending_meters: dict[str, Row] = {}
        self._costs = CostIntake(connection)

    def add_message(
        self,
        topic: str,
        key: str,
        value: bytes | None,
        origin: DeskOrigin | None = None,
        published_epoch_s: int | None = None,
    ) -> None:
        """Add one message to the record.

        Parameters
        ----------
        topic
            The topic's name without its prefix. Any but `RECORDED_TOPICS` is ignored.
        key
            The message's key, which only the book topic uses.
        value
            The message as JSON. On the book topic, None deletes the entry with that key.
        origin
            Given for a message of the book topic that was relayed from the desk.
        published_epoch_s
            When the message was put on its topic, if it is read from Kafka.

        Raises
        ------
        RejectedError
            If a price or an entry of the book is not valid. Nothing has then been added.
        Exception
            Of any other type, if the message cannot be recorded. A part of it may have been added,
            so the transaction must not commit.
        """
        match topic:
            case "schedules":
                schedule = ScheduleMessage.model_validate_json(value or b"")
                self._add_schedule(schedule, published_epoch_s)
            case "scores":
                self._add_score(ScoreMessage.model_validate_json(value or b""))
            case "details":
                self._add_detail(Detail.model_validate_json(value or b""))
            case "prices":
                self._add_prices(parse(Prices, value))
            case "book":
                self._add_book_entry(key, value, origin)
        row_count = sum(buffer.row_count for buffer in self._pending_rows.values())
        if row_count + len(self._pending_prices) > _MAX_PENDING_ROWS:
            self.write_buffered_rows()

    @property
    def is_holding_schedules(self) -> bool:
        """Return whether a run's schedule for a gate that is still open waits for `flush`."""
        return bool(self._held_schedules)

    def flush(self) -> None:
        """Write all buffered rows, and the schedules that were held back for the end of a run."""
        for message in self._held_schedules.values():
            self._store_schedule(message, published_epoch_s=None)
        self._held_schedules.clear()
        self.write_buffered_rows()

    def write_buffered_rows(self) -> None:
        """Write the buffered rows, and bring all that is derived from them up to date."""
        self._write_meters()
        self._costs.note_prices(self._pending_prices)
        upsert(self._connection, tables.prices, self._pending_prices)
        for table, buffer in self._pending_rows.items():
            upsert_columns(self._connection, table, buffer.columns)
        self._costs.flush()
        if self._clock_epoch_s > progress.read_clock_epoch_s(self._connection):
            progress.write_counters(self._connection, {progress.CLOCK_EPOCH_S: self._clock_epoch_s})
        self._revise_overridden_days()
        self._pending_rows.clear()
        self._pending_prices.clear()
        self._pending_meters.clear()

    def _advance_clock(self, epoch_s: int) -> None:
        """Move the record's clock on to a time, unless that is far ahead of the wall clock."""
        if self._clock_epoch_s < epoch_s and is_plausible(epoch_s):
            self._clock_epoch_s = epoch_s

    def _read_time(self) -> RecordTime:
        """Return the run's time, or else the time by the record's clock with the buffered messages.

        A buffered message never moves that clock past the wall clock.
        """
        reached_epoch_s = min(self._clock_epoch_s, int(time.time()))
        return self._run_time or read_record_time(self._connection, reached_epoch_s)

    def _revise_overridden_days(self) -> None:
        """Apply the overrides in force again to the open days of the meters marked for it.

        Topics have no order among them. So a schedule may be recorded before an override that the
        engine had already applied to it, or before the schedule of one of its sub-portfolios.
        """
        if self._meters_to_revise and overrides.has_log_entries(self._connection):
            for meter in sorted(self._meters_to_revise):
                ledger.revise(self._connection, meter, self._read_time())
        self._meters_to_revise.clear()

    def _update_meter(self, meter: str, **columns: Any) -> None:
        """Buffer a meter's row of `meters`, with whichever of its columns a message gives."""
        if meter not in self._pending_meters:
            search_text = normalize_for_search(meter)
            self._pending_meters[meter] = {"meter": meter, "search": search_text}
        self._pending_meters[meter].update(columns)

    def _add_schedule(self, message: ScheduleMessage, published_epoch_s: int | None) -> None:
        """Store a schedule, or hold it until `flush` if its run may still issue it again.

        A run may pass the time at which a schedule is ready, and issue it again at its own time.
        Nobody has seen the first, so only a run's last schedule for an open gate is a revision.
        """
        validation.check_schedule(message)
        if self._run_time and message.gate and message.gate.timestamp() >= self._run_time.epoch_s:
            key = (message.meter, message.gate_name, message.start)
            self._held_schedules.pop(key, None)  # Parents stay behind their sub-portfolios.
            self._held_schedules[key] = message
        else:
            self._store_schedule(message, published_epoch_s)

    def _store_schedule(self, message: ScheduleMessage, published_epoch_s: int | None) -> None:
        """Store a schedule as a numbered revision, and note that its meter has a gate."""
        self._advance_clock(int(message.issued.timestamp()))
        # The ledger reads the members' forecasts.
        if member_rows := self._pending_rows.pop(tables.member_forecasts, None):
            upsert_columns(self._connection, tables.member_forecasts, member_rows.columns)
        untraded_books = self._untraded_books if self._run_time else None
        arrival = ledger.Arrival(self._read_time(), published_epoch_s, untraded_books)
        with self._costs.deferring_restatements():
            has_desk_overrides = ledger.add_schedule(self._connection, message, arrival)
        if has_desk_overrides and not self._run_time:
            # Its parent portfolios' schedules may have been recorded first, without the overrides.
            self._meters_to_revise.add(message.meter)
        self._update_meter(
            message.meter,
            has_gate=True,
            unit=message.unit,
            interval_minutes=message.interval_minutes,
        )
        if "timezone" in message.model_fields_set:  # The default must not replace a known zone.
            self._update_meter(message.meter, timezone=message.timezone)

    def _add_score(self, message: ScoreMessage) -> None:
        """Buffer a day's score."""
        row = _build_score_row(message)
        validation.check_score(
            message, (value for value in row.values() if isinstance(value, float))
        )
        self._pending_rows[tables.scores].add_row(row)
        self._costs.note_score(row)
        self._update_meter(message.meter, unit=message.unit)

    def _add_detail(self, detail: Detail) -> None:
        """Add a message of the details topic, according to its kind."""
        match detail.root:
            case TakenReadings() as readings:
                validation.check_readings(readings)
                self._add_readings(readings)
            case ChosenForecasts() as forecasts:
                validation.check_forecasts(forecasts)
                self._add_forecasts(forecasts)
            case MemberShares() as shares:
                validation.check_member_errors(shares)
                self._add_member_errors(shares)
            case UnscoredDay() as day:
                validation.check_score(day, figures=())
                self._add_unscored_day(day)
            case ComparedDay() as comparison:
                self._add_comparison(comparison)
            case MemberForecast() as forecast:
                validation.check_member_forecast(forecast)
                self._add_member_forecast(forecast)
            case Acknowledgement() as acknowledgement:
                overrides.acknowledge(self._connection, [acknowledgement.entry])

    def _add_member_forecast(self, forecast: MemberForecast) -> None:
        """Buffer a member's forecast, or a sub-portfolio's weights.

        The desk may have overridden a sub-portfolio before its first weights were recorded. The
        parent's schedule then lacks that override, so the sub-portfolio is marked to be revised.
        """
        self._pending_rows[tables.member_forecasts].add_row(build_member_row(forecast))
        is_sub_portfolio = forecast.expected is None
        if is_sub_portfolio and not self._run_time and not is_known(self._connection, forecast):
            self._meters_to_revise.add(forecast.meter)

    def _add_unscored_day(self, message: UnscoredDay) -> None:
        """Store a day that has no score yet. Its score, on another topic, may have come first."""
        statement = build_insert(self._connection, tables.scores).on_conflict_do_nothing()
        row = _build_score_row(message)
        write_rows(self._connection, statement, [row])
        self._costs.note_score(row)
        self._update_meter(message.meter)

    def _add_comparison(self, message: ComparedDay) -> None:
        """Buffer what a meter and its challenger cost on a day."""
        row = message.model_dump(exclude={"kind", "date"}) | {"day": message.date}
        validation.check_score(
            message, (value for value in row.values() if isinstance(value, float))
        )
        self._pending_rows[tables.comparisons].add_row(row)
        self._update_meter(message.meter)

    def _add_readings(self, message: TakenReadings) -> None:
        """Buffer a run of readings. Each counts as received no sooner than its interval's end."""
        self._update_meter(
            message.meter,
            unit=message.unit,
            timezone=message.timezone,
            interval_minutes=message.interval_minutes,
            is_portfolio=message.is_portfolio,
        )
        self._costs.note_readings(message)
        step_s = 60 * message.interval_minutes
        if len(message.quality) != len(message.values):
            raise ValueError("the readings' values and qualities differ in number")
        positions = [i for i, value in enumerate(message.values) if value is not None]
        if not positions:
            return
        starts_epoch_s = [message.start + i * step_s for i in positions]
        received_epoch_s = [max(message.received, start + step_s) for start in starts_epoch_s]
        columns: dict[str, list[Any]] = {
            "meter": [message.meter] * len(positions),
            "time": starts_epoch_s,
            "received": received_epoch_s,
            "value": [message.values[i] for i in positions],
            "quality": [message.quality[i] for i in positions],
        }
        self._pending_rows[tables.readings].add_columns(columns)
        # The times rise, so the last that is plausible is the latest.
        self._advance_clock(next(filter(is_plausible, reversed(received_epoch_s)), 0))

    def _add_forecasts(self, message: ChosenForecasts) -> None:
        """Buffer a row for each position in the message's parallel lists."""
        columns = {"time": message.time, "lead": message.lead, "issued": message.issued}
        for curve, column in tables.CURVE_COLUMNS.items():
            columns[column] = getattr(message, curve)
        key = {"meter": message.meter}
        self._pending_rows[tables.forecasts].add_columns(with_key(key, columns))

    def _add_member_errors(self, message: MemberShares) -> None:
        """Store one partition's members' volumes and errors of a day, and register those meters."""
        self._costs.add_members(message)
        for name in message.members:
            self._update_meter(name)
        if not message.volumes:
            return
        for member in message.volumes.members:
            self._update_meter(member.meter)
            if member.unit:
                grid = {"unit": member.unit, "interval_minutes": member.interval_minutes}
                self._update_meter(member.meter, **grid)

    def _add_prices(self, message: Prices) -> None:
        """Buffer a row for each price that a message gives."""
        shared_columns = {
            "time": int(message.time.timestamp()),
            "meter_group": message.group or "",
            "issued": int(message.issued.timestamp()) if message.issued else 0,
            "minutes": message.interval_minutes,
        }
        prices = message.model_dump(include=set(PRICE_NAMES), exclude_none=True)
        self._pending_prices.extend(
            shared_columns | {"name": name, "price": price_per_mwh}
            for name, price_per_mwh in prices.items()
        )

    def _add_book_entry(self, key: str, value: bytes | None, origin: DeskOrigin | None) -> None:
        """Store or withdraw an override. The book topic's other entries are not recorded."""
        changed_meter = None
        if value is None:
            changed_meter = overrides.apply_tombstone(self._connection, key, origin)
        elif value:
            entry = parse_book_entry(value)
            # Workers refuse an entry that comes under another key than its own.
            if isinstance(entry, Override) and key == entry.key:
                has_changed = overrides.add_override(self._connection, entry, origin)
                changed_meter = entry.meter if has_changed else None
        # A run's schedules come after its overrides.
        if changed_meter is not None and not self._run_time:
            self._meters_to_revise.add(changed_meter)

    def _write_meters(self) -> None:
        """Write the buffered rows of `meters`, with one statement for each set of columns."""
        rows_by_columns: dict[frozenset[str], list[Row]] = defaultdict(list)
        for row in self._pending_meters.values():
            rows_by_columns[frozenset(row)].append(row)
        for rows in rows_by_columns.values():
            upsert(self._connection, tables.meters, rows)


def _build_score_row(message: ScoreMessage | UnscoredDay) -> Row:
    """Return a day's row of `scores`: that of its schedule, or else that of its furthest lead."""
    figures = summarize_day(message)._asdict()
    stored = {name: value for name, value in figures.items() if name in tables.scores.c}
    return {"meter": message.meter, "day": message.date, **stored}

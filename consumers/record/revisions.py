"""Store and read the revisions of a gate's schedule for a day. No revision is ever changed.

A *revision* is one forecast with the overrides that were in force. Its number is called `version`,
and rises across all the gates of its day. Its *head* is its metadata, in a row of `schedules`. It
also has a row of `schedule_intervals` for each interval, and a row of `schedule_findings` for each
finding. Its curves are the expected load, the order and the quantiles. Its components are the
attribution of the order, and add up to it.

`consumers.record.ledger` decides when there is a new revision, and whether it counts as bought.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple, Self
from zlib import crc32

import numpy as np
import orjson
import sqlalchemy as sa

from consumers.record.bookings import GateKey, GateRank, Volumes
from consumers.record.tables import (
    CURVE_COLUMNS,
    matches,
    schedule_findings,
    schedule_intervals,
    schedules,
)
from consumers.record.upserts import Columns, Row, insert_columns, insert_rows, with_key
from stream.core import zones
from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER_COMPONENTS
from stream.figures.trades import Periods, TradingRules
from stream.messages.findings import Finding, findings_to_plain, warning_codes
from stream.messages.outbox import Schedule
from stream.messages.results import ScheduleMessage
from stream.meters.calendar import to_date
from stream.meters.closures import GateClosure, closures_for_day, find_closure
from stream.meters.spec import MeterSpec

# The meter's settings that are needed to apply an override to a schedule, or to export it.
_STORED_SETTINGS = {"timezone", "kind", "market", "min_value", "max_value"}
_HEADS_OF_DAY = sa.select(schedules).where(matches(schedules, "meter", "day")).order_by("version")

PlainCurves = dict[str, list[float]]  # A value for each interval, by the curve's name.


class Origin(StrEnum):
    """What led to a revision. The values are stored."""

    FORECAST = "forecast"  # The engine issued a schedule.
    OVERRIDE = "override"  # An override was entered or withdrawn.
    TERMS = "terms"  # The hedges, earlier trades or settings changed after bids were served.


class RevisionHead(NamedTuple):
    """A revision's metadata, without its curves: its row of `schedules`."""

    meter: str
    day: date
    version: int
    issued_epoch_s: int
    gate_epoch_s: int
    start_epoch_s: int
    newest_reading_epoch_s: int  # The end of the newest reading that it used.
    status: str
    unit: str
    interval_minutes: int
    interval_count: int
    gate: GateKey
    rules: TradingRules  # The gate's own product and lot, and the book's dead band.
    # The fields of each gate that the book had. It is empty for a schedule of release 3.0.
    gate_definitions: list[dict[str, Any]]
    completeness: float | None  # The share of actual readings in the day up to the newest.
    member_count: int | None  # None unless the meter is a portfolio.
    total_order: float  # The sum of the order over the intervals, in `unit`.
    checksum: int  # Of the status and the standard curves.
    warning_codes: str  # Those of its findings that are warnings, with spaces between them.
    engine_version: int  # The engine's own number for the forecast.
    settings: dict[str, Any]  # Some arguments of `MeterSpec`.
    chosen_quantiles: PlainCurves  # The curves, as `p25`, that have no column.
    curves_before_overrides: PlainCurves | None  # Without the book's own, if those changed any.
    # Without its members' overrides either. None until the record has had to work those out.
    forecast_curves: PlainCurves | None = None
    origin: Origin = Origin.FORECAST
    desk_entry: int | None = None  # The entry of the desk's log that made it, if one did.
    made_epoch_s: int | None = None  # By the record's clock. None if made before format 2.
    is_wall_time: bool = False  # Whether that clock was the wall clock.
    is_in_time: bool = False  # Whether it can count as bought.
    expert_weights: dict[str, float] | None = None  # By name, if the forecast mixes several.

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> Self:
        """Build a head from a row of `schedules`. Format 1 had fewer keys in `more`."""
        return cls(
            meter=row.meter,
            day=row.day,
            version=row.version,
            issued_epoch_s=row.issued,
            gate_epoch_s=row.gate,
            start_epoch_s=row.start,
            newest_reading_epoch_s=row.newest_reading,
            status=row.status,
            unit=row.unit,
            interval_minutes=row.interval_minutes,
            interval_count=row.interval_count,
            gate=GateKey.from_row(row),
            rules=TradingRules(**row.more.get("rules", {})),
            gate_definitions=row.more.get("gates", []),
            completeness=row.completeness,
            member_count=row.members,
            total_order=row.total,
            checksum=row.checksum,
            warning_codes=row.more.get("warnings", ""),
            engine_version=row.more["number"],
            settings=row.more["settings"],
            chosen_quantiles=row.more["quantiles"],
            curves_before_overrides=row.more["before_overrides"],
            forecast_curves=row.more.get("forecast"),
            origin=Origin(row.origin),
            desk_entry=row.more.get("desk_entry"),
            made_epoch_s=row.made,
            is_wall_time=row.is_wall_time,
            is_in_time=row.is_in_time,
            expert_weights=row.more.get("expert_weights"),
        )

    def to_row(self) -> Row:
        """Return the head as a row of `schedules`."""
        return {
            "meter": self.meter,
            "day": self.day,
            "version": self.version,
            "issued": self.issued_epoch_s,
            "gate": self.gate_epoch_s,
            "start": self.start_epoch_s,
            "newest_reading": self.newest_reading_epoch_s,
            "status": self.status,
            "unit": self.unit,
            "completeness": self.completeness,
            "total": self.total_order,
            "members": self.member_count,
            "interval_minutes": self.interval_minutes,
            "checksum": self.checksum,
            "interval_count": self.interval_count,
            **self.gate.to_columns(),
            "made": self.made_epoch_s,
            "is_wall_time": self.is_wall_time,
            "origin": self.origin.value,
            "is_in_time": self.is_in_time,
            "more": {
                "number": self.engine_version,
                "settings": self.settings,
                "quantiles": self.chosen_quantiles,
                "before_overrides": self.curves_before_overrides,
                "forecast": self.forecast_curves,
                "warnings": self.warning_codes,
                "desk_entry": self.desk_entry,
                "rules": self.rules._asdict(),
                "gates": self.gate_definitions,
                "expert_weights": self.expert_weights,
            },
        }

    @property
    def spec(self) -> MeterSpec:
        """Return the meter's settings as stored with the revision. Others have their defaults."""
        levels = tuple(float(name.removeprefix("p")) / 100 for name in self.chosen_quantiles)
        settings = self.settings | {
            "unit": self.unit,
            "interval": self.interval_minutes,
            "quantiles": levels,
            "dead_band_mw": self.rules.dead_band_mw,
        }
        definitions = self.gate_definitions or [self._infer_gate(_create_spec(**settings))]
        return _create_spec(**settings, gates=orjson.dumps(definitions).decode())

    def _infer_gate(self, spec: MeterSpec) -> dict[str, Any]:
        """Define a gate that closes the day before, for a revision with no gate definitions."""
        zone = spec.gate_zone
        clock_s = self.gate_epoch_s + zones.utc_offset_at(zone, self.gate_epoch_s)
        return {"name": self.gate.name, "closes": f"{datetime.fromtimestamp(clock_s, UTC):%H:%M}"}

    @property
    def gate_name(self) -> str:
        """Return the name of the revision's gate."""
        return self.gate.name

    @property
    def rank(self) -> GateRank:
        """Return the sort key that puts a day's gates in the order in which they trade."""
        return self.gate_epoch_s, self.gate

    @property
    def gate_names(self) -> list[str]:
        """Return the names of all the gates that the book had when the revision was made."""
        return [gate["name"] for gate in self.gate_definitions] or [self.gate.name]

    @property
    def end_epoch_s(self) -> int:
        """Return the end of the last interval."""
        return self.start_epoch_s + 60 * self.interval_minutes * self.interval_count

    @property
    def intervals(self) -> Periods:
        """Return the intervals that the revision's gate delivers."""
        return Periods(self.start_epoch_s, self.interval_minutes, self.interval_count)

    @property
    def closure(self) -> GateClosure:
        """Return the occurrence of its gate that the revision was made for."""
        gate = self.spec.gate_named(self.gate.name)
        assert gate is not None
        start_epoch_s = self.gate.product_epoch_s or self.start_epoch_s
        day = to_day_number(self.day)
        return GateClosure(gate, day, start_epoch_s, self.end_epoch_s, self.gate_epoch_s)

    def list_closures(self, day: date) -> list[GateClosure]:
        """Return the closures of all the book's gates for any day, in order of deadline."""
        return closures_for_day(self.spec.all_gates, to_day_number(day))


def to_day_number(day: date) -> int:
    """Convert a date to days since 1970."""
    return (day - to_date(0)).days


class RevisionKey(NamedTuple):
    """What identifies a revision."""

    meter: str
    day: date
    version: int

    @classmethod
    def of(cls, head: RevisionHead) -> Self:
        """Return the key of a revision, given its head."""
        return cls(head.meter, head.day, head.version)

    @classmethod
    def of_schedule(cls, schedule: Schedule) -> Self:
        """Return the key of the revision with the same meter, day and version as a schedule."""
        return cls(schedule.meter, to_date(schedule.day), schedule.version)


@lru_cache(maxsize=256)
def _create_spec(**settings: Any) -> MeterSpec:
    """Build a `MeterSpec`. It is cached, since a list of books asks for the same one often."""
    return MeterSpec(**settings)


class ScheduleRevision(NamedTuple):
    """One revision of a day's schedule. Each array has a float64 for every interval."""

    head: RevisionHead
    curves: dict[str, Array]
    components: dict[str, Array]  # Without those that are zero all day.
    checks: tuple[Finding, ...]

    @classmethod
    def from_message(cls, message: ScheduleMessage) -> Self:
        """Build a revision from one of the engine's schedules, under the engine's number.

        Raises `ValueError` if the schedule's gate is rolling and has no product at its start.
        """
        curves = _to_arrays(message.named_curves())
        has_own_gate = any(gate.name == message.gate_name for gate in message.gates)
        gates = message.gates if has_own_gate else ()
        head = RevisionHead(
            meter=message.meter,
            day=message.date,
            version=message.version,
            issued_epoch_s=int(message.issued.timestamp()),
            gate_epoch_s=int((message.gate or message.issued).timestamp()),
            start_epoch_s=int(message.start.timestamp()),
            newest_reading_epoch_s=int(message.newest_reading.timestamp()),
            status=message.status,
            unit=message.unit,
            interval_minutes=message.interval_minutes,
            interval_count=len(message.order),
            gate=GateKey(message.gate_name),
            rules=TradingRules(message.product_minutes, message.lot_mw, message.dead_band_mw),
            gate_definitions=[gate.model_dump(mode="json", exclude_none=True) for gate in gates],
            completeness=message.completeness,
            member_count=message.members,
            expert_weights=message.expert_weights,
            warning_codes=warning_codes(message.checks),
            engine_version=message.version,
            settings=message.model_dump(include=_STORED_SETTINGS),
            curves_before_overrides=message.before_overrides,
            **_summarize_curves(message.status, curves),
        )
        gate = head.closure.gate
        if closure := find_closure(gate, to_day_number(head.day), head.start_epoch_s):
            head = head._replace(gate=GateKey.of(closure))
        elif gate.is_rolling:
            raise ValueError(f"the gate {gate.name} has no product at the schedule's start")
        return cls(head, curves, _to_arrays(message.parts), tuple(message.checks))

    def to_message(self) -> ScheduleMessage:
        """Return the revision as a message of the schedules topic, for the engine to adopt."""
        head = self.head
        fields = {
            "meter": head.meter,
            "date": head.day,
            "version": head.version,
            "revision": head.version,
            "issued": datetime.fromtimestamp(head.issued_epoch_s, UTC),
            "gate": datetime.fromtimestamp(head.gate_epoch_s, UTC),
            "start": datetime.fromtimestamp(head.start_epoch_s, UTC),
            "end": datetime.fromtimestamp(head.end_epoch_s, UTC),
            "gate_name": head.gate_name,
            "gates": head.gate_definitions,
            **head.rules._asdict(),
            "newest_reading": datetime.fromtimestamp(head.newest_reading_epoch_s, UTC),
            "interval_minutes": head.interval_minutes,
            "unit": head.unit,
            "status": head.status,
            "completeness": head.completeness,
            "members": head.member_count,
            "expert_weights": head.expert_weights,
            "parts": to_plain_curves(self.components),
            "before_overrides": head.curves_before_overrides,
            "checks": self.checks,
        }
        return ScheduleMessage.model_validate(fields | head.settings | to_plain_curves(self.curves))

    def to_schedule(self) -> Schedule:
        """Return the revision in the engine's form, which the writers of files take."""
        head = self.head
        spec = head.spec
        return Schedule(
            meter=head.meter,
            spec=spec,
            day=to_day_number(head.day),
            issued_epoch_s=head.issued_epoch_s,
            start_epoch_s=head.start_epoch_s,
            newest_reading_end_epoch_s=head.newest_reading_epoch_s,
            curves=np.array([self.curves[name] for name in spec.curves], np.float32),
            status=head.status,
            version=head.version,
            checks=self.checks,
            closure=head.closure,
        )

    def with_head(self, **changes: Any) -> Self:
        """Return a copy with some fields of the head replaced."""
        return self._replace(head=self.head._replace(**changes))

    def with_curves(self, curves: dict[str, Array], components: dict[str, Array]) -> Self:
        """Return a copy with other curves and components, and with the head brought up to date."""
        changed = self.with_head(**_summarize_curves(self.head.status, curves))
        nonzero = {name: values for name, values in components.items() if values.any()}
        return changed._replace(curves=curves, components=nonzero)

    @property
    def order(self) -> Volumes:
        """Return the amount to buy in each interval."""
        head = self.head
        values = self.curves["order"].tolist()
        return Volumes(head.start_epoch_s, head.interval_minutes, head.unit, values)

    @property
    def end_epoch_s(self) -> int:
        """Return the end of the last interval."""
        return self.head.end_epoch_s

    @property
    def interval_starts_epoch_s(self) -> range:
        """Return the start of each interval."""
        return self.order.interval_starts_epoch_s


def _to_arrays(curves: Mapping[str, Sequence[float]]) -> dict[str, Array]:
    """Convert lists of numbers to arrays, by name."""
    return {name: np.array(values, float) for name, values in curves.items()}


def to_plain_curves(curves: Mapping[str, Array]) -> PlainCurves:
    """Convert arrays to lists of numbers, by name."""
    return {name: values.tolist() for name, values in curves.items()}


def _summarize_curves(status: str, curves: Mapping[str, Array]) -> dict[str, Any]:
    """Return a head's `total_order`, `checksum` and `chosen_quantiles`, from its curves."""
    standard = np.array([curves[name] for name in CURVE_COLUMNS])
    chosen = {name: values for name, values in curves.items() if name not in CURVE_COLUMNS}
    return {
        "total_order": sum(curves["order"].tolist()),
        "checksum": crc32(status.encode() + standard.tobytes()),
        "chosen_quantiles": to_plain_curves(chosen),
    }


def insert_revision(connection: sa.Connection, revision: ScheduleRevision) -> None:
    """Store a revision under the number in its head, which its day must not have yet."""
    head = revision.head
    key = RevisionKey.of(head)._asdict()
    insert_rows(connection, schedules, [head.to_row()])
    insert_columns(connection, schedule_intervals, with_key(key, _build_interval_columns(revision)))
    finding_rows = [
        key | {"number": number} | finding
        for number, finding in enumerate(findings_to_plain(revision.checks), start=1)
    ]
    insert_rows(connection, schedule_findings, finding_rows)


def _build_interval_columns(revision: ScheduleRevision) -> Columns:
    """Return a revision's columns of `schedule_intervals`, without its key.

    A component that the revision omits is zero. If it has no attribution at all, they are null.
    """
    starts_epoch_s = revision.interval_starts_epoch_s
    columns: dict[str, Sequence[Any]] = {"time": starts_epoch_s}
    for curve, column in CURVE_COLUMNS.items():
        columns[column] = revision.curves[curve].tolist()
    components = to_plain_curves(revision.components)
    omitted_component = [0.0 if components else None] * len(starts_epoch_s)
    for component in ORDER_COMPONENTS:
        columns[component] = components.get(component, omitted_component)
    return columns


def read_heads(
    connection: sa.Connection, meter: str, day: date, gate: GateKey | None = None
) -> list[RevisionHead]:
    """Return the heads of a meter's revisions for a day, oldest first: all, or one gate's."""
    query = _HEADS_OF_DAY
    if gate is not None:
        query = query.filter_by(**gate.to_columns())
    rows = connection.execute(query, {"meter": meter, "day": day})
    return [RevisionHead.from_row(row) for row in rows]


def read_head(connection: sa.Connection, key: RevisionKey) -> RevisionHead:
    """Return the head of a revision. Raises `LookupError` if the record does not have it."""
    row = connection.execute(sa.select(schedules).filter_by(**key._asdict())).first()
    if row is None:
        raise LookupError("the revision is not in the record")
    return RevisionHead.from_row(row)


def read_newest_head(
    connection: sa.Connection, meter: str, gate_name: str | None = None
) -> RevisionHead | None:
    """Return the head of the last revision of a meter's latest day, or a gate's, if it has any."""
    newest_first = (schedules.c.day.desc(), schedules.c.version.desc())
    query = sa.select(schedules).filter_by(meter=meter).order_by(*newest_first).limit(1)
    if gate_name is not None:
        query = query.filter_by(gate_name=gate_name)
    row = connection.execute(query).first()
    return RevisionHead.from_row(row) if row else None


def find_standing(heads: Sequence[RevisionHead]) -> RevisionHead | None:
    """Return the head that *stands* among a gate's: the newest that was made in time, if any."""
    return next((head for head in reversed(heads) if head.is_in_time), None)


def read_revision(connection: sa.Connection, head: RevisionHead) -> ScheduleRevision:
    """Read a revision's curves, components and findings, given its head."""
    key = RevisionKey.of(head)._asdict()
    interval_query = (
        sa.select(*schedule_intervals.c[(*CURVE_COLUMNS.values(), *ORDER_COMPONENTS)])
        .filter_by(**key)
        .order_by(schedule_intervals.c.time)
    )
    intervals = np.array([tuple(row) for row in connection.execute(interval_query)], float)
    columns = dict(zip((*CURVE_COLUMNS, *ORDER_COMPONENTS), intervals.T, strict=True))
    curves = {name: columns[name] for name in CURVE_COLUMNS} | _to_arrays(head.chosen_quantiles)
    # Null has become NaN.
    components = {
        name: columns[name] for name in ORDER_COMPONENTS if np.nan_to_num(columns[name]).any()
    }
    finding_query = sa.select(schedule_findings).filter_by(**key).order_by("number")
    finding_rows = connection.execute(finding_query).mappings()
    checks = tuple(Finding.model_validate(dict(row)) for row in finding_rows)
    return ScheduleRevision(head, curves, components, checks)

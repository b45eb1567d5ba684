"""Prometheus metrics that say whether the next gate has its schedules, and which are flagged.

A *gate* is a recurring deadline by which a *schedule*, the order for each interval of a delivery
day, must be placed. A schedule is *due* `ready_minutes` before its gate, and is *flagged* if one of
the checks on it has given a warning. The metrics are labelled by the gate's name and by *group*: a
named set of meters that share settings.

With each commit, the worker takes a copy of which schedules stand. A scrape compares that copy
with the wall clock, and not with the engine's event time. A schedule therefore shows as missing
whatever the cause, even if the engine's clock has stopped. The *engine* holds and forecasts the
meters of one partition. Its *outbox* collects its output, in which the *journal* lists the changes
to meters, and `snapshots_due` names the meters that must be stored whole. A *spec* is one meter's
settings. The *fleet* is the settings of all meters and portfolios.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from prometheus_client.core import GaugeMetricFamily, Metric

from stream.core.errors import SettingsError
from stream.engine.engine import Engine
from stream.messages.changes import GateChange, NewSettings
from stream.messages.findings import warning_codes
from stream.messages.outbox import Outbox
from stream.meter_store.meter import Meter
from stream.meters.calendar import to_date
from stream.meters.closures import GateClosure, ScheduleKey, next_closures
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.meters.gates import Gate
from stream.meters.spec import MeterSpec

_STATES = ("pending", "missing", "flagged", "ready")
# A gate stays the current one for this long after it closes. With no `ready_minutes`, its schedule
# comes only as it closes, and could otherwise never be reported.
_AFTER_GATE_S = 3600


class GateCondition(NamedTuple):
    """A meter's settings and the warnings on its schedules. Many meters have equal conditions."""

    spec: MeterSpec
    # For each current schedule: its key, and its warning codes, separated by spaces.
    warnings_by_key: tuple[tuple[ScheduleKey, str], ...]


class GateTracker:
    """Counts an engine's meters by their `GateCondition`, looking only at those that change."""

    def __init__(self, engine: Engine) -> None:
        """Count all of an engine's meters that have a gate."""
        self._engine = engine
        self._portfolio_specs = _gated_portfolio_specs(engine.fleet)
        self._counts: Counter[GateCondition] = Counter()
        self._condition_by_meter: dict[str, GateCondition] = {}
        self._shared_conditions: dict[GateCondition, GateCondition] = {}  # These save memory.
        self._recount(engine.meters)

    def update(self, outbox: Outbox, changed_meters: set[str]) -> None:
        """Recount the meters that are new, or whose schedules or settings have changed.

        `outbox` is the engine's output since the last call, and `changed_meters` names the meters
        whose state has changed in that time.
        """
        fleet = self._engine.fleet
        if not fleet.has_gates:  # Only portfolios can have a gate, so their members are skipped.
            self._recount(changed_meters.intersection(fleet.portfolios))
            return
        names = changed_meters.difference(self._condition_by_meter) | outbox.snapshots_due
        for name, change in outbox.journal:
            if isinstance(name, str) and isinstance(change, GateChange | NewSettings):
                names.add(name)
        self._recount(names)

    def snapshot(self) -> Counter[GateCondition]:
        """Return a copy of the counts. A portfolio with no readings yet counts with no schedule."""
        counts = self._counts.copy()
        for name, spec in self._portfolio_specs.items():
            if self._engine.owns(name) and name not in self._engine.meters:
                counts[GateCondition(spec, ())] += 1
        return counts

    def _recount(self, names: Iterable[str]) -> None:
        """Count some meters under their current condition, in place of their previous one."""
        meters = self._engine.meters
        for name in names:
            if previous := self._condition_by_meter.pop(name, None):
                self._counts[previous] -= 1
                if not self._counts[previous]:
                    del self._counts[previous]
                    del self._shared_conditions[previous]
            meter = meters.get(name)
            if meter is None or not meter.model.spec.has_gates:
                continue
            schedules = self._engine.gates_of(name).schedules.values()
            warnings = tuple((issued.key, warning_codes(issued.checks)) for issued in schedules)
            condition = GateCondition(meter.model.spec, warnings)
            condition = self._shared_conditions.setdefault(condition, condition)
            self._condition_by_meter[name] = condition
            self._counts[condition] += 1


def _gated_portfolio_specs(fleet: Fleet) -> dict[str, MeterSpec]:
    """Return the spec of each portfolio with a gate, as far as the settings alone give it."""
    specs = {}
    for name in fleet.portfolios:
        with suppress(SettingsError):  # The settings may be valid only with the members' interval.
            specs[name] = fleet.spec_for(name, SeriesMetadata())
    return {name: spec for name, spec in specs.items() if spec.has_gates}


def _current_closures(gate: Gate, now_epoch_s: int) -> list[GateClosure]:
    """Return the closures of a gate's next deadline, or of one that has only just passed.

    A *closure* is one occurrence of a gate, for one delivery day. A deadline that buys several days
    has several.
    """
    lingers_s = _AFTER_GATE_S
    if gate.is_rolling:  # Each product's gate gives way to the next.
        lingers_s = 60 * (gate.product_minutes or 0) - 1
    return next_closures([gate], now_epoch_s - lingers_s)


def describe_gates(engine: Engine, meter: Meter) -> list[dict[str, Any]]:
    """Return each of a meter's gates for its view: when it next closes, and what it has issued.

    `closes` is the first deadline from the engine's time on, in epoch seconds. `schedules` has the
    gate's schedules that stand, oldest first.
    """
    now_epoch_s = max(engine.now_epoch_s, meter.last_heard_epoch_s)
    standing = sorted(engine.gates_of(meter.name).schedules.items())
    return [
        {
            "gate": gate.name,
            "closes": next_closures([gate], now_epoch_s)[0].deadline_epoch_s,
            "schedules": [
                {
                    "date": to_date(key.day).isoformat(),
                    "start": meter.calendar.start_of(issued.first_index),
                    "version": issued.version,
                    "status": issued.status,
                }
                for key, issued in standing
                if key.gate_name == gate.name
            ],
        }
        for gate in meter.spec.all_gates
    ]


def gate_families(counts: Counter[GateCondition], now_epoch_s: int) -> Iterator[Metric]:
    """Yield the gauges of when each group's gates close, and of their schedules and warnings.

    Parameters
    ----------
    counts
        How many of the worker's meters are in each condition.
    now_epoch_s
        The wall clock's time.
    """
    deadlines_epoch_s: dict[tuple[str, str], int] = {}  # By group and gate.
    state_counts: Counter[tuple[str, str, str]] = Counter()
    warning_counts: Counter[tuple[str, str, str]] = Counter()
    for (spec, warnings_by_key), count in counts.items():
        codes_by_key = dict(warnings_by_key)
        for gate in spec.all_gates:
            labels = (spec.group, gate.name)
            for closure in _current_closures(gate, now_epoch_s):
                earliest_epoch_s = deadlines_epoch_s.get(labels, closure.deadline_epoch_s)
                deadlines_epoch_s[labels] = min(earliest_epoch_s, closure.deadline_epoch_s)
                codes = codes_by_key.get(closure.key)
                if codes is None:
                    state = "missing" if now_epoch_s >= closure.issue_epoch_s else "pending"
                else:
                    state = "flagged" if codes else "ready"
                state_counts[(*labels, state)] += count
                for code in (codes or "").split():
                    warning_counts[(*labels, code)] += count

    gates = GaugeMetricFamily(
        "wattcast_gate_timestamp_seconds",
        "When the gate next closes, in epoch seconds",
        labels=["group", "gate"],
    )
    schedules = GaugeMetricFamily(
        "wattcast_gate_schedules",
        "Schedules of the gate's current closure, one for each meter and day, by state",
        labels=["group", "gate", "state"],
    )
    warnings = GaugeMetricFamily(
        "wattcast_gate_warnings",
        "Flagged schedules, by the code of each warning",
        labels=["group", "gate", "code"],
    )
    for labels, deadline_epoch_s in sorted(deadlines_epoch_s.items()):
        gates.add_metric(labels, deadline_epoch_s)
        for state in _STATES:
            schedules.add_metric([*labels, state], state_counts[(*labels, state)])
    for warning_labels, count in sorted(warning_counts.items()):
        warnings.add_metric(warning_labels, count)
    yield from (gates, schedules, warnings)

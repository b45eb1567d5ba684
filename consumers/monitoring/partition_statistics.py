"""The figures about a partition's meters that the metrics show.

The worker copies them out of the engine with each commit. A scrape reads only the copies, so it
never touches an engine, never waits for a batch, and shows nothing that is uncommitted.

`mdc` is the mean daily cost of a meter's errors. A *lead* is how many intervals after the newest
reading a forecast is for. A *policy* is a way to choose the amount to buy, such as the *order*,
which is the amount that is expected to cost least. A *gate* is a recurring deadline by which a
*schedule*, the amounts to buy for a single delivery day, must be placed.

An *engine* holds and forecasts the meters of one partition. Its *outbox* collects its output, in
which the *journal* lists the changes to meters, and `snapshots_due` names the meters that must be
stored whole. A *spec* is one meter's settings.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from consumers.monitoring.challengers import MeterComparison
from consumers.monitoring.gates import GateCondition, GateTracker
from consumers.monitoring.silence import confirmed_end_epoch_s
from stream.core.compiled import Array
from stream.core.tallies import POLICIES, SCHEDULE
from stream.engine.engine import Engine
from stream.messages.outbox import Outbox
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet
from stream.meters.spec import MeterSpec

# Meters are counted by the end of their newest reading in epoch seconds, and by their status. The
# end is None until a second reading has confirmed the time of the first. This is a plain tuple, as
# one is made for every meter in every batch.
MeterCondition = tuple[int | None, str]
MdcByLeadAndPolicy = dict[tuple[int, str], float]


class PartitionStatistics(NamedTuple):
    """A copy of one partition's figures at one moment."""

    group_tallies: dict[MeterSpec, Array]  # The lifetime errors of the meters with each spec.
    restored_tallies: dict[MeterSpec, Array]  # The part of those from before the restore.
    meter_counts: Counter[MeterCondition]
    set_aside_count: int  # Meters whose stored state is unusable.
    named_meter_mdcs: dict[str, MdcByLeadAndPolicy]  # By meter, for those that the settings name.
    gate_counts: Counter[GateCondition]  # Of the meters and portfolios that have a gate.
    comparisons: dict[str, MeterComparison]  # By meter, for those that have a challenger.


class StatisticsTracker:
    """Keeps an engine's figures up to date, by looking only at the meters that have changed."""

    def __init__(self, engine: Engine) -> None:
        """Count all of an engine's meters."""
        self._engine = engine
        self._named_meters = _names_in_settings(engine.fleet)
        self._named_meter_mdcs: dict[str, MdcByLeadAndPolicy] = {}
        self._comparisons: dict[str, MeterComparison] = {}
        self._counts: Counter[MeterCondition] = Counter()
        self._condition_by_meter: dict[str, MeterCondition] = {}
        # Most meters are in the same condition, and share one tuple to save memory.
        self._shared_conditions: dict[MeterCondition, MeterCondition] = {}
        self._refresh(set(engine.meters))
        self._refresh_comparisons(engine.meters)
        self._gates = GateTracker(engine)

    def update(self, outbox: Outbox) -> None:
        """Refresh the figures of each meter that an outbox shows as changed, added or removed."""
        changed_meters = set(outbox.snapshots_due)
        for names, _ in outbox.journal:
            if isinstance(names, str):
                changed_meters.add(names)
            else:
                changed_meters.update(names)
        self._refresh(changed_meters)
        self._refresh_comparisons(
            {*outbox.snapshots_due, *(day.meter for day in outbox.comparisons)}
        )
        self._gates.update(outbox, changed_meters)

    def snapshot(self) -> PartitionStatistics:
        """Return a copy of the figures, which later batches leave unchanged."""
        return PartitionStatistics(
            group_tallies={
                spec: tally.copy() for spec, tally in self._engine.group_tallies.items()
            },
            restored_tallies={
                spec: tally.copy() for spec, tally in self._engine.restored_tallies.items()
            },
            meter_counts=self._counts.copy(),
            set_aside_count=len(self._engine.set_aside),
            named_meter_mdcs=self._named_meter_mdcs.copy(),
            gate_counts=self._gates.snapshot(),
            comparisons=self._comparisons.copy(),
        )

    def _refresh(self, names: set[str]) -> None:
        """Replace the figures of some meters by their current ones."""
        self._recount(names)
        for name in names & self._named_meters:
            if meter := self._engine.meters.get(name):
                self._named_meter_mdcs[name] = _mdcs_of(meter)
            else:
                self._named_meter_mdcs.pop(name, None)

    def _refresh_comparisons(self, names: Iterable[str]) -> None:
        """Replace what some meters and their challengers have cost by the current figures."""
        for name in names:
            meter = self._engine.meters.get(name)
            if meter and meter.comparison:
                self._comparisons[name] = MeterComparison(meter.spec, meter.comparison.totals.costs)
            else:
                self._comparisons.pop(name, None)

    def _recount(self, names: Iterable[str]) -> None:
        """Count some meters under their current condition, in place of their previous one."""
        counts = self._counts
        meters = self._engine.meters
        for name in names:
            if previous := self._condition_by_meter.pop(name, None):
                counts[previous] -= 1
                if not counts[previous]:
                    del counts[previous]
                    del self._shared_conditions[previous]
            if meter := meters.get(name):
                condition = (confirmed_end_epoch_s(meter), meter.model.status)
                condition = self._shared_conditions.setdefault(condition, condition)
                self._condition_by_meter[name] = condition
                counts[condition] += 1


def _names_in_settings(fleet: Fleet) -> set[str]:
    """Return the portfolios, and the meters that a group lists by id."""
    listed_meters = {meter for group in fleet.groups.values() for meter in group.meters}
    return listed_meters | set(fleet.portfolios)


def _mdcs_of(meter: Meter) -> MdcByLeadAndPolicy:
    """Return a meter's MDCs of its schedule and its first and last lead, where they are scored."""
    mdcs = {}
    for lead in {SCHEDULE, 1, meter.spec.leads}:
        for policy in POLICIES:
            if (mdc := meter.model.mdc(lead, policy)) is not None:
                mdcs[lead, policy] = mdc
    return mdcs

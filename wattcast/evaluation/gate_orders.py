"""Keep the order of each gate of a run, and replay what the gates would have traded.

A *gate* trades the open position: its order, less what the day's earlier gates have traded. The
orders are kept in a temporary file, so memory does not grow with the length of the history.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from producers.files.row_file import Buckets
from stream.core.compiled import Array
from stream.core.forecast_codes import ORDER
from stream.figures.gate_gains import GateVolumes
from stream.figures.trades import Position, Power, TradingRules
from stream.messages.outbox import Schedule
from stream.meters.closures import closures_for_day
from stream.meters.gates import Gate
from stream.meters.spec import MeterSpec

_MINUTES_PER_HOUR = 60
# A row for each interval of each version of a schedule. All times are epoch seconds.
_ORDER_ROW = np.dtype(
    [
        ("day", "i4"),
        ("deadline", "i8"),
        ("gate", "i2"),  # Its place among the meter's gates, in order of name.
        ("time", "i8"),
        ("reading_age_s", "i8"),  # Of the newest reading, when the schedule was issued.
        ("order", "f4"),
    ]
)


class ReplayedGate(NamedTuple):
    """What one gate did in each of a meter's intervals. Each array is NaN where it did nothing.

    Attributes
    ----------
    gate
        The gate.
    volumes
        The position before and after it, and what it traded.
    order_mwh
        Its order, before any rounding to products and lots.
    reading_age_s
        How old the newest reading was when that order was issued.
    """

    gate: Gate
    volumes: GateVolumes
    order_mwh: Array
    reading_age_s: Array


class ReplayedPosition(NamedTuple):
    """A meter's position in each of its intervals, in MWh, or NaN where it had none.

    Attributes
    ----------
    gates
        The gates that had an order in the run, in the order in which they first close.
    first_mwh, final_mwh
        The position after the interval's first gate, and after its last.
    first_order_mwh, last_order_mwh
        The unrounded order of the interval's first gate, and of its last.
    """

    gates: list[ReplayedGate]
    first_mwh: Array
    final_mwh: Array
    first_order_mwh: Array
    last_order_mwh: Array


def can_differ_from_order(spec: MeterSpec) -> bool:
    """Return whether a meter has several gates, or one with a product, a lot or a dead band.

    Otherwise its final position is its only gate's order, and needs no replay.
    """
    gates = spec.all_gates
    return len(gates) > 1 or any(TradingRules.of(gate, spec) != TradingRules() for gate in gates)


class GateOrders:
    """The orders of each meter for which `can_differ_from_order` holds."""

    def __init__(self) -> None:
        """Start with no orders."""
        self._rows = Buckets(_ORDER_ROW)
        self._bucket_numbers: dict[str, int] = {}

    def add(self, schedule: Schedule) -> None:
        """Keep one version of a schedule, unless it came too late to be traded."""
        spec = schedule.spec
        if schedule.closure is None or schedule.status == "late" or not can_differ_from_order(spec):
            return
        rows = np.empty(schedule.curves.shape[1], _ORDER_ROW)
        rows["day"] = schedule.day
        rows["deadline"] = schedule.closure.deadline_epoch_s
        rows["gate"] = [gate.name for gate in _by_name(spec)].index(schedule.gate_name)
        rows["time"] = schedule.start_epoch_s + 60 * spec.interval * np.arange(len(rows))
        rows["reading_age_s"] = schedule.issued_epoch_s - schedule.newest_reading_end_epoch_s
        rows["order"] = schedule.curves[ORDER]
        number = self._bucket_numbers.setdefault(schedule.meter, len(self._bucket_numbers))
        self._rows.add(np.full(len(rows), number), rows)

    def replay(self, meter: str, spec: MeterSpec, times: Array) -> ReplayedPosition | None:
        """Trade a meter's orders gate by gate, and return its position, or None if it has none.

        A day is left out if its first gate has no order in this run, since the later gates would
        then seem to have bought it all.

        Parameters
        ----------
        meter, spec
            The meter and its settings.
        times
            The starts of the consecutive intervals that the result is for, in epoch seconds.
        """
        if meter not in self._bucket_numbers:
            return None
        # Each gate's five rows of `_trade_each_day`, in the order in which the gates first close.
        tables: dict[Gate, Array] = {}
        first_mwh, final_mwh, first_order_mwh, last_order_mwh = np.full((4, len(times)), np.nan)
        for gate, starts_epoch_s, values in self._trade_each_day(meter, spec):
            places = (starts_epoch_s - times[0]) // (60 * spec.interval)
            is_inside = (places >= 0) & (places < len(times))
            places = places[is_inside]
            if gate not in tables:
                tables[gate] = np.full((len(values), len(times)), np.nan)
            tables[gate][:, places] = values[:, is_inside]

            before_mwh, after_mwh, _, order_mwh, _ = values[:, is_inside]
            is_first = np.isnan(before_mwh)
            first_mwh[places[is_first]] = after_mwh[is_first]
            first_order_mwh[places[is_first]] = order_mwh[is_first]
            final_mwh[places] = after_mwh
            last_order_mwh[places] = order_mwh
        gates = [
            ReplayedGate(gate, GateVolumes(before, after, turnover), order, reading_age_s)
            for gate, (before, after, turnover, order, reading_age_s) in tables.items()
        ]
        return ReplayedPosition(gates, first_mwh, final_mwh, first_order_mwh, last_order_mwh)

    def _trade_each_day(self, meter: str, spec: MeterSpec) -> Iterator[tuple[Gate, Array, Array]]:
        """Trade each day's schedules in turn, and yield the result of each.

        Yields
        ------
        gate : Gate
            The schedule's gate.
        starts_epoch_s : Array
            The starts of its intervals.
        values : Array
            Five rows with a column for each interval: the position before the gate, the position
            after it, the turnover and the order, all in MWh, and then the reading's age in seconds.
        """
        gates = _by_name(spec)
        hours = spec.interval / _MINUTES_PER_HOUR
        for day, of_day in groupby(self._read_schedules(meter), key=lambda rows: rows["day"][0]):
            schedules = list(of_day)
            first_closure, *_ = closures_for_day(spec.all_gates, int(day))
            if schedules[0]["deadline"][0] != first_closure.deadline_epoch_s:
                continue
            position = Position()
            for rows in schedules:
                gate = gates[rows["gate"][0]]
                start_epoch_s = int(rows["time"][0])
                order = Power.from_values(start_epoch_s, spec.interval, spec.unit, rows["order"])
                before = position.over(order.periods)
                trade = position.trade(order, TradingRules.of(gate, spec))
                after = position.over(order.periods)
                powers = (before, after, trade.turnover_over(order.periods), order)
                energies_mwh = [hours * power.mw for power in powers]
                yield gate, rows["time"], np.array([*energies_mwh, rows["reading_age_s"]])

    def _read_schedules(self, meter: str) -> Iterator[Array]:
        """Yield the rows of the newest version of each of a meter's schedules, in trading order."""
        rows = self._rows.bucket(self._bucket_numbers[meter])
        # The sort is stable, so of an interval's versions the newest comes last.
        rows = rows[np.lexsort([rows[name] for name in ("time", "gate", "deadline", "day")])]
        starts_schedule = np.zeros(len(rows), bool)
        for name in ("day", "deadline", "gate"):
            starts_schedule[1:] |= rows[name][1:] != rows[name][:-1]
        for of_schedule in np.split(rows, np.flatnonzero(starts_schedule)):
            is_newest = np.append(np.diff(of_schedule["time"]) != 0, True)
            yield of_schedule[is_newest]


def _by_name(spec: MeterSpec) -> list[Gate]:
    """Return a meter's gates in order of name. Gates that share a deadline trade in this order."""
    return sorted(spec.all_gates, key=lambda gate: gate.name)

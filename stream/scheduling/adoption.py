"""Convert a revision that the SQL record has made to a schedule of the engine.

A *revision* is one forecast for a gate with the overrides in force. The record applies a
trader's override to the forecast that the trader saw. The engine *adopts* the result as it is,
instead of forecasting again, so that it publishes and scores the same order as the trader sees.

The *record* is the SQL database of schedules and costs that traders work from. A *schedule* has
several *curves* over its gate's delivery: the expected load, the quantiles, and the *order*, which
is the amount to buy. Its *gate* is the deadline for placing it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import RejectedError
from stream.core.forecast_codes import ADJUSTMENT_COMPONENTS, ORDER
from stream.messages.changes import IssuedSchedule
from stream.messages.outbox import ScheduleAttribution
from stream.messages.results import ScheduleMessage
from stream.meter_store.meter import Meter
from stream.meters.calendar import to_date
from stream.meters.closures import GateClosure, find_closure


def find_closure_of(meter: Meter, revision: ScheduleMessage) -> GateClosure:
    """Return the closure of one of a meter's gates that a revision is for.

    Raises
    ------
    RejectedError
        If the meter has no gate of the revision's name, or that gate does not buy its day.
    """
    if not meter.spec.has_gates:
        raise RejectedError("mismatch", f"{meter.name!r} has no gate, so it has no schedule")
    gate = meter.spec.gate_named(revision.gate_name)
    day = (revision.date - to_date(0)).days
    start_epoch_s = int(revision.start.timestamp())
    is_in_range = 0 < day < zones.LATEST_EPOCH_S // zones.SECONDS_PER_DAY
    closure = find_closure(gate, day, start_epoch_s) if gate and is_in_range else None
    if closure is None:
        raise RejectedError(
            "mismatch", f"{meter.name!r} has no gate {revision.gate_name} for {revision.date}"
        )
    return closure


def to_issued(meter: Meter, closure: GateClosure, revision: ScheduleMessage) -> IssuedSchedule:
    """Convert a revision to a meter's schedule for a closure.

    Raises
    ------
    RejectedError
        If the revision's intervals, curves or unit differ from the meter's.
    """
    spec = meter.spec
    delivery = closure.intervals(meter.calendar.grid)
    curves = revision.named_curves()
    has_same_intervals = (
        revision.interval_minutes == spec.interval
        and int(revision.start.timestamp()) == meter.calendar.start_of(delivery.start)
        and len(revision.order) == len(delivery)
    )
    if not has_same_intervals or revision.unit != spec.unit or curves.keys() != set(spec.curves):
        raise RejectedError(
            "mismatch", f"the revision was made under other settings of {meter.name!r}"
        )

    rows = _to_rows(meter, curves)
    adjustments = [revision.parts[name] for name in ADJUSTMENT_COMPONENTS if name in revision.parts]
    unadjusted = None
    if adjustments:
        unadjusted = (rows[ORDER] - np.sum(adjustments, axis=0)).astype(np.float32)
    return IssuedSchedule(
        day=closure.day,
        first_index=delivery.start,
        curves=rows,
        issued_epoch_s=int(revision.issued.timestamp()),
        newest_reading_end_epoch_s=int(revision.newest_reading.timestamp()),
        status=revision.status,
        version=revision.version,
        unadjusted=unadjusted,
        checks=tuple(revision.checks),
        gate_name=closure.gate.name,
        product_epoch_s=closure.key.product_epoch_s,
    )


def to_attribution(meter: Meter, revision: ScheduleMessage) -> ScheduleAttribution:
    """Return the details that the engine publishes with a revision's curves.

    They are its share of actual readings, its number of members, the components that add up to its
    order, and its curves before overrides.
    """
    before_overrides = revision.before_overrides or {}
    has_every_curve = before_overrides.keys() == set(meter.spec.curves)
    return ScheduleAttribution(
        completeness=revision.completeness,
        members=revision.members,
        components={name: np.array(values, np.float32) for name, values in revision.parts.items()},
        before_overrides=_to_rows(meter, before_overrides) if has_every_curve else None,
        revision=revision.version,
        expert_weights=revision.expert_weights,
    )


def _to_rows(meter: Meter, curves: Mapping[str, Sequence[float]]) -> Array:
    """Return curves as `[curve, interval]`, in the order of the meter's settings."""
    return np.array([curves[name] for name in meter.spec.curves], np.float32)

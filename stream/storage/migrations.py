"""Migrate the journals and the shared state of formats 1 and 2 to today's state format.

Format 4 only adds kinds of change and optional fields to format 3, so that needs no migration.

What this module says about those formats must never change. The model's arrays are migrated by
`stream.model.stored`.

The *journal* logs the changes to meters since they were last stored whole, and a *packed change* is
one of them as a list of plain data. The *shared state* is an engine's clock and portfolios. Its
*progress* is the part that changes whenever the clock moves.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stream.core import zones
from stream.engine.clock import Clock
from stream.engine.state import SharedState
from stream.meter_store.meter import Meter
from stream.meters.gates import DAY_AHEAD
from stream.meters.spec import MeterSpec
from stream.storage.journal import PackedChange

_SHIFT_DAYS = 7  # A shift by time of day is repeated for a week, to make one by interval.


def migrate_change(packed: PackedChange, spec: MeterSpec) -> list[PackedChange]:
    """Return a packed change of any state format as the changes that stand for it today."""
    match packed:
        case ["Revision", first_index, values, *is_estimate]:
            return [["Overwrite", first_index, values, int(any(is_estimate))]]
        case ["IssuedSchedule" | "Pledge", day, first_index, expected, order]:
            quantiles = expected * (len(spec.curves) - 2)  # They were not stored.
            rows = expected + order + quantiles
            schedule = ["Schedule", day, first_index, len(spec.curves), rows, None]
            return [schedule, ["GateClosed", day]]
        case ["NewSettings", settings, int() | None as closed_day]:  # There was one gate at most.
            closed = [] if closed_day is None else [[DAY_AHEAD, closed_day]]
            return [["NewSettings", settings, closed]]
        case ["Shift", by_time_of_day]:
            week = np.tile(np.frombuffer(by_time_of_day, "<f4"), _SHIFT_DAYS)
            by_interval = week.astype("<f8").tobytes()
            return [["Restatement", 0, by_interval, by_interval]]
        case ["NewPrices", indices, prices]:
            return [["Repriced", indices, np.frombuffer(prices, "<f4").astype("<f8").tobytes()]]
        # The last two are of format 1, which knew no covariate but temperature.
        case ["Run", first_index, published_from_index, values, temperatures, weather, prices]:
            covariates = np.repeat(np.frombuffer(temperatures, "<f4"), 2).tobytes()
            delay = published_from_index - first_index
            return [["Readings", first_index, delay, values, b"", covariates, weather, prices]]
        case ["Hold", first_index, values, temperatures]:
            by_name = {"temperature": temperatures} if temperatures else {}
            return [["Held", first_index, values, by_name, b""]]
    return [packed]


def _is_before_format_3(progress: dict[str, Any]) -> bool:
    """Return whether stored progress is of format 1 or 2."""
    return "time" not in progress


def stored_clock_epoch_s(state: SharedState | None) -> int:
    """Return the time of the latest tick in shared state of any format, or 0 if there is none."""
    if state is None:
        return 0
    if _is_before_format_3(state.progress):
        return int(state.progress["clock"] or 0)
    return Clock.from_stored(state.progress["time"]).now_epoch_s


def migrate_shared_state(state: SharedState, meters: Mapping[str, Meter]) -> SharedState:
    """Return shared state of any format in today's, given the meters that were stored with it.

    Formats 1 and 2 kept no sums of the past, so every partition reports its last 28 days again. The
    keys are described at `Portfolios.progress_to_stored`.
    """
    if not _is_before_format_3(state.progress):
        return state
    clock = Clock(stored_clock_epoch_s(state), state.progress["tick_source"], is_paused=True)
    report_everything = 0, 0, None, 0
    progress = {
        "time": clock.to_stored(),
        "untold": dict.fromkeys(state.members, report_everything),
        "owners": {},
    }
    members: dict[str, Any] = {portfolio: {} for portfolio in state.members}
    for portfolio, old_members in state.members.items():
        for name, (first_index, flat_load) in old_members.items():
            if name in meters:
                first_epoch_s = meters[name].calendar.start_of(first_index)
                # A new member whose past still counted as a constant load gets no period, so
                # that it is reported to the portfolio as joining.
                by_pattern = first_epoch_s, zones.LATEST_EPOCH_S, 1.0, True
                periods = [by_pattern] if flat_load is None else []
                members[portfolio][name] = first_epoch_s, (), periods, None
    return SharedState(progress, members, state.sums, is_migrated=True)

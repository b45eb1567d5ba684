"""The outcome of a daily job, in words for people and as plain data for programs."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stream.core import zones
from stream.core.forecast_codes import ORDER
from stream.core.units import energy_unit_and_factor
from stream.figures.trades import name_side
from stream.messages.findings import findings_to_plain, needs_a_look
from stream.messages.outbox import Schedule
from stream.meters.calendar import to_date
from stream.meters.gates import DAY_AHEAD
from wattcast.daily.problems import Problem, describe_error
from wattcast.output.terminal import format_amount
from wattcast.trading.bids import Bids, require_closure


@dataclass(frozen=True)
class Outcome:
    """What a daily job has issued, and whether that is safe to submit.

    Attributes
    ----------
    schedules
        The schedules that are now to be traded: one for each book, gate and day that is due.
    problems
        What went wrong around them, such as a file that could not be read.
    files
        The files that were written.
    bids
        The bids of those schedules, unless none were made.
    """

    schedules: list[Schedule]
    problems: list[Problem]
    files: list[Path]
    bids: list[Bids] = field(default_factory=list)

    @property
    def needs_a_look(self) -> bool:
        """Return whether there is a problem, or a schedule has a warning."""
        has_warning = any(needs_a_look(schedule.checks) for schedule in self.schedules)
        return has_warning or bool(self.problems)

    def to_plain(self) -> dict[str, Any]:
        """Return what `wattcast run --json` prints."""
        return {
            "outcome": "needs_a_look" if self.needs_a_look else "ok",
            "schedules": [
                _schedule_to_plain(schedule, self._find_bids(schedule))
                for schedule in self.schedules
            ],
            "problems": [
                {"code": str(code), "message": message} for code, message in self.problems
            ],
            "files": [str(path) for path in self.files],
        }

    def to_lines(self) -> list[str]:
        """Return what `wattcast run` prints: the verdict, each schedule, and the problems."""
        lines = ["Look before you submit." if self.needs_a_look else "Safe to submit."]
        for schedule in self.schedules:
            lines += _describe_schedule(schedule, self._find_bids(schedule))
            lines += [
                f"  {finding.severity.title()}: {finding.message}" for finding in schedule.checks
            ]
        lines += [f"Problem: {problem.message}" for problem in self.problems]
        if self.files:
            *others, last = map(str, self.files)
            lines.append(f"Wrote {', '.join(others)} and {last}." if others else f"Wrote {last}.")
        return lines

    def _find_bids(self, schedule: Schedule) -> Bids | None:
        """Return the bids of one of the schedules, if they were made."""
        key = (schedule.meter, require_closure(schedule).key)
        of_schedule = (
            bids
            for bids in self.bids
            if (bids.schedule.meter, require_closure(bids.schedule).key) == key
        )
        return next(of_schedule, None)


def failure_to_plain(error: Exception) -> dict[str, Any]:
    """Return what `wattcast run --json` prints if an error has left it without a schedule."""
    cause = describe_error(error)
    return {"outcome": "failed", "schedules": [], "problems": [], "files": [], "error": cause}


def _total_energy(schedule: Schedule) -> tuple[float, str]:
    """Return the energy of a schedule's order over its delivery period, and the unit of that."""
    unit, factor = energy_unit_and_factor(schedule.spec.unit, schedule.spec.interval)
    return factor * float(schedule.curves[ORDER].sum(dtype=float)), unit


def _side(schedule: Schedule) -> str:
    """Return "buy" or "sell". Generation is sold, and so is a load whose total is negative."""
    total, _ = _total_energy(schedule)
    return name_side(total or 1.0, schedule.spec.kind)


def _gate_time(schedule: Schedule) -> str:
    """Return when a schedule's gate closes, as ISO text on the gate's own clock."""
    closure = require_closure(schedule)
    return zones.format_iso(closure.deadline_epoch_s, closure.gate.timezone)


def _schedule_to_plain(schedule: Schedule, bids: Bids | None) -> dict[str, Any]:
    """Return the summary of one schedule and of its bids as plain data."""
    total, unit = _total_energy(schedule)
    zone = schedule.spec.timezone
    return {
        "meter": schedule.meter,
        "day": to_date(schedule.day).isoformat(),
        "side": _side(schedule),
        "total": total,
        "unit": unit,
        "gate": _gate_time(schedule),
        "gate_name": schedule.gate_name,
        "start": zones.format_iso(require_closure(schedule).start_epoch_s, zone),
        "end": zones.format_iso(require_closure(schedule).end_epoch_s, zone),
        "buy_mwh": bids.sum_mwh("buy") if bids else None,
        "sell_mwh": bids.sum_mwh("sell") if bids else None,
        "status": schedule.status,
        "version": schedule.version,
        "issued": zones.format_iso(schedule.issued_epoch_s, zone),
        "newest_reading": zones.format_iso(schedule.newest_reading_end_epoch_s, zone),
        "needs_a_look": needs_a_look(schedule.checks),
        "checks": findings_to_plain(schedule.checks),
    }


def _describe_schedule(schedule: Schedule, bids: Bids | None) -> list[str]:
    """Say what is to be traded for which time and by when, and what the bids have of that.

    A gate that corrects earlier ones leads with its bids, since its order is mostly bought.
    """
    closure = require_closure(schedule)
    gate = closure.gate
    total, unit = _total_energy(schedule)
    order = f"{format_amount(abs(total))} {unit}"
    day = to_date(schedule.day)
    period = f"{day:%A} {day}"
    if gate.is_rolling or gate.delivery_span_s != (0, zones.SECONDS_PER_DAY):
        start, end = (
            _format_local(epoch_s, gate.timezone).partition(" ")[2]
            for epoch_s in (closure.start_epoch_s, closure.end_epoch_s)
        )
        period += f", {start} to {end}"
    label = "Gate" if gate.name == DAY_AHEAD else f"Gate {gate.name}"
    deadline = _format_local(closure.deadline_epoch_s, gate.timezone)
    ending = f"for {period} (version {schedule.version}). {label}: {deadline} {gate.timezone}."

    if bids and bids.has_earlier_position:
        order_mwh = schedule.spec.mwh_per_value * float(schedule.curves[ORDER].sum(dtype=float))
        order = f"{format_amount(abs(order_mwh))} MWh"  # In the unit of the bids beside it.
        return [
            f"{schedule.meter}: {_describe_bids(bids)} {ending}",
            f"  Before earlier gates and hedges, the order is to {_side(schedule)} {order}.",
        ]
    lines = [f"{schedule.meter}: {_side(schedule)} {order} {ending}"]
    if bids and bids.hedged_mw.any():
        lines.append(f"  After the hedges: {_describe_bids(bids)}.")
    return lines


def _describe_bids(bids: Bids) -> str:
    """Say what some bids buy and sell, as in "buy 1.2 MWh and sell 0.4 MWh"."""
    parts = [
        f"{side} {format_amount(mwh)} MWh"
        for side in ("buy", "sell")
        if (mwh := bids.sum_mwh(side))
    ]
    return " and ".join(parts) or "nothing to trade"


def _format_local(epoch_s: int, zone: str) -> str:
    """Format a time on a zone's clock, to the minute, as in "2024-01-29 11:00"."""
    return zones.format_iso(epoch_s, zone)[: len("2024-01-29T11:00")].replace("T", " ")

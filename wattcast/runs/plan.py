"""Build the plan of a run: its inputs, and what is asked of it.

Every command and Python function that makes a run builds its plan with `build_plan`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Final, Literal

from consumers.options import RecordOptions
from producers.feeds.reference_inputs import ReferenceInputs
from producers.files.containers.table import Table
from producers.files.loads import Dataset
from producers.files.options import FileOptions
from producers.files.series.series_table import TableSource
from stream.core import zones
from stream.core.errors import SettingsError
from stream.meters.closures import GateClosure, next_closures
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.meters.gates import Gate
from stream.meters.spec import MeterSpec
from wattcast.evaluation.user_forecast import UserForecast
from wattcast.runs import gate_choice
from wattcast.settings import parse_time

NEXT_GATE: Final = "next-gate"  # A value of `until`: issue the schedules of the next gate.


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The inputs of a run, and what is asked of it. `build_plan` describes each field.

    `fleet` includes the portfolios that only the members table names. `specs` has the settings of
    each meter, and then of each portfolio. `timezone` is the zone of the first meter, in which the
    run's messages show times. Times are in epoch seconds.
    """

    dataset: Dataset
    reference_inputs: ReferenceInputs
    fleet: Fleet
    specs: list[MeterSpec]
    timezone: str
    record: RecordOptions
    assumed_delay: timedelta | None  # How late the reader took readings with no `received` to be.
    leads: list[int] | None
    first_day: int
    state: Path | None
    until: int | Literal["next-gate"] | None
    for_gate: str | None
    skips_closed_gate: bool
    as_of_epoch_s: int | None
    against: UserForecast | None
    keeps_daily_scores: bool
    allocates_costs: bool
    compares_costs: bool
    forces_time: bool
    errors_name_flags: bool

    @property
    def last_arrival_epoch_s(self) -> int:
        """Return the time at which the last reading was received, or 0 if there is none."""
        return max((load.last_arrival_epoch_s for load in self.dataset.loads), default=0)

    def format_time(self, epoch_s: int) -> str:
        """Return a time as ISO text in the zone of the run's messages."""
        return zones.format_iso(epoch_s, self.timezone)

    def name_of(self, argument: str) -> str:
        """Return what the user calls an argument: `as_of` in Python, and `--as-of` in a command."""
        return f"--{argument.replace('_', '-')}" if self.errors_name_flags else argument

    def select_gates(self, gates: Sequence[Gate]) -> list[Gate]:
        """Return those of a meter's gates that the run may issue ahead of their time."""
        return [gate for gate in gates if self.for_gate in (None, gate.name)]

    def closures_to_buy(
        self, gates: Sequence[Gate], now_epoch_s: int, previous_run_epoch_s: int
    ) -> list[GateClosure]:
        """Return the last closures that the run issues schedules for. The plan must have `until`.

        If `until` is a time, they are the last closures that are issued by then, or by
        `now_epoch_s` if that is later. With `NEXT_GATE` they are the next closures to be issued or,
        if the plan has `as_of`, those of the next deadline.

        There is one exception. A run with `as_of` that starts after today's last gate for a
        delivery day gets that gate's closures: see `gate_choice.last_chance_gone_today`.
        """
        if isinstance(self.until, int):
            return gate_choice.last_issued_by(gates, max(self.until, now_epoch_s))
        if not self.as_of_epoch_s:
            return gate_choice.first_issued_from(gates, now_epoch_s)
        gone = gate_choice.last_chance_gone_today(gates, now_epoch_s, previous_run_epoch_s)
        return gone or next_closures(gates, now_epoch_s)


def build_plan(
    dataset: Dataset,
    reference_inputs: ReferenceInputs,
    fleet: Fleet,
    file_options: FileOptions,
    record: RecordOptions,
    *,
    leads: list[int] | None = None,
    first_day: int = 0,
    state: Path | None = None,
    stored_meters: Mapping[str, SeriesMetadata] | None = None,
    until: str | datetime | None = None,
    for_gate: str | None = None,
    skips_closed_gate: bool = False,
    as_of: str | datetime | None = None,
    against: TableSource | None = None,
    keeps_daily_scores: bool = False,
    allocates_costs: bool = False,
    compares_costs: bool = True,
    forces_time: bool = False,
    errors_name_flags: bool = True,
) -> Plan:
    """Check what a user asks of a run, and turn it into a plan.

    Parameters
    ----------
    dataset
        The readings. A time with no UTC offset below is read in the zone of their first meter.
    reference_inputs
        The prices, the weather and the book's tables.
    fleet
        The meters' settings.
    file_options
        The options that the readings were read with.
    record
        The SQL record to write to, if it names a store.
    leads
        The leads to write and to compare with baselines. By default all are written, and a few
        are compared.
    first_day
        The first local day to score, in days since 1970.
    state
        A folder to restore the engine from, if it has a state file, and to save it to.
    stored_meters
        The meters in that folder, each with its metadata. They count as the first meters, and with
        them the dataset may be empty.
    until
        A time, or `NEXT_GATE`. The schedules of the gates up to then are issued ahead of time.
    for_gate
        The name of the only gate to issue ahead of time. By default, any gate may be the next.
    skips_closed_gate
        Whether to go on to the next gate if today's has closed, and had its schedule in time.
        Otherwise the run gives the schedule that stood at that gate.
    as_of
        The time of the run, or `now`. Nothing that was received later is used. By default, the
        time at which the last reading was received.
    against
        The user's own forecast: the name of a column of the readings, the path of a file, or a
        frame. The last two may hold Wattcast's own schedules.
    keeps_daily_scores
        Whether to keep each day's score, as well as the totals.
    allocates_costs
        Whether to share each portfolio's daily cost among its members.
    compares_costs
        Whether to compare the cost of the orders with that of the baselines.
    forces_time
        Whether to accept a time of the run that `wattcast.runs.run_time` would refuse.
    errors_name_flags
        Whether an error about a time names a flag, as `--as-of`, or an argument, as `as_of`.

    Raises
    ------
    SettingsError
        If a time cannot be parsed, a lead is past the horizon, or no meter has `for_gate`.
    InputError
        If the user's forecast cannot be found.
    """
    fleet = reference_inputs.add_portfolios_to(fleet)
    user_forecast = None
    if isinstance(against, Path | Table):
        user_forecast = UserForecast.from_file(against, dataset.loads, file_options, fleet)
    elif against:
        user_forecast = UserForecast.from_column(against, dataset.loads, fleet)

    metadata_by_meter = dict(stored_meters or {})
    for load in dataset.loads:
        metadata_by_meter.setdefault(load.meter, load.metadata)
    first_metadata = next(iter(metadata_by_meter.values()))
    zone = first_metadata.timezone or "UTC"
    as_of_epoch_s = parse_time("--as-of" if errors_name_flags else "as_of", as_of, zone)
    last_gate = _parse_until("--until" if errors_name_flags else "until", until, zone)

    specs = [fleet.spec_for(name, metadata) for name, metadata in metadata_by_meter.items()]
    specs += [fleet.spec_for(name, first_metadata) for name in fleet.portfolios]
    horizon = max(spec.leads for spec in specs)
    if leads and max(leads) > horizon:
        raise SettingsError(f"lead {max(leads)} is past the horizon of {horizon}; raise --horizon")
    gate_names = dict.fromkeys(gate.name for spec in specs for gate in spec.all_gates)
    if for_gate is not None and for_gate not in gate_names:
        known = f"choose from {', '.join(gate_names)}" if gate_names else "the settings have none"
        raise SettingsError(f"no meter or portfolio has a gate {for_gate!r}; {known}")

    return Plan(
        dataset=dataset,
        reference_inputs=reference_inputs,
        fleet=fleet,
        specs=specs,
        timezone=zone,
        record=record,
        assumed_delay=file_options.delay,
        leads=leads,
        first_day=first_day,
        state=state,
        until=last_gate,
        for_gate=for_gate,
        skips_closed_gate=skips_closed_gate,
        as_of_epoch_s=as_of_epoch_s,
        against=user_forecast,
        keeps_daily_scores=keeps_daily_scores,
        allocates_costs=allocates_costs,
        compares_costs=compares_costs,
        forces_time=forces_time,
        errors_name_flags=errors_name_flags,
    )


def _parse_until(
    flag: str, value: str | datetime | None, zone: str
) -> int | Literal["next-gate"] | None:
    """Parse a time into epoch seconds as `parse_time` does, but let `NEXT_GATE` through."""
    if value == NEXT_GATE:
        return NEXT_GATE
    return parse_time(flag, value, zone, keyword=NEXT_GATE)

"""The steps that a backtest and a daily run have in common.

A run gives a plan's inputs to an engine in the order in which they arrived, and collects what the
engine publishes. `wattcast.runs.backtest` and `wattcast.runs.daily_run` say how each kind of run
starts and ends.

To *play* readings is to give them to the engine, and an *outbox* is one batch of its output. The
*reference inputs* are the prices, the weather, and the members, overrides and events. The *record*
is the SQL database.
"""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from producers.feeds.reference_inputs import ReferenceInputs
from producers.files.loads import Load
from producers.processes import ProcessStartError, map_on_every_core
from producers.progress import track
from stream.core import zones
from stream.core.errors import InputError, ProcessingError
from stream.core.threads import limit_blas_to_one_thread
from stream.core.wording import format_count
from stream.engine.engine import Engine
from stream.messages.events import ForgetMeter, PricesChanged, RetireMeter, SettlePortfolios
from stream.messages.outbox import OptionalOutputs, Outbox, Schedule
from stream.meter_store.meter import Meter
from stream.meters.closures import GateClosure
from stream.model.meter_model import MeterModel
from stream.reference.data import ReferenceData
from stream.reference.market import Market
from stream.storage.snapshot import pack_meter, unpack_meter
from wattcast.evaluation.findings import Findings
from wattcast.output.sheets import Sheet
from wattcast.runs import parallel
from wattcast.runs.collector import Collector, Destinations
from wattcast.runs.failures import explain_failure
from wattcast.runs.plan import Plan
from wattcast.runs.playback import Playback, add_reference_inputs
from wattcast.runs.rejections import Rejections
from wattcast.runs.spool import Spool

if TYPE_CHECKING:
    from consumers.record.store import RecordStore
    from wattcast.runs.recording import Recording

Listener = Callable[[Outbox], None]
Progress = Callable[[int], None]

# The outcomes that `Run.remarks` mentions, each with the words that follow its count.
_OUTCOME_REMARKS = {
    "repeated": "readings were known already",
    "late": "readings came after later ones",
    "revised": "readings corrected known ones",
    "added_up": "readings were added to others, to keep the interval that was learned",
    "odd_weather": "temperatures leapt too far to be believed, as when a feed turns to Fahrenheit",
    "unsettled": (
        "intervals lack a day-ahead or an imbalance price. They are scored at what errors have"
        " usually lost, and are in no saving"
    ),
    "unquoted": "intervals have no price of their own, and are at the tariff",
    "drifts": "lasting change(s) of level found",
}
_CHANGING_OUTCOMES = ("learned", "late", "revised")  # Of readings that were not known before.


class RunOutputs(NamedTuple):
    """The sheets that a run writes its rows to. None means that those rows are not wanted."""

    forecasts: Sheet | None = None
    schedules: Sheet | None = None


class _TaskResult(NamedTuple):
    """What a forked process sends back after playing some meters."""

    findings: Findings
    rejections: Rejections
    snapshots: list[bytes]  # Of the meters that the run still needs.


class Run(ABC):
    """One pass of a plan's inputs through an engine.

    Use a run in a `with` block, and call `execute` once inside it. The record and the state are
    written last, and only if the block ends without an error. So a run that fails or is killed can
    simply be repeated.

    Attributes
    ----------
    plan, fleet, specs
        The plan, and its settings.
    engine
        The engine. Afterwards it has the meters that were still needed at the end.
    dataset
        The readings. Inside the `with` block, only those that had been received by `now_epoch_s`.
    now_epoch_s
        The time of the run.
    has_stamped_readings
        Whether readings with no `received` time count as received at `now_epoch_s`.
    columns, findings, traces, rejections, allocations
        The results, as `Collector` describes them.
    """

    _playback: Playback  # `_load_reference_inputs` creates it.

    def __init__(self, plan: Plan) -> None:
        """Create an empty engine. Nothing is opened or read before the `with` block."""
        self.plan = plan
        self.fleet = plan.fleet
        self.specs = plan.specs
        self.dataset = plan.dataset
        self.now_epoch_s = 0
        self.has_stamped_readings = False
        # `execute` calls these before it writes the record. One that raises fails the run.
        self.final_checks: list[Callable[[], None]] = []

        is_recorded = bool(plan.record.store)
        outputs = OptionalOutputs(
            accepted_readings=True,
            for_record=is_recorded,
            member_errors=is_recorded or plan.allocates_costs,
        )
        self.engine = Engine(plan.fleet, ReferenceData(), outputs=outputs)
        self._startup_outbox = Outbox()  # What the engine produces before there are sheets for it.

        self._collector = Collector(plan)
        self.columns = self._collector.columns
        self.findings = self._collector.findings
        self.traces = self._collector.traces
        self.rejections = self._collector.rejections
        self.allocations = self._collector.allocations

        self._further_remarks: list[str] = []
        self._closures_to_buy: dict[str, list[GateClosure]] = {}  # By meter.
        self._listeners: Sequence[Listener] = ()
        self._recording: Recording | None = None
        self._resources = ExitStack()

    # The steps in which a backtest and a daily run differ.

    @abstractmethod
    def _start(self) -> None:
        """Fix the time of the run, select its readings, and load its reference inputs."""

    @abstractmethod
    def _finish(self) -> None:
        """Move the clock to the time of the run after the last reading, and issue what is due."""

    @abstractmethod
    def _save(self) -> None:
        """Store what the next run needs."""

    @property
    @abstractmethod
    def _needs_meters_at_end(self) -> bool:
        """Return whether meters must stay in memory after their last readings."""

    def _conclude(self) -> None:
        """Write any output that needs the run's final results. By default there is none."""
        return

    def _select_schedules_to_write(self, published: list[Schedule]) -> list[Schedule]:
        """Return the newly published schedules to write at once. By default, all of them."""
        return published

    # The public interface.

    def __enter__(self) -> Self:
        """Open the state folder and the record, and prepare the engine for the readings."""
        with self._resources:  # If the start fails, this closes whatever it has opened.
            self._start()
            resources = self._resources.pop_all()
        self._resources = resources
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: Any) -> None:
        """Write the record and the state if there was no error, and release them."""
        with self._resources:
            if error_type is not None:
                return
            # The record comes first. If saving then fails, a repeat of the run loses nothing.
            self.commit_record()
            self._save()

    def commit_record(self) -> None:
        """Write the run to the record, if it has one, and number its schedules as the record does.

        A later call writes nothing, and takes in any revisions that have been made since.
        """
        if self._recording:
            issues_ahead = bool(self.plan.until)
            self._recording.commit(self.engine, self.now_epoch_s, issues_ahead=issues_ahead)

    @property
    def store(self) -> "RecordStore | None":
        """Return the open record, if the plan has one."""
        return self._recording.store if self._recording else None

    def execute(self, outputs: RunOutputs, listeners: Sequence[Listener] = ()) -> None:
        """Play every reading, issue what is due at the end, and compare with the baselines.

        Parameters
        ----------
        outputs
            The sheets to write forecasts and schedules to.
        listeners
            Functions that are called with every outbox. With any, the run keeps to one process.

        Raises
        ------
        InputError
            If every reading is rejected, a portfolio has no member with readings, or no meter has a
            schedule for the day to buy.
        WattcastError
            If the engine meets an unexpected error. The message names the meter and the line.
        """
        record_spool = self._recording.spool if self._recording else None
        self._collector.destinations = Destinations(*outputs, record=record_spool)
        self._listeners = listeners
        if self._recording:
            self._recording.start_staging(self.reading_count, self.now_epoch_s)
        with limit_blas_to_one_thread():
            self._collect(self._startup_outbox)
            with track("Replaying", self.reading_count) as progress:
                self._play_all_meters(progress)
            self._require_accepted_reading()
            self._finish()
            self.findings.scoreboard.add_open_days(self._models)
            self._collect(self.engine.process([SettlePortfolios()]))
            with track("Comparing with baselines", None):
                self._compare_with_baselines()
            for check in self.final_checks:
                check()
            self._conclude()

    @property
    def market(self) -> Market:
        """Return the prices that the engine has been given."""
        return self.engine.reference.market

    @property
    def local_now(self) -> str:
        """Return the time of the run as ISO text, for messages."""
        return self.plan.format_time(self.now_epoch_s)

    @property
    def reading_count(self) -> int:
        """Return the number of readings to play, which is the total of the run's progress."""
        return sum(load.arrival_count for load in self.dataset.loads)

    @property
    def has_scored(self) -> bool:
        """Return whether the run has changed any day's score, which a repeated run does not."""
        has_new_readings = any(self.findings.outcomes[name] for name in _CHANGING_OUTCOMES)
        return has_new_readings or self._collector.has_scores

    def daily_score_rows(self) -> Iterator[dict[str, Any]]:
        """Yield each meter's score for each day and traced lead, if the plan keeps those."""
        return self.findings.scoreboard.daily_rows(self.traces.traced_leads)

    def closures_to_buy(self, meter: Meter) -> list[GateClosure]:
        """Return the closures of a meter's gates that a finished run has given the orders for."""
        return self._closures_to_buy.get(meter.name, [])

    def add_remarks(self, *sentences: str) -> None:
        """Add sentences to those that `remarks` returns."""
        self._further_remarks += sentences

    def remarks(self) -> list[str]:
        """Return sentences on the readings that were rejected, or not learned in the usual way."""
        sentences = [
            f"Rejected {self.rejections.counts[reason]:,} readings as {reason}, first {example}"
            for reason, example in self.rejections.examples.items()
        ]
        for outcome, words in _OUTCOME_REMARKS.items():
            if count := self.findings.outcomes[outcome]:
                sentences.append(f"{count:,} {words}.")
        if periods := self.findings.suspect_periods:
            counted = format_count(len(periods), "doubtful spell")
            sentences.append(f"Set aside: {counted}. --report lists the longest.")
        compared = self.findings.daily_costs.values()
        if self.plan.against and not any("against" in costs.net for costs in compared):
            sentences.append(
                "Nothing was compared with --against: it has no value for any scored interval."
            )
        if self._recording:
            sentences += self._recording.closed_gate_remarks
            sentences += self._recording.submission_remarks
        return sentences + self._further_remarks

    # Steps of the start.

    def _open_record(self) -> None:
        """Open the SQL record, if the plan has one."""
        if self.plan.record.store:
            from wattcast.runs.recording import Recording  # SQLAlchemy is slow to import.

            self._recording = self._resources.enter_context(closing(Recording(self.plan.record)))

    def _select_readings(self, *, stamp_undated: bool = False) -> None:
        """Keep only the readings that had been received by the time of the run.

        With `stamp_undated`, those with no `received` time count as received at that time.
        """
        loads = self.plan.dataset.loads
        self.has_stamped_readings = stamp_undated and any(
            load.version_rows is None for load in loads
        )
        known = (load.known_by(self.now_epoch_s, stamp_undated) for load in loads)
        self.dataset = replace(self.dataset, loads=[load for load in known if load is not None])
        if not self.dataset.loads and not self.engine.meters:
            raise InputError(f"no reading had been received by {self.local_now}")

    def _load_reference_inputs(self, reference_inputs: ReferenceInputs) -> None:
        """Give the engine the desk's overrides from the record, and then the reference inputs."""
        as_of_epoch_s = self.plan.as_of_epoch_s
        if self._recording:
            reference_inputs = self._recording.synchronize(
                self.engine, reference_inputs, self.now_epoch_s, as_of_epoch_s
            )
        reference_inputs = reference_inputs.known_by(as_of_epoch_s or zones.LATEST_EPOCH_S)
        add_reference_inputs(self.engine, reference_inputs, as_of_epoch_s)
        if reference_inputs.prices:
            self.engine.process([PricesChanged()], self._startup_outbox)
        self._playback = Playback(self.engine, self.dataset.loads, reference_inputs)
        if self.plan.against:
            # The engine's book also has the members that only an earlier run was told of.
            against = self.plan.against.with_book(self.engine.reference.book)
            self.plan = replace(self.plan, against=against)

    # Playing the readings.

    def _collect(self, outbox: Outbox) -> None:
        """Gather an outbox's results, write its rows, and show it to the listeners."""
        self._collect_without_writing_schedules(outbox)
        self._collector.write_schedules(self._select_schedules_to_write(outbox.schedules))

    def _collect_without_writing_schedules(self, outbox: Outbox) -> None:
        """Do all that `_collect` does, except write the outbox's schedules to their sheet."""
        self._collector.add(outbox)
        for listener in self._listeners:
            listener(outbox)

    def _play_all_meters(self, progress: Progress) -> None:
        """Play the readings, in parallel if the meters are independent and there is no listener."""
        tasks = parallel.split_into_tasks(self.dataset.loads)
        if len(tasks) > 1 and self._playback.are_meters_independent and not self._listeners:
            with suppress(ProcessStartError):  # Nothing has been played then.
                self._play_in_parallel(tasks, progress)
                return
        self._play(self.dataset.loads, progress)

    def _play(self, loads: list[Load], progress: Progress) -> None:
        """Play some meters' readings in this process."""
        for name in (*(load.meter for load in loads), *self.fleet.portfolios):
            if meter := self.engine.meters.get(name):
                self._collector.traces.add_restored_meter(meter)
        keeps_meters = self._needs_meters_at_end or bool(self._listeners)
        try:
            for step in self._playback.play(loads):
                self._collect(step.outbox)
                progress(step.reading_count)
                if step.finished_meter and not keeps_meters:
                    self._retire(step.finished_meter)
        except ProcessingError as error:
            raise explain_failure(error, self.dataset, self._engine_at_start) from error

    def _engine_at_start(self) -> Engine:
        """Return a new engine that has this run's reference data, and none of its readings."""
        return Engine(self.fleet, self.engine.reference)

    def _retire(self, name: str) -> None:
        """Close a finished meter's due gates, add its last day's score, and free its memory."""
        if meter := self.engine.meters.get(name):
            self._collect(self.engine.process([RetireMeter(name, self.now_epoch_s)]))
            self._collector.findings.scoreboard.add_open_days([meter.model])

    def _play_in_parallel(self, tasks: list[list[Load]], progress: Progress) -> None:
        """Play each task's meters in a forked process, and merge the results in order."""
        destinations = self._collector.destinations
        with tempfile.TemporaryDirectory(prefix="wattcast-") as folder:
            spools = [
                [Spool(Path(folder, f"{number}-{name}")) for name in Destinations._fields]
                for number in range(len(tasks))
            ]
            job = partial(self._play_task, tasks, spools)
            with closing(map_on_every_core(job, len(tasks))) as results:
                for loads, task_spools, result in zip(tasks, spools, results, strict=True):
                    self.findings.merge(result.findings)
                    self.rejections.merge(result.rejections)
                    for snapshot in result.snapshots:
                        self.engine.restore_meter(unpack_meter(snapshot).state)
                    for destination, spool in zip(destinations, task_spools, strict=True):
                        if destination:
                            spool.drain_into(destination.add)
                    progress(sum(load.arrival_count for load in loads))

    def _play_task(
        self, tasks: list[list[Load]], spools: list[list[Spool]], number: int
    ) -> _TaskResult:
        """Play one task's meters in a forked process, and write their rows to temporary files."""
        wanted = zip(self._collector.destinations, spools[number], strict=True)
        stand_ins = Destinations(*(spool if real else None for real, spool in wanted))
        self._collector = Collector(self.plan)  # The process may have played another task before.
        self._collector.destinations = stand_ins
        meters = [load.meter for load in tasks[number]]
        self._collector.findings.scoreboard.continue_from(self.findings.scoreboard, meters)
        self._play(tasks[number], progress=lambda _: None)
        self._compare_with_baselines()
        names = [name for name in meters if name in self.engine.meters]
        snapshots = [pack_meter(self.engine.meter_state(name)) for name in names]
        self.engine.process(map(ForgetMeter, names))
        return _TaskResult(self._collector.findings, self._collector.rejections, snapshots)

    # Steps of the end.

    def _require_accepted_reading(self) -> None:
        """Raise `InputError` if every reading was rejected and the engine has no meter."""
        examples = list(self.rejections.examples.values())
        if examples and not (self.engine.meters or self.findings.outcomes["learned"]):
            raise InputError(f"every reading was refused: {examples[0]}")

    def _require_portfolio_members(self, *, current_only: bool = False) -> None:
        """Raise `InputError` if a portfolio has had no member with readings.

        With `current_only`, a member whose dated membership has ended does not count.
        """
        after_epoch_s = self.now_epoch_s if current_only else None
        for name in self.fleet.portfolios:
            if not self.engine.has_members(name, after_epoch_s):
                raise InputError(
                    f"the portfolio {name} has no member with readings; check its `meters`, or"
                    " the dates of its members"
                )

    @property
    def _models(self) -> list[MeterModel]:
        """Return the models of the meters that the engine holds."""
        return [meter.model for meter in self.engine.meters.values()]

    def _compare_with_baselines(self) -> None:
        """Compare the orders of the meters that this process has played with their baselines."""
        collector = self._collector
        collector.findings.compare_with_baselines(collector.traces, self.market, self.plan.against)

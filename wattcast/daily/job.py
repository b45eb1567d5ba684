"""The daily job: read what is new, learn it, and write the schedules, the bids and the record.

The learning and the issuing are those of any daily run, as `wattcast.runs.daily_run` describes
them. The job adds the inbox and the files, and it does not give up while there is a state to issue
schedules from: whatever it cannot use becomes a problem beside them.

The *intake* is what one run reads from the inbox, and the *memory* is what the job stores about the
inbox between runs. A *book* is a meter or a portfolio that has a gate. The *record* is the SQL
database.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from consumers.options import RecordOptions
from consumers.record.errors import RecordError
from producers.feeds.reference_inputs import check_inputs
from stream.core import limits, zones
from stream.core.errors import InputError, SettingsError, StateError, WattcastError
from stream.messages.outbox import Schedule
from stream.meters.calendar import to_date
from stream.meters.fleet import SeriesMetadata
from stream.meters.gates import DAY_AHEAD
from stream.storage.restore import ChangedSettingError
from wattcast.daily import book_files
from wattcast.daily.deliveries import review_deliveries
from wattcast.daily.inbox import Intake, read_inbox, without_new_inputs
from wattcast.daily.memory import InboxMemory
from wattcast.daily.outcome import Outcome, failure_to_plain
from wattcast.daily.problems import Problem, ProblemCode, describe_error
from wattcast.daily.webhook import post_outcome
from wattcast.daily.wording import name_settings
from wattcast.daily_options import DailyOptions
from wattcast.evaluation.results import EXAMPLE_PRICES_NOTE, has_example_prices
from wattcast.output.sheets import open_sheet
from wattcast.runs.assumptions import list_assumptions
from wattcast.runs.daily_run import DailyRun
from wattcast.runs.next_bids import describe_assumptions, make_next_bids, write_bids_file
from wattcast.runs.next_forecasts import next_schedules
from wattcast.runs.plan import NEXT_GATE, Plan, build_plan
from wattcast.runs.run import RunOutputs
from wattcast.runs.state_file import StateSummary, lock_state_folder, save_engine, summarize_state
from wattcast.settings import DESK_FILE, Settings
from wattcast.trading.bids import Bids, require_closure
from wattcast.trading.remarks import describe_missed_gates

# With no stated time, a desk whose readings and last run are older than this is about the past.
_MAX_LIVE_SILENCE_S = limits.WINDOW_DAYS * zones.SECONDS_PER_DAY


@dataclass(frozen=True, kw_only=True)
class DailyJob:
    """One morning's job. Call `run` to do it.

    Attributes
    ----------
    settings
        The desk's settings, which must have the table `[daily]`.
    as_of
        The time of the run. By default now, or for old exports the time at which they end.
    for_gate
        The name of the gate to buy at. By default, each book's next one.
    forces_time
        Whether to accept a time that `wattcast.runs.run_time` would refuse.
    say
        A function that is given lines on what was read, assumed or left undone.
    """

    settings: Settings
    say: Callable[..., None]
    as_of: str | datetime | None = None
    for_gate: str | None = None
    forces_time: bool = False

    def run(self) -> Outcome:
        """Do the job, and post its outcome or its failure to the webhook, if there is one.

        Raises
        ------
        WattcastError
            If no schedule could be written. The state is then as it was.
        """
        try:
            with lock_state_folder(self._daily.state):
                outcome = self._run_with_lock()
        except Exception as error:
            if isinstance(error, WattcastError):
                error.args = (name_settings(str(error)),)
            verdict = f"No schedule was written: {describe_error(error)}."
            self._post(failure_to_plain(error), [verdict])
            raise
        if outcome.needs_a_look or self.settings.webhook_when == "always":
            self._post(outcome.to_plain(), outcome.to_lines())
        return outcome

    @property
    def _daily(self) -> DailyOptions:
        """Return the table `[daily]`, or raise `SettingsError` if the settings have none."""
        if self.settings.daily:
            return self.settings.daily
        if path := self.settings.config_path:
            raise SettingsError(f"{path} has no table [daily]; `wattcast init FOLDER` writes one")
        raise SettingsError(
            f"this folder has no {DESK_FILE} with a table [daily]; `wattcast init FOLDER` writes"
            " one, and --config names one elsewhere"
        )

    def _say(self, *lines: str) -> None:
        """Pass lines on to the user, naming settings where they would name flags."""
        self.say(*map(name_settings, lines))

    def _post(self, plain: dict[str, Any], lines: list[str]) -> None:
        """Post to the webhook, if there is one. A failure is reported, but not raised."""
        if self.settings.webhook:
            url = self.settings.webhook.get_secret_value()
            if failure := post_outcome(url, plain, lines, self.settings.webhook_seconds):
                self._say(failure)

    def _run_with_lock(self) -> Outcome:
        """Read the inbox and issue the schedules. If its inputs fail, use the state alone."""
        stored = summarize_state(self._daily.state)
        intake = read_inbox(self.settings, self._daily, stored, self.as_of)
        self._say(*intake.receipts.notes or ["Nothing in the inbox is new."])
        if stored is None:
            self._require_first_readings(intake)
            return self._issue_with_or_without_record(intake, stored)
        try:
            return self._issue_with_or_without_record(intake, stored)
        except ChangedSettingError as error:
            raise error.with_advice(
                f"put the whole history in {self._daily.inbox}, move the folder {self._daily.state}"
                " away, and run again"
            ) from None
        except (SettingsError, StateError):
            raise
        except WattcastError as error:
            message = f"Nothing new was learned, and all of it will be tried again: {error}."
            problem = Problem(ProblemCode.INPUTS_REFUSED, message)
        return self._issue_with_or_without_record(
            without_new_inputs(intake, stored, problem), stored
        )

    def _require_first_readings(self, intake: Intake) -> None:
        """Raise `InputError` unless a first run has readings, and the inputs that they need."""
        problems = intake.receipts.problems
        if not intake.dataset.loads:
            self._say(*(problem.message for problem in problems))
            by_then = " that had been received by --as-of" if self.as_of else ""
            raise InputError(
                f"nothing has been learned yet, and {self._daily.inbox} has no usable"
                f" readings{by_then}"
            )
        self._say(*self.settings.calendar_remarks)
        self._say(*check_inputs(intake.dataset.loads, self.settings.fleet, intake.reference_inputs))

    def _issue_with_or_without_record(self, intake: Intake, stored: StateSummary | None) -> Outcome:
        """Issue the schedules. If the record cannot be used, issue them but save nothing."""
        as_of_epoch_s, now_epoch_s = self._choose_time(intake, stored)
        zone = intake.timezone or "UTC"
        memory = intake.receipts.memory
        problems = review_deliveries(intake, self._daily, now_epoch_s, zone)
        book_files.forget_old_rows(memory, now_epoch_s)
        if as_of_epoch_s is None:
            message = (
                f"The newest reading came at {zones.format_iso(now_epoch_s, zone)}, so this is for"
                " the first gate after it, which has long closed. --as-of names another time."
            )
            problems.append(Problem(ProblemCode.PAST_DAY, message))

        try:
            plan = self._build_plan(intake, stored, as_of_epoch_s, self.settings.record)
            return self._issue(_JobRun(plan, memory), intake, problems, is_first=stored is None)
        except RecordError as error:
            message = (
                f"The record is unavailable: {error}. These schedules are in no record, and lack"
                " any override that was entered at the desk since the last run. Nothing was saved,"
                " so run again once it is back."
            )
            problems.append(Problem(ProblemCode.RECORD_UNAVAILABLE, message))
        plan = self._build_plan(intake, stored, as_of_epoch_s, RecordOptions())
        return self._issue(_JobRun(plan, memory=None), intake, problems, is_first=False)

    def _choose_time(self, intake: Intake, stored: StateSummary | None) -> tuple[int | None, int]:
        """Return the `as_of` to give the run, and the time of the run, both in epoch seconds.

        For old exports and no stated time, `as_of` is None, and the time is the one they end at.
        """
        present_epoch_s = intake.receipts.now_epoch_s
        reached_epoch_s = max(
            intake.receipts.memory.last_run_epoch_s,
            stored.first_newest_epoch_s if stored else 0,
            *(load.last_arrival_epoch_s for load in intake.dataset.loads),
        )
        if self.as_of is None and reached_epoch_s < present_epoch_s - _MAX_LIVE_SILENCE_S:
            return None, reached_epoch_s
        return present_epoch_s, present_epoch_s

    def _build_plan(
        self,
        intake: Intake,
        stored: StateSummary | None,
        as_of_epoch_s: int | None,
        record: RecordOptions,
    ) -> Plan:
        """Return the plan of a daily run from the state, on an intake, up to the next gate."""
        stored_meters = {}
        if stored:
            first = SeriesMetadata.from_spec(stored.first_spec)
            stored_meters = {
                name: first._replace(interval=minutes) for name, minutes in stored.intervals.items()
            }
        plan = build_plan(
            intake.dataset,
            intake.reference_inputs,
            self.settings.fleet,
            self.settings.files,
            record,
            state=self._daily.state,
            stored_meters=stored_meters,
            until=NEXT_GATE,
            for_gate=self.for_gate,
            as_of=datetime.fromtimestamp(as_of_epoch_s, UTC) if as_of_epoch_s else None,
            forces_time=self.forces_time,
        )
        if all(not spec.has_gates for spec in plan.specs):
            raise SettingsError(
                f'no portfolio or meter has a gate; add one, as gate = "12:00", to'
                f" {self.settings.config_path}"
            )
        return plan

    def _issue(
        self, run: "_JobRun", intake: Intake, problems: list[Problem], *, is_first: bool
    ) -> Outcome:
        """Execute a run, and write its files. `problems` are those that are known so far."""
        with run:
            if is_first:
                has_forecasts = bool(intake.reference_inputs.weather)
                self._say(*list_assumptions(run, has_weather_forecasts=has_forecasts))
            elif has_example_prices(run):
                self._say(EXAMPLE_PRICES_NOTE)
            run.execute(RunOutputs())
            if not run.schedules:
                raise InputError("no portfolio or meter with a gate has readings to buy from")
            problems = [
                *problems,
                *_problems_of_missing_schedules(run, run.schedules),
                *_problems_of_closed_gates(run),
            ]
            # The bids come first, because new hedges give their schedule a new version.
            all_bids, bid_files = self._write_bids(run, intake.receipts.memory, problems)
            schedules = run.schedules
            files = [*self._write_schedules(run, schedules), *bid_files]
        self._say(*run.remarks())
        reworded = [Problem(code, name_settings(message)) for code, message in problems]
        return Outcome(schedules, reworded, files, all_bids)

    def _write_schedules(self, run: DailyRun, schedules: list[Schedule]) -> list[Path]:
        """Write a file of schedules for each gate and delivery day, and return the paths."""
        daily = self._daily
        files = _sort_into_files(daily.schedules, schedules, daily.schedule_format)
        for path, positions in files.items():
            with open_sheet(path, run.columns.schedule_header) as sheet:
                run.columns.write_schedules(sheet, [schedules[position] for position in positions])
        return list(files)

    def _write_bids(
        self, run: DailyRun, memory: InboxMemory, problems: list[Problem]
    ) -> tuple[list[Bids], list[Path]]:
        """Write a file of bids for each gate and delivery day, and return the bids and the paths.

        What goes wrong is added to `problems`. A book with several gates needs its bids for the
        outcome, even if they have no folder, since its orders do not say what is left to trade.
        """
        daily = self._daily
        if daily.bids is None and all(len(spec.all_gates) < 2 for spec in run.specs):
            return [], []
        hedges = book_files.remembered_hedges(memory, run.now_epoch_s)
        try:
            all_bids = make_next_bids(run, self.settings, hedges)
            schedules = [bids.schedule for bids in all_bids]
            files = _sort_into_files(daily.bids, schedules, daily.bid_format)
            for path, positions in files.items():
                write_bids_file(path, run, [all_bids[position] for position in positions])
        except (InputError, SettingsError) as error:
            message = f"The bids were not written, so any that are there are out of date: {error}."
            problems.append(Problem(ProblemCode.NO_BIDS, message))
            return [], []
        self._say(*describe_assumptions(run, all_bids))
        missed = describe_missed_gates(all_bids)
        problems += [Problem(ProblemCode.GATE_MISSED, sentence) for sentence in missed]
        return all_bids, list(files)


class _JobRun(DailyRun):
    """A daily run whose job already holds the state's lock, and saves the inbox's memory too."""

    def __init__(self, plan: Plan, memory: InboxMemory | None) -> None:
        """Prepare a run that saves a memory with its state, or with None saves nothing."""
        super().__init__(plan)
        self._memory = memory

    @property
    def schedules(self) -> list[Schedule]:
        """Return each book's schedules for its next gate, as they now stand."""
        return [schedule for schedule in next_schedules(self) if schedule.spec.has_gates]

    @property
    def unbooked_remarks(self) -> list[str]:
        """Return a sentence on any schedules that reached the record after their gates."""
        return self._recording.closed_gate_remarks if self._recording else []

    def _lock_state(self, folder: Path) -> None:
        """Do nothing, because the job locked the folder before it read the inbox."""

    def _require_portfolio_members(self, *, current_only: bool = False) -> None:
        """Accept a portfolio with no members. The job reports it, and issues the others."""

    def _save(self) -> None:
        """Save the engine together with the memory of the inbox."""
        if self._memory and self.plan.state:
            save_engine(self.plan.state, self.engine, self._memory.to_stored())


def _problems_of_missing_schedules(run: DailyRun, schedules: list[Schedule]) -> list[Problem]:
    """Return a problem for each book that has a gate, and no members or no schedule."""
    problems = []
    issued = {schedule.meter for schedule in schedules}
    portfolios = run.fleet.portfolios
    gates_by_book = {name: run.fleet.gates_for(name) for name in portfolios}
    gates_by_book |= {name: meter.spec.all_gates for name, meter in run.engine.meters.items()}
    gated = [name for name, gates in gates_by_book.items() if run.plan.select_gates(gates)]
    for name in sorted(gated):
        if name in portfolios and not run.engine.has_members(name, run.now_epoch_s):
            message = (
                f"The portfolio {name} has no member with readings. Check its `meters`, and the"
                " dates of its members."
            )
        elif name not in issued:
            message = f"{name} has no schedule for the day to buy."
        else:
            continue
        problems.append(Problem(ProblemCode.NO_SCHEDULE, message))
    return problems


def _problems_of_closed_gates(run: _JobRun) -> list[Problem]:
    """Return a problem for each schedule that was made in time, but whose gate has since closed.

    A schedule that was made after its gate says so itself, with the status `late`. The record
    goes by the wall clock, so it may find a gate closed that was open at the time of the run.
    """
    problems = [Problem(ProblemCode.GATE_CLOSED, remark) for remark in run.unbooked_remarks]
    for schedule in run.schedules:
        closure = schedule.closure
        if closure and closure.deadline_epoch_s < run.now_epoch_s and schedule.status != "late":
            deadline = zones.format_iso(closure.deadline_epoch_s, closure.gate.timezone)
            message = (
                f"The gate of {schedule.meter} closed at {deadline}. This is the schedule that"
                " stood then, and nothing that has come since is in it."
            )
            problems.append(Problem(ProblemCode.GATE_CLOSED, message))
    return list(dict.fromkeys(problems))  # A gate that buys several days has closed only once.


def _sort_into_files(
    folder: Path | None, schedules: list[Schedule], suffix: str
) -> dict[Path, list[int]]:
    """Create a folder, and return the positions of the schedules that each of its files gets.

    A file has one gate and delivery day, for all books. No folder gives no files.
    """
    if folder is None:
        return {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {folder}: {(error.strerror or '').lower()}") from None
    files = defaultdict(list)
    for position, schedule in enumerate(schedules):
        gate_name, day, product_epoch_s = require_closure(schedule).key
        stem = f"{to_date(day)}" if gate_name == DAY_AHEAD else f"{to_date(day)}-{gate_name}"
        if product_epoch_s:  # In UTC, since a local hour can come twice.
            stem += f"-{datetime.fromtimestamp(product_epoch_s, UTC):%H%M}Z"
        files[folder / f"{stem}.{suffix}"].append(position)
    return dict(sorted(files.items()))

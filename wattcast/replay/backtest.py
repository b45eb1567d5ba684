"""One replay from start to end: the state, the engine, and each sheet that it fills."""

import pickle
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from producers.feeds.timetable import Announced
from producers.files.loads import Dataset, Load
from stream.basics.errors import InputError, SettingsError
from stream.basics.threads import one_thread
from stream.basics.wording import counted
from stream.desk.desk import Desk
from stream.engine.engine import Engine
from stream.engine.reference import ReferenceData
from stream.messages.outbox import Outbox
from stream.meters.fleet import Fleet
from stream.storage.snapshot import pack_meter, unpack_meter
from wattcast.output.sheets import Column, Sheet
from wattcast.replay import parallel
from wattcast.replay.against import Against
from wattcast.replay.driver import Driver
from wattcast.replay.exports import Columns
from wattcast.replay.findings import Findings
from wattcast.replay.scoreboard import Scoreboard, open_days
from wattcast.replay.traces import Traces
from wattcast.state.state_file import FILE_NAME, restore_desk, save_desk

Listener = Callable[[Outbox], None]


@dataclass(frozen=True)
class Plan:
    """What a replay is asked for."""

    leads: list[int] | None = None
    first_day: int = 0  # The first local date to score, in days since 1970.
    state: Path | None = None
    until: int | Literal["next-gate"] | None = None  # Where the clock stops, if after the files.
    against: Against | None = None


class Sheets(NamedTuple):
    """Where rows go, if anywhere."""

    forecasts: Sheet | None = None
    schedules: Sheet | None = None


class _Deferred:
    """A sheet whose rows wait in a file, for the process that has the real one."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def add(self, *columns: Column) -> None:
        with self._path.open("ab") as file:
            pickle.dump(columns, file)

    def pass_on(self, sheet: Sheet | None) -> None:
        if sheet and self._path.exists():
            with self._path.open("rb") as file:
                while file.peek(1):
                    sheet.add(*pickle.load(file))
            self._path.unlink()


class Backtest:
    """After `run`, `findings` has the scores, and `engine` the meters as they ended."""

    def __init__(self, dataset: Dataset, fleet: Fleet, announced: Announced, plan: Plan) -> None:
        self.dataset, self.plan, self.engine = dataset, plan, Engine(fleet, ReferenceData())
        self.findings, self.traces = Findings(Scoreboard(plan.first_day)), Traces(plan.leads)
        self._desk = Desk(self.engine)
        self.driver = Driver(self._desk, dataset.loads, announced)
        self.specs = [fleet.spec_for(load.meter, load.hints) for load in dataset.loads]
        self.specs += [fleet.spec_for(name, dataset.loads[0].hints) for name in fleet.portfolios]
        self.columns = Columns.of(self.specs)
        if plan.leads and max(plan.leads) > (horizon := max(spec.leads for spec in self.specs)):
            raise SettingsError(
                f"lead {max(plan.leads)} is past the horizon of {horizon}; raise --horizon"
            )
        if plan.state:
            self._resume(plan.state)

    def _resume(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {folder} as a state folder: {error.strerror}") from None
        if (folder / FILE_NAME).exists():
            restore_desk(folder, self._desk)
            self.findings.board.add(open_days(self.engine.meters.values()), sign=-1)  # Reported.

    def run(
        self, sheets: Sheets, progress: Callable[[int], None], listeners: Sequence[Listener] = ()
    ) -> None:
        """Many meters run on every core, unless they are summed or all are listened to."""
        tasks = parallel.tasks_for(self.dataset.loads)
        with one_thread():
            if (
                len(tasks) > 1
                and self.driver.is_by_meter
                and self.driver.frees_weather
                and not listeners
            ):
                self._run_apart(tasks, sheets, progress)
            else:
                for outbox, count in self.driver.run():
                    self._publish(outbox, sheets, listeners)
                    progress(count)
            self._publish(self.driver.finish(), sheets, listeners)
            if until := self.plan.until:
                second = self.driver.next_gate() if until == "next-gate" else until
                self._publish(self.driver.tick(second), sheets, listeners)
            self.findings.board.add(open_days(self.engine.meters.values()))
            self.findings.compare(self.traces, self.engine.reference.market, self.plan.against)
        if not self.engine.meters and self.driver.examples:
            raise InputError(
                f"every reading was refused: {next(iter(self.driver.examples.values()))}"
            )

    def _publish(self, outbox: Outbox, sheets: Sheets, listeners: Sequence[Listener] = ()) -> None:
        self.findings.add(outbox)
        self.traces.add(outbox)
        if sheets.forecasts:
            self.columns.write_forecasts(sheets.forecasts, outbox.forecasts, self.plan.leads)
        if sheets.schedules:
            self.columns.write_schedules(sheets.schedules, outbox.schedules)
        for listener in listeners:
            listener(outbox)

    def _run_apart(
        self, tasks: list[list[Load]], sheets: Sheets, progress: Callable[[int], None]
    ) -> None:
        with tempfile.TemporaryDirectory(prefix="wattcast-") as folder:
            waiting = [
                [_Deferred(Path(folder, f"{n}-{kind}")) for kind in Sheets._fields]
                for n in range(len(tasks))
            ]

            def job(number: int) -> tuple[Findings, Counter[str], dict[str, str], list[bytes]]:
                own = Sheets(
                    *(real and later for real, later in zip(sheets, waiting[number], strict=True))
                )
                self.findings, self.traces = (
                    Findings(Scoreboard(self.plan.first_day)),
                    Traces(self.plan.leads),
                )
                self.driver.refused.clear()
                for outbox, _ in self.driver.run(tasks[number]):
                    self._publish(outbox, own)
                self.findings.compare(self.traces, self.engine.reference.market, self.plan.against)
                meters = filter(
                    None, (self.engine.meters.pop(load.meter, None) for load in tasks[number])
                )
                return (
                    self.findings,
                    self.driver.refused,
                    self.driver.examples,
                    list(map(pack_meter, meters)),
                )

            for number, (findings, refused, examples, meters) in enumerate(
                parallel.on_every_core(job, len(tasks))
            ):
                self.findings.merge(findings)
                self.driver.refused.update(refused)
                self.driver.examples = examples | self.driver.examples
                for snapshot in meters:
                    self.engine.adopt(unpack_meter(snapshot)[0])
                for sheet, later in zip(sheets, waiting[number], strict=True):
                    later.pass_on(sheet)
                progress(sum(load.count for load in tasks[number]))

    def save(self) -> None:
        """Keep the state. Do this last, so that a run that is killed can simply be run again."""
        if self.plan.state:
            save_desk(self.plan.state, self._desk)

    def remarks(self) -> list[str]:
        """What did not simply get learned."""
        said = [
            f"Rejected {self.driver.refused[reason]:,} readings as {reason}, first {example}"
            for reason, example in self.driver.examples.items()
        ]
        words = {
            "repeated": "readings were known already",
            "revised": "readings corrected known ones",
            "added_up": "readings were added to others, to keep the interval that was learned",
            "left_out": "readings are on another grid than their portfolio, and left out of it",
            "odd_weather": (
                "temperatures leapt too far to be believed, as when a feed turns to Fahrenheit"
            ),
            "drifts": "lasting change(s) of level found",
        }
        counts = self.findings.outcomes
        said += [f"{counts[key]:,} {text}." for key, text in words.items() if counts[key]]
        if spells := self.findings.spells:
            said.append(
                f"Set aside: {counted(len(spells), 'doubtful spell')}. --report lists the longest."
            )
        return said

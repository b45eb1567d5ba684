"""One replay from start to end: the state, the engine, and each file that it writes."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from producers.files.loads import Dataset
from stream.basics.errors import InputError, SettingsError
from stream.basics.threads import one_thread
from stream.desk.desk import Desk
from stream.engine.engine import Engine
from stream.engine.reference import ReferenceData
from stream.messages.incoming import Prices
from stream.messages.outbox import Outbox
from stream.meters.fleet import Fleet
from wattcast.output.sheets import writing
from wattcast.replay import exports
from wattcast.replay.driver import Driver
from wattcast.replay.scoreboard import Scoreboard, open_days
from wattcast.state.state_file import FILE_NAME, restore_desk, save_desk


@dataclass(frozen=True)
class Plan:
    """What a replay is asked for."""

    leads: list[int] | None = None
    first_day: int = 0  # The first local date to score, in days since 1970.
    out: Path | None = None
    schedules: Path | None = None
    state: Path | None = None
    until: int | Literal["next-gate"] | None = None  # Where the clock stops, if after the files.


class Backtest:
    """After `run`, `board` has the scores and `outcomes` says what became of the readings."""

    def __init__(self, dataset: Dataset, fleet: Fleet, prices: list[Prices], plan: Plan) -> None:
        self.engine, self.board = Engine(fleet, ReferenceData()), Scoreboard(plan.first_day)
        self.outcomes: Counter[str] = Counter()
        self._desk, self._plan = Desk(self.engine), plan
        self.driver = Driver(self._desk, dataset.loads)
        specs = [fleet.spec_for(load.meter, load.hints) for load in dataset.loads]
        specs += [fleet.spec_for(name, dataset.loads[0].hints) for name in fleet.portfolios]
        if plan.leads and max(plan.leads) > (horizon := max(spec.leads for spec in specs)):
            raise SettingsError(
                f"lead {max(plan.leads)} is past the horizon of {horizon}; raise --horizon"
            )
        if plan.schedules and all(spec.gate is None for spec in specs):
            raise SettingsError(
                "there are no schedules without a gate; pass --gate, as --gate 12:00"
            )
        for price in prices:
            self.engine.reference.note(price)
        if plan.state:
            self._resume(plan.state)

    def _resume(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {folder} as a state folder: {error.strerror}") from None
        if (folder / FILE_NAME).exists():
            restore_desk(folder, self._desk)
            self.board.add(open_days(self.engine.meters.values()), sign=-1)  # Already reported.

    def run(self, progress: Callable[[int], None], *listeners: Callable[[Outbox], None]) -> None:
        """Each file appears whole when the run ends, or not at all."""
        plan = self._plan
        with ExitStack() as files, one_thread():
            out = plan.out and files.enter_context(writing(plan.out, exports.FORECAST_COLUMNS))
            daily = plan.schedules and files.enter_context(
                writing(plan.schedules, exports.SCHEDULE_COLUMNS)
            )

            def publish(outbox: Outbox) -> None:
                self.board.add(outbox.scores)
                self.outcomes += outbox.outcomes + Counter(drifts=outbox.drifts.total())
                if out:
                    exports.write_forecasts(out, outbox.forecasts, plan.leads)
                if daily:
                    exports.write_schedules(daily, outbox.schedules)
                for listener in listeners:
                    listener(outbox)

            for outbox, count in self.driver.run():
                publish(outbox)
                progress(count)
            if plan.until:
                publish(
                    self.driver.tick(
                        self.driver.next_gate() if plan.until == "next-gate" else plan.until
                    )
                )
            self.board.add(open_days(self.engine.meters.values()))
        if not self.engine.meters and self.driver.examples:
            raise InputError(
                f"every reading was refused: {next(iter(self.driver.examples.values()))}"
            )

    def save(self) -> None:
        """Keep the state. Do this last, so that a run that is killed can simply be run again."""
        if self._plan.state:
            save_desk(self._plan.state, self._desk)

    def remarks(self) -> list[str]:
        """What did not simply get learned."""
        said = [
            f"Rejected {self.driver.refused[reason]:,} readings as {reason}, first {example}"
            for reason, example in self.driver.examples.items()
        ]
        words = {
            "repeated": "readings were known already",
            "revised": "readings corrected known ones",
            "left_out": "readings are on another grid than their portfolio, and left out of it",
            "drifts": "lasting changes of level were found",
        }
        return said + [
            f"{self.outcomes[key]:,} {text}." for key, text in words.items() if self.outcomes[key]
        ]

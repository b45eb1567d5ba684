"""Whatever daily runs and a trader do, no served file and no closed day's order ever changes.

A seeded sequence of steps takes a desk through a week, on SQLite and on PostgreSQL. After each
step, `Trader` holds the record to its own notes.
"""

import random
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.commands import run
from tests.support.record import running_desk
from tests.support.synthetic import load, write_csv
from tests.support.trader import BOOK_CONFIG, BOOKS, EIC_CODES, MEMBERS, Trader

HOUR_S = 3600
FIRST_DAY = 5  # Of January 2024.
# Runs the command line, and dies when the function that its first argument names is called.
KILL_SCRIPT = """
import importlib, os, signal, sys
module, name = sys.argv[1].rsplit(".", 1)
setattr(importlib.import_module(module), name, lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL))
from wattcast.cli import main
main(sys.argv[2:])
"""
KILL_POINTS = (
    "consumers.record.run_writer.delete_expired_rows",  # Just before the record's commit.
    "wattcast.runs.daily_run.save_engine",  # Between that commit and saving the state.
)


class Office(ExitStack):
    """The runs, the desk and the clock of one test. Each public method is a step."""

    def __init__(self, folder, store, new_store, seed):
        """Write the settings, make the first run, and open the desk."""
        super().__init__()
        self._folder = folder
        self._new_store = new_store
        self._random = random.Random(seed)
        self._loads = {name: load(16, number, per_day=24) for number, name in enumerate(MEMBERS)}
        self._day = FIRST_DAY
        self._minute = 9 * 60
        self._under_price = 600
        self._state = folder / "state-0"
        self._kill_points = list(KILL_POINTS)
        self._backup = None
        self._desk_stack = self.enter_context(ExitStack())
        (folder / "desk.toml").write_text(BOOK_CONFIG)
        (folder / "hedges.csv").write_text("meter,from,until,mw\n")
        self.trader = Trader(self._random)
        self.trader.store = store
        assert run(*self._run_arguments()).status == 0
        self._open_desk()
        self.trader.accept_history(self._date(FIRST_DAY + 1))

    @staticmethod
    def _date(day):
        """Return a day of January 2024 as text."""
        return f"2024-01-{day:02}"

    def _open_desk(self, **settings):
        """Start the desk, in place of any that runs."""
        self._desk_stack.close()
        desk = running_desk(
            self.trader.store, hedges=self._folder / "hedges.csv", **EIC_CODES, **settings
        )
        self.trader.desk = self._desk_stack.enter_context(desk)

    def _new_name(self, prefix):
        """Return a path that nothing has used."""
        return self._folder / f"{prefix}-{len(list(self._folder.iterdir()))}"

    def _run_arguments(self, *, command="forecast", has_state=True, days_ago=0):
        """Write the readings up to midnight, and return the arguments of a run on them."""
        day = self._day - days_ago
        read = {name: values[: 24 * (day - 1)] for name, values in self._loads.items()}
        path = write_csv(self._folder / "in.csv", read, step=HOUR_S)
        as_of = f"{self._date(day)}T{self._minute // 60:02}:{self._minute % 60:02}"
        arguments = [command, path, "--config", self._folder / "desk.toml", "--as-of", as_of]
        arguments += ["--store", self.trader.store, "--under-price", self._under_price]
        return [*arguments, "--state", self._state] if has_state else arguments

    def _run(self, **options):
        """Make a run a minute later, and note each book's bids as a file that was served."""
        self._minute += 1
        bids_path = self._folder / "bids.csv"
        flags = ("--bids", bids_path, "--hedges", self._folder / "hedges.csv")
        result = run(*self._run_arguments(**options), *flags)
        assert result.status == 0, result.err
        header, *lines = bids_path.read_bytes().splitlines(keepends=True)
        for book in BOOKS:
            rows = [line for line in lines if line.startswith(f"{book},".encode())]
            version = int(rows[0].split(b",")[header.strip().split(b",").index(b"version")])
            day = rows[0].split(b",")[1][:10].decode()
            self.trader.note_file(book, day, version, "bids.csv", b"".join([header, *rows]))

    def rerun(self):
        """Repeat the daily run."""
        self._run()

    def run_without_state(self):
        """Run from the whole history, as the README's first command does."""
        self._run(has_state=False)

    def relearn(self):
        """Change a setting, and learn the whole history again into a new state."""
        self._under_price = self._random.choice([150, 300, 450, 900])
        self._state = self._new_name("state")
        self._run()

    def backtest(self):
        """Replay the history up to yesterday at other prices, into the same record."""
        arguments = self._run_arguments(command="replay", has_state=False, days_ago=1)
        assert run(*arguments, "--over-price", self._random.choice([20, 200])).status == 0

    def revise_readings(self):
        """Change a member's readings of yesterday, and run on them."""
        self._loads["mill"][24 * (self._day - 2) : 24 * (self._day - 1)] *= 1.1
        self._run()

    def change_terms(self):
        """Add a hedge, and restart the desk with another lot."""
        with (self._folder / "hedges.csv").open("a") as file:
            file.write(f"{self._random.choice(BOOKS)},2024-01-01,2024-02-01,0.002\n")
        self._open_desk(lot_mw=self._random.choice([0.001, 0.005]))

    def kill(self):
        """Kill a run that has a new forecast at one of `KILL_POINTS`, and then repeat it."""
        self._minute += 1
        self._under_price += 50
        arguments = [self._kill_points.pop(), *map(str, self._run_arguments())]
        process = subprocess.run([sys.executable, "-c", KILL_SCRIPT, *arguments], check=False)
        assert process.returncode == -signal.SIGKILL
        self.trader.check()
        self._run()

    def back_up(self):
        """Back up the state and the record."""
        self._backup = self._new_name("backup").with_suffix(".zip")
        result = run("backup", self._backup, "--state", self._state, "--store", self.trader.store)
        assert result.status == 0, result.err

    def _restore(self):
        """Restore the last backup into a new state folder, and into the record if that is empty."""
        self._state = self._new_name("state")
        result = run("restore", self._backup, "--state", self._state, "--store", self.trader.store)
        assert result.status == 0, result.err

    def restore_older_state(self):
        """Go back to the last backup's state, with the record as it is now, and run."""
        self._restore()
        self._run()

    def move_to_new_database(self):
        """Back up, restore everything elsewhere, and go on there."""
        self.back_up()
        self.trader.store = self._new_store(self._new_name("record"))
        self._restore()
        self._open_desk()
        self.trader.check(every_file=True)

    def pass_the_gate(self):
        """Run in the afternoon."""
        self.trader.close_day(self._date(self._day + 1))
        self._minute = 13 * 60
        self._run()

    def start_day(self, days_later=1):
        """Make the morning's run of a later day. The gates in between have passed unseen."""
        for day in range(self._day, self._day + days_later):
            self.trader.close_day(self._date(day + 1))
        self._day += days_later
        self._minute = 9 * 60
        self._random.choice([self.rerun, self.run_without_state, self.relearn])()
        self.rerun()

    def miss_a_day(self):
        """Make no run tomorrow, and the next on the morning after."""
        self.start_day(days_later=2)


def plan_week(office, generator):
    """Return a week's steps: each kind of the office's once or twice, among the trader's."""
    trader = office.trader
    upsets = [office.relearn, office.backtest, office.kill, office.change_terms] * 2
    upsets += [office.rerun, office.run_without_state, office.revise_readings]
    upsets += [office.restore_older_state, office.move_to_new_database]
    generator.shuffle(upsets)
    day_starts = [office.miss_a_day, office.start_day, office.start_day]
    generator.shuffle(day_starts)
    steps = [office.back_up]
    for number in range(len(day_starts) + 1):
        morning = [trader.override, trader.override, trader.withdraw, trader.submit]
        morning += [trader.download, trader.download, trader.correct, *upsets[number::4]]
        generator.shuffle(morning)
        steps += [trader.download, trader.override, *morning]
        if number % 2:
            steps += [office.pass_the_gate, office.relearn, trader.download]
        steps += day_starts[number : number + 1]
    return steps


@pytest.mark.long
@pytest.mark.parametrize(
    ("store", "seed"),
    [
        ("sqlite", 0),  # The quick test on Kafka has PostgreSQL.
        *(pytest.param("sqlite", seed, marks=pytest.mark.slow) for seed in (1, 2)),
        *(pytest.param("postgresql", seed, marks=pytest.mark.slow) for seed in (0, 1, 2)),
    ],
    indirect=["store"],
)
def test_no_served_file_and_no_closed_order_changes(store, seed, tmp_path, request):
    def new_store(path):
        """Return the address of an empty record of the same kind as the first."""
        if store.startswith("postgresql://"):
            return request.getfixturevalue("postgres").new_database()
        return f"{path}.db"

    with Office(tmp_path, store, new_store, seed) as office:
        trader = office.trader
        for step in plan_week(office, random.Random(seed)):
            print(step.__name__)  # A failure's report then shows the steps that led to it.
            step()
            trader.check()
            trader.assert_overrides_stand()
        trader.check(every_file=True)
    assert set(trader.counts) == {"override", "withdraw", "submit", "correct", "file"}

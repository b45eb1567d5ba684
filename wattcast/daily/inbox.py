"""Read all that is new in the inbox, as the inputs of one daily run."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from producers.feeds.reference_inputs import ReferenceInputs, add_outside_forecasts
from producers.files.loads import Dataset
from producers.files.series.load_forecasts import names_in_file_name
from stream.core import zones
from stream.core.wording import list_first_few
from wattcast.daily import book_files
from wattcast.daily.changes import Change, ChangeFinder, Receipts
from wattcast.daily.future_values import FutureValueScreen
from wattcast.daily.kinds import is_named_as_forecast, kind_of
from wattcast.daily.listing import InboxFile, list_files
from wattcast.daily.memory import InboxMemory
from wattcast.daily.meter_names import MeterNamer
from wattcast.daily.new_readings import NO_READINGS, NewReadings
from wattcast.daily.new_series import take_forecasts, take_prices, take_weather
from wattcast.daily.problems import Problem, ProblemCode
from wattcast.daily_options import (
    FILE_KINDS,
    FORECASTS,
    PRICES,
    READINGS,
    TRADES,
    WEATHER,
    DailyOptions,
)
from wattcast.runs.state_file import StateSummary, read_stored_metadata
from wattcast.settings import Settings, parse_time

END_OF_TIME = datetime.fromtimestamp(zones.LATEST_EPOCH_S - 1, UTC)  # Every row is known by then.


@dataclass(frozen=True)
class Intake:
    """What one run takes from the inbox.

    Attributes
    ----------
    dataset, reference_inputs
        The new readings, and the new weather, prices, outside forecasts and tables.
    receipts
        The log of the files read and their problems, with the job's updated memory of the inbox.
    timezone
        The zone of the desk's times, or None if no reading and no setting has told it yet.
    namer
        Says which meters were named after their files.
    """

    dataset: Dataset
    reference_inputs: ReferenceInputs
    receipts: Receipts
    timezone: str | None
    namer: MeterNamer


def read_inbox(
    settings: Settings,
    daily: DailyOptions,
    stored: StateSummary | None,
    as_of: str | datetime | None,
    *,
    named: Sequence[tuple[str, Path]] = (),
    against: str | None = None,
    only_readings: bool = False,
) -> Intake:
    """Read the files that are new since a state was saved. Nothing is written.

    A file that cannot be read raises no error. It becomes a problem in the receipts.

    Parameters
    ----------
    settings, daily
        The settings, and their table `[daily]`.
    stored
        The summary of the state, or None if nothing has been learned yet.
    as_of
        The time of the run, by default now. Rows that were received later are left for later runs.
    named
        Further files or folders to read, each after the kind of its content.
    against
        The name of a column with the user's own forecast, to read as well.
    only_readings
        Whether to leave the files of all other kinds unread.

    Raises
    ------
    SettingsError
        If `as_of` is not a time.
    StateError
        If the state's memory of the inbox is damaged.
    """
    zone = settings.timezone or (stored.first_spec.timezone if stored else None)
    stored_intervals = stored.intervals if stored else {}
    memory = InboxMemory.from_stored(stored.inbox if stored else None)
    receipts = Receipts(memory, _to_epoch_s(as_of, zone))
    portfolios = book_files.remembered_tables(memory).add_portfolios_to(settings.fleet).portfolios
    stored_meters = stored_intervals.keys() - portfolios.keys()
    namer = MeterNamer(stored_meters, daily.inbox)

    finder = ChangeFinder(
        receipts, partial(kind_of, settings=settings, daily=daily), namer.are_different_meters
    )
    files = list_files(settings, daily, receipts.problems, named)
    receipts.failures += [problem.message.removesuffix(".") for problem in receipts.problems]
    changes = _leave_out_unused_files(finder.find(files), settings, daily, receipts)
    if only_readings:
        changes = _keep_only_readings(changes, receipts)
    _remark_on_presumed_forecasts(changes, settings, daily, receipts)

    screen = FutureValueScreen(receipts, daily)
    readings = NewReadings(settings, receipts, namer, stored_intervals, screen, against)
    all_loads = readings.read(_of_kind(changes, READINGS)).loads
    if zone is None:
        if not all_loads:
            return Intake(NO_READINGS, ReferenceInputs(), receipts, None, namer)
        zone = all_loads[0].timezone
        receipts.now_epoch_s = _to_epoch_s(as_of, zone)
    dataset = readings.take()
    if stored:
        _report_new_meters(dataset, namer, stored_meters, receipts)

    meters = {*stored_meters, *(load.meter for load in all_loads)}
    intervals = stored_intervals | {load.meter: load.interval_minutes for load in all_loads}
    changed_tables = book_files.take_book_tables(changes, receipts, settings, zone, intervals)
    reference_inputs = book_files.remembered_tables(memory, changed_tables)._replace(
        weather=take_weather(_of_kind(changes, WEATHER), receipts, settings, zone, meters),
        prices=take_prices(_of_kind(changes, PRICES), receipts, settings, zone),
    )
    forecast_files = _of_kind(changes, FORECASTS)
    if settings.fleet.all_blends:
        reference_inputs = add_outside_forecasts(
            reference_inputs,
            partial(take_forecasts, forecast_files, receipts, settings, zone),
            all_loads,
            settings.fleet,
            notice=settings.blend_notice,
            stored_metadata=read_stored_metadata(daily.state) if stored else {},
        )
    return Intake(dataset, reference_inputs, receipts, zone, namer)


def without_new_inputs(intake: Intake, stored: StateSummary, problem: Problem) -> Intake:
    """Return an intake with no new inputs and the stored memory, with `problem` as the reason."""
    memory = InboxMemory.from_stored(stored.inbox)
    receipts = Receipts(memory, intake.receipts.now_epoch_s)
    receipts.problems = [problem, *intake.receipts.problems]
    reference_inputs = book_files.remembered_tables(memory)
    return Intake(NO_READINGS, reference_inputs, receipts, intake.timezone, intake.namer)


def _to_epoch_s(as_of: str | datetime | None, zone: str | None) -> int:
    """Return `as_of` in epoch seconds, or by default the present time."""
    return parse_time("--as-of", as_of, zone or "UTC") or int(time.time())


def _of_kind(changes: list[Change], kind: str) -> list[Change]:
    """Return the changed files of one kind."""
    return [change for change in changes if change.kind == kind]


def _leave_out_unused_files(
    changes: list[Change], settings: Settings, daily: DailyOptions, receipts: Receipts
) -> list[Change]:
    """Report each file of trades, and of forecasts if none is blended. Return the other files."""
    used = []
    for change in changes:
        if change.kind == TRADES:
            advice = "book it with `wattcast submit --traded`, and move it out of the inbox"
            receipts.leave_out(change.file, f"it holds trades; {advice}")
        elif change.kind == FORECASTS and not settings.fleet.all_blends:
            receipts.leave_out(
                change.file,
                f"by {_evidence_of_forecast(change.file, daily)} it holds a forecast, and no"
                " setting `blend` names one. If it holds readings, put it in the subfolder"
                f" `{READINGS}`",
            )
        else:
            used.append(change)
    return used


def _evidence_of_forecast(file: InboxFile, daily: DailyOptions) -> str:
    """Return the words for what shows that a file, named after no blend, holds a forecast."""
    if _is_set_as_forecast(file, daily):
        return "a setting"
    return "its name" if is_named_as_forecast(file.name) else "its headings"


def _is_set_as_forecast(file: InboxFile, daily: DailyOptions) -> bool:
    """Return whether a file of forecasts is one because a setting or a pattern names it."""
    return bool(file.stated_kind or daily.matches(FORECASTS, file.name))


def _keep_only_readings(changes: list[Change], receipts: Receipts) -> list[Change]:
    """Return the files of readings, and add a note that names those of each other kind."""
    for kind in FILE_KINDS:
        names = [change.file.name for change in _of_kind(changes, kind)]
        if names and kind != READINGS:
            receipts.notes.append(f"Taken for {kind}, and so not read: {list_first_few(names)}.")
    return _of_kind(changes, READINGS)


def _remark_on_presumed_forecasts(
    changes: list[Change], settings: Settings, daily: DailyOptions, receipts: Receipts
) -> None:
    """Add a note on the files to blend that no setting names, and whose names have no blend."""
    presumed = [
        f"{change.file.name} (by {_evidence_of_forecast(change.file, daily)})"
        for change in _of_kind(changes, FORECASTS)
        if not _is_set_as_forecast(change.file, daily)
        and not names_in_file_name(change.file.name, settings.fleet.all_blends)
    ]
    if presumed:
        receipts.notes.append(
            f"Taken for forecasts to blend, and not for readings: {list_first_few(presumed)}. Put"
            f" any that holds readings in the subfolder `{READINGS}`."
        )


def _report_new_meters(
    dataset: Dataset, namer: MeterNamer, stored_meters: Collection[str], receipts: Receipts
) -> None:
    """Add a problem for each meter that is new only because a file has a new name."""
    for load in dataset.loads:
        if load.meter in namer.named and load.meter not in stored_meters:
            message = (
                f"{namer.named[load.meter]} names no meter, and is not named after a known one, so"
                f" it was learned as the new meter {load.meter!r}. If it belongs to a known meter,"
                " that is now bought for twice: see `wattcast state forget`."
            )
            receipts.passing_problems.append(Problem(ProblemCode.NEW_METER, message))

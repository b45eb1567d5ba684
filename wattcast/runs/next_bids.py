"""Convert a finished run's next schedules to bids for a market, and write those to files.

A *bid* is the MW to trade for one period of delivery: the order, less the *hedges*, which were
traded outside the gates, and less what the day's earlier gates have traded. The *record* is the SQL
database, in which each version of a schedule is a numbered *revision*.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from producers.feeds.book_entries import Hedge
from stream.core.errors import SettingsError
from stream.messages.outbox import Schedule
from stream.meters.calendar import to_date
from stream.scheduling.drafting import to_published
from wattcast.output.atomic_files import replace_atomically
from wattcast.output.terminal import print_message
from wattcast.runs.next_forecasts import next_schedules
from wattcast.runs.run import Run
from wattcast.settings import Settings
from wattcast.trading.bids import Bids, build_day_bids, rank_schedule
from wattcast.trading.exchange_rules import describe_trading_faults
from wattcast.trading.files import (
    choose_bids_format,
    continue_revisions,
    encode_bids,
    read_hedges,
    require_hedged_meters,
)
from wattcast.trading.options import TradingOptions
from wattcast.trading.overlaps import describe_overlaps
from wattcast.trading.remarks import NO_RECORD_REMARK, describe_missed_gates


def make_next_bids(run: Run, options: TradingOptions, hedges: Sequence[Hedge]) -> list[Bids]:
    """Return the bids of each schedule that is now to be traded, by book and then by deadline.

    With a record, the bids are those of its revisions, and the earlier gates count with what was
    submitted there. If the terms have changed since a revision's last bids, the record makes a new
    revision, and the run's schedule gets its number.

    Parameters
    ----------
    run
        A run that has been executed, and is still open.
    options
        The default product and lot, and the codes of a schedule document.
    hedges
        The volumes that have been traded outside the gates.

    Raises
    ------
    SettingsError
        If no meter has a gate, or several have one and a hedge does not name its meter.
    """
    check_next_bids(run, hedges)
    schedules = _list_gated_schedules(run)
    if run.store:
        from wattcast.trading.recorded_bids import fix_next_bids  # SQLAlchemy is slow to import.

        all_bids = fix_next_bids(run.store, schedules, options, hedges, run.now_epoch_s)
        run.commit_record()
    else:
        all_bids = _build_from_state(run, schedules, options, hedges)
    run.add_remarks(*describe_bid_faults(run, all_bids, options))
    return all_bids


def describe_bid_faults(run: Run, all_bids: Sequence[Bids], options: TradingOptions) -> list[str]:
    """Return a sentence for each reason why a run's bids should not be sent as they are."""
    return [*describe_trading_faults(all_bids, options), *describe_overlaps(all_bids, run.engine)]


def check_next_bids(run: Run, hedges: Sequence[Hedge]) -> None:
    """Raise the `SettingsError` that `make_next_bids` would, before a run has written anything."""
    require_hedged_meters(hedges, gated_meter_count=len(find_gate_zones(run)))


def find_gate_zones(run: Run) -> dict[str, str]:
    """Return the time zone of the first gate of each book that is now to be traded."""
    return {schedule.meter: schedule.spec.gate_zone for schedule in _list_gated_schedules(run)}


def describe_assumptions(run: Run, all_bids: Sequence[Bids]) -> list[str]:
    """Return a sentence on what bids assume of earlier gates, if the run has no record of those."""
    follows_a_gate = any(bids.has_earlier_position for bids in all_bids)
    return [NO_RECORD_REMARK] if follows_a_gate and not run.store else []


def write_bids_file(path: Path, run: Run, all_bids: Sequence[Bids]) -> None:
    """Write some of the bids that `make_next_bids` has given, in the format of a path's ending.

    Raises `SettingsError` if the bids do not allow a schedule document.
    """
    file_format = choose_bids_format(path)
    if run.store:
        from wattcast.trading.recorded_bids import serve_file  # SQLAlchemy is slow to import.

        with run.store.write_transaction() as connection:
            content = serve_file(connection, all_bids, file_format)
    else:
        content = encode_bids(all_bids, file_format)
        if file_format == "xml":
            content = continue_revisions(content, all_bids[0], path)
    with replace_atomically(path) as file:
        file.write(content)


def prepare_next_bids(
    path: Path, run: Run, settings: Settings, inbox_hedges: Sequence[Hedge] | None = None
) -> Callable[[], None]:
    """Make a run validate its bids before it writes its record, and return their writer.

    Bids carry the record's numbers, so they are written after it. With this check, a mistake in
    the hedges or the trading settings fails the run while the record is still as it was.

    Parameters
    ----------
    path
        The file to write. Its ending picks the format.
    run
        A run that has not been executed yet.
    settings
        The file of hedges, the default product and lot, and the codes of a schedule document.
    inbox_hedges
        The hedges that were read with an inbox, if there was one. They include those of that file.

    Returns
    -------
    callable
        A function that writes the file, to be called once the run has been executed.
    """
    hedges: list[Hedge] = []

    def check() -> None:
        """Read the hedges, and raise whatever writing the bids would."""
        schedules = _list_gated_schedules(run)
        hedges.extend(_read_run_hedges(run, settings) if inbox_hedges is None else inbox_hedges)
        check_next_bids(run, hedges)
        if choose_bids_format(path) == "xml":
            all_bids = _build_from_state(run, schedules, settings, hedges)
            for of_file in _split_into_files(path, all_bids).values():
                encode_bids(of_file, "xml")

    run.final_checks.append(check)
    return partial(_write_next_bids, path, run, settings, hedges)


def _read_run_hedges(run: Run, settings: Settings) -> list[Hedge]:
    """Read the hedges that the settings name, for a finished run's meters."""
    return read_hedges(
        settings,
        settings.files,
        gate_zone_by_book=find_gate_zones(run),
        meter_names=run.engine.meters,
    )


def _write_next_bids(path: Path, run: Run, settings: Settings, hedges: Sequence[Hedge]) -> None:
    """Write all of a run's next bids, and say on standard error what the user should know."""
    all_bids = make_next_bids(run, settings, hedges)
    files = _split_into_files(path, all_bids)
    for file_path, of_file in files.items():
        write_bids_file(file_path, run, of_file)
    if len(files) > 1:
        print_message(
            f"A schedule document has one day, so there are {', '.join(map(str, files))}."
        )
    print_message(*describe_missed_gates(all_bids), *describe_assumptions(run, all_bids))


def _split_into_files(path: Path, all_bids: Sequence[Bids]) -> dict[Path, list[Bids]]:
    """Return the bids that go into each file, by its path.

    Any format but XML has all the bids in `path`. An XML schedule document covers one day, so it
    takes only the bids of that day's last gate. The last day goes to `path`, and each earlier day
    to a file beside it that has the date in its name.
    """
    if choose_bids_format(path) != "xml":
        return {path: list(all_bids)}
    last_day = max(bids.schedule.day for bids in all_bids)
    files: dict[Path, dict[str, Bids]] = defaultdict(dict)
    for bids in all_bids:
        day = bids.schedule.day
        day_path = path if day == last_day else path.with_stem(f"{path.stem}-{to_date(day)}")
        files[day_path][bids.schedule.meter] = bids
    return {file_path: list(by_meter.values()) for file_path, by_meter in files.items()}


def _list_gated_schedules(run: Run) -> list[Schedule]:
    """Return the schedules that are now to be traded, or raise `SettingsError` if there is none."""
    schedules = [schedule for schedule in next_schedules(run) if schedule.spec.has_gates]
    if not schedules:
        raise SettingsError("there are no bids without a gate; pass --gate, as --gate 12:00")
    return sorted(schedules, key=lambda schedule: (schedule.meter, rank_schedule(schedule)))


def _build_from_state(
    run: Run, schedules: Sequence[Schedule], options: TradingOptions, hedges: Sequence[Hedge]
) -> list[Bids]:
    """Return the schedules' bids with no record, assuming that earlier gates traded their bids."""
    bids_by_key = {}
    for name, day in {(schedule.meter, schedule.day) for schedule in schedules}:
        meter = run.engine.meters[name]
        issued = run.engine.gates_of(name).schedules.values()
        of_day = [to_published(meter, item) for item in issued if item.day == day]
        for bids in build_day_bids(of_day, options, hedges):
            bids_by_key[name, rank_schedule(bids.schedule)] = bids
    return [bids_by_key[schedule.meter, rank_schedule(schedule)] for schedule in schedules]

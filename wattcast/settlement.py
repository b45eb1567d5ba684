"""Settle final volumes and prices against the record, for the command and the function alike.

The *record* is the SQL database. A *book* is a meter or a portfolio that has a gate. A *settlement
run* stores final volumes and prices, with what the books' positions cost at them.
"""

import getpass
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import sqlalchemy as sa

from consumers.record.settlement.given import GivenFiles
from consumers.record.settlement.runs import RunRequest, SettlementResult, add_run
from consumers.record.store import RecordStore
from consumers.record.tables import meters
from producers.files.loads import Dataset, Load
from producers.files.series.prices import read_prices
from producers.files.series.series_table import TableSource
from stream.core.errors import SettingsError
from stream.core.wording import list_first_few
from stream.messages.incoming import Prices
from stream.meters.fleet import Fleet
from stream.meters.spec import MeterSpec
from wattcast.settings import Settings

_MAX_LABEL_LENGTH = 200
_DEFAULT_UNIT = MeterSpec.model_fields["unit"].default


class SettlementInputs(NamedTuple):
    """Where a settlement run's volumes and prices come from. At least one must be given.

    Attributes
    ----------
    read_volumes
        Reads the volumes, given the meters' settings and each known meter's interval in minutes.
    open_prices
        Returns the tables of prices, given the zone of a time that has no offset.
    sources
        The names of the files, to keep with the run.
    """

    read_volumes: Callable[[Fleet, dict[str, int]], Dataset] | None
    open_prices: Callable[[str], Sequence[TableSource]] | None
    sources: list[str]


class SettlementOptions(NamedTuple):
    """The choices that are not settings. `wattcast.settle` describes them."""

    name: str | None = None
    author: str | None = None
    again: bool = False
    dry_run: bool = False


class _KnownMeters(NamedTuple):
    """The meters' metadata in the record, used where the files and the settings give none."""

    units: dict[str, str]
    intervals: dict[str, int]
    timezone: str | None  # That of every book, or None if they differ.


def settle_record(
    settings: Settings,
    inputs: SettlementInputs,
    options: SettlementOptions,
    tell: Callable[..., None],
) -> SettlementResult:
    """Read final volumes and prices, and add them to the record as a settlement run.

    Parameters
    ----------
    settings
        The settings, which name the record and say how to read the files.
    inputs, options
        What to settle, and how.
    tell
        A callback for the lines that say how the files were understood.

    Returns
    -------
    SettlementResult
        The settlement run. With `dry_run` it is the same, but the record is left unchanged.

    Raises
    ------
    SettingsError
        If there is no record or no input, or a name is too long.
    InputError
        If a file cannot be understood, or nothing in the files can be settled.
    RecordError
        If the record cannot be used. Nothing has then been written.
    """
    if not settings.store:
        raise SettingsError("say where the record is: --store PATH, or --store postgresql://...")
    if not inputs.read_volumes and not inputs.open_prices:
        raise SettingsError("give the final volumes, or corrected prices with --prices, or both")
    for flag, text in (("--name", options.name), ("--author", options.author)):
        if text and len(text) > _MAX_LABEL_LENGTH:
            raise SettingsError(f"{flag} has at most {_MAX_LABEL_LENGTH} characters")

    with closing(RecordStore(settings.store, must_exist=True)) as store:
        with store.read_transaction() as connection:
            known = _read_known_meters(connection)
        given = _read_inputs(settings, inputs, known, tell)
        request = RunRequest(
            name=options.name or "",
            author=options.author or _find_login_name(),
            sources=inputs.sources,
            now_epoch_s=int(time.time()),
            fleet=settings.fleet,
            is_repeat_wanted=options.again,
        )
        with store.write_transaction() as connection:
            result = add_run(connection, given, request)
            if options.dry_run:
                connection.rollback()
    return result


def _read_known_meters(connection: sa.Connection) -> _KnownMeters:
    """Read the unit and the interval of each meter that has them, and the books' time zone."""
    rows = connection.execute(sa.select(meters)).all()
    book_zones = {row.timezone for row in rows if row.has_gate}
    return _KnownMeters(
        units={row.meter: row.unit for row in rows if row.unit},
        intervals={row.meter: row.interval_minutes for row in rows if row.interval_minutes},
        timezone=book_zones.pop() if len(book_zones) == 1 else None,
    )


def _read_inputs(
    settings: Settings, inputs: SettlementInputs, known: _KnownMeters, tell: Callable[..., None]
) -> GivenFiles:
    """Read the volumes and the prices. With no `timezone`, local times are on the books' clock."""
    fleet = settings.fleet
    if settings.timezone is None and known.timezone not in (None, "UTC"):
        fields = {name: getattr(fleet, name) for name in Fleet.model_fields}
        fields["timezone"] = known.timezone
        fleet = Fleet(**fields)
    loads: list[Load] = []
    if inputs.read_volumes:
        dataset = inputs.read_volumes(fleet, known.intervals)
        tell(*dataset.summary)
        loads = dataset.loads
    units = {load.meter: load.unit or known.units.get(load.meter, _DEFAULT_UNIT) for load in loads}
    if assumed := [units[load.meter] for load in loads if load.unit is None]:
        tell(
            f"Volumes with no unit are in that of the meter's readings: {list_first_few(assumed)}."
        )

    prices: Sequence[Prices] = ()
    if inputs.open_prices:
        zone = fleet.timezone or (loads[0].timezone if loads else "UTC")
        options = settings.files.for_prices_and_weather()
        price_set = read_prices(list(inputs.open_prices(zone)), options, zone)
        tell(*price_set.summary)
        prices = price_set.prices
    return GivenFiles(loads, units, prices)


def _find_login_name() -> str:
    """Return the name of the user who runs the process, or nothing if the system has none."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return ""

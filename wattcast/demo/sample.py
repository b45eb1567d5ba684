"""The demo's sample, its books and gates, and the feed that sends it into Kafka.

The sample has a year of hourly readings of 17 homes, from midnight on. `CREDIT.md` gives their
source. A simulated solar farm has readings for the same hours.
"""

import threading
from contextlib import suppress
from dataclasses import replace
from datetime import time
from functools import partial
from importlib.resources import as_file
from pathlib import Path

import numpy as np

from producers.feeds.reference_inputs import ReferenceInputs
from producers.feeds.send_files import create_pacer, send_loads
from producers.files.options import FileOptions
from producers.files.reader import read_files
from producers.kafka.connection import Connection
from stream.core import zones
from stream.meters.closures import GateClosure, last_issued_before
from stream.meters.fleet import Fleet, Group, Portfolio, SeriesMetadata
from stream.meters.gates import GateSettings
from wattcast.demo import solar
from wattcast.demo.homes import SAMPLE, SOURCE, TIMEZONE

CREDIT = (
    f"The load of 17 homes in California, from {SOURCE}. The solar farm is simulated, and the"
    " gates and prices are examples."
)
BOOK = "Fontana"  # The retail book: the portfolio of all the homes.
SUB_BOOK = "Homes 1 to 8"
GENERATOR = "Solar farm (simulated)"
BOOKS = (BOOK, SUB_BOOK, GENERATOR)
OVER_PRICE_PER_MWH = 60
UNDER_PRICE_PER_MWH = 180

_INTERVAL_S = 3600
_SCHEDULE_HOUR = 9  # The local hour at which the morning's schedules are issued.

# The homes draw some tens of kW between them, so the example gates trade lots of 1 kW.
_define_gate = partial(GateSettings, product_minutes=60, lot_mw=0.001)
_DAY_AHEAD = _define_gate(name="day-ahead", closes=time(12), ready_minutes=180)
_EVENING = _define_gate(name="evening", closes=time(22), ready_minutes=60)
_SAME_DAY = _define_gate(
    name="same-day", closes=time(10), days_before=0, delivery_start=time(12), ready_minutes=60
)
_MORNING = _define_gate(
    name="morning", closes=time(9, 30), days_before=0, delivery_start=time(10), ready_minutes=30
)

FLEET = Fleet(
    timezone=TIMEZONE,
    holidays="US-CA",
    preset="compact",
    over_price=OVER_PRICE_PER_MWH,
    under_price=UNDER_PRICE_PER_MWH,
    groups={
        "solar": Group(
            meters=(GENERATOR,),
            kind="generation",
            capacity=solar.CAPACITY_MW,
            gates=(_DAY_AHEAD, _MORNING),
        )
    },
    portfolios={
        BOOK: Portfolio(
            meters=(SUB_BOOK, "Home 9", "Home 1?"),
            preset="precise",
            gates=(_DAY_AHEAD, _EVENING, _SAME_DAY),
        ),
        SUB_BOOK: Portfolio(
            meters=tuple(f"Home {number}" for number in range(1, 9)), gates=(_DAY_AHEAD,)
        ),
    },
)


def list_last_closures(book: str, epoch_s: int) -> list[GateClosure]:
    """Return the closure of each of a book's gates whose schedule was issued last by a time."""
    gates = FLEET.spec_for(book, SeriesMetadata()).all_gates
    return [last_issued_before(gate, epoch_s + 1) for gate in gates]


class _Stopped(Exception):
    """Raised inside the sending loop to leave it early."""


class SampleFeed:
    """A feed that sends the sample's first days at full speed, and then ends or slows down.

    The fast part ends on its last morning, just as that morning's schedules are issued.

    Attributes
    ----------
    end_epoch_s
        The end of the last reading that the feed will send.
    stopping
        Set this to make `run` return early.
    """

    def __init__(
        self, connection: Connection, days: int, speed: float | None, folder: Path
    ) -> None:
        """Read the homes' loads, and simulate the solar farm.

        Parameters
        ----------
        connection
            The broker to send the readings to.
        days
            How many days are sent at full speed. The last of them is sent only up to 09:00.
        speed
            The multiple of real time at which the rest follows. With None, the feed ends there.
        folder
            Where to write the solar farm's readings.
        """
        with as_file(SAMPLE) as path:
            self._loads = read_files([path], FileOptions(), FLEET).loads
        self._connection = connection
        self._slow_pace = create_pacer(speed or 1.0)
        self.stopping = threading.Event()

        first_load = self._loads[0]  # All homes have the same intervals, with no gaps.
        last_midnight_epoch_s = first_load.first_epoch_s + (days - 1) * zones.SECONDS_PER_DAY
        self._fast_until_epoch_s = last_midnight_epoch_s + 3600 * _SCHEDULE_HOUR
        if speed:
            self.end_epoch_s = first_load.last_epoch_s + _INTERVAL_S
        else:
            self.end_epoch_s = self._fast_until_epoch_s

        solar_path = folder / "solar.csv"
        starts_epoch_s = np.arange(first_load.first_epoch_s, self.end_epoch_s, _INTERVAL_S)
        solar.write_readings(solar_path, GENERATOR, starts_epoch_s, TIMEZONE)
        self._loads += read_files([solar_path], FileOptions(), FLEET).loads

    def run(self) -> None:
        """Send the readings up to `end_epoch_s`, or until `stopping` is set."""
        count = (self.end_epoch_s - self._loads[0].first_epoch_s) // _INTERVAL_S
        last_epoch_s = self.end_epoch_s - _INTERVAL_S
        loads = [replace(load, count=count, last_epoch_s=last_epoch_s) for load in self._loads]
        with suppress(_Stopped):
            send_loads(self._connection, loads, FLEET, ReferenceInputs(), pace=self._pace)

    def _pace(self, epoch_s: int) -> None:
        """Wait until an event time's readings are due, or raise `_Stopped` if asked to stop."""
        if self.stopping.is_set():
            raise _Stopped
        if epoch_s > self._fast_until_epoch_s:
            self._slow_pace(epoch_s)

"""Measure the schedules of a book whose members change.

The changing book is compared, month by month, with a model that always had that month's members.
"""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import wattcast
from benchmarks import harness
from benchmarks.costs import price_errors
from stream.core.compiled import Array

_TIMEZONE = "+10:00"
# The prior was trained on these homes, and so is off.
_MEMBER_SETTINGS = {
    "timezone": _TIMEZONE,
    "unit": "kWh",
    "preset": "compact",
    "publish": "none",
    "prior": False,
}
_BOOK_SETTINGS = {"gate": "12:00", "publish": "gate", "preset": "precise"}
_HOME_MIN_READINGS = 17_400  # Of the year's 17,520.
_DAYS_COMPARED = 28  # The first days of each month, so that all months have as many.


class _BookMonth(NamedTuple):
    """The members of the book during one month. The times have no zone."""

    start: pd.Timestamp
    end: pd.Timestamp
    members: list[str]


def _draw_book_months(meters: list[str], seed: int) -> list[_BookMonth]:
    """Return the book's members from March to December 2013.

    Three quarters of the meters start as members. Each month a tenth of the members leave, and as
    many other meters join.
    """
    shuffled = list(np.random.default_rng(seed).permutation(meters))
    member_count = 3 * len(shuffled) // 4
    members = shuffled[:member_count]
    others = shuffled[member_count:]
    change_count = round(member_count / 10)
    months = []
    for start, end in pairwise(pd.date_range("2013-03", "2014-01", freq="MS")):
        months.append(_BookMonth(start, end, members))
        leavers = members[:change_count]
        members = members[change_count:] + others[:change_count]
        others = others[change_count:] + leavers
    return months


def _build_members_table(months: list[_BookMonth]) -> pd.DataFrame:
    """Return the dated membership rows. Those of the first month have no start date."""
    rows: list[tuple[Any, ...]] = []
    for month in months:
        start = month.start if rows else None
        rows += [("book", meter, start, month.end) for meter in month.members]
    return pd.DataFrame(rows, columns=["portfolio", "meter", "from", "until"])


def _backtest_book(readings: pd.DataFrame, **settings: Any) -> pd.DataFrame:
    """Return the schedules of the meter or portfolio named "book", indexed by time."""
    schedules = wattcast.backtest(readings, **_MEMBER_SETTINGS | settings).schedules
    return schedules[schedules["meter"] == "book"].set_index("time")


def measure_changing_book(data: Path, seed: int) -> list[object]:
    """Return a table row that compares a changing book with one that always had its members.

    It has the ratio of their costs from April on, and the gap between their expected daily
    energies: its mean, its worst and its RMS on a month's first day, and its RMS on the other days.
    """
    homes = harness.read_homes_of_2013(data, _HOME_MIN_READINGS)
    loads = pd.DataFrame({home.meter: pd.Series(home.loads, home.times_epoch_s) for home in homes})
    loads.index = pd.to_datetime(loads.index, unit="s", utc=True).tz_convert(_TIMEZONE)
    loads = loads.rename_axis("time")
    months = _draw_book_months(list(loads.columns), seed)
    changing_schedules = _backtest_book(
        loads.melt(var_name="meter", ignore_index=False).dropna().reset_index(),
        members=_build_members_table(months),
        portfolios={"book": _BOOK_SETTINGS},
    )

    changing_cost = 0.0
    fixed_cost = 0.0
    energy_gaps = []
    for month in months[1:]:
        end = month.end.tz_localize(_TIMEZONE)
        span = slice(month.start.tz_localize(_TIMEZONE), end - pd.Timedelta("1s"))
        total = loads[month.members].ffill().sum(axis=1)[:end].rename("value")
        fixed = _backtest_book(total.reset_index().assign(meter="book"), **_BOOK_SETTINGS)[span]
        changing = changing_schedules[span]
        actual = total[span]  # The last schedule reaches beyond the last reading.
        changing_cost += price_errors(actual - changing["order"].reindex(actual.index)).sum()
        fixed_cost += price_errors(actual - fixed["order"].reindex(actual.index)).sum()
        energy_gaps.append(_sum_expected_by_day(changing) / _sum_expected_by_day(fixed) - 1)

    first_day_gaps = np.array(energy_gaps)[:, 0]
    other_day_gaps = np.array(energy_gaps)[:, 1:]
    shares = (
        first_day_gaps.mean(),
        np.abs(first_day_gaps).max(),
        np.sqrt(np.mean(first_day_gaps**2)),
        np.sqrt(np.mean(other_day_gaps**2)),
    )
    return [seed, f"{changing_cost / fixed_cost:.3f}", *(f"{share:.1%}" for share in shares)]


def _sum_expected_by_day(schedules: pd.DataFrame) -> Array:
    """Return the expected energy of each of the first 28 days of a month's schedules."""
    return schedules["expected"].resample("D").sum().to_numpy()[:_DAYS_COMPARED]


def main() -> None:
    """Measure two draws of the changing book."""
    data = harness.start_benchmark(__doc__).data
    harness.print_table(
        "A changing book, over a model that always had its members",
        ("Seed", "Cost", "First days: mean gap", "Worst", "RMS", "Other days: RMS"),
        [measure_changing_book(data, seed) for seed in (0, 1)],
    )


if __name__ == "__main__":
    main()

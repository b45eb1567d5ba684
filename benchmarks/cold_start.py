"""Measure the cost of cold starts, of special days, of new solar panels and of the preset `member`.

A cold start is the first weeks of a meter that has no history. Special days are working days that
the calendar makes quiet, such as a bridge day between a holiday and a weekend.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import harness, simple_rules
from benchmarks.costs import change_settings, compute_daily_costs, geometric_mean, price_errors
from stream.core.compiled import Array
from stream.core.forecast_codes import EXPECTED, ORDER
from stream.core.tallies import SCHEDULE
from stream.engine.engine import Engine
from stream.messages.events import ClockTick, Event, TickSource
from stream.meters.calendar import SATURDAY
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.meters.series import Series
from stream.reference.data import ReferenceData
from training.sources import TRAINED_ON
from wattcast.research.offline.datasets import read_named_histories
from wattcast.research.offline.engine_forecasts import compute_engine_forecasts, select_lead
from wattcast.research.offline.history import History

_COLD_START_DAYS = 84
AGES = {"Days 4 to 14": (4, 14), "14 to 42": (14, 42), "42 to 84": (42, _COLD_START_DAYS)}
HOLIDAYS_BY_GRID = {
    "vic_elec": "AU-VIC",
    "nsw_2006_2010": "AU-NSW",
    "nsw_2023_2026": "AU-NSW",
    "poland_2019_2026": "PL",
    "gb_2021": "GB",
}
_BIAS_WARM_UP_DAYS = 30
_PANEL_INSTALLATION_DAYS = (420, 480, 540, 600, 660)  # Counted from the substation's first.
_DAYS_AFTER_PANELS = {"Weeks 1 and 2": (0, 14), "3 to 6": (14, 42), "7 to 10": (42, 70)}
_HOME_WARM_UP_DAYS = 60


class ColdStarts(NamedTuple):
    """When a data set's meters are started from nothing. The starts are spread over its days."""

    settings: dict[str, str]
    first_day: int = 20  # Counted from the data set's first.
    count: int = 8


# The prior was trained on none of these.
DATA_SETS = {
    "cambridge_buildings": ColdStarts({"unit": "kWh", "holidays": "GB-ENG"}, first_day=10, count=4),
    "vic_elec": ColdStarts({}),
    "nsw_2023_2026": ColdStarts({}),
    "poland_2019_2026": ColdStarts({}),
    "wpd_substation": ColdStarts({"holidays": "GB-ENG"}, count=5),
    "steel_works_2018": ColdStarts({"unit": "kWh", "holidays": "KR"}, first_day=5, count=5),
}


def report_cold_starts(data: Path, preset: str) -> None:
    """Print the cost of new meters' orders a day ahead over the best simple rule's, by their age.

    The best rule is chosen with hindsight, for each meter and age. A data set's figure is the
    geometric mean over its meters.
    """
    ratios = {}
    for name, starts in DATA_SETS.items():
        histories = read_named_histories(data, name, preset=preset, **starts.settings)
        meter_ratios = [_compare_cold_starts(history, starts) for history in histories]
        ratios[name] = geometric_mean(meter_ratios, axis=0)
    ratios["geometric mean"] = geometric_mean(list(ratios.values()), axis=0)
    harness.print_table(
        f"`{preset}`: the order's cost a day ahead, over the best simple rule's",
        ("Data set", *AGES),
        [[name, *row] for name, row in ratios.items()],
    )


def _compare_cold_starts(history: History, starts: ColdStarts) -> list[float]:
    """Return one meter's cost over the best simple rule's at each age, for all its starts."""
    history.inputs.pop("operator_forecast", None)  # Poland's would hide the cold start.
    per_day = history.spec.intervals_per_day
    last_day = history.day_numbers[-1] - _COLD_START_DAYS - 1
    costs = np.zeros(())  # By method, with Wattcast first, and by interval since the start.
    for day in np.linspace(starts.first_day, last_day, starts.count).astype(int):
        new_meter = history.since(day * per_day).until(_COLD_START_DAYS * per_day)
        own_orders = select_lead(compute_engine_forecasts(new_meter), per_day)[ORDER]
        orders = np.vstack([own_orders, simple_rules.compute_orders(new_meter)])
        start_costs = price_errors(new_meter.loads - orders)
        costs = costs + np.where(np.isnan(start_costs).any(axis=0), 0, start_costs)

    ratios = []
    for first_day, end_day in AGES.values():
        own_cost, *rule_costs = costs[:, first_day * per_day : end_day * per_day].sum(axis=1)
        ratios.append(own_cost / min(rule_costs))
    return ratios


def report_special_days(data: Path) -> None:
    """Print each grid's mean bias a day ahead on special days, with the number of such days."""
    rows = []
    for name, holidays in HOLIDAYS_BY_GRID.items():
        [grid] = read_named_histories(data, name, holidays=holidays, prior=name not in TRAINED_ON)
        grid.inputs.pop("operator_forecast", None)
        bias = _compute_daily_bias(grid)
        calendar = grid.daily_calendar
        is_off = calendar["holiday"] | (calendar["weekday"] >= SATURDAY)
        # From Christmas Eve to New Year's Day.
        is_christmas_week = (calendar["to_new_year"] >= -8) & (calendar["to_new_year"] <= 0)
        is_bridge = ~is_off & ~is_christmas_week & np.roll(is_off, 1) & np.roll(is_off, -1)
        row = [name]
        for is_chosen in (is_bridge, is_christmas_week & ~is_off, is_christmas_week):
            biases = bias[is_chosen & ~np.isnan(bias)]
            row.append(f"{biases.mean():+.1%} ({len(biases)})" if len(biases) else "")
        rows.append(row)
    header = ("Grid", "Bridge days", "Working days of the Christmas week", "That whole week")
    harness.print_table("Bias a day ahead", header, rows)


def _compute_daily_bias(history: History) -> Array:
    """Return the share by which each day's expected energy, a day ahead, exceeded the actual.

    The first 30 days are NaN.
    """
    forecasts = compute_engine_forecasts(history)
    expected = select_lead(forecasts, history.spec.intervals_per_day)[EXPECTED]
    is_scored = ~np.isnan(expected + history.loads) & (history.day_numbers > _BIAS_WARM_UP_DAYS)
    day_numbers = history.day_numbers[is_scored]
    expected_energy = np.bincount(day_numbers, expected[is_scored], len(history.daily_calendar))
    actual_energy = np.bincount(day_numbers, history.loads[is_scored], len(history.daily_calendar))
    return np.asarray(expected_energy / np.where(actual_energy > 0, actual_energy, np.nan) - 1)


def report_new_panels(data: Path) -> None:
    """Print the cost after a substation gains its solar farm, over that of always having had it."""
    gross, net = read_named_histories(data, "wpd_substation", holidays="GB-ENG")
    per_day = net.spec.intervals_per_day
    costs_with_panels = compute_daily_costs(net)
    ratios = []
    for day in _PANEL_INSTALLATION_DAYS:
        is_before = np.arange(len(net.loads)) < day * per_day
        changed = replace(net, loads=np.where(is_before, gross.loads, net.loads))
        costs = compute_daily_costs(changed.until((day + 71) * per_day))  # Ten weeks and a day.
        spans = [slice(day + first, day + end) for first, end in _DAYS_AFTER_PANELS.values()]
        ratios.append([costs[span].sum() / costs_with_panels[span].sum() for span in spans])
    harness.print_table(
        "New panels, over always having had them",
        ("", *_DAYS_AFTER_PANELS),
        [["mean", *np.mean(ratios, axis=0).tolist()], ["worst", *np.max(ratios, axis=0).tolist()]],
    )


def report_member_preset(data: Path) -> None:
    """Print the cost of the preset `member` over `compact`'s, for homes and for their book.

    The prior was trained on these homes, and so is off.
    """
    homes = harness.read_homes_of_2013(data)
    home_ratio = _measure_home_orders(homes, "member") / _measure_home_orders(homes, "compact")
    book_ratio = _measure_book(homes, "member") / _measure_book(homes, "compact")
    header = ("Homes", "Their book")
    harness.print_table("`member`, over `compact`", header, [[home_ratio, book_ratio]])


def _measure_home_orders(homes: list[History], preset: str) -> float:
    """Return the total cost of the homes' own orders at all leads of a day, after 60 days."""
    total = 0.0
    for home in homes:
        home = change_settings(home, preset=preset, prior=False, publish="all", horizon=48)
        total += float(compute_daily_costs(home)[_HOME_WARM_UP_DAYS:].sum())
    return total


def _measure_book(homes: list[History], member_preset: str) -> float:
    """Return the mean daily cost of the noon schedules of a portfolio of the homes.

    Each day's readings come at 01:00 on the next day, and two days later for every third home.
    """
    book = {"gate": "12:00", "publish": "gate", "preset": "precise"}
    settings = {"preset": member_preset, "prior": False, "publish": "none", "horizon": None}
    engine = Engine(Fleet.model_validate(settings | {"portfolios": {"all": book}}), ReferenceData())
    per_day = harness.HALF_HOURS_PER_DAY
    for today in range(2, 365):
        now_epoch_s = int(homes[0].times_epoch_s[today * per_day]) + 3600
        events: list[Event] = []
        for number, home in enumerate(homes):
            days_late = 2 if number % 3 == 0 else 0
            first = (today - 1 - days_late) * per_day
            if first < 0:
                continue
            series = Series(
                home.meter,
                int(home.times_epoch_s[first]),
                home.loads[first : first + per_day],
                covariates={},
                metadata=SeriesMetadata(),
                is_separate_messages=False,
                received=now_epoch_s,
            )
            events.append(series)
        engine.process([*events, ClockTick(now_epoch_s, TickSource.REPLAY)])
    return float(engine.meters["all"].model.mdc(SCHEDULE))


def main() -> None:
    """Run every measurement."""
    data = harness.start_benchmark(__doc__).data
    for preset in ("precise", "compact"):
        report_cold_starts(data, preset)
    report_special_days(data)
    report_new_panels(data)
    report_member_preset(data)


if __name__ == "__main__":
    main()

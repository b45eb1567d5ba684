"""Every surface shows the same figures of one month, and they equal arithmetic done here.

The book has three hourly members in London, and settles at imbalance prices. October 2024 has a
25-hour day, two overrides, a day and a half of estimates from the largest member, and a day of
estimates from the smallest. The week before it makes the history longer than the warm-up.

The arithmetic takes only the schedules' volumes from Wattcast. The last tests of the record then
import one day's trades and settle final volumes, each in a copy of it.
"""

import json
import re
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import wattcast
from tests.support.cluster import wait_for
from tests.support.commands import run
from tests.support.record import running_desk
from tests.support.recording import wait_until_workers_are_quiet
from tests.support.synthetic import load

pytestmark = pytest.mark.long

ZONE = "Europe/London"
TIMES = pd.date_range("2024-09-24", "2024-11-01", freq="h", tz=ZONE, inclusive="left")
DATES = np.asarray(TIMES.strftime("%F"))
FIRST_DATE_AFTER_WARM_UP = "2024-10-22"
CLOCK_CHANGE_DATE = "2024-10-27"
ESTIMATED_DATE = "2024-10-29"
LEVELS_KWH = {"mill": 1000, "homes": 500, "kiosk": 10}
IS_ESTIMATED = {
    "mill": (DATES == ESTIMATED_DATE) | ((DATES == "2024-10-25") & (TIMES.hour >= 12)),
    "homes": np.zeros(len(TIMES), bool),
    "kiosk": DATES == "2024-10-23",  # So little that the book's sum is scored, provisionally.
}
ADDED_KWH_BY_DATE = {"2024-10-24": 200.0, CLOCK_CHANGE_DATE: -150.0}  # From 06:00 to 18:00.
DAY_AHEAD_PRICE = 100.0
CONFIG = f"""
timezone = "{ZONE}"
unit = "kWh"
preset = "compact"
publish = "none"
[portfolios.all]
gate = "12:00"
publish = "gate"
max_missing = 0.4
"""


class Month(NamedTuple):
    """The inputs of the month, the outputs of one replay of it, and the expected costs."""

    folder: Path
    flags: list  # Those that `replay` and `send` share.
    terminal: str
    intervals: pd.DataFrame  # Each scheduled interval, with its volumes and costs.

    @property
    def after_warm_up(self):
        """Return the intervals on which the order is compared with the baselines."""
        return self.intervals[self.intervals["date"] >= FIRST_DATE_AFTER_WARM_UP]


def write_inputs(folder):
    """Write the month's files, and return the book's load and prices by interval."""
    loads = {
        meter: load(len(TIMES) / 24, seed, level, per_day=24)
        for seed, (meter, level) in enumerate(LEVELS_KWH.items())
    }
    readings = pd.concat(
        pd.DataFrame(
            {
                "meter": meter,
                "time": TIMES,
                "value": values,
                "quality": np.where(IS_ESTIMATED[meter], "estimated", "actual"),
            }
        )
        for meter, values in loads.items()
    )
    readings.to_csv(folder / "readings.csv", index=False)

    long_prices = DAY_AHEAD_PRICE + np.random.default_rng(0).integers(-60, 30, len(TIMES))
    prices = pd.DataFrame(
        {
            "time": TIMES,
            "day_ahead": DAY_AHEAD_PRICE,
            "imbalance_long": long_prices,
            "imbalance_short": long_prices + 40,
        }
    )
    prices.to_csv(folder / "prices.csv", index=False)

    overrides = (
        f"all,{date} 06:00,{date} 18:00,{added},A test\n"
        for date, added in ADDED_KWH_BY_DATE.items()
    )
    (folder / "overrides.csv").write_text("meter,from,until,add,reason\n" + "".join(overrides))
    (folder / "wattcast.toml").write_text(CONFIG)

    is_overridden = (TIMES.hour >= 6) & (TIMES.hour < 18)
    return prices.set_index("time").assign(
        date=DATES,
        final=sum(loads.values()),
        actual=np.where(IS_ESTIMATED["mill"], np.nan, sum(loads.values())),
        is_provisional=IS_ESTIMATED["mill"] | IS_ESTIMATED["kiosk"],
        added=is_overridden * np.array([ADDED_KWH_BY_DATE.get(date, 0.0) for date in DATES]),
    )


def settle(intervals, bought_kwh):
    """Return each interval's bill, less what its actual load would have cost a day ahead."""
    shortfall_kwh = intervals["actual"] - bought_kwh
    imbalance_price = intervals["imbalance_short"].where(
        shortfall_kwh > 0, intervals["imbalance_long"]
    )
    bill = bought_kwh * DAY_AHEAD_PRICE + shortfall_kwh * imbalance_price
    return (bill - intervals["actual"] * DAY_AHEAD_PRICE) / 1000


def add_costs(intervals):
    """Return some intervals with the costs of the order and of two other positions."""
    return intervals.assign(
        cost=settle(intervals, intervals["order"]),
        expected_cost=settle(intervals, intervals["expected"]),
        cost_without_overrides=settle(intervals, intervals["order"] - intervals["added"]),
    )


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """Replay the month into every file that `replay` writes, and cost its schedules by hand."""
    folder = tmp_path_factory.mktemp("month")
    intervals = write_inputs(folder)
    flags = ["--config", folder / "wattcast.toml", "--prices", folder / "prices.csv"]
    flags += ["--overrides", folder / "overrides.csv"]
    outputs = ["--schedules", folder / "schedules.csv", "--scores", folder / "days.csv"]
    outputs += ["--store", folder / "record.db", "--report", folder / "report.html"]
    outputs += ["--allocation", folder / "allocation.csv"]
    result = run("replay", folder / "readings.csv", *flags, *outputs)
    assert result.status == 0, result.err

    schedules = pd.read_csv(folder / "schedules.csv").drop_duplicates("time", keep="last")
    schedules.index = pd.to_datetime(schedules["time"], utc=True).dt.tz_convert(ZONE)
    intervals = intervals.join(schedules[["order", "expected"]], how="inner")
    return Month(folder, flags, result.out, add_costs(intervals))


def figures_of(intervals, intervals_per_day=24):
    """Return the figures of some intervals, by their definitions in docs/reference/figures.md."""
    scored = intervals.dropna(subset="actual")
    errors = scored["actual"] - scored["expected"]
    days = len(scored) / intervals_per_day or np.nan

    def total(costs):
        """Add up costs. With nothing scored, the cost is unknown, and not zero."""
        return costs.sum(min_count=1)

    return {
        "n": len(scored),
        "provisional": int(intervals["is_provisional"].sum()),
        "cost": total(scored["cost"]),
        "total_losses": total(scored["cost"].clip(lower=0)),
        "expected_cost": total(scored["expected_cost"]),
        "cost_without_overrides": total(scored["cost_without_overrides"]),
        "mdc": total(scored["cost"]) / days,
        "losses": total(scored["cost"].clip(lower=0)) / days,
        "expected_mdc": total(scored["expected_cost"]) / days,
        "mdc_without_overrides": total(scored["cost_without_overrides"]) / days,
        "over_share": (scored["order"] >= scored["actual"]).mean(),
        "mae": errors.abs().mean(),
        "mape": 100 * (errors / scored["actual"]).abs().mean(),
        "order_mae": (scored["actual"] - scored["order"]).abs().mean(),
    }


def figures_by_day(intervals):
    """Return each day's figures, by ISO date."""
    return {date: figures_of(day, len(day)) for date, day in intervals.groupby("date")}


def assert_figures(shown, expected, names):
    """Assert that a row has some figures. `names` are theirs, as `name` or `shown=expected`."""
    pairs = [(name.split("=")[0], name.split("=")[-1]) for name in names.split()]
    shown_values = {key: np.nan if shown[key] is None else shown[key] for key, _ in pairs}
    expected_values = {key: expected[name] for key, name in pairs}
    assert shown_values == pytest.approx(expected_values, rel=1e-4, abs=1e-3, nan_ok=True)


def assert_days(rows, intervals, names, date_key="date"):
    """Assert that there is one row for each day of some intervals, with that day's figures."""
    expected = figures_by_day(intervals)
    assert [row[date_key] for row in rows] == list(expected)
    for row in rows:
        assert_figures(row, expected[row[date_key]], names)


def to_number(text):
    """Read an amount or a percentage as it is shown, with any currency after it."""
    return float(text.split()[0].replace(",", "").removesuffix("%"))


def as_shown(value):
    """Return a matcher for a value that is shown with four significant digits."""
    return pytest.approx(value, rel=1e-3)


def as_percent(share):
    """Return a matcher for a share that is shown in percent, with one decimal."""
    return pytest.approx(100 * share, abs=0.051)


SCORE_NAMES = (
    "n provisional cost total_losses mdc losses expected_mdc mdc_without_overrides over_share mae"
    " order_mae"
)
RECORD_NAMES = "n provisional cost losses=total_losses expected_cost cost_without_overrides"


def test_the_month_has_what_makes_figures_disagree(month):
    days = figures_by_day(month.intervals)
    assert days[CLOCK_CHANGE_DATE]["n"] == 25
    assert (days[ESTIMATED_DATE]["n"], days[ESTIMATED_DATE]["provisional"]) == (0, 24)
    assert (days["2024-10-25"]["n"], days["2024-10-23"]["provisional"]) == (12, 24)
    whole = figures_of(month.intervals)
    differing = [whole["mdc"], whole["losses"], whole["mdc_without_overrides"]]
    differing.append(figures_of(month.after_warm_up)["mdc"])
    assert np.diff(sorted(differing)).min() > 0.01 * whole["mdc"]


def test_the_file_of_daily_scores_has_each_days_figures(month):
    rows = pd.read_csv(month.folder / "days.csv").to_dict("records")
    assert_days(rows, month.intervals, SCORE_NAMES)
    warm_up_dates = [row["date"] for row in rows if row["includes_warm_up"]]
    assert warm_up_dates == [row["date"] for row in rows if row["date"] < FIRST_DATE_AFTER_WARM_UP]


def assert_results(month, score, savings):
    """Assert the book's row of scores and its rows of savings, from JSON or from frames."""
    scored = figures_of(month.intervals)
    compared = figures_of(month.after_warm_up)
    [saving] = [row for row in savings if row["baseline"] == "expected"]
    assert_figures(score, scored, f"{SCORE_NAMES} mape")
    assert_figures(
        saving,
        compared | {"saved": compared["expected_cost"] - compared["cost"]},
        "n provisional cost total_losses mdc losses baseline_mdc=expected_mdc cash_saved=saved",
    )

    period_keys = ("period", "first_date", "last_date", "includes_warm_up")
    assert [score[key] for key in period_keys] == ["scored", "2024-09-25", "2024-10-31", True]
    assert [saving[key] for key in period_keys] == ["compared", "2024-10-22", "2024-10-31", False]
    for row in (score, saving):
        both = {"scored_mdc": scored["mdc"], "compared_mdc": compared["mdc"]}
        assert_figures(row, both, "scored_mdc compared_mdc")


def test_the_json_has_the_figures_of_both_periods(month):
    results = run("replay", month.folder / "readings.csv", *month.flags, "--json").json
    assert_results(month, results["schedules"][0], results["savings"])
    assert_results(month, results["groups"][0], results["savings"])


def test_the_frames_have_the_figures_of_both_periods_and_of_each_day(month):
    result = wattcast.backtest(
        pd.read_csv(month.folder / "readings.csv"),
        **tomllib.loads(CONFIG),
        prices=pd.read_csv(month.folder / "prices.csv"),
        overrides=pd.read_csv(month.folder / "overrides.csv"),
    )
    assert_results(month, result.scores.iloc[0], result.savings.to_dict("records"))
    assert_days(result.days.to_dict("records"), month.intervals, SCORE_NAMES)


def read_terminal_row(terminal, title):
    """Return the schedule's row of the table with a title, by column heading."""
    lines = terminal[terminal.index(title) :].splitlines()
    header, row = (
        re.split(r"\s{3,}", next(line for line in lines if line.startswith(start)).strip())
        for start in (" Lead", " schedule")
    )
    return dict(zip(header, row, strict=True))


def test_the_terminal_has_a_table_for_each_period(month):
    scored = figures_of(month.intervals)
    row = read_terminal_row(month.terminal, "all, 2024-09-25 to 2024-10-31, with the warm-up")
    assert {heading: to_number(cell) for heading, cell in row.items() if heading != "Lead"} == {
        "Intervals": scored["n"],
        "Provisional": scored["provisional"],
        "Net a day": as_shown(scored["mdc"]),
        "Losses a day": as_shown(scored["losses"]),
        "Without overrides": as_shown(scored["mdc_without_overrides"]),
        "Over-share": as_percent(scored["over_share"]),
        "MAPE": as_percent(scored["mape"] / 100),
    }

    compared = figures_of(month.after_warm_up)
    row = read_terminal_row(month.terminal, "day: all, 2024-10-22 to 2024-10-31, without the warm")
    assert to_number(row["Net"]) == as_shown(compared["mdc"])
    assert to_number(row["Losses"]) == as_shown(compared["losses"])


def test_the_report_has_the_figures_of_both_periods_and_the_terminals_headline(month, page):
    page.goto((month.folder / "report.html").as_uri())
    scored = figures_of(month.intervals)
    compared = figures_of(month.after_warm_up)
    expected_by_id = {
        "total": as_shown(compared["cost"]),
        "a-day": as_shown(compared["mdc"]),
        "losses-a-day": as_shown(compared["losses"]),
        "scored-total": as_shown(scored["cost"]),
        "scored-a-day": as_shown(scored["mdc"]),
        "scored-losses-a-day": as_shown(scored["losses"]),
        "scored-over-share": as_percent(scored["over_share"]),
        "scored-mape": as_percent(scored["mape"] / 100),
    }
    shown = {name: to_number(page.locator(f"#{name}").inner_text()) for name in expected_by_id}
    assert shown == expected_by_id
    for name, figures in (("period", compared), ("scored-period", scored)):
        counts = f"{figures['n']} intervals scored, and {figures['provisional']} provisional"
        assert counts in page.locator(f"#{name}").inner_text()

    def order_line(chart_id):
        """Return the values of a chart's first line, which is the order's."""
        return page.evaluate(f"document.getElementById('{chart_id}').chart.data[1]")

    assert order_line("cumulative")[-1] == as_shown(compared["cost"])
    assert order_line("cumulative-losses")[-1] == as_shown(compared["total_losses"])
    assert sum(order_line("by-hour")) == as_shown(compared["losses"])
    assert " ".join(month.terminal.split()).startswith(page.locator("#saving").inner_text())


def query(path, sql):
    """Return the rows of a query of a SQLite record, each as a dict."""
    with closing(sqlite3.connect(path)) as connection:
        return pd.read_sql(sql, connection).to_dict("records")


def sum_by_hour(intervals):
    """Return the cost of each hour on the local clock, in order."""
    return intervals["cost"].groupby(intervals.index.hour).sum()


def assert_record(path, intervals):
    """Assert that a record's views of cost have the figures of some intervals."""
    days = query(path, "SELECT * FROM daily_costs WHERE meter = 'all' ORDER BY day")
    assert_days(days, intervals, f"{RECORD_NAMES} over_share mae order_mae", date_key="day")

    scored = intervals.dropna(subset="actual")
    shares = query(
        path, "SELECT day, sum(cost) AS cost FROM member_costs GROUP BY day ORDER BY day"
    )
    assert_days(shares, scored, "cost", date_key="day")

    expected_costs_by_query = {
        "SELECT cost FROM interval_costs WHERE cost IS NOT NULL ORDER BY time": scored["cost"],
        "SELECT sum(cost) AS cost FROM hourly_costs GROUP BY hour ORDER BY hour": sum_by_hour(
            scored
        ),
    }
    for sql, costs in expected_costs_by_query.items():
        assert [row["cost"] for row in query(path, sql)] == pytest.approx(list(costs), abs=1e-3)


def read_amounts(page, selector):
    """Return the amounts in the elements that a selector finds, with NaN for a dash."""
    texts = page.locator(selector).all_inner_texts()
    return [to_number(text) if re.search(r"\d", text) else np.nan for text in texts]


def in_cents(amounts):
    """Return a matcher for amounts of money that are shown with two decimals."""
    return pytest.approx(list(amounts), abs=0.011, nan_ok=True)


def assert_desk(path, intervals, page):
    """Assert that a desk's API, and its pages of past days and of costs, have some figures."""
    whole = figures_of(intervals)
    period = {"meter": "all", "first": intervals["date"].min(), "last": intervals["date"].max()}
    with running_desk(str(path)) as desk:
        assert_days(desk.get("past", **period)["days"], intervals, RECORD_NAMES, date_key="day")
        analysis = desk.get("costs", **period)
        assert_figures(analysis | analysis["total"], whole, "cost provisional")

        page.goto(f"{desk.url}#{urlencode(period)}")
        expect(page.locator("#cost")).to_be_visible()
        totals = [whole[name] for name in ("cost", "total_losses", "cost_without_overrides")]
        assert read_amounts(page, "#cost, #losses, #without") == in_cents(totals)
        day_costs = [day["cost"] for day in figures_by_day(intervals).values()]
        assert read_amounts(page, "#days td:nth-child(5)") == in_cents(day_costs)

        page.goto(f"{desk.url}#view=costs&{urlencode(period)}")
        expect(page.locator("#total-cost")).to_be_visible()
        assert read_amounts(page, "#total-cost") == in_cents([whole["cost"]])
        assert read_amounts(page, "#by-hour td:nth-child(2)") == in_cents(sum_by_hour(intervals))
        by_month = intervals["cost"].groupby(intervals.index.month).sum()
        assert read_amounts(page, "#by-month td:nth-child(2)") == in_cents(by_month)
        member_costs = read_amounts(page, "#by-member td:nth-child(2)")
        assert sum(member_costs) == pytest.approx(whole["cost"], abs=0.03)
        page.goto("about:blank")  # The page would otherwise ask a desk that has stopped.


def test_the_record_has_each_days_and_each_hours_figures(month):
    assert_record(month.folder / "record.db", month.intervals)


def test_the_file_of_members_shares_is_the_same_as_the_record(month):
    in_file = pd.read_csv(month.folder / "allocation.csv").set_index(["date", "meter"])["cost"]
    rows = query(month.folder / "record.db", "SELECT * FROM member_costs")
    in_record = {(row["day"], row["meter"]): row["cost"] for row in rows}
    assert in_file.to_dict() == pytest.approx(in_record, abs=0.01)


def test_the_desks_api_and_pages_have_the_figures(month, page):
    assert_desk(month.folder / "record.db", month.intervals, page)


@pytest.fixture
def record_copy(month, tmp_path):
    """Return the path of a copy of the month's record, for a test to change."""
    path = tmp_path / "record.db"
    with closing(sqlite3.connect(month.folder / "record.db")) as source:
        source.execute("VACUUM INTO ?", [str(path)])
    return path


def test_imported_trades_take_the_place_of_the_order_in_that_days_figures(month, record_copy):
    trades = record_copy.with_name("trades.csv")
    trades.write_text(f"from,until,mw\n{CLOCK_CHANGE_DATE} 00:00,2024-10-28 00:00,1.5\n")
    result = run("submit", "--traded", trades, "--store", record_copy, "--reason", "A test")
    assert result.status == 0, result.err

    intervals = month.intervals.copy()
    intervals.loc[intervals["date"] == CLOCK_CHANGE_DATE, "order"] = 1500.0
    intervals["cost"] = settle(intervals, intervals["order"])
    rows = query(record_copy, "SELECT * FROM daily_costs WHERE meter = 'all' ORDER BY day")
    names = "n cost losses=total_losses expected_cost over_share mae order_mae"
    assert_days(rows, intervals, names, date_key="day")


def test_final_volumes_bring_the_estimated_intervals_into_every_figure(month, record_copy, page):
    volumes = pd.read_csv(month.folder / "readings.csv").drop(columns="quality")
    volumes = volumes[volumes["time"] >= month.intervals["date"].min()]
    [book] = wattcast.settle(volumes, store=record_copy).books

    intervals = add_costs(month.intervals.assign(actual=month.intervals["final"]))
    intervals["is_provisional"] = False
    assert book.cost == pytest.approx(intervals["cost"].sum(), rel=1e-4)
    assert_record(record_copy, intervals)
    assert_desk(record_copy, intervals, page)


def test_a_workers_metrics_api_and_page_and_its_record_have_the_scored_figures(
    month, cluster, page
):
    scored = figures_of(month.intervals)
    labels = {"group": "portfolio:all", "lead": "schedule", "policy": "order"}
    worker = cluster.worker("--config", month.folder / "wattcast.toml").ready(2)
    cluster.send(month.folder / "readings.csv", *month.flags)
    wait_for(
        lambda: worker.metric("wattcast_cost_to_date", **labels) == as_shown(scored["cost"]),
        "the month's cost",
    )
    metrics = {name: worker.metric(f"wattcast_{name}", **labels) for name in ("mdc", "over_share")}
    metrics["n"] = worker.metric("wattcast_scored_seconds_to_date", **labels) / 3600
    metrics["own"] = worker.metric("wattcast_meter_mdc", lead="schedule", policy="order")
    assert_figures(metrics, scored, "n mdc over_share own=mdc")

    running = json.loads(worker.get("/api/meters/all")[1])["running_cost"]
    assert_figures(running, scored, "n over_share")
    assert_figures(running["cost"], scored, "order=cost expected=expected_cost")
    assert_figures(running["mdc"], scored, "order=mdc expected=expected_mdc")
    assert_figures(
        json.loads(worker.get("/api/meters?q=all")[1])["meters"][0], scored, "daily_cost=mdc"
    )

    page.goto(f"http://{worker.address}/#meter=all")
    expect(page.locator("#saved-about")).to_contain_text(f"warm-up: {scored['n']} intervals")
    assert to_number(page.locator("#mdc").inner_text()) == as_shown(scored["mdc"])
    cluster.assert_scores(month.folder / "days.csv")

    wait_until_workers_are_quiet(cluster)
    result = cluster.run("record", "--store", cluster.folder / "record.db", "--once")
    assert result.status == 0, result.err
    assert_record(cluster.folder / "record.db", month.intervals)

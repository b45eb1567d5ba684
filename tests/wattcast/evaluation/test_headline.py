"""The headline of a run, which the terminal and the report share."""

import re

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.synthetic import DAY, iso, load, write_csv

SETTINGS = ("--preset", "compact", "--unit", "MWh")


def printed(*arguments):
    """Replay with some arguments, and return the standard output as one line."""
    result = run("replay", *arguments, *SETTINGS)
    assert result.status == 0, result.err
    return " ".join(result.out.split())


@pytest.fixture(scope="module")
def lucky_baseline(tmp_path_factory):
    """Return the arguments of a replay whose baseline has larger errors, and yet earns money.

    The load is a random walk, so past weeks are poor guides. The user's forecast errs by 1 MWh in
    every interval, and three times in four on the side that the imbalance price rewards.
    """
    folder = tmp_path_factory.mktemp("lucky")
    random = np.random.default_rng(1)
    loads = load(50, level=10) + 100 + random.normal(0, 0.2, 50 * DAY).cumsum()
    spreads = random.choice([-30.0, 30.0], len(loads))
    is_rewarded = random.random(len(loads)) < 0.75
    errors = np.where(is_rewarded, 1.0, -1.0) * np.sign(spreads)
    rows = (f"{iso(i)},{loads[i]},{loads[i] + errors[i]}\n" for i in range(len(loads)))
    (folder / "in.csv").write_text("time,value,mine\n" + "".join(rows))
    rows = (f"{iso(i)},100,{100 + spreads[i]}\n" for i in range(len(loads)))
    (folder / "prices.csv").write_text("time,day_ahead,imbalance\n" + "".join(rows))
    return [folder / "in.csv", "--prices", folder / "prices.csv", "--against", "mine", "--leads", 1]


@pytest.mark.long
def test_an_order_with_lower_losses_that_paid_more_is_said_to_have_cost_more(lucky_baseline):
    saving = run("replay", *lucky_baseline, *SETTINGS, "--json").json["savings"][0]
    assert saving["saving"] > 0 > saving["cash_saved_high"]
    assert saving["cash_saved_low"] < saving["cash_saved"] < saving["cash_saved_high"]

    text = printed(*lucky_baseline)
    assert f"would have cost {-saving['cash_saved']:,.0f} more in cash than ordering your" in text
    low, high = (f"{-saving[f'cash_saved_{end}']:,.0f}" for end in ("low", "high"))
    assert f"between {low} more and {high} more." in text
    assert f"earn money, were {saving['saving']:.1%} lower" in text


def test_the_report_of_a_run_that_paid_more_shows_no_saving_and_charts_both_measures(
    lucky_baseline, tmp_path, page
):
    printed(*lucky_baseline, "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#saving strong.loss").inner_text().endswith("more in cash")
    assert page.locator("dt").first.inner_text() == "Paid more, in cash"
    titles = page.locator("section:has(.chart) h2").all_inner_texts()
    assert titles[:4] == [
        "Cumulative cash",
        "Cumulative losses",
        "Losses by lead",
        "Losses by time of day",
    ]


@pytest.fixture(scope="module")
def readings(tmp_path_factory):
    """Return the path of ten days of one meter's readings."""
    return write_csv(tmp_path_factory.mktemp("readings") / "in.csv", {"a": load(10)})


@pytest.mark.parametrize(
    ("delay", "timing", "hours_ahead"),
    [
        ("0h", "24 hours ahead", 24),
        ("6h", "18 hours ahead", 18),
        ("36h", "12 hours after delivery", -12),
    ],
)
def test_hours_ahead_count_from_the_time_of_issue(readings, delay, timing, hours_ahead):
    flags = ("--delay", delay, "--leads", 48)
    assert f"Ordering with Wattcast {timing} would" in printed(readings, *flags)
    saving = run("replay", readings, *flags, *SETTINGS, "--json").json["savings"][0]
    assert saving["hours_ahead"] == hours_ahead
    assert saving["issued_too_late"] == (saving["n"] if hours_ahead < 0 else 0)


def test_orders_that_came_after_delivery_are_not_shown_as_a_saving(readings, tmp_path, page):
    printed(readings, "--delay", "36h", "--leads", "24,48", "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert "could not have been placed" in page.locator(".caution").inner_text()
    assert page.locator("#saving strong:not(.loss)").count() == 0
    assert page.evaluate("document.getElementById('by-lead').chart.data[0]") == [-24, -12]


def test_a_portfolio_within_another_is_not_counted_twice(tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(9), "b": load(9, 1)})
    members = tmp_path / "members.csv"
    members.write_text("portfolio,meter\nnorth,a\nsouth,b\nall,north\nall,south\n")
    text = printed(path, "--members", members, "--leads", 1)
    assert re.search(f"That is for all, .*?: {2 * DAY} intervals scored", text)

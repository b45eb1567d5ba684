"""Tests of the HTML pages, in a browser: a backtest's report and an outlook's chart."""

import re

import numpy as np
import pytest

from tests.support.browsing import assert_fits_a_phone
from tests.support.commands import run
from tests.support.synthetic import load, write_csv

CHART_COUNT = 4  # Cumulative cost, cost by lead, cost by hour, and the forecast.
VISIBLE_DAYS_SCRIPT = (
    "(x => (x.max - x.min) / 86400)(document.getElementById('forecast').chart.scales.x)"
)


@pytest.fixture
def open_report(tmp_path, page):
    """Return a function that replays loads, opens the report in `page`, and returns the JSON."""

    def replay_and_open(loads_by_meter, *flags):
        """Replay the loads as MW in Paris, with any more flags, and open the report."""
        path = write_csv(tmp_path / "in.csv", loads_by_meter, "Europe/Paris")
        report_path = tmp_path / "report.html"
        settings = ("--preset", "compact", "--unit", "MW")
        result = run("replay", path, *settings, "--report", report_path, "--json", *flags)
        page.goto(report_path.as_uri())
        return result.json

    return replay_and_open


def make_loads_with_a_gap():
    """Return 30 days of loads, with a gap of five hours from 10:00 UTC on 11 January."""
    loads = load(30)
    loads[500:510] = np.nan
    return loads


def test_the_first_sentence_gives_the_saving_that_the_replay_found(open_report, page):
    savings = open_report({"plant": make_loads_with_a_gap()}, "--score-from", "2024-01-10")[
        "savings"
    ]
    headline = next(saving for saving in savings if saving["lead"] == 48)
    assert headline["baseline"] == "like_days_with_margin"

    sentence = page.locator("main p").first.inner_text()
    size, direction = re.search(r"([\d.]+)% (less|more)", sentence).groups()
    percent_saved = float(size) if direction == "less" else -float(size)
    assert percent_saved == pytest.approx(100 * headline["saving"], abs=0.06)


def test_a_report_has_its_charts_and_lists_the_gaps_and_the_prices(open_report, page):
    open_report({"plant": make_loads_with_a_gap()}, "--score-from", "2024-01-10")
    assert page.locator("canvas").count() == CHART_COUNT
    assert page.locator("#gaps tbody td").all_inner_texts() == ["plant", "2024-01-11 11:00", "5"]
    assert "80 per MWh for a surplus" in page.locator("#assumptions").inner_text()


def test_a_drag_zooms_the_forecast_chart_in_and_a_double_click_out(open_report, page):
    open_report({"plant": make_loads_with_a_gap()}, "--score-from", "2024-01-10")
    plot = page.locator("#forecast .u-over")
    assert page.evaluate(VISIBLE_DAYS_SCRIPT) == 14
    plot.drag_to(
        plot, source_position={"x": 100, "y": 50}, target_position={"x": 300, "y": 50}, steps=5
    )
    assert page.evaluate(VISIBLE_DAYS_SCRIPT) < 4
    plot.dblclick()
    assert page.evaluate(VISIBLE_DAYS_SCRIPT) > 29


def test_a_fleets_meters_are_listed_by_cost_with_their_names_as_text(open_report, page):
    names = [
        'a"b\n',
        "</script><script>alert(1)</script>",
        "<!--<script>",
        "{{ 7 * 7 }}" + "w" * 150,
    ]
    open_report({name: load(9, number, level=10**number) for number, name in enumerate(names)})
    listed_names = page.locator("#meters tbody td:first-child").all_text_contents()
    assert listed_names == [name.strip() for name in reversed(names)]
    assert page.locator("canvas").count() == CHART_COUNT
    assert_fits_a_phone(page)


def test_a_portfolios_schedules_are_reported_in_place_of_its_members(open_report, page):
    open_report({"a": load(9), "b": load(9, 1)}, "--portfolio", "book", "--gate", "12:00")
    assert "at 12:00 the day before" in page.locator("#saving").inner_text()
    assert "book" in page.locator("header").inner_text()


@pytest.mark.parametrize(
    ("loads", "phrase"), [(np.ones(1), "Nothing was scored"), (np.zeros(200), "the same as")]
)
def test_the_headline_says_when_there_is_no_score_or_no_saving(open_report, page, loads, phrase):
    open_report({"m": loads})
    assert phrase in page.locator("#saving").inner_text()


def make_loads_with_partial_days():
    """Return 45.5 days of loads, of which the 41st day lacks most of its readings."""
    loads = load(45.5)
    loads[40 * 48 : 40 * 48 + 30] = np.nan
    return loads


def test_the_headline_the_table_and_the_json_agree_on_the_daily_cost(open_report, page):
    saving = open_report({"m": make_loads_with_partial_days()}, "--leads", "48")["savings"][0]
    cost_in_table = page.locator("#baselines tbody td").nth(1).inner_text()
    assert page.locator("#a-day").inner_text() == cost_in_table
    assert float(cost_in_table.replace(",", "")) == pytest.approx(
        saving["losses"], rel=1e-3, abs=0.005
    )


def test_the_first_four_weeks_are_scored_apart(open_report, page):
    saving = open_report({"m": make_loads_with_partial_days()}, "--leads", "48")["savings"][0]
    assert saving["days"] == 46 - 28
    assert "2024-01-29 to" in page.locator("header").inner_text()
    assert "In the 27 days left out" in page.locator("#warm-up").inner_text()


def test_a_short_history_leaves_out_only_its_first_week_and_says_so(open_report, page):
    saving = open_report({"m": load(10)}, "--leads", "48")["savings"][0]
    assert saving["days"] == 11 - 7
    assert "The cold start is in the score" in page.locator("#warm-up").inner_text()


def test_a_report_in_dark_mode_prints_in_light_colours_within_the_paper(open_report, page):
    open_report({"m": load(30)})
    page.emulate_media(color_scheme="dark")
    page.evaluate(
        """() => addEventListener("beforeprint", () => (window.printed = {
            ink: getComputedStyle(document.body).color,
            axis: document.getElementById("forecast").chart.axes[0].stroke(),
            widest: Math.max(...[...document.querySelectorAll("canvas")].map((c) => c.getBoundingClientRect().width)),
        }))"""
    )
    page.pdf(format="A4")
    printed = page.evaluate("window.printed")
    assert printed["ink"] == "rgb(27, 36, 48)"
    assert printed["axis"] == "#586271"
    assert 500 < printed["widest"] < 718  # A4, less margins of 10 mm.
    assert page.evaluate("getComputedStyle(document.body).color") == "rgb(231, 235, 240)"


def test_a_report_with_large_numbers_fits_a_phone_and_zooms_by_touch(open_report, page):
    page.set_viewport_size({"width": 375, "height": 700})
    open_report({"m": load(30, level=30_000)})
    assert_fits_a_phone(page)

    first_days = page.evaluate(VISIBLE_DAYS_SCRIPT)
    page.locator("#forecast").get_by_label("Zoom in").tap()
    assert page.evaluate(VISIBLE_DAYS_SCRIPT) == pytest.approx(first_days / 2)

    swipe_across(page, page.locator("#forecast .u-over"), width_shares=(0.2, 0.4, 0.7))
    page.wait_for_function(f"() => {VISIBLE_DAYS_SCRIPT} < {first_days / 3}")


def swipe_across(page, element, width_shares):
    """Move one finger across an element, through points given as shares of its width."""
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    session = page.context.new_cdp_session(page)
    event_type = "touchStart"
    for share in width_shares:
        point = {"x": box["x"] + share * box["width"], "y": box["y"] + 50}
        session.send("Input.dispatchTouchEvent", {"type": event_type, "touchPoints": [point]})
        event_type = "touchMove"
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_an_outlook_of_one_month_is_drawn_and_states_its_prices(tmp_path, page):
    path = write_csv(tmp_path / "in.csv", {"m": load(800, per_day=24)}, step=3600)
    chart_path = tmp_path / "chart.html"
    result = run("outlook", path, "--months", "1", "--under-price", "240", "--chart", chart_path)
    assert "80 per MWh of surplus and 240 of shortfall" in " ".join(result.out.split())

    page.goto(chart_path.as_uri())
    assert "should cover 75%" in page.locator("main").inner_text()
    count_pixels_in_order_colour = """() => {
        const { ctx } = document.querySelector(".chart").chart;
        const { data } = ctx.getImageData(0, 0, ctx.canvas.width, ctx.canvas.height);
        return data.filter((_, i) => i % 4 === 0 && data[i] === 12 && data[i + 1] === 138).length;
    }"""
    assert page.evaluate(count_pixels_in_order_colour) > 20

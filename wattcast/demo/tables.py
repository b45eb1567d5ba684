"""The tables that the demo prints: the book's live forecast and cost, and the desk's summary.

The *book* is the portfolio of all the sample's homes.
"""

from datetime import datetime, timedelta
from typing import Any

from rich.console import Group
from rich.table import Table

from consumers.record.store import RecordStore
from stream.core import zones
from wattcast.demo.sample import BOOK, BOOKS, OVER_PRICE_PER_MWH, UNDER_PRICE_PER_MWH
from wattcast.desk import cost_queries, schedule_queries
from wattcast.desk.overview import build_overview
from wattcast.desk.overview_facts import read_overview_facts
from wattcast.desk.overview_models import Overview
from wattcast.output.terminal import build_table, format_amount, format_money, format_percent
from wattcast.trading.options import TradingOptions

_CURVES = ("p10", "expected", "p90", "order")
_CURVE_HEADINGS = ("p10", "Expected", "p90", "Order")
_SHOWN_LEADS = (1, 2, 6, 12, 24)  # The sample is hourly, so these are hours.
_SCHEDULE_STEP_HOURS = 3
_SHOWN_HOMES = 3


def build_live_screen(
    forecast: dict[str, Any], forecast_count: int, meter_view: dict[str, Any]
) -> Group:
    """Build the tables that are redrawn while the readings stream.

    Parameters
    ----------
    forecast
        The book's newest message on the forecasts topic.
    forecast_count
        How many forecasts the book has had.
    meter_view
        The worker's description of the book, which has its running costs.
    """
    return Group(_forecast_table(forecast, forecast_count), _running_cost_table(meter_view))


def build_desk_tables(store: RecordStore, now_epoch_s: int) -> list[Table]:
    """Build what the desk shows at a time: a schedule, the costliest homes, and the overview."""
    with store.read_transaction() as connection:
        # None takes each query's default: tomorrow's last version, and the last week.
        selected = schedule_queries.select_revision(connection, BOOK, None, None, now_epoch_s)
        schedule = schedule_queries.describe_schedule(connection, selected, now_epoch_s)
        week = cost_queries.describe_past_days(connection, BOOK, None, None, now_epoch_s)
        facts = read_overview_facts(connection, now_epoch_s, "", len(BOOKS))

    schedule_rows = []
    for hour in range(0, len(schedule.times), _SCHEDULE_STEP_HOURS):
        start = datetime.fromisoformat(zones.format_iso(schedule.times[hour], schedule.timezone))
        amounts = [format_amount(schedule.curves[curve][hour]) for curve in _CURVES]
        schedule_rows.append([f"{start:%H:%M}", *amounts])
    home_rows = [[home.meter, format_money(home.cost)] for home in week.members[:_SHOWN_HOMES]]

    schedule_title = f"Tomorrow's schedule, {schedule.day}, in kWh"
    return [
        build_table(schedule_title, ("From", *_CURVE_HEADINGS), schedule_rows),
        build_table("The week's costliest homes", ("Home", "Share of the cost"), home_rows),
        _overview_table(build_overview(facts, now_epoch_s, TradingOptions()), now_epoch_s),
    ]


def _overview_table(overview: Overview, now_epoch_s: int) -> Table:
    """Build a table of the overview's gates that have bids, with each sub-book under its book."""
    rows = []
    for book in overview.books:
        name = f"  {book.meter}" if book.parent else book.meter
        for gate in book.gates:
            if gate.bids is None:
                continue
            hours, minutes = divmod((gate.closes - now_epoch_s) // 60, 60)
            time_left = f"{hours}:{minutes:02}" if gate.is_open else "Closed"
            volumes = (gate.bids.buy_mwh, gate.bids.sell_mwh, gate.bids.peak_mw)
            rows.append([name, gate.gate, time_left, *(f"{volume:.3f}" for volume in volumes)])
            name = ""
    headings = ("Book", "Gate", "Time left", "Buy MWh", "Sell MWh", "Peak MW")
    return build_table("The overview: what each book trades at its next gates", headings, rows)


def _forecast_table(forecast: dict[str, Any], forecast_count: int) -> Table:
    """Build a table of a few leads of a forecast message."""
    start = datetime.fromisoformat(forecast["start"])
    rows = []
    for lead in _SHOWN_LEADS:
        interval_start = start + timedelta(hours=lead - 1)
        amounts = [format_amount(forecast[curve][lead - 1]) for curve in _CURVES]
        rows.append([f"{interval_start:%a %H:%M}", lead, *amounts])
    title = f"Forecast {forecast_count:,} of the book, in kWh, issued {start:%Y-%m-%d %H:%M}"
    return build_table(title, ("Time", "Lead", *_CURVE_HEADINGS), rows)


def _running_cost_table(meter_view: dict[str, Any]) -> Table:
    """Build a table of the mean daily cost of the order and its alternatives, at a few leads."""
    rows = [
        [
            cost["lead"],
            *(format_money(mdc) for mdc in cost["mdc"].values()),
            format_percent(cost["over_share"]),
        ]
        for cost in meter_view["costs"]
    ]
    title = (
        "Running mean daily cost (MDC), from a cold start, at example prices of"
        f" {OVER_PRICE_PER_MWH} and {UNDER_PRICE_PER_MWH} per MWh"
    )
    return build_table(title, ("Lead", "Order", "Expected", "Last week", "Over-share"), rows)

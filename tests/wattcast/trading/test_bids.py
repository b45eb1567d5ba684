"""A schedule in a market's form: its trading day, its bids, and its schedule document."""

from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from stream.figures.trades import round_to_lots
from tests.support.commands import read_csv, run
from tests.support.synthetic import START, load, write_csv
from wattcast.trading.bids import BID_COLUMNS
from wattcast.trading.options import TradingOptions
from wattcast.trading.schedule_document import NAMESPACE

EIC_CONFIG = """
sender_eic = "11XEXAMPLE-----F"
receiver_eic = "10XEXAMPLE-----U"
area_eic = "10YEXAMPLE-----G"
"""
TRADING_DAY_HOURS = 23
# 5 MW all year, and 2 MW more for twelve hours of the trading day.
HEDGES_CSV = "from,until,mw\n2024-01-01,2025-01-01,5\n2024-03-31 07:00,2024-03-31 19:00,2"
HEDGED_MWH = 5 * TRADING_DAY_HOURS + 2 * 12


@pytest.fixture
def run_forecast(tmp_path):
    """Return a function that forecasts 31 March 2024, when Europe's clocks go forward."""
    path = write_csv(tmp_path / "in.csv", {"a": load(19)}, start=START + 70 * 86_400)
    flags = ("--unit", "MWh", "--preset", "compact", "--gate", "11:00", "--timezone", "UTC")
    return lambda *extra_flags: run("forecast", path, *flags, "--json", *extra_flags)


@pytest.mark.parametrize(("market", "issued_utc"), [("gb", "10:30"), ("nordpool", "09:30")])
def test_a_schedule_covers_the_trading_day_and_is_ready_before_the_gate(
    run_forecast, market, issued_utc
):
    rows = run_forecast("--market", market, "--ready-minutes", 30).json["forecasts"]
    assert rows[0]["time"] == "2024-03-30T23:00:00+00:00"
    assert len(rows) == 2 * TRADING_DAY_HOURS
    assert rows[0]["issued"] == f"2024-03-30T{issued_utc}:00+00:00"


@pytest.mark.parametrize(
    ("market", "as_of_utc", "is_late"),
    [
        ("gb", "10:55", False),
        ("gb", "11:05", True),
        ("nordpool", "09:55", False),
        ("nordpool", "11:05", True),
    ],
)
def test_a_schedule_is_late_only_after_the_markets_gate(
    run_forecast, market, as_of_utc, is_late, tmp_path
):
    flags = ("--market", market, "--ready-minutes", 30, "--state", tmp_path / "state")
    rows = run_forecast(*flags, "--as-of", f"2024-03-30T{as_of_utc}Z").json["forecasts"]
    assert (rows[0]["status"] == "late") == is_late


@pytest.mark.parametrize("product_minutes", [15, 30, 60])
def test_bids_are_the_order_less_the_hedges_in_mw_and_whole_lots(
    run_forecast, product_minutes, tmp_path
):
    hedges_path = tmp_path / "hedges.csv"
    hedges_path.write_text(HEDGES_CSV)
    flags = ["--market", "gb", "--product-minutes", product_minutes]
    flags += ["--lot-mw", 0.5, "--hedges", hedges_path]
    schedule_rows = run_forecast(*flags, "--bids", tmp_path / "bids.csv").json["forecasts"]
    order_mwh = sum(row["order"] for row in schedule_rows)

    bids_mw = np.array([float(row["mw"]) for row in read_csv(tmp_path / "bids.csv")])
    assert len(bids_mw) == TRADING_DAY_HOURS * 60 // product_minutes
    assert set(bids_mw % 0.5) == {0}
    assert bids_mw.sum() * product_minutes / 60 == pytest.approx(order_mwh - HEDGED_MWH, abs=0.25)

    assert run_forecast(*flags, "--bids", tmp_path / "bids.xlsx").status == 0
    _header, *workbook_rows = openpyxl.load_workbook(tmp_path / "bids.xlsx").active.values
    assert [row[BID_COLUMNS.index("mw")] for row in workbook_rows] == bids_mw.tolist()


@given(
    volumes_mw=st.lists(st.floats(-500, 500), min_size=1, max_size=100),
    lot_mw=st.sampled_from([0.1, 1, 5]),
)
def test_rounding_to_lots_never_drifts_by_over_half_a_lot(volumes_mw, lot_mw):
    drift_mw = np.cumsum(round_to_lots(np.array(volumes_mw), lot_mw) - volumes_mw)
    assert np.abs(drift_mw).max() <= lot_mw / 2 + 1e-6


def test_a_schedule_document_needs_the_eic_codes(run_forecast, tmp_path):
    assert "sender_eic" in run_forecast("--bids", tmp_path / "bids.xml").err


def test_a_schedule_document_has_the_same_volumes_as_the_bids(run_forecast, tmp_path):
    config_path = tmp_path / "wattcast.toml"
    config_path.write_text(EIC_CONFIG)
    for name in ("bids.xml", "bids.csv"):
        flags = ("--market", "epex", "--config", config_path, "--bids", tmp_path / name)
        assert run_forecast(*flags).status == 0

    root = ElementTree.parse(tmp_path / "bids.xml").getroot()
    namespaces = {"": NAMESPACE}
    start, end = root.find("schedule_Time_Period.timeInterval", namespaces)
    assert start.text == "2024-03-30T23:00Z"
    assert end.text == "2024-03-31T22:00Z"
    consumption_mw, production_mw = (
        [float(quantity.text) for quantity in series.iterfind(".//quantity", namespaces)]
        for series in root.iterfind("TimeSeries", namespaces)
    )
    assert consumption_mw == [float(row["mw"]) for row in read_csv(tmp_path / "bids.csv")]
    assert production_mw == [0] * 46


@pytest.mark.parametrize("code", ["10YGB----------A", "10Y1001A1001A82H", "10YFR-RTE------C"])
def test_a_published_eic_code_is_accepted_and_any_one_wrong_character_is_not(code):
    assert TradingOptions(area_eic=code).area_eic == code
    for position in range(3, 16):
        wrong = "7" if code[position] != "7" else "8"
        with pytest.raises(ValidationError, match="has a typo"):
            TradingOptions(area_eic=code[:position] + wrong + code[position + 1 :])


@pytest.fixture
def write_document(run_forecast, tmp_path):
    """Return a function that writes `bids.xml` with no record, and returns the text of a tag."""

    def write(*flags, config=EIC_CONFIG):
        """Run `forecast`, and return a function that finds a tag's text in its document."""
        (tmp_path / "codes.toml").write_text(config)
        paths = ("--config", tmp_path / "codes.toml", "--bids", tmp_path / "bids.xml")
        assert run_forecast(*paths, *flags).status == 0
        root = ElementTree.parse(tmp_path / "bids.xml").getroot()
        return lambda tag: root.findtext(f".//{tag}", namespaces={"": NAMESPACE})

    return write


def test_each_series_of_a_document_is_aggregated_by_party(write_document):
    assert write_document()("objectAggregation") == "A03"


@pytest.mark.long
def test_a_documents_id_differs_by_book_and_by_area(write_document):
    other_area = EIC_CONFIG.replace("10YEXAMPLE-----G", "10YGB----------A")
    other_book = EIC_CONFIG + 'publish = "none"\n[portfolios.all]\npublish = "gate"\n'
    ids = [write_document(config=config)("mRID") for config in (EIC_CONFIG, other_area, other_book)]
    assert len(set(ids)) == 3
    assert max(map(len, ids)) <= 35


@pytest.mark.long
def test_with_no_record_a_document_that_replaces_another_has_the_next_revision(write_document):
    documents = [write_document("--under-price", price) for price in (600, 600, 300, 300, 600)]
    assert [find("revisionNumber") for find in documents] == ["1", "1", "2", "2", "3"]
    assert len({find("mRID") for find in documents}) == 1

"""`wattcast replay` on a history: its scores, its files, and when it takes readings to have come."""

import numpy as np
import openpyxl
import pytest

from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, iso, load, write_csv

COMPACT = ("--preset", "compact")
METERS = {
    "a": load(12),
    "=1+1": load(12, 1),
}  # A spreadsheet would take the second id as a formula.


@pytest.fixture
def readings(tmp_path):
    """Return the path of a file with the readings of `METERS`."""
    return write_csv(tmp_path / "in.csv", METERS)


def mdc_in_kw(orders, actual, over_price=80, under_price=900):
    """Compute the mean daily cost of orders in kW, at prices per MWh."""
    costs = np.maximum(under_price * (actual - orders), over_price * (orders - actual))
    return costs.mean() * 24 / 1000


def test_the_scores_are_those_of_the_forecasts_that_are_written(readings, tmp_path):
    flags = ["--leads", "1,48", "--score-from", "2024-01-10", "--unit", "kW", "--under-price", 900]
    result = run("replay", readings, *COMPACT, *flags, "--json", "--out", tmp_path / "out.csv")

    rows = read_csv(tmp_path / "out.csv")
    assert list(rows[0]) == ["meter", "issued", "time", "lead", "expected", "order", "p10", "p90"]
    assert (rows[0]["issued"], rows[0]["time"]) == (iso(1), iso(1))
    assert (rows[1]["issued"], rows[1]["time"]) == (iso(1), iso(48))
    assert len(result.json["scores"]) == 4

    actual = METERS["a"][9 * DAY :]
    last_week = METERS["a"][2 * DAY : 5 * DAY]
    scored_rows = [
        row for row in rows if row["meter"] == "a" and iso(9 * DAY) <= row["time"] < iso(12 * DAY)
    ]
    for score in [score for score in result.json["scores"] if score["meter"] == "a"]:
        at_lead = [row for row in scored_rows if int(row["lead"]) == score["lead"]]
        expected = np.array([float(row["expected"]) for row in at_lead])
        orders = np.array([float(row["order"]) for row in at_lead])
        assert score["n"] == 3 * DAY
        assert score["mdc"] == pytest.approx(mdc_in_kw(orders, actual), rel=1e-4)
        assert score["over_share"] == pytest.approx(np.mean(orders >= actual))
        assert score["mape"] == pytest.approx(100 * np.mean(abs(expected / actual - 1)), rel=1e-4)
        assert score["last_week_mdc"] == pytest.approx(mdc_in_kw(last_week, actual), rel=1e-4)


def test_tables_go_to_standard_output_and_assumptions_to_standard_error(readings):
    result = run("replay", readings, *COMPACT)
    assert all(word in result.out for word in ("Last week", "Saving", "Costliest meters", "=1+1"))
    assert "kWh is assumed" in result.err


@pytest.mark.long
def test_schedules_in_xlsx_have_real_dates_and_numbers_and_ids_stay_text(readings, tmp_path):
    workbook = tmp_path / "schedules.xlsx"
    flags = ["--gate", "12:00", "--timezone", "+01:00", "--until", "next-gate"]
    result = run("replay", readings, *COMPACT, *flags, "--schedules", workbook, "--json")

    header, *rows = openpyxl.load_workbook(workbook).active.iter_rows()
    names = [cell.value for cell in header]
    first = dict(zip(names, rows[0], strict=True))
    last = dict(zip(names, rows[-1], strict=True))
    assert first["meter"].value == "=1+1"
    assert first["meter"].data_type == "s"
    assert first["order"].data_type == "n"
    assert str(first["issued"].value) == "2024-01-01 12:00:00"
    assert str(first["time"].value) == "2024-01-02 00:00:00"
    assert str(first["utc_offset_hours"].value) == "1"
    assert str(last["time"].value) == "2024-01-14 23:30:00"
    assert [score["lead"] for score in result.json["schedules"]] == ["schedule"] * 2


def test_a_delay_stands_in_for_received_times_and_the_report_says_so(tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(12)})
    report = tmp_path / "report.html"
    flags = ["--gate", "12:00", "--schedules", "-", "--report", report]
    rows = run("replay", path, *COMPACT, *flags, "--delay", "36h").rows
    midnight_leads = {int(row["lead"]) for row in rows if row["time"].endswith("T00:00:00+00:00")}
    assert midnight_leads == {2 * DAY + 1}
    assert "36 hours after" in report.read_text()


def test_a_delay_without_a_unit_is_refused(readings):
    assert "such as 36h" in run("replay", readings, "--delay", "36").refusal

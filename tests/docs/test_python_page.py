"""The examples of the page on using Python run as they are written."""

import pytest

import wattcast
from tests.support.commands import ROOT
from tests.support.page_runner import PageRunner


@pytest.mark.long
def test_the_examples_run_on_an_hourly_meter_outside_utc(tmp_path):
    wattcast.load_sample([1], last_day="2016-08-07").to_csv(tmp_path / "usage.csv", index=False)
    with PageRunner(tmp_path) as reader:
        reader.follow((ROOT / "docs/reference/python.md").read_text("utf-8"))
    assert reader.variables["forecast"].start.isoformat() == "2016-08-08T00:00:00-07:00"
    assert reader.variables["forecast"].interval_minutes == 60

"""Tests of the report's table of what made up the order, by changing one input at a time."""

import re

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.synthetic import load, write_csv

LOADS_BY_METER = {"a": load(12), "b": load(12, 1)}
GATE = ("--gate", "12:00")
PORTFOLIO = ("--portfolio", "book", *GATE)


def read_attribution(folder, *flags, loads_by_meter=LOADS_BY_METER):
    """Replay some loads, and return the attribution table's columns by title, sorted by date."""
    path = write_csv(folder / "in.csv", loads_by_meter)
    report_path = folder / "report.html"
    assert run("replay", path, "--preset", "compact", "--report", report_path, *flags).status == 0
    table = re.search(r'<table id="explained".*?</table>', report_path.read_text(), re.DOTALL)[0]
    cells_by_title = {}
    for title, cell in re.findall(r'<td data-label="(.*?)">(.*?)</td>', table):
        cells_by_title.setdefault(title, []).append(cell)
    by_date = np.argsort([label.split()[1] for label in cells_by_title.pop("Date")])
    return {
        title: np.array([float(cell.replace(",", "")) for cell in cells])[by_date]
        for title, cells in cells_by_title.items()
    }


def write_override(folder, meter, added_kwh):
    """Write an override that adds to all of a meter's schedules, and return its flags."""
    path = folder / "overrides.csv"
    path.write_text(
        f"meter,from,until,add\n{meter},2024-01-01T00:00Z,2024-01-20T00:00Z,{added_kwh}\n"
    )
    return "--overrides", path


@pytest.mark.long
@pytest.mark.parametrize(
    ("flags", "overridden_meter", "component"),
    [
        (GATE, "a", "Overrides"),
        (PORTFOLIO, "book", "Overrides"),
        (PORTFOLIO, "a", "Members"),
    ],
    ids=["a meter's own", "a portfolio's own", "a member's"],
)
def test_an_override_changes_only_its_own_component(tmp_path, flags, overridden_meter, component):
    loads_by_meter = LOADS_BY_METER if flags == PORTFOLIO else {"a": LOADS_BY_METER["a"]}
    before = read_attribution(tmp_path, *flags, loads_by_meter=loads_by_meter)
    override = write_override(tmp_path, overridden_meter, added_kwh=5)
    after = read_attribution(tmp_path, *flags, *override, loads_by_meter=loads_by_meter)

    assert component not in before
    np.testing.assert_allclose(after.pop(component), 5, atol=0.01)
    np.testing.assert_allclose(after.pop("Order") - before.pop("Order"), 5, atol=0.02)
    assert after.keys() == before.keys()
    for title, values in before.items():
        np.testing.assert_allclose(after[title], values, atol=0.01, err_msg=title)


@pytest.mark.long
def test_a_dearer_shortfall_raises_only_the_margin_of_a_rolling_forecast(tmp_path):
    loads_by_meter = {"a": LOADS_BY_METER["a"]}
    cheap = read_attribution(tmp_path, "--under-price", 100, loads_by_meter=loads_by_meter)
    dear = read_attribution(tmp_path, "--under-price", 2000, loads_by_meter=loads_by_meter)
    assert (dear["Margin"] > cheap["Margin"]).all()
    for title in ("Usual load", "Recent readings", "Load"):
        np.testing.assert_allclose(dear[title], cheap[title], atol=0.01, err_msg=title)

"""After a book's unit has changed, its past keeps its energies and its costs."""

import pytest

from tests.support.commands import run
from tests.support.record import running_desk
from tests.support.synthetic import DAY, START, load, write_csv

pytestmark = pytest.mark.long

LOADS_KWH = load(12)
MW_PER_KWH = 2 / 1000  # In half an hour.


def record(folder, unit, first_day, end_day):
    """Learn some days in a unit, into a new state and the folder's record, at 09:00 after them."""
    values = LOADS_KWH[first_day * DAY : end_day * DAY] * (MW_PER_KWH if unit == "MW" else 1)
    path = write_csv(folder / "in.csv", {"shop": values}, start=START + first_day * 86_400)
    flags = ["--preset", "compact", "--gate", "12:00", "--publish", "gate", "--unit", unit]
    flags += ["--store", folder / "record.db", "--as-of", f"2024-01-{end_day + 1:02}T09:00"]
    result = run("forecast", path, *flags)
    assert result.status == 0, result.err


def test_the_desk_shows_past_positions_and_readings_in_the_new_unit(tmp_path):
    period = {"meter": "shop", "first": "2024-01-06", "last": "2024-01-10"}
    record(tmp_path, "kWh", 0, 12)
    with running_desk(str(tmp_path / "record.db")) as desk:
        before = desk.get("past", **period)
        record(tmp_path, "MW", 8, 12)  # The period's last two days are read again.
        after = desk.get("past", **period)
        schedule = desk.get("schedule", meter="shop", day="2024-01-14")

    assert after["unit"] == "MW"
    for curve in ("ordered", "actual"):
        assert after[curve] == pytest.approx([MW_PER_KWH * kwh for kwh in before[curve]], rel=1e-2)
    for figure in ("cost", "last_week_cost"):
        expected = [day[figure] for day in before["days"]]
        assert [day[figure] for day in after["days"]] == pytest.approx(expected, rel=5e-2)
    assert schedule["change"]["order"] == pytest.approx(schedule["curves"]["order"], rel=0.5)
    assert abs(schedule["change"]["energy"]) < 0.5 * schedule["energy"]

"""What a run that goes on from a state reports, when it changes days that were already scored."""

import pytest

from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, iso, load, write_csv
from wattcast.runs import parallel

LOADS = {"a": load(12), "b": load(12, 1)}
FLAGS = ("--preset", "precise", "--unit", "MWh", "--leads", 1, "--json")


def resume(folder, loads, *flags):
    """Replay loads into a folder's state, and return the JSON and the rows of `--scores`."""
    path = write_csv(folder / "in.csv", loads)
    outputs = ("--state", folder / "state", "--scores", folder / "days.csv")
    return run("replay", path, *FLAGS, *outputs, *flags).json, read_csv(folder / "days.csv")


def until(day):
    """Return the loads up to a number of days."""
    return {meter: values[: round(day * DAY)] for meter, values in LOADS.items()}


def assert_summary_is_the_sum_of_the_days(scores, days):
    """Assert that each meter's count, cost and over-share are those of its rows of `--scores`."""
    assert scores
    for score in scores:
        key = (score["meter"], str(score["lead"]))
        rows = [row for row in days if (row["meter"], row["lead"]) == key]
        covered_count = sum(int(row["n"]) * float(row["over_share"]) for row in rows)
        assert score["n"] == sum(int(row["n"]) for row in rows)
        assert score["cost"] == pytest.approx(sum(float(row["cost"]) for row in rows), rel=1e-5)
        assert score["over_share"] == pytest.approx(covered_count / score["n"], rel=1e-5)
        assert (score["first_date"], score["last_date"]) == (rows[0]["date"], rows[-1]["date"])


@pytest.mark.parametrize("first_run_days", [10, 10.5], ids=["whole days", "an unfinished day"])
def test_after_revised_readings_the_summary_is_the_sum_of_the_days(tmp_path, first_run_days):
    resume(tmp_path, until(first_run_days))
    results, days = resume(tmp_path, {meter: 1.08 * values for meter, values in LOADS.items()})
    assert results["scores"][0]["n"] > 10 * DAY
    assert_summary_is_the_sum_of_the_days(results["scores"], days)


@pytest.mark.long
def test_after_a_changed_weight_the_summary_is_the_sum_of_the_days(tmp_path):
    members = tmp_path / "members.csv"
    members.write_text("portfolio,meter,weight\nall,a,1\nall,b,1\n")
    flags = ("--members", members, "--gate", "12:00")
    resume(tmp_path, until(10), *flags)
    members.write_text("portfolio,meter,weight\nall,a,1.08\nall,b,1.08\n")
    results, days = resume(tmp_path, until(11), *flags)
    [book] = [score for score in results["schedules"] if score["meter"] == "all"]
    assert book["n"] > 5 * DAY
    assert_summary_is_the_sum_of_the_days([*results["scores"], book], days)


@pytest.mark.long
def test_a_day_that_is_repriced_and_then_revised_in_another_process_counts_once(
    tmp_path, monkeypatch
):
    resume(tmp_path, until(10))
    monkeypatch.setattr(parallel, "split_into_tasks", lambda loads: [[each] for each in loads])
    prices = tmp_path / "prices.csv"
    prices.write_text("time,under_price\n" + "".join(f"{iso(i)},900\n" for i in range(12 * DAY)))
    revised = {meter: 1.08 * values for meter, values in LOADS.items()}
    results, days = resume(tmp_path, revised, "--prices", prices)
    assert_summary_is_the_sum_of_the_days(results["scores"], days)


def test_readings_during_an_event_are_compared_with_the_baselines_as_they_are_scored(tmp_path):
    events = tmp_path / "events.csv"
    events.write_text("meter,from,until,reason\na,2024-01-10 06:00,2024-01-10 18:00,Shutdown\n")
    path = write_csv(tmp_path / "in.csv", {"a": LOADS["a"]})
    results = run("replay", path, *FLAGS, "--events", events, "--score-from", "2024-01-09").json
    assert results["scores"][0]["n"] == results["savings"][0]["n"] == 4 * DAY
    assert results["savings"][0]["mdc"] == pytest.approx(results["scores"][0]["mdc"], rel=1e-5)


@pytest.mark.long
def test_files_without_corrections_are_not_said_to_have_any(tmp_path):
    rows = [
        f"{meter},{iso(i)},{value},{iso(i + 1 + delay)}\n"
        for meter, values, delay in (("a", LOADS["a"], 0), ("b", LOADS["b"], DAY))
        for i, value in enumerate(values[: 4 * DAY])
    ]
    path = tmp_path / "in.csv"
    path.write_text("meter,time,value,received\n" + "".join(rows))
    result = run("replay", path, *FLAGS, "--portfolio", "all")
    assert not {"revised", "late"} & result.json["readings"].keys()
    assert "corrected" not in result.err

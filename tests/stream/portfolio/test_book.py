"""Dated members, nesting, mixed grids, overrides, events and allocated costs."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.cluster import read_forecast_file
from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, iso, load, write_csv

DESK = {"preset": "compact", "unit": "kWh", "publish": "none", "timezone": "UTC"}
GATED = {"gate": "12:00", "publish": "gate"}


def frame_of(meters, minutes=30, start="2024-01-01"):
    """Return meters' values as one long data frame, without their gaps."""

    def rows_of(name, values):
        times = pd.date_range(start, periods=len(values), freq=f"{minutes}min", tz="UTC")
        return pd.DataFrame({"meter": name, "time": times, "value": values})

    return pd.concat([rows_of(name, values) for name, values in meters.items()]).dropna()


def members(*rows):
    """Return a members table from rows that may leave out their last columns."""
    columns = ["portfolio", "meter", "from", "until", "weight", "annual_volume"]
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows])


def backtest(frame, book=None, portfolios=("book",), **settings):
    """Run a backtest in which only the gated portfolios publish."""
    rules = dict.fromkeys(portfolios, GATED)
    return wattcast.backtest(frame, members=book, **DESK | {"portfolios": rules} | settings)


def day_of(result, day, curve="expected", meter="book"):
    """Return one curve of the schedule for a day of the month."""
    rows = result.schedules
    return rows[(rows["meter"] == meter) & (rows["time"].dt.day == day)][curve].to_numpy()


METERS = {"a": load(26), "b": load(26, 2, 7.0)}
# Each meter's load on 23 January.
A = METERS["a"][22 * DAY : 23 * DAY]
B = METERS["b"][22 * DAY : 23 * DAY]


@pytest.mark.long
@pytest.mark.parametrize("delay", [None, "36h"])
@pytest.mark.parametrize(
    ("row", "before", "after"),
    [(("2024-01-23",), 0, 1), ((None, "2024-01-23"), 1, 0), (("2024-01-23", None, 0.5), 0, 0.5)],
)
def test_a_change_of_members_counts_from_its_first_schedule(row, before, after, delay):
    """The member that changes is two fifths of the book."""
    result = backtest(frame_of(METERS), members(("book", "a"), ("book", "b", *row)), delay=delay)
    for day, weight in ((22, before), (23, after), (25, after)):
        assert day_of(result, day) == pytest.approx(A + weight * B, rel=0.12)
        assert day_of(result, day).sum() == pytest.approx((A + weight * B).sum(), rel=0.04)


def test_a_joiner_with_no_history_has_its_volume_on_the_books_shape_until_it_has_readings():
    meters = METERS | {"b": np.append(np.full(20 * DAY, np.nan), METERS["b"][20 * DAY :])}
    book = members(("book", "a"), ("book", "b", "2024-01-17", None, 1, 2 * 9.57 * 17_532))
    result = backtest(frame_of(meters), book)
    assert day_of(result, 17) == pytest.approx(3 * A, rel=0.12)
    assert day_of(result, 25).sum() == pytest.approx((A + B).sum(), rel=0.08)


def test_a_correction_afterwards_restates_the_scores(tmp_path):
    frame = frame_of(METERS)
    right = members(("book", "a"), ("book", "b", None, "2024-01-18"))
    early = frame["time"] < "2024-01-22"
    backtest(frame[early], members(("book", "a"), ("book", "b")), state=tmp_path)
    result = backtest(frame[~early], right, state=tmp_path)
    assert day_of(result, 24).sum() == pytest.approx(A.sum(), rel=0.03)
    assert result.days.set_index("date")["mae"]["2024-01-19"] == pytest.approx(B.mean(), rel=0.1)


@pytest.mark.long
def test_members_may_have_other_intervals_and_units():
    quarters = frame_of({"b": np.repeat(METERS["b"], 2) * 2e3}, 15).assign(unit="W")
    frame = pd.concat([frame_of({"a": METERS["a"]}).assign(unit="kWh"), quarters])
    plain = day_of(backtest(frame_of(METERS)), 23)
    assert day_of(backtest(frame, unit=None), 23) == pytest.approx(plain, rel=1e-3)
    hourly = wattcast.backtest(
        frame, **DESK | {"unit": None, "portfolios": {"book": GATED | {"interval": 60}}}
    )
    assert day_of(hourly, 23) == pytest.approx(plain.reshape(-1, 2).sum(axis=1), rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 3))]
)
def test_expected_loads_add_up_across_levels_and_allocated_costs_to_the_books(seed):
    random = np.random.default_rng(seed)
    start = ["2024-03-20", "2024-10-16"][seed % 2]
    frames = []
    rows = [("all", "east"), ("all", "west", None, None, 0.5)]
    rows += [("east", "north"), ("east", "south")]
    for number, portfolio in enumerate(["north", "south", "west"] * 2):
        minutes = int(random.choice([15, 30, 60]))
        name = f"{random.choice(['pv', 'm'])}{number}"
        values = load(15, seed + number, random.uniform(1, 9), 1440 // minutes)
        frames.append(frame_of({name: values}, minutes, start))
        joins = str(np.datetime64(start) + random.integers(3, 12)) if number > 2 else None
        rows.append((portfolio, name, joins, None, random.uniform(0.5, 2)))
    result = backtest(
        pd.concat(frames),
        members(*rows),
        ["all", "east", "west", "north", "south"],
        timezone="Europe/London",
        groups={"plants": {"meters": ["pv*"], "kind": "generation"}},
    )
    hours = result.schedules["time"].dt.tz_convert("UTC").dt.floor("h")
    expected, order = (
        result.schedules.pivot_table(curve, hours, "meter", "sum")[5 * 24 :]
        for curve in ("expected", "order")
    )
    for parent, children in (("east", ["north", "south"]), ("all", ["east", "west"])):
        weights = [1, 0.5 if parent == "all" else 1]
        assert expected[parent].to_numpy() == pytest.approx(expected[children] @ weights, abs=1e-4)
    assert np.abs(order["east"] - order["north"] - order["south"]).max() > 0.01

    days = result.days.set_index(["meter", "date"])
    costs = days["cost"].sort_index()
    allocated = result.allocation.groupby(["portfolio", "date"])["cost"].sum()
    assert len(costs) > 60
    assert allocated[costs.index].to_numpy() == pytest.approx(costs.to_numpy(), rel=1e-3, abs=1e-6)


def test_a_member_that_errs_against_the_book_is_credited():
    meters = {name: values.copy() for name, values in METERS.items()}
    meters["a"][22 * DAY : 23 * DAY] += 3
    meters["b"][22 * DAY : 23 * DAY] -= 1
    costs = backtest(frame_of(meters)).allocation.set_index(["date", "meter"])["cost"]
    assert costs["2024-01-23", "b"] < 0 < -costs["2024-01-23", "b"] < costs["2024-01-23", "a"]


def shut(**fields):
    """Return a table with one override or event, by default for the meter b on 23 January."""
    return pd.DataFrame([{"meter": "b", "from": "2024-01-23", "until": "2024-01-24"} | fields])


def shut_down(share=0.5):
    """Return readings in which the meter b draws only a share of its load on 23 January."""
    meters = METERS | {"b": METERS["b"].copy()}
    meters["b"][22 * DAY : 23 * DAY] *= share
    return frame_of(meters)


@pytest.mark.long
@pytest.mark.parametrize("change", [{"scale": 0.5}, {"add": -3.5}, {"set": 3.5}])
def test_a_members_override_changes_the_books_schedule_and_scores_show_that_it_paid(change):
    plain = backtest(shut_down())
    overridden = backtest(shut_down(), overrides=shut(**change))
    assert (day_of(overridden, 22, "order") == day_of(plain, 22, "order")).all()
    assert day_of(overridden, 23).sum() == pytest.approx((A + B / 2).sum(), rel=0.03)
    with_it = overridden.days.set_index("date").loc["2024-01-23"]
    without = plain.days.set_index("date").loc["2024-01-23"]
    assert with_it["mdc_without_overrides"] == pytest.approx(without["mdc"], rel=1e-4)
    assert with_it["mdc"] < without["mdc"] == without["mdc_without_overrides"]


@pytest.mark.long
def test_an_override_counts_only_once_it_is_issued():
    for issued, orders in (("2024-01-22T11:00", {5.0}), ("2024-01-22T13:00", None)):
        result = backtest(frame_of(METERS), overrides=shut(meter="book", set=5.0, issued=issued))
        assert (set(day_of(result, 23, "order")) == {5.0}) == bool(orders)


@pytest.mark.long
def test_an_event_is_scored_and_not_learned():
    clean = backtest(frame_of(METERS))
    plain = backtest(shut_down(0.85))
    marked = backtest(shut_down(0.85), events=shut(reason="Shut"))
    assert marked.days.set_index("date")["mae"]["2024-01-23"] == pytest.approx(0.15 * 7, rel=0.3)
    gaps = [np.abs(day_of(result, 24) - day_of(clean, 24)).mean() for result in (marked, plain)]
    assert gaps[0] < 0.3 * gaps[1]


@pytest.mark.parametrize(
    ("flag", "text", "said"),
    [
        ("members", "portfolio,meter\nbook,a\nbook,c", "line 3: there are no readings of c"),
        ("members", "portfolio,meter,from\nbook,a,\nbook,a,2024-01-05", "line 3: .*overlap"),
        ("members", "portfolio,meter\nbook,a\nbook,x\nx,book", "line 4: x would be inside itself"),
        ("members", "portfolio,meter,from,until\nbook,a,2024-01-05,2024-01-05", "line 2: .*after"),
        ("members", "portfolio,meter,from\nbook,a,2024-01-05 10:00", "line 2: from"),
        ("members", "portfolio,meter,from\nbook,a,\nx,b,2030-01-01", "x has no member"),
        ("members", "portfolio,name\nbook,a", "If it is `meter`, head it so"),
        ("members", "portfolio,weight\nbook,1", "columns portfolio, meter are needed"),
        ("members", "portfolio,meter\nbook,a\nBook.,b", "line 3: is 'Book.' the portfolio 'book'"),
        ("members", "portfolio,meter,weight\nbook,a,#N/A", "line 2: '#N/A' is no weight"),
        ("members", "portfolio,meter", "has no rows"),
        ("overrides", "meter,from,until,set\nc,2024-01-05,2024-01-06,1", "line 2: there is no"),
        ("overrides", "meter,from,until,set,add\na,2024-01-05,2024-01-06,1,2", "line 2: .*one of"),
        ("events", "meter,from,until\na,2024-01-02,2024-01-04\na,2024-01-03,2024-01-05", "line 3"),
    ],
)
def test_a_wrong_table_is_refused_with_its_line_and_changes_nothing(flag, text, said, tmp_path):
    path = write_csv(tmp_path / "in.csv", {"a": load(3), "b": load(3)})
    table = tmp_path / "t.csv"
    table.write_text(text + "\n")
    done = run("replay", path, "--preset", "compact", f"--{flag}", table, "--state", tmp_path / "s")
    assert done.status != 0
    assert re.search(said, done.err), done.err
    assert not (tmp_path / "s/state.wcst").exists()


def test_a_portfolio_whose_pattern_matches_nothing_is_an_error():
    with pytest.raises(wattcast.InputError, match="north has no member"):
        wattcast.backtest(
            frame_of({"a": load(2)}), **DESK, portfolios={"north": {"meters": ["N*"]}}
        )


def test_a_forecaster_takes_the_books_entries():
    forecaster = wattcast.Forecaster(preset="compact", gate="12:00")
    forecaster.update("a", iso(0), load(3))
    forecaster.enter(kind="override", meter="a", since=iso(0), until=iso(999), set=2)
    assert set(forecaster.schedule("a").order) == {2}
    with pytest.raises(wattcast.RejectedError, match="no portfolio"):
        forecaster.enter(portfolio="book", meter="a")


def test_an_outlook_has_the_members_of_the_days_to_come(tmp_path):
    path = write_csv(tmp_path / "in.csv", {name: load(45, seed) for seed, name in enumerate("abc")})
    table = tmp_path / "m.csv"
    table.write_text("portfolio,meter,until\nx,a,\nx,b,\nx,c,2024-02-10\n")
    rows = run("outlook", path, "--members", table, "--only", "x", "--out", "-").rows
    assert np.mean([float(row["expected"]) for row in rows]) == pytest.approx(2 * 9.57, rel=0.03)


def test_files_and_two_workers_agree_on_a_changing_nested_book(cluster, tmp_path):
    folder = tmp_path / "in"
    config = tmp_path / "desk.toml"
    folder.mkdir()
    write_csv(folder / "half.csv", {f"m{n}": load(9, n) for n in range(5)})
    write_csv(folder / "quarter.csv", {"q": load(9, 7, per_day=96)}, step=900)
    config.write_text(
        'preset = "compact"\npublish = "none"\nunit = "kWh"\n'
        '[portfolios.all]\ngate = "12:00"\npublish = "gate"\nmeters = ["east", "west"]\n'
        + "".join(f'[portfolios.{n}]\ngate = "12:00"\npublish = "gate"\n' for n in ("east", "west"))
    )
    tables = {
        "members": "portfolio,meter,from,until,annual_volume\neast,m0,,,\neast,q,,,\nwest,m1,,,\n"
        "east,m2,,2024-01-05,\nwest,m2,2024-01-05,,\nwest,m3,2024-01-07,,\neast,m4,,2024-01-06,\n"
        "west,new,2024-01-08,,90000\n",
        "overrides": "meter,from,until,scale\nm1,2024-01-06,2024-01-07,0.5\n",
        "events": "meter,from,until\nm0,2024-01-04,2024-01-05\n",
    }
    flags = ["--config", config]
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
        flags += [f"--{name}", tmp_path / f"{name}.csv"]
    schedules = tmp_path / "schedules.csv"
    scores = tmp_path / "scores.csv"
    done = run("replay", folder, *flags, "--schedules", schedules, "--scores", scores)
    assert {row["meter"] for row in read_csv(schedules)} == {"all", "east", "west"}, done.err

    workers = [cluster.worker("--config", config, name=name) for name in "ab"]
    for worker in workers:
        worker.ready(1)
    cluster.send(folder, *flags)
    cluster.assert_publishes("schedules", read_forecast_file(schedules))
    cluster.assert_scores(scores)

    stray = {"portfolio": "nobody", "meter": "m0"}
    cluster.produce("book", [("membership/nobody/m0", json.dumps(stray).encode())])
    assert "no portfolio 'nobody'" in cluster.messages("rejected", 1)[0]["detail"]


def test_a_feed_that_has_been_silent_for_days_is_still_bought_for():
    settings = DESK | {"portfolios": {"book": GATED}}
    made = wattcast.forecast(frame_of(METERS), as_of="2024-02-06T09:00Z", **settings)
    assert set(made["status"]) == {"stale"}
    assert made["expected"].sum() == pytest.approx((A + B).sum(), rel=0.1)


def test_there_is_no_day_to_buy_after_the_last_member_has_left():
    book = members(("book", "a", None, "2024-01-20"))
    with pytest.raises(wattcast.InputError, match="book has no member"):
        backtest(frame_of(METERS), book, until="next-gate")


def test_an_engine_says_each_day_that_a_portfolio_has_no_member():
    forecaster = wattcast.Forecaster(portfolios={"north": {"meters": ["N*"]}})
    forecaster.tick(iso(1))
    with pytest.warns(UserWarning, match="north.*has no member"):
        forecaster.tick(iso(DAY))

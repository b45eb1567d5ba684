"""`forecast`, `explain`, `run`, `init` and Python all give the next gate's orders, by its name."""

import tomllib

import pandas as pd
import pytest

import wattcast
from stream.core.errors import SettingsError
from tests.support.commands import read_csv, run
from tests.support.synthetic import DAY, START, STEP, iso, load, write_csv

EUROPE = ("--gates", "sdac,ida1,ida2,ida3")
VALUES = load(5, level=2000.0)  # From Monday 1 January to Friday.


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Return a file of five days of one meter, alone in its folder."""
    return write_csv(tmp_path_factory.mktemp("inbox") / "in.csv", {"m": VALUES}, "Europe/Paris")


def forecast(path, as_of, *flags, command="forecast"):
    """Run a command as of a time in Paris in January 2024."""
    settings = ("--preset", "compact", "--timezone", "Europe/Paris", "--unit", "kWh")
    return run(command, path, *settings, "--as-of", f"2024-01-{as_of}", "--json", *flags)


def bought(rows):
    """Return each gate and day of some rows, with the number of its intervals."""
    counts = pd.Series([(row["gate"], row["time"][8:10]) for row in rows]).value_counts(sort=False)
    return [(*key, count) for key, count in counts.items()]


@pytest.mark.parametrize(
    ("as_of", "flags", "wanted"),
    [
        ("04T09:00", EUROPE, [("ida3", "04", 24)]),
        ("04T12:00", EUROPE, [("sdac", "05", 48)]),
        ("04T12:01", EUROPE, [("ida1", "05", 48)]),
        ("04T23:00", EUROPE, [("ida3", "05", 24)]),
        ("04T09:00", (*EUROPE, "--for-gate", "sdac"), [("sdac", "05", 48)]),
        (
            "05T11:00",
            (*EUROPE, "--working-days", "weekdays"),
            [("sdac", day, 48) for day in ("06", "07", "08")],
        ),
    ],
)
def test_forecast_gives_the_next_gates_schedules_as_of_now(path, as_of, flags, wanted):
    rows = forecast(path, as_of, *flags).json["forecasts"]
    assert bought(rows) == wanted
    assert {row["issued"] for row in rows} == {f"2024-01-{as_of}:00+01:00"}


def test_forecast_after_the_only_gate_gives_the_next_days_and_says_so(path):
    result = forecast(path, "04T14:00", "--gate", "12:00")
    assert bought(result.json["forecasts"]) == [("day-ahead", "06", 48)]
    assert "The gate for 2024-01-05 closed at 2024-01-04T12:00:00+01:00" in result.err


def test_explain_splits_the_same_gates_orders(path):
    orders = forecast(path, "04T09:00", *EUROPE).json["forecasts"]
    explained = forecast(path, "04T09:00", *EUROPE, command="explain").json["explanations"]
    assert bought(explained) == [("ida3", "04", 24)]
    for row, order in zip(explained, orders, strict=True):
        others = row.keys() - {"meter", "time", "lead", "order", "gate"}
        assert sum(row[name] for name in others) == pytest.approx(order["order"], rel=1e-4)


def test_an_unknown_gate_is_refused_with_the_known_ones(path):
    result = forecast(path, "04T09:00", *EUROPE, "--for-gate", "n2ex")
    assert "choose from sdac, ida1, ida2, ida3" in result.refusal


def test_a_replay_up_to_a_time_writes_every_gate_until_then_once(path, tmp_path):
    out = tmp_path / "schedules.csv"
    until = ("--until", "2024-01-04T22:00", "--schedules", out)
    assert forecast(path, "04T11:00", *EUROPE, *until, command="replay").status == 0
    assert bought(read_csv(out))[-4:] == [
        ("ida3", "04", 24),
        *((gate, "05", 48) for gate in ("sdac", "ida1", "ida2")),
    ]


def test_a_gate_that_a_first_run_did_not_reach_is_not_stale_at_the_next(path, tmp_path):
    flags = (*EUROPE, "--state", tmp_path / "state")
    first = forecast(path, "04T11:00", *flags, "--until", "2024-01-04T12:00", command="replay")
    assert first.status == 0, first.err
    [row, *_] = forecast(path, "04T14:00", *flags).json["forecasts"]
    assert row["gate"] == "ida1"
    assert "stale" not in row["checks"]


@pytest.mark.parametrize(("end", "is_stale"), [("04T11:00", False), ("03T12:00", True)])
def test_a_schedule_made_days_before_its_gate_is_stale_only_if_readings_are_overdue(
    tmp_path, end, is_stale
):
    count = int((pd.Timestamp(f"2024-01-{end}+01:00").timestamp() - START) // STEP)
    path = write_csv(tmp_path / "in.csv", {"m": VALUES[:count]}, "Europe/Paris")
    flags = ("--gate", "12:00", "--state", tmp_path / "state")
    assert forecast(path, "03T11:00", *flags).status == 0
    out = tmp_path / "schedules.csv"
    until = ("--until", "2024-01-06T12:00", "--schedules", out)

    assert forecast(path, "04T11:00", *flags, *until, command="replay").status == 0

    assert {(row["time"][8:10], "stale" in row["checks"]) for row in read_csv(out)} == {
        (day, is_stale) for day in ("05", "06", "07")
    }


@pytest.mark.parametrize(
    ("flags", "remarks"),
    [
        (
            ("--gate", "11:00", "--market", "gb", "--product-minutes", 15),
            ["15 minutes", "0.001 MW"],
        ),
        (("--gate", "12:00", "--market", "epex", "--lot-mw", 0.25), ["lots of 0.25 MW"]),
        (("--gate", "11:00", "--market", "gb", "--lot-mw", 0.3), []),
        (("--gate", "11:00"), []),
        (("--gates", "n2ex"), []),
        (("--gates", "n2ex", "--product-minutes", 30), ["product_minutes = 30 does not apply"]),
    ],
)
def test_bids_that_their_market_would_refuse_come_with_a_warning(path, tmp_path, flags, remarks):
    result = forecast(path, "04T09:00", *flags, "--bids", tmp_path / "bids.csv")
    assert result.status == 0, result.err
    said = " ".join(result.err.split())
    assert all(remark in said for remark in remarks)
    assert ("cannot be traded" in said or "does not apply" in said) == bool(remarks)


@pytest.mark.long
def test_init_writes_gates_and_each_run_buys_at_the_next_one(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gates = '["sdac", {"name": "evening", "closes": "18:30", "lot_mw": 0.5}]'
    settings = ("--timezone", "Europe/Paris", "--unit", "kWh", "--gates", gates)
    assert run("init", path.parent, *settings).status == 0
    written = tomllib.loads((tmp_path / "wattcast.toml").read_text())
    assert "gate" not in written
    assert written["gates"] == ["sdac", {"name": "evening", "closes": "18:30:00", "lot_mw": 0.5}]

    results = [wattcast.run(as_of=f"2024-01-04T{time}") for time in ("11:00", "18:00")]

    assert [(item.gate, item.date.day) for result in results for item in result.schedules] == [
        ("sdac", 5),
        ("evening", 5),
    ]


def test_gates_in_a_flag_replace_the_gate_in_a_file(path, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text('gate = "12:00"')
    rows = forecast(path, "04T09:00", "--config", config, "--gates", "ida2").json["forecasts"]
    assert bought(rows) == [("ida2", "05", 48)]


def test_frames_and_the_forecaster_give_the_same_schedule_for_a_named_gate(path):
    settings = {"preset": "compact", "timezone": "Europe/Paris", "gates": ["sdac", "ida3"]}
    as_of = "2024-01-04T09:00+01:00"
    frame = wattcast.forecast(pd.read_csv(path), as_of=as_of, for_gate="sdac", **settings)
    forecaster = wattcast.Forecaster(**settings)
    forecaster.update("m", iso(0), VALUES[: 3 * DAY + 16])

    schedule = forecaster.schedule("m", as_of, for_gate="sdac")

    assert forecaster.schedule("m", as_of).gate == "ida3"
    assert (schedule.gate_closes.hour, schedule.product_minutes, schedule.lot_mw) == (12, 15, 0.1)
    assert set(frame["gate"]) == {"sdac"}
    assert frame["order"].to_numpy() == pytest.approx(schedule.order, rel=1e-5)
    with pytest.raises(SettingsError, match="no gate 'ida1'; it has sdac, ida3"):
        forecaster.schedule("m", for_gate="ida1")


@pytest.mark.parametrize(
    ("times", "wanted"),
    [
        (["04T10:00", "04T15:30"], ("broker", "06")),
        (["04T15:30"], ("broker", "06")),
        (["04T10:00", "04T11:00"], ("n2ex", "05")),
        (["03T15:30", "04T15:30"], ("n2ex", "05")),
        (["03T15:30", "04T11:00", "04T15:30"], ("broker", "06")),
        (["04T10:00", "04T23:30"], ("n2ex", "06")),
    ],
)
def test_a_run_reaches_a_gate_two_days_ahead_unless_it_is_late_for_the_one_before(
    path, tmp_path, times, wanted
):
    gates = '["n2ex", {"name": "broker", "closes": "16:00", "days_before": 2}]'
    out = tmp_path / "bids.csv"
    flags = ("--gates", gates, "--state", tmp_path / "state", "--until", "next-gate", "--bids", out)
    for time in times:  # In Paris, n2ex closes at 10:50.
        forecast(path, time, *flags, command="replay")
    noon = read_csv(out)[12]
    assert (noon["gate"], noon["time"][8:10]) == wanted


def test_bids_cover_a_delivery_period_that_the_product_of_the_settings_does_not_divide(
    path, tmp_path
):
    gates = '[{"name": "own", "closes": "11:00", "delivery_start": "12:30"}]'
    out = tmp_path / "bids.csv"
    result = forecast(path, "04T09:00", "--gates", gates, "--product-minutes", 60, "--bids", out)
    rows = read_csv(out)
    assert (len(rows), rows[0]["time"][11:16], rows[-1]["time"][11:16]) == (23, "12:30", "23:30")
    assert "product_minutes = 60 does not apply" in " ".join(result.err.split())

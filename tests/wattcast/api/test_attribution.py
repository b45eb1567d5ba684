"""Changing one input moves that input's component of the order, in every interface.

`recent` and `margin` are remainders, so the components add up to the order whatever is wrong with
the others. These tests therefore compare two explanations that differ in one input.
"""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.commands import run
from tests.support.synthetic import DAY, iso, load, write_csv

MODEL_COMPONENTS = [
    "usual",
    "calendar",
    "temperature",
    "sun",
    "wind",
    "inputs",
    "recent",
    "prior",
    "margin",
]
COMPONENTS = [*MODEL_COMPONENTS, "members", "overrides"]
HISTORY_DAYS = 20
GATED = {"preset": "compact", "gate": "12:00"}
# The readings end at midnight, so the next gate is for the day after the next.
DAY_TO_BUY = {"from": iso((HISTORY_DAYS + 1) * DAY), "until": iso((HISTORY_DAYS + 2) * DAY)}


def readings_frame(values, meter="m"):
    """Return half-hourly readings that start on 1 January 2024."""
    times = pd.date_range("2024-01-01", periods=len(values), freq="30min", tz="UTC")
    return pd.DataFrame({"meter": meter, "time": times, "value": values})


def mean_changes(before, after):
    """Return how far each component has moved between two explanations, on average."""
    return {
        name: float(np.mean(np.asarray(after[name]) - np.asarray(before[name])))
        for name in COMPONENTS
    }


def only(component, change, tolerance=1e-4):
    """Return what `mean_changes` must equal if just one component has moved."""
    return pytest.approx(dict.fromkeys(COMPONENTS, 0.0) | {component: change}, abs=tolerance)


@pytest.mark.long
@pytest.mark.parametrize(
    ("column", "component", "low", "high"),
    [
        ("irradiance", "sun", 0.0, 800.0),
        ("temperature", "temperature", 18.0, 34.0),
        ("wind", "wind", 0.0, 15.0),
        ("shift", "inputs", 0.0, 1.0),
    ],
)
def test_a_covariate_moves_its_own_component(column, component, low, high):
    days = 60
    effect = 4.0  # The load that the covariate adds, from its lowest value to its highest.
    daily_shares = np.random.default_rng(0).uniform(size=days + 1)
    shares = np.repeat(daily_shares, DAY)
    frame = readings_frame(load(days + 1) + effect * shares)
    frame[column] = low + (high - low) * shares
    past = frame[:-DAY]
    future = frame[-DAY:][["time"]]
    settings = {"inputs": ["shift"] if column == "shift" else [], "prior": False}

    before, after = (
        wattcast.forecast(past, future.assign(**{column: value}), explain=True, **settings)
        for value in (low, high)
    )

    # The first hours lean on the newest readings, so compare the second half of the day.
    changes = mean_changes(before[DAY // 2 :], after[DAY // 2 :])
    assert changes == only(component, effect, tolerance=1.0)
    for absent in {"sun", "temperature", "wind", "inputs"} - {component}:
        assert not after[absent].any()


def test_the_newest_readings_move_the_recent_component():
    values = load(HISTORY_DAYS + 0.5)
    raised = values.copy()
    raised[-4:] += 0.3
    before, after = (
        wattcast.forecast(readings_frame(loads), explain=True, preset="compact", prior=False)[:1]
        for loads in (values, raised)
    )
    assert mean_changes(before, after) == only("recent", 0.3, tolerance=0.1)


def test_a_dearer_shortfall_moves_the_margin():
    forecaster = wattcast.Forecaster(preset="compact", prior=False, under_price=80)
    forecaster.update("m", iso(0), load(HISTORY_DAYS))
    before = forecaster.explain("m")
    order_before = forecaster.forecast("m").order

    forecaster.prices(iso(HISTORY_DAYS * DAY), over_price=80, under_price=2000, minutes=24 * 60)

    order_change = float(np.mean(forecaster.forecast("m").order - order_before))
    assert order_change > 0.1
    assert mean_changes(before, forecaster.explain("m")) == only("margin", order_change)


def test_an_override_moves_the_overrides_component_of_a_forecaster():
    forecaster = wattcast.Forecaster(**GATED)
    forecaster.update("m", iso(0), load(HISTORY_DAYS))
    before = forecaster.explain("m")
    forecaster.enter(kind="override", meter="m", add=100.0, **DAY_TO_BUY)
    assert mean_changes(before, forecaster.explain("m")) == only("overrides", 100.0)


def test_an_override_moves_the_overrides_column_of_the_command_line(tmp_path):
    path = write_csv(tmp_path / "in.csv", {"m": load(HISTORY_DAYS)})
    overrides = tmp_path / "overrides.csv"
    pd.DataFrame([{"meter": "m", "add": 100.0, **DAY_TO_BUY}]).to_csv(overrides, index=False)
    command = ["explain", path, "--preset", "compact", "--gate", "12:00", "--json"]

    before = pd.DataFrame(run(*command).json["explanations"])
    after = pd.DataFrame(run(*command, "--overrides", overrides).json["explanations"])

    assert mean_changes(before, after) == only("overrides", 100.0)
    assert (after["order"] - before["order"]).tolist() == pytest.approx([100.0] * DAY)


@pytest.mark.long
def test_a_members_override_moves_the_members_column_of_its_portfolio():
    frame = pd.concat(
        [readings_frame(load(HISTORY_DAYS, seed), meter) for seed, meter in enumerate("ab")]
    )
    overrides = pd.DataFrame([{"meter": "a", "add": 5.0, **DAY_TO_BUY}])

    before = wattcast.forecast(frame, explain=True, portfolio="all", **GATED)
    after = wattcast.forecast(frame, explain=True, portfolio="all", overrides=overrides, **GATED)

    changes = {
        meter: mean_changes(before[before["meter"] == meter], after[after["meter"] == meter])
        for meter in ("a", "b", "all")
    }
    assert changes["a"] == only("overrides", 5.0)
    assert changes["b"] == only("overrides", 0.0)
    assert changes["all"] == only("members", 5.0)


def test_the_columns_of_release_3_keep_their_positions():
    explanation = wattcast.forecast(readings_frame(load(2)), explain=True, preset="compact")
    first_columns = ["meter", "time", "lead", *MODEL_COMPONENTS, "order"]
    assert list(explanation.columns) == [*first_columns, "members", "overrides", "gate"]

"""Sun, wind and the user's own inputs."""

import numpy as np
import pytest

from stream.pipeline.inputs import base, correction, drivers, margin
from tests.support.commands import ROOT
from tests.support.synthetic import DAY, by_origin, costs, load, new_engine, series

PLAN = np.repeat(np.random.default_rng(0).uniform(size=150 * 4), DAY // 4)
VALUES = load(150) + 3 * PLAN


def day_ahead_costs(name=None, known=slice(None), preset="compact"):
    engine, readings = new_engine(inputs=["plan"], preset=preset), series(VALUES)
    if name:
        times = readings.start + 1800 * np.arange(len(VALUES))
        scale = {"irradiance": 800, "wind": 12, "plan": 5000}[name]
        engine.reference.note_weather("m", times[known], {name: scale * PLAN[known]})
    engine.take(readings)
    return costs(VALUES, by_origin(engine.drain().forecasts, len(VALUES)), DAY), engine.meters["m"]


@pytest.mark.parametrize("name", ["irradiance", "wind", "plan"])
def test_an_input_is_learned_and_only_a_meter_that_has_it_pays_for_it(name):
    (having, meter), (lacking, plain) = day_ahead_costs(name), day_ahead_costs()
    assert having[90 * DAY :].mean() < 0.6 * lacking[90 * DAY :].mean()
    assert (meter.layout.drivers, plain.layout.drivers) == ((name,), ())
    assert meter.size_bytes > plain.size_bytes


def test_a_meter_gains_an_input_and_keeps_what_it_has_learned():
    late, never = day_ahead_costs("plan", slice(80 * DAY, None))[0], day_ahead_costs()[0]
    assert late[DAY : 78 * DAY] == pytest.approx(never[DAY : 78 * DAY], rel=1e-3, abs=1e-2)
    assert late[80 * DAY : 87 * DAY].mean() < 1.05 * never[80 * DAY : 87 * DAY].mean()
    assert late[130 * DAY :].mean() < 0.7 * never[130 * DAY :].mean()


def test_after_an_input_stops_the_meter_is_as_one_that_never_had_it():
    stopped, never = day_ahead_costs("plan", slice(80 * DAY))[0], day_ahead_costs()[0]
    assert stopped[90 * DAY :].mean() < 1.05 * never[90 * DAY :].mean()


def test_every_declared_input_is_written():
    declared = {
        base: [base.INPUTS],
        drivers: [drivers.INPUTS],
        correction: [correction.ORIGIN, correction.TARGET],
        margin: [margin.SIZES, margin.MODIFIERS],
    }
    for module, groups in declared.items():
        source = (ROOT / module.__file__).read_text()
        assert [
            each.name for group in groups for each in group.all if f"x.{each.name}" not in source
        ] == []

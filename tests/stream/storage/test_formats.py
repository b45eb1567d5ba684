"""State that any release has stored opens whole in this one."""

import json

import msgpack
import numpy as np
import pytest

from stream.messages.events import ClockTick
from stream.storage.envelope import FORMAT
from tests.stream.storage.make_fixture import FOLDER, SETTINGS, observable_facts
from tests.support.state_topic import load_partition
from tests.support.synthetic import DAY, START, STEP, load, new_engine, process, series
from wattcast.runs.state_file import restore_engine


@pytest.mark.parametrize("source", ["topic", "file"])
@pytest.mark.parametrize("state_format", range(1, FORMAT + 1))
def test_stored_state_opens_with_its_forecasts_and_costs_and_goes_on(state_format, source):
    folder = FOLDER / str(state_format)
    engine = new_engine(**SETTINGS, prior=state_format >= 3)
    expected = json.loads((folder / "observed.json").read_text())
    if source == "topic":
        load_partition(engine, msgpack.unpackb((folder / "topic.msgpack").read_bytes()))
    else:
        restore_engine(folder, engine)
        del expected["plant"]

    found = observable_facts(engine)
    assert found.keys() == expected.keys()
    # An old topic's journal is learned by today's mathematics, whose calibration takes larger steps.
    tolerance = 5e-3 if source == "topic" and state_format < FORMAT else 1e-3
    for name, facts in expected.items():
        assert found[name][:2] == facts[:2]
        assert found[name][2:] == pytest.approx(facts[2:], rel=tolerance)

    next_day = series(load(10)[9 * DAY :], 9 * DAY, "home-1")
    outbox = process(engine, next_day, ClockTick(START + 10 * DAY * STEP))
    assert [schedule.meter for schedule in outbox.schedules] == ["all"]
    assert all(np.isfinite(forecasts.curves).all() for forecasts in outbox.forecasts)

"""The validation of reading messages."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.core.errors import RejectedError
from stream.messages.readings import Reading, parse_input
from tests.support.synthetic import new_engine, process

VALID = {"meter": "A1", "time": "2024-03-01T00:30:00+11:00", "value": 0.42}
ANY_JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text(max_size=8)
    | st.sampled_from([VALID["time"], "MW"]),
    lambda items: st.lists(items, max_size=3),
)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"[" * 100_000, "undecodable"),
        (b"", "undecodable"),
        (b"[1]", "undecodable"),
        (VALID | {"value": "0.42"}, "invalid"),
        (VALID | {"value": True}, "invalid"),
        (VALID | {"value": 1e300}, "invalid"),
        (VALID | {"value": float("inf")}, "not_finite"),
        (VALID | {"values": [1]}, "invalid"),
        (VALID | {"time": "9999-01-01T00:00:00Z"}, "invalid"),
        (VALID | {"meter": "x" * 201}, "too_large"),
        (VALID | {"value": None, "values": [1] * 9001}, "too_large"),
    ],
    ids=lambda case: str(case)[:60],
)
def test_an_invalid_reading_is_rejected_with_its_reason(message, reason):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    with pytest.raises(RejectedError) as rejection:
        parse_input(payload).to_series()
    assert rejection.value.reason == reason


@pytest.mark.long
@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(list(Reading.model_fields)), ANY_JSON, max_size=2))
def test_a_reading_with_any_json_in_its_fields_is_either_learned_or_rejected(changes):
    engine = new_engine(horizon=2)
    try:
        outbox = process(engine, parse_input(json.dumps(VALID | changes).encode()).to_series())
    except RejectedError:
        assert not engine.meters
    else:
        assert len(outbox.forecasts) == 1


def reading_received_at(text):
    """Parse a reading whose field `received` has some text."""
    message = {"meter": "m", "time": "2024-01-01T00:00:00Z", "value": 1, "received": text}
    return Reading.model_validate_json(json.dumps(message))


def test_the_time_received_is_read_from_json():
    reading = reading_received_at("2024-01-02T00:00:00Z")
    assert reading.to_series().received == 1_704_153_600
    assert reading.header().dropped_fields == []


def test_an_invalid_time_received_is_dropped_and_the_reading_is_kept():
    reading = reading_received_at("soon")
    assert reading.to_series().received == 0
    assert reading.header().dropped_fields == ["received"]

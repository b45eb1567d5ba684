"""State with a right checksum and impossible content is reported as damaged, and is never used."""

import json
import re
import tracemalloc
import zlib

import msgpack
import numpy as np
import pytest

from stream.core.errors import StateError
from stream.meters.spec import MeterSpec
from stream.model.meter_model import MeterModel
from stream.storage.envelope import FORMAT, seal
from stream.storage.snapshot import unpack_meter
from tests.fuzz.mutation import change_field, open_record, seal_body, stored_fields, stored_schema
from tests.support.state_topic import commit, load_partition
from tests.support.synthetic import DAY, START, STEP, load, new_engine, process, series
from wattcast.runs.state_file import FILE_NAME, restore_engine

NEXT_INDEX = START // STEP + 2 * DAY
ONE_VALUE = np.ones(1).tobytes()


@pytest.fixture
def topic():
    """Return the records of a partition whose one meter has a snapshot, and no journal."""
    engine = new_engine()
    records = {}
    commit(load_partition(engine, records), process(engine, series(load(2))), records)
    return records


@pytest.fixture
def snapshot(topic):
    """Return the data of that meter's snapshot."""
    return open_record(topic["0:meter/m"])[1]


def peak_bytes_until_refused(read):
    """Call a function that must raise `StateError`, and return the most memory that it took."""
    tracemalloc.start()
    try:
        with pytest.raises(StateError, match="is damaged"):
            read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_record_that_states_a_huge_size_allocates_nothing():
    record = seal_body((2**31 - 1).to_bytes(4, "little") + b"\x10a", FORMAT)
    assert peak_bytes_until_refused(lambda: unpack_meter(record)) < 1 << 20


def test_a_file_that_states_a_huge_record_allocates_nothing(tmp_path):
    (tmp_path / FILE_NAME).write_bytes((10**9).to_bytes(4, "little"))
    engine = new_engine()
    assert peak_bytes_until_refused(lambda: restore_engine(tmp_path, engine)) < 1 << 20


def test_settings_that_need_more_arrays_than_a_snapshot_has_allocate_nothing(snapshot):
    larger = {"interval": 5, "horizon": 2016, "quantiles": [n / 100 for n in range(1, 100)]}
    snapshot["spec"] = json.dumps(json.loads(snapshot["spec"]) | larger)
    assert peak_bytes_until_refused(lambda: unpack_meter(seal(snapshot))) < 10 << 20


@pytest.mark.parametrize(
    "damage",
    [lambda schema: schema[:-5], lambda schema: schema[:2] + bytes(50)],
    ids=["cut short", "overwritten"],
)
def test_a_schema_that_cannot_be_decompressed_is_damage(snapshot, damage):
    snapshot["schema"] = damage(snapshot["schema"])
    with pytest.raises(StateError, match=r"is damaged.*the schema"):
        unpack_meter(seal(snapshot))


def test_a_schema_that_would_decompress_to_megabytes_allocates_little(snapshot):
    snapshot["schema"] = zlib.compress(bytes(20 << 20), 1)
    assert peak_bytes_until_refused(lambda: unpack_meter(seal(snapshot))) < 10 << 20


def test_a_schema_whose_negative_shape_hides_an_array_outside_the_block_is_damage(snapshot):
    schema = stored_schema(snapshot)
    schema[0] += [["outside", "<f8", [10**9]], ["back", "<f8", [-(10**9)]]]
    snapshot["schema"] = msgpack.packb(schema)
    with pytest.raises(StateError, match="shape is out of range"):
        unpack_meter(seal(snapshot))


@pytest.mark.parametrize(
    ("stored_name", "value"), [("slot", 30_000), ("slot", -1), ("last", 2**40), ("planned", 0)]
)
def test_an_index_out_of_range_in_the_arrays_is_damage(snapshot, stored_name, value):
    place = next(place for _, field, place in stored_fields(snapshot) if field == stored_name)
    change_field(snapshot, stored_name, place, lambda numbers: numbers.fill(value))
    with pytest.raises(StateError, match="an index in its arrays"):
        unpack_meter(seal(snapshot))


def with_journal(topic, *change):
    """Return a partition's records with a journal of one packed change."""
    _, head = open_record(topic["0:head"])
    sequence = head["sequence"] + 1
    return topic | {
        "0:head": seal(head | {"sequence": sequence}),
        f"0:journal/{sequence}": seal([["m", *change]]),
    }


def test_a_valid_change_in_such_a_journal_is_replayed(topic):
    engine = new_engine()
    load_partition(engine, with_journal(topic, "Readings", NEXT_INDEX, 0, ONE_VALUE))
    assert engine.meters["m"].model.last_index == NEXT_INDEX


@pytest.mark.parametrize(
    "change",
    [
        ["Readings", NEXT_INDEX, -(10**9), ONE_VALUE],
        ["Readings", 2**62, 0, ONE_VALUE],
        ["Readings", NEXT_INDEX, 0, 9 * ONE_VALUE, b"\0"],
        [
            "Readings",
            NEXT_INDEX,
            0,
            ONE_VALUE,
            *[b""] * 4,
            2,
            0,
            False,
            b"",
            np.array([0, 1e9, 1, 1], "<f4").tobytes(),
        ],
        ["Amendment", NEXT_INDEX - 10**5, 0, ONE_VALUE, b"\0", b""],
        ["Amendment", NEXT_INDEX - 1, 0, ONE_VALUE, b"", b""],
        ["Exclusion", b""],
        ["Exclusion", np.array([NEXT_INDEX], "<i8").tobytes()],
        ["Repriced", 3 * ONE_VALUE, 2 * ONE_VALUE],
        ["NewSettings", MeterSpec(preset="compact", interval=5).model_dump_json(), None],
        ["GateClosed", "tomorrow"],
        ["Held", NEXT_INDEX, ONE_VALUE, [], b""],
        [],
    ],
)
def test_a_change_that_does_not_fit_sets_its_meter_aside_unless_the_loss_is_accepted(topic, change):
    damaged = with_journal(topic, *change)
    strict = load_partition(new_engine(), damaged).engine
    assert not list(strict.meters.values())
    assert re.match(r"the journal of meter 'm' is damaged.*--accept-loss", strict.set_aside["m"])
    engine = new_engine()
    load_partition(engine, damaged, accept_loss=True)
    assert engine.meters["m"].model.last_index == NEXT_INDEX - 1


@pytest.mark.parametrize(
    ("key", "data"),
    [
        ("0:head", {"partitions": 1, "sequence": "9"}),
        ("0:head", {"partitions": 1, "sequence": 2**60}),
        ("0:desk", {"time": {"now": "noon"}}),
        ("0:desk", [1]),
        ("0:sums/1/all", 7),
    ],
)
def test_a_malformed_head_or_shared_record_is_a_loss_that_can_be_accepted(topic, key, data):
    damaged = topic | {key: seal(data)}
    with pytest.raises(StateError, match=r"is damaged.*--accept-loss"):
        load_partition(new_engine(), damaged)
    engine = new_engine()
    load_partition(engine, damaged, accept_loss=True)
    assert list(engine.meters) == ["m"]


def test_a_snapshot_under_another_meters_key_is_set_aside(topic):
    engine = new_engine()
    load_partition(engine, topic | {"0:meter/other": topic["0:meter/m"]})
    assert list(engine.set_aside) == ["other"]


@pytest.mark.parametrize("restate_days", [None, 0, 9])
def test_the_size_that_settings_are_limited_by_is_nearly_all_of_a_large_meter(restate_days):
    quantiles = [n / 100 for n in range(1, 100)]
    spec = MeterSpec(quantiles=quantiles, horizon=672, interval=15, restate_days=restate_days)
    assert 0.9 < spec.retained_forecast_bytes / MeterModel.initial_size_bytes(spec) < 1

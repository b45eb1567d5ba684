"""A state file's header says enough of its meters that they need not be read."""

from stream.meters.fleet import SeriesMetadata
from tests.stream.storage.make_fixture import FOLDER
from tests.support.synthetic import load, new_engine, process, series
from wattcast.runs.state_file import FILE_NAME, read_stored_metadata, save_engine


def test_the_units_intervals_and_zones_are_read_from_the_header_alone(tmp_path):
    engine = new_engine(unit="kW", timezone="Europe/Oslo")
    process(engine, series(load(1)))
    save_engine(tmp_path, engine)
    file = tmp_path / FILE_NAME
    content = file.read_bytes()
    header_bytes = 4 + int.from_bytes(content[:4], "little")
    file.write_bytes(content[:header_bytes])
    assert read_stored_metadata(tmp_path) == {"m": SeriesMetadata("kW", 30, "Europe/Oslo")}


def test_the_metadata_of_an_earlier_release_come_from_its_meters():
    assert read_stored_metadata(FOLDER / "3")["home-1"].interval == 30

"""A meter is the same whether the accents of its id are composed or, as on a Mac, decomposed."""

import pytest

from producers.files.options import FileOptions
from producers.files.reader import read_files
from stream.meters.fleet import Fleet, Group
from tests.support.inbox import METERS, export_of
from tests.support.synthetic import iso
from wattcast.cli.inputs import read_dataset, read_reference_files
from wattcast.daily.inbox import read_inbox
from wattcast.settings import load_settings

COMPOSED = "Caf\u00e9"
DECOMPOSED = "Cafe\u0301"
both_ways = pytest.mark.parametrize(
    ("own", "other"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)]
)


def series(heading, first=0):
    """Return the text of a file with two values, which names no meter."""
    return f"time,{heading}\n{iso(first)},3\n{iso(first + 1)},4\n"


def test_files_named_on_a_mac_and_elsewhere_are_one_meter_of_the_table_of_members(new_desk):
    new_desk.drop(f"{DECOMPOSED}-2024-01-01.csv", series("kWh"))
    new_desk.drop(f"{COMPOSED}-2024-01-02.csv", series("kWh", first=2))
    new_desk.drop("members.csv", f"portfolio,meter\nall,{COMPOSED}\n")
    settings = load_settings(new_desk.config, {})
    intake = read_inbox(settings, settings.daily, stored=None, as_of=None)
    assert intake.receipts.problems == []
    assert [(load.meter, load.count) for load in intake.dataset.loads] == [(COMPOSED, 4)]


@both_ways
def test_a_stored_meter_keeps_its_spelling(tmp_path, own, other):
    (tmp_path / f"{other}.csv").write_text(series("kWh"))
    [load] = read_files([tmp_path], FileOptions(), Fleet(), intervals={own: 30}).loads
    assert load.meter == own


@both_ways
def test_the_settings_and_the_other_files_find_a_meter_under_either_spelling(tmp_path, own, other):
    texts = {
        "load": export_of([0], {own: METERS["a"]}),
        "members": f"portfolio,meter\nall,{other}\n",
        "weather": f"station,time,temperature\n{other},{iso(0)},3\n{other},{iso(2)},4\n",
        "vendor": export_of([1], {other: METERS["a"]}),
    }
    paths = {name: tmp_path / f"{name}.csv" for name in texts}
    for name, text in texts.items():
        paths[name].write_text(text)
    settings = load_settings(None, {"members": paths["members"], "blend": [str(paths["vendor"])]})
    dataset = read_dataset([paths["load"]], settings)
    inputs = read_reference_files(settings, dataset, [paths["weather"]])
    assert dataset.loads[0].meter == own
    assert inputs.members[0].meter == inputs.weather[0].station == own
    assert inputs.forecasts[0].series.meter == own
    assert Group(meters=[other]).includes(own)
    assert Group(meters=[f"{other}*"]).includes(f"{own} 2")

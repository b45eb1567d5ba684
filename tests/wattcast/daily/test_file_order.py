"""A correction holds, whichever command reads it, and however its file is given."""

import zipfile

import pytest

import wattcast
from tests.support.synthetic import DAY, iso
from wattcast.daily.listing import list_files
from wattcast.settings import load_settings

pytestmark = pytest.mark.parametrize(
    "names",
    [
        ("shop.csv", "shop-2024-01-24.csv"),
        ("shop.csv", "shop (1).csv"),
        ("shop.csv", "shop.2024-01-24.csv"),
        ("shop-2024-01-24.csv", "shop-2024-01-25.csv"),
        ("january/shop.csv", "january-revised/shop.csv"),
    ],
    ids=lambda names: names[1],
)


@pytest.fixture
def paths(tmp_path, names):
    """Write a file whose readings are all 1 kWh, and then one that corrects them to 2 kWh."""
    paths = [tmp_path / "inbox" / name for name in names]
    for kwh, path in enumerate(paths, 1):
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = (f"shop,{iso(index)},{kwh}\n" for index in range(DAY))
        path.write_text("meter,time,kWh\n" + "".join(rows))
    return paths


@pytest.mark.parametrize("given_as", ["files", "folders", "zip"])
def test_the_reader_takes_the_correction(tmp_path, names, paths, given_as):
    given = paths[::-1]
    if given_as == "folders":
        given = [path.parent for path in given]
    elif given_as == "zip":
        given = [tmp_path / "all.zip"]
        with zipfile.ZipFile(given[0], "w") as archive:
            for name, path in zip(names[::-1], paths[::-1], strict=True):
                archive.write(path, name)
    [readings] = wattcast.read(*given)
    assert set(readings.values) == {2}


def test_the_daily_job_lists_the_correction_last(new_desk, names):
    for name in names:
        new_desk.drop(name, "")
    settings = load_settings(new_desk.config, {})
    assert tuple(file.name for file in list_files(settings, settings.daily, problems=[])) == names

"""The commands and code in the docs run as they are written."""

import re
import shlex
from datetime import datetime

import openpyxl

from tests.support.commands import ROOT, run
from tests.support.synthetic import iso, load


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_guide_goes_from_a_folder_of_exports_to_tomorrows_schedule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "exports").mkdir()
    for seed, name in enumerate(("bakery", "shop")):
        rows = (f"{iso(i)[:16]},{value}\n" for i, value in enumerate(load(20, seed)))
        (tmp_path / "exports" / f"{name}.csv").write_text("Time,Usage (kWh)\n" + "".join(rows))
    (tmp_path / "desk.toml").write_text(blocks("guide.md", "toml")[0])
    commands = [
        line
        for block in blocks("guide.md", "sh")
        for line in block.replace("\\\n", "").splitlines()
    ]
    assert len(commands) >= 3
    for command in commands:
        program, *arguments = shlex.split(command.partition("|")[0])
        assert (program, (result := run(*arguments)).status) == ("wattcast", 0), result.err

    rows = [row for row in openpyxl.load_workbook("tomorrow.xlsx").active.values if row[0] == "all"]
    tomorrow = [row for row in rows if row[2] >= datetime(2024, 1, 22)]
    assert len(tomorrow) == 48
    assert all(10 < row[5] < 30 for row in tomorrow)
    margins = [row[5] - row[4] for row in tomorrow]
    assert min(margins[32:40]) > max(margins[:32])  # A shortfall is dear from 16:00 to 20:00.


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "usage.csv").write_text(
        "time,kWh\n" + "".join(f"{iso(i)},{v}\n" for i, v in enumerate(load(9)))
    )
    exec("\n".join(blocks("python.md", "python")), {})
    assert "2024-01-10" in capsys.readouterr().out

"""Every block of the README runs as it is written."""

import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.cluster import wait_for
from tests.support.commands import ROOT
from tests.support.page_runner import WORKER_PORT, PageRunner

SAMPLE_DAYS = 61  # August and September, each of which has a gate at noon.


def count_schedules(worker_address):
    """Return how many schedules a worker has published."""
    with urllib.request.urlopen(f"http://{worker_address}/metrics", timeout=30) as response:
        families = text_string_to_metric_families(response.read().decode())
    samples = (sample for family in families for sample in family.samples)
    return sum(sample.value for sample in samples if sample.name == "wattcast_schedules_total")


@pytest.mark.long
def test_the_readme_leads_to_schedules_from_files_python_and_kafka(tmp_path):
    with PageRunner(tmp_path) as reader:
        reader.follow((ROOT / "README.md").read_text("utf-8"))
        wait_for(
            lambda: count_schedules(reader.address(WORKER_PORT)) == SAMPLE_DAYS,
            lambda: reader.server_log(WORKER_PORT),
        )
    # tests/wattcast/demo/test_demo.py runs the command behind `make demo`.
    assert reader.unrun_commands == ["make demo", "make test", 'pip install ".[demo]" pandas']
    assert (tmp_path / "schedules/2016-10-02.csv").is_file()
    assert not reader.variables["savings"].query("lead == 0").empty

"""The recorder's Prometheus alerts."""

import subprocess

import yaml

from tests.support.commands import ROOT
from tests.support.prometheus import needs_prometheus

PROMETHEUS_FOLDER = ROOT / "deploy/prometheus"


@needs_prometheus
def test_the_alerts_pass_their_tests():
    command = ["promtool", "test", "rules", "recorder_alerts.test.yml"]
    subprocess.run(command, cwd=PROMETHEUS_FOLDER, check=True)


def test_each_alert_has_a_runbook():
    [group] = yaml.safe_load((PROMETHEUS_FOLDER / "recorder_alerts.yml").read_text())["groups"]
    for rule in group["rules"]:
        assert (
            rule["annotations"]["runbook_url"]
            == f"docs/reference/monitoring.md#{rule['alert'].lower()}"
        )
        assert f"### {rule['alert']}\n" in (ROOT / "docs/reference/monitoring.md").read_text()

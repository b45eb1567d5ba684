"""Run a real Prometheus on loopback that scrapes a test's workers."""

import json
import math
import subprocess
import urllib.parse
import urllib.request

import pytest
import yaml

from wattcast.demo.broker import free_port, stop_process

needs_prometheus = pytest.mark.usefixtures("promtool")
# The values that Grafana would put into the dashboard's queries.
GRAFANA_VARIABLES = {"$group": "default", "$lead": "48", "$__rate_interval": "5m"}


def start_prometheus(cluster, workers):
    """Scrape some workers every second until the cluster closes, and return a query function."""
    address = f"127.0.0.1:{free_port()}"
    targets = [worker.address for worker in workers]
    job = {"job_name": "wattcast", "static_configs": [{"targets": targets}]}
    config = cluster.folder / "prometheus.yml"
    config.write_text(
        yaml.safe_dump({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]})
    )
    command = [
        "prometheus",
        f"--config.file={config}",
        f"--storage.tsdb.path={cluster.folder / 'tsdb'}",
        f"--web.listen-address={address}",
    ]
    cluster.callback(stop_process, subprocess.Popen(command, stderr=subprocess.DEVNULL))

    def query(expression):
        """Return a PromQL expression's values but NaN, or none if Prometheus gives no answer."""
        for variable, value in GRAFANA_VARIABLES.items():
            expression = expression.replace(variable, value)
        url = f"http://{address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        try:
            with urllib.request.urlopen(url) as response:
                values = [float(row["value"][1]) for row in json.load(response)["data"]["result"]]
        except OSError:
            return []
        return [value for value in values if not math.isnan(value)]

    return query

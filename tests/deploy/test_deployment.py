"""The Compose file, the Grafana dashboards and the Prometheus alerts fit the program."""

import csv
import gzip
import json
import re
import subprocess
import sys
from datetime import datetime, timedelta

import psycopg
import pytest
import yaml

from tests.support.cluster import wait_for
from tests.support.commands import ROOT, run
from tests.support.prometheus import needs_prometheus, start_prometheus
from tests.support.synthetic import DAY, START, load, write_csv
from wattcast.demo.homes import SAMPLE
from wattcast.settings import load_settings

COMPOSE_FILE = ROOT / "docker-compose.yml"
PROMETHEUS_FOLDER = ROOT / "deploy/prometheus"


def read_dashboard(name):
    """Return one of the Grafana dashboards, parsed."""
    return json.loads((ROOT / f"deploy/grafana/dashboards/{name}.json").read_text())


def test_the_compose_file_fits_its_schema_pins_images_and_stays_on_loopback():
    checker = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*checker, COMPOSE_FILE], check=True, capture_output=True)
    for service in yaml.safe_load(COMPOSE_FILE.read_text())["services"].values():
        assert "build" in service or re.search(r":v?\d+\.\d+(\.\d+|-\w+)$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounted = [volume.split(":")[0] for volume in service["volumes"] if volume.startswith(".")]
        assert all((ROOT / path).exists() for path in mounted)


def test_the_deployed_settings_have_a_gate_and_a_known_station():
    settings = load_settings(ROOT / "deploy/wattcast.toml", {})
    assert settings.portfolios["Fontana"].gate
    assert settings.station in settings.stations


@pytest.fixture(scope="module")
def grafana(postgres, tmp_path_factory):
    """Yield Grafana's connection to a record of 1 to 8 January, of a book seven hours behind UTC."""
    store = postgres.new_database()
    with psycopg.connect(store) as owner:
        owner.execute((ROOT / "deploy/postgres/grafana.sql").read_text())
    path = tmp_path_factory.mktemp("grafana") / "in.csv"
    write_csv(path, {"a": load(8), "b": load(8, 1)}, start=START + 7 * 3600)
    flags = ["--preset", "compact", "--portfolio", "all", "--gate", "12:00", "--timezone", "-07:00"]
    assert run("replay", path, *flags, "--store", store).status == 0
    with psycopg.connect(store, user="grafana", autocommit=True) as connection:
        yield connection


def query_panel(grafana, title, start, end):
    """Return the rows of a panel of the record's dashboard, for the book `all` and a time range."""
    [panel] = [panel for panel in read_dashboard("record")["panels"] if panel["title"] == title]
    sql = panel["targets"][0]["rawSql"].replace("${book:sqlstring}", "'all'")
    sql = sql.replace("$__timeFrom()", f"'{start}'").replace("$__timeTo()", f"'{end}'")
    return grafana.execute(sql).fetchall()


def test_grafanas_role_can_list_the_books_and_cannot_write(grafana):
    books_query = read_dashboard("record")["templating"]["list"][0]["query"]
    assert ("all",) in grafana.execute(books_query).fetchall()
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        grafana.execute("DELETE FROM overrides")


def test_the_order_is_drawn_for_the_time_range(grafana):
    time_range = ("2024-01-04T07:00:00Z", "2024-01-05T06:59:59Z")
    assert len(query_panel(grafana, "Order against actual", *time_range)) == DAY


@pytest.mark.parametrize(
    "time_range",
    [
        ("2024-01-04T07:00:00Z", "2024-01-06T06:59:59Z"),
        ("2024-01-04T00:00:00Z", "2024-01-05T23:59:59Z"),
    ],
    ids=["on the book's clock", "in UTC"],
)
def test_the_costs_and_the_costliest_members_are_of_the_chosen_days_alone(grafana, time_range):
    two_days = "day IN ('2024-01-04', '2024-01-05')"
    costs_sql = f"SELECT cost FROM daily_costs WHERE meter = 'all' AND {two_days} ORDER BY day"
    costs = [cost for (cost,) in grafana.execute(costs_sql)]
    shares_sql = f"SELECT meter, sum(cost) FROM member_costs WHERE {two_days} GROUP BY meter"
    shares = dict(grafana.execute(shares_sql).fetchall())

    assert (len(costs), len(shares)) == (2, 2)
    assert [row[1] for row in query_panel(grafana, "Cost by day", *time_range)] == costs
    assert dict(query_panel(grafana, "The costliest members", *time_range)) == pytest.approx(shares)


@pytest.mark.long
def test_under_compose_the_records_dashboard_opens_on_the_samples_dates():
    volumes = yaml.safe_load(COMPOSE_FILE.read_text())["services"]["grafana"]["volumes"]
    [mount] = [volume for volume in volumes if ":/etc/grafana/dashboards/record.json" in volume]
    mounted = json.loads((ROOT / mount.split(":")[0]).read_text())
    with gzip.open(SAMPLE, "rt") as file:
        times = {datetime.fromisoformat(row["time"]) for row in csv.DictReader(file)}

    start, end = (datetime.fromisoformat(mounted["time"][name]) for name in ("from", "to"))
    assert start == min(times)
    assert max(times) < end < max(times) + timedelta(days=1)
    assert mounted == read_dashboard("record") | {"time": mounted["time"]}


@needs_prometheus
def test_each_alert_passes_a_test_in_which_it_fires_and_has_a_runbook():
    for command in (["check", "config", "prometheus.yml"], ["test", "rules", "alerts.test.yml"]):
        subprocess.run(["promtool", *command], cwd=PROMETHEUS_FOLDER, check=True)
    tests = yaml.safe_load((PROMETHEUS_FOLDER / "alerts.test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test.get("alert_rule_test", [])]
    groups = yaml.safe_load((PROMETHEUS_FOLDER / "alerts.yml").read_text())["groups"]
    rules = [rule for group in groups for rule in group["rules"]]

    fired_alerts = {case["alertname"] for case in cases if case["exp_alerts"]}
    assert fired_alerts == {rule["alert"] for rule in rules}
    for rule in rules:
        assert (
            rule["annotations"]["runbook_url"]
            == f"docs/reference/monitoring.md#{rule['alert'].lower()}"
        )
        assert f"### {rule['alert']}\n" in (ROOT / "docs/reference/monitoring.md").read_text()


@needs_prometheus
def test_every_panel_has_data_and_the_fleets_mdc_is_the_backtests_even_after_a_partition_moves(
    cluster, tmp_path
):
    meters = {f"m{number}": load(10, number, level=1 + number) for number in range(6)}
    first = cluster.worker()
    second = cluster.worker(name="b")
    query = start_prometheus(cluster, [first, second])
    first.ready(1)
    second.ready(1)
    wait_for(lambda: query("sum(wattcast_partitions)") == [2] == query("sum(up)"), "a scrape")
    # The readings come in two lots with a scrape in between, so that rates have two points.
    cluster.produce_readings(meters, 0, 3 * DAY)
    wait_for(lambda: query("sum(wattcast_forecasts_total)") == [18 * DAY], "a scrape")
    cluster.produce_readings(meters, 3 * DAY)

    path = write_csv(tmp_path / "in.csv", meters)
    [score] = run("replay", path, "--preset", "compact", "--leads", "48", "--json").json["groups"]
    expected_mdc = pytest.approx(score["mdc"], rel=1e-5)
    panels = read_dashboard("wattcast")["panels"]
    mdc_panel = next(panel for panel in panels if panel["title"] == "MDC of the order")
    mdc_expression = mdc_panel["targets"][0]["expr"]
    wait_for(lambda: query(mdc_expression) == [expected_mdc], "the fleet's MDC")
    total_cost = query('sum(wattcast_cost_total{lead="48",policy="order"})')
    assert total_cost == [pytest.approx(score["mdc"] * score["n"] / DAY, rel=1e-5)]
    expressions = [target["expr"] for panel in panels for target in panel["targets"]]
    assert [expression for expression in expressions if not query(expression)] == []

    first.stop()
    cluster.evict(first)
    second.ready(2)
    wait_for(lambda: query("wattcast_meters") == [6], "the move")
    assert query(mdc_expression) == [expected_mdc]

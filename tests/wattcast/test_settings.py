"""Where settings come from, and how a bad one is reported."""

import pytest

from stream.meters.fleet import SeriesMetadata
from tests.support.commands import run, spawn
from tests.support.synthetic import load, write_csv
from wattcast.demo.broker import free_port
from wattcast.settings import load_settings


def test_flags_beat_variables_which_beat_the_file_and_a_group_beats_them_all(tmp_path, monkeypatch):
    config = tmp_path / "wattcast.toml"
    config.write_text(
        'over_price = 1\nunder-price = 2\nunit = "mw"\n'
        '[groups.shops]\nmeters = ["s*"]\nover_price = 9',
        "utf-8-sig",
    )
    monkeypatch.setenv("WATTCAST_OVER_PRICE", "3")
    monkeypatch.setenv("WATTCAST_UNDER_PRICE", "4")
    fleet = load_settings(config, {"over_price": "5", "unit": None}).fleet
    home = fleet.spec_for("home", SeriesMetadata())
    shop = fleet.spec_for("shop", SeriesMetadata())
    assert (home.over_price, home.under_price, home.unit) == (5, 4, "MW")
    assert (shop.group, shop.over_price, shop.under_price) == ("shops", 9, 4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--timezone", "Mars/Olympus"], "--timezone: unknown time zone"),
        (["--holidays", "XX"], "--holidays: unknown holiday calendar"),
        (["--interval", "7"], "--interval: the interval must be one of"),
        (["--over-price", "nan"], "--over-price: Input should be a finite number"),
        (["--horizon", "9999"], "past the limit of 7 days"),
        (["--leads", "0"], "--leads takes whole numbers"),
        (["--leads", "49"], "past the horizon of 48"),
        (["--gate", "noon"], "--gate:"),
        (["--score-from", "soon"], "--score-from takes a date"),
        (["--as-of", "soon"], "--as-of takes now, or a time"),
        (["--until", "soon"], "--until takes next-gate, or a time"),
        (["--schedules", "s.csv"], "pass --gate"),
        (["--out", "in.csv"], "is an input"),
        (["--out", "no/such/folder.csv"], "cannot write"),
        (["--config", "in.csv"], "is not valid TOML"),
        (["--config", "typo.toml"], "typo.toml: groups.g.timezon: there is no such setting"),
        (["missing.csv"], "cannot read missing.csv: no such file"),
        (["--colour"], "No such option"),
    ],
)
def test_a_bad_setting_is_reported_in_one_line(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "typo.toml").write_text('[groups.g]\nmeters = ["a"]\ntimezon = "UTC"')
    assert cause in run("replay", write_csv(tmp_path / "in.csv", {"a": load(1)}), *flags).refusal


def test_a_setting_at_the_end_of_the_file_is_said_to_belong_at_its_top(tmp_path):
    config = tmp_path / "desk.toml"
    config.write_text('[portfolios.all]\npreset = "precise"\nlot_mw = 0.1\n')
    refusal = run("replay", "in.csv", "--config", config).refusal
    assert "portfolios.all.lot_mw: there is no such setting in this table; move it above" in refusal


@pytest.mark.long
def test_an_unreachable_broker_is_reported_in_one_line_without_the_password(monkeypatch):
    for name, value in {
        "CONNECT_SECONDS": "1",
        "SECURITY_PROTOCOL": "SASL_SSL",
        "SASL_MECHANISM": "PLAIN",
        "SASL_PLAIN_USERNAME": "me",
        "SASL_PLAIN_PASSWORD": "hunter2",
    }.items():
        monkeypatch.setenv(f"WATTCAST_{name}", value)
    settings = load_settings(None, {})
    assert settings.connection.client_settings()["sasl_plain_password"] == "hunter2"
    assert "hunter2" not in repr(settings)
    address = f"127.0.0.1:{free_port()}"
    result = spawn("serve", "--brokers", address, "--http", "127.0.0.1:0")
    assert f"the broker at {address}" in result.refusal
    assert result.err.count("\n") == 1
    assert "hunter2" not in result.err


DESK_FILE = 'unit = "MW"\n[daily]\ninbox = "in"\nstate = "learned"\nstore = "desk.db"\n'


def test_a_desks_file_in_the_current_folder_is_found_without_a_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wattcast.toml").write_text(DESK_FILE)
    settings = load_settings(None, {})
    assert (settings.unit, settings.store) == ("MW", "desk.db")
    assert settings.state_folder().resolve() == tmp_path / "learned"


def test_a_file_with_no_daily_table_is_used_only_where_it_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wattcast.toml").write_text('unit = "MW"')
    assert load_settings(None, {}).unit is None


def test_the_daily_jobs_paths_are_relative_to_the_file(tmp_path):
    (tmp_path / "desk.toml").write_text(DESK_FILE)
    settings = load_settings(tmp_path / "desk.toml", {})
    assert settings.daily.inbox == tmp_path / "in"
    assert settings.store == str(tmp_path / "desk.db")


@pytest.mark.parametrize("command", ["replay", "forecast", "explain"])
def test_playing_other_files_leaves_the_desks_record_alone(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wattcast.toml").write_text('preset = "compact"\n' + DESK_FILE)
    result = run(command, write_csv(tmp_path / "in.csv", {"a": load(1)}))
    assert result.status == 0, result.err
    assert "in MW" in result.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "wattcast.toml"]


def test_a_bad_webhook_is_refused_without_quoting_it(monkeypatch):
    monkeypatch.setenv("WATTCAST_WEBHOOK", "hooks.example/hunter2")
    refusal = run("replay", "in.csv").refusal
    assert "WATTCAST_WEBHOOK" in refusal
    assert "hunter2" not in refusal

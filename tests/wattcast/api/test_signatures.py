"""The public functions have a documented keyword argument for each setting, and for no other."""

import inspect
import re

import pandas as pd
import pytest

import wattcast
from consumers.options import RecordOptions
from producers.feeds.options import BlendOptions
from producers.feeds.reference_inputs import BOOK_TABLES
from producers.files.options import FileOptions
from stream.messages.book import Event, Membership, Override
from stream.meters.fleet import Fleet

METER_SETTINGS = {*Fleet.model_fields, "config"}
RUN_SETTINGS = {
    *METER_SETTINGS,
    *FileOptions.model_fields,
    *RecordOptions.model_fields,
    *BOOK_TABLES,
    *BlendOptions.model_fields,
    "blend_from",
    "portfolio",
}
ENTRY_FIELDS = {*Membership.model_fields, *Override.model_fields, *Event.model_fields}

# Each function, the settings that it must take, and its other keyword-only arguments.
SIGNATURES = [
    (wattcast.Forecaster, METER_SETTINGS, set()),
    (wattcast.Forecaster.load, METER_SETTINGS, set()),
    (wattcast.Forecaster.enter, ENTRY_FIELDS, set()),
    (
        wattcast.read,
        {*FileOptions.model_fields, "config"},
        {"timezone", "unit", "interval", "inputs"},
    ),
    (
        wattcast.forecast,
        RUN_SETTINGS,
        {"weather", "prices", "explain", "as_of", "force_time", "for_gate", "state"},
    ),
    (
        wattcast.backtest,
        RUN_SETTINGS,
        {
            "weather",
            "prices",
            "against",
            "score_from",
            "report",
            "as_of",
            "force_time",
            "until",
            "state",
        },
    ),
]
FUNCTION_NAMES = [function.__qualname__ for function, _, _ in SIGNATURES]
FRAME = pd.DataFrame(
    {"time": pd.date_range("2024-01-01", periods=4, freq="30min", tz="UTC"), "value": 1.0}
)


def keyword_only_defaults(function):
    """Return the default of each keyword-only parameter, by name."""
    parameters = inspect.signature(function).parameters.values()
    return {item.name: item.default for item in parameters if item.kind == item.KEYWORD_ONLY}


def documented_parameters(function):
    """Return the names that head the entries of a docstring's Parameters section."""
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    headings = [line for line in section.splitlines() if not line.startswith(" ")]
    return set(re.findall(r"\w+", " ".join(headings)))


def test_every_public_name_can_be_imported_and_has_a_docstring():
    assert all(getattr(wattcast, name).__doc__ for name in wattcast.__all__)


@pytest.mark.parametrize(("function", "settings", "others"), SIGNATURES, ids=FUNCTION_NAMES)
def test_keyword_arguments_are_the_fields_of_the_settings(function, settings, others):
    defaults = keyword_only_defaults(function)
    assert set(defaults) == settings | others
    assert {defaults[name] for name in settings - {"kind"}} == {None}


@pytest.mark.parametrize("function", [entry[0] for entry in SIGNATURES], ids=FUNCTION_NAMES)
def test_every_argument_is_documented(function):
    assert documented_parameters(function) == set(inspect.signature(function).parameters) - {"self"}


@pytest.mark.parametrize("value", ["UTC", None])
@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (wattcast.Forecaster, []),
        (wattcast.Forecaster.load, ["no-such-file"]),
        (wattcast.read, ["no-such-file"]),
        (wattcast.backtest, [FRAME]),
        (wattcast.forecast, [FRAME]),
    ],
)
def test_a_misspelt_setting_raises_a_settings_error(function, arguments, value):
    with pytest.raises(wattcast.SettingsError, match="timezon: there is no such setting"):
        function(*arguments, timezon=value)


def test_a_book_entry_takes_its_start_as_since_or_as_from():
    orders = []
    for start_name in ("since", "from"):
        forecaster = wattcast.Forecaster(preset="compact", gate="12:00")
        forecaster.update("m", "2024-01-01T00:00Z", [1.0] * 4)
        period = {start_name: "2024-01-02T00:00Z", "until": "2024-01-03T00:00Z"}
        forecaster.enter(kind="override", meter="m", set=7.0, **period)
        orders.append(set(forecaster.schedule("m").order.tolist()))
    assert orders == [{7.0}, {7.0}]

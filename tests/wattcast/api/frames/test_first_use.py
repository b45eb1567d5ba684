"""What a newcomer passes to the functions on frames is either understood or explained."""

import pandas as pd
import pytest

import wattcast

TIMES = pd.date_range("2024-01-01", periods=5 * 24, freq="h", tz="Europe/Paris")
FRAME = pd.DataFrame({"time": TIMES[:-48], "value": 10.0 + TIMES[:-48].hour})
WEATHER = pd.DataFrame({"time": TIMES, "temperature": 5.0 + TIMES.day})
SETTINGS = {"preset": "compact", "gate": "12:00", "unit": "MW"}


def notes_of(**arguments):
    """Return the notes of a backtest of `FRAME`, as one text."""
    return "\n".join(wattcast.backtest(FRAME, **SETTINGS, **arguments).notes)


def test_notes_name_arguments_and_no_flags():
    notes = notes_of()
    assert "pass over_price= and under_price=" in notes
    assert "--" not in notes


def test_warnings_name_arguments_and_no_flags():
    with pytest.warns(UserWarning, match="which blend= names; .* or with blend_from="):
        wattcast.forecast(FRAME, blend="vendor", **SETTINGS)


@pytest.mark.parametrize("function", [wattcast.forecast, wattcast.bids])
def test_the_weather_has_the_name_that_it_has_in_a_backtest(function):
    settings = SETTINGS | {"inputs": ["plan"]}  # Without its values, this input is an error.
    weather = WEATHER.assign(plan=TIMES.hour % 5)
    by_name = function(FRAME, weather=weather, **settings)
    pd.testing.assert_frame_equal(by_name, function(FRAME, weather, **settings))


@pytest.mark.parametrize("function", [wattcast.forecast, wattcast.bids])
def test_weather_under_both_its_names_is_refused(function):
    with pytest.raises(wattcast.SettingsError, match="give only one"):
        function(FRAME, future=WEATHER, weather=WEATHER, **SETTINGS)


def test_a_backtest_says_when_its_weather_has_no_time_of_issue():
    remark = "Weather with no `issued` is taken as always known"
    assert remark in notes_of(weather=WEATHER)
    assert remark not in notes_of(weather=WEATHER.assign(issued=TIMES - pd.Timedelta(days=2)))


def test_a_file_in_place_of_a_frame_is_refused_with_the_way_to_read_it(tmp_path):
    path = tmp_path / "shop.csv"
    FRAME.to_csv(path, index=False)
    meters = wattcast.read(path)
    for readings in (path, str(path), [path], meters, meters[0]):
        with pytest.raises(wattcast.InputError, match=r"to_frame\(\) for meter in wattcast.read"):
            wattcast.backtest(readings)


def test_a_chosen_column_that_the_frame_lacks_is_named():
    with pytest.raises(wattcast.InputError, match=r"needs a column load; it has \['time', 'value"):
        wattcast.backtest(FRAME, column="load")


def test_a_challenger_takes_its_calendars_as_a_frame():
    calendars = pd.DataFrame({"calendar": ["term", "shut"], "from": ["2024-01-02", "2024-01-03"]})
    result = wattcast.backtest(FRAME, challenger={"calendars": calendars}, **SETTINGS)
    [row] = result.challengers.to_dict("records")
    assert row["settings"] == "calendars=term,shut"
    assert (row["first_date"], row["last_date"]) == ("2024-01-02", "2024-01-03")


@pytest.mark.long
def test_a_challenger_that_changes_nothing_is_remarked_on():
    remark = "No challenger is tried"
    book = {"portfolio": "book", "publish": "none", "holidays": "FR"}
    assert remark in notes_of(challenger={"holidays": "FR"}, **book)
    assert remark not in notes_of(challenger={"holidays": "DE"}, **book)


def test_one_days_rows_with_no_time_of_day_are_refused_with_a_mapping(tmp_path):
    path = tmp_path / "day.csv"
    rows = [f"2024-01-15,{period},{400 + period % 7}" for period in range(1, 97)]
    path.write_text("\n".join(["Nap,Kód,Mért", *rows]), "utf-8")
    with pytest.raises(wattcast.InputError, match=r'96 readings all have .* period = "Kód"'):
        wattcast.read(path, timezone="Europe/Budapest")

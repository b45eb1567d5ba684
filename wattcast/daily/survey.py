"""Work out a desk's settings from a folder of its exports, and ask for what they cannot tell.

The folder is read exactly as the first `wattcast run` will read it. Where nobody can be asked, an
open question either stops the survey or is answered by an *assumption*, which is always reported.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from producers.feeds.reference_inputs import check_inputs
from producers.files.loads import Load
from producers.files.options import FileOptions
from stream.core import zones
from stream.core.errors import InputError, SettingsError
from stream.meters.fleet import GATE_ALTERNATIVES
from stream.meters.spec import MeterSpec
from stream.reference.data import EVERY_STATION
from wattcast.daily.inbox import END_OF_TIME, Intake, read_inbox
from wattcast.daily_options import DEFAULT_FOLDERS, DailyOptions
from wattcast.settings import Settings, validate_flags

# Takes a question and the answer to offer, and returns the answer, which may be empty.
Ask = Callable[[str, str], str]

_DEFAULT_GATE = "12:00"  # That of Europe's day-ahead auction.
_DEFAULT_UNIT = "kWh"
# The reader's errors name the flag that settles a doubt, as in "pass --date-order dmy or mdy".
_SUGGESTED_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_ANSWERABLE_SETTINGS = {"timezone", "unit", "interval", "kind", *FileOptions.model_fields}


@dataclass
class Survey:
    """What is known of a desk.

    Attributes
    ----------
    inbox
        The folder of its exports.
    values
        The settings that were given, answered, found or assumed, as their flags would have them.
    assumptions
        For each setting that nobody has confirmed, a sentence on what was done in place of that.
    notes
        Lines on how the files were understood, and on those that were not.
    meter_count
        The number of meters that have readings.
    """

    inbox: Path
    values: dict[str, Any]
    assumptions: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    meter_count: int = 0

    @property
    def settings(self) -> Settings:
        """Return the values as settings, with the portfolio of all meters."""
        return validate_flags({"portfolio": "all"} | self.values)


def survey_folder(inbox: Path, flags: dict[str, Any], ask: Ask | None) -> Survey:
    """Read a folder of exports, and determine all the settings that the daily job needs.

    Parameters
    ----------
    inbox
        The folder.
    flags
        The settings that the user gave, by name. None means that a flag was not given.
    ask
        A function that asks the user a question, or None if there is no user to ask.

    Raises
    ------
    SettingsError
        If a flag is invalid.
    InputError
        If the folder has no readings, or none that can be read without a flag that is missing.
    """
    if not inbox.is_dir():
        raise InputError(f"{inbox} is no folder; put the exports in one, and name that")
    survey = Survey(inbox, {name: value for name, value in flags.items() if value is not None})
    intake = _read_with_answers(survey, ask)
    had_timezone = "timezone" in survey.values
    _settle_timezone(survey, intake.dataset.loads, ask)
    if intake.receipts.problems and not had_timezone:  # More files may be readable in that zone.
        intake = _read_with_answers(survey, ask=None)
    loads = intake.dataset.loads
    survey.meter_count = len(loads)

    _settle_meter(survey, intake, ask)
    _settle_unit(survey, loads, ask)
    _settle_station(survey, intake)
    _settle_gate(survey, ask)
    _settle_prices(survey, intake, ask)
    _settle_holidays(survey, ask)

    survey.notes += intake.receipts.notes
    survey.notes += survey.settings.calendar_remarks
    survey.notes += check_inputs(loads, survey.settings.fleet, intake.reference_inputs)
    survey.notes += [problem.message for problem in intake.receipts.problems]
    if any(load.weather_names for load in loads) and not intake.reference_inputs.weather:
        survey.notes.append(
            "The readings come with weather, so each schedule needs a forecast of it: put those in"
            f" {inbox / 'weather'}. `wattcast weather` fetches them."
        )
    return survey


def _read_with_answers(survey: Survey, ask: Ask | None) -> Intake:
    """Read the folder, and again after each answer to a question of the reader's."""
    daily = DailyOptions.model_validate({"inbox": survey.inbox, **DEFAULT_FOLDERS})
    asked: set[str] = set()
    while True:
        intake = read_inbox(survey.settings, daily, stored=None, as_of=END_OF_TIME)
        messages = [problem.message for problem in intake.receipts.problems]
        questions = {
            name: message
            for message in reversed(messages)
            if (name := _suggested_setting(message)) and name not in asked
        }
        if ask is None or not questions:
            break
        name, message = questions.popitem()
        asked.add(name)
        _ask_for(survey, ask, name, f"{message}\nValue for --{name.replace('_', '-')}", "")
    if not intake.dataset.loads:
        cause = f". {messages[0].removesuffix('.')}" if messages else ""
        raise InputError(f"{survey.inbox} has no usable readings{cause}")
    return intake


def _suggested_setting(message: str) -> str | None:
    """Return the first setting that an error of the reader suggests, if it suggests one."""
    names = (flag.replace("-", "_") for flag in _SUGGESTED_FLAG.findall(message))
    return next((name for name in names if name in _ANSWERABLE_SETTINGS), None)


def _ask_for(
    survey: Survey, ask: Ask, setting: str | Callable[[str], str], question: str, offer: str
) -> None:
    """Ask for a setting until the answer is valid. An empty answer leaves the setting out.

    `setting` is the setting's name, or a function that tells it from the answer.
    """
    prompt = question
    while answer := ask(prompt, offer).strip():
        name = setting if isinstance(setting, str) else setting(answer)
        try:
            validate_flags(survey.values | {name: answer})
        except SettingsError as error:
            prompt = f"{error}.\n{question}"
        else:
            survey.values[name] = answer
            return


def _ask_or_assume(
    survey: Survey, ask: Ask | None, name: str, *, question: str, offer: str, assumption: str
) -> None:
    """Give an unset setting a value: ask the user, or else use `offer` and note the assumption."""
    if name not in survey.values and ask:
        _ask_for(survey, ask, name, question, offer)
    if name not in survey.values:
        survey.values[name] = offer
        survey.assumptions[name] = assumption


def _settle_meter(survey: Survey, intake: Intake, ask: Ask | None) -> None:
    """Name the meter if the files name none and make one series, so that later files join it."""
    loads = sorted(intake.dataset.loads, key=lambda load: load.first_epoch_s)
    are_all_unnamed = all(load.meter in intake.namer.named for load in loads)
    max_gap_s = survey.settings.fleet.max_gap_days * zones.SECONDS_PER_DAY
    do_follow_on = all(
        0 < later.first_epoch_s - earlier.last_epoch_s <= max_gap_s
        for earlier, later in pairwise(loads)
    )
    is_one_series = len(loads) == 1 or (are_all_unnamed and do_follow_on)
    if intake.namer.has_met_unnamed and is_one_series:
        meter = loads[-1].meter
        _ask_or_assume(
            survey,
            ask,
            "meter",
            question="The files make one series, and name no meter. What is its id?",
            offer=meter,
            assumption=f"Every file that names no meter is taken to be of the meter {meter}.",
        )
        survey.meter_count = 1


def _settle_timezone(survey: Survey, loads: list[Load], ask: Ask | None) -> None:
    """Set the zone if all meters share one, since one morning's file is too short to show it."""
    found = {load.timezone for load in loads}
    if len(found) == 1:
        zone = found.pop()
        assumption = f"Days and the gate are taken to be in {zone}, which fits the files' times."
        if "/" not in zone:  # A place has a name like Europe/Paris, and any other zone is fixed.
            assumption += (
                " That clock has no summer time. If yours has, name its place, as Europe/Paris, or"
                " the days and the gate will be an hour off for part of the year."
            )
        _ask_or_assume(
            survey,
            ask,
            "timezone",
            question="In which time zone are the days and the gate, as Europe/Paris?",
            offer=zone,
            assumption=assumption,
        )
    else:
        survey.assumptions["timezone"] = (
            f"The meters are in several zones ({', '.join(sorted(found))}), and the book takes that"
            " of one of them."
        )


def _settle_unit(survey: Survey, loads: list[Load], ask: Ask | None) -> None:
    """Ask for or assume the unit if a file does not state it, and no other states another."""
    units = {load.unit for load in loads}
    if None not in units:
        return
    assumption = f"Readings that state no unit are taken to be in {_DEFAULT_UNIT}."
    if units <= {None, _DEFAULT_UNIT}:
        question = "In which unit are the readings: Wh, kWh, MWh, W, kW or MW?"
        _ask_or_assume(
            survey, ask, "unit", question=question, offer=_DEFAULT_UNIT, assumption=assumption
        )
    else:
        survey.assumptions["unit"] = assumption


def _settle_station(survey: Survey, intake: Intake) -> None:
    """Let the weather serve every meter if it is all of one station, which is no meter's own."""
    stations = {weather.station for weather in intake.reference_inputs.weather}
    others = stations - {EVERY_STATION, *(load.meter for load in intake.dataset.loads)}
    if len(stations) == 1 and others and "station" not in survey.values:
        survey.values["station"] = station = others.pop()
        survey.assumptions["station"] = f"The weather of {station} is taken to serve every meter."


def _settle_gate(survey: Survey, ask: Ask | None) -> None:
    """Ask for or assume the time of the gate, which no file states.

    An answer that names auctions sets `gates` in place of `gate`.
    """
    if survey.values.keys() & GATE_ALTERNATIVES.keys():
        return
    if ask:
        question = "At what time does the gate for tomorrow close? Or name auctions, as sdac,ida1."
        _ask_for(survey, ask, _name_gate_setting, question, _DEFAULT_GATE)
    if not survey.values.keys() & GATE_ALTERNATIVES.keys():
        survey.values["gate"] = _DEFAULT_GATE
        survey.assumptions["gate"] = f"The gate is taken to close at {_DEFAULT_GATE}."


def _name_gate_setting(answer: str) -> str:
    """Return the setting that an answer about the gate is for. A time starts with a digit."""
    return "gate" if answer[0].isdigit() else "gates"


def _settle_prices(survey: Survey, intake: Intake, ask: Ask | None) -> None:
    """Ask for the prices of errors. Without answers they stay unset, and so count as examples."""
    for name, error in (("over_price", "surplus"), ("under_price", "shortfall")):
        if name not in survey.values and ask:
            _ask_for(survey, ask, name, f"What does a {error} cost you, per MWh?", "")
        if name not in survey.values:
            example = MeterSpec.model_fields[name].default
            where = " where no file has a price" if intake.reference_inputs.prices else ""
            survey.assumptions[name] = (
                f"A {error} is taken to cost {example:g} per MWh{where}. That is only an example,"
                " and the order depends on it."
            )


def _settle_holidays(survey: Survey, ask: Ask | None) -> None:
    """Ask for the public holidays. A column of past ones cannot tell whether tomorrow is one."""
    if "holidays" not in survey.values and ask:
        _ask_for(survey, ask, "holidays", "Whose public holidays apply, as DE or AU-VIC?", "")
    if "holidays" not in survey.values:
        survey.assumptions["holidays"] = "No coming day is taken to be a public holiday."

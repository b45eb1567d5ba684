"""Format the settings that `wattcast init` has found as a TOML file, with a comment on each key.

A *survey* holds those settings, and says which of them were assumed.
"""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stream.core.wording import escape_control_characters, format_count
from stream.meters.gates import BUILT_IN_GATES, GateSettings
from stream.meters.spec import MeterSpec
from wattcast.daily.survey import Survey
from wattcast.daily_options import DEFAULT_FOLDERS, DailyOptions
from wattcast.settings import Settings

_COMMENT_WIDTH = 98
_DEFAULT_RECORD = "record.db"
# The settings that come first. One that has no value is shown as a comment, with this example.
_LEADING_SETTINGS: dict[str, Any] = {
    "timezone": "Europe/Paris",
    "holidays": "FR",
    "gate": "12:00",
    "gates": ["sdac", "ida1", "ida2", "ida3"],
    "working_days": "FR",
    "over_price": MeterSpec.model_fields["over_price"].default,
    "under_price": MeterSpec.model_fields["under_price"].default,
    "currency": "EUR",
}
# These say what is published, and the members publish nothing.
_BOOK_SETTINGS = ("publish", "horizon", "quantiles")
# A portfolio does not inherit these. If it has one member, they are true of it all the same.
_BOUND_SETTINGS = ("capacity", "min_value", "max_value")
_PLACED_ELSEWHERE = ("preset", "portfolio", "store", *_BOOK_SETTINGS)
_KEPT_AS_GIVEN = ("mapping", "calendars")  # Their text names a mapping or a file, and is no list.
_COMMENTS = {
    "gate": "The local time by which tomorrow's schedule must be placed.",
    "gates": f"Several gates, in place of `gate`. Built in are {', '.join(BUILT_IN_GATES)}.",
    "working_days": "To have Friday's gate buy until Monday: weekdays, or a calendar of holidays.",
    "meter": "The meter of every file that names none. Remove this before you add a second meter.",
    "currency": "The currency of the prices, for the desk's page.",
}


def format_settings_file(survey: Survey) -> str:
    """Return the text of the `wattcast.toml` for a survey."""
    blocks = [
        _comment(
            "The settings of `wattcast run`, which the other commands find too when they are run in"
            " this folder. Paths are relative to this file. The manual's page on settings has all"
            " the keys."
        ),
        *_top_level_blocks(survey),
        _comment(
            "To be told of each run, give the address of a webhook here. It is a secret, so you may"
            " prefer the variable WATTCAST_WEBHOOK."
        )
        + '\n# webhook = "https://hooks.example.com/..."',
        _daily_table(survey),
        _portfolio_table(survey),
    ]
    return "\n\n".join(blocks) + "\n"


def _top_level_blocks(survey: Survey) -> Iterator[str]:
    """Yield each setting that is in no table, under its comment."""
    values = _typed_values(survey)
    for name in dict.fromkeys([*_LEADING_SETTINGS, *values]):
        if name in _PLACED_ELSEWHERE:
            continue
        comment = _describe(name)
        if name in survey.assumptions:
            comment += "\n" + _comment(f"ASSUMED: {survey.assumptions[name]}")
        if name in values:
            yield f"{comment}\n{_key(name, values[name])}"
        else:
            yield f"{comment}\n# {_key(name, _LEADING_SETTINGS[name])}"
    yield "\n".join(
        [
            _comment(
                "The meters only count in the book, so they publish nothing. The preset `member` is"
                " the smallest model, and `compact` and `precise` are the others."
            ),
            _key("preset", values.get("preset", "member")),
            _key("publish", "none"),
        ]
    )


def _daily_table(survey: Survey) -> str:
    """Return the table `[daily]`."""
    values = {
        "inbox": survey.inbox,
        **DEFAULT_FOLDERS,
        "store": survey.values.get("store", _DEFAULT_RECORD),
    }
    lines = ["[daily]"]
    for name, value in values.items():
        lines += [_comment(DailyOptions.model_fields[name].description or ""), _key(name, value)]
    return "\n".join(lines)


def _portfolio_table(survey: Survey) -> str:
    """Return the table of the portfolio of all meters."""
    values = _typed_values(survey)
    names = (*_BOOK_SETTINGS, *_BOUND_SETTINGS) if survey.meter_count == 1 else _BOOK_SETTINGS
    own_values = {"preset": "precise", "publish": "gate"}
    own_values |= {name: values[name] for name in names if name in values}
    portfolio = values.get("portfolio", "all")
    is_bare_key = portfolio.isascii() and portfolio.isalnum()
    return "\n".join(
        [
            _comment(
                "The book: the sum of its members, which is forecast as a meter of its own. The"
                f" exports have {format_count(survey.meter_count, 'meter')}. Every meter that"
                " reports is a member, unless a table of members says who is."
            ),
            f"[portfolios.{portfolio if is_bare_key else _format_value(portfolio)}]",
            *(_key(name, value) for name, value in own_values.items()),
        ]
    )


def _typed_values(survey: Survey) -> dict[str, Any]:
    """Return a survey's values, with numbers, booleans and lists converted from text."""
    settings = survey.settings
    typed = {}
    for name, given in survey.values.items():
        validated = getattr(settings, name)
        is_list = (
            isinstance(validated, tuple) and isinstance(given, str) and name not in _KEPT_AS_GIVEN
        )
        typed[name] = validated if is_list or isinstance(validated, int | float) else given
    return typed


def _describe(name: str) -> str:
    """Return the comment that explains a setting."""
    return _comment(_COMMENTS.get(name) or Settings.model_fields[name].description or name)


def _comment(text: str) -> str:
    """Return a text as lines of comment."""
    lines = textwrap.wrap(escape_control_characters(text), _COMMENT_WIDTH)
    return "\n".join(f"# {line}" for line in lines)


def _key(name: str, value: Any) -> str:
    """Return the line that gives a key its value."""
    return f"{name} = {_format_value(value)}"


def _format_gate(gate: GateSettings) -> str:
    """Format a built-in gate as its name, and any other as an inline table."""
    if gate.name in BUILT_IN_GATES and gate == GateSettings.model_validate(gate.name):
        return _format_value(gate.name)
    fields = gate.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return f"{{{', '.join(_key(name, value) for name, value in fields.items())}}}"


def _format_value(value: Any) -> str:
    """Format a string, a path, a number, a boolean, a gate or a list of those as a TOML value."""
    if isinstance(value, GateSettings):
        return _format_gate(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_format_value, value))}]"
    if isinstance(value, Path):
        value = value.as_posix()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # JSON's forms are TOML's too, but for the one control character that JSON leaves bare.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

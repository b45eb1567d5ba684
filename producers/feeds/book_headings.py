"""Work out which column of a book's table holds which field, and what to do with the others.

A *field* is something that a row can state, such as `until`. A *heading* is the text above a
column, and is compared by its *matching key*, or *key*: its words run together in lower case,
without accents or punctuation. A column that no field claims is refused if it could change what the
rows mean, and is otherwise reported.

The *book* holds the members of portfolios, their loss factors, overrides, events and hedges.
"""

import re
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from producers.feeds.book_times import EndRule, has_only_clock_times, is_date, is_open_end
from producers.files.cells import numbers, timestamps
from producers.files.containers.table import quote_cell
from stream.core.errors import InputError
from stream.core.text_matching import matching_key, split_words

TableKind = Literal["members", "losses", "overrides", "events", "hedges", "trades", "calendars"]

_MAX_HEADINGS_LISTED = 12
_MIN_LENGTH_FOR_ONE_TYPO = 3
_MIN_LENGTH_FOR_TWO_TYPOS = 8


class TableField(NamedTuple):
    """A field of a table, and the headings under which it is understood.

    Attributes
    ----------
    name
        Its own heading, which is also its name in messages of the book topic.
    content
        What its cells hold. A `time` has a date, and a `clock` is only a time of day.
    synonyms
        A regular expression for the keys of its other headings.
    fallbacks
        A regular expression for the keys of headings that mean this field only if no column has a
        better claim, such as `mpan` in a table that has no `meter`.
    is_required
        Whether a table must have it.
    """

    name: str
    content: Literal["text", "time", "clock", "number"]
    synonyms: str = ""
    fallbacks: str = ""
    is_required: bool = False

    def is_headed(self, heading: str) -> bool:
        """Return whether a heading is this field's name or one of its synonyms."""
        key = matching_key(heading)
        return key == self.name.replace("_", "") or _matches(self.synonyms, key)

    def falls_back_on(self, heading: str) -> bool:
        """Return whether a heading is one of this field's fallbacks."""
        return _matches(self.fallbacks, matching_key(heading))

    def required(self) -> "TableField":
        """Return this field as one that a table must have."""
        return self._replace(is_required=True)

    def without_headings(self, expression: str) -> "TableField":
        """Return this field without those of its synonyms that a regular expression matches."""
        return self._replace(synonyms=f"(?!({expression})$)({self.synonyms})")


def _time_headings(words: str) -> str:
    """Return an expression for some words, with what may surround them, as in `valid_to_date`."""
    before = "(valid|effective|supply|delivery|period|gultig|gueltig)?(date|time)?"
    after = "(date|day|time|datetime|timestamp|on|at)?"
    return f"{before}({words}){after}"


_END_HEADINGS: dict[EndRule, str] = {
    "exclusive": "until|firstdayout|" + _time_headings("before|(until|to|end)(date)?excl(usive)?"),
    "inclusive": _time_headings(
        "last(day|date)(in)?|through|thru|(until|to|end)(date)?incl(usive)?"
    ),
    "unstated": _time_headings("to|ends?|until|till?|stop|expiry|expires|left|leave|moveout|bis"),
}
_METER_IDS = "mpan|nmi|ean|cups|uniqueid"

_PORTFOLIO = TableField("portfolio", "text", fallbacks="(portfolio|book)(id|name)?")
_MEMBER = TableField("meter", "text", fallbacks=f"(meter|member)(id)?|{_METER_IDS}")
_METER = TableField("meter", "text", fallbacks=f"meterid|portfolio|{_METER_IDS}")
_FROM = TableField(
    "from",
    "time",
    _time_headings("from|since|starts?|begin|first(day|date)(in)?|join(ed)?|movein|von|ab"),
)
_UNTIL = TableField("until", "time", "|".join(_END_HEADINGS.values()))
_REASON = TableField("reason", "text")
# In a table that has times of day as well as dates, these headings are for the times of day.
_START_CLOCK_HEADINGS = "start|(start|from)time|time(start|from)"
_END_CLOCK_HEADINGS = "end|(end|to|until)time|time(end|to|until)"

FIELDS: dict[TableKind, tuple[TableField, ...]] = {
    "members": (
        _PORTFOLIO.required(),
        _MEMBER.required(),
        _FROM,
        _UNTIL,
        TableField("weight", "number", "weighting|share|fraction"),
        TableField("annual_volume", "number", "(annual|yearly)(volume|consumption|energy|usage)"),
        TableField("succeeds", "text", "replaces|(predecessor|(old|previous|replaced)meter)(id)?"),
    ),
    "losses": (
        _MEMBER.required(),
        TableField("factor", "number", "(line)?lossfactor|llf|dlf|multiplier").required(),
        _FROM.without_headings(_START_CLOCK_HEADINGS),
        _UNTIL.without_headings(_END_CLOCK_HEADINGS),
        TableField("start", "clock", _START_CLOCK_HEADINGS),
        TableField("end", "clock", _END_CLOCK_HEADINGS),
        TableField("days", "text", "daytype"),
    ),
    "overrides": (
        _METER.required(),
        _FROM.required(),
        _UNTIL.required(),
        TableField("set", "number", "setto"),
        TableField("add", "number", "delta"),
        TableField("scale", "number", "(scale|scaling)?factor|multiplier"),
        _REASON,
        TableField("issued", "time", _time_headings("issued?"), _time_headings("entered|created")),
    ),
    "events": (_METER.required(), _FROM.required(), _UNTIL.required(), _REASON),
    "hedges": (
        _FROM.required(),
        _UNTIL.required(),
        TableField("mw", "number", "(volume|power|quantity|hedged?)mw").required(),
        _METER,
    ),
    # A file that `--bids` wrote has `time` and `minutes` in place of `from` and `until`. It also
    # has `hedged_mw`, the power that had been traded before.
    "trades": (
        _FROM._replace(synonyms=f"time|{_FROM.synonyms}").required(),
        _UNTIL,
        TableField("minutes", "number"),
        TableField("mw", "number", "(volume|power|quantity|traded)mw").required(),
        TableField("hedged_mw", "number"),
        TableField("gate", "text", "gatename"),
        TableField("side", "text", "direction|buysell|buyorsell|bs"),
        _METER,
    ),
    "calendars": (
        _FROM._replace(fallbacks="date|day|datum").required(),
        _UNTIL,
        TableField("calendar", "text", "calendarname|daytype"),
        _METER,
    ),
}

# A heading that ends in one of these words only describes its row, whatever its cells hold.
_DESCRIPTIVE_WORDS = (
    "name|address|addr|street|city|comments?|notes?|remarks?|description"
    "|id|no|nr|number|ref|reference|code|account|ticket|version|index|row|line"
    "|zip|zipcode|postcode|plz|phone|telephone|tel|mobile|fax|lat|latitude|lon|longitude"
    "|mpan|nmi|ean|price|cost|updated|modified|exported"
)
_DESCRIPTIVE_KEYS = "note.*|price.*|(last)?(updated|modified|exported)(at|on|date)?"
_FLAG_IS_OFF = r"0([.,]0+)?|false|no|n|nein|non|falsch|faux"
_FINDING_BY_CONTENT = {"time": "has dates", "clock": "has times of day", "number": "has numbers"}


class ColumnMatch(NamedTuple):
    """The column of each field that a table has, and remarks on how its headings were read."""

    columns: dict[str, int]  # By the field's name.
    remarks: list[str]


def end_rule_of(heading: str) -> EndRule:
    """Return whether an `until` heading makes its dates exclusive or inclusive, or does not say."""
    key = matching_key(heading)
    return next(rule for rule, headings in _END_HEADINGS.items() if _matches(headings, key))


def count_required_fields(kind: TableKind, headings: Sequence[str]) -> int:
    """Count the required fields that a row of cells would name, if it were a table's header."""
    return sum(
        any(field.is_headed(heading) or field.falls_back_on(heading) for heading in headings)
        for field in FIELDS[kind]
        if field.is_required
    )


def describe_required_fields(kind: TableKind) -> str:
    """List the fields that a kind of table must have, for messages."""
    return ", ".join(field.name for field in FIELDS[kind] if field.is_required)


def match_columns(
    kind: TableKind,
    label: str,
    headings: Sequence[str],
    rows: Sequence[Sequence[str]],
    meter_names: Collection[str],
) -> ColumnMatch:
    """Find the column of each field, and check that the other columns can be left out.

    Parameters
    ----------
    kind
        What the table holds.
    label
        What messages call the table.
    headings
        The heading of each column, which is empty if it has none.
    rows
        The rows below the headings, each with a cell for every column.
    meter_names
        The known meters and portfolios.

    Raises
    ------
    InputError
        If a required field has no column, a field has two, or an unknown column could change what
        the rows mean.
    """
    fields = FIELDS[kind]
    columns = {}
    remarks = []
    for field in fields:
        column = _find_column(field, label, headings)
        if column is None:
            continue
        columns[field.name] = column
        if not field.is_headed(headings[column]):
            remarks.append(f"{label}: {_name_column(headings, column)} is read as `{field.name}`.")

    ignored = []
    for column, heading in enumerate(headings):
        if column in columns.values():
            continue
        cells = [row[column] for row in rows if row[column]]
        is_row_number = column == 0 and _has_no_heading(heading) and "".join(cells).isdigit()
        if cells and not is_row_number:
            doubt = _find_doubt(heading, cells, fields, columns, meter_names)
            if not doubt and kind == "calendars":
                doubt = _find_doubt_in_calendar(heading, cells, columns)
            if doubt:
                raise InputError(f"{label}: {_name_column(headings, column)} {doubt}")
        if heading or cells:
            ignored.append(_name_column(headings, column))

    if any(field.is_required and field.name not in columns for field in fields):
        found = _list_briefly([quote_cell(heading) for heading in headings])
        raise InputError(
            f"{label}: the columns {describe_required_fields(kind)} are needed, and it has {found}"
        )
    if ignored:
        verb = "is" if len(ignored) == 1 else "are"
        remarks.append(f"{label}: {_list_briefly(ignored)} {verb} not used.")
    return ColumnMatch(columns, remarks)


def _find_column(field: TableField, label: str, headings: Sequence[str]) -> int | None:
    """Return a field's column, or None. Raise `InputError` if two columns have an equal claim."""
    columns = [column for column, heading in enumerate(headings) if field.is_headed(heading)]
    if not columns:
        columns = [column for column, text in enumerate(headings) if field.falls_back_on(text)]
    if not columns:
        return None
    first = _name_column(headings, columns[0])
    if len(columns) > 1:
        second = _name_column(headings, columns[1])
        raise InputError(f"{label}: {first} and {second} both give `{field.name}`; keep one")
    if "%" in headings[columns[0]]:  # The heading's key has lost its percent sign.
        raise InputError(f"{label}: {first} is in percent; give `{field.name}` as a plain number")
    return columns[0]


def _find_doubt(
    heading: str,
    cells: Sequence[str],
    fields: Sequence[TableField],
    present: Collection[str],
    meter_names: Collection[str],
) -> str | None:
    """Say how an unknown column could change what the rows mean, or return None if it cannot.

    `cells` are the column's cells that are not empty, and `present` names the fields that have a
    column. The result continues a sentence that starts with the column's name.
    """
    if "meter" not in present and any(cell in meter_names for cell in cells):
        return _advise("names meters or portfolios", ["meter"])
    if _is_descriptive(heading):
        return None

    contents = _find_contents(cells)
    if contents and _has_no_heading(heading):
        return "has dates or numbers, and no heading; does a row have a delimiter too many?"
    for field in fields:
        could_be_field = field.name not in present or field.content in contents
        if field is not _REASON and could_be_field and _is_near_miss(heading, field):
            return _advise("looks misspelt", [field.name])
    for content, finding in _FINDING_BY_CONTENT.items():
        absent = [
            field.name for field in fields if field.content == content and field.name not in present
        ]
        if absent and content in contents:
            return _advise(finding, absent)
    return None


def _find_doubt_in_calendar(
    heading: str, cells: Sequence[str], present: Collection[str]
) -> str | None:
    """Say how an unknown column could change a calendar's days, or return None if it cannot.

    Every row counts, and a row with no end is one day. So a flag that leaves a row out, or a number
    of days, must not be ignored. The parameters and the result are as for `_find_doubt`.
    """
    if _is_descriptive(heading):
        return None
    remedy = "remove the column, or start its heading with `note`"
    if any(_matches(_FLAG_IS_OFF, cell.casefold()) for cell in cells):
        return (
            "looks like a flag, but every row's days count. Keep only the rows that are in the"
            f" calendar, and {remedy}"
        )
    if "until" not in present and "number" in _find_contents(cells):
        return (
            "is unknown and has numbers, and each row is read as one day. Give a range's end as"
            f" `last_day`, and {remedy}"
        )
    return None


def _advise(finding: str, field_names: Sequence[str]) -> str:
    """Return advice on an unknown column that may be one of some fields: rename or remove it."""
    choices = " or ".join(f"`{name}`" for name in field_names)
    return (
        f"is unknown and {finding}. If it is {choices}, head it so; if not, remove it, or start"
        " its heading with `note`"
    )


def _find_contents(cells: Sequence[str]) -> set[str]:
    """Return the kinds of content, other than text, that fit half of the cells that have a digit.

    A date in digits, such as 20240301, is both a `time` and a `number`. Cells such as `n/a` and
    `open` have no digit, and are not counted.
    """
    telling = {cell for cell in cells if not numbers.is_placeholder(cell)}
    counts = {
        "time": sum(is_date(cell) or is_open_end(cell) for cell in telling),
        "clock": sum(map(has_only_clock_times, telling)),
        "number": sum(
            numbers.is_number(cell.rstrip("% ")) and not timestamps.match_written_date(cell)
            for cell in telling
        ),
    }
    return {content for content, count in counts.items() if count and 2 * count >= len(telling)}


def _is_descriptive(heading: str) -> bool:
    """Return whether a heading names something that no field is, such as an address or an id."""
    words = [word for word in split_words(heading) if not word.isdigit()]
    if words and _matches(_DESCRIPTIVE_WORDS, words[-1]):
        return True
    return _matches(_DESCRIPTIVE_KEYS, matching_key(heading))


def _has_no_heading(heading: str) -> bool:
    """Return whether a heading is empty, a bare `#`, or what pandas puts for an empty one."""
    return heading in ("", "#") or heading.startswith("Unnamed: ")


def _is_near_miss(heading: str, field: TableField) -> bool:
    """Return whether a heading is a field's name with a typo, or with two if the name is long."""
    name = matching_key(field.name)
    if len(name) < _MIN_LENGTH_FOR_ONE_TYPO:
        return False
    typos = 2 if len(name) >= _MIN_LENGTH_FOR_TWO_TYPOS else 1
    return _is_within_typos(matching_key(heading), name, typos)


def _is_within_typos(first: str, second: str, typos: int) -> bool:
    """Return whether two words differ by at most so many added, lost, wrong or swapped letters."""
    while first and second and first[0] == second[0]:
        first = first[1:]
        second = second[1:]
    if first == second:
        return True
    if not typos:
        return False
    remainders = [(first[1:], second), (first, second[1:]), (first[1:], second[1:])]
    if first[:2] == second[:2][::-1]:
        remainders.append((first[2:], second[2:]))
    return any(_is_within_typos(*pair, typos - 1) for pair in remainders)


def _matches(expression: str, key: str) -> bool:
    """Return whether a whole key matches an expression. An empty key matches none."""
    return bool(key and re.fullmatch(expression, key))


def _name_column(headings: Sequence[str], column: int) -> str:
    """Name a column for messages: by its heading, or else by its position."""
    heading = headings[column]
    return f"the column {quote_cell(heading)}" if heading else f"column {column + 1}"


def _list_briefly(texts: Sequence[str]) -> str:
    """Join the first few of some texts with commas, and count the rest."""
    listed = ", ".join(texts[:_MAX_HEADINGS_LISTED])
    rest = len(texts) - _MAX_HEADINGS_LISTED
    return f"{listed} and {rest:,} more" if rest > 0 else listed

"""Print results to standard output, and messages to standard error.

A user's text is never read as markup, and its control characters are escaped. The library `rich`
is imported only when it is used, so that a usage error is reported quickly.
"""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import orjson

from stream.core.wording import escape_control_characters

if TYPE_CHECKING:
    from rich.table import Table

_NO_VALUE = "–"
_SIGNIFICANT_DIGITS = 4
_MAX_DECIMALS = 8
_MONEY_DECIMALS = 2
_MIN_WHOLE_MONEY = 1000  # From here on, cents would be more digits than any cost is known to.
_PIPE_WIDTH_COLUMNS = 160  # Wide enough for any of the tables, so that none is folded in a pipe.


def print_message(*lines: str) -> None:
    """Print lines that are not results to standard error."""
    for line in lines:
        print(escape_control_characters(line), file=sys.stderr, flush=True)


def print_json(data: Any) -> None:
    """Print one indented JSON value to standard output. Arrays become lists, and NaN null."""
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
    sys.stdout.buffer.write(orjson.dumps(data, option=options))


def print_results(*results: "Table | str") -> None:
    """Print tables and lines of text to standard output."""
    from rich.console import Console

    width = None if sys.stdout.isatty() else _PIPE_WIDTH_COLUMNS
    console = Console(width=width, highlight=False, markup=False, emoji=False)
    for result in results:
        console.print(escape_control_characters(result) if isinstance(result, str) else result)


def format_amount(value: float | None) -> str:
    """Format a number with about four significant digits, commas and no exponent.

    All digits before the point are kept. None, NaN and infinity become a dash.
    """
    if value is None or not math.isfinite(value):
        return _NO_VALUE
    if value == 0:
        return f"{value:.0f}"
    whole_digits = math.floor(math.log10(abs(value))) + 1
    decimals = min(max(_SIGNIFICANT_DIGITS - whole_digits, 0), _MAX_DECIMALS)
    return f"{value:,.{decimals}f}"


def format_money(value: float | None) -> str:
    """Format an amount of money with two decimals, or from 1,000 on as a whole number.

    An amount that would show as 0.00 keeps its first two digits, since a home's errors can cost
    that little. None, NaN and infinity become a dash.

    Examples
    --------
    >>> [format_money(value) for value in (3.14159, 250, 12345.6, 0.00123)]
    ['3.14', '250.00', '12,346', '0.0012']
    """
    if value is None or not math.isfinite(value):
        return _NO_VALUE
    rounded = round(abs(value), _MONEY_DECIMALS)
    if rounded >= _MIN_WHOLE_MONEY:
        return f"{value:,.0f}"
    if rounded or not round(value, _MAX_DECIMALS):
        return f"{value:z.{_MONEY_DECIMALS}f}"
    return f"{value:.{min(1 - math.floor(math.log10(abs(value))), _MAX_DECIMALS)}f}"


def format_percent(share: float | None) -> str:
    """Format a share of 1 as a percentage. None, NaN and infinity become a dash."""
    if share is None or not math.isfinite(share):
        return _NO_VALUE
    return f"{100 * share:.1f}%"


def build_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> "Table":
    """Build a table for `print_results`.

    The first `text_columns` columns are aligned left, and the others, which hold numbers, right.
    """
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(
        title=Text(escape_control_characters(title)),
        box=box.SIMPLE_HEAD,
        title_justify="left",
        pad_edge=False,
        min_width=len(title),  # A narrower table would fold its title.
    )
    for position, name in enumerate(header):
        heading = Text(escape_control_characters(name))
        is_text = position < text_columns
        table.add_column(heading, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(escape_control_characters(str(cell))) for cell in row))
    return table

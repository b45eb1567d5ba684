"""Write Markdown that a code host and the manual's generator both render alike."""

import re
from collections.abc import Iterable, Sequence


def as_code(value: object) -> str:
    """Return a value as inline code."""
    return f"`{value}`"


def join_code(values: Iterable[object]) -> str:
    """Return some values as inline code, with commas between them."""
    return ", ".join(map(as_code, values))


def join_blocks(*blocks: str) -> str:
    """Join headings, paragraphs and tables with blank lines, leaving out any that is empty."""
    return "\n\n".join(filter(None, blocks))


def to_one_line(text: str) -> str:
    """Return a text with each run of white space replaced by one space."""
    return " ".join(text.split())


def to_anchor(heading: str) -> str:
    """Return the fragment by which a link reaches a heading."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def format_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table, or an empty text if there is no row."""
    lines = [_format_row(row) for row in rows]
    if not lines:
        return ""
    return "\n".join([_format_row(headings), "|" + "---|" * len(headings), *lines])


def _format_row(cells: Sequence[str]) -> str:
    """Return one line of a table."""
    return "| " + " | ".join(to_one_line(cell).replace("|", r"\|") for cell in cells) + " |"

"""Read the code blocks of a Markdown page, and compare the output that it shows with the real one."""

import math
import re
from typing import NamedTuple

from markdown_it import MarkdownIt

# A figure is a number that the model computes, so a page's copy of it only has to be near.
_FIGURE = r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+(?![\d.]*\.\d)|(?= kWh|%))"
_ANY_NUMBER = r"(-?\d+(?:,\d{3})*?(?:\.\d+)?)"
_RELATIVE_TOLERANCE = 0.25
_TOLERANCE_IN_LAST_DIGITS = 5
_INSTRUCTION = re.compile(r"<!-- test: (.*?) -->\s*")


class Block(NamedTuple):
    """One code block of a page."""

    line: int  # Of its opening fence, from 1.
    language: str  # Empty if it names none, or is only indented.
    text: str
    instruction: str  # What the comment `<!-- test: ... -->` before it says, or empty.


def read_blocks(markdown):
    """Return every code block of some Markdown in order, also those in lists and quotations."""
    blocks = []
    instruction = ""
    for token in MarkdownIt().parse(markdown):
        if token.type in ("fence", "code_block"):
            blocks.append(Block(token.map[0] + 1, token.info.strip(), token.content, instruction))
        else:
            assert not instruction, f"no block follows the instruction {instruction!r}"
        comment = token.type == "html_block" and _INSTRUCTION.fullmatch(token.content)
        instruction = comment[1] if comment else ""
    return blocks


def split_commands(script):
    """Return the commands of a shell block, with continued lines joined and comments left out."""
    lines = re.sub(r"\s*\\\n\s*", " ", script).splitlines()
    commands = (re.sub(r"(^|\s)#\s.*", "", line).strip() for line in lines)
    return [command for command in commands if command]


def shows(shown, printed):
    """Return whether the text that a page shows is what was printed.

    Spacing does not count, and `...` stands for any text. A figure, which is a number with a
    decimal point or before `kWh` or `%`, may be off by a quarter or by five in its last digit.
    Everything else, such as words, dates and counts, must be the same.
    """
    shown = " ".join(shown.split())
    pattern = ""
    figures = []
    for index, piece in enumerate(re.split(rf"( ?\.\.\. ?|{_FIGURE})", shown)):
        if index % 2 == 0:
            pattern += re.escape(piece)
        elif "..." in piece:
            pattern += ".*?"
        else:
            pattern += _ANY_NUMBER
            figures.append(piece)
    match = re.fullmatch(pattern, " ".join(printed.split()))
    return bool(match) and all(map(_is_near, figures, match.groups()))


def _is_near(shown, printed):
    """Return whether a printed figure is near enough to the one that is shown."""
    last_digit = 10 ** -len(shown.partition(".")[2])
    return math.isclose(
        float(shown.replace(",", "")),
        float(printed.replace(",", "")),
        rel_tol=_RELATIVE_TOLERANCE,
        abs_tol=_TOLERANCE_IN_LAST_DIGITS * last_digit,
    )

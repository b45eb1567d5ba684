"""The quality codes of a reading, and the status words that map to them.

Files, data frames and messages may give a status with each reading, such as "estimated" or NEM12's
letter "E". All of them are parsed here, so a word means the same in each.
"""

import re

from stream.core.text_matching import Keywords, matching_key

ACTUAL = 0  # A measured value.
ESTIMATED = 1  # The value fills the window of recent readings, but is not learned or scored.
PROVISIONAL = 2  # A portfolio's sum that is nearly complete. It counts, and its score is marked.
MISSING = 3  # The value is void, whatever number came with the status.
UNKNOWN = 4  # The status was not recognised, so the value is taken as actual.
# A flag that the engine adds to any code above, for a reading during an announced event such as a
# shutdown. Such a reading is scored as usual, but not learned.
IN_EVENT = 8

# Headers of a column that may answer "is this estimated?" in place of giving a status.
YES_OR_NO_HEADERS = ("estimated", "estimate", "isestimated")
_YES_ANSWERS = {"1", "y", "yes", "true", "x", "ja"}
_MAX_ANSWER_LENGTH = len("false")  # A longer cell in such a column is parsed as a status.

_MISSING_KEYWORDS = Keywords(
    "n null none void error bad faulty fehlt gestort mangler manglende saknas puuttuva ontbreekt",
    substrings=(
        "invalid missing nodata notavailable unavailable ungultig fehlend ongeldig geengegevens"
        " ugyldig manquant sindatos"
    ),
)
_ESTIMATED_KEYWORDS = Keywords(
    "e s f est",  # The single letters are NEM12's quality flags.
    substrings=(
        "estim substitut interpol ersatz geschatz geschat beregnet beraknad anslaet arvio stimat"
        " reconstitu"
    ),
)
_ACTUAL_KEYWORDS = Keywords(
    "a r ok w real actual valid good measured malt matt wahrer gemessen reel reelle",
    substrings="valid",
)
# These contain a keyword of an actual reading, and mean its opposite.
_NOT_VALID_STATUSES = ("notvalid", "nonvalid")
# A phrase such as "not estimated" or "no error", whose keyword must not count.
_DENIED_DEFECT = re.compile(
    r"\b(?:not|non|no)[\s_-]?(?:estimat|interpol|substitut|error|missing)[a-z]*", re.IGNORECASE
)


def parse_quality(cell: str, header: str = "quality") -> int:
    """Return the quality code that a reading's status stands for.

    Parameters
    ----------
    cell : str
        The status as it was written. An empty one means an actual reading.
    header : str
        The name of the status column. A column named "estimated" may also hold yes or no. A column
        named "notes" is free text, in which only a mention of an estimate counts.

    Returns
    -------
    int
        `ACTUAL`, `ESTIMATED`, `MISSING`, or `UNKNOWN` for a word that is not recognised.
    """
    cell = _DENIED_DEFECT.sub("", cell)
    # pandas writes a column of 0 and 1 as "0.0" and "1.0" if any of its cells is empty.
    status = matching_key(cell.strip().removesuffix(".0"))
    column = matching_key(header)
    if column in YES_OR_NO_HEADERS and len(status) <= _MAX_ANSWER_LENGTH:
        is_estimated = status in _YES_ANSWERS or _ESTIMATED_KEYWORDS.found_in(cell)
        return ESTIMATED if is_estimated else ACTUAL
    if column == "notes":
        return ESTIMATED if "estimat" in status else ACTUAL
    if status in _NOT_VALID_STATUSES or _MISSING_KEYWORDS.found_in(cell):
        return MISSING
    if _ESTIMATED_KEYWORDS.found_in(cell):
        return ESTIMATED
    if not status or _ACTUAL_KEYWORDS.found_in(cell):
        return ACTUAL
    return UNKNOWN

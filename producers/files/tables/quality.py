"""What a status column says of the value beside it."""

from producers.files.cells import vocabulary
from producers.files.cells.vocabulary import Terms

ACTUAL, ESTIMATED, MISSING, UNKNOWN = range(4)

_MISSING = Terms(
    "n null none void error bad faulty fehlt gestort mangler manglende saknas puuttuva ontbreekt",
    "invalid missing nodata notavailable unavailable ungultig fehlend ongeldig geengegevens ugyldig"
    " manquant sindatos",
)
_ESTIMATED = Terms(
    "e s f est",
    "estim substitut interpol ersatz geschatz geschat beregnet beraknad anslaet arvio stimat"
    " reconstitu",
)
_ACTUAL = Terms(
    "a r ok w real actual valid good measured malt matt wahrer gemessen reel reelle", "valid"
)
_YES = {"1", "y", "yes", "true", "x", "ja"}


def quality_of(header: str, cell: str) -> int:
    """A column named `estimated` may also hold yes or no."""
    word = vocabulary.key(cell)
    if vocabulary.key(header) in ("estimated", "estimate", "isestimated") and len(word) < 6:
        return ESTIMATED if word in _YES or _ESTIMATED.name(cell) else ACTUAL
    if vocabulary.key(header) == "notes":
        return ESTIMATED if "estimat" in word else ACTUAL
    if _MISSING.name(cell):
        return MISSING
    if _ESTIMATED.name(cell):
        return ESTIMATED
    return ACTUAL if not word or _ACTUAL.name(cell) else UNKNOWN

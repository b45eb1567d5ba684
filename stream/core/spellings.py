"""Match the names that Unicode can write in two ways.

An "é" is one character in the *composed* form, NFC, and a letter followed by an accent in the
*decomposed* form, NFD. They look alike. Keyboards write the first, and macOS names files in the
second. A name's *spelling* is the form in which it is written.
"""

import unicodedata
from collections.abc import Iterable


def compose(name: str) -> str:
    """Return a name in its composed form."""
    return unicodedata.normalize("NFC", name)


class Spellings:
    r"""Some known names, such as meters' ids, which are found under any spelling.

    A known name keeps its own spelling, because stored state and other programs refer to it so.

    Examples
    --------
    >>> Spellings(["Caf\u00e9"]).resolve("Cafe\u0301") == "Caf\u00e9"
    True
    """

    def __init__(self, names: Iterable[str]) -> None:
        """Take the known names."""
        self._known = set(names)
        self._by_composed = {compose(name): name for name in sorted(self._known)}

    def resolve(self, name: str) -> str:
        """Return the known spelling of a name, or the name itself if there is none."""
        return name if name in self._known else self._by_composed.get(compose(name), name)

    def resolve_or_add(self, name: str) -> str:
        """Return the known spelling of a name. If there is none, this one becomes known."""
        return name if name in self._known else self._by_composed.setdefault(compose(name), name)

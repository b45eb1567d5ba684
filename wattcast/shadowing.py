"""Say so when a user's own file hides one of the packages that Wattcast installs beside itself."""

from importlib.util import find_spec
from pathlib import Path


def check_packages() -> None:
    """Raises `ImportError`, naming the file and the cure."""
    for name in ("stream", "producers", "consumers"):
        found = find_spec(name)
        if found and found.origin and Path(found.origin).parents[1] != Path(__file__).parents[1]:
            is_package = found.submodule_search_locations is not None
            theirs = Path(found.origin).parent if is_package else Path(found.origin)
            raise ImportError(
                f"{theirs} hides Wattcast's own package {name!r}; rename it, as to"
                f" my_{theirs.name}, or move it out of the folder that Python starts in"
            )

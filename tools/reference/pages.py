"""Put the generated sections into the pages of the reference."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from tools.reference import api, commands, messages, metrics, settings, views

REFERENCE_FOLDER = Path(__file__).parents[2] / "docs" / "reference"

# For each page, the function that returns its sections' Markdown by their names.
SECTIONS_BY_PAGE: dict[str, Callable[[], dict[str, str]]] = {
    "api.md": api.build_sections,
    "commands.md": commands.build_sections,
    "messages.md": messages.build_sections,
    "metrics.md": metrics.build_sections,
    "settings.md": settings.build_sections,
    "views.md": views.build_sections,
}

_END = "<!-- end of generated -->"
_SECTION = re.compile(rf"(?P<start><!-- generated: (?P<name>\S+) -->).*?{_END}", re.DOTALL)


def render_page(name: str) -> str:
    """Return the text that a page of the reference should have, with its sections up to date."""
    text = (REFERENCE_FOLDER / name).read_text("utf-8")
    return fill_sections(text, SECTIONS_BY_PAGE[name]())


def fill_sections(text: str, sections: Mapping[str, str]) -> str:
    """Return a page's text with the content of each of its sections replaced.

    Raises
    ------
    ValueError
        If the page has no place for one of `sections`, or has a place for any other.
    """
    placed_names = {match["name"] for match in _SECTION.finditer(text)}
    if unmatched := placed_names.symmetric_difference(sections):
        raise ValueError(
            f"the page and its generator differ in the sections {', '.join(sorted(unmatched))}"
        )
    return _SECTION.sub(
        lambda match: f"{match['start']}\n\n{sections[match['name']]}\n\n{_END}", text
    )

"""Every link and every mention of a page leads somewhere, also where the manual's build does not look."""

import re

import pytest

from tests.support.commands import ROOT
from tools.reference.markdown import to_anchor

DOCS = ROOT / "docs"
PAGES = sorted(DOCS.rglob("*.md"))
FOLDERS_THAT_NAME_PAGES = (
    "benchmarks",
    "consumers",
    "deploy",
    "producers",
    "stream",
    "tools",
    "training",
    "wattcast",
)


def read_prose(page):
    """Return a page's text without its blocks of code."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def leads_somewhere(path, anchor):
    """Return whether a file exists, and has a heading with the anchor that a code host gives it."""
    if not anchor or not path.is_file():
        return path.exists()
    return anchor in map(to_anchor, re.findall(r"(?m)^#+ (.+)", read_prose(path)))


def list_broken_links(page):
    links = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", read_prose(page))
    return [
        f"{path}#{anchor}"
        for path, anchor in links
        if not leads_somewhere(page.parent / path if path else page, anchor)
    ]


def test_a_link_to_a_missing_page_or_heading_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A desk's day\n[a](#a-desks-day) [b](page.md#week) [c](gone.md)\n")
    assert list_broken_links(page) == ["page.md#week", "gone.md#"]


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_every_link_of_a_page_works_on_a_code_host(page):
    assert list_broken_links(page) == []


def test_every_page_that_the_source_or_an_alert_names_exists():
    files = [ROOT / "docker-compose.yml"]
    for folder in FOLDERS_THAT_NAME_PAGES:
        for pattern in ("*.py", "*.toml", "*.y*ml"):
            files += (ROOT / folder).rglob(pattern)
    mentions = {
        mention
        for file in files
        for mention in re.findall(r"\b(docs/[\w/-]+\.md)(?:#([\w-]+))?", file.read_text("utf-8"))
    }
    assert len(mentions) > 20
    assert [
        (path, anchor) for path, anchor in mentions if not leads_somewhere(ROOT / path, anchor)
    ] == []


def test_every_heading_that_a_message_names_exists():
    mentions = []
    for folder in FOLDERS_THAT_NAME_PAGES:
        for file in (ROOT / folder).rglob("*.py"):
            source = re.sub(r'"\n +f?"', "", file.read_text("utf-8"))  # Joins a message's lines.
            mentions += re.findall(r"see `([^`]+)` in (docs/[\w/-]+\.md)", source)
    assert len(mentions) > 4
    assert [
        (heading, path)
        for heading, path in mentions
        if not leads_somewhere(ROOT / path, to_anchor(heading))
    ] == []


def test_every_page_is_in_the_navigation_and_in_the_index():
    names = {page.relative_to(DOCS).as_posix() for page in PAGES}
    navigation = re.findall(r"(?m)- (\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"))
    index = re.findall(r"\]\(([^)#]+\.md)", (DOCS / "index.md").read_text("utf-8"))
    assert set(navigation) == names
    assert {"index.md", *index} == names

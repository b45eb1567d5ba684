"""The generated reference is current, and the source describes all that it lists."""

import inspect
import re
from typing import get_args

import pytest

import wattcast
from stream.core.errors import RejectionReason
from stream.meters.check_settings import FindingCode
from stream.meters.gates import BUILT_IN_GATES
from tools.reference.api import list_members
from tools.reference.pages import REFERENCE_FOLDER, SECTIONS_BY_PAGE, fill_sections, render_page
from wattcast.settings import Settings

END = "<!-- end of generated -->"


def list_public_functions():
    """Yield the name of each public function and method, with the function."""
    for name in wattcast.__all__:
        export = getattr(wattcast, name)
        if not inspect.isclass(export):
            yield name, export
            continue
        for member_name, member in list_members(export).items():
            if not isinstance(member, property):
                yield f"{name}.{member_name}", member


def has_section(subject, title):
    return f"\n{title}\n---" in inspect.getdoc(subject)


@pytest.mark.parametrize("page", SECTIONS_BY_PAGE)
def test_a_generated_page_is_current(page):
    is_current = (REFERENCE_FOLDER / page).read_text("utf-8") == render_page(page)
    assert is_current, f"docs/reference/{page} is out of date: run `make reference`"


def test_a_groups_meters_are_not_described_as_a_portfolios_members():
    assert "The ids of the group's meters" in render_page("settings.md")


def test_a_commands_table_has_its_flags_that_take_lists_and_those_after_them():
    _, section = (REFERENCE_FOLDER / "commands.md").read_text("utf-8").split("## wattcast send\n")
    flags = re.findall(r"(?m)^\| `(--[^`]+)`", section.partition("\n## ")[0])
    assert flags == ["--speed NUMBER", "--weather PATH", "--runs", "--config PATH"]


def test_filling_a_section_keeps_the_text_around_it():
    page = f"Before\n<!-- generated: a -->\nold\n{END}\nAfter"
    assert fill_sections(page, {"a": r"new \1"}) == (
        f"Before\n<!-- generated: a -->\n\nnew \\1\n\n{END}\nAfter"
    )


def test_a_section_that_has_no_place_in_its_page_is_refused():
    with pytest.raises(ValueError, match="sections b"):
        fill_sections(f"<!-- generated: a -->\n{END}", {"a": "", "b": ""})


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("settings.md", Settings.model_fields),
        ("messages.md", get_args(RejectionReason)),
        ("checks.md", FindingCode),
        ("../concepts/gates.md", BUILT_IN_GATES),
    ],
    ids=["settings", "rejections", "findings", "gates"],
)
def test_every_name_has_a_row_in_its_page(page, names):
    first_cells = " ".join(
        re.findall(r"(?m)^\|[^|]+", (REFERENCE_FOLDER / page).read_text("utf-8"))
    )
    assert [name for name in names if f"`{name}`" not in first_cells] == []


def test_every_public_name_has_an_example():
    exports = [(name, getattr(wattcast, name)) for name in wattcast.__all__]
    subjects = [*exports, *list_public_functions()]
    assert [name for name, subject in subjects if not has_section(subject, "Examples")] == []


def test_every_parameter_of_a_public_function_is_described():
    undescribed = []
    for name, function in list_public_functions():
        # A line that describes parameters starts with their names, and is not indented.
        heads = re.findall(r"(?m)^([\w*, ]+?)(?: : .*)?\n    ", inspect.getdoc(function))
        described = {"self", "cls", *re.findall(r"\w+", " ".join(heads))}
        parameters = inspect.signature(function).parameters
        undescribed += [f"{name}({each})" for each in parameters if each not in described]
    assert undescribed == []


def test_every_public_function_that_returns_something_says_what():
    silent = [
        name
        for name, function in list_public_functions()
        if inspect.signature(function).return_annotation is not None
        and not has_section(function, "Returns")
    ]
    assert silent == []

"""Describe every public name of `wattcast`, from its signature and its NumPy-style docstring."""

import ast
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import griffe

import wattcast
from tools.reference.markdown import (
    as_code,
    format_table,
    join_blocks,
    join_code,
    to_anchor,
    to_one_line,
)

_OWN_PACKAGES = ("wattcast", "consumers", "producers", "stream")
_LINE_WIDTH = 100
_CATEGORIES = ("Functions", "Forecasters", "Results", "Estimators", "Error measures", "Errors")


def build_sections() -> dict[str, str]:
    """Return the section `api`: a list of the public names, and then each in full."""
    names_by_category: dict[str, list[str]] = {category: [] for category in _CATEGORIES}
    for name in sorted(wattcast.__all__, key=str.lower):
        names_by_category[_categorise(name)].append(name)

    index = (
        (category, ", ".join(_link(name, _title_export(name)) for name in names))
        for category, names in names_by_category.items()
    )
    blocks = [format_table(("Kind", "Names"), index)]
    titles_by_member: dict[Any, str] = {}
    for category, names in names_by_category.items():
        blocks.append(f"## {category}")
        for name in names:
            export = getattr(wattcast, name)
            blocks += [f"### {_title_export(name)}", *_describe(f"wattcast.{name}", export)]
            if inspect.isclass(export):
                blocks += _describe_members(export, titles_by_member)
    return {"api": join_blocks(*blocks)}


def list_members(cls: type) -> dict[str, Any]:
    """Return the public methods and properties that Wattcast defines for a class, by name."""
    members = {}
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] in _OWN_PACKAGES:
            for name, member in vars(base).items():
                is_method = inspect.isfunction(member) or isinstance(member, classmethod)
                if not name.startswith("_") and (is_method or isinstance(member, property)):
                    members[name] = member.__func__ if isinstance(member, classmethod) else member
    return members


def _categorise(name: str) -> str:
    """Return the heading under which a public name is listed."""
    export = getattr(wattcast, name)
    is_estimator = export.__module__.startswith("stream.estimators.")
    if not inspect.isclass(export):
        return "Error measures" if is_estimator else "Functions"
    if issubclass(export, Exception):
        return "Errors"
    if is_estimator:
        return "Estimators"
    return "Forecasters" if name.endswith("Forecaster") else "Results"


def _title_export(name: str) -> str:
    """Return a public name's heading. Anchors ignore case, so that of a class says "class"."""
    return f"class {name}" if inspect.isclass(getattr(wattcast, name)) else name


def _link(text: str, title: str) -> str:
    """Return a link to a heading of the same page."""
    return f"[{as_code(text)}](#{to_anchor(title)})"


def _describe_members(cls: type, titles_by_member: dict[Any, str]) -> Iterator[str]:
    """Yield the Markdown blocks that describe a class's public methods and properties.

    `titles_by_member` has the heading of each member that is already described, and gains the new
    ones. A member that an earlier class shares only gets a link to that heading.
    """
    members = list_members(cls)
    shared = [
        _link(name, titles_by_member[member])
        for name, member in members.items()
        if member in titles_by_member
    ]
    if shared:
        yield f"It also has these, which are described above: {', '.join(shared)}."
    for name, member in members.items():
        if member not in titles_by_member:
            title = f"{cls.__name__}.{name}"
            titles_by_member[member] = title
            yield f"#### {title}"
            yield from _describe(title, member)


def _describe(name: str, subject: Any) -> Iterator[str]:
    """Yield the signature of a function, a class or a property, and then its docstring."""
    function = subject.__init__ if inspect.isclass(subject) else subject
    annotations = {}
    if isinstance(subject, property):
        yield "This is a property."
    elif inspect.isclass(subject) and issubclass(subject, Exception):
        yield f"It derives from {join_code(base.__name__ for base in subject.__bases__)}."
    elif _is_written_by_hand(function):
        yield _format_signature(name, function)
        annotations = _read_annotations(function)
    docstring = griffe.Docstring(inspect.getdoc(subject) or "")
    for section in docstring.parse("numpy", warnings=False):
        yield from _format_section(section, annotations)


def _is_written_by_hand(function: Any) -> bool:
    """Return whether a function has a source file. A dataclass's generated constructor has none."""
    return inspect.isfunction(function) and function.__code__.co_filename.endswith(".py")


def _format_signature(name: str, function: Any) -> str:
    """Return a function's signature, without its annotations, as a block of code."""
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    line = f"{name}{inspect.Signature(parameters)}"
    lines = textwrap.fill(line, _LINE_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{lines}\n```"


def _read_annotations(function: Any) -> dict[str, str]:
    """Return each parameter's annotation as text, by name, unless it has none or is `Any`.

    They are read from the source, because each version of Python prints them in its own way.
    """
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    definition = tree.body[0]
    assert isinstance(definition, ast.FunctionDef)
    types = {
        node.arg: ast.unparse(node.annotation).removesuffix(" | None").replace(" | ", " or ")
        for node in ast.walk(definition.args)
        if isinstance(node, ast.arg) and node.annotation
    }
    return {name: text for name, text in types.items() if text != "Any"}


def _format_section(section: griffe.DocstringSection, annotations: dict[str, str]) -> Iterator[str]:
    """Yield the blocks of one section of a docstring."""
    if isinstance(section, griffe.DocstringSectionText):
        yield section.value
    elif isinstance(section, griffe.DocstringSectionParameters):
        yield _format_named_items("Parameter", section.value, annotations)
    elif isinstance(section, griffe.DocstringSectionAttributes):
        yield _format_named_items("Attribute", section.value, {})
    elif isinstance(section, griffe.DocstringSectionReturns):
        for item in section.value:
            yield f"**Returns** {as_code(item.name or item.annotation)}: {item.description.strip()}"
    elif isinstance(section, griffe.DocstringSectionRaises | griffe.DocstringSectionWarns):
        verb = section.kind.value.capitalize()
        for error in section.value:
            yield f"**{verb}** {as_code(error.annotation)}: {to_one_line(error.description)}"
    elif isinstance(section, griffe.DocstringSectionExamples):
        for kind, text in section.value:
            is_code = kind is griffe.DocstringSectionKind.examples
            yield f"```pycon\n{text}\n```" if is_code else text
    elif isinstance(section, griffe.DocstringSectionAdmonition):  # As "Notes" and "References".
        yield f"**{section.title}**"
        text = section.value.description
        yield re.sub(r"(?m)^(\w+) : ", r"- `\1`: ", text) if section.title == "See Also" else text
    else:
        raise ValueError(f"a docstring has a section of {section.kind.value}, which has no format")


def _format_named_items(heading: str, items: Any, annotations: dict[str, str]) -> str:
    """Return a table of parameters or attributes. Neighbours with one description share a row."""
    rows = []
    for description, group in itertools.groupby(items, lambda item: item.description):
        types_by_name = {
            name: item.annotation or annotations.get(name, "")
            for item in group
            for name in item.name.split(", ")
        }
        types = set(types_by_name.values())
        shared_type = types.pop() if len(types) == 1 else ""
        rows.append((join_code(types_by_name), shared_type and as_code(shared_type), description))
    if not any(shown_type for _, shown_type, _ in rows):
        return format_table((heading, "Meaning"), ((names, text) for names, _, text in rows))
    return format_table((heading, "Type", "Meaning"), rows)

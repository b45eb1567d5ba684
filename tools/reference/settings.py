"""Describe every setting, with a table for each component and for each nested table of TOML."""

import inspect
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel

from stream.meters.fleet import MeterSettings
from stream.meters.spec import MeterSpec
from tools.reference.json_schema import Schema, describe_default, describe_type
from tools.reference.markdown import as_code, format_table
from wattcast.settings import Settings

# A schema has a setting's validated form, and these are written in another.
_VALUES_AS_WRITTEN = {"calendars": "table or path", "gates": "list of (text or table)"}


def build_sections() -> dict[str, str]:
    """Return a table of the fields that each model of settings declares, by the model's name."""
    definitions = _collect_schemas()
    sections = {}
    for owner, holder in _find_models(Settings).items():
        names = [name for name in inspect.get_annotations(owner) if name in owner.model_fields]
        # A subclass may describe a field otherwise, so the model's own schema comes first.
        schema = definitions.get(owner.__name__) or definitions[holder.__name__]
        rows = [_build_row(owner, name, schema, definitions) for name in names]
        if rows:
            sections[owner.__name__] = format_table(("Key", "Values", "Default", "Meaning"), rows)
    return sections


def _collect_schemas() -> dict[str, Schema]:
    """Return the JSON Schema of `Settings` and of each model inside it, by the model's name."""
    schema = Settings.model_json_schema()
    return {Settings.__name__: schema, **schema["$defs"]}


def _find_models(root: type[BaseModel]) -> dict[type[BaseModel], type[BaseModel]]:
    """Map each class that declares settings to a model whose schema has those fields.

    The classes are `root`, the models in its fields at any depth, and all their base classes. A
    base class has no schema of its own, so it maps to the model that inherits from it.
    """
    holders: dict[type[BaseModel], type[BaseModel]] = {}
    pending = [root]
    while pending:
        holder = pending.pop()
        for owner in holder.__mro__:
            if issubclass(owner, BaseModel) and owner is not BaseModel and owner not in holders:
                holders[owner] = holder
                for field in owner.model_fields.values():
                    pending.extend(_list_models_in(field.annotation))
    return holders


def _list_models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield each model that a type annotation mentions, at any depth."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _list_models_in(argument)


def _build_row(
    owner: type[BaseModel], name: str, schema: Schema, definitions: dict[str, Schema]
) -> tuple[str, str, str, str]:
    """Return a setting's key, values, default and description."""
    field = schema["properties"][name]
    values = describe_type(field, with_null=False).replace("object", "table")
    for model_name, definition in definitions.items():
        if model_name in values.replace("(", " ").replace(")", " ").split():
            values = values.replace(model_name, "text" if "enum" in definition else "table")
    default = field.get("default")
    if owner is MeterSettings:  # None there means "not given", and the spec has the default.
        default = MeterSpec.model_fields[name].default
    is_required = owner.model_fields[name].is_required()
    shown_default = "required" if is_required else describe_default(default)
    return as_code(name), _VALUES_AS_WRITTEN.get(name, values), shown_default, field["description"]

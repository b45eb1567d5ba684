"""Describe every field of every public message, from the models that also give the schemas."""

from stream.messages.schemas import MODELS
from tools.reference.json_schema import Schema, describe_default, describe_type
from tools.reference.markdown import as_code, format_table, join_blocks, to_one_line


def build_sections() -> dict[str, str]:
    """Return the section `messages`: each message, followed by the objects that it contains."""
    blocks = []
    for name, model in MODELS.items():
        schema = model.model_json_schema()
        blocks += [
            f"### {name.replace('_', ' ').capitalize()} message",
            _describe_object(schema),
            f"The JSON Schema is [{name}.json](../schemas/{name}.json).",
        ]
        for title, definition in schema.get("$defs", {}).items():
            if "properties" in definition:
                blocks += [f"#### {title}", _describe_object(definition)]
    return {"messages": join_blocks(*blocks)}


def _describe_object(schema: Schema) -> str:
    """Return an object's description, without any example in Python, and a table of its fields."""
    description = schema["description"].partition("\nExamples\n")[0]
    rows = (
        (
            as_code(name),
            describe_type(field),
            "required"
            if name in schema.get("required", ())
            else describe_default(field.get("default")),
            field["description"],
        )
        for name, field in schema.get("properties", {}).items()
    )
    table = format_table(("Field", "Values", "Default", "Meaning"), rows)
    return join_blocks(to_one_line(description), table)

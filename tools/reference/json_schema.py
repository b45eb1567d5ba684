"""Put the types and the defaults of a JSON Schema's fields into words."""

import json
from typing import Any

from tools.reference.markdown import as_code, join_code

Schema = dict[str, Any]

_WORD_BY_FORMAT = {
    "date": "date",
    "date-time": "time with offset",
    "duration": "duration",
    "file-path": "path",
    "password": "secret text",
    "path": "path",
    "time": "time of day",
}
_WORD_BY_TYPE = {
    "array": "list",
    "boolean": "true or false",
    "integer": "integer",
    "null": "null",
    "number": "number",
    "object": "object",
    "string": "text",
}
# A bound as large as this only guards against nonsense, and would clutter a table.
_SMALLEST_UNSTATED_BOUND = 1e7


def describe_type(schema: Schema, *, with_null: bool = True) -> str:
    """Return the values that a field allows, in words. Another model is given by its name."""
    if "$ref" in schema:
        return str(schema["$ref"].rpartition("/")[2])
    if "const" in schema:
        return as_code(schema["const"])
    if "enum" in schema:
        return join_code(schema["enum"])
    if "anyOf" in schema:
        options = [
            option for option in schema["anyOf"] if with_null or option.get("type") != "null"
        ]
        words = (describe_type(option, with_null=with_null) for option in options)
        return " or ".join(dict.fromkeys(words))
    if schema.get("items"):
        item = describe_type(schema["items"], with_null=with_null)
        return f"list of ({item})" if " or " in item else f"list of {item}"
    if schema.get("format") in _WORD_BY_FORMAT:
        return _WORD_BY_FORMAT[schema["format"]]
    return _WORD_BY_TYPE.get(schema.get("type", ""), "any") + _describe_bounds(schema)


def _describe_bounds(schema: Schema) -> str:
    """Return the bounds of a number as the end of a phrase, such as " from 1 to 365"."""
    words = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to"}
    phrases = [
        f" {word} {schema[key]:,.10g}"
        for key, word in words.items()
        if key in schema and abs(schema[key]) < _SMALLEST_UNSTATED_BOUND
    ]
    return "".join(phrases)


def describe_default(value: object) -> str:
    """Return a default as inline code, or an empty text if it is null, empty or a table."""
    if value is None or value in ("", [], ()) or isinstance(value, dict):
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return as_code(value if isinstance(value, str) else json.dumps(value))

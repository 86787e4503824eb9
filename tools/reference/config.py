"""The schema and tables of the config, as a YAML file writes it."""

import ast
from collections.abc import Iterator
from inspect import getsource
from itertools import pairwise
from typing import Any

import msgspec
from msgspec import inspect

from ommhp.config import Config
from ommhp.config.durations import format_duration

Schema = dict[str, Any]

_ROOT = inspect.type_info(Config)
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_DEFINITIONS = {
    "duration": {"type": "string", "pattern": r"^(\d*\.?\d+ *[A-Za-z]* *)+$"},
    "variable": {"type": "string", "pattern": r"\$\{[^}]+\}"},
}


def schema() -> Schema:
    return {"title": "ommhp config", **_schema(_ROOT), "$defs": _DEFINITIONS}


def tables() -> dict[str, list[tuple[str, ...]]]:
    found: dict[str, list[tuple[str, ...]]] = {}
    for key, field, meaning in settings():
        section = key.partition(".")[0] if "." in key else "top"
        default = _shown(_default(field))
        row = f"`{key}`", " or ".join(_takes(field.type)), f"`{default}`", meaning
        found.setdefault(section, [("Key", "Takes", "Default", "Meaning")]).append(row)
    return found


def settings(
    kind: inspect.Type = _ROOT, prefix: str = ""
) -> Iterator[tuple[str, inspect.Field, str]]:
    assert isinstance(kind, inspect.StructType)
    for field in kind.fields:
        if not isinstance(_bare(field.type), inspect.StructType):
            yield prefix + field.encode_name, field, description(kind, field)
        for inner, _ in _options(field.type):
            if isinstance(inner, inspect.StructType):
                yield from settings(inner, f"{prefix}{field.encode_name}.")


def description(section: inspect.StructType, field: inspect.Field) -> str:
    """The docstring that follows the field."""
    (definition,) = ast.parse(getsource(section.cls)).body
    for first, second in pairwise(ast.iter_child_nodes(definition)):
        match first, second:
            case ast.AnnAssign(ast.Name(field.name)), ast.Expr(ast.Constant(str(text))):
                return " ".join(text.split())
    return ""


def _bare(kind: inspect.Type) -> inspect.Type:
    return _bare(kind.type) if isinstance(kind, inspect.Metadata) else kind


def _options(kind: inspect.Type, duration: bool = False) -> Iterator[tuple[inspect.Type, bool]]:
    """Each type that a value may have, and whether a number there is a duration."""
    if isinstance(kind, inspect.Metadata):
        yield from _options(kind.type, duration or "duration" in (kind.extra or {}))
    elif isinstance(kind, inspect.UnionType):
        for member in kind.types:
            yield from _options(member, duration)
    else:
        yield kind, duration


def _schema(kind: inspect.Type) -> Schema:
    match _bare(kind):
        case inspect.StructType(fields=fields) as section:
            properties = {field.encode_name: _property(section, field) for field in fields}
            closed = {"properties": properties, "additionalProperties": False}
            return {"type": ["object", "null"], **closed}
        case inspect.DictType(value_type=inspect.StrType()):  # a client judges its own properties
            return {"type": ["object", "null"]}
        case inspect.DictType(value_type=value):
            return {"type": ["object", "null"], "additionalProperties": _schema(value)}
    forms = [form for option in _options(kind) for form in _forms(*option)]
    return {"anyOf": [*forms, {"$ref": "#/$defs/variable"}]}


def _property(section: inspect.StructType, field: inspect.Field) -> Schema:
    notes: Schema = {"description": text} if (text := description(section, field)) else {}
    if not isinstance(_bare(field.type), inspect.StructType):
        notes["default"] = _default(field)
    return notes | _schema(field.type)


def _forms(kind: inspect.Type, duration: bool) -> list[Schema]:
    match kind:
        case inspect.IntType() | inspect.FloatType():
            bounds = {word: getattr(kind, name) for name, word in _BOUNDS.items()}
            number = {"type": "integer" if isinstance(kind, inspect.IntType) else "number"}
            number |= {word: bound for word, bound in bounds.items() if bound is not None}
            return [number, {"$ref": "#/$defs/duration"}] if duration else [number]
        case inspect.StructType():
            return [_schema(kind)]
        case inspect.LiteralType(values=values):
            return [{"enum": list(values)}]
        case inspect.VarTupleType(item_type=item):  # or one line with commas
            return [{"type": "array", "items": _schema(item)}, {"type": "string"}]
        case inspect.StrType():  # `404` and `on` are text to us, whatever they are to YAML
            return [{"type": ["string", "number", "boolean"]}]
    return [{"type": {inspect.BoolType: "boolean", inspect.NoneType: "null"}[type(kind)]}]


def _takes(kind: inspect.Type) -> Iterator[str]:
    nouns = {
        inspect.IntType: "integer",
        inspect.FloatType: "number",
        inspect.StrType: "text",
        inspect.BoolType: "boolean",
        inspect.NoneType: "`null`",
        inspect.DictType: "mapping",
        inspect.StructType: "section",
    }
    for option, duration in _options(kind):
        if isinstance(option, inspect.LiteralType):
            yield from (f"`{value}`" for value in option.values)
        elif isinstance(option, inspect.VarTupleType):
            yield f"list of {' or '.join(_takes(option.item_type))}"
        else:
            yield "duration" if duration else nouns[type(option)]


def _default(field: inspect.Field) -> Any:
    if field.required:
        return "(required)"
    value = field.default_factory() if field.default is msgspec.NODEFAULT else field.default
    if isinstance(value, float) and any(duration for _, duration in _options(field.type)):
        return format_duration(value)
    return value


def _shown(value: Any) -> str:
    return msgspec.json.format(msgspec.json.encode(value), indent=0).decode().replace('"', "")

"""Between structs and stored records, which go by the names in `schema.yaml`."""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import yaml
from msgspec import Struct, inspect

from ommhp.state.storage.migrations import migrate

_TAG = "type"
_NESTED = (list, tuple, dict, Struct)


class Record(NamedTuple):
    name: str
    fields: dict[str, str]
    """The Python name of each stored one."""


def _names(entry: str) -> tuple[str, str]:
    stored, _, python = entry.partition("=")
    return stored, python or stored


RECORDS = {
    _names(record)[1]: Record(_names(record)[0], dict(map(_names, fields.split())))
    for record, fields in yaml.safe_load((files(__package__) / "schema.yaml").read_text()).items()
}
"""By the name of the Python class."""


def to_stored(value: object) -> object:
    if not isinstance(value, _NESTED):
        return value
    if isinstance(value, list | tuple):
        return [to_stored(item) for item in value]
    if isinstance(value, dict):
        return {key: to_stored(item) for key, item in value.items()}
    if (record := RECORDS.get(type(value).__name__)) is None:
        return value
    tag = {_TAG: record.name} if value.__struct_config__.tag else {}
    return tag | {name: to_stored(getattr(value, own)) for name, own in record.fields.items()}


def from_stored(data: object, kind: Any, version: int) -> object:
    """Plain `data` that format `version` wrote, as `msgspec.convert` takes it for a `kind`."""
    return _read(data, _type_info(kind), version)


_type_info = cache(inspect.type_info)


def _read(data: Any, kind: inspect.Type, version: int) -> object:
    if not isinstance(data, _NESTED):
        return data
    match kind, data:
        case inspect.Metadata(), _:
            return _read(data, kind.type, version)
        case inspect.UnionType(), dict() | list():
            return _read(data, _member_for(data, kind), version)
        case inspect.ListType(), list():
            return [_read(item, kind.item_type, version) for item in data]
        case inspect.TupleType(), list():
            parts = zip(data, kind.item_types, strict=True)
            return [_read(item, own, version) for item, own in parts]
        case inspect.DictType(), dict():
            return {key: _read(item, kind.value_type, version) for key, item in data.items()}
        case inspect.StructType(), dict():
            return _read_record(data, kind, version)
    return data


def _member_for(data: object, union: inspect.UnionType) -> inspect.Type:
    """A union has one member that is a record or a list, or records that bear their names."""
    for kind in union.types:
        match kind, data:
            case inspect.StructType(), dict():
                if not kind.tag or data.get(_TAG) == _record_of(kind).name:
                    return kind
            case inspect.ListType() | inspect.TupleType(), list():
                return kind
    return inspect.AnyType()


def _read_record(data: dict[str, Any], kind: inspect.StructType, version: int) -> object:
    record, types = _record_of(kind), {field.name: field.type for field in kind.fields}
    migrate(record.name, data, version)
    read = {
        own: _read(data[name], types[own], version)
        for name, own in record.fields.items()
        if name in data
    }
    return read | {kind.tag_field: kind.tag} if kind.tag_field else read


def _record_of(kind: inspect.StructType) -> Record:
    name = kind.cls.__name__
    return RECORDS.get(name) or Record(name, {field.name: field.name for field in kind.fields})

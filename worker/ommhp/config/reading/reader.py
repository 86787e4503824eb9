"""A tree of text as settings, led by the types that the settings declare."""

import difflib
import math
from collections.abc import Iterator
from typing import Any

from msgspec import inspect

from ommhp.config.durations import format_duration, parse_duration
from ommhp.config.reading.tree import Expanded, Tree, shown_key
from ommhp.errors import UsageError

_CENTURY = 100 * 365.25 * 86_400
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class _Mismatch(Exception):
    """A value is not of the type that was tried."""


class SettingsReader:
    def __init__(self, root: type) -> None:
        self.root = inspect.type_info(root)

    def read(self, tree: Tree) -> Any:
        return self._setting(tree, self.root, "")

    def _setting(self, tree: Tree, kind: inspect.Type, key: str) -> Any:
        try:
            return self._convert(tree, kind, key)
        except _Mismatch:
            problem = f"{key or 'the top level'} must be {_expected(kind)}"
            raise UsageError(problem + _found(tree, kind)) from None

    def _convert(self, tree: Tree, kind: inspect.Type, key: str) -> Any:
        match kind:
            case inspect.Metadata(type=inspect.FloatType() as number) if _is_duration(kind):
                if (seconds := _number(tree, number, parse_duration)) > _CENTURY:
                    raise UsageError(f"{key} is longer than a century; shorten it")
                return seconds
            case inspect.Metadata():
                return self._convert(tree, kind.type, key)
            case inspect.UnionType():
                return self._first_fit(tree, kind, key)
            case inspect.StructType() if isinstance(tree, dict | None):
                return self._section(tree or {}, kind, key)
            case inspect.DictType(value_type=inspect.StrType()) if isinstance(tree, dict | None):
                return _properties(tree or {}, key)
            case inspect.DictType() if isinstance(tree, dict | None):
                return {
                    str(name): self._setting(value, kind.value_type, f"{key}.{shown_key(name)}")
                    for name, value in (tree or {}).items()
                }
            case inspect.VarTupleType() if isinstance(tree, list | str):
                items = _items(tree)
                if len(items) < (kind.min_length or 0):
                    raise _Mismatch
                return tuple(self._item(item, kind.item_type, key) for item in items)
        return _scalar(tree, kind)

    def _item(self, tree: Tree, kind: inspect.Type, key: str) -> Any:
        if tree is None:
            raise UsageError(f'{key} has an empty entry; remove it, or write "null" in quotes')
        return self._setting(tree, kind, f"each of {key}")

    def _first_fit(self, tree: Tree, union: inspect.UnionType, key: str) -> Any:
        keywords_first = sorted(union.types, key=lambda t: not isinstance(t, inspect.LiteralType))
        for kind in keywords_first:
            try:
                return self._convert(tree, kind, key)
            except _Mismatch:
                continue
        raise _Mismatch

    def _section(self, tree: dict[str, Tree], kind: inspect.StructType, parent: str) -> Any:
        fields = {field.encode_name: field for field in kind.fields}
        values = {}
        for name, value in tree.items():
            key = f"{parent}.{shown_key(name)}".lstrip(".")
            if name not in fields:
                raise UsageError(f"{key} is not a setting; {self._advice(name, parent, kind)}")
            values[fields[name].name] = self._setting(value, fields[name].type, key)
        try:
            return kind.cls(**values)
        except ValueError as error:  # a section's own check
            raise UsageError(str(error)) from None

    def _advice(self, name: str, parent: str, section: inspect.StructType) -> str:
        """The nearest key of this section, or else of any: the mistake may be the indentation."""
        if name != shown_key(name) and ":" in name:
            return "put a space after its colon"
        name, prefix = shown_key(name).lower().replace("-", "_"), f"{parent}." if parent else ""
        everywhere = list(_keys(self.root, ""))
        if name in everywhere and "." in name:
            return f"write it nested, as `{name.replace('.', ': {', 1)}: ...}}`"
        if name.startswith(("bootstrap", "sasl.", "ssl.", "security.")):
            return "client properties go under `kafka:`"
        here = {field.encode_name: prefix + field.encode_name for field in section.fields}
        anywhere = {key.rpartition(".")[2]: key for key in everywhere} | here
        for keys, cutoff in ((anywhere, 1.0), (here, 0.6), (anywhere, 0.7)):
            if nearest := difflib.get_close_matches(name, keys, 1, cutoff):
                return f"did you mean {keys[nearest[0]]}?"
        return f"the keys here are {', '.join(here)}"


def _scalar(tree: Tree, kind: inspect.Type) -> Any:
    word = tree.strip().lower() if isinstance(tree, str) else None
    match kind:
        case inspect.NoneType() if tree is None:
            return None
        case inspect.StrType() if isinstance(tree, str) and len(tree) >= (kind.min_length or 0):
            return str(tree)
        case inspect.BoolType() if word in _BOOLEANS:
            return _BOOLEANS[word]
        case inspect.LiteralType() if word in kind.values:
            return word
        case inspect.IntType():
            return int(_number(tree, kind, _whole))
        case inspect.FloatType():
            return _number(tree, kind, float)
    raise _Mismatch


def _number(tree: Tree, kind: inspect.IntType | inspect.FloatType, parse: Any) -> float:
    try:
        number: float = parse(tree.strip() if isinstance(tree, str) else "")
    except ValueError:
        raise _Mismatch from None
    if not (
        abs(number) < 2**53
        and (kind.gt is None or number > kind.gt)
        and (kind.ge is None or number >= kind.ge)
        and (kind.lt is None or number < kind.lt)
        and (kind.le is None or number <= kind.le)
    ):
        raise _Mismatch
    return number


def _whole(text: str) -> float:
    return float(text) if float(text).is_integer() else math.nan


def _items(tree: list[Tree] | str) -> list[Tree]:
    """A list may be one line with commas, which is all that a variable can hold."""
    if isinstance(tree, list):
        return tree
    return [type(tree)(item.strip()) for item in tree.split(",") if item.strip()]


def _properties(tree: dict[str, Tree], parent: str) -> dict[str, str]:
    """A client's properties, which may be nested at their dots and may hold lists."""
    properties: dict[str, str] = {}
    for name, value in tree.items():
        key = f"{parent}.{shown_key(name)}"
        if isinstance(value, dict):
            inner = _properties(value, key)
            properties |= {f"{name}.{rest}": text for rest, text in inner.items()}
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            properties[name] = ",".join(map(str, value))
        elif isinstance(value, str) and name == shown_key(name):
            is_switch = "enable" in name and value.lower() in _BOOLEANS
            properties[name] = str(_BOOLEANS[value.lower()]).lower() if is_switch else str(value)
        else:
            raise UsageError(f"{key} needs a value, after a colon and a space")
    return properties


def _keys(kind: inspect.Type, prefix: str) -> Iterator[str]:
    section = _bare(kind)
    if isinstance(section, inspect.StructType):
        for field in section.fields:
            yield prefix + field.encode_name
            yield from _keys(field.type, f"{prefix}{field.encode_name}.")


def _bare(kind: inspect.Type) -> inspect.Type:
    return _bare(kind.type) if isinstance(kind, inspect.Metadata) else kind


def _is_duration(kind: inspect.Metadata) -> bool:
    return bool(kind.extra and kind.extra.get("duration"))


def _expected(kind: inspect.Type) -> str:
    match kind:
        case inspect.Metadata(type=inspect.FloatType(ge=least)) if _is_duration(kind):
            floor = f" of at least {format_duration(least)}" if least else ""
            return f"a duration{floor} (such as 500ms, 25s, 10m, 6h or 30d)"
        case inspect.Metadata():
            return _expected(kind.type)
        case inspect.UnionType():
            return ", or ".join(map(_expected, kind.types))
        case inspect.LiteralType():
            return " or ".join(map(str, kind.values))
        case inspect.IntType() | inspect.FloatType():
            bounds = {"above": kind.gt, "at least": kind.ge, "below": kind.lt, "at most": kind.le}
            limits = [f"{word} {bound:,}" for word, bound in bounds.items() if bound is not None]
            noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
            return f"{noun} ({' and '.join(limits)})" if limits else noun
    return {
        inspect.BoolType: "true or false",
        inspect.NoneType: "null",
        inspect.StrType: "text",
        inspect.VarTupleType: "a list of one or more values",
    }.get(type(kind), "a section of `key: value` lines")


def _found(tree: Tree, kind: inspect.Type) -> str:
    """What stood there instead, unless it may be a secret."""
    if tree is None:
        return ", but is empty"
    if isinstance(tree, Expanded):
        return "; check the environment variable that it names"
    is_section = isinstance(_bare(kind), inspect.DictType | inspect.StructType)
    return f", not {shown_key(tree)!r}" if isinstance(tree, str) and not is_section else ""

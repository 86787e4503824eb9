"""A tree of text as settings: msgspec checks each value, and a refusal names its key."""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import msgspec
from msgspec import Struct, inspect
from msgspec.structs import fields

from ommhp.config import Config
from ommhp.config.durations import format_duration, parse_duration
from ommhp.config.reading.tree import Expanded, Tree, shown_key
from ommhp.errors import UsageError

_CENTURY = 100 * 365.25 * 86_400
_SECTION = "a section of `key: value` lines"
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_setting(tree: Tree, hint: Any, key: str = "") -> Any:
    """The first reading of `tree` that has the type `hint`."""
    for value in _readings(tree, hint, key):
        with suppress(msgspec.ValidationError):
            return msgspec.convert(value, hint)
    expected = _expected(inspect.type_info(hint))
    raise UsageError(f"{key or 'the top level'} must be {expected}{_found(tree, expected)}")


def _readings(tree: Tree, hint: Any, key: str) -> Iterator[object]:
    """What `tree` may mean: `on` is text or a truth, and `1,2` text or a list."""
    options = dict(_options(hint))
    if tree is None:
        yield None
    elif isinstance(tree, str):
        word = tree.strip().lower()
        yield from (str(tree), word, _BOOLEANS.get(word, word))
        yield from _number(tree.strip(), any(options.values()), key)
    for option in options:
        container, inner = get_origin(option), get_args(option)
        if container in (tuple, list) and isinstance(tree, list | str):
            yield [_item(item, inner[0], key) for item in _items(tree)]
        elif isinstance(tree, list | str):
            continue
        elif option == dict[str, str]:
            yield _properties(tree or {}, key)
        elif container is dict:
            yield {
                str(name): read_setting(value, inner[1], f"{key}.{shown_key(name)}")
                for name, value in (tree or {}).items()
            }
        elif hasattr(option, "__struct_fields__"):
            yield _section(tree or {}, option, key)


def _options(hint: Any, duration: bool = False) -> Iterator[tuple[Any, bool]]:
    """Each type that a value may have, and whether a number there is a duration."""
    if get_origin(hint) is Annotated:
        inner, *notes = get_args(hint)
        yield from _options(inner, duration or any("duration" in (n.extra or {}) for n in notes))
    elif get_origin(hint) in (Union, UnionType):
        for member in get_args(hint):
            yield from _options(member, duration)
    else:
        yield hint, duration


def _section(tree: dict[str, Tree], section: type[Struct], parent: str) -> Struct:
    hints = {field.encode_name: field.type for field in fields(section)}
    values = {}
    for name, value in tree.items():
        key = f"{parent}.{shown_key(name)}".lstrip(".")
        if name not in hints:
            raise UsageError(f"{key} is not a setting; {_advice(name, parent, list(hints))}")
        values[str(name)] = read_setting(value, hints[name], key)
    try:
        return msgspec.convert(values, section)
    except msgspec.ValidationError as error:  # the section's own check, or a missing key
        raise UsageError(str(error.__cause__ or f"{parent}: {error}")) from None


def _number(text: str, duration: bool, key: str) -> Iterator[float]:
    try:
        number = parse_duration(text) if duration else float(text)
    except ValueError:
        return
    if duration and number > _CENTURY:
        raise UsageError(f"{key} is longer than a century; shorten it")
    if abs(number) < 2**53:
        yield int(number) if number.is_integer() else number


def _item(tree: Tree, hint: Any, key: str) -> Any:
    if tree is None:
        raise UsageError(f'{key} has an empty entry; remove it, or write "null" in quotes')
    return read_setting(tree, hint, f"each of {key}")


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


def _advice(name: str, parent: str, siblings: list[str]) -> str:
    """The nearest key of this section, or else of any: the mistake may be the indentation."""
    if name != shown_key(name) and ":" in name:
        return "put a space after its colon"
    name = shown_key(name).lower().replace("-", "_")
    everywhere = list(_keys(Config, ""))
    if name in everywhere and "." in name:
        return f"write it nested, as `{name.replace('.', ': {', 1)}: ...}}`"
    if name.startswith(("bootstrap", "sasl.", "ssl.", "security.")):
        return "client properties go under `kafka:`"
    here = {sibling: f"{parent}.{sibling}".lstrip(".") for sibling in siblings}
    anywhere = {key.rpartition(".")[2]: key for key in everywhere} | here
    for keys, cutoff in ((anywhere, 1.0), (here, 0.6), (anywhere, 0.7)):
        if nearest := difflib.get_close_matches(name, keys, 1, cutoff):
            return f"did you mean {keys[nearest[0]]}?"
    return f"the keys here are {', '.join(here)}"


def _keys(hint: Any, prefix: str) -> Iterator[str]:
    for option, _ in _options(hint):
        for field in fields(option) if hasattr(option, "__struct_fields__") else ():
            yield prefix + field.encode_name
            yield from _keys(field.type, f"{prefix}{field.encode_name}.")


def _expected(kind: inspect.Type) -> str:
    match kind:
        case inspect.Metadata(type=inspect.FloatType(ge=least), extra={"duration": True}):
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
        inspect.ListType: "a list",
        inspect.VarTupleType: "a list of one or more values",
    }.get(type(kind), _SECTION)


def _found(tree: Tree, expected: str) -> str:
    """What stood there instead, unless it may be a secret."""
    if tree is None:
        return ", but is empty"
    if isinstance(tree, Expanded):
        return "; check the environment variable that it names"
    return (
        f", not {shown_key(tree)!r}" if isinstance(tree, str) and _SECTION not in expected else ""
    )

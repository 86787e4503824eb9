"""The careful way through one record: parse all of it, then look each field up."""

import codecs
import json
import re
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import islice
from uuid import UUID

from ommhp.inputs.rejections import Unreadable, quoted

ABSENT = object()
"""What `look_up` finds where there is no such field."""

_WHOLE = re.compile(r"(-?\d+)\.0+")


def _number_text(number: str) -> str:
    """Exports that store ids as floats write 17 as `17.0`."""
    return whole[1] if (whole := _WHOLE.fullmatch(number)) else number


PARSER = json.JSONDecoder(parse_int=str, parse_float=_number_text)
"""Numbers keep their digits, so that no id or time is rounded."""


def parse_json(value: bytes, nesting: int) -> object:
    try:
        document = PARSER.decode(value.removeprefix(codecs.BOM_UTF8).decode())
    except UnicodeDecodeError as error:
        raise Unreadable("malformed", f"byte {error.start} is not valid UTF-8") from None
    except json.JSONDecodeError as error:
        raise Unreadable("malformed", f"not JSON: {error.msg}, at character {error.pos}") from None
    except RecursionError:
        raise too_deep(nesting) from None
    if value.count(b"{") + value.count(b"[") > nesting:
        check_nesting(document, nesting)
    return document


def check_nesting(document: object, nesting: int) -> None:
    level = [document]
    for _ in range(nesting):
        level = [child for parent in level for child in _children(parent)]
        if not level:
            return
    if any(isinstance(value, dict | list) for value in level):
        raise too_deep(nesting)


def too_deep(nesting: int) -> Unreadable:
    return Unreadable("too_deep", f"it nests deeper than limits.nesting ({nesting})")


def look_up(document: object, path: str) -> object:
    """The value at a dotted path. A key may hold dots itself, and a number indexes an array."""
    if isinstance(document, dict) and "." not in path:
        return document.get(path, ABSENT)
    keys = path.split(".")
    for split in range(1, len(keys) + 1):
        value = _child(document, ".".join(keys[:split]))
        if value is not ABSENT and split < len(keys):
            value = look_up(value, ".".join(keys[split:]))
        if value is not ABSENT:
            return value
    return ABSENT


def as_text(value: object) -> str | None:
    """The text of a value that can be an id, a type or a time, or else None."""
    match value:
        case str():
            return value if value.isascii() or _is_unicode(value) else None
        case bool():
            return None
        case int() | UUID():
            return str(value)
        case float() | Decimal() if Decimal(value).is_finite():
            return _number_text(str(value))
        case date():
            return value.isoformat()
        case bytes():
            return as_text(value.decode(errors="surrogateescape"))
    return None


def field_paths(document: object, prefix: str = "") -> Iterator[str]:
    """The dotted path of every value in nested objects."""
    if isinstance(document, dict):
        for key, value in document.items():
            if isinstance(value, dict) and value:
                yield from field_paths(value, f"{prefix}{key}.")
            else:
                yield f"{prefix}{key}"


def listing(names: Iterator[str], limit: int = 30) -> str:
    shown = [quoted(name) for name in islice(names, limit + 1)]
    return ", ".join([*shown[:limit], "..."] if len(shown) > limit else shown) or "none"


def _child(parent: object, key: str) -> object:
    if isinstance(parent, dict):
        return parent.get(key, ABSENT)
    if isinstance(parent, list) and key.isdecimal() and int(key) < len(parent):
        return parent[int(key)]
    return ABSENT


def _children(parent: object) -> list[object]:
    if isinstance(parent, dict):
        return list(parent.values())
    return parent if isinstance(parent, list) else []


def _is_unicode(text: str) -> bool:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return not re.search("[\ud800-\udfff]", text)

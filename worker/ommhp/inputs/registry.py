"""Records in Schema Registry framing: a zero byte, a schema's id in four, then Avro or JSON."""

import io
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ommhp.errors import OmmhpError, UsageError
from ommhp.inputs.fields.documents import parse_json, too_deep
from ommhp.inputs.rejections import Unreadable

if TYPE_CHECKING:
    from confluent_kafka.schema_registry import Schema

_HEADER = 5
_MAX_SCHEMAS = 10_000
_NO_SUCH_SCHEMA = 40403
_CLIENT_DEFAULTS = {"timeout": 5, "max.retries": 0}  # the worker does the waiting

Reader = Callable[[bytes, int], object]


class RegistryUnavailable(OmmhpError):
    """The registry did not answer. Nothing was decoded: offer the same records again later."""


def is_framed(value: bytes) -> bool:
    return len(value) > _HEADER and value[0] == 0


class Registry:
    def __init__(self, properties: dict[str, str]) -> None:
        self.client = _connect(properties) if properties else None
        self.readers: dict[int, Reader] = {}

    def unframe(self, value: bytes, nesting: int) -> object:
        """The document in a framed record."""
        if self.client is None:
            return _read_without_schema(value[_HEADER:], nesting)
        schema_id = int.from_bytes(value[1:_HEADER])
        if schema_id not in self.readers:
            if len(self.readers) >= _MAX_SCHEMAS:
                self.readers.clear()
            self.readers[schema_id] = self._reader(schema_id)
        return self.readers[schema_id](value[_HEADER:], nesting)

    def _reader(self, schema_id: int) -> Reader:
        schema = self._ask("get_schema", schema_id) if 0 < schema_id < 2**31 else None
        if schema is None:
            # Not remembered: a mirrored registry may lag behind its topics.
            raise Unreadable("unknown_schema", f"the registry has no schema {schema_id}")
        if schema.schema_type == "JSON":
            return parse_json
        if schema.schema_type not in ("AVRO", None):
            return _refusal(f"schema {schema_id} is {schema.schema_type}; use Avro or JSON")
        try:
            return _avro_reader(self._parse_avro(schema, {}))
        except OmmhpError:
            raise
        except Exception as error:  # fastavro has no common base for a schema's faults
            return _refusal(f"schema {schema_id} is not valid Avro ({type(error).__name__})")

    def _parse_avro(self, schema: "Schema", named: dict[str, Any]) -> Any:
        from fastavro import parse_schema

        for reference in schema.references or ():
            if reference.name not in named:
                version = self._ask("get_version", reference.subject, reference.version)
                self._parse_avro(version.schema, named)
        return parse_schema(json.loads(schema.schema_str or ""), named)

    def _ask(self, method: str, *arguments: object) -> Any:
        """The registry's answer, or None if it has no such schema. Its address may be a secret."""
        from confluent_kafka.schema_registry.error import SchemaRegistryError

        try:
            return getattr(self.client, method)(*arguments)
        except SchemaRegistryError as error:
            status = error.http_status_code
            if status == 404 and 40401 <= error.error_code <= _NO_SUCH_SCHEMA:
                return None
            if status in (401, 403, 404):
                raise UsageError(
                    f"the schema registry answered HTTP {status}; check the url and the "
                    "credentials in input.schema_registry"
                ) from None
            raise RegistryUnavailable(f"the schema registry answered HTTP {status}") from None
        except Exception as error:  # the HTTP library differs between versions of the client
            raise RegistryUnavailable(
                f"cannot reach the schema registry ({type(error).__name__}); "
                "check input.schema_registry.url"
            ) from None


def _connect(properties: dict[str, str]) -> object:
    try:
        import fastavro  # noqa: F401
        from confluent_kafka.schema_registry import SchemaRegistryClient
    except ImportError:
        raise UsageError(
            "input.schema_registry needs the avro extra; in a checkout, run: pip install '.[avro]'"
        ) from None
    typed = {
        name: int(text) if text.isdecimal() and name.endswith(_NUMERIC) else text
        for name, text in properties.items()
    }
    try:
        return SchemaRegistryClient(_CLIENT_DEFAULTS | typed)
    except (ValueError, TypeError, OSError) as error:
        problem = str(error)
        for text in sorted(filter(None, properties.values()), key=len, reverse=True):
            problem = problem.replace(text, "...")
        raise UsageError(f"input.schema_registry is not valid: {problem}") from None


_NUMERIC = ("timeout", "retries", ".ms", ".sec", "capacity")


def _read_without_schema(body: bytes, nesting: int) -> object:
    """JSON describes itself, so it needs no registry."""
    if not body.lstrip().startswith(b"{"):
        detail = "it is not JSON; if it is Avro, set input.schema_registry.url"
        raise Unreadable("unknown_schema", detail)
    return parse_json(body, nesting)


def _avro_reader(schema: Any) -> Reader:
    from fastavro import schemaless_reader

    def read(body: bytes, nesting: int) -> object:
        stream = io.BytesIO(body)
        try:
            document = schemaless_reader(stream, schema, None)
        except RecursionError:
            raise too_deep(nesting) from None
        except Exception:  # damaged bytes raise anything from EOFError to MemoryError
            raise Unreadable("malformed", "it does not match its Avro schema") from None
        if stream.tell() < len(body):
            raise Unreadable("malformed", "it is longer than its Avro schema describes")
        return document

    return read


def _refusal(detail: str) -> Reader:
    def refuse(body: bytes, nesting: int) -> object:
        raise Unreadable("unknown_schema", detail)

    return refuse

"""Schema Registry: a reader for each schema that records name."""

import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import UUID

from ommhp.errors import OmmhpError, UsageError, require_extra
from ommhp.inputs.fields.documents import parse_json
from ommhp.inputs.rejections import Unreadable, quoted

if TYPE_CHECKING:
    from confluent_kafka.schema_registry import Schema

_MAX_SCHEMAS = 100_000
_LONGEST_PAUSE = 60.0
_NO_SUCH_SCHEMA = 40403
_CLIENT_DEFAULTS = {"timeout": 5, "max.retries": 0}  # the worker does the waiting

Reader = Callable[[bytes, int], object]
"""From a record's body, and `limits.nesting`, to its document."""


class RegistryUnavailable(OmmhpError):
    """The registry did not answer. Nothing was decoded: offer the same records again later."""


class _Refusal(NamedTuple):
    detail: str
    pause: float
    until: float
    """When to ask again: a mirrored registry may lag behind its topics."""


class Registry:
    """Every answer is remembered, so a batch that is offered again gets further each time."""

    def __init__(self, properties: dict[str, str], clock: Callable[[], float] = time.monotonic):
        self._client = _connect(properties)
        self._protobuf_client = _connect(properties)  # a client's cache knows nothing of formats
        self._clock, self._now = clock, clock()
        self._readers: dict[bytes, Reader] = {}
        self._refusals: dict[bytes, _Refusal] = {}

    def reader(self, frame: bytes) -> Reader:
        """`frame` is the byte 0 and a schema's id, or 1 and its GUID."""
        if frame in self._readers:
            return self._readers[frame]
        refusal = self._refusals.get(frame)
        if refusal is None or refusal.until < self._now:
            try:
                return self._readers.setdefault(frame, self._fetch(frame))
            except Unreadable as fault:
                pause = min(2 * refusal.pause or 1.0, _LONGEST_PAUSE) if refusal else 0.0
                refusal = self._refusals[frame] = _Refusal(
                    fault.detail, pause, self._clock() + pause
                )
        raise Unreadable("unknown_schema", refusal.detail)

    def batch_done(self) -> None:
        """Refusals age only between batches."""
        self._now = self._clock()
        for remembered in (self._readers, self._refusals):
            if len(remembered) > _MAX_SCHEMAS:
                remembered.clear()

    def _fetch(self, frame: bytes) -> Reader:
        key = str(UUID(bytes=frame[1:])) if frame[0] else int.from_bytes(frame[1:])
        method = "get_schema_by_guid" if frame[0] else "get_schema"
        possible = isinstance(key, str) or 0 < key < 2**31
        if not possible or (schema := _ask(self._client, method, key)) is None:
            raise _unknown(f"the registry has no schema {key}")
        if schema.schema_type == "JSON":
            return parse_json
        if schema.schema_type not in ("AVRO", "PROTOBUF", None):
            raise _unknown(f"schema {key} is {schema.schema_type}; use Avro, Protobuf or JSON")
        protobuf = schema.schema_type == "PROTOBUF"
        try:
            if protobuf:
                require_extra("protobuf", "google.protobuf", "a topic holds Protobuf, which")
                from ommhp.inputs.schemas.protobuf import framed_reader

                schema = _ask(self._protobuf_client, method, key, fmt="serialized") or schema
                return framed_reader(schema.schema_str, list(self._references(schema, key, set())))
            require_extra("avro", "fastavro", "a topic holds Avro, which")
            from ommhp.inputs.schemas.avro import avro_reader

            references = [text for _, text in self._references(schema, key, set())]
            return avro_reader(schema.schema_str, references)
        except (OmmhpError, Unreadable):
            raise
        except Exception as error:  # neither library has a common base for a schema's faults
            language, cause = "Protobuf" if protobuf else "Avro", quoted(str(error), 150)
            raise _unknown(f"schema {key} is not valid {language}: {cause}") from None

    def _references(
        self, schema: "Schema", key: object, seen: set[str]
    ) -> Iterator[tuple[str, str]]:
        """The name and text of all that `schema` builds on, each after what it builds on."""
        protobuf = schema.schema_type == "PROTOBUF"
        client, options = self._client, {}
        if protobuf:
            client, options = self._protobuf_client, {"fmt": "serialized"}
        for reference in schema.references or ():
            name, subject, version = reference.name or "", reference.subject, reference.version
            if name in seen:
                continue
            seen.add(name)
            found = _ask(client, "get_version", subject, version, deleted=True, **options)
            if found is None:
                raise _unknown(
                    f"schema {key} refers to version {version} of the subject "
                    f"{quoted(subject or '')}, which the registry does not have"
                )
            yield from self._references(found.schema, key, seen)
            yield name, found.schema.schema_str


def _unknown(detail: str) -> Unreadable:
    return Unreadable("unknown_schema", detail)


def _ask(client: object, method: str, *arguments: object, **options: object) -> Any:
    """The registry's answer, or None if it has no such schema. Its address may be a secret."""
    from confluent_kafka.schema_registry.error import SchemaRegistryError

    try:
        return getattr(client, method)(*arguments, **options)
    except SchemaRegistryError as error:
        status = error.http_status_code
        if status == 404 and 40401 <= error.error_code <= _NO_SUCH_SCHEMA:
            return None
        if status == 404 and method == "get_schema_by_guid":  # it is older than GUIDs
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
        from confluent_kafka.schema_registry import SchemaRegistryClient
    except ImportError:
        raise UsageError(
            "input.schema_registry needs the avro or the protobuf extra; in a checkout, run: "
            "pip install '.[avro]'"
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

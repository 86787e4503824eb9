"""Tells what a value or a key is written in, and parses it.

Schema Registry's frame is the byte 0 and a schema's id in four, or 1 and its GUID in sixteen. It
stands before the body, or in a header.
"""

from ommhp.config import Config
from ommhp.errors import require_extra
from ommhp.inputs.fields.documents import parse_json
from ommhp.inputs.fields.values import parse_value
from ommhp.inputs.registry import Reader, Registry
from ommhp.inputs.rejections import Unreadable

HEADERS = {"value": "__value_schema_id", "key": "__key_schema_id"}
_FRAME_BYTES = {b"\0": 5, b"\1": 17}


def frame_length(data: bytes) -> int:
    length = _FRAME_BYTES.get(data[:1], 0)
    return length if len(data) >= length else 0


class Framing:
    def __init__(self, config: Config) -> None:
        settings, self._nesting = config.input, config.limits.nesting
        self.registry = Registry(settings.schema_registry) if settings.schema_registry else None
        self._message: Reader | None = None
        if settings.protobuf:
            require_extra("protobuf", "google.protobuf", "input.protobuf")
            from ommhp.inputs.schemas.descriptors import configured_message
            from ommhp.inputs.schemas.protobuf import message_reader

            self._message = message_reader(configured_message(settings.protobuf))

    def parse(self, data: bytes, header: bytes | None, part: str) -> object:
        """The document in a record's value or key. `header` is its frame, if it came apart."""
        framed = header + data if header and data and frame_length(header) else data
        if length := frame_length(framed):
            if self.registry:
                return self.registry.reader(framed[:length])(framed[length:], self._nesting)
            return self._without_registry(framed[length:], part)
        if self._message and part == "value" and data and not data.startswith(b"{"):
            return self._message(data, self._nesting)
        return parse_value(data, self._nesting)

    def _without_registry(self, body: bytes, part: str) -> object:
        """JSON describes itself, and `input.protobuf` describes a value."""
        if body.lstrip().startswith(b"{"):
            return parse_json(body, self._nesting)
        if self._message is None or part != "value":
            detail = "it is not JSON; if it is Avro or Protobuf, set input.schema_registry.url"
            raise Unreadable("unknown_schema", detail)
        from ommhp.inputs.schemas.protobuf import message_indexes

        try:
            _, start = message_indexes(body)
        except IndexError:
            raise Unreadable("malformed", "its frame names no Protobuf message") from None
        return self._message(body[start:], self._nesting)

"""Against a stand-in on loopback that answers as Confluent's Schema Registry API does."""

import io
import json
import random
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import fastavro
import pytest

from ommhp.config.reading.file import parse_config
from ommhp.errors import UsageError
from ommhp.inputs.records import Decoder, RegistryUnavailable
from tests.inputs.samples import GOOD, T0, decode, reasons, record, rows
from tools.ports import free_port

KIND = {"type": "enum", "name": "Kind", "symbols": ["view", "buy"]}
MOMENT = datetime.fromtimestamp(T0 / 1e6, UTC)


def event_schema(kind):
    time = {"type": "long", "logicalType": "timestamp-millis"}
    types = {"actor": ["null", "long"], "type": kind, "time": time}
    fields = [{"name": name, "type": each} for name, each in types.items()]
    return {"type": "record", "name": "Event", "fields": fields}


ANSWERS = {
    "/schemas/ids/1": {"schema": json.dumps(event_schema(KIND))},
    "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
    "/schemas/ids/3": {"schema": 'syntax = "proto3";', "schemaType": "PROTOBUF"},
    "/schemas/ids/4": {
        "schema": json.dumps(event_schema("Kind")),
        "references": [{"name": "Kind", "subject": "kind", "version": 1}],
    },
    "/schemas/ids/5": {"schema": '"string"'},
    "/subjects/kind/versions/1": {
        "subject": "kind",
        "version": 1,
        "id": 6,
        "schema": json.dumps(KIND),
    },
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, answer = 200, ANSWERS.get(self.path.partition("?")[0])
        if self.server.failure:
            status, answer = self.server.failure, {"error_code": 1, "message": "no"}
        elif answer is None:
            status, answer = 404, {"error_code": 40403, "message": "Schema not found"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def registry():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.failure = None
        server.config = settings(server.server_port)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def settings(port):
    return f"input:\n  schema_registry: {{url: 'http://127.0.0.1:{port}', timeout: 2}}\n"


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


def avro(schema, value):
    fastavro.schemaless_writer(out := io.BytesIO(), schema, value)
    return out.getvalue()


BODY = avro(event_schema(KIND), {"actor": 2**62 + 1, "type": "buy", "time": MOMENT})
EVENT = (str(2**62 + 1), "buy", T0)


def test_avro_framed_json_and_plain_json_share_a_topic(registry):
    values = [framed(1, BODY), framed(4, BODY), framed(2, json.dumps(GOOD).encode()), GOOD]
    assert rows(decode(values, registry.config).events) == [EVENT] * 2 + [("u1", "view", T0)] * 2


def test_a_key_may_be_avro_too(registry):
    keyed = record(GOOD, key=framed(5, avro("string", "u9")))
    decoded = decode([keyed], registry.config + "  fields: {actor: $key}")
    assert decoded.events.actor.to_list() == ["u9"]


def test_a_record_with_no_usable_schema_or_a_damaged_body_is_rejected(registry):
    values = [framed(99, BODY), framed(3, BODY), framed(1, BODY[:-2]), framed(1, BODY + b"x")]
    expected = ["unknown_schema", "unknown_schema", "malformed", "malformed"]
    assert list(reasons(decode(values, registry.config)).values()) == expected


def test_no_avro_body_crashes_the_decoder(registry):
    generator = random.Random(0)
    values = [framed(1, generator.randbytes(generator.randint(1, 24))) for _ in range(500)]
    decoded = decode(values, registry.config)
    assert len(decoded.events) + len(decoded.rejections) == 500


@pytest.mark.parametrize("status", [429, 500, 503])
def test_a_registry_in_trouble_is_waited_for(registry, status):
    decoder, records = Decoder(parse_config(registry.config)), [record(framed(1, BODY))]
    registry.failure = status
    with pytest.raises(RegistryUnavailable):
        decoder.decode(records)
    registry.failure = None
    assert rows(decoder.decode(records).events) == [EVENT]
    registry.failure = status
    assert rows(decoder.decode(records).events) == [EVENT]  # a known schema is remembered


def test_a_registry_that_is_down_rejects_nothing():
    with pytest.raises(RegistryUnavailable):
        decode([framed(1, BODY)], settings(free_port()))


@pytest.mark.parametrize("status", [401, 404])
def test_wrong_credentials_or_a_wrong_url_name_the_setting(registry, status):
    registry.failure = status
    with pytest.raises(UsageError, match=r"input\.schema_registry"):
        decode([framed(1, BODY)], registry.config)


def test_without_a_registry_framed_json_is_read_and_avro_names_the_setting():
    decoded = decode([framed(2, json.dumps(GOOD).encode()), framed(1, BODY)])
    assert rows(decoded.events) == [("u1", "view", T0)]
    assert "input.schema_registry" in decoded.rejections[0].detail

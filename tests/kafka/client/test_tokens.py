import base64
import re
import time
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import msgspec
import pytest
from confluent_kafka import Producer

from ommhp.config import Config
from ommhp.config.reading.file import load_config
from ommhp.errors import OmmhpError, UsageError
from ommhp.kafka.client import clients
from ommhp.kafka.client.tokens import Tokens, tokens_for

EXAMPLES = Path(__file__).parents[3] / "config"
SERVICES = ["aiven", "amazon-msk", "confluent-cloud", "event-hubs", "redpanda"]


def config(**settings):
    return msgspec.convert({"kafka": {}} | settings, Config)


def test_the_msk_token_is_a_signed_request_to_connect_that_lasts_15_minutes():
    """With its keys given, the signer asks nobody for any."""
    keys = {"access_key_id": "MADEUPKEY", "secret_access_key": "made-up", "region": "eu-west-1"}
    token, expiry = tokens_for(config(kafka_token={"callback": "aws-msk", "arguments": keys}))()
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    query = {name: value for name, (value,) in parse_qs(url.query).items()}
    assert query["Action"] == "kafka-cluster:Connect" and "made-up" not in url.query
    assert re.fullmatch(
        r"MADEUPKEY/\d+/eu-west-1/kafka-cluster/aws4_request", query["X-Amz-Credential"]
    )
    assert expiry == pytest.approx(time.time() + 900, abs=120)


def test_a_token_is_shared_for_half_its_life_and_kept_while_the_issuer_is_down(monkeypatch):
    answers = [("first", 1100.0), ("second", 1160.0)]
    tokens = Tokens(lambda: answers.pop(0), frozenset())

    def at(now):
        monkeypatch.setattr(time, "time", lambda: now)
        return tokens()[0]

    assert [at(1000), at(1049), at(1060), at(1150)] == ["first", "first", "second", "second"]
    with pytest.raises(OmmhpError, match="gave no token"):
        at(1161)


@pytest.mark.parametrize("answer", ["token", ("token", 1000 * time.time()), ("token", 5), None])
def test_an_answer_that_is_no_token_and_expiry_in_seconds_is_named(answer):
    with pytest.raises(OmmhpError, match="in seconds since the Unix epoch"):
        Tokens(lambda: answer, frozenset())()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"kafka_token": {"callback": "no_such_module:token"}}, "no_such_module"),
        ({"kafka_token": {"callback": "os:getcwd"}, "kafka": {"sasl.mechanism": "PLAIN"}}, "PLAIN"),
        ({"kafka": {"security.protocol": "SASL_SSL", "sasl.mechanism": "GSSAPI"}}, "no Kerberos"),
    ],
)
def test_a_login_that_cannot_work_is_named(settings, named):
    with pytest.raises(UsageError, match=named):
        clients.producer(config(**settings))


@pytest.mark.parametrize("service", SERVICES)
def test_the_client_takes_each_managed_example_which_says_that_it_was_not_run(service, monkeypatch):
    path = EXAMPLES / f"{service}.yaml"
    for variable in re.findall(r"\$\{(\w+)", path.read_text()):
        monkeypatch.setenv(variable, "x")
    properties = load_config(path).kafka
    nowhere = {k: v for k, v in properties.items() if not k.endswith(("servers", ".location"))}
    Producer(nowhere | {"enable.idempotence": True, "log_level": 0})
    assert "Not run" in path.read_text()

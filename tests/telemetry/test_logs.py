import json
import subprocess
import sys
import textwrap

import pytest

from tools.ports import free_port


def logged(body, kafka=None):
    """The log lines of a process that runs `body`, parsed as strict JSON."""
    script = textwrap.dedent(f"""
        import logging, warnings
        from ommhp.config import Config
        from ommhp.telemetry.logs import configure_logs, kafka_log
        configure_logs(Config(kafka={kafka or {}!r}))
        log = logging.getLogger("ommhp.test")
    """) + textwrap.dedent(body)
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    return [json.loads(line, parse_constant=pytest.fail) for line in result.stderr.splitlines()]


def test_each_entry_is_one_json_line_whatever_it_holds():
    first, second = logged("""
        log.info("a\\n\\x1b[31m", extra={"actors": 3, "score": float("nan"), "level": "fake"})
        warnings.warn("careful")
    """)
    assert first["message"] == "a\n\x1b[31m"
    assert (first["level"], first["actors"], first["score"]) == ("info", 3, "nan")
    assert "careful" in second["message"]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("sasl.password", "open-sesame"),
        ("ssl.key.pem", "open-sesame"),
        ("sasl.oauthbearer.client.secret", "open-sesame"),
        ("basic.auth.user.info", "me:open-sesame"),
        ("sasl.oauthbearer.token.endpoint.url", "https://me:open-sesame@localhost/token"),
    ],
)
def test_a_secret_is_masked_in_messages_fields_and_exceptions(key, value):
    (line,) = logged(
        """
        try:
            raise ValueError("bad open-sesame")
        except ValueError:
            log.exception("tried %s", "open-sesame", extra={"with": {"all": ["open-sesame"]}})
        """,
        {key: value},
    )
    assert "open-sesame" not in json.dumps(line)
    assert (line["message"], line["with"]) == ("tried ***", {"all": ["***"]})


def test_the_kafka_clients_own_lines_are_json_too():
    lines = logged(f"""
        from confluent_kafka import Producer
        producer = Producer({{"bootstrap.servers": "127.0.0.1:{free_port()}",
                             "debug": "generic,conf", "logger": kafka_log}})
        producer.poll(0.3)
    """)
    assert {line["logger"] for line in lines} == {"librdkafka"}

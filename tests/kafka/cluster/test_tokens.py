"""Tokens from a callback, against the brokers' own OAUTHBEARER."""

import time

from tests.kafka.cluster.access import documented
from tests.kafka.rig import HASTY


def log_in_by_callback(rig, access, ledger):
    user = access.grant(rig, documented("run"))
    rig.settings["kafka"] = {
        "bootstrap.servers": access.users,
        "security.protocol": "SASL_PLAINTEXT",
    }
    arguments = {"user": user, "seconds": "6", "ledger": str(ledger), "client_secret": "s3cr3t"}
    rig.settings["kafka_token"] = {
        "callback": "tests.kafka.cluster.issuer:unsigned_token",
        "arguments": arguments,
    }


def test_a_worker_outlives_its_tokens_and_logs_none(rig, access, events, tmp_path):
    ledger = tmp_path / "ledger"
    log_in_by_callback(rig, access, ledger)
    rig.send(events[:2000])
    worker = rig.start()
    rig.await_commit()
    expired = time.time() + 7
    rig.wait(lambda: time.time() > expired, "the first tokens have expired")
    rig.send(events[2000:4000])
    rig.await_commit()
    worker.stop()
    tokens = ledger.read_text().split()
    assert len(tokens) >= 2 and not any(token in worker.log for token in tokens)
    rig.settings["kafka_token"]["arguments"]["seconds"] = "600"
    assert rig.finish(HASTY) == rig.expected(events[:4000])


def test_a_callback_that_fails_is_named_without_its_secret(rig, access, tmp_path):
    log_in_by_callback(rig, access, tmp_path / "ledger")
    (tmp_path / "ledger.down").touch()
    worker = rig.start()
    status, message = worker.failure()
    assert status == 1 and "kafka_token.callback" in message and "the issuer refused" in message
    assert "s3cr3t" not in worker.log

"""Three Kafka brokers on loopback, set up as a production cluster is: `python -m tools.cluster`.

Topics have three replicas, timeouts are Kafka's defaults, a policy limits topic settings, and a
user may do only what an ACL allows. The plain listener is the administrator's. On the other, a
client logs in under any name with an unsigned OAUTHBEARER token. It needs a JDK.
"""

import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from tools.broker import SMALL_BUFFERS, BrokerError, Node, classpath, java, new_cluster_id, run
from tools.ports import free_port

POLICY = Path(__file__).with_name("TopicPolicy.java")
LISTENERS = ("PLAINTEXT", "CONTROLLER", "USERS")
_LOGIN = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"

SETTINGS = SMALL_BUFFERS | {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": (
        "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,USERS:SASL_PLAINTEXT"
    ),
    "sasl.enabled.mechanisms": "OAUTHBEARER",
    "listener.name.users.oauthbearer.sasl.jaas.config": (
        f'{_LOGIN} required unsecuredLoginStringClaim_sub="broker";'
    ),
    "connections.max.reauth.ms": "3600000",  # so a session ends when its token does
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
    "create.topic.policy.class.name": POLICY.stem,
    "auto.create.topics.enable": "false",
    "default.replication.factor": "3",
    "min.insync.replicas": "2",
    "offsets.topic.num.partitions": "3",
    "transaction.state.log.num.partitions": "3",
}


def login(address: str, user: str) -> dict[str, str]:
    """The client properties of `user`, for the users' listener at `address`."""
    return {
        "bootstrap.servers": address,
        "security.protocol": "SASL_PLAINTEXT",
        "sasl.mechanism": "OAUTHBEARER",
        "enable.sasl.oauthbearer.unsecure.jwt": "true",
        "sasl.oauthbearer.config": f"principal={user}",
    }


class Cluster:
    """As a context manager it starts, and cleans up. `nodes` goes by broker id."""

    def __init__(self, changes: Mapping[str, str] | None = None) -> None:
        self._classes = Path(tempfile.mkdtemp(prefix="ommhp-policy-"))
        command, cluster = java(f"{classpath()}{os.pathsep}{self._classes}"), new_cluster_id()
        self.nodes = {
            number: Node({name: free_port() for name in LISTENERS}, cluster, command)
            for number in (1, 2, 3)
        }
        voters = ",".join(f"{n}@{node.listener('CONTROLLER')}" for n, node in self.nodes.items())
        for number, node in self.nodes.items():
            own = {"node.id": str(number), "controller.quorum.voters": voters}
            node.configure({**SETTINGS, **(changes or {}), **own})

    def addresses(self, listener: str) -> str:
        return ",".join(node.listener(listener) for node in self.nodes.values())

    def __enter__(self) -> Self:
        try:
            run("javac", "-proc:none", "-cp", classpath(), "-d", self._classes, POLICY)
            with ThreadPoolExecutor() as threads:  # none is ready until a quorum is
                list(threads.map(Node.start, self.nodes.values()))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for node in self.nodes.values():
            node.close()
        shutil.rmtree(self._classes, ignore_errors=True)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Cluster() as cluster:
            administrator, users = cluster.addresses("PLAINTEXT"), cluster.addresses("USERS")
            print(f"For the tests: OMMHP_TEST_CLUSTER='{administrator} {users}'")
            print(f"The administrator connects to {administrator}. A user with:")
            for key, value in login(users, "NAME").items():
                print(f"  {key}: {value}", flush=True)
            for node in cluster.nodes.values():
                node.wait()
    except BrokerError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()

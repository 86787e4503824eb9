import os
from contextlib import closing

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from tests.kafka.cluster.access import Access
from tests.kafka.rig import Rig
from tools.cluster import Cluster

ADDRESSES = "OMMHP_TEST_CLUSTER"
"""`ADMINISTRATOR USERS`, the two addresses of a running `make cluster`."""


@pytest.fixture(scope="package")
def cluster(private_broker, program, tmp_path_factory):
    """For a test that stops a broker. It must start it again."""
    program("javac")
    with Cluster() as running:
        wake_coordinators(running.addresses("PLAINTEXT"), tmp_path_factory.mktemp("cluster"))
        yield running


@pytest.fixture
def access(private_broker, request):
    if ADDRESSES in os.environ and "cluster" not in request.fixturenames:
        return Access(*os.environ[ADDRESSES].split())
    cluster = request.getfixturevalue("cluster")
    return Access(cluster.addresses("PLAINTEXT"), cluster.addresses("USERS"))


@pytest.fixture
def rig(access, make_rig):
    """Its workers and commands are the administrator's, until `access.grant`."""
    return make_rig(access.administrator, partitions=2)


def wake_coordinators(address, folder):
    """Kafka creates their topics on first use, which takes longer than any later request."""
    with closing(Rig(address, folder, partitions=1)) as rig:
        producer = Producer(rig.client | {"transactional.id": rig.name})
        producer.init_transactions(120)
        producer.begin_transaction()
        with closing(Consumer(rig.client | {"group.id": rig.name})) as consumer:
            group = consumer.consumer_group_metadata()
        producer.send_offsets_to_transaction([TopicPartition(rig.input, 0, 0)], group, 120)
        producer.commit_transaction(120)

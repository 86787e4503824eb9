"""One real Kafka for the whole test run, and the rule that CI skips nothing."""

import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from tools.broker import FOR_TESTS, Broker, missing_programs

ADDRESS = "OMMHP_TEST_KAFKA"
KAFKA_IMAGE = "confluentinc/cp-kafka:8.1.0"
servers = ExitStack()


@pytest.fixture(scope="session")
def kafka():
    """The address of a broker that all tests share, so give topics and groups unique names."""
    return shared_kafka() or pytest.skip(f"needs Kafka: set {ADDRESS}, or install Java and Maven")


@pytest.fixture(scope="session")
def private_broker():
    """The `Broker` class, for a test that restarts or reconfigures a broker of its own."""
    if missing := missing_programs():
        pytest.skip(f"a private broker needs {' and '.join(missing)}")
    return Broker


@pytest.fixture(scope="session")
def program():
    """Finds a program by name, or skips the test."""
    return lambda name: shutil.which(name) or pytest.skip(f"needs {name} on the PATH")


def shared_kafka():
    if not os.environ.get(ADDRESS):
        if docker_answers():
            os.environ[ADDRESS] = servers.enter_context(container()).get_bootstrap_server()
        elif not missing_programs():
            os.environ[ADDRESS] = servers.enter_context(Broker()).address
    return os.environ.get(ADDRESS)


def docker_answers():
    if not (os.environ.get("DOCKER_HOST") or Path("/var/run/docker.sock").exists()):
        return False
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


def container():
    from testcontainers.kafka import KafkaContainer

    kafka = KafkaContainer(KAFKA_IMAGE).with_kraft()
    for key, value in FOR_TESTS.items():
        kafka.with_env("KAFKA_" + key.upper().replace(".", "_"), value)
    return kafka


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config):
    """Start the broker before the parallel processes, which inherit its address."""
    if config.option.markexpr != "not kafka":
        shared_kafka()


def pytest_unconfigure():
    servers.close()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"kafka", "private_broker"} & set(getattr(item, "fixturenames", ())):
            item.add_marker("kafka")
        shares_cluster = item.path.parent.name == "cluster"  # so one process must run them all
        item.add_marker(pytest.mark.xdist_group("cluster" if shares_cluster else item.path.stem))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return fail_skip_in_ci((yield))


def fail_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true" and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"with CI=true a skip is a failure. {report.longrepr[-1]}"
    return report

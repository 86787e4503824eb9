"""A worker: a member of the group that runs a task for each piece of state it is given."""

import logging
import threading
import time
from contextlib import closing

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from ommhp.config import Config
from ommhp.errors import OmmhpError
from ommhp.inputs.rejections import REASONS
from ommhp.kafka.client import clients
from ommhp.kafka.client.control import Control, Interrupted, failure
from ommhp.kafka.client.topics import Topics, check_names, prepare_topics
from ommhp.kafka.context import Context
from ommhp.kafka.end_offsets import EndOffsetPoller
from ommhp.kafka.reporter import Reporter
from ommhp.kafka.runtime.membership import Membership, instance_id
from ommhp.kafka.runtime.memory import release_memory
from ommhp.kafka.runtime.task import Task
from ommhp.model.compiler import load_compiler
from ommhp.state.steps import Source
from ommhp.telemetry.health import Health, Phase
from ommhp.telemetry.metrics import Metrics
from ommhp.telemetry.server import serve

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


def run_worker(config: Config, stop: threading.Event) -> None:
    """Work until `stop` is set. Any trouble with Kafka is met as a restart would meet it."""
    check_names(config)
    threading.Thread(target=load_compiler).start()  # while Kafka keeps us waiting
    health = Health()
    metrics = Metrics(health, [*REASONS, "late", "wild_time"])
    with serve(config.metrics.listen, metrics, health) as port, instance_id(config) as instance:
        admin = clients.connect(config)
        poller = EndOffsetPoller(config, admin, *prepare_topics(config, admin))
        log.info("connected", extra={"pipeline": config.name, "metrics_port": port})
        worker = Worker(config, admin, poller, Reporter(metrics), health)
        while not stop.is_set():
            with closing(Membership(config, instance)) as membership:
                try:
                    worker.run(membership, stop)
                except Interrupted as reason:
                    log.warning("rolling back to the last commit: %s", reason)
                    metrics.aborted()
                    instance = None if membership.displaced else instance
            release_memory()
            stop.wait(RETRY_SECONDS)
    log.info("stopped")


class Worker:
    def __init__(
        self,
        config: Config,
        admin: AdminClient,
        poller: EndOffsetPoller,
        reporter: Reporter,
        health: Health,
    ) -> None:
        self._config = config
        self._admin = admin
        self._poller = poller
        self._reporter = reporter
        self._health = health
        self._topics = Topics.of(config)
        self._tasks: dict[Source, Task] = {}

    def run(self, membership: Membership, stop: threading.Event) -> None:
        """One stay in the group. If it is interrupted, joining again shows what is still ours."""
        leases = [self._topics.journal, *[self._topics.shard_journal] * self._config.scale_out]
        membership.join(leases, self._start, self._hand_over, self._drop)
        try:
            while not stop.is_set():
                membership.poll(0.1)
                self._admin.poll(0)
                self._poller.poll(self._partitions())
                self._check_tasks()
                self._show_health(membership.joined)
            self._health.enter("stopping")
            self._finish(list(self._tasks), exiting=True)
            membership.leave()
        except KafkaException as raised:
            raise failure(raised.args[0]) from None
        except OmmhpError:
            self._drop(list(self._tasks))
            membership.leave()
            raise
        finally:
            self._drop(list(self._tasks))

    def _start(self, leases: list[Source]) -> None:
        for lease in leases:
            if home := self._topics.home_of(*lease):
                shared = self._config, self._admin, self._poller, self._reporter
                self._tasks[lease] = task = Task(Context(*shared, home, Control()))
                log.info("taking over", extra={"state": task.name})
                task.start()

    def _partitions(self) -> set[int] | None:
        """The input partitions that this worker may be reading, or None for all."""
        if Source(self._topics.journal, 0) in self._tasks:
            return None
        return {lease.partition for lease in self._tasks}

    def _hand_over(self, leases: list[Source]) -> None:
        self._finish(leases, exiting=False)
        release_memory()

    def _drop(self, leases: list[Source]) -> None:
        for lease in self._tasks.keys() & leases:
            self._tasks[lease].context.control.drop()
        self._hand_over(leases)

    def _finish(self, leases: list[Source], exiting: bool) -> None:
        tasks = [self._tasks.pop(lease) for lease in leases if lease in self._tasks]
        for task in tasks:
            task.context.control.finish(exiting)
        for task in tasks:
            task.join()
            log.info("released", extra={"state": task.name, "reason": task.error})
        for task in tasks:
            if exiting and task.error and not isinstance(task.error, Interrupted):
                raise task.error

    def _check_tasks(self) -> None:
        for task in self._tasks.values():
            if task.error:
                raise task.error

    def _show_health(self, joined: bool) -> None:
        """The worker is only as alive as its slowest task."""
        tasks = self._tasks.values()
        phase: Phase = "standby" if joined else "starting"
        if any(task.restoring for task in tasks):
            phase = "restoring"
        elif any(self._reporter.holds(task.name) for task in tasks):
            phase = "running"
        if phase != self._health.phase:
            log.info(phase)
            self._health.enter(phase)
        if all(time.monotonic() - task.context.control.last_beat < 5 for task in tasks):
            self._health.beat()

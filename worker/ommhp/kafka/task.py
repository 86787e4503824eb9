"""The life of one piece of state on this worker: take over, work, hand back."""

import threading
from contextlib import closing

from confluent_kafka import KafkaException

from ommhp.kafka.context import Context
from ommhp.kafka.control import failure
from ommhp.kafka.feed import Feed
from ommhp.kafka.first_start import first_state
from ommhp.kafka.journal import Journal


class Task(threading.Thread):
    """It shares nothing with other tasks but the admin client and the metrics."""

    def __init__(self, context: Context) -> None:
        super().__init__(name=context.home.label, daemon=True)
        self.context = context
        self.error: Exception | None = None

    def run(self) -> None:
        try:
            with closing(Journal(self.context)) as journal:
                self._work(journal)
        except KafkaException as raised:
            self.error = failure(raised.args[0])
        except Exception as error:  # the worker's thread raises it again
            self.error = error
        finally:
            self.context.reporter.released(self.name)

    def _work(self, journal: Journal) -> None:
        control = self.context.control
        with closing(self._resume(journal)) as loop:
            while not control.stopping:
                loop.step()
                control.beat()
            journal.finish()

    def _resume(self, journal: Journal) -> Feed:
        if journal.take_over() is None:
            journal.begin_with(first_state(self.context))
        journal.adopt_settings()
        return Feed(self.context, journal, journal.state)

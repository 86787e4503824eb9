"""The chaos run for `scale_out`, in which workers also join and leave, and people are forgotten."""

import time
from functools import partial

import numpy as np

from tests.kafka.chaos import Chaos
from tests.kafka.process import wait_until
from tests.kafka.rig import HASTY
from tests.state.comparison import breaches

HOSTS = "abc"
KILLS_BEFORE_THE_SPLIT = 5


class ScaledChaos(Chaos):
    """Messages depend on timing here, so they are checked for what a subscriber relies on."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.forgotten, self.sent, self.known = [], 0, []

    def trickle(self, events):
        events = events[~np.isin(events.actor.to_list(), self.forgotten)]
        super().trickle(events)
        self.sent, self.known = self.sent + len(events), events.actor.to_list()

    def is_split(self):
        """The worker that splits it may be killed before it logs that."""
        taken = (line for worker in self.rig.workers for line in worker.logged("taking over"))
        return any("shard" in line["state"] for line in taken)

    def strike(self):
        """A split needs a worker that has read for a while, so after a few kills one is spared."""
        wait_until(self.active, "a worker takes over")
        if self.done["kills"] >= KILLS_BEFORE_THE_SPLIT and not self.is_split():
            time.sleep(2)
            return
        time.sleep(self.random.uniform(0, 1.2))
        host, mishap = self.random.choice(sorted(self.workers)), self.random.random()
        if mishap < 0.1:
            self.freeze(host)
        elif mishap < 0.13 and self.kill_a_broker:
            self.kill_a_broker(self.random)
            self.done["killed brokers"] += 1
        elif mishap < 0.45:
            self.rescale(host)
        host = self.random.choice(sorted(self.workers))
        self.workers[host].kill()
        self.done["kills"] += 1
        if self.random.random() < 0.3:
            self.rig.lose_disk(host)
            self.done["lost disks"] += 1
        self.start(host)

    def between_rounds(self):
        """The next strike may come at any stage of the erasure."""
        if self.random.random() < 0.3:
            self.forgotten.append(self.random.choice(self.known))
            ask = partial(self.rig.attempt, "forget", self.forgotten[-1], "--wait", "0")
            wait_until(lambda: "Asked" in ask()[1], "Kafka takes the request")
            self.done["erasures"] += 1

    def rescale(self, host):
        absent = [other for other in HOSTS if other not in self.workers]
        if absent and (len(self.workers) == 1 or self.random.random() < 0.5):
            self.start(absent[0])
        else:
            self.workers.pop(host).stop()
        self.done["rescalings"] += 1

    def verdict(self, events):
        rig, topics = self.rig, self.rig.settings["profiles"]
        last = rig.start(HASTY)
        rig.await_rest(last)
        confirmed, _ = rig.attempt("forget", "nobody")
        last.stop()
        status, messages = self.status(), rig.messages()
        profiles = rig.messages(topics["topic"]) + rig.messages(topics["unusual_topic"])
        counted = status["applied"] + status["duplicates"] + status["forgotten"]
        newest = {
            (topic, record.key().decode()): record.value()
            for topic in (rig.output, topics["topic"], topics["unusual_topic"])
            for record in rig.read(topic)
        }
        kept = [key for (_, key), value in newest.items() if value and key in self.forgotten]
        self.done.update(events=self.sent, messages=len(messages) + len(profiles))
        checks = {
            f"{counted} of {self.sent} events were accounted for": counted == self.sent,
            f"{len(rig.reasons())} dead letters for {self.junk} bad records": rig.reasons()
            == ["malformed"] * self.junk,
            "the erasures are not confirmed": confirmed == 0,
            f"{kept} were forgotten, and have no tombstone": not kept,
            "the pipeline was never split": self.is_split(),
        }
        failed = [problem for problem, passed in checks.items() if not passed]
        return failed + breaches(messages + profiles)[:10]

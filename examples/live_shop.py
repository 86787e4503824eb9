"""Send simulated shop events as they happen: python live_shop.py BOOTSTRAP_SERVERS TOPIC

The demo's story repeats every 12 minutes, with a move and a drift in it. Use `window.delta: 10s`.
"""

import itertools
import json
import sys
import time
from contextlib import suppress

from confluent_kafka import Producer

from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import shop

SPEED = 30


def send_for_ever(servers: str, topic: str) -> None:
    producer = Producer({"bootstrap.servers": servers, "partitioner": "murmur2_random"})
    scenario = shop()
    for seed in itertools.count():
        stream, start = simulate(scenario, seed), time.time()
        moments = start + stream.time / SPEED
        for number, kind, moment in zip(stream.actor, stream.type, moments.tolist(), strict=True):
            time.sleep(max(0.0, moment - time.time()))
            actor = scenario.actors[number]
            event = {"actor": actor, "type": scenario.types[kind], "time": moment}
            producer.produce(topic, key=actor, value=json.dumps(event))
            producer.poll(0)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        send_for_ever(*sys.argv[1:])

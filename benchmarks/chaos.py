"""Kills workers at random while input arrives, then compares their output with `replay`'s.

python -m benchmarks.chaos --kills 200
"""

import argparse
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests.kafka import process
from tests.kafka.chaos import Chaos
from tests.kafka.process import ForgetfulReplay
from tests.kafka.rig import Rig
from tests.kafka.streams import stream
from tools.broker import Broker


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--break-recovery", action="store_true", help="show that the comparison can fail"
    )
    options = parser.parse_args()
    process.PATIENCE = 180
    events = stream(actors=400, duration=15 * options.kills, seed=options.seed)
    faults = [ForgetfulReplay("ommhp.kafka.recovery.restore:_redo")] * options.break_recovery
    started = time.monotonic()
    with (
        Broker() as broker,
        tempfile.TemporaryDirectory() as folder,
        closing(Rig(broker.address, Path(folder))) as rig,
    ):
        rig.pace = ()
        chaos = Chaos(rig, options.seed, broker, faults)
        problems = chaos.run(events, options.kills)
    print(", ".join(f"{count:,} {what}" for what, count in chaos.done.items()))
    print(f"{time.monotonic() - started:.0f} s")
    if problems:
        sys.exit("FAILED: " + "; ".join(problems))
    print("The messages are replay's, and applied plus dead-lettered equals sent.")


if __name__ == "__main__":
    main()

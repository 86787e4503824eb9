import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

from ommhp.config import Config
from ommhp.inputs.record_batch import RecordBatch
from ommhp.inputs.records import Decoder
from tests.kafka.process import wait_until
from tests.kafka.rig import Rig


def test_the_live_source_sends_events_of_the_present_that_the_defaults_read(kafka, tmp_path):
    script, started = Path(__file__).parents[2] / "examples/live_shop.py", time.time()
    with closing(Rig(kafka, tmp_path)) as rig:
        with subprocess.Popen([sys.executable, script, kafka, rig.input]) as source:
            try:
                records = wait_until(lambda: rig.read(rig.input), "events are sent")
            finally:
                source.kill()
        times = Decoder(Config()).decode(RecordBatch.of(records)).events.time / 1e6
    assert len(times) == len(records)
    assert started < times.min() <= times.max() < time.time()

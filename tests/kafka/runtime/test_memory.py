import platform
import subprocess
import sys

import pytest

from ommhp.kafka.runtime.memory import TrimSchedule

AFTER_A_BURST = """
import mmap, threading, time
from ommhp.kafka.runtime import memory

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * mmap.PAGESIZE >> 20

memory.LOOK_SECONDS = memory.QUIET_SECONDS = 0.01
memory.tend_memory(threading.Event())
before, deadline = resident(), time.monotonic() + 10
survivors = [bytearray(b"x") * (1 << 20) for _ in range(100)][19::20]
while resident() > before + 20 and time.monotonic() < deadline:
    time.sleep(0.01)
print(resident() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc that is tuned")
def test_what_a_burst_leaves_between_its_survivors_is_given_back():
    assert int(subprocess.check_output([sys.executable, "-c", AFTER_A_BURST], timeout=60)) <= 20


@pytest.mark.parametrize(
    ("busy", "trims"),
    [(range(0), [7, 14, 21, 28, 35]), (range(7, 12), [18, 25, 32, 39]), (range(41), [30])],
    ids=["quiet", "a burst that has just begun", "always busy"],
)
def test_memory_is_given_back_after_seven_quiet_seconds_or_thirty_of_any_kind(busy, trims):
    schedule, used, found = TrimSchedule(0, 0), 0, []
    for second in range(1, 41):
        used += 0.5 if second in busy else 0.01
        found += [second] * schedule.is_due(second, used)
    assert found == trims

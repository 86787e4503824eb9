import platform
import subprocess
import sys

import pytest

AFTER_A_BURST = """
import mmap, threading, time
from ommhp.kafka.runtime import memory

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * mmap.PAGESIZE >> 20

memory.TRIM_SECONDS = 0.01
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

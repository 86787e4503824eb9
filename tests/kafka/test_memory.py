import platform
import subprocess
import sys

import pytest

TAKING_TURNS = """
import mmap, threading
from ommhp.kafka.memory import reuse_memory

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * mmap.PAGESIZE

def work(done):
    bytearray(b"x") * (20 << 20)
    done.set()
    threading.Event().wait()

reuse_memory()
before = resident()
for _ in range(8):
    done = threading.Event()
    threading.Thread(target=work, args=(done,), daemon=True).start()
    done.wait(30)
print((resident() - before) >> 20)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc that is tuned")
def test_threads_that_take_turns_use_the_same_memory():
    grown = subprocess.check_output([sys.executable, "-c", TAKING_TURNS], timeout=60)
    assert int(grown) < 2 * 20

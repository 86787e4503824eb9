"""Prints the CPU seconds and the peak memory of `ommhp replay`, with start-up left out.

It runs under any release: `python -P timed_replay.py HEAD FILE CONFIG OUT`. A replay of the file's
`HEAD` comes first, to load the kernels.
"""

import contextlib
import io
import json
import sys
import time
from pathlib import Path

from ommhp.cli import build_app


def replay(events: str, config: str, out: str) -> float:
    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        build_app()(["replay", events, "--config", config, "--out", out], standalone_mode=False)
    return time.process_time() - started


def peak_bytes() -> int:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


if __name__ == "__main__":
    head, events, config, out = sys.argv[1:]
    replay(head, config, out)
    print(json.dumps([replay(events, config, out), peak_bytes()]))

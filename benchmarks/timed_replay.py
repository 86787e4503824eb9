"""Prints the CPU seconds of `ommhp replay`, with start-up left out.

It runs under any release: `python -P timed_replay.py HEAD FILE CONFIG OUT`. A replay of the file's
`HEAD` comes first, to load the kernels.
"""

import contextlib
import io
import sys
import time

from ommhp.cli import build_app


def replay(events: str, config: str, out: str) -> float:
    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        build_app()(["replay", events, "--config", config, "--out", out], standalone_mode=False)
    return time.process_time() - started


if __name__ == "__main__":
    head, events, config, out = sys.argv[1:]
    replay(head, config, out)
    print(replay(events, config, out))

"""Loopback ports for servers that the tools and tests start."""

import random
import socket

# Below the range that systems give to outgoing connections, so that none of those
# takes a server's port while it restarts.
_PORTS = range(20_000, 32_000)
_given: set[int] = set()


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_port() -> int:
    candidates = random.SystemRandom().sample(_PORTS, 100)
    port = next(port for port in candidates if port not in _given and is_free(port))
    _given.add(port)
    return port

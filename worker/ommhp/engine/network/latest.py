"""The last part of the history, in which nodes are most surely where they are now believed to be.

Over all of it, nodes that moved on the way look like a cluster of their own, or like the one that
they left, and their pairs' change of pace looks like a slow excitation.
"""

import numpy as np
from msgspec.structs import replace

from ommhp.engine.network.network import Network
from ommhp.engine.network.subgraph import Subgraph, whole_of
from ommhp.model.outages import find_outages

SHARE = 1 / 8
"""Of the history's events. A move within so short a part hardly shows in the whole."""


def latest_of(network: Network, timescales: list[float]) -> Subgraph:
    """Its graph, with the traces that all of the history leaves at these `timescales`."""
    links, model = network.history.latest(), network.model
    blocks = [block_set.blocks for block_set in network.block_sets]
    dated, decays = (
        replace(model.calendar, outages=find_outages(links.time)),
        1 / np.array(timescales),
    )
    skipped = int((1 - SHARE) * len(links))
    return whole_of(
        links, network.nodes, blocks, decays, len(model.types), dated, network.until, skipped
    )

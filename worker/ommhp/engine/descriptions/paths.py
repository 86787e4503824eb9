"""Picks the flows that make up a cluster's commonest paths."""

from collections import Counter
from operator import attrgetter

from ommhp.engine.behaviour import Flow

MOST_TYPES = 32
RARE = 0.1
"""A type, or a flow that no path needs, is left out if it comes less often than this for each
actor; or for each event of the commonest type, if those are fewer."""
MINOR = 0.15
"""So is such a flow with under this share of those from its source, and of those to its target."""
FLOWS_A_TYPE, FLOWS_IN_ANY_CASE = 2, 24


def commonest_paths(flows: list[Flow]) -> list[Flow]:
    """The main way to each common type from the start, in the order that they are reached; the
    main way from each to the end; the other common starts and ends; and then the busiest other
    flows, while there is room."""
    into, out_of = Counter[str | None](), Counter[str | None]()
    for flow in flows:
        into[flow.target] += flow.count
        out_of[flow.source] += flow.count
    types = [name for name, _ in into.most_common() if name is not None][:MOST_TYPES]
    fewest = RARE * min(out_of[None], into[types[0]])
    shown = {None, *(name for name in types if into[name] >= fewest)}
    flows = [flow for flow in flows if flow.source in shown and flow.target in shown]
    flows.sort(key=lambda flow: -flow.count)
    needed = dict.fromkeys(_main_ways(flows, "source", "target"))
    needed |= dict.fromkeys(_main_ways(flows, "target", "source"))
    needed |= {f: None for f in flows if None in (f.source, f.target) and f.count >= fewest}
    others = [
        flow
        for flow in flows
        if flow not in needed
        and flow.count >= max(MINOR * min(out_of[flow.source], into[flow.target]), fewest)
    ]
    room = max(FLOWS_A_TYPE * (len(shown) + 1), FLOWS_IN_ANY_CASE, len(needed))
    return [*needed, *others][:room]


def _main_ways(flows: list[Flow], near: str, far: str) -> list[Flow]:
    """Prim's tree, grown from None by the busiest flow that leads to a new type."""
    reached: set[str | None] = {None}
    tree, ends = [], attrgetter(near, far)
    ways = [(*ends(flow), flow) for flow in flows]
    while way := next((w for w in ways if w[0] in reached and w[1] not in reached), None):
        reached.add(way[1])
        tree.append(way[2])
    return tree

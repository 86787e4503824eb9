"""The latest events, on which fresh starts are tried now and then."""

from msgspec import Struct

from ommhp.engine.network.links import Links
from ommhp.model.arrays import Indices

EVENTS_A_NODE = 100
FEWEST_EVENTS, MOST_EVENTS = 100_000, 500_000
"""The bounds on how many events are kept."""
LONGEST_WAIT = 10
"""The most events between two reviews, in full histories."""


class RecentLinks(Struct, eq=False):
    """A review is due whenever the stream has doubled, and at a steady pace once it is old."""

    parts: list[Links]
    seen: int
    reviewed: int
    capacity: int = MOST_EVENTS
    trimmed: int = 0

    def add(self, links: Links, nodes: int) -> None:
        self.parts.append(links)
        self.seen += len(links)
        self.capacity = min(max(EVENTS_A_NODE * nodes, FEWEST_EVENTS), MOST_EVENTS)
        if len(self.parts) > 1000 or self.seen - self.trimmed > self.capacity / 4:
            self.latest()

    @property
    def due(self) -> bool:
        return self.seen - self.reviewed >= min(self.reviewed, LONGEST_WAIT * self.capacity)

    def latest(self) -> Links:
        links = Links.join(self.parts)
        if len(links) > self.capacity:
            links = Links.join([links[-self.capacity :]])  # a copy lets go of the rest
        self.parts, self.trimmed = [links], self.seen
        return links

    def renumber(self, rows: Indices) -> None:
        self.parts = [self.latest().renumbered(rows)]

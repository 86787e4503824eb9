"""The latest events, which are scored again when one that belongs among them comes late."""

import numpy as np
from msgspec import Struct, field

from ommhp.model.arrays import NO_TIME, Hashes
from ommhp.model.fitting.keyed import KeyedEvents

MOST_EVENTS = 1_000_000
_MOST_PARTS = 32


class RecentEvents(Struct, eq=False):
    parts: list[KeyedEvents] = field(default_factory=list)
    since: int = NO_TIME
    """It has every event that was applied and lies after this time."""

    def add(self, keyed: KeyedEvents, earliest: int) -> None:
        """Those up to `earliest` are no longer needed."""
        self.since = self.since if self.parts else int(keyed.time[0]) - 1
        self.parts.append(keyed)
        if len(self.parts) > _MOST_PARTS or sum(map(len, self.parts)) > 1.25 * MOST_EVENTS:
            whole = KeyedEvents.join(self.parts)
            surplus = whole.time[:-MOST_EVENTS].max(initial=NO_TIME)
            self.since = max(self.since, earliest, int(surplus))
            self.parts = [whole[whole.time > self.since]]

    def of(self, keys: Hashes, start: int) -> list[KeyedEvents]:
        """The events of some actors after `start`."""
        later = (part[int(part.time.searchsorted(start, "right")) :] for part in self.parts)
        return [part[np.isin(part.key, keys)] for part in later]

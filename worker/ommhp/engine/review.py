"""When to look for better clusters. A search costs as much as learning from many events."""

from msgspec import Struct

EVENTS_AN_ACTOR = 8
"""How much fresh history makes another search worthwhile."""
FEWEST_EVENTS = 2000


class ReviewSchedule(Struct):
    """Searches grow rarer while they find nothing. A surprise brings the next one forward."""

    seen: int = 0
    last: int = 0
    held: int = 0
    fruitless: int = 0

    def due(self, actors: float, surprised: bool) -> bool:
        fresh = max(EVENTS_AN_ACTOR * actors, 5 * FEWEST_EVENTS)
        wait = (
            fresh / 2 * 1.5 ** min(self.fruitless, 4)
            if surprised
            else fresh * 3 ** min(self.fruitless, 5)
        )
        young = self.last / 2 if self.last < 20 * fresh else wait  # a young stream changes fast
        return self.seen - self.last >= max(min(wait, young), min(FEWEST_EVENTS, self.last))

    def hold(self, fruitful: bool) -> None:
        self.last, self.held = self.seen, self.held + 1
        self.fruitless = 0 if fruitful else self.fruitless + 1

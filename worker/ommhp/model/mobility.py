"""Learns how often actors move, so that a population that never does is seldom said to."""

from msgspec import Struct

LONGEST = 100
"""The switch time grows to at most this many times the shortest."""
IMAGINED_MOVES = 0.25


class Mobility(Struct):
    shortest: float
    moves: float = 0.0
    watched: float = 0.0
    """The seconds in which those moves came, summed over all actors."""

    @property
    def switch_time(self) -> float:
        seen = self.watched / (self.moves + IMAGINED_MOVES)
        return min(max(seen, self.shortest), LONGEST * self.shortest)

    def add(self, moves: int, watched: float, keep: float) -> None:
        self.moves = keep * self.moves + moves
        self.watched = keep * self.watched + watched

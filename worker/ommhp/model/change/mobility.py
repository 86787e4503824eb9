"""Learns how often actors move, so that a population that never does is seldom said to."""

from msgspec import Struct

LONGEST = 100
"""The switch time grows to at most this many times the shortest."""
IMAGINED_MOVES = 0.25
LEFT_BY_A_MOVE = 0.1
"""Moves come in waves, so a few are enough to forget a long calm."""
LATELY, USUALLY, SURGE = 3, 30, 2
"""Moves surge when the last three rounds have had twice as many each as the last thirty."""


class Mobility(Struct):
    shortest: float
    calm: float = 0.0
    """The seconds without a move, summed over all actors."""
    lately: float = 0.0
    usually: float = 0.0
    """The moves in a round, on average."""

    @property
    def switch_time(self) -> float:
        return max(self.calm / IMAGINED_MOVES, self.shortest)

    @property
    def surging(self) -> bool:
        """If so, movers that are not yet found make their old clusters look changed."""
        return self.lately > 0.5 + SURGE * self.usually

    def add(self, moves: int, watched: float) -> None:
        most = LONGEST * self.shortest * IMAGINED_MOVES
        self.calm = min(self.calm + watched, most) * LEFT_BY_A_MOVE**moves
        self.lately += (moves - self.lately) / LATELY
        self.usually += (moves - self.usually) / USUALLY

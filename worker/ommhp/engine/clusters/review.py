"""Now and then, looks in the sample for better clusters than those learned online."""

import numpy as np
from msgspec import Struct

from ommhp.engine.exchange import ReviewedBeliefs
from ommhp.model.calendar import Calendar
from ommhp.model.fitting.batch import Mixture
from ommhp.model.fitting.sample import EVENTS, Sample
from ommhp.model.fitting.search import STEPS, Arrangement, Search
from ommhp.model.likelihood.statistics import Statistics

EVENTS_A_CLUSTER = 20
"""The fewest events in the sample that a cluster is made for."""
EVENTS_AN_ACTOR = 8
"""How much fresh history makes another search worthwhile."""
FEWEST_EVENTS = 10_000
PATIENCE = 3
"""How many searches in a row may hold back drift, to wait for a cluster that is taking shape."""


class Review(Struct, frozen=True, eq=False):
    arrangement: Arrangement
    reviewed: ReviewedBeliefs
    statistics: Statistics
    """The sample's, under the arrangement."""
    fraction: float
    """The share of all actors that the sample holds."""
    whole: bool
    """Whether the sample held whole histories. Its fit is then better for every cluster, because
    online an actor's first events were learned before its cluster was known."""


class Reviewer(Struct):
    """A search costs as much as learning from many events, so they grow rarer while fruitless."""

    last: float
    """How many events had been learned from at the latest search."""
    learned: float = 0.0
    held: int = 0
    fruitless: int = 0
    in_vain: int = 0
    """The fruitless searches in a row that a surprise brought forward."""
    hints: int = 0
    """The searches in a row that saw a new cluster, but not yet clearly enough."""

    @property
    def undecided(self) -> bool:
        return 0 < self.hints <= PATIENCE

    def due(self, sample: Sample, surprised: bool, alarmed: bool) -> bool:
        history = EVENTS_AN_ACTOR * len(sample.keys) / sample.fraction
        fresh = max(history, FEWEST_EVENTS)
        waits = [max(history, EVENTS) * 4 ** min(self.fruitless, 4)]
        if self.last < max(20 * history, 2 * FEWEST_EVENTS):  # a young stream changes fast
            growth = 0.5 if self.fruitless < 3 else 2
            waits.append(max(growth * self.last, min(self.last, FEWEST_EVENTS / 5)))
        if surprised or self.undecided:
            waits.append(fresh * 2 ** min(self.in_vain, 5) / 2)
        if alarmed:
            waits.append(fresh / 2)
        return bool(self.learned - self.last >= min(waits))

    def review(
        self,
        sample: Sample,
        mixture: Mixture,
        cluster_range: tuple[int, int],
        calendar: Calendar,
        switch_time: float,
        surprised: bool,
    ) -> Review | None:
        """The `sample` must be trimmed."""
        self.held += 1
        count, (fewest, most) = len(mixture), cluster_range
        most = min(most, max(room_in(sample), count))
        if len(sample.keys) < 2 or max(most, count) == 1:
            return None
        halves = [sample.histories(calendar, switch_time, half) for half in sample.halves()]
        turn, random = self.held % 2, np.random.default_rng(self.held)
        thorough = surprised or self.undecided
        search = Search(halves[turn], halves[1 - turn], min(fewest, most), most, random, thorough)
        found = search.improve(mixture, moves=max(2, fewest - count, count - most))
        self.hints = self.hints + 1 if search.hint and found is None else 0
        if found is None:
            found = search.refit(mixture, regrouping_only=surprised or not sample.shallow)
        if found is None:
            return None
        everyone = sample.histories(calendar, switch_time)
        found = found.fitted(everyone, 2 * STEPS)
        posterior, statistics = (
            everyone.expect(found.mixture),
            Statistics.zeros(*found.mixture.weights.shape),
        )
        statistics.observe(everyone.features, posterior.scores.rates, posterior.beliefs)
        reviewed = ReviewedBeliefs(sample.keys, posterior.beliefs[everyone.first[1:] - 1])
        return Review(found, reviewed, statistics, sample.fraction, sample.shallow)

    def note(self, fruitful: bool, surprised: bool) -> None:
        self.last = self.learned
        self.fruitless = 0 if fruitful else self.fruitless + 1
        self.in_vain = self.in_vain + 1 if surprised and not fruitful and not self.undecided else 0


def room_in(sample: Sample) -> int:
    """The most clusters that a sample can tell apart."""
    return min(len(sample.keys), 1 + len(sample.events()) // EVENTS_A_CLUSTER)

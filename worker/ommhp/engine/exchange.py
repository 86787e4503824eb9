"""What passes between the shards and the learner: models one way, summaries the other."""

from functools import cached_property
from typing import Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import astuple, replace

from ommhp.arrays import Floats, Hashes, Ints, Singles
from ommhp.engine.vocabulary import add_counts
from ommhp.forgetting import Forgotten
from ommhp.instants import NO_TIME
from ommhp.model.calendar import Calendar
from ommhp.model.change.counts import Tally
from ommhp.model.change.drift import DriftWatch
from ommhp.model.fitting.keyed import KeyedEvents, without_actors
from ommhp.model.fitting.tree import Tree
from ommhp.model.likelihood.statistics import Statistics
from ommhp.model.season.profile import Season
from ommhp.model.sequence.term import SequenceTerm
from ommhp.model.support import WHOLE, Support

REMEMBERED_LAYOUTS = 64


class ReviewedBeliefs(Struct, frozen=True, eq=False):
    """The sampled actors' beliefs, by their sorted keys, after a review of their histories."""

    keys: Hashes
    beliefs: Singles
    habits: Singles | None = None
    """Only if the shards have not been counting them."""

    def overrule(self, beliefs: Singles, habits: Singles, keys: Hashes) -> None:
        """Replace what is held of those actors with these `keys` that were reviewed."""
        places = self.keys.searchsorted(keys).clip(0, len(self.keys) - 1)
        reviewed = np.flatnonzero(self.keys[places] == keys)
        beliefs[reviewed] = self.beliefs[places[reviewed]]
        if self.habits is not None:
            habits[reviewed] = self.habits[places[reviewed]]


class ClusterStability(Struct, frozen=True):
    """How far a cluster can be trusted, as of the latest review."""

    stability: float
    continuum: bool


class Model(Struct, frozen=True, eq=False, kw_only=True, dict=True):
    """All that a shard needs to score its actors."""

    layout: int
    """Goes up whenever the clusters or the types change, and the arrays' shapes with them."""
    successions: list[Floats]
    """For each recent change of layout, `[old, new]`: where each old cluster's actors went."""
    ids: list[int]
    types: list[str]
    timescales: list[float]
    weights: Floats
    proportions: Floats
    calendar: Calendar
    switch_time: float
    sample_threshold: int
    periods: float
    """How many periods the season's profile rests on. Infinite if there is no season."""
    reviewed: ReviewedBeliefs | None = None
    """From the review that gave this layout. Other actors inherit their old cluster's shares."""
    age: float = 0.0
    """The seconds since the stream began."""
    stabilities: list[ClusterStability] = field(default_factory=list)
    """Of each cluster, or of none if they have yet to be measured."""
    awaits_rhythm: bool = False
    """Whether `seasonality: auto` has yet to see if activity follows the time of day."""
    learns_decays: bool = False
    """Whether the timescales are a grid, on which each excitation has a decay of its own."""
    sequence: SequenceTerm | None = None
    support: Support = WHOLE
    tree: Tree | None = None
    """How actors' habits divide the groups into the clusters."""
    block_length: float = 0.0
    """Of the drift test's blocks, in microseconds. With 0, nothing is counted for it."""
    pause: float = 0.0
    """The seconds of silence after which that test takes an event to be unprompted."""

    @cached_property
    def group_of(self) -> Ints:
        """The group that each cluster is a part of."""
        return self.tree.group_of if self.tree else np.arange(len(self.ids))

    @property
    def all_weights(self) -> Floats:
        """With those of any last-event term."""
        return np.dstack([self.weights, self.sequence.weights]) if self.sequence else self.weights

    @property
    def cells(self) -> int:
        return self.sequence.weights.shape[2] if self.sequence else 0

    @property
    def tentative(self) -> bool:
        """Whether part of the season is still unseen, so that a change could be just the hour."""
        return self.periods < 1

    @cached_property
    def decays(self) -> Floats:
        return np.array([1 / timescale for timescale in self.timescales])

    @property
    def seasonal_weights(self) -> Floats:
        """The weights, with zeros for those that do not follow the season."""
        paced = self.calendar.paces(self.decays).repeat(len(self.types))
        return np.where(np.append(True, paced), self.weights, 0)

    def watched_by(self, watch: DriftWatch) -> "Model":
        """The same, telling the shards how to count for the drift test."""
        return replace(self, block_length=watch.block_length, pause=watch.pause)

    def without(self, actors: Forgotten) -> "Model":
        if self.reviewed is None:
            return self
        kept = ~actors.among_keys(self.reviewed.keys)
        keys, beliefs, habits = astuple(self.reviewed)
        others = ReviewedBeliefs(
            keys[kept], beliefs[kept], None if habits is None else habits[kept]
        )
        return replace(self, reviewed=others if kept.any() else None)

    def shares_since(self, layout: int, ids: list[int]) -> Floats:
        """Where the actors of an earlier layout's clusters are now.

        If that is forgotten, or of a history that a replay did not repeat, it goes by their `ids`.
        """
        behind = self.layout - layout
        sizes = [*map(len, self.successions), len(self.ids)]
        if not 0 <= behind < len(sizes) or sizes[-1 - behind] != len(ids):
            return np.equal.outer(ids, self.ids).astype(float)
        shares = np.eye(len(ids))
        for succession in self.successions[len(self.successions) - behind :]:
            shares = shares @ succession
        return shares


class Summary(Struct, eq=False, kw_only=True):
    """What a shard has seen since its last summary. Summaries of one layout add up."""

    layout: int
    statistics: Statistics
    season: Season
    sampled: list[KeyedEvents] = field(default_factory=list)
    """The events of the actors in the learner's sample."""
    unknown_types: dict[str, int] = field(default_factory=dict)
    """How often each type that the model lacks has come."""
    half_hours: dict[int, int] = field(default_factory=dict)
    """With `seasonality: auto`: the events in each."""
    flood_began: bool = False
    arrivals: int = 0
    """The new actors, whose first events teach nothing."""
    events: int = 0
    moves: int = 0
    until: int = NO_TIME
    end: int = NO_TIME
    """The end of the latest window."""
    lateness: int = 0
    """While some actor is awaited, how late events have been coming."""
    auto_ttl: float = 0.0
    """What `actor_ttl: auto` stands for in the shard, in seconds."""
    tallies: list[Tally] = field(default_factory=list)
    """The counts for the drift test. They go by clusters' ids, so they hold in any layout."""

    @classmethod
    def empty(cls, model: Model) -> Self:
        clusters, types, width = model.weights.shape
        return cls(
            layout=model.layout,
            statistics=Statistics.zeros(clusters, types, width, model.cells, model.support),
            season=Season.zeros(model.calendar),
        )

    def forget(self, actors: Forgotten) -> None:
        self.sampled = without_actors(self.sampled, actors)

    def add(self, other: "Summary") -> None:
        """Of a summary from another layout, only what does not depend on the clusters is kept."""
        alike = other.statistics.positive_term.shape == self.statistics.positive_term.shape
        if other.layout == self.layout and alike:
            self.statistics.add(other.statistics)
        self.season.add(other.season)
        self.sampled += other.sampled
        self.tallies += other.tallies
        add_counts(self.unknown_types, other.unknown_types)
        add_counts(self.half_hours, other.half_hours)
        self.flood_began |= other.flood_began
        self.arrivals += other.arrivals
        self.events += other.events
        self.moves += other.moves
        self.lateness = max(self.lateness, other.lateness)
        self.auto_ttl = max(self.auto_ttl, other.auto_ttl)
        self.until, self.end = max(self.until, other.until), max(self.end, other.end)


class ClusterSizes(Struct, eq=False):
    """How many actors each cluster has, by its id. Different shards' headcounts add up."""

    believed: dict[int, float] = field(default_factory=dict)
    """The sum of the actors' beliefs."""
    assigned: dict[int, int] = field(default_factory=dict)
    """The actors whose last message names it."""

    def add(self, other: "ClusterSizes") -> None:
        for cluster, actors in other.believed.items():
            self.believed[cluster] = self.believed.get(cluster, 0) + actors
        add_counts(self.assigned, other.assigned)

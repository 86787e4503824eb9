"""Decides who is flagged as unusual."""

import math

import numpy as np
from msgspec import Struct, field

from ommhp.arrays import Floats, Ints
from ommhp.config.profiles import ProfilesConfig
from ommhp.engine.actors.profiles.forecaster import Profiled
from ommhp.engine.actors.profiles.peers import (
    FEWEST_PEERS,
    Latest,
    TypeUsage,
    known,
    sample,
    types_used,
)
from ommhp.engine.actors.profiles.reasons import reasons_for
from ommhp.engine.actors.profiles.surprise import LIFELONG, RECENT, Scorer
from ommhp.engine.actors.profiles.table import ProfileRows
from ommhp.engine.messages import Reason
from ommhp.instants import NO_TIME, microseconds
from ommhp.model.profiles.lifelong import RepeatShare
from ommhp.model.profiles.residuals import MEMORY

TAIL_MEMORY = 12 * MEMORY
"""The memory of the norms' tail, in events for each actor."""
LONGEST_PERIOD = 3600
"""Flags are decided every tenth of the horizon, and at least once in so many seconds."""
STEP = 0.1
"""How much each flag raises the threshold, and each expected flag lowers it."""
MOST_OFFSET = 2.5
SHORTEST_USAGE_MEMORY = 7 * 86_400
"""However busy the stream, a type's usual share is averaged over so many seconds, or a horizon."""
CROWD = 0.85
"""The quantile of its peers that shows whether they too are far out. It is two standard errors
under the tenth who have a surprise of 1, so that chance seldom shows that."""
CHANGED, LASTING = 1, 2
"""The bits of an actor's episodes: one for the recent view, and one for the other two."""


class UnusualDetector(Struct, eq=False):
    scorer: Scorer | None = None
    events: int = 0
    events_at_norms: int = 0
    actor_days: int = 0
    """The sum over the days of the actors who were active."""
    offset: float = 0.0
    """Added to the threshold while more are flagged than was asked for. It is never negative, so a
    quiet day has no flags."""
    reviewed: int = NO_TIME
    """When flags were last decided."""
    unreviewed: int = -NO_TIME
    """The earliest event that is yet to be judged."""
    usage: TypeUsage = field(default_factory=TypeUsage)
    repeats: RepeatShare = field(default_factory=RepeatShare)

    def note(self, events: int, actor_days: int, share: float) -> None:
        self.events, self.actor_days = self.events + events, self.actor_days + actor_days
        if self.scorer:
            self.offset = max(self.offset - STEP * share * actor_days, 0)

    def surprise(self, shard: Profiled, table: ProfileRows, rows: Ints) -> Floats:
        return self.scorer.surprise(shard, table, rows) if self.scorer else np.zeros(len(rows))

    def reasons(self, shard: Profiled, table: ProfileRows, row: Ints) -> list[Reason]:
        """The counts that set one actor apart from its peers in the view where it is strangest."""
        if self.scorer is None or not known(table, row)[0]:
            return []
        view = int(self.scorer.by_view(shard, table, row).argmax())
        peers = _peers(Latest.of(shard, table), view, table.home[row[0]])
        return reasons_for(shard, table, int(row[0]), peers)

    def review(
        self, shard: Profiled, table: ProfileRows, settings: ProfilesConfig, end: int
    ) -> dict[int, list[Reason]]:
        """Take in a window. If it ends a period, flag those who have become unusual in that.

        Returns the reasons of each newly flagged row, the strangest first.
        """
        assert settings.horizon
        period = max(microseconds(min(settings.horizon / 10, LONGEST_PERIOD)), 1)
        if end // period == self.reviewed // period:
            return {}
        active = np.flatnonzero(shard.actors.rows.seen[: len(shard.actors)] >= self.unreviewed)
        elapsed = (end - self.reviewed) / microseconds(min(settings.horizon, SHORTEST_USAGE_MEMORY))
        self.reviewed, self.unreviewed = end, -NO_TIME
        self._refit(shard, table)
        active, latest = active[known(table, active)], Latest.of(shard, table)
        if not len(active) or not len(latest.rows):
            return {}
        surged, new = self.usage.update(table, latest.peers(), self.events, elapsed)
        if surged.any() or new.any():
            used = types_used(table, active)
            waiting = active[used[:, new].any(axis=1)]
            self.unreviewed = int(shard.actors.rows.seen[waiting].min(initial=-NO_TIME))
            active = active[~used[:, surged | new].any(axis=1)]
        flags = self._flag(shard, table, active, latest, self._threshold(settings.unusual_share))
        self.offset = min(self.offset + STEP * len(flags), MOST_OFFSET)
        return flags

    def _refit(self, shard: Profiled, table: ProfileRows) -> None:
        """Refit the norms, if enough events have come since the last fit."""
        old = self.scorer if self.scorer and self.scorer.fits(shard) else None
        fresh, actors = self.events - self.events_at_norms, len(shard.actors)
        if old and fresh <= min(4 * actors + 200, self.events / 20):
            return
        scorer = Scorer.fit(shard, table, sample(actors))
        share = fresh / max(min(self.events, TAIL_MEMORY * actors), fresh, 1)
        self.scorer = scorer.following(old, share) if old else scorer
        self.events_at_norms = self.events

    def _flag(
        self, shard: Profiled, table: ProfileRows, rows: Ints, latest: Latest, threshold: float
    ) -> dict[int, list[Reason]]:
        """Flag those of `rows` who pass the threshold beside their peers, and have a reason."""
        assert self.scorer
        surprises = self.scorer.by_view(shard, table, rows)
        changed = surprises[RECENT] >= min(threshold / 3, 1)
        ongoing = CHANGED * changed + LASTING * (surprises[LIFELONG:].max(axis=0) >= threshold / 2)
        before = table.unusual[rows]
        episodes = table.unusual[rows] = ongoing & np.where(before, before | LASTING, 0)
        # Whoever is still flagged is flagged again only for a new change.
        surprises[:, episodes & CHANGED > 0] = surprises[LIFELONG:, episodes > 0] = 0
        for view, own in enumerate(surprises):
            if len(far := np.flatnonzero(own >= threshold)):
                own[far] = self._beside_peers(view, shard, table, rows[far], latest)
        flags, greatest = {}, surprises.max(axis=0)
        chosen = np.flatnonzero(greatest >= threshold)
        for place in chosen[np.argsort(-greatest[chosen], kind="stable")]:
            row = int(rows[place])
            peers = _peers(latest, int(surprises[:, place].argmax()), table.home[row])
            if reasons := reasons_for(shard, table, row, peers):
                flags[row], table.unusual[row] = reasons, ongoing[place]
        return flags

    def _threshold(self, share: float) -> float:
        """The surprise at which an actor is flagged, corrected for multiple testing.

        Each third of its memory that an actor renews is another chance to look unusual.
        """
        chances = max(self.events / max(self.actor_days, 1) / (MEMORY / 3), 1)
        return max(math.log10(chances / share) + self.offset, 0.1)

    def _beside_peers(
        self, view: int, shard: Profiled, table: ProfileRows, rows: Ints, latest: Latest
    ) -> Floats:
        """The actors' surprises in a view, after allowing for how far out their peers are."""
        assert self.scorer
        norms, homes, inflation = self.scorer.norms[view], table.home[rows], np.ones(len(rows))
        for home in np.unique(homes):
            if len(peers := _peers(latest, view, home)) >= FEWEST_PEERS:
                distance, strata = self.scorer.place(view, shard, table, peers)
                relative = distance / norms.distance_at(1)[strata]
                inflation[homes == home] = max(np.quantile(relative, CROWD), 1)
        distance, strata = self.scorer.place(view, shard, table, rows)
        return norms.surprise(distance / inflation, strata)


def _peers(latest: Latest, view: int, home: int) -> Ints:
    """A change is judged within the actor's cluster, and the other views among everyone."""
    return latest.peers(home if view == RECENT else None)

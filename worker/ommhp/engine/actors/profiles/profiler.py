"""Keeps a shard's profiles, and turns them into messages."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Self

import numpy as np
from msgspec import UNSET, Struct, field
from msgspec.structs import replace

from ommhp.arrays import Bytes, Floats, Indices, Ints
from ommhp.config.profiles import ProfilesConfig
from ommhp.engine.actors.profiles import schedule
from ommhp.engine.actors.profiles.detector import UnusualDetector
from ommhp.engine.actors.profiles.forecaster import Forecaster, Profiled
from ommhp.engine.actors.profiles.publishing import STAGES, Profiles
from ommhp.engine.actors.profiles.table import ProfileRows
from ommhp.engine.actors.table import Actors, Rows
from ommhp.engine.actors.visits import Visits, block_for
from ommhp.engine.messages import Message, MessageIds, Profile, ProfileDeletion, Reason, Unusual
from ommhp.engine.views import ActorProfile
from ommhp.instants import NO_TIME, microseconds
from ommhp.model.fitting.keyed import KeyedEvents
from ommhp.model.likelihood.features import Features
from ommhp.model.profiles.lifelong import add_to_totals
from ommhp.model.profiles.residuals import add_to_counts, count_signals
from ommhp.model.profiles.sequence import as_traces

BACKLOG = 200_000
"""The most silent actors whose profiles one window recomputes. The rest wait for the next."""


class Profiler(Struct, eq=False, kw_only=True):
    settings: ProfilesConfig
    rows: ProfileRows
    forecaster: Forecaster
    profile_ids: MessageIds
    unusual_ids: MessageIds
    since: int
    """The earliest event that the shard is known to have seen."""
    detector: UnusualDetector = field(default_factory=UnusualDetector)
    scanned: int = NO_TIME
    """The last tick, at which all the actors were scanned for profiles that are due."""
    acted: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The rows of the actors who have had events since the last call of `publish`."""
    dropped: list[str] = field(default_factory=list)
    """The actors whose profiles are yet to be deleted."""

    @classmethod
    def start(cls, settings: ProfilesConfig, shard: Profiled, origin: str) -> Self:
        """Start profiling a shard.

        Any actors that it has already are judged on later events only.
        """
        assert settings.horizon is not None
        actors = len(shard.actors)
        profiler = cls(
            settings=settings,
            rows=ProfileRows.zeros(actors),
            forecaster=Forecaster.start(shard, settings.horizon),
            profile_ids=MessageIds(f"{origin}p"),
            unusual_ids=MessageIds(f"{origin}u"),
            since=int(shard.actors.rows.seen[:actors].min(initial=-NO_TIME)),
        )
        profiler.rehome(shard.actors)
        return profiler

    def configure(self, settings: ProfilesConfig, shard: Profiled) -> None:
        """Adopt new settings. With another horizon or topic, every profile is published again."""
        assert settings.horizon is not None
        if settings.horizon != self.settings.horizon:
            amounts = self.forecaster.amounts
            self.forecaster = replace(Forecaster.start(shard, settings.horizon), amounts=amounts)
        if (settings.horizon, settings.topic) != (self.settings.horizon, self.settings.topic):
            self.rows.reviewed[self.rows.reviewed != 0] = schedule.OUTDATED
            self.scanned = NO_TIME
        self.settings = settings

    def make_room(self, actors: int) -> None:
        self.rows.make_room(actors)
        self.forecaster.make_room(actors)

    def count(
        self, shard: Profiled, rows: Indices, events: KeyedEvents, amounts: Floats | None
    ) -> None:
        """Note a window's events, before their visits. `rows` are their actors'."""
        self.since = min(self.since, int(events.time[0]))
        self.detector.unreviewed = min(self.detector.unreviewed, int(events.time[0]))
        self.rows.make_room(len(shard.actors))
        self.forecaster.count(shard, rows, events, amounts)

    def observe(self, shard: Profiled, visits: Visits, after: Rows, features: Features) -> None:
        """Add visits to the actors' residuals. The shard's table must not hold their events yet."""
        table = self.rows
        self.forecaster.record(shard, visits)
        if self.settings.publishes:
            acted = visits.rows[visits.first[1:] > visits.first[:-1]]
            schedule.mark_stale(table, acted)
            self.acted = np.append(self.acted, acted)
        beats, followers, repeats, days = table.record(visits, shard.actors.rows, after.beliefs)
        homes, dither = table.home[visits.rows].astype(np.int32), pow(shard.until, 5, 10007) / 10007
        model, weights = shard.model, shard.model.weights
        if model.sequence:
            features, weights = as_traces(features, weights, model.sequence, model.decays, homes)
        fresh = count_signals(features, weights, homes, beats)
        add_to_counts(table.counts, visits.rows, fresh, dither)
        excess = self.detector.repeats.excess(repeats, followers)
        add_to_totals(table.totals, visits.rows, fresh, excess, dither)
        self.detector.note(int(visits.first[-1]), days, self.settings.unusual_share)

    def rehome(self, actors: Actors) -> None:
        """Reset each actor's home to its likeliest cluster, after the clusters were rearranged."""
        self.rows.home[: len(actors)] = actors.rows.beliefs[: len(actors)].argmax(axis=1)
        schedule.mark_stale(self.rows, slice(None))

    def keep(self, actors: Actors, rows: Ints) -> None:
        """Keep only these `rows`, as the shard is about to, and queue the others' deletions."""
        gone = np.delete(np.arange(len(actors)), rows)
        self.dropped += actors.ids(gone[self.rows.reviewed[gone] != 0])
        self.rows, self.forecaster = self.rows.take(rows), self.forecaster.take(rows)
        self.acted = np.flatnonzero(np.isin(rows, self.acted))

    def part(self, actors: Actors, rows: Ints, origin: str) -> "Profiler":
        """A profiler for a new shard that takes these `rows`, with a copy of what was learned."""
        forecaster, detector = deepcopy(self.forecaster), deepcopy(self.detector)
        forecaster.backtest.keep(actors.names.texts[rows].hashes(), among=True)
        return replace(
            self,
            rows=self.rows.take(rows),
            forecaster=forecaster.take(rows),
            detector=detector,
            profile_ids=MessageIds(f"{origin}p"),
            unusual_ids=MessageIds(f"{origin}u"),
            dropped=[],
        )

    def inherit(self, old: "Profiler", rows: Indices) -> None:
        """Take over what `old` published under a provisional model. `rows` are its actors' here."""
        self.profile_ids, self.unusual_ids = old.profile_ids, old.unusual_ids
        self.detector.offset = old.detector.offset
        for name in ("unusual", "reviewed", "published"):
            getattr(self.rows, name)[rows] = getattr(old.rows, name)[: len(rows)]

    def publish(self, shard: Profiled, end: int) -> list[Message]:
        """The profile, deletion and unusual messages that are due after the window to `end`."""
        messages: list[Message] = [*self.deletions(end)]
        if not len(shard.actors):
            return messages
        self.forecaster.check(shard, self.rows, self.since, self.settings.publishes)
        flagged = self.detector.review(shard, self.rows, self.settings, end)
        for rows in in_blocks(shard, self._due(shard, end)) if self.settings.publishes else ():
            messages += self.review(rows, self.of(shard, rows), end)
        return messages + self._unusual(shard, flagged, end)

    def review(self, rows: Ints, profiles: Profiles, end: int) -> list[Profile]:
        """The messages for those of the `profiles` of these `rows` that have changed enough."""
        unit = amounts.typical() if (amounts := self.forecaster.amounts) else 1
        changed = schedule.review(self.rows, rows, profiles, self.settings, end, unit)
        return changed.messages(*self.profile_ids.stamp(end, len(changed.rows)))

    def is_tick(self, end: int) -> bool:
        tick = microseconds(self.settings.tick)
        return not tick or end // tick != self.scanned // tick

    def scan(self, shard: Profiled, stages: Bytes, acted: Ints, end: int) -> Ints:
        """The rows that are due at a tick, given everyone's `stages`."""
        table, seen = self.rows, shard.actors.rows.seen
        due = schedule.due(table, stages, seen, self.scanned, end, self.settings)
        self.scanned = end
        if len(due) > len(acted) + BACKLOG:
            oldest = schedule.oldest_first(table, due, end, self.forecaster.horizon)[:BACKLOG]
            due = np.union1d(np.intersect1d(due, acted), oldest)
            self.scanned = end - microseconds(self.settings.tick)
        return due

    def deletions(self, end: int) -> list[ProfileDeletion]:
        actors, self.dropped = self.dropped, []
        ids, time = self.profile_ids.stamp(end, len(actors))
        named = zip(ids, actors, strict=True)
        return [ProfileDeletion(id=id, time=time, actor=actor) for id, actor in named]

    def of(self, shard: Profiled, rows: Ints) -> Profiles:
        """The profiles of some actors, as of now."""
        surprise = self.detector.surprise(shard, self.rows, rows)
        return Profiles.of(shard, self.forecaster, self.rows, rows, surprise)

    def view(self, shard: Profiled, row: Ints) -> ActorProfile:
        return self.view_among(self.of(shard, row), 0)

    def view_among(self, profiles: Profiles, place: int) -> ActorProfile:
        """One of some `profiles`, with the reasons for its surprise."""
        own, row = profiles, profiles.rows[place : place + 1]
        types = own.shard.model.types
        return ActorProfile(
            horizon=own.horizon,
            active=round(float(own.active[place]), 6),
            expected=dict(zip(types, own.expected[place].round(6).tolist(), strict=True)),
            chance=dict(zip(types, own.chance[place].round(6).tolist(), strict=True)),
            value=UNSET if own.value is None else round(float(own.value[place]), 6),
            stage=STAGES[own.stage[place]],
            surprise=round(float(own.surprise[place]), 4),
            unusual=bool(self.rows.unusual[row[0]]),
            reasons=self.detector.reasons(own.shard, self.rows, row),
        )

    def everyone(self, shard: Profiled) -> Iterator[Profiles]:
        return (self.of(shard, rows) for rows in in_blocks(shard, np.arange(len(shard.actors))))

    def _due(self, shard: Profiled, end: int) -> Ints:
        """Those whose events have just changed their stage; and at a tick, all that are due."""
        acted, self.acted = self.acted, np.zeros(0, np.int64)
        if not self.is_tick(end):
            return schedule.changed_stage(self.rows, acted, self.forecaster.stages(shard, acted))
        stages = self.forecaster.stages(shard, np.arange(len(shard.actors)))
        return self.scan(shard, stages, acted, end)

    def _unusual(self, shard: Profiled, flags: dict[int, list[Reason]], end: int) -> list[Unusual]:
        if not flags:
            return []
        rows = np.array(list(flags))
        ids, time = self.unusual_ids.stamp(end, len(rows))
        surprises = self.detector.surprise(shard, self.rows, rows).round(2).tolist()
        return [
            Unusual(
                id=id,
                time=time,
                actor=actor,
                cluster=shard.model.ids[self.rows.home[row]],
                surprise=surprise,
                reasons=flags[row],
            )
            for id, actor, row, surprise in zip(
                ids, shard.actors.ids(rows), rows, surprises, strict=True
            )
        ]


def in_blocks(shard: Profiled, rows: Ints) -> Iterator[Ints]:
    size = block_for(shard.model)
    return (rows[start : start + size] for start in range(0, len(rows), size))

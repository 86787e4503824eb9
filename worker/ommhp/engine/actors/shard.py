"""Owns some actors, and turns a window and a model into assignments and a summary."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Floats, Ints, Mask
from ommhp.arrays.names import Names
from ommhp.config.model import ModelConfig
from ommhp.config.profiles import ProfilesConfig
from ommhp.engine.actors.absorbing import absorb, recount, visit
from ommhp.engine.actors.assigner import Assigner, Criteria
from ommhp.engine.actors.expiry import Expiry, shortest_ttl
from ommhp.engine.actors.held import EARLIER, HeldEvents
from ommhp.engine.actors.profiles.previews import preview_profiles
from ommhp.engine.actors.profiles.profiler import Profiler
from ommhp.engine.actors.silences import count_silence, count_unvisited
from ommhp.engine.actors.stragglers import Stragglers
from ommhp.engine.actors.table import Actors, Rows
from ommhp.engine.actors.visits import (
    Visits,
    block_for,
    bring_up_to_date,
    catch_up,
    record,
)
from ommhp.engine.exchange import ClusterSizes, Model, Summary
from ommhp.engine.messages import Assignment, Message, MessageIds
from ommhp.engine.runs import Room, Run
from ommhp.events import Window
from ommhp.forgetting import Forgotten
from ommhp.instants import NO_TIME, end_of
from ommhp.model.calendar import Calendar
from ommhp.model.likelihood.exposure import ExposureTotals
from ommhp.model.likelihood.forecast import Forecast, forecast
from ommhp.model.likelihood.influence import census
from ommhp.model.outages import OutageDetector
from ommhp.model.season.swing import RateSwing

_NONE = np.zeros(0, np.int64)


class Shard(Struct, eq=False, kw_only=True):
    settings: ModelConfig
    max_actors: int
    model: Model
    types: Names
    actors: Actors
    assigner: Assigner
    totals: ExposureTotals
    population: Ints
    summary: Summary
    outages: tuple[tuple[int, int], ...] = ()
    until: int = NO_TIME
    """How far the stream has been applied."""
    outage_detector: OutageDetector = field(default_factory=OutageDetector)
    flooded: bool = False
    sweep_from: int = 0
    expired_at: int = NO_TIME
    scored: float = 0.0
    log_likelihood: float = 0.0
    profiler: Profiler | None = None
    stragglers: Stragglers = field(default_factory=Stragglers)
    unvisited: Floats | None = None
    """With the last-event term: the exposure that summaries have had ahead of the visits."""
    expiry: Expiry = field(default_factory=Expiry)
    swing: RateSwing = field(default_factory=RateSwing)
    held: Run = field(default_factory=Run)
    newcomers: int = 0
    """The last so many actors have no events but those that are held."""

    @classmethod
    def start(cls, settings: ModelConfig, max_actors: int, model: Model, origin: str) -> Self:
        """`origin` goes into the messages' ids, so each shard needs its own."""
        clusters, _, width = model.weights.shape
        actors = Actors.none(clusters, width, sequence=model.sequence is not None)
        actors.fit_types(len(model.timescales), len(model.types))
        actors.fit_habits(model.tree)
        return cls(
            settings=settings,
            max_actors=max_actors,
            model=model,
            types=Names.of(model.types),
            actors=actors,
            assigner=Assigner(MessageIds(origin)),
            totals=ExposureTotals.zeros(clusters, width),
            population=np.zeros(3, np.int64),
            summary=Summary.empty(model),
        )

    def room(self) -> Room:
        """Nothing is held while actors are owed a new cluster, since a pass tells only so many."""
        span = shortest_ttl(self.settings) // 16
        room = self.held.room(self.until, span, self.baseline_rate, self.outage_detector)
        return room.within(0) if self.assigner.owes(self.model.ids) else room

    def held_events(self, sizes: Ints = _NONE) -> HeldEvents:
        """Enrol the run's actors. Its last windows, which have these `sizes`, are new."""
        assert self.held.joined
        events, known = self.held.joined.events, len(self.actors)
        sizes = np.append(len(events) - sizes.sum(), sizes)
        arrivals = (EARLIER + np.arange(len(sizes))).repeat(sizes)
        rows = self.actors.enrol(events.actor, events.actor.hashes(), self.max_actors, arrivals)
        self.newcomers += len(self.actors) - known
        if self.profiler:
            self.profiler.make_room(len(self.actors))
        return HeldEvents.of(events, rows, arrivals, self.actors, self.types)

    def apply(self, last: Window | None = None) -> list[Assignment]:
        """End the run of held windows, with this one if it is given."""
        if not (window := self.held.release(last)):
            return []
        changes = self.assigner.changes
        messages = self.assign(self.absorb(window), window.end)
        self.summary.moves += self.assigner.changes - changes
        return messages + self.reassign(window.end) + self.expire(window.end)

    def absorb_held(self) -> None:
        """End the run with no message. Any that it would give comes at the actor's next visit."""
        if window := self.held.release():
            self.absorb(window)

    def absorb(self, window: Window) -> Ints:
        """Run the E-step, and return the rows of the actors whose beliefs it moved."""
        return absorb(self, window)

    def pass_silence(self, until: int) -> list[Assignment]:
        """Let time pass with no event at all, and visit everyone."""
        start, self.until, self.outage_detector.ongoing = self.until, until, False
        count_silence(self, start)
        for rows in self.blocks():
            visit(self, Visits.silent(rows), until)
        self.summary.until = self.summary.end = until
        return self.assign(np.arange(len(self.actors)), until) + self.expire(until)

    def assign(self, rows: Ints, end: int) -> list[Assignment]:
        return self.assigner.assign(self.actors, rows, self.criteria, end)

    def reassign(self, end: int) -> list[Assignment]:
        """Tell the next of the actors whose clusters have ended where they are now."""
        return self.assigner.reassign(self.actors, self.criteria, end)

    @property
    def criteria(self) -> Criteria:
        """Beliefs take the season's profile as known, so while it is young they must be surer."""
        model = self.model
        confidence = 1 - (1 - self.settings.confidence) ** (1 + 1 / max(model.periods, 1))
        may_be_the_hour = model.tentative or (model.awaits_rhythm and self.swing.found)
        return Criteria(np.array(model.ids), model.group_of, confidence, not may_be_the_hour)

    @property
    def next_expiry(self) -> int:
        """Much state is checked less often."""
        ttl = shortest_ttl(self.settings)
        rewritten = len(self.actors) + self.actors.ledger.size
        return self.expired_at + math.ceil(ttl / 16 * min(rewritten / 100_000, 1))

    def expire(self, end: int) -> list[Assignment]:
        """Drop the actors that have been silent too long."""
        if end < self.next_expiry:
            return []
        self.expired_at = end
        return self.drop(self.expiry.expired(self.actors, self.settings, end, self.outages), end)

    def drop(self, gone: Mask, end: int) -> list[Assignment]:
        if not gone.any():
            return []
        messages = self.assigner.drop(self.actors, np.flatnonzero(gone), end)
        self.sweep_from -= int(gone[: self.sweep_from].sum())
        self.keep(np.flatnonzero(~gone))
        return messages

    def forget(self, actors: Forgotten) -> list[Message]:
        end = end_of(self.until, actors.delta)
        messages: list[Message] = [*self.drop(actors.among_ids(self.actors.names.texts), end)]
        self.model = self.model.without(actors)
        return [*messages, *self.profiler.deletions(end)] if self.profiler else messages

    def keep(self, rows: Ints) -> None:
        if self.profiler:
            self.profiler.keep(self.actors, rows)
        self.stragglers = self.stragglers.only(self.actors, rows)
        self.actors = self.actors.only(rows)
        self.assigner.recount(self.actors)
        self.population = census(self.actors.rows.events)
        recount(self)

    def configure_profiles(self, settings: ProfilesConfig) -> None:
        if settings.horizon is None:
            self.profiler = None
        elif self.profiler:
            self.profiler.configure(settings, self)
        else:
            self.profiler = Profiler.start(settings, self, self.assigner.message_ids.origin)

    def profile(self, end: int) -> list[Message]:
        """The profiles' messages for the window that ends then, whether it was applied or held."""
        if self.profiler and (run := self.held.joined):
            times = np.array([end]), np.array([run.until])
            return [m for _, m in preview_profiles(self, self.profiler, self.held_events(), *times)]
        return self.profiler.publish(self, end) if self.profiler else []

    def take_summary(self) -> Summary:
        summary, self.summary = self.summary, Summary.empty(self.model)
        counted = 0 if self.unvisited is None else self.unvisited
        if summary.statistics.sequence:
            summary.statistics.sequence.exposure += count_unvisited(self) - counted
        return summary

    def take_score(self) -> tuple[float, float]:
        """The log-likelihood and the number of the events scored since the last call."""
        score, self.log_likelihood, self.scored = (self.log_likelihood, self.scored), 0.0, 0.0
        return score

    def sizes(self) -> ClusterSizes:
        believed = dict(zip(self.model.ids, self.members.tolist(), strict=True))
        return ClusterSizes(believed, self.assigner.assigned.copy())

    @property
    def calendar(self) -> Calendar:
        return replace(self.model.calendar, outages=self.outages)

    def present(self, rows: Ints) -> Rows:
        """A copy of the rows, with each actor's silence up to now taken into account."""
        present = catch_up(self.actors.rows.take(rows), self.until, self.model, self.calendar)
        if self.stragglers:
            awaited = self.stragglers.awaited(self, rows)
            present.beliefs[awaited] = self.actors.rows.beliefs[rows[awaited]]
        return present

    @property
    def members(self) -> Floats:
        return self.totals.members.clip(0)

    @property
    def baseline_rate(self) -> float:
        """The events a second that all the actors' baselines give."""
        return float(self.totals.traces[:, 0] @ self.model.weights[:, :, 0].sum(axis=1))

    def beliefs(self, rows: Ints) -> Floats:
        if not (run := self.held.joined):
            return self.present(rows).beliefs.astype(float)
        visits, _ = self.held_events().visits(rows, np.full(len(rows), EARLIER))
        record(copies := self.actors.rows.take(rows), visits, self.model, self.flooded)
        bring_up_to_date(copies, visits.first, visits.events, run.until, self.model, self.calendar)
        return copies.beliefs.astype(float)

    def forecast(self, row: Ints, beliefs: Floats) -> Forecast:
        model, present, now = self.model, self.present(row), self.until
        more = partial(model.sequence.integrals, present.last, now) if model.sequence else None
        traces = present.traces[0].astype(float)
        return forecast(traces, beliefs, model.weights, model.decays, model.calendar, now, more)

    def blocks(self) -> Iterator[Ints]:
        actors, block = len(self.actors), block_for(self.model)
        return (np.arange(start, min(start + block, actors)) for start in range(0, actors, block))

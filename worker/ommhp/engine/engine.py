"""One shard and the learner, called in turn. The messages depend on the windows alone."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.config import Config
from ommhp.config.model import ModelConfig
from ommhp.engine.actors import queries
from ommhp.engine.actors.shard import Shard
from ommhp.engine.clusters.learner import Learner
from ommhp.engine.clusters.refit import inherit
from ommhp.engine.columns.events import Window
from ommhp.engine.messages import Message
from ommhp.engine.network.engine import NetworkEngine
from ommhp.engine.scorecard import Scorecard
from ommhp.engine.settings import check_unchanged
from ommhp.engine.views import ActorView, ModelView, Status
from ommhp.engine.warmup import Warmup
from ommhp.engine.windowing.binning import as_observed
from ommhp.model.arrays import microseconds


class Fitted(Struct, eq=False):
    shard: Shard
    learner: Learner
    events: int
    """How many events the batch fit had."""


class Engine(Struct, tag="actors", eq=False, kw_only=True):
    """A warm-up that ends early gives a provisional model, refitted whenever the events double."""

    settings: ModelConfig
    max_actors: int
    delta: int
    warmup: Warmup | None = field(default_factory=Warmup)
    fitted: Fitted | None = None
    scorecard: Scorecard = field(default_factory=Scorecard)

    def apply(self, window: Window) -> list[Message]:
        window = as_observed(window, self.settings, self.delta)
        self.scorecard.count(window)
        if self.warmup is not None:
            self.warmup.add(window, self.settings)
            fitted = self.fitted.events if self.fitted else None
            if self.warmup.fit_due(fitted, self.settings, self.delta):
                return self._fit(self.warmup)
        return self._learn(self.fitted, window) if self.fitted else []

    @property
    def unsettled(self) -> bool:
        return self.fitted is None and self.warmup is not None and self.warmup.events > 0

    def settle(self) -> list[Message]:
        """The stream is quiet or over: make the best of a warm-up that is not complete."""
        return self._fit(self.warmup) if self.warmup is not None and self.unsettled else []

    def reconfigure(self, config: Config) -> None:
        check_unchanged(self.settings, self.delta, config)
        self.settings, self.max_actors = config.model, config.limits.actors
        if self.fitted:
            self.fitted.learner.settings = self.fitted.shard.settings = self.settings
            self.fitted.shard.max_actors = self.max_actors

    def status(self) -> Status:
        if self.fitted is None:
            return self.scorecard.status(self.warmup.actors if self.warmup else 0)
        shard = self.fitted.shard
        return replace(
            self.scorecard.status(len(shard.actors)),
            warming_up=False,
            assignment_changes=shard.assigner.changes,
            cluster_actors={id: round(size) for id, size in shard.sizes().believed.items()},
            drift_scores=self.fitted.learner.drift_scores(),
        )

    def model(self) -> ModelView:
        if self.fitted is None:
            return ModelView(types=[], timescales=[], clusters=[])
        return self.fitted.learner.view()

    def assignments(self) -> Iterator[tuple[str, int, float]]:
        """Each live actor, its likeliest cluster, and its belief in that."""
        return queries.likeliest(self.fitted.shard) if self.fitted else iter(())

    def actor(self, id: str) -> ActorView | None:
        return queries.of_actor(self.fitted.shard, id) if self.fitted else None

    def _learn(self, fitted: Fitted, window: Window) -> list[Message]:
        shard, learner = fitted.shard, fitted.learner
        messages: list[Message] = [*shard.apply(window)]
        self.scorecard.score(*shard.take_score())
        if shard.summary.events >= learner.round_events:
            messages += learner.learn(shard.take_summary(), shard.sizes())
            messages += shard.adopt(learner.model, window.end)
        return messages

    def _fit(self, warmup: Warmup) -> list[Message]:
        learner = Learner.start(self.settings, warmup, self.delta)
        shard = Shard.start(self.settings, self.max_actors, learner.model, origin="a")
        for window in warmup.as_windows():
            shard.absorb(window)
        self.scorecard.score_warmup(*shard.take_score())
        endings = (
            inherit(shard, learner, self.fitted.shard, self.fitted.learner, warmup.end)
            if self.fitted
            else []
        )
        messages = learner.learn(shard.take_summary(), shard.sizes())
        messages += [*endings, *shard.expire(warmup.end), *shard.adopt(learner.model, warmup.end)]
        messages += shard.assign(np.arange(len(shard.actors)), warmup.end)
        self.fitted = Fitted(shard, learner, warmup.events)
        self.warmup = None if warmup.complete else warmup
        return messages


AnyEngine = Engine | NetworkEngine


def start_engine(config: Config) -> AnyEngine:
    kind = NetworkEngine if config.model.network else Engine
    delta = microseconds(config.window.delta)
    return kind(settings=config.model, max_actors=config.limits.actors, delta=delta)

"""The engine for networks. It offers what the engine for actors does, to the same callers."""

from collections.abc import Iterator

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.config import Config
from ommhp.config.model import ModelConfig
from ommhp.engine.columns.events import Window
from ommhp.engine.messages import Message
from ommhp.engine.network import queries
from ommhp.engine.network.fitting import review, start_network
from ommhp.engine.network.network import Network
from ommhp.engine.scorecard import Scorecard
from ommhp.engine.settings import check_unchanged
from ommhp.engine.views import ActorView, ModelView, Status
from ommhp.engine.warmup import Warmup
from ommhp.engine.windowing.binning import as_observed


class NetworkEngine(Struct, tag="network", eq=False, kw_only=True):
    settings: ModelConfig
    max_actors: int
    delta: int
    scorecard: Scorecard = field(default_factory=Scorecard)
    warmup: Warmup | None = field(default_factory=Warmup)
    network: Network | None = None

    def apply(self, window: Window) -> list[Message]:
        window, network = as_observed(window, self.settings, self.delta), self.network
        self.scorecard.count(window)
        if self.warmup is not None:
            self.warmup.add(window, self.settings)
            fitted = network.history.reviewed if network else None
            if self.warmup.fit_due(fitted, self.settings, self.delta):
                return self._fit(self.warmup)
        if network is None:
            return []
        messages = network.apply(window, self.scorecard)
        return messages + review(network, window.end) if network.history.due else messages

    @property
    def unsettled(self) -> bool:
        return self.network is None and self.scorecard.applied > 0

    def settle(self) -> list[Message]:
        return self._fit(self.warmup) if self.unsettled and self.warmup is not None else []

    def reconfigure(self, config: Config) -> None:
        check_unchanged(self.settings, self.delta, config)
        self.settings, self.max_actors = config.model, config.limits.actors
        if self.network:
            self.network.settings, self.network.max_actors = self.settings, self.max_actors

    def status(self) -> Status:
        if (network := self.network) is None:
            return self.scorecard.status(self.warmup.actors if self.warmup else 0)
        return replace(
            self.scorecard.status(len(network.nodes)),
            warming_up=False,
            assignment_changes=network.assigner.changes,
            cluster_actors=dict(enumerate(map(round, network.members.tolist()))),
            drift_scores=queries.drift_scores(network),
        )

    def model(self) -> ModelView:
        empty = ModelView(types=[], timescales=[], clusters=[])
        return queries.of_model(self.network) if self.network else empty

    def assignments(self) -> Iterator[tuple[str, int, float]]:
        return queries.likeliest(self.network) if self.network else iter(())

    def actor(self, id: str) -> ActorView | None:
        return queries.of_node(self.network, id) if self.network else None

    def _fit(self, warmup: Warmup) -> list[Message]:
        self.network = network = start_network(
            self.settings, self.max_actors, self.delta, warmup, self.network, self.scorecard
        )
        self.warmup = None if warmup.complete else warmup
        messages = [*network.announce(warmup.end), *network.tidy(warmup.end)]
        return [*messages, *network.assign(np.arange(len(network.nodes)), warmup.end)]

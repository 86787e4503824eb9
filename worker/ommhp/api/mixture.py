"""The model, as an estimator."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ommhp.api.estimator import Estimator
from ommhp.api.open_replay import Ending, OpenReplay, count_reasons
from ommhp.api.parameters import Duration, to_config
from ommhp.api.profiles import profile_columns
from ommhp.api.scorer import Scorer
from ommhp.api.stored_parameters import encode_parameters, parameters_of
from ommhp.api.tables import is_one_column, to_events, to_ids
from ommhp.arrays import Floats, Ints
from ommhp.engine.actors.queries import ActorSet, beliefs_of
from ommhp.engine.messages import Message
from ommhp.engine.views import ActorView, ModelView
from ommhp.errors import NotFittedError, UsageError
from ommhp.events import Events
from ommhp.outputs.sentences import counted
from ommhp.state.storage.saved import read_saved, write_saved
from ommhp.windowing.quarantine import TimeRejection

UNKNOWN = -1


@dataclass(eq=False, repr=False)
class HawkesMixture(Estimator):
    """Learns which actors behave alike from events `(actor, type, time)`.

    Events are a pandas, polars or Arrow table, a dict of columns, a tuple of arrays, or a list of
    rows. The parameters mean what the config's keys of the same names do.

    >>> import numpy as np
    >>> actor = np.repeat(["ann", "bob", "cy", "di"], [400, 400, 40, 40])
    >>> kind = np.repeat(["view", "buy"], [800, 80])
    >>> time = np.random.default_rng(0).uniform(0, 3600, 880)
    >>> model = HawkesMixture(clusters=2, delta="5m").fit((actor, kind, time))
    >>> ann, bob, cy = model.predict(["ann", "bob", "cy"])
    >>> bool(ann == bob != cy)
    True
    >>> model.forecast("cy").next_type["buy"] > 0.9
    True
    """

    clusters: int | Literal["auto"] = "auto"
    _: KW_ONLY
    delta: Duration = "1m"
    types: Sequence[str | int] | Literal["auto"] = "auto"
    timescales: Sequence[Duration] | Duration = "auto"
    half_life: Duration = "auto"
    actor_ttl: Duration = "auto"
    seasonality: Literal["none", "daily", "weekly", "auto"] = "auto"
    sequence: bool = False
    network: bool = False
    columns: Mapping[str, object] | None = None
    """The name of each role's column, where it differs: `{"actor": "user_id"}`."""
    settings: Mapping[str, object] | None = None
    """Any other key of the config: `{"model.warmup_events": 5000}`."""

    def fit(self, X: Any, y: object = None) -> Self:
        """Forget everything, and learn from events in any order."""
        replay = OpenReplay(to_config(self.get_params()))
        replay.feed(_non_empty(to_events(X, replay.config, replay.ids)))
        _warn_of(replay.ending.refused)
        self._replay: OpenReplay | None = replay
        return self

    def partial_fit(self, X: Any, y: object = None) -> Self:
        """Learn from the next events. However a stream is split, the model is that of one `fit`."""
        config = to_config(self.get_params())
        replay = self._begun if getattr(self, "_replay", None) else OpenReplay(config)
        if replay.config != config:
            raise UsageError("the parameters changed after learning began; set them back, or fit")
        if len(events := to_events(X, config, replay.ids, unproven=not replay.replay.fed)):
            self._replay = replay
            _warn_of(replay.feed(events))
        return self

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file for `load`, `replay --start-from` or a worker to go on from."""
        begun, parameters = self._begun, self.get_params()
        saved = begun.replay.saved(begun.config)
        saved.id_types = begun.ids.types()
        if to_config(parameters) == begun.config:  # else they have been set for the next fit
            saved.parameters = encode_parameters(parameters)
        write_saved(Path(path).expanduser(), saved)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """The model in a file that `save`, `replay --save` or `ommhp save` wrote.

        `partial_fit` goes on from it, and leaves out the events that it has already had.
        """
        saved = read_saved(Path(path).expanduser())
        model = cls(**parameters_of(saved, {*cls().get_params()}))
        model._replay = OpenReplay(to_config(model.get_params()), saved)
        return model

    def predict(self, X: Any) -> Ints:
        """The id of the likeliest cluster for each row of `predict_proba`; −1 if it is unknown."""
        beliefs = self._beliefs(X)
        return np.where(np.isnan(beliefs[:, 0]), UNKNOWN, self.clusters_[beliefs.argmax(axis=1)])

    def predict_proba(self, X: Any) -> Floats:
        """The belief in each of `clusters_`, for each row. Nothing is learned.

        Given actor ids, it is what the stream has shown of each; one that is unknown or was
        dropped gets `weights_`. Given events, it is what those alone show of each row's actor.
        """
        beliefs = self._beliefs(X)
        return np.where(np.isnan(beliefs), self.weights_, beliefs)

    def score(self, X: Any, y: object = None) -> float:
        """The log-likelihood per event of `X` alone, in nats; higher is better. Learns nothing."""
        return self._try(_non_empty(to_events(X, self._begun.config, unproven=False))).score()

    def forecast(self, actor: str | int) -> ActorView:
        """An actor's beliefs, its present rates, and the likely type and time of its next event."""
        (id,) = to_ids([actor], self._begun.config).to_list()
        if (view := self._ending.engine.actor(id)) is None:
            raise UsageError(f"the actor {id!r} has not been seen, or was dropped after actor_ttl")
        return replace(view, actor=self._begun.ids.original(id))

    def profiles(
        self, horizon: Duration | None = None, events: Any = None
    ) -> dict[str, NDArray[Any]]:
        """Each live actor's forecast and surprise: the columns of `profiles.csv`, by name.

        For any horizon but the `profiles.horizon` in `settings`, the events are learned again.
        Given `events`, it profiles their actors instead, by those alone, and learns nothing.
        """
        config = self._begun.config
        if horizon is None and not config.profiles.horizon:
            raise UsageError('pass a horizon, as in profiles("30d")')
        if horizon is not None:
            asked = {"settings": {"profiles.horizon": horizon}}
            seconds = to_config(self.get_params() | asked).profiles.horizon
            config = replace(config, profiles=replace(config.profiles, horizon=seconds))
        return profile_columns(self._begun, config, events)

    @property
    def clusters_(self) -> Ints:
        """The clusters' ids, as in the messages. Arrays by cluster are in this order."""
        population = self._ending.engine.population
        return np.array(population.actor_set.model.ids if population else [], np.int64)

    @property
    def types_(self) -> list[str]:
        return list(self.model_.types)

    @property
    def timescales_(self) -> Floats:
        """The excitations' timescales, in seconds."""
        return np.array(self.model_.timescales)

    @property
    def weights_(self) -> Floats:
        """Each cluster's share of the actors."""
        return np.array([cluster.weight for cluster in self.model_.clusters])

    @property
    def baseline_(self) -> Floats:
        """The baseline rates `[cluster, type]`, in events a second."""
        return np.array([cluster.baseline for cluster in self.model_.clusters])

    @property
    def excitation_(self) -> Floats:
        """`[cluster, timescale, source, target]`: the events that one event leads to."""
        return np.array([cluster.excitation for cluster in self.model_.clusters])

    @property
    def assignments_(self) -> dict[Any, int]:
        """Each live actor's likeliest cluster, by its id as that was given."""
        return self._ending.assignments

    @property
    def messages_(self) -> list[Message]:
        """What a worker would have published."""
        return self._ending.messages

    @property
    def model_(self) -> ModelView:
        """The content of `model.json`, with a network's pairs and a season's profile."""
        return self._ending.model

    @property
    def rejected_(self) -> dict[str, int]:
        """How many events were left out, by reason."""
        return count_reasons(self._ending.refused)

    @property
    def log_likelihood_(self) -> float | None:
        """The log-likelihood per event, with each window scored before it was learned."""
        return self._ending.status.log_likelihood_per_event

    def __sklearn_is_fitted__(self) -> bool:
        return getattr(self, "_replay", None) is not None

    @property
    def _begun(self) -> OpenReplay:
        replay: OpenReplay | None = getattr(self, "_replay", None)
        if replay is None:
            raise NotFittedError("the model has seen no events; call fit or partial_fit first")
        if not replay.whole:
            raise NotFittedError("the last partial_fit was cut short; call fit to start again")
        return replay

    @property
    def _ending(self) -> Ending:
        return self._begun.ending

    @property
    def _actor_set(self) -> ActorSet:
        if (population := self._ending.engine.population) is None:
            raise NotFittedError("every event so far was left out; see rejected_")
        return population.actor_set

    def _try(self, events: Events) -> Scorer:
        trial = Scorer(self._actor_set, self._begun.config, events)
        _warn_of(trial.refused)
        return trial

    def _beliefs(self, X: Any) -> Floats:
        config = self._begun.config
        if isinstance(X, str | int):
            raise UsageError(f"pass actor ids in a list, as [{X!r}]")
        if is_one_column(X):
            return beliefs_of(self._actor_set, to_ids(X, config))
        events = to_events(X, config, unproven=False)
        each_row = replace(config.input, where={}, fields=replace(config.input.fields, order=None))
        rows = events
        if each_row != config.input:
            rows = to_events(X, replace(config, input=each_row), unproven=False)
        return beliefs_of(self._try(events).shard, rows.actor)


def _non_empty(events: Events) -> Events:
    if not len(events):
        raise UsageError("there are no events; at least one is needed")
    return events


def _warn_of(refused: list[TimeRejection]) -> None:
    if refused:
        text = f"Left out {counted(len(refused), 'event')}. The first: {refused[0].detail}."
        warnings.warn(text, RuntimeWarning, stacklevel=3)

"""What the newest checkpoints on this host say, for people and for reports."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from ommhp.config import Config
from ommhp.engine import portrait
from ommhp.engine.goodness import learner_of
from ommhp.engine.herald import describe
from ommhp.engine.learner import Learner
from ommhp.engine.scale.exchange import Bulletin, Tally
from ommhp.engine.scorecard import Scorecard
from ommhp.engine.views import ActorView, ModelView, Status
from ommhp.errors import OmmhpError
from ommhp.state.checkpoints import Checkpoints, checkpoint_files, folder_of
from ommhp.state.parts import LearnerState, ShardState
from ommhp.state.pipeline import Pipeline
from ommhp.state.stored import Checkpoint


class Overview(Struct, frozen=True):
    """Counts are since the first start, and with `scale_out` of all the shards."""

    written: float
    status: Status
    rejected: dict[str, int]
    buffered: int
    model: ModelView


def overview(config: Config) -> Overview:
    bulletins, tallies, learner, written = [], [], None, 0.0
    for checkpoint in _checkpoints(config):
        state, written = checkpoint.state, max(written, checkpoint.time)
        if isinstance(state, Pipeline):
            intake, model = state.intake, state.engine.model()
            return Overview(
                written, state.status(), intake.rejected, intake.windows.buffered, model
            )
        if isinstance(state, ShardState):
            bulletins.append(state.paced.bulletin)
            tallies.append((state.paced.partition, state.tally()))
        else:
            bulletins.append(state.pooled.bulletin())
            learner = state
    newest = max(bulletins, key=lambda bulletin: bulletin.number)
    latest = sorted([*enumerate(newest.tallies), *tallies], key=lambda pair: pair[1].reports)
    return _of_shards(written, newest, list(dict(latest).values()), learner)


def find_actor(config: Config, actor: str) -> ActorView | None:
    """With `scale_out`, only in the shards that this host has held."""
    for checkpoint in _checkpoints(config):
        state = checkpoint.state
        if isinstance(state, Pipeline):
            return state.engine.actor(actor)
        if isinstance(state, ShardState) and (view := portrait.of_actor(state.paced.shard, actor)):
            return view
    return None


def find_learner(config: Config) -> Learner | None:
    """None during warm-up, in a network, and on a host that has not run the learner."""
    for checkpoint in _checkpoints(config):
        if isinstance(state := checkpoint.state, Pipeline):
            return learner_of(state.engine)
        if isinstance(state, LearnerState):
            return state.pooled.learner
    return None


def _of_shards(
    written: float, bulletin: Bulletin, tallies: list[Tally], learner: LearnerState | None
) -> Overview:
    rejected: Counter[str] = Counter()
    for tally in tallies:
        rejected.update(tally.rejected)
    status = replace(
        learner.status() if learner else Scorecard().status(actors=0),
        applied=sum(tally.applied for tally in tallies),
        windows=max(tally.windows for tally in tallies),
        actors=sum(tally.actors for tally in tallies),
        warming_up=False,
        assignment_changes=sum(tally.changes for tally in tallies),
        cluster_actors=dict(zip(bulletin.model.ids, map(round, bulletin.members), strict=True)),
    )
    model = describe(bulletin.model, bulletin.members)
    if learner and learner.pooled.changes == bulletin.number:
        model = learner.pooled.learner.view()
    buffered = sum(tally.buffered for tally in tallies)
    return Overview(written, status, dict(rejected), buffered, model)


def _checkpoints(config: Config) -> Iterator[Checkpoint]:
    """The newest of each label, the latest first. One from before a split counts only as that."""
    folder, found = folder_of(config), False
    ages = {label: _modified(paths[0]) for label, paths in checkpoint_files(folder).items()}
    for label in sorted(ages, key=ages.__getitem__, reverse=True):
        for _, checkpoint in Checkpoints(folder, label).readable():
            if not (found and isinstance(checkpoint.state, Pipeline)):
                yield checkpoint
            found = True
            break
    if not found:
        raise OmmhpError(
            f"there is no checkpoint to read in {folder}. Run this where a worker has run, "
            "with the same name and checkpoint.dir."
        )


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:  # a running worker has replaced it since
        return math.inf

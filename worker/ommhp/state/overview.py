"""What the newest checkpoints on this host say, for people and for reports."""

from msgspec import Struct

from ommhp.config import Config
from ommhp.engine.views import ActorView, ModelView, Status
from ommhp.errors import OmmhpError
from ommhp.state.checkpoints import Checkpoints, folder_of
from ommhp.state.stored import Checkpoint


class Overview(Struct, frozen=True):
    """Counts are since the first start."""

    written: float
    status: Status
    rejected: dict[str, int]
    buffered: int
    model: ModelView


def overview(config: Config) -> Overview:
    checkpoint = _newest(config, "main")
    state = checkpoint.state
    return Overview(
        checkpoint.time,
        state.status(),
        state.intake.rejected,
        state.intake.windows.buffered,
        state.engine.model(),
    )


def find_actor(config: Config, actor: str) -> ActorView | None:
    return _newest(config, "main").state.engine.actor(actor)


def _newest(config: Config, label: str) -> Checkpoint:
    folder = folder_of(config)
    for _, checkpoint in Checkpoints(folder, label).readable():
        return checkpoint
    raise OmmhpError(
        f"there is no checkpoint to read in {folder}. Run this where a worker has run, "
        "with the same name and checkpoint.dir."
    )

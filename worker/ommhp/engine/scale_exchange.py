"""What passes through Kafka when the shards and the learner run apart."""

from msgspec import Struct, field

from ommhp.engine.exchange import Headcount, Model, Summary
from ommhp.model.arrays import Floats


class Tally(Struct, frozen=True, kw_only=True):
    """One shard's counts since the first start. Of two, the one with more `reports` is newer."""

    reports: int = 0
    applied: int = 0
    windows: int = 0
    actors: int = 0
    changes: int = 0
    buffered: int = 0
    rejected: dict[str, int] = field(default_factory=dict)


class Report(Struct, frozen=True, eq=False, kw_only=True):
    """From a shard to the learner."""

    partition: int
    tally: Tally
    reached: int
    """This report and the earlier ones hold all the shard's events up to this time."""
    idle: bool
    summary: Summary | None
    score: tuple[float, float]
    """The log-likelihood of the summary's events, and how many were scored."""
    ids: list[int]
    layout: int
    """The clusters that `headcount` goes by."""
    headcount: Headcount


class Bulletin(Struct, frozen=True, eq=False, kw_only=True):
    """From the learner to every shard. The newest makes all the others needless."""

    number: int
    model: Model
    members: Floats
    frontier: int
    """The learner has taken in the summaries up to this time."""
    horizon: int
    allowance: int
    """How far in time, and by how many events, a shard may go past the frontier."""
    round_events: int
    tallies: list[Tally]

"""What a shard believes of its actors now."""

from collections.abc import Iterator

import numpy as np

from ommhp.engine.actors.shard import Shard
from ommhp.engine.actors.table import UNASSIGNED, Rows
from ommhp.engine.columns.names import MISSING
from ommhp.engine.columns.texts import Texts
from ommhp.engine.exchange import Model
from ommhp.engine.messages import rfc3339
from ommhp.engine.views import ActorView
from ommhp.model.arrays import Floats
from ommhp.model.likelihood.forecast import Forecast, forecast


def likeliest(shard: Shard) -> Iterator[tuple[str, int, float]]:
    ids = np.array(shard.model.ids)
    for rows in shard.blocks():
        beliefs = shard.present(rows).beliefs.astype(float)
        clusters, probabilities = ids[beliefs.argmax(axis=1)], beliefs.max(axis=1).round(6)
        yield from zip(
            shard.actors.ids(rows), clusters.tolist(), probabilities.tolist(), strict=True
        )


def of_actor(shard: Shard, actor: str) -> ActorView | None:
    name, model = Texts.of([actor]), shard.model
    place = shard.actors.names.find(name, name.hashes())
    if place[0] == MISSING:
        return None
    row = shard.present(place.astype(np.int64))
    traces, beliefs = row.traces[0].astype(float), row.beliefs[0].astype(float)
    beliefs /= beliefs.sum()
    ahead = forecast(traces, beliefs, model.weights, model.decays, model.calendar, shard.until)
    return view_of(actor, row, beliefs, ahead, model, shard.until)


def view_of(
    actor: str, row: Rows, beliefs: Floats, ahead: Forecast, model: Model, now: int
) -> ActorView:
    return ActorView(
        actor=actor,
        time=rfc3339(now),
        events=int(row.events[0]),
        last_event=rfc3339(int(row.seen[0])),
        cluster=None if row.cluster[0] == UNASSIGNED else int(row.cluster[0]),
        beliefs=dict(zip(model.ids, beliefs.round(6).tolist(), strict=True)),
        rates=dict(zip(model.types, ahead.rates.tolist(), strict=True)),
        next_type=dict(zip(model.types, ahead.types.round(6).tolist(), strict=True)),
        next_within={f"{chance:.0%}": ahead.within(chance) for chance in (0.1, 0.5, 0.9)},
    )

"""A sentence on what sets a cluster apart.

Each kind of difference is weighed by how much one event tells the cluster from the rest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ommhp.engine.views import ModelView
from ommhp.model.arrays import Floats
from ommhp.outputs.sentences import readable_duration, readable_number, readable_rate
from ommhp.report.habits import Habits
from ommhp.report.markup import Content, Html, join, named, percent

FAINTEST = 0.01
CLAUSES = 2
RECORD = 3
"""A trait counts this many times as much if no other cluster has more of it."""


class Clause(NamedTuple):
    weight: float
    words: list[Content]


def sentence(own: Habits, everyone: list[Habits], model: ModelView) -> Html:
    others = [habits for habits in everyone if habits is not own]
    clauses = list(_contrasts(own, others, model) if others else _description(own, model))
    clauses.sort(key=lambda clause: -clause.weight)
    chosen = [join(clause.words) for clause in clauses[:CLAUSES] if clause.weight >= FAINTEST]
    text = ", and ".join(chosen) or "its members differ little from the rest"
    return Html(f"{text[0].upper()}{text[1:]}.")


def link(own: Habits, source: int, target: int, model: ModelView) -> list[Content]:
    amount = readable_number(own.effects[:, source, target].sum()) + " more" * (source == target)
    return ["each ", named(model.types[source]), f" leads to {amount} ", named(model.types[target])]


def delay(own: Habits, source: int, target: int, model: ModelView) -> float:
    """The timescale on which most of a link's effect comes."""
    return model.timescales[int(own.effects[:, source, target].argmax())]


def _description(own: Habits, model: ModelView) -> Iterator[Clause]:
    yield Clause(2, [f"all behave alike, with {readable_rate(own.rates.sum(), 'event')} each"])
    if own.traffic.sum() > 0.05 * own.rates.sum():
        yield Clause(1, link(own, *_peak(own.traffic), model))


def _contrasts(own: Habits, others: list[Habits], model: ModelView) -> Iterator[Clause]:
    members = np.array([habits.share for habits in others]) + 1e-9
    rates = np.array([habits.rates for habits in others])
    rest = np.average(rates, axis=0, weights=members)
    yield _activity(own.rates.sum(), rest.sum(), rates.sum(axis=1))
    yield _mix(own, rest / max(rest.sum(), 1e-300), others, model)
    causes = np.array([habits.causes.max(axis=0) for habits in others]) * members[:, None]
    theirs = np.array([habits.effects for habits in others])
    pooled = np.einsum("kq,kdqp->dqp", causes / np.maximum(causes.sum(axis=0), 1e-300), theirs)
    yield max(
        _strength(own, pooled, others, model), _timing(own, pooled, model), key=lambda c: c.weight
    )
    if own.partners:
        other, share = max(own.partners.items(), key=lambda pair: pair[1])
        whom = "among its own members" if other == own.cluster else f"with cluster {other}"
        yield Clause(np.inf, [f"{percent(share)} of the exchanges it starts are {whom}"])


def _activity(rate: float, rest: float, each: Floats) -> Clause:
    factor = max(rate, rest, 1e-12) / max(min(rate, rest), 1e-12)
    record = bool(rate > each.max() or rate < each.min())
    if rate > rest:
        words = (
            f"{readable_number(factor)} times as active as the rest"
            if factor < 1e4
            else "the active ones"
        )
    else:
        words = f"{percent(1 / factor)} as active as the rest" if factor < 100 else "nearly silent"
    return Clause(
        (1 - 1 / factor) ** 2 / 6 * (RECORD if record else 1), [f"its members are {words}"]
    )


def _mix(own: Habits, rest: Floats, others: list[Habits], model: ModelView) -> Clause:
    record = own.mix > np.max([habits.mix for habits in others], axis=0)
    weights = _divergence(own.mix, rest) * (own.mix > rest) * np.where(record, RECORD, 1)
    kind = int(weights.argmax())
    words = [f"{percent(own.mix[kind])} of its events are ", named(model.types[kind])]
    return Clause(weights[kind], [*words, f" ({percent(rest[kind])} elsewhere)"])


def _strength(own: Habits, pooled: Floats, others: list[Habits], model: ModelView) -> Clause:
    """Where the others hardly have the source type, there is no figure to set against it."""
    ours, rest = own.effects.sum(axis=0), pooled.sum(axis=0)
    record = ours > np.max([habits.effects.sum(axis=0) for habits in others], axis=0)
    weights = _divergence(ours, rest) * np.where(record, RECORD, 1) * own.known[:, None]
    weights *= own.mix[:, None]
    source, target = _peak(weights)
    shared = any(habits.known[source] for habits in others)
    amount = readable_number(rest[source, target]) if rest[source, target] >= 0.02 else "hardly any"
    against = f" ({amount} elsewhere)" if shared else ""
    return Clause(weights[source, target], [*link(own, source, target, model), against])


def _timing(own: Habits, pooled: Floats, model: ModelView) -> Clause:
    scales = np.array(model.timescales)
    ours, rest = scales[own.effects.argmax(axis=0)], scales[pooled.argmax(axis=0)]
    both = np.minimum(own.effects.sum(axis=0), pooled.sum(axis=0))
    moved = _divergence(own.effects, pooled).sum(axis=0) - _divergence(
        own.effects.sum(axis=0), pooled.sum(axis=0)
    )
    weights = np.minimum(moved, 4 * both) * own.mix[:, None] * (np.abs(np.log(ours / rest)) > 1)
    pair = source, target = _peak(weights)
    cause = " repeats" if source == target else [" follows ", named(model.types[source])]
    times = (
        f" after about {readable_duration(ours[pair])} ({readable_duration(rest[pair])} elsewhere)"
    )
    return Clause(weights[pair], ["a typical ", named(model.types[target]), cause, times])


def _divergence(ours: Floats, rest: Floats) -> Floats:
    """Kullback and Leibler's, between Poisson counts with these means, softened near zero."""
    ours, rest = ours + 0.01, rest + 0.01
    divergence: Floats = ours * np.log(ours / rest) - ours + rest
    return divergence


def _peak(matrix: Floats) -> tuple[int, int]:
    row, column = np.unravel_index(matrix.argmax(), matrix.shape)
    return int(row), int(column)

"""Messages and clusters in plain sentences.

The sentences are plain text without control characters. Whoever shows them in HTML or with
terminal markup must still escape them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import UNSET

from ommhp.engine.messages import (
    Assignment,
    Change,
    Cluster,
    Drift,
    Message,
    Profile,
    ProfileDeletion,
    Reason,
    Unusual,
)
from ommhp.model.arrays import Floats
from ommhp.wording import counted as counted
from ommhp.wording import inert as inert
from ommhp.wording import rate_unit as rate_unit
from ommhp.wording import readable_amount
from ommhp.wording import readable_duration as readable_duration
from ommhp.wording import readable_number as readable_number
from ommhp.wording import readable_rate as readable_rate
from ommhp.wording import type_name as type_name

_WEAKEST_LINK = 0.05
_SHOWN = 3

Excitation = Sequence[Sequence[Sequence[float]]]


def describe_message(message: Message) -> str:
    match message:
        case Assignment():
            return _assignment(message)
        case Cluster():
            return _cluster(message)
        case Drift():
            return _drift(message)
        case Profile():
            ahead = describe_forecast(message.horizon, message.active, message.expected)
            return f"{inert(message.actor)}, likeliest in cluster {message.cluster}: {ahead}."
        case ProfileDeletion():
            return f"The profile of {inert(message.key)} was deleted."
        case Unusual():
            return f"{inert(message.actor)} is unusual: {describe_reasons(message.reasons)}."


def describe_forecast(horizon: float, active: float, expected: Mapping[str, float]) -> str:
    chance = (
        f"{active:.0%}" if 0.01 <= active <= 0.99 else "over 99%" if active > 0.5 else "under 1%"
    )
    counts, within = np.array(list(expected.values())), readable_duration(horizon)
    mixed = len(counts) > 1 and counts.sum() >= 0.05
    mix = f" ({_mix(list(map(type_name, expected)), counts)})" if mixed else ""
    events = readable_amount(counts.sum(), "event")
    return f"{chance} likely to act within {within}, with {events} expected{mix}"


def describe_reasons(reasons: Sequence[Reason]) -> str:
    return "; ".join(
        f"{inert(reason.what)} ({reason.observed:,.0f}, "
        f"against {readable_number(reason.expected)} expected)"
        for reason in reasons
    )


def describe_cluster(
    types: Sequence[str],
    timescales: Sequence[float],
    baseline: Sequence[float],
    excitation: Excitation,
) -> str:
    """What a member does and what leads to what, as a clause with no capital or full stop."""
    names = [type_name(name) for name in types]
    shape = (len(timescales), len(types), len(types))
    weights = np.array(excitation, np.float64).reshape(shape)
    rates, steady = long_run_rates(np.array(baseline, np.float64), weights.sum(axis=0))
    if not rates.sum() > 0:
        return "no activity"
    activity = readable_rate(rates.sum(), "event") + ("" if steady else " unprompted")
    if len(names) > 1:
        activity += f" ({_mix(names, rates)})"
    links = _links(names, timescales, weights, rates)
    return f"{activity}; {', and '.join(links) or 'no event tends to trigger another'}"


def name_pairs(cluster: int, target: int | None) -> str:
    """A network's pairs between two clusters, or a cluster's self-loops."""
    if target is None:
        return f"self-loops in cluster {cluster}"
    ends = (
        f"within cluster {cluster}" if target == cluster else f"from cluster {cluster} to {target}"
    )
    return f"pairs {ends}"


def _assignment(message: Assignment) -> str:
    actor, sureness = inert(message.actor), f"{min(message.probability, 0.99):.0%} sure"
    if message.cluster is None:
        origin = "" if message.previous is None else f" from cluster {message.previous}"
        return f"{actor} was dropped{origin}."
    if message.previous is None:
        return f"{actor} joined cluster {message.cluster} ({sureness})."
    return (
        f"{actor} moved from cluster {message.previous} to cluster {message.cluster} ({sureness})."
    )


def _cluster(message: Cluster) -> str:
    name = f"Cluster {message.cluster}"
    if message.change == "merged":
        return f"{name} was merged into cluster {message.into}."
    if message.change == "retired":
        if message.target_cluster is not UNSET and message.target_cluster != message.cluster:
            pairs = name_pairs(message.cluster, message.target_cluster)
            return f"{pairs.capitalize()} ended with their cluster."
        return f"{name} was retired."
    verb = "was found, with" if message.change == "born" else "now has"
    habits = describe_cluster(
        message.types, message.timescales, message.baseline, message.excitation
    )
    if message.target_cluster is not UNSET:
        habits = f"{name_pairs(message.cluster, message.target_cluster)} have {habits}"
        if message.target_cluster != message.cluster:
            return f"{habits[0].upper()}{habits[1:]}."
    return f"{name} {verb} {message.weight:.0%} of the actors: {habits}."


def _drift(message: Drift) -> str:
    changes = [_change(change) for change in message.changes[:_SHOWN]]
    if (more := len(message.changes) - _SHOWN) > 0:
        changes.append(f"and {counted(more, 'smaller change')}")
    cluster, target = message.cluster, message.target_cluster
    name = f"cluster {cluster}" if target is UNSET else name_pairs(cluster, target)
    return f"{name.capitalize()} drifted: {'; '.join(changes) or 'no one parameter stands out'}."


def _change(change: Change) -> str:
    target, before, after = type_name(change.target), change.before, change.after
    if change.source is not None:
        effect = f"{readable_number(after)} {target}, {'up' if after > before else 'down'}"
        source = type_name(change.source)
        return f"each {source} now leads to {effect} from {readable_number(before)}"
    unit, seconds = rate_unit(max(before, after))
    span = f"from {readable_number(before * seconds)} to {readable_number(after * seconds)} {unit}"
    return f"unprompted {target} {'rose' if after > before else 'fell'} {span}"


def long_run_rates(baseline: Floats, branching: Floats) -> tuple[Floats, bool]:
    """Each type's long-run rate, or its baseline if chains of events never die out."""
    if np.isfinite(branching).all() and np.abs(np.linalg.eigvals(branching)).max(initial=0) < 0.99:
        return np.linalg.solve(np.eye(len(baseline)) - branching.T, baseline).astype(float), True
    return baseline, False


def _mix(names: list[str], rates: Floats) -> str:
    shares = rates / rates.sum()
    commonest = np.argsort(-shares, kind="stable")[:_SHOWN]
    return ", ".join(f"{shares[p]:.0%} {names[p]}" for p in commonest if shares[p] >= 0.01)


def _links(
    names: list[str], timescales: Sequence[float], weights: Floats, rates: Floats
) -> list[str]:
    """The two excitations that account for the most events."""
    branching = weights.sum(axis=0)
    traffic = np.where(branching >= _WEAKEST_LINK, branching * rates[:, None], 0)
    links = []
    for flat in np.argsort(-traffic, axis=None, kind="stable")[:2]:
        source, target = divmod(int(flat), len(names))
        if traffic[source, target] > 0:
            delay = readable_duration(timescales[int(weights[:, source, target].argmax())])
            effect = f"{readable_number(branching[source, target])}{' more' * (source == target)}"
            links.append(f"each {names[source]} leads to {effect} {names[target]} in about {delay}")
    return links

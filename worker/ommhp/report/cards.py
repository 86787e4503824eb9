"""A card for each cluster: its sentence, its rates, and what triggers what."""

import numpy as np

from ommhp.engine.views import ModelView
from ommhp.model.arrays import Ints
from ommhp.outputs.sentences import (
    counted,
    rate_unit,
    readable_duration,
    readable_number,
    readable_rate,
)
from ommhp.report.contrast import delay, link, sentence
from ommhp.report.habits import Habits
from ommhp.report.heat import heat_map, legend
from ommhp.report.markup import Content, Html, bar, folded, named, note, percent, section, tag
from ommhp.report.palette import Palette

FEW_TYPES = 8
"""Up to this many, every card shows the same types, and its heat map sits beside its rates."""
MOST_TYPES = 32
LINKS = 4
MOST_LINKS = 20
WEAKEST_LINK = 0.05
OPEN_CARDS = 4
_SHORT_NAME, _LONG_NAME = 7, 14


def clusters(everyone: list[Habits], model: ModelView, actors: int, palette: Palette) -> Html:
    occurring = np.flatnonzero(np.max([habits.mix for habits in everyone], axis=0) > 1e-4)
    common = occurring if 0 < len(occurring) <= FEW_TYPES else None
    unfolded = len(everyone) if common is not None and len(everyone) <= OPEN_CARDS else 0
    cards = [
        tag(
            f"details.card.{palette.of(own.cluster)}",
            _summary(own, sentence(own, everyone, model), actors, palette),
            _body(own, model, common),
            open="" if place < unfolded or len(everyone) == 1 else None,
        )
        for place, own in enumerate(everyone)
    ]
    return section(
        "Clusters",
        None if unfolded else note("Open a cluster for its rates and what triggers what."),
        cards,
        note(
            "A cell of a heat map is how many events of its column's type one event of its row's "
            "type leads to, on average. The shades start at ",
            legend(),
        ),
    )


def partners(everyone: list[Habits], palette: Palette) -> Html | None:
    if not everyone[0].partners or len(everyone) == 1:
        return None
    ids = sorted(habits.cluster for habits in everyone)
    shares = {own.cluster: np.array([own.partners[id] for id in ids]) for own in everyone}
    table = heat_map(
        "from ↓ to →", list(map(palette.badge, ids)), [shares[id] for id in ids], percent
    )
    explanation = "Of the exchanges that a cluster's members start, the share with each cluster."
    return section("Who deals with whom", tag("div.panel", table, note(explanation)))


def _summary(own: Habits, words: Html, actors: int, palette: Palette) -> Html:
    facts = (
        f"{counted(round(own.share * actors), 'actor')} ({percent(own.share)}) · "
        f"{readable_rate(own.rates.sum(), 'event')} each"
    )
    title = tag("h3", "Cluster ", palette.badge(own.cluster))
    return tag("summary", title, tag("span.facts", facts), tag("span.sentence", words))


def _body(own: Habits, model: ModelView, common: Ints | None) -> Html:
    by_rate = np.argsort(-own.rates, kind="stable")
    listed = (
        by_rate[(own.known | (own.mix >= 0.005))[by_rate]][:MOST_TYPES]
        if common is None
        else common
    )
    omitted = len(model.types) - len(listed) if common is None else 0
    wide = common is None or max(len(model.types[kind]) for kind in listed) > _LONG_NAME
    return tag(
        "div.body" + ".wide" * wide,
        tag("div", _rates(own, model, listed)),
        tag("div", tag("h4", "Strongest links"), _links(own, model)),
        tag(
            "div.map",
            tag("h4", "What triggers what"),
            tag("p.note.phone", "It scrolls sideways.") if len(listed) > FEW_TYPES else None,
            _triggers(own, model, np.sort(listed)),
            note(f"Left out: {counted(omitted, 'rarer type')}.") if omitted else None,
        ),
    )


def _rates(own: Habits, model: ModelView, listed: Ints) -> Content:
    busiest = max(own.rates.max(), 1e-300)
    unit, seconds = rate_unit(busiest)
    rows = [
        tag(
            "tr",
            tag("th", named(model.types[kind]), scope="row"),
            tag("td.share", bar(own.rates[kind] / busiest)),
            tag("td", readable_number(own.rates[kind] * seconds)),
        )
        for kind in listed.tolist()
    ]
    return tag("h4", f"A member's events {unit}"), folded("table.rates", rows, FEW_TYPES)


def _links(own: Habits, model: ModelView) -> Content:
    """Those that bring about the most events."""
    traffic, items = own.traffic, []
    total = max(traffic.sum() + own.baseline.sum(), 1e-300)
    strong = traffic * (own.effects.sum(axis=0) >= WEAKEST_LINK)
    for flat in np.argsort(-strong, axis=None, kind="stable")[:MOST_LINKS].tolist():
        source, target = divmod(flat, len(traffic))
        if strong[source, target] >= 0.01 * total:
            after = f" in about {readable_duration(delay(own, source, target, model))}"
            items.append(tag("li", link(own, source, target, model), after))
    unprompted = f"Unprompted: {percent(own.baseline.sum() / total)} of its events."
    return folded("ul.links", items, LINKS), note(unprompted)


def _triggers(own: Habits, model: ModelView, shown: Ints) -> Html:
    if not len(shown):
        return note("Its members have too few events to tell.")
    branching, names = own.effects.sum(axis=0), [model.types[kind] for kind in shown]
    rows = [branching[source, shown] if own.known[source] else None for source in shown]
    upright = len(names) > FEW_TYPES or max(map(len, names)) > _SHORT_NAME
    return heat_map("each ↓ leads to →", list(map(named, names)), rows, _amount, upright)


def _amount(value: float) -> str:
    return f"{value:.2f}"[1:] if value < 0.995 else f"{value:.1f}" if value < 10 else f"{value:.0f}"

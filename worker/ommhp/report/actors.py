"""The sections on single actors: what is expected of them, who is fading, and who is unusual."""

from collections.abc import Iterator, Sequence

import numpy as np

from ommhp.engine.actors.profiles.digest import Digest, Notable
from ommhp.outputs.sentences import counted, describe_reasons, inert
from ommhp.report import charts
from ommhp.report.markup import Content, Html, note, percent, section, table, tag
from ommhp.report.palette import Palette
from ommhp.wording import readable_duration, readable_number

_FIRST = 8


def sections(digest: Digest, palette: Palette) -> Iterator[Html]:
    horizon = readable_duration(digest.horizon)
    yield section(f"The next {horizon.removeprefix('1 ')}", _outlook(digest))
    yield section("Who is fading", tag("div.panel", _fading(digest, horizon, palette)))
    yield section("Who is unusual", tag("div.panel", _unusual(digest, palette)))


def _outlook(digest: Digest) -> Html:
    top, up = charts.count_axis(max(digest.tenths))
    across = [(share, f"{share:.0%}") for share in np.linspace(0, 1, 6)]
    label, bars = "Actors, by their chance of acting", charts.steps(np.array(digest.tenths) / top)
    return tag(
        "div.panel",
        tag(
            "p.sentence",
            f"About {digest.active:,.0f} of the {counted(digest.actors, 'actor')} will act, with "
            f"{counted(round(digest.expected), 'event')}. Newcomers will add to that.",
        ),
        (tag("p.caveat", warning) for warning in digest.warnings),
        charts.chart("low", label, across, up, bars),
        note(
            f"{label}. The command “ommhp evaluate” says how far these forecasts hold on your data."
        ),
    )


def _fading(digest: Digest, horizon: str, palette: Palette) -> Content:
    if not digest.fading:
        return note("No recent regular has fallen silent.")
    rows = [
        (
            *_who(own, palette),
            f"{own.events:,} over {readable_duration(own.span)}",
            readable_duration(own.silence),
            percent(own.profile.active),
            readable_number(sum(own.profile.expected.values())),
        )
        for own in digest.fading
    ]
    return (
        tag(
            "p.sentence",
            f"{counted(digest.fading_actors, 'recent regular')} fell silent. In the next {horizon} "
            "each is expected to do less than half of what it used to.",
        ),
        _folded(("Actor", "Cluster", "Events", "Silent for", "Chance of acting", "Expected"), rows),
        note("First are those with the most events at stake, who were here most lately."),
    )


def _unusual(digest: Digest, palette: Palette) -> Content:
    if not digest.unusual:
        return note("Nobody stands out from the others yet.")
    rows = [
        (
            *_who(own, palette),
            [
                readable_number(own.profile.surprise),
                tag("b", " ⚑") if own.profile.unusual else None,
            ],
            tag("span.why", describe_reasons(own.profile.reasons)),
        )
        for own in digest.unusual
    ]
    return (
        _folded(("Actor", "Cluster", "Surprise", "Among its recent events"), rows),
        note(
            "A surprise of 3 means that one in a thousand comparable actors is this unusual. "
            "Some always lead this list; a flag marks those for whom a message was sent."
        ),
    )


def _who(notable: Notable, palette: Palette) -> tuple[Content, Content]:
    return tag("bdi", inert(notable.actor)), palette.badge(notable.cluster)


def _folded(head: Sequence[str], rows: Sequence[Sequence[Content]]) -> Content:
    first, rest = rows[:_FIRST], rows[_FIRST:]
    more = tag("details.more", tag("summary", f"{len(rest)} more"), table(head, rest))
    return table(head, first), more if rest else None

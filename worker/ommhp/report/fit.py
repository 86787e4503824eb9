"""The goodness-of-fit plots."""

import numpy as np

from ommhp.engine.goodness import LEVELS, Calibration, Goodness
from ommhp.outputs.sentences import counted
from ommhp.report import charts
from ommhp.report.markup import Content, Html, note, percent, section, tag
from ommhp.report.palette import Palette

FEWEST_WAITS = 30
CLOSE = 0.02
KOLMOGOROV = 1.36
"""Chance keeps 95% of right models within this many `1/√waits` of the diagonal."""
_TITLE = "Goodness of fit"
_TICKS = ((0, "0"), (0.5, "50%"), (1, "100%"))


def goodness_of_fit(goodness: Goodness | None, ids: list[int], palette: Palette) -> Html:
    if goodness is None or goodness.fit is None or goodness.fit.waits < FEWEST_WAITS:
        return section(
            _TITLE,
            note(
                "This plot needs the exact times of some recent events of single actors. There "
                "are none in a network, under the binned likelihood, or in a very short stream."
            ),
        )
    fits = {id: goodness.by_cluster.get(id) for id in ids if len(ids) > 1}
    each = [
        _plot(["Cluster ", palette.badge(id)], fit, palette.of(id))
        for id, fit in fits.items()
        if fit and fit.waits >= FEWEST_WAITS
    ]
    ties = (
        f" {percent(goodness.tied)} of these events have the same time as the one before; "
        "ties count as one event here, and make short waits look too rare."
    )
    return section(
        _TITLE,
        tag(
            "div.panel",
            tag("p.sentence", _verdict(goodness.fit)),
            tag("div.plots", _plot("Everyone", goodness.fit, "all"), each),
            note(
                "Across: the model's chance that an actor's next event has come. Up: how often it "
                "had. A right model follows the diagonal, within the grey band; above it, events "
                "come sooner than expected. This is the final model on a sample of "
                f"{counted(goodness.events, 'recent event')} of {counted(goodness.actors, 'actor')}"
                ", which it has learned from.",
                ties if goodness.tied >= 0.02 else None,
            ),
        ),
    )


def _verdict(fit: Calibration) -> str:
    gaps = np.array(fit.observed) - LEVELS
    worst = int(np.abs(gaps).argmax())
    if abs(gaps[worst]) <= KOLMOGOROV / fit.waits**0.5:
        return "The waits between events agree with the model, as closely as chance allows."
    if abs(gaps[worst]) < CLOSE:
        return f"The waits between events agree with the model to within {100 * CLOSE:g} points."
    return (
        f"Some events come {'sooner' if gaps[worst] > 0 else 'later'} than the model "
        f"expects: at worst, {fit.observed[worst]:.0%} have come when it says {LEVELS[worst]:.0%}."
    )


def _plot(title: Content, fit: Calibration, colour: str) -> Html:
    levels, margin = np.array([0, *LEVELS, 1]), KOLMOGOROV / fit.waits**0.5
    shapes = [
        charts.band("chance", levels, (levels - margin).clip(0), (levels + margin).clip(max=1)),
        charts.line("diagonal", [0, 1], [0, 1]),
        charts.line(f"curve.{colour}", levels[:-1], [0, *fit.observed]),
    ]
    gap = np.abs(np.array(fit.observed) - LEVELS).max()
    caption = tag("figcaption", title, tag("small", f"off by up to {100 * gap:.1f} points"))
    return tag("figure", caption, charts.chart("square", _verdict(fit), _TICKS, _TICKS, shapes))

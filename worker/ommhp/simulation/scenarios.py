"""Named scenarios. A scenario changes over time by having more than one phase."""

import numpy as np

from ommhp.simulation.process import Phase, Scenario

SHOP_SEGMENTS = ("browsers", "buyers", "researchers")
SHOP_MOVER = "customer-0"
"""The browser who turns into a buyer in the shop's second phase."""


def paper(clusters: int = 3, actors_each: int = 10, duration: float = 1000.0) -> Scenario:
    """The synthetic sets of Ghassemi et al. (2022), with two clusters or three."""
    baseline = np.array([[0.3, 0.2], [2.8, 1.6], [1.4, 0.8]])
    excitation = np.array(
        [[[0.2, 0.1], [0.1, 0.2]], [[0.6, 0.2], [0.2, 0.6]], [[0.4, 0.0], [0.0, 0.6]]]
    )
    labels = np.repeat(np.arange(clusters), actors_each)
    phase = Phase(duration, labels, baseline[:clusters], excitation[:clusters, None])
    return Scenario(("x", "y"), (1 / 3.1,), 25.0, (phase,))


def matched_rates(
    clusters: int = 4,
    actors: int = 1200,
    duration: float = 62.5,
    types: int = 4,
    timescales: tuple[float, ...] = (0.5,),
) -> Scenario:
    """Clusters that counting cannot tell apart: every actor has each type at 0.1 events a second.

    In cluster `k`, type `q` triggers type `q + k` with excitation 0.5, split over the timescales.
    """
    if clusters > types:
        raise ValueError("matched rates needs at least as many types as clusters")
    shifts = np.array([np.roll(np.eye(types), shift, axis=1) for shift in range(clusters)])
    excitation = np.repeat(shifts[:, None] * 0.5 / len(timescales), len(timescales), axis=1)
    phase = Phase(
        duration, np.arange(actors) % clusters, np.full((clusters, types), 0.05), excitation
    )
    return Scenario(tuple(f"t{number}" for number in range(types)), timescales, 10.0, (phase,))


def shop(customers: int = 150) -> Scenario:
    """Three segments of shop customers, over three phases of two hours.

    In the second phase one browser turns into a buyer. In the third, buyers abandon their carts.
    """
    types = ("view", "search", "cart", "buy")
    view, search, cart, buy = range(len(types))
    browsers, buyers, researchers = range(len(SHOP_SEGMENTS))
    per_hour = np.array([[18, 2, 0.3, 0.05], [14, 2, 2, 0.1], [3, 14, 0.3, 0.05]])
    excitation = np.zeros((len(SHOP_SEGMENTS), 1, len(types), len(types)))
    for segment, source, target, strength in [
        (browsers, view, view, 0.6),
        (browsers, search, view, 0.3),
        (buyers, view, cart, 0.6),
        (buyers, cart, buy, 0.7),
        (buyers, buy, view, 0.3),
        (researchers, search, view, 0.9),
        (researchers, view, search, 0.4),
    ]:
        excitation[segment, 0, source, target] = strength
    labels = np.arange(customers) % len(SHOP_SEGMENTS)
    moved, abandoning = labels.copy(), excitation.copy()
    moved[0] = buyers
    abandoning[buyers, 0, cart, buy] = 0.3
    story = [(labels, excitation), (moved, excitation), (moved, abandoning)]
    phases = tuple(Phase(7200.0, who, per_hour / 3600, how) for who, how in story)
    return Scenario(types, (20.0,), 300.0, phases, actor_prefix="customer-")

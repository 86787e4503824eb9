"""Which cluster an actor is in: a hidden Markov chain over its segments.

Over a segment an actor keeps its cluster with probability `stay`, and otherwise draws a new one
by the clusters' `proportions`. Belief that is missing, as all of a new actor's is, is drawn too.
"""

import math

import numpy as np

from ommhp.model.arrays import Floats, Ints, Singles
from ommhp.model.compiler.kernels import kernel

FLOOR = 1e-30
"""No cluster is ever ruled out."""


@kernel
def advance(beliefs: Singles, relative: Floats, stay: Floats, proportions: Floats) -> Floats:
    """Move each actor's `beliefs` through one segment. Returns each segment's log-evidence."""
    actors, clusters = beliefs.shape
    log_evidence, joint = np.empty(actors), np.empty(clusters)
    for actor in range(actors):
        held = total = 0.0
        for cluster in range(clusters):
            held += beliefs[actor, cluster]
        drawn = 1 - stay[actor] * (1.0 if held > 0.999 else held) + FLOOR
        for cluster in range(clusters):
            prior = stay[actor] * beliefs[actor, cluster] + drawn * proportions[cluster]
            joint[cluster] = prior * relative[actor, cluster]
            total += joint[cluster]
        for cluster in range(clusters):
            beliefs[actor, cluster] = max(joint[cluster] / total, FLOOR)
        log_evidence[actor] = math.log(total)
    return log_evidence


@kernel
def smooth(
    relative: Floats, first: Ints, stay: Floats, proportions: Floats
) -> tuple[Singles, Floats]:
    """Each segment's beliefs given its actor's whole history, and each actor's log-evidence.

    Actor `a` has the segments from `first[a]` up to `first[a + 1]`.
    """
    segments, clusters = relative.shape
    forward, beliefs = np.empty((segments, clusters)), np.empty((segments, clusters), np.float32)
    totals, log_evidence, backward = (
        np.empty(segments),
        np.zeros(len(first) - 1),
        np.empty(clusters),
    )
    for actor in range(len(first) - 1):
        for segment in range(first[actor], first[actor + 1]):
            kept, total = (stay[segment] if segment > first[actor] else 0.0), 0.0
            for cluster in range(clusters):
                prior = max(1 - kept, FLOOR) * proportions[cluster]
                if kept > 0:
                    prior += kept * forward[segment - 1, cluster]
                forward[segment, cluster] = prior * relative[segment, cluster]
                total += forward[segment, cluster]
            for cluster in range(clusters):
                forward[segment, cluster] /= total
            totals[segment] = total
            log_evidence[actor] += math.log(total)
        backward[:] = 1
        for segment in range(first[actor + 1] - 1, first[actor] - 1, -1):
            drawn = 0.0
            for cluster in range(clusters):
                belief = forward[segment, cluster] * backward[cluster]
                beliefs[segment, cluster] = belief if belief > 1e-9 else 0.0
                backward[cluster] *= relative[segment, cluster] / totals[segment]
                drawn += proportions[cluster] * backward[cluster]
            drawn *= max(1 - stay[segment], FLOOR)
            for cluster in range(clusters):
                backward[cluster] = stay[segment] * backward[cluster] + drawn
    return beliefs, log_evidence

"""The mathematics: arrays in, arrays out.

Cluster `k` gives an actor's events of type `p` the intensity `λ = weights[k, p] · x`, where `x`
holds 1 (or the season's factor) and then the actor's *traces*: for each timescale `d` and source
type `q`, the sum of `β[d]·exp(−β[d]·age)` over its earlier events of that type.

| Name         | Shape                      | Meaning                                            |
|--------------|----------------------------|----------------------------------------------------|
| `decays`     | timescale                  | β, the inverse of each timescale                   |
| `traces`     | actor, feature             | `x`; feature `1 + d·types + q` is trace `(d, q)`   |
| `weights`    | cluster, target, feature   | the baseline, then the excitations                 |
| `exposure`   | segment, feature           | `∫x dt`, so that `∫λ dt = weights · exposure`      |
| `beliefs`    | actor or segment, cluster  | the probability of each cluster                    |
| `rates`      | event, cluster             | λ at each event                                    |

With a season, the slow timescales may follow it too: see `calendar`.

A *segment* is a stretch of one actor's time, during which it is taken to stay in one cluster.
"""

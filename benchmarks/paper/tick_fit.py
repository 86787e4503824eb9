"""Runs where tick is installed: fits one Hawkes process to each set of sequences on stdin."""

import json
import sys

import numpy as np
from tick.hawkes import HawkesExpKern


def fit(sequences: list[list[list[float]]], decay: float) -> tuple[list, list]:
    learner = HawkesExpKern(decay, solver="bfgs", C=1e9, tol=1e-10)
    events = [[np.array(times) for times in sequence] for sequence in sequences]
    learner.fit(events)
    return learner.baseline.tolist(), learner.adjacency.T.tolist()


if __name__ == "__main__":
    print(json.dumps([fit(**job) for job in json.load(sys.stdin)]))

"""Counts that are kept in a byte each."""

import numpy as np

from ommhp.model.profiles.residuals import MEMORY, SIGNALS, add_to_counts, as_counts, standardised


def test_rounding_adds_little_to_the_noise_of_residuals():
    random, rows = np.random.default_rng(0), np.arange(500)
    exact = np.zeros((len(rows), 2, SIGNALS), np.float32)
    counts = as_counts(exact)
    for _ in range(200):
        fresh = np.full(exact.shape, 0.2, np.float32)
        fresh[:, 0] = random.poisson(fresh[:, 1])
        add_to_counts(counts, rows, fresh, random.random())
        age = fresh[:, :, :6].sum(axis=(1, 2), keepdims=True) / 2 / MEMORY
        exact = exact * np.exp(-age) - fresh * np.expm1(-age) / age
    observed, expected = exact[:, 0], exact[:, 1]
    history = exact[:, :, :6].sum(axis=(1, 2)) / 2
    excesses = (observed - expected)[:, 6:] / np.sqrt(history + 4)[:, None]
    pace = np.sqrt(observed[:, :6].sum(axis=1) + 1) - np.sqrt(expected[:, :6].sum(axis=1) + 1)
    truth = np.column_stack([excesses, pace])
    errors = standardised(counts)[0][:, 6:] - truth
    assert (np.square(errors).mean(axis=0) < 0.15 * truth.var(axis=0)).all()

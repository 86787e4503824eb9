"""Fits in batch, on a bounded sample of the actors."""

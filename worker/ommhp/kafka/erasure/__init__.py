"""Forgetting actors: the requests, and removing every stored copy of what they name."""

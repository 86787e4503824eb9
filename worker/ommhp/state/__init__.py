"""State as bytes, and checkpoints on disk."""

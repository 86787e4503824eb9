"""A shard's profiles: each actor's forecast and surprise, and when they are worth a message."""
